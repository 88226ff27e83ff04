"""The one covariance model:  s(x)·s(y)·[ structures + stand effect + nugget ]."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, chunks
from ..blas import matmul
from ..linalg import row_dots
from .families import LINEAR, Family, matern
from .parameters import (
    ANGLE,
    NUGGET,
    POWER,
    RANGE,
    SCALARS,
    SILL,
    SMOOTHNESS,
    STAND_VARIANCE,
    Parameter,
)
from .places import Pairs, Places, diagonal
from .tabulated import STRAIGHT, Tabulated

# So many values at a time stay in the processor's cache.
_CACHE_SIZED = 32_768
# So many columns of V are computed at once where V itself is not needed.
_BAND = 384


@dataclass(frozen=True)
class Structure:
    """A stationary component with the covariance sill·ρ(distance / range)."""

    family: Family
    sill: float
    range: float

    @property
    def effective_range(self) -> float:
        """The distance at which the correlation ends, or falls to 0.05."""
        return self.range * self.family.reach


@dataclass(frozen=True)
class Covariance:
    """The covariance of what the drift leaves, with standard deviations times s = (m/m̄)^power.

    `angle` is the major axis in degrees clockwise from north, and `axis_ratio` is minor/major.
    `span`, at least the plots' diameter, sets the constant that makes a linear structure positive.
    """

    structures: tuple[Structure, ...] = ()
    nugget: float = 0.0
    stand_variance: float = 0.0
    power: float = 0.0
    angle: float = 0.0
    axis_ratio: float = 1.0
    span: float = 0.0

    def get(self, parameter: Parameter) -> float:
        """A parameter's value."""
        if parameter.structure is None:
            return getattr(self, parameter.name)
        structure = self.structures[parameter.structure]
        is_of_family = parameter.name == SMOOTHNESS.name
        return getattr(structure.family if is_of_family else structure, parameter.name)

    def updated(self, values: Mapping[Parameter, float]) -> Covariance:
        """A copy with these parameters changed."""
        scalars, structures = {}, list(self.structures)
        for parameter, value in values.items():
            name, index = parameter.name, parameter.structure
            if index is None:
                scalars[name] = float(value)
                continue
            old = structures[index]
            structures[index] = Structure(
                matern(float(value)) if name == SMOOTHNESS.name else old.family,
                float(value) if name == SILL.name else old.sill,
                float(value) if name == RANGE.name else old.range,
            )
        return replace(self, structures=tuple(structures), **scalars)

    @property
    def parameters(self) -> list[Parameter]:
        """All of the covariance's parameters: the scalars, and then each structure's."""
        return list(SCALARS) + [
            kind.of(index)
            for index, structure in enumerate(self.structures)
            for kind in (SILL, RANGE, SMOOTHNESS)[: 2 + (structure.family.smoothness is not None)]
        ]

    @property
    def variances(self) -> list[Parameter]:
        """The parameters that it is linear in: the nugget, the stand variance and the sills."""
        return [NUGGET, STAND_VARIANCE, *map(SILL.of, range(len(self.structures)))]

    def scaled(self, factor: float) -> Covariance:
        """A copy with all variances multiplied by `factor`."""
        return self.updated({variance: factor * self.get(variance) for variance in self.variances})

    def component(self, variance: Parameter) -> Covariance:
        """The part that a variance multiplies, which is the derivative with respect to it."""
        index = variance.structure
        structures = () if index is None else (replace(self.structures[index], sill=1.0),)
        nugget, stand = float(variance == NUGGET), float(variance == STAND_VARIANCE)
        return replace(self, structures=structures, nugget=nugget, stand_variance=stand)

    @property
    def is_bounded(self) -> bool:
        """Whether the variogram has a sill, which the linear one lacks."""
        return all(structure.family != LINEAR for structure in self.structures)

    @property
    def has_many_structures(self) -> bool:
        """Whether it has more than any named family, as the automatic model has."""
        return len(self.structures) > 2

    @cached_property
    def signal_variance(self) -> float:
        """The variance at one point where s = 1, without the nugget."""
        return float(self.radial(np.zeros(1))[0]) + self.stand_variance

    def variogram(self, distance: Floats) -> Floats:
        """Semivariances along the major axis where s = 1, without the stand effect."""
        return self.nugget + self.radial(np.zeros(1)) - self.radial(np.asarray(distance, float))

    def scale(self, relative_mean: Floats) -> Floats:
        """The factor s = (m/m̄)^power on the standard deviation, from the relative mean."""
        return relative_mean**self.power

    @cached_property
    def metric(self) -> Floats:
        """`xy @ metric` are coordinates in which the structures are isotropic."""
        if self.axis_ratio == 1:
            return np.eye(2)
        sin, cos = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        return np.array([[sin, cos / self.axis_ratio], [cos, -sin / self.axis_ratio]])

    def isotropic(self, xy: Floats) -> Floats:
        """Locations (…, 2) in the coordinates in which the structures are isotropic."""
        return xy if self.axis_ratio == 1 else xy @ self.metric

    def radial(self, distance: Floats) -> Floats:
        """The structures' covariance at distances in the isotropic coordinates."""
        if self.has_many_structures:
            return self._table(distance)
        if distance.size <= _CACHE_SIZED:
            return self._sum_of_structures(distance)
        flat = distance.ravel()
        values = np.empty(flat.shape)
        for chunk in chunks(len(flat), _CACHE_SIZED):
            values[chunk] = self._sum_of_structures(flat[chunk])
        return values.reshape(distance.shape)

    def kernel(self, dx: Floats, dy: Floats) -> Floats:
        """The structures' covariance at offsets on the map."""
        return self.radial(np.sqrt(self.squared_distance(dx, dy)))

    def squared_distance(self, dx: Floats, dy: Floats) -> Floats:
        """The squared length of offsets on the map, in the isotropic coordinates."""
        if self.axis_ratio != 1:
            (a, b), (c, d) = self.metric
            dx, dy = a * dx + c * dy, b * dx + d * dy
        return dx * dx + dy * dy

    def spatial(self, first: Floats, second: Floats) -> Floats:
        """The structures' covariance between locations (m, 2) and (n, 2)."""
        return self.radial(cdist(self.isotropic(first), self.isotropic(second)))

    def tabulated(self) -> Covariance:
        """A copy whose `spatial` is several times as fast, and good to 10⁻⁷ of the sill."""
        return _TabulatedCovariance(*(getattr(self, field.name) for field in fields(self)))

    def between(self, targets: Places, plots: Places) -> Floats:
        """The covariances, (targets, plots). The nugget has no part, even at distance 0."""
        matrix = self.spatial(targets.xy, plots.xy)
        if self.stand_variance:
            targets.stands.add_shared(matrix, plots.stands, self.stand_variance)
        if self.power:
            matrix *= self.scale(targets.relative_mean)[:, None]
            matrix *= self.scale(plots.relative_mean)
        return matrix

    def among(self, plots: Places, noise: Floats | float = 0.0) -> Floats:
        """V, (n, n): the plots' covariances, with the nugget and known errors on the diagonal."""
        matrix = self.between(plots, plots)
        diagonal(matrix)[:] = self.variances_at(plots) + noise
        return matrix

    def of_sums(self, weights: Floats, plots: Places) -> Floats:
        """λᵀVλ without known errors, (sums,), for the weights λ, (sums, n)."""
        scaled = weights * self.scale(plots.relative_mean)
        applied = self.nugget * scaled
        for chunk in chunks(len(plots.xy), _BAND) if self.structures else ():
            # V is symmetric, so the entries above these columns count for those below too.
            band = self.spatial(plots.xy[: chunk.stop], plots.xy[chunk])
            band[: chunk.start] *= 2
            applied[:, chunk] += matmul(scaled[:, : chunk.stop], band)
        if self.stand_variance:
            stands = plots.stands.matrix
            applied += self.stand_variance * (stands @ (stands.T @ scaled.T)).T
        return row_dots(applied, scaled)

    def variances_at(self, plots: Places) -> Floats:
        """V's diagonal without known errors, (n,)."""
        in_stands = self.stand_variance * ((plots.stands.share**2).sum(axis=1) - 1)
        unscaled = self.signal_variance + in_stands + self.nugget
        return unscaled * self.scale(plots.relative_mean) ** 2

    def unscaled(self, pairs: Pairs, noise: Floats | None = None) -> Floats:
        """R in V = diag(s)·R·diag(s), (…, n, n). `noise` are known error variances, (…, n)."""
        matrix = self.radial(self._distance(pairs))
        if self.stand_variance:
            matrix += self.stand_variance * pairs.stand_overlap
        diagonal(matrix)[:] += self.nugget
        if noise is not None:
            diagonal(matrix)[:] += noise / self.scale(pairs.places.relative_mean) ** 2
        return matrix

    def derivative(self, parameter: Parameter, pairs: Pairs) -> Floats:
        """diag(1/s)·(∂V/∂θ)·diag(1/s) for the parameter θ, (…, n, n)."""
        if parameter.is_variance:
            return self.component(parameter).unscaled(pairs)
        if parameter == POWER:
            log_mean = np.log(pairs.places.relative_mean)
            return self.unscaled(pairs) * (log_mean[..., :, None] + log_mean[..., None, :])
        if parameter.structure is None:
            return self._anisotropy_derivative(parameter, pairs)
        structure = self.structures[parameter.structure]
        u = self._distance(pairs) / structure.range
        if parameter.is_a(RANGE):
            slope = structure.family.range_slope(u)
            slope *= structure.sill / structure.range
            return slope
        value = self.get(parameter)
        above, below = matern(value * 1.001).correlation(u), matern(value * 0.999).correlation(u)
        return structure.sill * (above - below) / (0.002 * value)

    def _anisotropy_derivative(self, parameter: Parameter, pairs: Pairs) -> Floats:
        """The derivative of the pairs' covariances in the anisotropy's angle or axis ratio."""
        dx, dy = pairs.offsets()
        sin, cos = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        along, across = dx * sin + dy * cos, (dx * cos - dy * sin) / self.axis_ratio
        squared = along * along + across * across
        distance = np.sqrt(squared)
        slope = sum(s.sill * s.family.range_slope(distance / s.range) for s in self.structures)
        if parameter == ANGLE:
            shrinking = along * across * np.radians(1 / self.axis_ratio - self.axis_ratio)
        else:
            shrinking = across * across / self.axis_ratio
        return slope * shrinking / np.maximum(squared, 1e-300)

    def _distance(self, pairs: Pairs) -> Floats:
        """The pairs' distances, after stretching the coordinates to undo any anisotropy."""
        if self.axis_ratio == 1:
            return pairs.distance
        return Pairs(replace(pairs.places, xy=self.isotropic(pairs.places.xy))).distance

    def _sum_of_structures(self, distance: Floats) -> Floats:
        """The spatial structures' total covariance at these distances."""
        total = None
        for structure in self.structures:
            term = structure.family.correlation(distance * (1 / structure.range))
            if structure.family == LINEAR:
                term += 2 * self.span / (structure.range * self.axis_ratio)
            term *= structure.sill
            total = term if total is None else np.add(total, term, out=total)
        return np.zeros(distance.shape) if total is None else total

    @cached_property
    def _table(self) -> Tabulated:
        return _table_of(Covariance(self.structures, axis_ratio=self.axis_ratio, span=self.span))


class _TabulatedCovariance(Covariance):
    def spatial(self, first: Floats, second: Floats) -> Floats:
        return self._of_squares(cdist(self.isotropic(first), self.isotropic(second), "sqeuclidean"))

    @cached_property
    def _of_squares(self) -> Tabulated:
        return _table_of_squares(self)


@lru_cache(maxsize=8)
def _table_of_squares(covariance: Covariance) -> Tabulated:
    return Tabulated(lambda squares: covariance.radial(np.sqrt(squares)), STRAIGHT)


@lru_cache(maxsize=64)
def _table_of(covariance: Covariance) -> Tabulated:
    """A cached lookup table of the structures' summed covariance against distance.

    Covariances that differ only in their nugget, stand effect or power share one table.
    """
    return Tabulated(covariance._sum_of_structures)
