"""A two-phase inventory of the example forest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Ints
from ..data.sites import Classes
from .forest import Forest
from .growth import mixture_of, stage_of, yield_table

CLUSTER = np.array([[0, 0], [0, 30], [30, 0], [0, -30], [-30, 0]])  # A cross, in metres.


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """A two-phase sample of the example forest, with a row for each first-phase point.

    `stage` and `mixture` are read from an aerial photo, and sometimes differ from the stand map.
    `predictions` come from fixed models, not from the plots. `values` are NaN unless `is_plot`.
    """

    xy: Floats
    cluster: Ints
    is_plot: Bools
    stage: Classes
    mixture: Classes
    predictions: dict[str, Floats]
    values: dict[str, Floats]


def survey_forest(forest: Forest, seed: int, spacing: float = 90.0) -> SimulatedSurvey:
    """Simulate a two-phase inventory of the forest.

    Clusters of five points on a grid with a random start. One cluster in four is measured.
    """
    rng = np.random.default_rng([seed, 1])
    low, high = forest.map.outline.bounds
    start = low - spacing * rng.uniform(1, 3, 2) - CLUSTER.max()
    nodes = np.argwhere(np.ones(((high - start) / spacing).astype(int) + 2))
    xy = np.round(start + spacing * nodes[:, None] + CLUSTER, 1).reshape(-1, 2)
    stand = forest.map.stand_at(xy)
    inside = np.flatnonzero(stand >= 0)
    xy, stand, node = xy[inside], stand[inside], inside // len(CLUSTER)
    is_plot = (nodes[node] % 2 == 0).all(axis=1)

    values = {}
    for name, measured in forest.plot_values(xy[is_plot]).items():
        values[name] = np.full(len(xy), np.nan)
        values[name][is_plot] = measured
    seen_age = forest.stands.age[stand] * rng.lognormal(0, 0.1, len(xy))
    seen_conifers = forest.stands.conifer_share[stand] + rng.normal(0, 0.08, len(xy))
    cluster = np.unique(node, return_inverse=True)[1]
    stage, mixture = stage_of(seen_age), mixture_of(seen_conifers)
    predictions = _predict(seen_age, _canopy_height(forest, xy))
    return SimulatedSurvey(xy, cluster, is_plot, stage, mixture, predictions, values)


def _canopy_height(forest: Forest, xy: Floats) -> Floats:
    """The example forest's canopy height at these points, interpolated from its raster."""
    grid, heights = forest.canopy
    cells = np.array([grid.top - xy[:, 1], xy[:, 0] - grid.left]) / grid.cell_width - 0.5
    return ndimage.map_coordinates(heights, cells, order=1)


def _predict(age: Floats, canopy_height: Floats) -> dict[str, Floats]:
    """Rough first-phase predictions of stems, basal area and volume, from age and height."""
    return {
        "stems": yield_table(age)[0],
        "basal_area": 5 + 1.6 * canopy_height,
        "volume": 11 * canopy_height**1.25,
    }
