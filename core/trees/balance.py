"""Estimates of growth, ingrowth, mortality and harvest that add up to the change in every row.

Each is kriged by itself, and so is the change, but only for its error. The species then share each
component by their basal area in the block and their rate on the plots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..inventory.parts import PartPrediction
from ..inventory.predictor import LargerUnit
from ..kriging.prediction import Prediction, degrees_of_freedom
from .remeasurement import SIGNS

# A species that a block's list lacks may still have died or been cut there. It counts as if it had
# this share of its mean basal area.
_TRACE = 0.05
_RAKING_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class BalanceRows:
    """The rows of a table: blocks and then larger `units`, with their `areas`, (rows,).

    `basal_areas`, (rows, species), are those of the tree lists.
    """

    units: Sequence[LargerUnit]
    areas: Floats
    basal_areas: Floats

    @property
    def blocks(self) -> slice:
        """The rows of the blocks."""
        return slice(len(self.areas) - len(self.units))

    def summed(self, values: Floats) -> Floats:
        """A copy in which each unit that is the sum of its blocks has the mean of theirs."""
        values = values.copy()
        for row, unit in enumerate(self.units, self.blocks.stop):
            members = unit.members[self.areas[unit.members] > 0]
            if unit.union is None and len(members):
                values[row] = np.average(values[members], axis=0, weights=self.areas[members])
        return values

    def total(self, values: Floats) -> Floats:
        """The sum over the blocks of the values times their areas."""
        return self.areas[self.blocks] @ np.nan_to_num(values[self.blocks])


def with_skewness(prediction: Prediction, on_plots: Floats) -> PartPrediction:
    """The prediction with intervals that allow for the skewness and the tails of the plots' values.

    One large tree that died can outweigh all other plots, and a sample that lacks such a plot has
    both a low estimate and a low error.
    """
    deviations = on_plots[np.isfinite(on_plots)] - np.nanmean(on_plots)
    standard = deviations / (np.linalg.norm(deviations) or 1)
    tails = max(np.sum(standard**4) - 3 / len(standard), 0)
    own = 0 * prediction.estimate if prediction.dof is None else 2 / prediction.dof
    dof = degrees_of_freedom(np.ones(len(own)), np.nan_to_num(own) + tails)
    return PartPrediction(
        prediction.estimate,
        prediction.variance,
        dof=dof,
        area=prediction.area,
        remarks=prediction.remarks,
        skewness=float(np.sum(standard**3)),
    )


def balanced(kriged: Sequence[Prediction], on_plots: Floats, rows: BalanceRows) -> list[Prediction]:
    """The five `kriged` components, made to add up. `on_plots` is (plots, 5).

    One that is negative on no plot is held at 0 or more, and scaled to keep the forest's total.
    What that moves adds to its error.
    """
    start = np.column_stack([each.estimate for each in kriged])
    estimates = start[:, :-1].copy()
    for column in np.flatnonzero((on_plots[:, :-1] >= 0).all(axis=0)):
        held = np.maximum(estimates[:, column], 0)
        kept = rows.total(estimates[:, column]) / (rows.total(held) or 1)
        estimates[:, column] = held * (kept if kept > 0 else 1)
    estimates = rows.summed(estimates)
    estimates = np.column_stack([estimates, estimates @ SIGNS])
    return [
        with_skewness(Prediction(new, each.variance + (new - old) ** 2, dof=each.dof), values)
        for each, new, old, values in zip(kriged, estimates.T, start.T, on_plots.T)
    ]


def by_species(
    totals: Sequence[Prediction], on_plots: Floats, means: Floats, misses: Floats, rows: BalanceRows
) -> list[list[Prediction]]:
    """For each of the five components, its species, which add up to the `totals`.

    `on_plots` is (plots, 5, species), and `means`, (5, species), are their design-based means.
    `misses`, (5,), are the mean squares by which kriging misses a plot's totals.
    """
    shares = [_shares(each.estimate, mean, rows) for each, mean in zip(totals[:-1], means)]
    estimates = [rows.summed(share * x.estimate[:, None]) for share, x in zip(shares, totals)]
    estimates.append(np.tensordot(SIGNS, estimates, 1))
    found: list[list[Prediction]] = []
    for total, estimate, values, miss, share in zip(
        totals, estimates, np.moveaxis(on_plots, 1, 0), misses, [*shares, 0 * shares[0]]
    ):
        # A species is taken as a multiple of the total, plus a rest that averages out over a
        # block as far as the total's own misses do.
        deviations = values - values.mean(axis=0)
        of_total = deviations.sum(axis=1)
        slopes = of_total @ deviations / (of_total @ of_total or 1)
        rest = np.mean((deviations - np.outer(of_total, slopes)) ** 2, axis=0)
        # A species that no plot has in a component is as uncertain as if one had the usual.
        usual = np.median(np.abs(values[values != 0])) if values.any() else 0
        rest[~values.any(axis=0)] = usual**2 / len(values)
        averaging = np.maximum(total.variance / (miss or np.inf), 1 / len(values))
        variances = np.maximum(slopes**2, share**2) * total.variance[:, None]
        variances += np.outer(averaging, rest) + 0 * estimate
        found.append(
            [
                with_skewness(Prediction(mean, variance, dof=total.dof), own)
                for mean, variance, own in zip(estimate.T, variances.T, values.T)
            ]
        )
    return found


def _shares(total: Floats, means: Floats, rows: BalanceRows) -> Floats:
    """Each species' share in a component, (rows, species), raked to its share of the `means`."""
    wanted, basal_areas = np.maximum(means, 0), np.nan_to_num(rows.basal_areas)
    wanted = wanted / wanted.sum() if wanted.any() else np.full(len(means), 1 / len(means))
    usual = rows.total(basal_areas) / (rows.areas[rows.blocks].sum() or 1)
    shares = (basal_areas / np.where(usual > 0, usual, 1) + _TRACE) * wanted
    sizes = np.abs(total)[:, None]
    for _ in range(_RAKING_ROUNDS):
        found = rows.total(sizes * shares / shares.sum(axis=1, keepdims=True))
        shares *= np.divide(wanted * found.sum(), found, out=np.ones(len(found)), where=found > 0)
    return shares / shares.sum(axis=1, keepdims=True)
