"""Plots as discs, which reach over the borders of stands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from .region import Region
from .shares import StandShares
from .sites import Classes, Sites

# A smaller share of a plot is within the error of its position, and not worth its cost.
_LEAST_SHARE = 0.02


def on_discs(
    sites: Sites, regions: Sequence[Region], stand_classes: Mapping[str, Classes], area: float
) -> Sites:
    """The sites with the shares that plots of this `area` have in the stands and their classes.

    `regions` are the stands, or at least those near the plots, and `stand_classes` have a class for
    each stand, by its number. What lies outside all stands does not count, and a plot whose centre
    does so stays outside.
    """
    if sites.stand is None or not area:
        return sites
    plot, stand, overlap = _overlaps(sites.xy, regions, float(np.sqrt(area / np.pi)))
    is_centre = stand == sites.stand[plot]
    kept = (sites.stand[plot] >= 0) & (is_centre | (overlap > _LEAST_SHARE * area))
    if not (kept & ~is_centre).any():
        return sites
    # However little of a disc the regions hold, a plot keeps the stand of its centre.
    plot, stand = np.append(plot[kept], np.arange(len(sites))), np.append(stand[kept], sites.stand)
    overlap = np.append(overlap[kept], np.full(len(sites), 1e-12 * area))
    classes = dict(sites.classes)
    for name in classes.keys() & stand_classes.keys():
        codes, labels = classes[name].codes, classes[name].labels
        code = np.append(stand_classes[name].recoded(labels), -1)[stand]
        shares = StandShares.of(len(sites), plot, code, overlap * (code >= 0))
        classes[name] = Classes(codes, labels, shares)
    shares = StandShares.of(len(sites), plot, stand, overlap)
    return Sites(sites.xy, classes=classes, numbers=sites.numbers, stand=sites.stand, shares=shares)


def _overlaps(xy: Floats, regions: Sequence[Region], radius: float) -> tuple[Ints, Ints, Floats]:
    """The plot, the stand and the area of each piece."""
    tree = cKDTree(xy)
    none = np.zeros(0, dtype=np.intp)
    pieces: list[tuple[Ints, Ints, Floats]] = [(none, none, np.zeros(0))]
    for region in regions:
        if region.stand < 0 or not len(region.edges):
            continue
        low, high = region.bounds
        near = tree.query_ball_point((low + high) / 2, (high - low).max() / 2 + radius, p=np.inf)
        if near:
            overlaps = region.disc_overlaps(xy[near], radius)
            pieces.append((np.array(near), np.full(len(near), region.stand), overlaps))
    plot, stand, area = map(np.concatenate, zip(*pieces))
    return plot, stand, area
