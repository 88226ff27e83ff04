"""Turning sums over a lattice into integrals of the covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Floats, groups
from ..model.covariance import Covariance
from ..model.tabulated import STRAIGHT, Tabulated
from ..progress import SILENT, Progress
from .lattice import FINE, ROUGH, TAPER_END, Convolver, Kernels, Lattice, taper

# This many quadratures are cached, since later batches use the same few steps.
_KEPT_QUADRATURES = 24
_TAPER_STEPS = 2.5  # The taper's width: wide enough for the lattice to resolve the smooth rest.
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
    """The structures' mean covariances from the lattices to the points, and within the lattices.

    The first has the shape (covariances, lattices, points). `squared_densities` are ∫w², or NaN
    where a lattice does not resolve its weights. `rough` gives up accuracy for speed.
    """
    to_points = np.zeros((len(covariances), len(lattices), len(points)))
    within = np.zeros(to_points.shape[:2])
    spatial = np.flatnonzero([len(covariance.structures) for covariance in covariances])[:, None]
    if not len(spatial):
        return to_points, within
    steps = np.array([lattice.step for lattice in lattices])
    unseen = squared_densities - [lattice.sum_of_squares for lattice in lattices] / steps**2
    structures = tuple(_structures_of(covariances[index]) for index in spatial[:, 0])
    for members, stretch in progress.split(groups(steps)):
        convolver, subgrid = _quadrature(structures, steps[members[0]], rough)
        sums = convolver.sums([lattices[index] for index in members], points, stretch)
        to_points[spatial, members] = sums[0]
        within[spatial, members] = sums[1] + np.outer(subgrid, np.nan_to_num(unseen[members]))
    return to_points, within


def _structures_of(covariance: Covariance) -> Covariance:
    """A copy with only the spatial structures: no nugget, stand variance or power."""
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
    peaks, subgrid = np.array([_peak_corrections(each, step) for each in covariances]).T
    kinks = {s.range for each in covariances for s in each.structures if s.family.compact}
    orders = ROUGH if rough else FINE
    return Convolver(kernels, peaks, covariances[0].metric, tuple(kinks), orders), subgrid


@lru_cache(maxsize=4)
def _kernels(covariances: tuple[Covariance, ...], rough: bool) -> Kernels:
    """The covariances as one function of offsets, read from a table where that is faster.

    All then have the same interpolation error, so their differences stay accurate.
    """
    first = covariances[0]
    if any(not np.array_equal(each.metric, first.metric) for each in covariances):
        return lambda dx, dy: np.array([each.kernel(dx, dy) for each in covariances])

    def of_squares(squares: Floats) -> Floats:
        distance = np.sqrt(squares)
        if len(covariances) == 1:
            return first.radial(distance)[None]
        return np.array([each.radial(distance) for each in covariances])

    is_dear = rough or any(each.has_many_structures for each in covariances)
    function = Tabulated(of_squares, STRAIGHT) if is_dear else of_squares
    return lambda dx, dy: function(first.squared_distance(dx, dy))


def _peak_corrections(covariance: Covariance, step: float) -> Floats:
    """The correction to the kernel at offset 0, and its integral against detail below the step."""
    kinks = tuple(s.range / step for s in covariance.structures if s.family.compact)
    radii, weights = _peak_rule(covariance.angle, covariance.axis_ratio, kinks)
    values = covariance.radial(step * radii)
    return weights @ (values[1:] - values[0]) * [1, step**2]


@lru_cache(maxsize=4)  # That of a narrow ellipse is large.
def _peak_rule(angle: float, axis_ratio: float, kinks: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Compare the lattice sum with the integral, under a taper that keeps both local.

    The radii, in steps, start with the taper's width. The weights, (2, radii − 1), are those of
    the covariance's rise above its value there.
    """
    width = _TAPER_STEPS / axis_ratio
    end = (TAPER_END + 1) * width
    lags = np.arange(-int(end), int(end) + 1)
    turned = Covariance(angle=angle, axis_ratio=axis_ratio)
    on_lattice = np.sqrt(turned.squared_distance(1.0 * lags[:, None], 1.0 * lags)).ravel()
    ends = np.unique([0, *(kink for kink in kinks if kink < end), *(end * 0.75 ** np.arange(70))])
    half = np.diff(ends)[:, None] / 2
    rings = ends[:-1, None] + half * (1 + _NODES)
    areas = (2 * np.pi * axis_ratio * rings * half * _WEIGHTS).ravel()
    signs = 1 - 2 * (lags % 2)
    peak = np.append(areas, -np.ones(len(on_lattice)))
    subgrid = np.append(areas, np.outer(signs, signs) - 1)
    radii = np.append(rings, on_lattice)
    return np.append(width, radii), np.array([peak, subgrid]) * taper((radii / width) ** 2)
