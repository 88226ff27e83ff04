"""A north-up raster grid."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Grid:
    """A raster's cells, counted from the top left corner. Flat arrays of cells run row by row."""

    left: float
    top: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.columns * self.rows

    @property
    def cell_area(self) -> float:
        """The area of one cell, in m²."""
        return self.cell_width * self.cell_height

    @property
    def right(self) -> float:
        """The x of the eastern edge."""
        return self.left + self.columns * self.cell_width

    @property
    def bottom(self) -> float:
        """The y of the southern edge."""
        return self.top - self.rows * self.cell_height

    def centres(self) -> Floats:
        """The cells' centres, shape (size, 2)."""
        xy = np.empty((self.rows, self.columns, 2))
        xy[..., 0] = self.left + (np.arange(self.columns) + 0.5) * self.cell_width
        xy[..., 1] = (self.top - (np.arange(self.rows) + 0.5) * self.cell_height)[:, None]
        return xy.reshape(-1, 2)

    def position(self, xy: Floats) -> Floats:
        """The fractional column and row of each place, (places, 2)."""
        return (xy - [self.left, self.top]) / [self.cell_width, -self.cell_height]

    def window(self, column: int, row: int, columns: int, rows: int) -> Window:
        """A window of this many columns and rows from the given cell on. It may exceed the grid."""
        left, top = self.left + column * self.cell_width, self.top - row * self.cell_height
        tile = Grid(left, top, self.cell_width, self.cell_height, int(columns), int(rows))
        return Window(int(column), int(row), tile)

    def windows(self, side: int) -> list[Window]:
        """Tiles of at most `side` × `side` cells that cover the grid."""
        return [
            self.window(column, row, min(side, self.columns - column), min(side, self.rows - row))
            for row, column in product(range(0, self.rows, side), range(0, self.columns, side))
        ]


@dataclass(frozen=True)
class Window:
    """A tile: its first column and row in the whole grid, and its own grid."""

    column: int
    row: int
    grid: Grid
