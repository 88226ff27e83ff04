"""The free parameters with their bounds, in coordinates that suit Newton's method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats
from ..model.covariance import Covariance
from ..model.parameters import NUGGET, SILL, Parameter

# Repeated rescaling could take the nugget to 0. It is held above this share of the variances.
_LEAST_NUGGET_SHARE = 1e-9
# In units of its variable's standard deviation: the least that is fitted, and the longest step.
_LEAST_DEVIATION, _DEVIATION_STEP = 1e-3, 0.3


@dataclass(frozen=True)
class ParameterSpace:
    """`bounds` has the free parameters; with `rescale` the overall variance is profiled out.

    A point has a coordinate for each. A sill's is its semivariance at the distance `reference`,
    which the data fix even where the range is vague. In co-kriging, `units` are the variances of
    ε and of ẑ, and a variance's coordinate is the root of its share of those: in that the
    cross-covariance is smooth at 0.
    """

    bounds: Mapping[Parameter, tuple[float, float]]
    rescale: bool
    reference: float
    units: tuple[float, ...] = ()

    @property
    def parameters(self) -> list[Parameter]:
        """The free parameters, in the order of the coordinates."""
        return list(self.bounds)

    @cached_property
    def variances(self) -> Bools:
        """Which coordinates are those of variances."""
        return np.array([parameter.is_variance for parameter in self.bounds], dtype=bool)

    def holding(self, *kinds: Parameter) -> ParameterSpace:
        """The space without the parameters of these kinds."""
        return replace(self, bounds={p: b for p, b in self.bounds.items() if not p.is_a(*kinds)})

    def encode(self, covariance: Covariance) -> Floats:
        """The optimiser's coordinates for a covariance."""
        values = [covariance.get(p) * self._rise(covariance, p) for p in self.bounds]
        return self._coordinates(np.array(values))

    def decode(self, point: Floats, template: Covariance) -> Covariance:
        """The covariance at a point. What is held comes from the `template`."""
        values = point.copy()
        values[self._logarithmic] = np.exp(point[self._logarithmic])
        if self.units:
            values[self.variances] = point[self.variances] ** 2 * self._units
        if self.rescale and self.bounds.get(NUGGET, (0, 0))[0]:
            nugget = self.parameters.index(NUGGET)
            values[nugget] = max(values[nugget], _LEAST_NUGGET_SHARE * values[self.variances].sum())
        shaped = template.updated(dict(zip(self.bounds, values)))
        sills = [parameter for parameter in self.bounds if parameter.is_a(SILL)]
        return shaped.updated({sill: shaped.get(sill) / self._rise(shaped, sill) for sill in sills})

    def jacobian(self, covariance: Covariance) -> Floats:
        """∂ parameters / ∂ coordinates, (parameters, parameters)."""
        values = np.array([covariance.get(parameter) for parameter in self.bounds])
        slopes = np.where(self._logarithmic, values, 1.0)
        if self.units:
            slopes[self.variances] = 2 * self.encode(covariance)[self.variances] * self._units
        jacobian = np.diag(slopes)
        for row, sill in enumerate(self.bounds):
            if not sill.is_a(SILL):
                continue
            rise = self._rise(covariance, sill)
            jacobian[row, row] /= rise
            for column, shape in enumerate(self.bounds):
                if shape.is_logarithmic and shape.structure == sill.structure:
                    moved = self._rise(covariance.updated({shape: values[column] * 1.0001}), sill)
                    jacobian[row, column] = values[row] * (rise / moved - 1) / 1e-4
        return jacobian

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        """How far one step may go down and up from `point`."""
        low, high = (self._coordinates(np.array(side)) for side in zip(*self.bounds.values()))
        reach = np.array([parameter.longest_step for parameter in self.bounds])
        if self.units:
            low[self.variances], reach[self.variances] = _LEAST_DEVIATION, _DEVIATION_STEP
        return np.clip(low - point, -reach, 0), np.clip(high - point, 0, reach)

    def on_bounds(self, covariance: Covariance) -> list[Parameter]:
        """The free parameters that lie on a bound, or very near one."""
        return [
            parameter
            for parameter, (low, high) in self.bounds.items()
            if not low * (3 if parameter.is_variance else 1.001)
            < covariance.get(parameter)
            < high * 0.999
        ]

    @cached_property
    def _logarithmic(self) -> Bools:
        """Which coordinates are logarithms of their parameters."""
        return np.array([parameter.is_logarithmic for parameter in self.bounds], dtype=bool)

    @property
    def _units(self) -> Floats:
        """In co-kriging, the variance that each variance parameter is a share of."""
        return np.array([self.units[p.of_predictions] for p in self.bounds if p.is_variance])

    def _coordinates(self, values: Floats) -> Floats:
        """Convert parameter values to the optimiser's coordinates."""
        values = values.astype(float)
        values[self._logarithmic] = np.log(values[self._logarithmic])
        if self.units:
            values[self.variances] = np.sqrt(values[self.variances] / self._units)
        return values

    def _rise(self, covariance: Covariance, parameter: Parameter) -> float:
        """For a sill, the share of it that is reached at the reference distance; else 1."""
        if parameter.structure is None or not parameter.is_variance:
            return 1.0
        structure = covariance.structures[parameter.structure]
        near, far = structure.family.correlation(np.array([0.0, self.reference / structure.range]))
        return max(float(near - far), 1e-12)
