"""The joint model of ẑ and ε, and its restricted likelihood.

The two share their components. Where one has the variance a and the other b, they covary by
ρ·√(a·b), which keeps the joint model positive for any ρ from −1 to 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Floats, Ints
from ...data.plots import Plots
from ...likelihood.objective import Regression
from ...linalg import Cholesky, scaled_inverse
from ...model.covariance import Covariance
from ...model.model import places_of
from ...model.places import Pairs, Places
from ..sample import Sample

OF_PREDICTION = "prediction_"
CORRELATION = "correlation"


@dataclass(frozen=True)
class JointCovariance(Covariance):
    """The residuals' covariance, with the predictions' variances in the same order.

    Those go by names such as `prediction_nugget`.
    """

    predicted: tuple[float, ...] = ()
    correlation: float = 0.0

    @classmethod
    def of(
        cls, residual: Covariance, prediction: Covariance, correlation: float
    ) -> JointCovariance:
        predicted = tuple(map(prediction.get, prediction.variance_names))
        return cls(**_plain_fields(residual), predicted=predicted, correlation=correlation)

    def get(self, name: str) -> float:
        if name.startswith(OF_PREDICTION):
            return self.predicted[self.variance_names.index(name.removeprefix(OF_PREDICTION))]
        return super().get(name)

    def updated(self, values: Mapping[str, float]) -> Covariance:
        names = [OF_PREDICTION + name for name in self.variance_names]
        predicted = tuple(float(values.get(name, self.get(name))) for name in names)
        rest = {name: value for name, value in values.items() if name not in names}
        return Covariance.updated(replace(self, predicted=predicted), rest)

    @cached_property
    def residual(self) -> Covariance:
        return Covariance(**_plain_fields(self))

    @property
    def prediction(self) -> Covariance:
        return self.mixture(1, 0, 0)

    def variances(self, name: str) -> Floats:
        """A component's variance in ẑ, its covariance, and its variance in ε."""
        first, second = self.get(OF_PREDICTION + name), self.get(name)
        return np.array([first, self.correlation * np.sqrt(first * second), second])

    def mixture(self, *weights: float) -> Covariance:
        """The weighted sum of the three. Its variances may be negative."""
        return self.residual.updated({n: self.variances(n) @ weights for n in self.variance_names})


def _plain_fields(covariance: Covariance) -> dict:
    return {field.name: getattr(covariance, field.name) for field in fields(Covariance)}


@dataclass(frozen=True, eq=False)
class Stack:
    """ẑ at the first `split` places, and then ε. `data` is the drift, and then the values.

    The two values of a plot have the same `point`, and so share their nugget.
    """

    places: Places
    split: int
    point: Ints
    noise: Floats
    data: Floats

    @classmethod
    def of(cls, sample: Sample, first: Plots, second: Plots, drift: Floats) -> Stack:
        """`drift` is that of `second`. Plots that were averaged have no nugget to share."""
        plot = np.flatnonzero(sample.measured[sample.predictable])
        if len(first) < sample.predictable.sum() or len(second) < len(plot):
            plot = len(first) + np.arange(len(second))
        parts = (vars(places_of(plots.sites)).values() for plots in (first, second))
        values = np.append(first.response, second.response)
        return cls(
            Places(*map(np.concatenate, zip(*parts))),
            len(first),
            np.append(np.arange(len(first)), plot),
            np.append(first.noise, second.noise),
            np.column_stack([block_diag(first.design, drift), values]),
        )

    def __getitem__(self, index: Ints) -> Stack:
        """By ascending indices."""
        split = int(np.searchsorted(index, self.split))
        parts = self.point[index], self.noise[index], self.data[index]
        return Stack(self.places[index], split, *parts)

    def tiles(self, size: int) -> list[Stack]:
        """Compact parts of about that many values."""
        shares = np.linspace(0, 1, int(np.sqrt(len(self.point) / size)) + 2)[1:-1]
        x, y = self.places.xy.T
        column, tiles = np.searchsorted(np.quantile(x, shares), x), []
        for number in np.unique(column):
            index = np.flatnonzero(column == number)
            row = np.searchsorted(np.quantile(y[index], shares), y[index])
            tiles += [self[index[row == each]] for each in np.unique(row)]
        return tiles

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.places)

    @property
    def halves(self) -> tuple[slice, slice]:
        return slice(0, self.split), slice(self.split, None)

    def component(self, covariance: JointCovariance, name: str) -> Floats:
        if name == "nugget":
            return (self.point[:, None] == self.point).astype(float)
        return covariance.residual.component(name).unscaled(self.pairs)

    def matrix(self, covariance: JointCovariance) -> Floats:
        (a, b), total = self.halves, np.diag(self.noise)
        for name in covariance.variance_names:
            first, cross, second = covariance.variances(name)
            if first or second:
                part = self.component(covariance, name)
                for block, factor in ((a, a), first), ((a, b), cross), ((b, a), cross):
                    total[block] += factor * part[block]
                total[b, b] += second * part[b, b]
        return total


class JointLikelihood:
    """Exact for one stack. Several are taken as independent, which is a cheap stand-in."""

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self._stacks = stacks

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> JointEvaluation:
        if rescale or not isinstance(covariance, JointCovariance):
            raise TypeError("The joint likelihood takes a joint covariance as it is.")
        return JointEvaluation(self._stacks, covariance)


class JointEvaluation:
    def __init__(self, stacks: Sequence[Stack], covariance: JointCovariance) -> None:
        self.covariance: Covariance = covariance
        self._joint, self._stacks = covariance, stacks
        self._factors = [Cholesky(stack.matrix(covariance)) for stack in stacks]
        self._whitened = [f.whiten(stack.data) for f, stack in zip(self._factors, stacks)]
        self._regression = Regression(
            np.sum([whitened.T @ whitened for whitened in self._whitened], axis=0),
            sum(factor.log_determinant for factor in self._factors),
            sum(map(len, self._whitened)),
        )
        self.value = self._regression.log_likelihood()

    def slopes(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The gradient and the average information, as in `ExactEvaluation`."""
        gradient, information = np.zeros(len(names)), np.zeros((len(names), len(names)))
        along_drift = np.zeros((len(self._regression.coefficients), len(names)))
        for stack, factor, whitened in zip(self._stacks, self._factors, self._whitened):
            design, response = whitened[:, :-1], whitened[:, -1]
            drift = factor.unwhiten(self._regression.normal.whiten(design.T).T)
            weights = factor.unwhiten(response - design @ self._regression.coefficients)
            projector = factor.inverse() - drift @ drift.T
            moved = np.zeros((len(weights), len(names)))
            for matrix, rates in self._changes(stack, names):
                traces, applied = _by_block(stack, matrix, projector, weights)
                gradient -= traces @ rates / 2
                moved += applied @ rates
            gradient += weights @ moved / 2
            along_drift += drift.T @ moved
            moved = factor.whiten(moved)
            information += moved.T @ moved / 2
        return gradient, information - along_drift.T @ along_drift / 2

    def parameter_covariance(self, names: Sequence[str]) -> Floats:
        return scaled_inverse(self.slopes(names)[1])

    def _changes(self, stack: Stack, names: Sequence[str]) -> Iterator[tuple[Floats, Floats]]:
        """Matrices, and how fast each parameter adds their three blocks to V: (3, names)."""
        joint = self._joint
        for index, name in enumerate(joint.variance_names, start=-2):
            first, cross, second = variances = joint.variances(name)
            if not (first or second):
                continue
            rates = {CORRELATION: (0, np.sqrt(first * second), 0)}
            if first:
                rates[OF_PREDICTION + name] = (1, cross / first / 2, 0)
            if second:
                rates[name] = (0, cross / second / 2, 1)
            yield stack.component(joint, name), np.array([rates.get(n, (0, 0, 0)) for n in names]).T
            for kind in ("range", "smoothness", "angle", "axis_ratio") if index >= 0 else ():
                is_own = kind in ("range", "smoothness")
                chosen = np.array(names) == (f"{kind}_{index}" if is_own else kind)
                if chosen.any():
                    unit = joint.residual.component(name)
                    change = unit.derivative(f"{kind}_0" if is_own else kind, stack.pairs)
                    yield change, np.outer(variances, chosen)


def _by_block(
    stack: Stack, matrix: Floats, projector: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """tr(P·M) and M·Pz, for M's block of ẑ, its two crossed blocks and its block of ε."""
    a, b = stack.halves
    traces = [
        np.einsum("ij,ij->", projector[i, j], matrix[i, j]) for i, j in ((a, a), (a, b), (b, b))
    ]
    applied = np.zeros((len(weights), 3))
    applied[a, 0], applied[a, 1] = matrix[a, a] @ weights[a], matrix[a, b] @ weights[b]
    applied[b, 1], applied[b, 2] = matrix[b, a] @ weights[a], matrix[b, b] @ weights[b]
    return np.array(traces) * (1, 2, 1), applied
