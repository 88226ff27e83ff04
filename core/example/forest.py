"""The example forest, and what a field crew or a laser scanner would measure in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..data.grid import Grid
from ..data.ground import Ground
from ..errors import KrigingError
from ..sampling.plotdensities import (
    HECTARE,
    FixedCircle,
    PlotDesign,
    circle_radius,
    edge_shares,
    expansion_factors,
    plot_densities,
)
from .growth import Stands, Trees, draw_stands, grow_trees
from .lidar import canopy_metrics, crown_surface
from .standmap import VoronoiStandMap

PLOT = FixedCircle(300.0)  # A usual plot of a management inventory, in m².
CANOPY_CELL = 10.0  # Metres: a usual pixel of laser metrics.
CROWN_CELLS = 4  # For the mean height, crowns are drawn on a grid this many times finer.
MODEL_CELL = 1.0  # Metres: a usual pixel of a canopy model.


@dataclass(frozen=True, eq=False)
class Forest:
    """A simulated forest, in metres around the origin. Its variables are `stems`, `basal_area` (m²)
    and `volume` (m³), all per hectare."""

    map: VoronoiStandMap
    stands: Stands
    trees: Trees

    @property
    def ground(self) -> Ground:
        """The stand map's classes, stage and mixture, as drift."""
        return Ground({"stage": self.stands.stage, "mixture": self.stands.mixture})

    def true_values(self, block: Ints, areas: Floats) -> dict[str, Floats]:
        """The variables in blocks of `areas` m², given each tree's block (−1: in none)."""
        return {
            name: np.bincount(block + 1, values, len(areas) + 1)[1:] * HECTARE / areas
            for name, values in self.trees.values().items()
        }

    def stand_values(self) -> dict[str, Floats]:
        """Each stand's true variables."""
        areas = np.array([region.area for region in self.map.regions])
        return self.true_values(self.trees.stand, areas)

    def random_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent points, uniform in the forest: shape (count, 2)."""
        xy: Floats = np.empty((0, 2))
        low, high = self.map.outline.bounds
        while len(xy) < count:
            tried = rng.uniform(low, high, size=(2 * count, 2))
            xy = np.concatenate([xy, tried[self.map.stand_at(tried) >= 0]])
        return xy[:count]

    def tally(self, xy: Floats, design: PlotDesign = PLOT) -> tuple[Ints, Ints]:
        """The plot and the tree of every tally on plots at `xy`, in the order of the plots."""
        radii = circle_radius(design.inclusion_areas(self.trees.diameter))
        pairs = cKDTree(xy).sparse_distance_matrix(self._stems, radii.max(), output_type="ndarray")
        pairs = pairs[pairs["v"] < radii[pairs["j"]]]
        order = np.lexsort((pairs["j"], pairs["i"]))
        return pairs["i"][order], pairs["j"][order]

    def plot_values(self, xy: Floats, design: PlotDesign = PLOT) -> dict[str, Floats]:
        """The variables on plots at `xy`, corrected at the edge; NaN outside the forest."""
        outside = self.map.stand_at(xy) < 0
        plot, tree = self.tally(xy, design)
        plot, tree = plot[~outside[plot]], tree[~outside[plot]]
        diameters = self.trees.diameter[tree]
        areas = design.inclusion_areas(diameters)
        shares = edge_shares(self.map.outline, self.trees.xy[tree], areas)
        factors = expansion_factors(design, diameters, shares=shares)
        return {
            name: np.where(outside, np.nan, plot_densities(plot, len(xy), factors, values[tree]))
            for name, values in self.trees.values().items()
        }

    @cached_property
    def canopy(self) -> tuple[Grid, Floats]:
        """The mean height of the crowns' surface in cells of 10 m, shape (rows, columns)."""
        grid = self._grid(CANOPY_CELL)
        surface = crown_surface(self.trees, self._grid(CANOPY_CELL / CROWN_CELLS))
        return grid, surface.reshape(grid.rows, CROWN_CELLS, -1, CROWN_CELLS).mean(axis=(1, 3))

    @cached_property
    def canopy_model(self) -> tuple[Grid, Floats]:
        """The height of the crowns' surface in cells of 1 m, (rows, columns); 0 in the gaps."""
        grid = self._grid(MODEL_CELL)
        return grid, crown_surface(self.trees, grid)

    @cached_property
    def metrics(self) -> tuple[Grid, dict[str, Floats]]:
        """Metrics of the `canopy_model` in cells of 10 m, by name, each (rows, columns)."""
        grid = self._grid(CANOPY_CELL)
        return grid, canopy_metrics(self.canopy_model[1], grid)

    def _grid(self, cell: float) -> Grid:
        """A grid of this cell size.

        Over the forest and a margin. Every `cell` that divides 10 m gives the same extent.
        """
        low, high = np.round(self.map.outline.bounds / CANOPY_CELL) + np.array([[-3], [3]])
        columns, rows = np.round((high - low) * CANOPY_CELL / cell).astype(int).tolist()
        left, top = float(low[0] * CANOPY_CELL), float(high[1] * CANOPY_CELL)
        return Grid(left, top, cell, cell, columns, rows)

    @cached_property
    def _stems(self) -> cKDTree:
        return cKDTree(self.trees.xy, balanced_tree=False, compact_nodes=False)


def simulate_forest(
    seed: int, *, structure: float = 1.0, clumping: float | None = None, hectares: float = 200.0
) -> Forest:
    """A forest of about that size. The same seed gives the same forest.

    `structure` scales the differences between stands and between sites: 1 is a managed forest,
    and at 0 neither the stand map nor the place tells anything. `clumping` scales the clumps and
    gaps within stands, and follows `structure` unless given. With both at 0 the trees are a
    Poisson process.
    """
    clumping = structure if clumping is None else clumping
    if not (seed >= 0 and 0 <= structure <= 2 and 0 <= clumping <= 2 and hectares >= 10):
        raise KrigingError(
            "An example forest needs a seed of 0 or more, structure and clumping between 0 and 2, "
            "and at least 10 hectares."
        )
    rng = np.random.default_rng(seed)
    stand_map = VoronoiStandMap(hectares * HECTARE, rng)
    stands = draw_stands(stand_map, rng)
    return Forest(stand_map, stands, grow_trees(stand_map, stands, structure, clumping, rng))
