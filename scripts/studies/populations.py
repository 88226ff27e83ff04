"""Populations with known truth for the calibration study, and the blocks and plots in them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import checkout  # noqa: F401
import numpy as np
from scipy import fft, ndimage

from forestkriging.core.data.region import Region
from forestkriging.core.example.forest import Forest
from forestkriging.core.targets.patches import cut

# A block size, the side of its squares in metres, and how many are drawn in each replicate.
SQUARES = {"0.25 ha": (50, 4), "1 ha": (100, 4), "16 ha": (400, 1)}
SIZES = ("0.25 ha", "1 ha", "stands", "16 ha", "forest")
CELL, CELLS = 5.0, 640
LINES = CELL * (np.arange(CELLS + 1) - CELLS / 2)


@dataclass
class Block:
    size: str
    regions: list[Region]
    contains: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of locations and their stands

    @property
    def area(self) -> float:
        return sum(region.area for region in self.regions)


class Trees:
    """A variable of a forest of simulated trees, measured on plots of 300 m²."""

    plot_area = 300.0

    def __init__(self, forest: Forest, variable: str) -> None:
        self.forest, self.variable = forest, variable

    def measure(self, xy: np.ndarray) -> np.ndarray:
        return self.forest.plot_values(xy)[self.variable]

    def truth(self, block: Block) -> float:
        trees = self.forest.trees
        inside = block.contains(trees.xy, trees.stand)
        return trees.values()[self.variable][inside].sum() * 1e4 / block.area


class GaussianField:
    """A field with the mean 30 and the variance 25 on 5 m cells; a plot is 3 × 3 of them.

    The `nugget` share is white noise on the cells, so it is real, as it is in a forest.
    """

    plot_area = 9 * CELL**2

    def __init__(self, correlation: Callable, nugget: float, rng: np.random.Generator) -> None:
        lags = fft.fftfreq(CELLS, 1 / (CELLS * CELL))
        spectrum = fft.rfft2(correlation(np.hypot(lags[:, None], lags))).real.clip(0)
        noise = fft.rfft2(rng.standard_normal((CELLS, CELLS)))
        self.cells = 30 + 5 * fft.irfft2(noise * np.sqrt((1 - nugget) * spectrum + 9 * nugget))
        self.plots = ndimage.uniform_filter(self.cells, 3)

    def measure(self, xy: np.ndarray) -> np.ndarray:
        return self.plots[tuple(np.searchsorted(LINES, xy.T) - 1)]

    def truth(self, block: Block) -> float:
        patches = cut(block.regions, LINES, LINES, order=1)
        return np.average(self.cells[patches.column, patches.row], weights=patches.area)


def draw_blocks(
    forest: Forest, rng: np.random.Generator, squares: dict = SQUARES, stands: int = 4
) -> list[Block]:
    regions = forest.map.regions
    blocks = [Block("forest", regions, lambda xy, stand: stand >= 0)]
    for number in rng.choice(len(regions), min(stands, len(regions)), replace=False):
        blocks.append(Block("stands", [regions[number]], lambda xy, stand, n=number: stand == n))
    for size, (side, count) in squares.items():
        while count:
            low = forest.random_points(1, rng)[0] - side / 2
            block = _square(size, regions, low, low + side)
            if block.area > 0.999 * side**2:
                blocks.append(block)
                count -= 1
    return blocks


def draw_plots(forest: Forest, count: int, gridded: bool, rng: np.random.Generator) -> np.ndarray:
    """About `count` plots at centres of the 5 m cells, with every class among them."""
    low, high = forest.map.outline.bounds
    spacing = np.sqrt(forest.map.outline.area / count)
    for attempt in range(1000):
        xy = forest.random_points(count, rng)
        if gridded and attempt < 100:
            start = low - spacing * rng.uniform(size=2)
            xy = start + spacing * np.argwhere(np.ones(((high - start) // spacing).astype(int) + 1))
        xy = np.unique((xy // CELL + 0.5) * CELL, axis=0)
        stand = forest.map.stand_at(xy)
        classes = forest.ground.stand_classes.values()
        if all(set(c.codes[stand[stand >= 0]]) == set(c.codes) for c in classes):
            break
    return xy[stand >= 0]


def _square(size: str, stands: list[Region], low: np.ndarray, high: np.ndarray) -> Block:
    near = [s for s in stands if (s.bounds[0] < high).all() and (s.bounds[1] > low).all()]
    regions = [_clipped(stand, low, high) for stand in near]
    return Block(
        size,
        [region for region in regions if region.area > 1e-6],
        lambda xy, stand: ((xy >= low) & (xy < high)).all(axis=1),
    )


def _clipped(region: Region, low: np.ndarray, high: np.ndarray) -> Region:
    """Split the edges at the box's lines, and press what lies outside onto its border."""
    start, run = region.edges[:, :2], region.edges[:, 2:] - region.edges[:, :2]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.nan_to_num(np.hstack([(low - start) / run, (high - start) / run])).clip(0, 1)
    shares = np.sort(np.column_stack([np.zeros(len(run)), crossings, np.ones(len(run))]))
    corners = (start[:, None] + shares[..., None] * run[:, None]).clip(low, high)
    edges = np.concatenate([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 4)
    return Region(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)], region.stand)
