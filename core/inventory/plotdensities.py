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

from ..arrays import Floats, Ints, chunks, ramps
from ..data.region import Region
from ..errors import KrigingError
from ..progress import SILENT, Progress

HECTARE = 10_000.0


class Design(Protocol):
    """The rule by which trees are tallied."""

    def inclusion_areas(self, diameters: Floats) -> Floats:
        """In m², for diameters in cm. 0: never tallied. NaN: unknown."""


@dataclass(frozen=True)
class FixedCircle:
    """One circle of `area` m² for all trees."""

    area: float

    def __post_init__(self) -> None:
        if not 0 < self.area < np.inf:
            raise KrigingError(f"The plot area must be above 0 m², not {self.area:g}.")

    def inclusion_areas(self, diameters: Floats) -> Floats:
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
        starts, areas = np.array(sorted(self.circles), dtype=float).T
        found = np.append(0, areas)[np.searchsorted(starts, diameters, side="right")]
        return np.where(np.isnan(diameters), np.nan, found)


@dataclass(frozen=True)
class AngleCount:
    """Every tallied tree stands for `factor` m² of basal area per hectare."""

    factor: float

    def __post_init__(self) -> None:
        if not 0 < self.factor < np.inf:
            raise KrigingError(f"The basal area factor must be above 0, not {self.factor:g}.")

    def inclusion_areas(self, diameters: Floats) -> Floats:
        return HECTARE * basal_area(diameters) / self.factor


def basal_area(diameters: Floats) -> Floats:
    """In m², for diameters in cm."""
    return np.pi * (diameters / 200) ** 2


def circle_radius(areas: Floats) -> Floats:
    return np.sqrt(areas / np.pi)


def expansion_factors(
    design: Design, diameters: Floats, *, threshold: float = 0.0, shares: Floats | float = 1.0
) -> Floats:
    """The trees per hectare that each tallied tree stands for; NaN where that is unknown.

    Trees thinner than `threshold` cm, or too thin for the design, stand for none.
    `shares` are the parts of the inclusion circles that lie in the forest.
    """
    areas = design.inclusion_areas(diameters)
    if threshold > 0:
        areas = np.where(np.isnan(diameters), np.nan, areas * (diameters >= threshold))
    return np.divide(HECTARE, areas * shares, out=np.zeros(len(areas)), where=areas != 0)


def plot_densities(plot: Ints, plots: int, factors: Floats, values: Floats | float = 1.0) -> Floats:
    """The sum of the trees' `values` per hectare, on each of `plots` plots; by default, stems.

    `plot` is each tree's plot. A plot with no tree gets 0. A plot where a tree that counts has
    an unknown value or factor gets NaN, since a sum without that tree would be too low.
    """
    weights = np.where(factors == 0, 0.0, factors * values)
    return np.bincount(plot, weights, minlength=plots).astype(float)


def edge_shares(forest: Region, xy: Floats, areas: Floats, progress: Progress = SILENT) -> Floats:
    """The part of each circle that lies in the forest, for circles that reach into it."""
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
    for part in progress.each(list(chunks(len(near), 1_000_000 // len(forest.edges)))):
        index = near[part]
        shares[index] = forest.disc_overlaps(xy[index], radii[index]) / areas[index]
    return shares


def _outline_points(region: Region, step: float) -> Floats:
    """Points on the outline, at most `step` apart."""
    starts, runs = region.edges[:, :2], region.edges[:, 2:] - region.edges[:, :2]
    counts = np.ceil(np.hypot(*runs.T) / step).astype(np.intp)
    edge = np.repeat(np.arange(len(counts)), counts)
    return starts[edge] + runs[edge] * (ramps(counts) / counts[edge])[:, None]
