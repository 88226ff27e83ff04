"""What is known everywhere: the stand map's attributes and the covariate rasters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints
from .grid import Grid
from .sites import Classes, Sites, as_floats, stand_numbers

# 16 MB for each raster, which is little to send with a tile.
_SNAPSHOT_PIXELS = 2_000_000


class Covariates(Protocol):
    """Rasters that can be read at any place, from any thread."""

    @property
    def grid(self) -> Grid:
        """The finest raster's pixels. Means over areas are exact on this grid."""

    def sample(self, xy: Floats) -> Mapping[str, Floats]:
        """Each raster's value in the pixels that hold `xy`; NaN for no data."""


@dataclass(frozen=True, eq=False)
class CovariateArrays:
    """Covariates held in memory: one array (rows, columns) for each."""

    grid: Grid
    values: Mapping[str, Floats]

    @classmethod
    def of(cls, covariates: Covariates, area: Grid) -> CovariateArrays:
        """The pixels over `area`; where they are very many, an even sample of them."""
        pixels = covariates.grid
        size = np.array([pixels.cell_width, pixels.cell_height])
        extent = np.array([area.right - area.left, area.top - area.bottom])
        size = size * np.ceil(np.sqrt((extent / size + 1).prod() / _SNAPSHOT_PIXELS))
        left = area.left - (area.left - pixels.left) % size[0]
        top = area.top + (pixels.top - area.top) % size[1]
        columns, rows = (extent // size + 2).astype(int).tolist()
        grid = Grid(left, top, size[0], size[1], columns, rows)
        sampled = covariates.sample(grid.centres())
        return cls(grid, {name: values.reshape(rows, columns) for name, values in sampled.items()})

    def sample(self, xy: Floats) -> Mapping[str, Floats]:
        """As `Covariates.sample`; a place outside gets the nearest pixel."""
        grid = self.grid
        row = ((grid.top - xy[:, 1]) // grid.cell_height).astype(np.intp).clip(0, grid.rows - 1)
        column = ((xy[:, 0] - grid.left) // grid.cell_width).astype(np.intp)
        column = column.clip(0, grid.columns - 1)
        return {name: values[row, column] for name, values in self.values.items()}


@dataclass(frozen=True, eq=False)
class Ground:
    """The drift's variables as maps.

    `stand_classes` and `stand_numbers` hold one value for each stand, by its number.
    """

    stand_classes: Mapping[str, Any] = field(default_factory=dict)
    stand_numbers: Mapping[str, Any] = field(default_factory=dict)
    covariates: Covariates | None = None

    def __post_init__(self) -> None:
        classes = {name: Classes.of(labels) for name, labels in self.stand_classes.items()}
        numbers = {name: as_floats(f"'{name}'", x) for name, x in self.stand_numbers.items()}
        object.__setattr__(self, "stand_classes", classes)
        object.__setattr__(self, "stand_numbers", numbers)

    def describe(self, xy: Floats, stand: Ints | None = None) -> Sites:
        """The sites at `xy`, which lie in the stands numbered `stand` (−1: in none)."""
        columns = [*self.stand_classes.values(), *self.stand_numbers.values()]
        count = min(map(len, columns), default=np.inf)
        index = np.full(len(xy), -1) if stand is None else stand_numbers(stand, count)
        classes = {
            name: Classes(np.append(column.codes, -1)[index], column.labels)
            for name, column in self.stand_classes.items()
        }
        numbers = {
            name: np.append(column, np.nan)[index] for name, column in self.stand_numbers.items()
        }
        if self.covariates is not None:
            numbers.update(self.covariates.sample(xy))
        return Sites(xy, classes=classes, numbers=numbers, stand=stand)
