"""Turning sums over a lattice into integrals of the covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Floats, groups
from ..model.covariance import Covariance
from ..progress import SILENT, Progress
from .lattice import FINE, ROUGH, TAPER_END, Convolver, Kernels, Lattice, taper

# Those of a few steps, fine and rough, serve batch after batch.
_KEPT_QUADRATURES = 24
_TAPER_STEPS = 2.5  # The taper's width: wide enough for the lattice to resolve the smooth rest.
_TABLE_KNOTS = np.linspace(-10, 17, 3000)  # ln(distance), from 0.05 mm to 24,000 km.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # For each ring of the radial integral.


def integrate(
    covariances: Sequence[Covariance],
    lattices: Sequence[Lattice],
    points: Floats,
    squared_densities: Floats,
    progress: Progress = SILENT,
    *,
    rough: bool = False,
) -> tuple[Floats, Floats]:
    """The structures' mean covariances to the points, (covariances, lattices, points), and within
    the lattices. `squared_densities` are ∫w², or NaN where a lattice does not resolve its weights.

    `rough` gives up accuracy for speed.
    """
    to_points = np.zeros((len(covariances), len(lattices), len(points)))
    within = np.zeros(to_points.shape[:2])
    spatial = np.flatnonzero([len(covariance.structures) for covariance in covariances])[:, None]
    if not len(spatial):
        return to_points, within
    steps = np.array([lattice.step for lattice in lattices])
    unseen = squared_densities - [lattice.sum_of_squares for lattice in lattices] / steps**2
    structures = tuple(_structures_of(covariances[index]) for index in spatial[:, 0])
    for members, stretch in progress.parts(groups(steps)):
        convolver, subgrid = _quadrature(structures, steps[members[0]], rough)
        sums = convolver.sums([lattices[index] for index in members], points, stretch)
        to_points[spatial, members] = sums[0]
        within[spatial, members] = sums[1] + np.outer(subgrid, np.nan_to_num(unseen[members]))
    return to_points, within


def _structures_of(covariance: Covariance) -> Covariance:
    return replace(covariance, nugget=0.0, stand_variance=0.0, power=0.0)


@lru_cache(maxsize=_KEPT_QUADRATURES)
def _quadrature(
    covariances: tuple[Covariance, ...], step: float, rough: bool
) -> tuple[Convolver, Floats]:
    """The convolver for one step, and the covariances' integrals against detail below that step.

    A lattice misses the shape of the covariance's peak. The value at offset 0 is set so that the
    sum over the plane is exact, which makes the result right even for a range far below the step.
    """
    kernels = _kernels(covariances, rough)
    peaks, subgrid = np.array([_peak_corrections(part, step) for part in covariances]).T
    kinks = {s.range for part in covariances for s in part.structures if s.family.compact}
    orders = ROUGH if rough else FINE
    return Convolver(kernels, peaks, covariances[0].metric, tuple(kinks), orders), subgrid


@lru_cache(maxsize=4)
def _kernels(covariances: tuple[Covariance, ...], rough: bool) -> Kernels:
    return (rough and _tabulated(covariances)) or _kernels_of(covariances)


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
