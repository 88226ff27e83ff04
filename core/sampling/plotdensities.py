"""From tallied trees to values per hectare.

A tree is tallied from every place in its inclusion circle, so it stands for
1 / (that circle's area inside the forest, in hectares) trees per hectare. The mean of such
plot values over the forest is then the forest's true density.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, chunks, ramps
from ..data.region import Region
from ..errors import KrigingError
from ..progress import SILENT, Progress

HECTARE = 10_000.0
# In cm. No stem on earth is thicker.
THICKEST_TREE = 1200.0
# Old trees of most forests reach this many cm, however thin their neighbours are.
_VETERAN = 150.0
# Trees of one diameter differ by up to about this factor in height, and so in volume.
_VALUE_FACTOR = 4.0
# A line through fewer trees is no measure for any of them.
_FEWEST_FOR_ALLOMETRY = 10


class PlotDesign(Protocol):
    """The rule by which trees are tallied."""

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """Each tree's inclusion area in m², (n,), from its diameter in cm, (n,).

        It is 0 for a tree that is never tallied, and NaN where it is unknown.
        """


@dataclass(frozen=True)
class FixedCircle:
    """One circle of `area` m² for all trees."""

    area: float

    def __post_init__(self) -> None:
        if not 0 < self.area < np.inf:
            raise KrigingError(f"The plot area must be above 0 m², not {self.area:g}.")

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """The circle's area in m² for every tree, (n,)."""
        return np.full(len(diameters), float(self.area))


@dataclass(frozen=True)
class ConcentricCircles:
    """`circles` are pairs: the diameter in cm from which a circle applies, and its area in m²."""

    circles: Sequence[tuple[float, float]]

    def __post_init__(self) -> None:
        table = np.array(sorted(self.circles), dtype=float).reshape(-1, 2)
        if not (len(table) and np.isfinite(table).all() and table.min() >= 0 and table[:, 1].all()):
            raise KrigingError(
                "Give each concentric circle as the diameter from which it applies, in cm, "
                "and its area in m², above 0."
            )
        if (np.diff(table, axis=0) <= 0).any():
            raise KrigingError(
                "Each larger concentric circle must apply from a larger diameter. "
                "Check the order of each circle's diameter and area."
            )

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """The area in m² of the circle for each diameter, (n,); 0 below the smallest."""
        starts, areas = np.array(sorted(self.circles), dtype=float).T
        circle = np.append(0, areas)[np.searchsorted(starts, diameters, side="right")]
        return np.where(np.isnan(diameters), np.nan, circle)


@dataclass(frozen=True)
class AngleCount:
    """Every tallied tree stands for `factor` m² of basal area per hectare."""

    factor: float

    def __post_init__(self) -> None:
        if not 0 < self.factor < np.inf:
            raise KrigingError(f"The basal area factor must be above 0, not {self.factor:g}.")

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """Areas in m², (n,), in proportion to the trees' basal areas."""
        return HECTARE * basal_area(diameters) / self.factor


@dataclass(frozen=True, eq=False)
class GivenFactors:
    """Each tree comes with its expansion factor: `factors`, (n,), in trees per hectare."""

    factors: Floats

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """The areas in m², (n,), that give those factors; 0 for a factor of 0."""
        areas = np.zeros(len(diameters))
        return np.divide(HECTARE, self.factors, out=areas, where=self.factors != 0)


def diameter_classes(diameters: Floats, limits: Sequence[float]) -> Ints:
    """Each tree's class, (n,): 0 below the first of the rising `limits`; −1 if it is unknown.

    A tree of just a limit's diameter is in the class above it.
    """
    return np.where(np.isnan(diameters), -1, np.searchsorted(limits, diameters, side="right"))


def basal_area(diameters: Floats) -> Floats:
    """Each stem's cross-section in m², (n,), from its diameter in cm, (n,)."""
    return np.pi * (diameters / 200) ** 2


def circle_radius(areas: Floats) -> Floats:
    """The radii in m, (n,), of circles with these areas in m², (n,)."""
    return np.sqrt(areas / np.pi)


def expansion_factors(
    design: PlotDesign,
    diameters: Floats,
    *,
    threshold: float = 0.0,
    counts: Floats | float = 1.0,
    shares: Floats | float = 1.0,
) -> Floats:
    """The trees per hectare that each row of a tally stands for, (n,); NaN where that is unknown.

    Trees thinner than `threshold` cm, or too thin for the design, stand for none. A row holds
    `counts` trees, and `shares` are the parts of the inclusion circles that lie in the forest.
    """
    areas = design.inclusion_areas(diameters)
    counted = ~((areas == 0) | (counts == 0) | (diameters == 0) | (diameters < threshold))
    # A row with no diameter may be a tree or the mark of an empty plot: we cannot tell.
    areas = np.where(np.isnan(diameters), np.nan, areas * shares)
    return np.divide(HECTARE * counts, areas, out=np.zeros(len(areas)), where=counted)


def plot_densities(plot: Ints, plots: int, factors: Floats, values: Floats | float = 1.0) -> Floats:
    """The sum of the trees' `values` per hectare, shape (plots,); by default, stems.

    `plot`, `factors` and `values` have shape (n,): each tree's plot, expansion factor and value.
    A plot with no tree gets 0. A plot where a tree that counts has an unknown value or factor
    gets NaN, since a sum without that tree would be too low.
    """
    weights = np.where(factors == 0, 0.0, factors * values)
    return np.bincount(plot, weights, minlength=plots).astype(float)


def implausible_diameters(diameters: Floats) -> Bools:
    """Which diameters in cm, (n,), are impossible, or far too large for this tally; (n,).

    A lost decimal mark makes a tree ten times as thick. One such tree stands beyond a wide gap
    in the sorted diameters; many of them fill the gap, but lie far above the upper quartile.
    """
    ordered = np.sort(diameters[diameters > 0])
    if not len(ordered):
        return np.zeros(len(diameters), dtype=bool)
    upper = ordered[(len(ordered) - 1) // 2 :]
    beyond_gap = upper[1:][(upper[1:] > 2.5 * upper[:-1]) & (upper[1:] > _VETERAN)]
    quartile = ordered[3 * (len(ordered) - 1) // 4]
    limit = min(THICKEST_TREE, max(2 * _VETERAN, 6 * quartile))
    return (diameters > limit) | (diameters >= beyond_gap.min(initial=np.inf))


def implausible_values(diameters: Floats, values: Floats) -> Bools:
    """Which tree values, (n,), are far too large for their diameters, (n,); shape (n,).

    The allometry is a line in logarithms through the medians of the thinnest and the thickest
    third. Small values are never named: they cannot spoil a sum.
    """
    flagged = np.zeros(len(values), dtype=bool)
    usable = np.flatnonzero((diameters > 0) & (values > 0))
    if len(usable) < _FEWEST_FOR_ALLOMETRY:
        return flagged
    x, y = np.log(diameters[usable]), np.log(values[usable])
    thin, _, thick = np.array_split(np.argsort(x, kind="stable"), 3)
    run = np.median(x[thick]) - np.median(x[thin])
    slope = (np.median(y[thick]) - np.median(y[thin])) / run if run > 0 else 0.0
    residuals = y - slope * x
    residuals -= np.median(residuals)
    # Six standard deviations, as the median absolute residual estimates them.
    limit = max(np.log(_VALUE_FACTOR), 6 * 1.4826 * np.median(np.abs(residuals)))
    flagged[usable] = (residuals > limit) & (y > np.median(y))
    return flagged


def edge_shares(forest: Region, xy: Floats, areas: Floats, progress: Progress = SILENT) -> Floats:
    """The part in the forest, (n,), of circles around `xy`, (n, 2), with `areas` in m², (n,).

    Each circle must reach into the forest.
    """
    shares = np.ones(len(xy))
    radii = circle_radius(areas)
    real = np.flatnonzero(radii > 0)
    if not len(real):
        return shares
    # Only circles near the outline need the exact overlap, which looks at every edge.
    step = max(float(np.median(radii[real])), 1.0)
    distances, _ = cKDTree(_outline_points(forest, step)).query(
        xy[real], distance_upper_bound=radii[real].max() + step
    )
    near = real[distances < radii[real] + step / 2]
    for chunk in progress.each(list(chunks(len(near), 1_000_000 // len(forest.edges)))):
        index = near[chunk]
        shares[index] = forest.disc_overlaps(xy[index], radii[index]) / areas[index]
    return shares


def _outline_points(region: Region, step: float) -> Floats:
    """Points on the outline, at most `step` apart."""
    starts, runs = region.edges[:, :2], region.edges[:, 2:] - region.edges[:, :2]
    counts = np.ceil(np.hypot(*runs.T) / step).astype(np.intp)
    edge = np.repeat(np.arange(len(counts)), counts)
    return starts[edge] + runs[edge] * (ramps(counts) / counts[edge])[:, None]
