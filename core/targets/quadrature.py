"""Turning sums over a lattice into integrals of the covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..model.covariance import Covariance
from .lattice import FINE, ROUGH, TAPER_END, Convolver, Kernels, Lattice, taper

_TAPER_STEPS = 2.5  # The taper's width: wide enough for the lattice to resolve the smooth rest.
_TABLE_KNOTS = np.linspace(-10, 17, 3000)  # ln(distance), from 0.05 mm to 24,000 km.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # For each ring of the radial integral.


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Integrates the structures of several covariances over lattices of one step.

    A lattice misses the shape of the covariance's peak. The value at offset 0 is set so that the
    sum over the plane is exact, which makes the result right even for a range far below the step.
    `subgrid_integral` is the covariance's integral against detail that the lattice cannot show.
    """

    convolver: Convolver
    subgrid_integral: Floats

    @classmethod
    def of(cls, covariances: Sequence[Covariance], step: float, *, rough: bool) -> Quadrature:
        """The quadrature for lattices of this step. `rough` gives up accuracy for speed."""
        peaks, subgrid = np.array([_peak_corrections(part, step) for part in covariances]).T
        first = covariances[0]
        kinks = {s.range for part in covariances for s in part.structures if s.family.compact}
        kernels, orders = _kernels_of(covariances), FINE
        if rough:
            kernels, orders = _tabulated(covariances) or kernels, ROUGH
        return cls(Convolver(kernels, peaks, first.metric, tuple(kinks), orders), subgrid)

    def integrals(
        self, lattice: Lattice, points: Floats, squared_density: float | None
    ) -> tuple[Floats, Floats]:
        """The mean covariances to the points, (covariances, points), and within the lattice,
        (covariances,). `squared_density` is ∫w², if known."""
        to_points, k0 = self.convolver.sums(lattice, points)
        if squared_density is not None:
            k0 += self.subgrid_integral * (
                squared_density - lattice.sum_of_squares / lattice.step**2
            )
        return to_points, k0


def _kernels_of(covariances: Sequence[Covariance]) -> Kernels:
    def kernels(dx: Floats, dy: Floats) -> Floats:
        if any(covariance.axis_ratio != 1 for covariance in covariances):
            return np.array([covariance.kernel(dx, dy) for covariance in covariances])
        distance = np.sqrt(dx * dx + dy * dy)
        if len(covariances) == 1:
            return covariances[0].radial(distance)[None]
        return np.array([covariance.radial(distance) for covariance in covariances])

    return kernels


def _tabulated(covariances: Sequence[Covariance]) -> Kernels | None:
    """Isotropic kernels from one look-up, to about 1e-5. All err alike, so differences hold."""
    if any(covariance.axis_ratio != 1 for covariance in covariances):
        return None
    distances = np.exp(_TABLE_KNOTS)
    distances[0] = 0
    values = np.column_stack([covariance.radial(distances) for covariance in covariances])
    slopes, gap = np.diff(values, axis=0), _TABLE_KNOTS[1] - _TABLE_KNOTS[0]

    def kernels(dx: Floats, dy: Floats) -> Floats:
        position = (np.log(np.maximum(dx * dx + dy * dy, 1e-300)) / 2 - _TABLE_KNOTS[0]) / gap
        position = position.clip(0, len(slopes) - 1)
        piece = position.astype(np.intp)
        result = slopes.take(piece, axis=0)
        result *= (position - piece)[..., None]
        result += values.take(piece, axis=0)
        return np.moveaxis(result, -1, 0)

    return kernels


def _peak_corrections(covariance: Covariance, step: float) -> tuple[float, float]:
    """Compare the lattice sum with the integral, under a taper that keeps both local."""
    width = _TAPER_STEPS * step / covariance.axis_ratio
    end = (TAPER_END + 1) * width
    lags = np.arange(-int(end / step), int(end / step) + 1)
    offsets = step * np.stack(np.meshgrid(lags, lags), axis=-1)
    distance = np.linalg.norm(covariance.isotropic(offsets), axis=-1)
    foot = covariance.radial(np.array([width]))

    def tapered(radius: Floats) -> Floats:
        return (covariance.radial(radius) - foot) * taper((radius / width) ** 2)

    kinks = [s.range for s in covariance.structures if s.family.compact and s.range < end]
    ends = np.unique([0, *kinks, *(end * 0.75 ** np.arange(70))])
    half = np.diff(ends)[:, None] / 2
    radius = ends[:-1, None] + half * (1 + _NODES)
    integral = (
        2 * np.pi * covariance.axis_ratio * np.sum(tapered(radius) * radius * half * _WEIGHTS)
    )
    values, signs = tapered(distance), 1 - 2 * (lags % 2)
    peak = integral / step**2 - values.sum()
    return peak, (signs @ values @ signs + peak) * step**2
