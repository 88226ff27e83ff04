"""Estimates of parts that add up to that of their total.

Each part is kriged by itself, held at 0 or more, and scaled with its family to the total. Its
error stays that of its own kriging, plus what the scaling moved: it never shrinks with a part
that is scaled towards 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Bools, Floats, indices_of
from ..kriging.prediction import Prediction, degrees_of_freedom
from ..status import Status
from .partitions import Partition


@dataclass(frozen=True, eq=False)
class PartPrediction(Prediction):
    """The estimates of a part, whose mean over the plots has this `skewness`."""

    skewness: float = 0.0

    def interval(
        self, confidence: float = 0.95, *, non_negative: bool = False
    ) -> tuple[Floats, Floats]:
        """The bounds of a part's interval, with the one on the long tail's side moved outwards.

        Plots that miss a patchy part give both a low estimate and a low error. So that bound
        gets the first term of the Cornish-Fisher expansion of t.
        """
        lower, upper = super().interval(confidence, non_negative=non_negative)
        factor = (2 * special.ndtri((1 + confidence) / 2) ** 2 + 1) / 6
        shift = factor * self.skewness * self.std_error
        floor = 0.0 if non_negative else -np.inf
        return np.maximum(lower + np.minimum(shift, 0), floor), upper + np.maximum(shift, 0)


@dataclass(frozen=True, eq=False)
class Parts:
    """A partition, with what the plots say of each of its parts: arrays of shape (parts,).

    `shares` are the parts' shares of the total on the plots, and `variances` are those of what
    the shares leave. `skewness` is that of those residuals' mean, and `tails` are what their
    kurtosis adds to var(s²)/s⁴. Of a `rare` part only the residual is kriged, as if its variance
    were 1. `signed` parts are negative on some plots, as a change may be.
    """

    partition: Partition
    shares: Floats
    variances: Floats
    skewness: Floats
    tails: Floats
    signed: Bools
    rare: Bools

    @classmethod
    def of(cls, partition: Partition, values: Floats) -> Parts:
        """Describe a partition's parts from the plots' `values`, (plots, variables).

        None is rare yet.
        """
        total, parts = values[:, [partition.total]], values[:, partition.parts]
        known, present = np.isfinite(parts + total), np.abs(parts) > 0
        signed, counts = (parts < 0).sum(axis=0) > 0, np.maximum(known.sum(axis=0), 2)
        sums = np.where(known, total, 0).sum(axis=0) * (not signed.any())
        shares = np.where(known, parts, 0).sum(axis=0) / np.where(sums > 0, sums, np.inf)
        residuals = np.where(known, parts - shares * total, 0)
        # A part that no plot has is as uncertain as if one had a usual amount of it.
        residuals[0, ~present.any(axis=0)] = np.median(np.abs(parts[present]))
        squares = (residuals**2).sum(axis=0)
        standard = residuals / np.sqrt(np.where(squares > 0, squares, 1))
        skewness = np.maximum((standard**3).sum(axis=0), 0) * ~signed
        tails = np.maximum((standard**4).sum(axis=0) - 3 / counts, 0)
        variances, rare = squares / (counts - 1), np.zeros_like(signed)
        return cls(partition, shares, variances, skewness, tails, signed, rare)

    def take_as_rare(self, part: int, values: Floats) -> Floats:
        """Mark the variable `part` as rare, and return its residual on each plot that has it."""
        number, rows = self.partition.parts.index(part), np.isfinite(values[:, part])
        self.rare[number] = True
        return values[rows, part] - self.shares[number] * values[rows, self.partition.total]

    def apart(self, predictions: Sequence[Prediction]) -> list[PartPrediction]:
        """The parts before scaling, from the `predictions` of all variables.

        They cover what the total covers. Where one has no estimate, its share stands in.
        """
        total, parts = predictions[self.partition.total], []
        for number, part in enumerate(predictions[index] for index in self.partition.parts):
            share, lacking = self.shares[number], np.isnan(part.estimate)
            followed = share * (lacking | self.rare[number])
            estimate = np.where(lacking, 0, part.estimate) + followed * total.estimate
            variance = np.where(lacking, 1, part.variance)
            variance = variance * np.where(lacking | self.rare[number], self.variances[number], 1)
            variance = variance + followed**2 * np.nan_to_num(total.variance) + 0 * estimate
            dof = None
            if part.dof is not None:
                relative = np.nan_to_num(2 / part.dof) + self.tails[number]
                dof = degrees_of_freedom(np.ones(len(relative)), relative)
            skewness = self.skewness[number]
            parts.append(
                PartPrediction(estimate, variance, dof=dof, area=total.area, skewness=skewness)
            )
        return parts

    def scaled(self, total: Floats, parts: Sequence[Prediction]) -> Floats:
        """The parts' estimates, (targets, parts), that sum to the `total`, (targets,)."""
        estimates = np.column_stack([part.estimate for part in parts])
        if self.signed.any():
            # Scaling means nothing about 0, so the least certain parts take the gap.
            variances = np.column_stack([part.variance for part in parts]) + np.finfo(float).tiny
            for weights in (variances, variances * self.signed):
                estimates = np.where(self.signed, estimates, np.maximum(estimates, 0))
                gap = total - estimates.sum(axis=1)
                estimates = estimates + weights / weights.sum(axis=1)[:, None] * gap[:, None]
            return estimates
        estimates = np.maximum(estimates, 0)
        estimates[estimates.sum(axis=1) == 0] = self.shares
        return estimates * (total / estimates.sum(axis=1))[:, None]


def add_up(
    families: Sequence[Parts], kriged: Sequence[Prediction], sums: Floats | None = None
) -> list[Prediction]:
    """Each variable's estimates, with all parts scaled. Totals' families come before their parts'.

    `sums`, (targets, variables), are the estimates of targets that are sums of blocks, and NaN
    for the others. Only their errors are taken from what was `kriged`.
    """
    given = np.full((len(kriged[0].estimate), len(kriged)), np.nan) if sums is None else sums

    def settled(variable: int, estimate: Floats) -> Floats:
        return np.where(np.isnan(given[:, variable]), estimate, given[:, variable])

    results = [replace(each, estimate=settled(i, each.estimate)) for i, each in enumerate(kriged)]
    scaled: set[int] = set()
    for family in families:
        total = family.partition.total
        if total not in scaled and not family.signed.any():
            results[total] = _held(results[total])
        scaled |= {total, *family.partition.parts}
        parts = family.apart([results[i] if i == total else x for i, x in enumerate(kriged)])
        estimates = family.scaled(results[total].estimate, parts)
        for index, part, estimate, signed in zip(
            family.partition.parts, parts, estimates.T, family.signed
        ):
            start = part.estimate if signed else np.maximum(part.estimate, 0)
            results[index] = _moved(part, start, settled(index, estimate))
    return results


def _held(total: Prediction) -> Prediction:
    """The total at 0 or more, with a remark where it was not."""
    remarks = {
        **total.remarks,
        **dict.fromkeys(indices_of(total.estimate < 0), Status.HELD_AT_ZERO),
    }
    return replace(total, estimate=np.maximum(total.estimate, 0), remarks=remarks)


def _moved(prediction: Prediction, start: Floats, estimate: Floats) -> Prediction:
    """A copy with another `estimate`, whose squared distance from `start` adds to its variance."""
    variance = prediction.variance + (estimate - start) ** 2
    return replace(prediction, estimate=estimate, variance=variance)
