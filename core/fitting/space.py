"""The free parameters with their bounds, in coordinates that suit Newton's method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..model.covariance import Covariance, is_variance

_LONGEST_STEP = {"angle": 25.0, "power": 0.5}
# Rescaling takes the nugget below its bound, step by step; this share of the variances stops it.
_LEAST_NUGGET_SHARE = 1e-9


@dataclass(frozen=True)
class Space:
    """`bounds` has the free parameters; with `rescale` the overall variance is profiled out.

    Ranges, smoothness and the axis ratio are taken as logarithms. A sill is replaced by its
    semivariance at the distance `reference`, which the data fix even where the range is vague.
    """

    bounds: Mapping[str, tuple[float, float]]
    rescale: bool
    reference: float

    @property
    def names(self) -> list[str]:
        return list(self.bounds)

    def holding(self, *prefixes: str) -> Space:
        """The space without the parameters whose names start so."""
        kept = {name: pair for name, pair in self.bounds.items() if not name.startswith(prefixes)}
        return replace(self, bounds=kept)

    def encode(self, covariance: Covariance) -> Floats:
        values = [covariance.get(name) * self._rise(covariance, name) for name in self.bounds]
        return self._transform(np.array(values))

    def decode(self, point: Floats, template: Covariance) -> Covariance:
        values = point.copy()
        values[self._logarithmic] = np.exp(point[self._logarithmic])
        if self.rescale and self.bounds.get("nugget", (0, 0))[0]:
            variances = values[[is_variance(name) for name in self.bounds]]
            nugget = self.names.index("nugget")
            values[nugget] = max(values[nugget], _LEAST_NUGGET_SHARE * variances.sum())
        shaped = template.updated(dict(zip(self.bounds, values)))
        sills = [name for name in self.bounds if name.startswith("sill")]
        return shaped.updated({name: shaped.get(name) / self._rise(shaped, name) for name in sills})

    def jacobian(self, covariance: Covariance) -> Floats:
        """∂ parameters / ∂ coordinates."""
        names = self.names
        values = np.array([covariance.get(name) for name in names])
        jacobian = np.diag(np.where(self._logarithmic, values, 1.0))
        for row, sill in enumerate(names):
            if not sill.startswith("sill"):
                continue
            rise = self._rise(covariance, sill)
            jacobian[row, row] = 1 / rise
            for column, shape in enumerate(names):
                if self._logarithmic[column] and shape[-2:] == sill[-2:]:
                    moved = covariance.updated({shape: values[column] * 1.0001})
                    jacobian[row, column] = (
                        values[row] * (rise / self._rise(moved, sill) - 1) / 1e-4
                    )
        return jacobian

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        """How far one step may go down and up from `point`."""
        low, high = (self._transform(np.array(side)) for side in zip(*self.bounds.values()))
        reach = np.array(
            [np.inf if is_variance(name) else _LONGEST_STEP.get(name, 1.0) for name in self.bounds]
        )
        return np.clip(low - point, -reach, 0), np.clip(high - point, 0, reach)

    def on_bounds(self, covariance: Covariance) -> list[str]:
        return [
            name
            for name, (low, high) in self.bounds.items()
            if covariance.get(name) <= low * (3 if is_variance(name) else 1.001)
            or covariance.get(name) >= high * 0.999
        ]

    @property
    def _logarithmic(self) -> list[bool]:
        return [name.startswith(("range", "smoothness", "axis_ratio")) for name in self.bounds]

    def _transform(self, values: Floats) -> Floats:
        values = values.astype(float)
        values[self._logarithmic] = np.log(values[self._logarithmic])
        return values

    def _rise(self, covariance: Covariance, name: str) -> float:
        if not name.startswith("sill"):
            return 1.0
        structure = covariance.structures[int(name[5:])]
        near, far = structure.family.correlation(np.array([0.0, self.reference / structure.range]))
        return max(float(near - far), 1e-12)
