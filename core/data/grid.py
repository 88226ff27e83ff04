"""A north-up raster grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, chunks


@dataclass(frozen=True)
class Grid:
    """Cells counted from the top left corner. Flat arrays of cells run row by row."""

    left: float
    top: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int

    @property
    def size(self) -> int:
        return self.columns * self.rows

    @property
    def right(self) -> float:
        return self.left + self.columns * self.cell_width

    @property
    def bottom(self) -> float:
        return self.top - self.rows * self.cell_height

    def centres(self) -> Floats:
        """The cells' centres, shape (size, 2)."""
        xy = np.empty((self.rows, self.columns, 2))
        xy[..., 0] = self.left + (np.arange(self.columns) + 0.5) * self.cell_width
        xy[..., 1] = (self.top - (np.arange(self.rows) + 0.5) * self.cell_height)[:, None]
        return xy.reshape(-1, 2)

    def windows(self, side: int) -> list[Window]:
        """Tiles of at most `side` × `side` cells that cover the grid."""
        return [
            Window(columns.start, rows.start, self._cut(columns, rows))
            for rows in chunks(self.rows, side)
            for columns in chunks(self.columns, side)
        ]

    def _cut(self, columns: slice, rows: slice) -> Grid:
        return replace(
            self,
            left=self.left + columns.start * self.cell_width,
            top=self.top - rows.start * self.cell_height,
            columns=columns.stop - columns.start,
            rows=rows.stop - rows.start,
        )


@dataclass(frozen=True)
class Window:
    """A tile: its first column and row in the whole grid, and its own grid."""

    column: int
    row: int
    grid: Grid
