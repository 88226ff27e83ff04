"""The joint model of ẑ and ε.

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
from ...model.covariance import Covariance
from ...model.parameters import ANGLE, AXIS_RATIO, CORRELATION, NUGGET, RANGE, SMOOTHNESS, Parameter
from ...model.places import Pairs, Places
from ...plots import Plots
from ..sample import TwoPhaseSample


@dataclass(frozen=True)
class JointCovariance(Covariance):
    """The covariance of ε, with the `predicted` variances of ẑ in the order of its `variances`."""

    predicted: tuple[float, ...] = ()
    correlation: float = 0.0

    @classmethod
    def of(
        cls, residual: Covariance, prediction: Covariance, correlation: float
    ) -> JointCovariance:
        """Join two covariances that differ only in their variances, with a cross-correlation."""
        predicted = tuple(map(prediction.get, prediction.variances))
        return cls(**_plain_fields(residual), predicted=predicted, correlation=correlation)

    def get(self, parameter: Parameter) -> float:
        """A parameter's value, which may be one of the predictions'."""
        if parameter.of_predictions:
            return self.predicted[self.variances.index(parameter._replace(of_predictions=False))]
        return super().get(parameter)

    def updated(self, values: Mapping[Parameter, float]) -> Covariance:
        """A copy with these parameters changed, which may be the predictions'."""
        predicted = tuple(float(values.get(p, self.get(p))) for p in map(of_points, self.variances))
        rest = {p: value for p, value in values.items() if not p.of_predictions}
        return Covariance.updated(replace(self, predicted=predicted), rest)

    @cached_property
    def residual(self) -> Covariance:
        """The covariance of ε alone."""
        return Covariance(**_plain_fields(self))

    def coregionalisation(self, variance: Parameter) -> Floats:
        """A component's variance in ẑ, its covariance, and its variance in ε."""
        first, second = self.get(of_points(variance)), self.get(variance)
        return np.array([first, self.correlation * np.sqrt(first * second), second])

    def mixture(self, *weights: float) -> Covariance:
        """The weighted sum of those three in every component. Its variances may be negative."""
        variances = {p: self.coregionalisation(p) @ weights for p in self.variances}
        return self.residual.updated(variances)


def of_points(parameter: Parameter) -> Parameter:
    """The predictions' counterpart of a parameter. All but the variances are shared."""
    return parameter._replace(of_predictions=parameter.is_variance)


def _shapes(variance: Parameter) -> tuple[Parameter, ...]:
    """The parameters that shape the component with this variance."""
    index = variance.structure
    return () if index is None else (RANGE.of(index), SMOOTHNESS.of(index), ANGLE, AXIS_RATIO)


def _plain_fields(covariance: Covariance) -> dict:
    return {field.name: getattr(covariance, field.name) for field in fields(Covariance)}


@dataclass(frozen=True, eq=False)
class StackedData:
    """The `Observations` of co-kriging: ẑ at the first `split` places, and then ε.

    `data` is the drift, and then the values. The two values of a plot have the same `point`, and so
    share their nugget.
    """

    places: Places
    split: int
    point: Ints
    noise: Floats
    data: Floats

    @classmethod
    def of(cls, sample: TwoPhaseSample, first: Plots, second: Plots, drift: Floats) -> StackedData:
        """Stack ẑ at the `first` and ε at the `second` plots, with the design matrix `drift`."""
        plot = np.flatnonzero(sample.measured[sample.predictable])
        if len(first) < sample.predictable.sum() or len(second) < len(plot):
            # Plots that were averaged have no nugget to share.
            plot = len(first) + np.arange(len(second))
        values = np.append(first.response, second.response)
        return cls(
            Places.of(first.sites.bare().joined(second.sites)),
            len(first),
            np.append(np.arange(len(first)), plot),
            np.append(first.noise, second.noise),
            np.column_stack([block_diag(first.design, drift), values]),
        )

    def __getitem__(self, index: Ints) -> StackedData:
        """By ascending indices."""
        split = int(np.searchsorted(index, self.split))
        columns = self.point[index], self.noise[index], self.data[index]
        return StackedData(self.places[index], split, *columns)

    def tiles(self, size: int) -> list[StackedData]:
        """Compact tiles of about `size` values, for a likelihood that takes them as independent."""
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
        """The pairs of its places."""
        return Pairs(self.places)

    @property
    def halves(self) -> tuple[slice, slice]:
        """Where ẑ stands, and where ε."""
        return slice(0, self.split), slice(self.split, None)

    def matrix(self, covariance: JointCovariance) -> tuple[Floats, Floats]:
        """V, (n, n), and s, which is 1."""
        total = np.diag(self.noise)
        for variance, component in self._components(covariance):
            self._add(total, component, covariance.coregionalisation(variance))
        return total, np.ones(len(total))

    def derivatives(
        self, joint: JointCovariance, parameters: Sequence[Parameter]
    ) -> Iterator[Floats]:
        """∂V/∂θ for each parameter."""
        components = dict(self._components(joint))
        for parameter in parameters:
            total = np.zeros((len(self.point),) * 2)
            for variance, component in components.items():
                first, cross, second = sizes = joint.coregionalisation(variance)
                if parameter == CORRELATION:
                    self._add(total, component, (0, np.sqrt(first * second), 0))
                elif parameter == of_points(variance) and first:
                    self._add(total, component, (1, cross / first / 2, 0))
                elif parameter == variance and second:
                    self._add(total, component, (0, cross / second / 2, 1))
                elif parameter in _shapes(variance):
                    shape = parameter if parameter.structure is None else parameter.of(0)
                    change = joint.residual.component(variance).derivative(shape, self.pairs)
                    self._add(total, change, sizes)
            yield total

    def _components(self, joint: JointCovariance) -> Iterator[tuple[Parameter, Floats]]:
        """The correlation matrix of each component that has any variance."""
        for variance in joint.variances:
            if not joint.coregionalisation(variance).any():
                continue
            if variance == NUGGET:
                yield variance, self.point[:, None] == self.point
            else:
                yield variance, joint.residual.component(variance).unscaled(self.pairs)

    def _add(self, total: Floats, component: Floats, factors: Sequence[float] | Floats) -> None:
        """Add a matrix's block of ẑ, its crossed blocks and its block of ε, times the factors."""
        (a, b), (first, cross, second) = self.halves, factors
        for block, factor in ((a, a), first), ((a, b), cross), ((b, a), cross), ((b, b), second):
            if factor:
                total[block] += factor * component[block]
