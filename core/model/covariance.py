"""The one covariance model:  s(x)·s(y)·[ structures + stand effect + nugget ]."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, chunks
from .families import LINEAR, Family, matern
from .places import Pairs, Places, diagonal
from .table import Table

_CACHE_SIZED = 32_768


@dataclass(frozen=True)
class Structure:
    """A stationary component with the covariance sill·ρ(distance / range)."""

    family: Family
    sill: float
    range: float

    @property
    def effective_range(self) -> float:
        return self.range * self.family.reach


@dataclass(frozen=True)
class Covariance:
    """Standard deviations are multiplied by s = level ** `power`.

    `angle` is the major axis in degrees clockwise from north, and `axis_ratio` is minor/major.
    `span`, at least the plots' diameter, sets the constant that makes a linear structure positive.

    Parameters go by their field's name, or by `sill_0`, `range_0`, `smoothness_0`, `sill_1` ….
    """

    structures: tuple[Structure, ...] = ()
    nugget: float = 0.0
    stand_variance: float = 0.0
    power: float = 0.0
    angle: float = 0.0
    axis_ratio: float = 1.0
    span: float = 0.0

    def get(self, name: str) -> float:
        kind, index = _split(name)
        if index is None:
            return getattr(self, kind)
        structure = self.structures[index]
        return getattr(structure.family if kind == "smoothness" else structure, kind)

    def updated(self, values: Mapping[str, float]) -> Covariance:
        own = {}
        structures = list(self.structures)
        for name, value in values.items():
            kind, index = _split(name)
            if index is None:
                own[kind] = float(value)
                continue
            old = structures[index]
            structures[index] = Structure(
                matern(float(value)) if kind == "smoothness" else old.family,
                float(value) if kind == "sill" else old.sill,
                float(value) if kind == "range" else old.range,
            )
        return replace(self, structures=tuple(structures), **own)

    @property
    def variance_names(self) -> list[str]:
        return ["nugget", "stand_variance", *(f"sill_{i}" for i in range(len(self.structures)))]

    def scaled(self, factor: float) -> Covariance:
        return self.updated({name: factor * self.get(name) for name in self.variance_names})

    def component(self, name: str) -> Covariance:
        """The part that a variance parameter multiplies: the derivative with respect to it."""
        kind, index = _split(name)
        structures = () if index is None else (replace(self.structures[index], sill=1.0),)
        nugget, stand = float(kind == "nugget"), float(kind == "stand_variance")
        return replace(self, structures=structures, nugget=nugget, stand_variance=stand)

    @property
    def is_bounded(self) -> bool:
        return all(structure.family != LINEAR for structure in self.structures)

    @cached_property
    def signal_variance(self) -> float:
        """The variance at one point where s = 1, without the nugget."""
        return float(self.radial(np.zeros(1))[0]) + self.stand_variance

    def variogram(self, distance: Floats) -> Floats:
        """Semivariances along the major axis where s = 1, without the stand effect."""
        return self.nugget + self.radial(np.zeros(1)) - self.radial(np.asarray(distance, float))

    def scale(self, level: Floats) -> Floats:
        return level**self.power

    @cached_property
    def metric(self) -> Floats:
        """`xy @ metric` are coordinates in which the structures are isotropic."""
        if self.axis_ratio == 1:
            return np.eye(2)
        sin, cos = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        return np.array([[sin, cos / self.axis_ratio], [cos, -sin / self.axis_ratio]])

    def isotropic(self, xy: Floats) -> Floats:
        return xy if self.axis_ratio == 1 else xy @ self.metric

    def radial(self, distance: Floats) -> Floats:
        """The structures' covariance at distances in the isotropic coordinates."""
        if len(self.structures) > 2:
            return self._table(distance)
        if distance.size <= _CACHE_SIZED:
            return self._sum_of_structures(distance)
        flat = distance.ravel()
        values = np.empty(flat.shape)
        for part in chunks(len(flat), _CACHE_SIZED):
            values[part] = self._sum_of_structures(flat[part])
        return values.reshape(distance.shape)

    def kernel(self, dx: Floats, dy: Floats) -> Floats:
        """The structures' covariance at offsets on the map."""
        along, across = self._axes(dx, dy)
        return self.radial(np.sqrt(along * along + across * across))

    def spatial(self, first: Floats, second: Floats) -> Floats:
        """The structures' covariance between locations (m, 2) and (n, 2)."""
        return self.radial(cdist(self.isotropic(first), self.isotropic(second)))

    def between(self, targets: Places, plots: Places) -> Floats:
        """Shape (targets, plots). The nugget has no part, even at distance 0."""
        matrix = self.spatial(targets.xy, plots.xy)
        if self.stand_variance:
            shared = np.where(targets.stand < 0, -2, targets.stand)[:, None] == plots.stand
            np.add(matrix, self.stand_variance, out=matrix, where=shared)
        if self.power:
            matrix *= self.scale(targets.level)[:, None]
            matrix *= self.scale(plots.level)
        return matrix

    def among(self, plots: Places) -> Floats:
        """The plots' covariance matrix, with the nugget on its diagonal."""
        matrix = self.between(plots, plots)
        diagonal(matrix)[:] = (self.signal_variance + self.nugget) * self.scale(plots.level) ** 2
        return matrix

    def unscaled(self, pairs: Pairs) -> Floats:
        """R, in V = diag(s)·R·diag(s)."""
        matrix = self.radial(self._distance(pairs))
        if self.stand_variance:
            np.add(matrix, self.stand_variance, out=matrix, where=pairs.same_stand)
        diagonal(matrix)[:] += self.nugget
        return matrix

    def derivative(self, name: str, pairs: Pairs) -> Floats:
        """diag(1/s)·(∂V/∂θ)·diag(1/s) for the parameter of this name."""
        kind, index = _split(name)
        if is_variance(name):
            return self.component(name).unscaled(pairs)
        if kind == "power":
            log_level = np.log(pairs.places.level)
            return self.unscaled(pairs) * (log_level[..., :, None] + log_level[..., None, :])
        if index is None:
            return self._anisotropy_derivative(kind, pairs)
        structure = self.structures[index]
        u = self._distance(pairs) / structure.range
        if kind == "range":
            slope = structure.family.range_slope(u)
            slope *= structure.sill / structure.range
            return slope
        value = self.get(name)
        above, below = matern(value * 1.001).correlation(u), matern(value * 0.999).correlation(u)
        return structure.sill * (above - below) / (0.002 * value)

    def _anisotropy_derivative(self, kind: str, pairs: Pairs) -> Floats:
        dx, dy = pairs.offsets()
        sin, cos = np.sin(np.radians(self.angle)), np.cos(np.radians(self.angle))
        along, across = dx * sin + dy * cos, (dx * cos - dy * sin) / self.axis_ratio
        squared = along * along + across * across
        distance = np.sqrt(squared)
        slope = sum(s.sill * s.family.range_slope(distance / s.range) for s in self.structures)
        if kind == "angle":
            shrinking = along * across * np.radians(1 / self.axis_ratio - self.axis_ratio)
        else:
            shrinking = across * across / self.axis_ratio
        return slope * shrinking / np.maximum(squared, 1e-300)

    def _axes(self, dx: Floats, dy: Floats) -> tuple[Floats, Floats]:
        if self.axis_ratio == 1:
            return dx, dy
        (a, b), (c, d) = self.metric
        return a * dx + c * dy, b * dx + d * dy

    def _distance(self, pairs: Pairs) -> Floats:
        if self.axis_ratio == 1:
            return pairs.distance
        return Pairs(replace(pairs.places, xy=self.isotropic(pairs.places.xy))).distance

    def _sum_of_structures(self, distance: Floats) -> Floats:
        total = None
        for structure in self.structures:
            part = structure.family.correlation(distance * (1 / structure.range))
            if structure.family == LINEAR:
                part += 2 * self.span / (structure.range * self.axis_ratio)
            part *= structure.sill
            total = part if total is None else np.add(total, part, out=total)
        return np.zeros(distance.shape) if total is None else total

    @cached_property
    def _table(self) -> Table:
        return Table(self._sum_of_structures)


def is_variance(name: str) -> bool:
    """Whether the covariance is linear in this parameter."""
    return _split(name)[0] in ("nugget", "stand_variance", "sill")


def _split(name: str) -> tuple[str, int | None]:
    kind, _, index = name.rpartition("_")
    return (kind, int(index)) if index.isdigit() else (name, None)
