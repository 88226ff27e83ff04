"""Simulated plots and stands, and the core's side of each job."""

from __future__ import annotations

from dataclasses import dataclass

import checkout  # noqa: F401
import numpy as np

from forestkriging.core import (
    Blocks,
    ModelSettings,
    Plots,
    Points,
    Region,
    Sites,
    UniversalKriging,
    fit_model,
)
from forestkriging.core.data.grid import Grid
from forestkriging.core.simulation.conditional import Simulation

NUGGET, SILL, RANGE = 40.0, 60.0, 200.0
GIVEN = ModelSettings("exponential", nugget=NUGGET, partial_sill=SILL, range=RANGE)
SPACING = 85.0
WAVES = 1500


@dataclass
class Inventory:
    """Random plots in a square, 85 m apart on average: a trend, an exponential and a nugget."""

    count: int
    trend: int = 1

    def __post_init__(self):
        rng = np.random.default_rng(self.count)
        self.side = SPACING * np.sqrt(self.count)
        # An exponential covariance has the spectrum of a bivariate Cauchy distribution.
        self._waves = rng.normal(size=(2, WAVES)) / np.abs(rng.normal(size=WAVES)) / RANGE
        self._phases = rng.uniform(0, 2 * np.pi, WAVES)
        self.xy = rng.uniform(0, self.side, (self.count, 2))
        self.z = self.signal(self.xy) + rng.normal(0, np.sqrt(NUGGET), self.count)

    def signal(self, xy):
        parts = np.array_split(xy, 1 + len(xy) // 1000)
        waves = np.concatenate([np.cos(p @ self._waves + self._phases).sum(axis=1) for p in parts])
        return 30 + xy @ [8, -5] / self.side + np.sqrt(2 * SILL / WAVES) * waves

    def plots(self):
        return Plots(Sites(self.xy), self.z, trend=self.trend, area=0)

    def plots_in_stands(self):
        """With square stands of 4 ha in three classes, which differ a little."""
        stand = np.unique(self.xy // 200 @ [1, 10**6], return_inverse=True)[1]
        effects = np.random.default_rng(0).normal(0, 3, stand.max() + 1)
        sites = Sites(self.xy, classes={"stage": stand % 3}, stand=stand)
        return Plots(sites, self.z + 8 * (stand % 3) + effects[stand], trend=self.trend)

    def with_metrics(self, count):
        """Values that depend on height and cover, and metrics that each see those in part."""
        rng = np.random.default_rng(count)
        height, cover, *others = traits = rng.normal(size=(6, self.count))
        mixes = rng.normal(size=(count, len(traits))) * [1, 0.6, *[0.3] * len(others)] @ traits
        mixes += rng.normal(0, 0.2, mixes.shape)
        bent = np.exp(rng.uniform(0.05, 0.5, (count, 1)) * mixes)
        values = self.z + 40 * np.exp(0.4 * height) / (1 + np.exp(-cover))
        return values, {f"metric{number}": metric for number, metric in enumerate(bent)}

    def grid(self, cells):
        across = round(np.sqrt(cells))
        return Grid(0, self.side, self.side / across, self.side / across, across, across)

    def stands(self, count):
        """Rings of 12 corners that tile the square: a jittered grid with bent sides."""
        across = int(np.ceil(np.sqrt(count)))
        nodes = np.moveaxis(np.mgrid[: 3 * across + 1, : 3 * across + 1], 0, -1).astype(float)
        nodes += np.random.default_rng(count).uniform(-0.45, 0.45, nodes.shape)
        nodes *= self.side / (3 * across)
        around = np.array(
            [[0, 1, 2, 3, 3, 3, 3, 2, 1, 0, 0, 0], [0, 0, 0, 0, 1, 2, 3, 3, 3, 3, 2, 1]]
        )
        corners = 3 * np.argwhere(np.ones((across, across)))[:count]
        return [nodes[i + around[0], j + around[1]] for i, j in corners]


def kriging(inventory, settings):
    fit = fit_model(inventory.plots(), settings)
    return UniversalKriging(fit.plots, fit.model, fit.solver)


def map_cells(inventory, cells, settings=GIVEN):
    """From the raw arrays to estimates and variances, the factorisation included."""
    points = Points(Sites(inventory.grid(cells).centres()))
    return kriging(inventory, settings).predict(points, intervals=False)


def simulate_cells(inventory, cells, count):
    """The cells' means and variances over the realisations."""
    fit, grid = fit_model(inventory.plots(), GIVEN), inventory.grid(cells)

    def read(window):
        return np.arange(window.grid.size), Points(Sites(window.grid.centres()))

    sheets = Simulation(fit.plots, fit.model, grid).realisations(read, count, seed=1)
    values = np.concatenate([sheet.values for sheet in sheets])
    return values.mean(axis=0), values.var(axis=0, ddof=1)


def estimate_stands(inventory, rings, settings=GIVEN):
    blocks = Blocks([[Region.from_polygons([[ring]])] for ring in rings])
    return kriging(inventory, settings).predict(blocks)
