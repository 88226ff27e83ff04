"""Which polygon holds a point or a cell's centre, by one rule for both."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.data import Grid
from ..sources import Box, Shape
from .crs import WorkingCrs
from .polygons import area

# A place on a border goes to the polygon a hair's breadth to its north-east, or, on an outer
# border, in the next of these directions. They are askew so as to run along no usual border.
_NUDGES = ((1e-4, 0.618e-4), (-1e-4, -0.618e-4), (-0.618e-4, 1e-4), (0.618e-4, -1e-4))
# A point this near to a polygon, in metres, is at its sharp corner or in a hairline gap.
_REACH = 0.01


class PolygonIndex:
    """Valid polygons in the working CRS, numbered from 0. None holds nothing."""

    def __init__(self, shapes: Sequence[Shape | None], working: WorkingCrs) -> None:
        self.shapes, self.working = list(shapes), working
        self.areas: Floats = np.array([area(shape) for shape in shapes])
        self.present = {number: shape for number, shape in enumerate(shapes) if shape}
        numbers = sorted(self.present, key=lambda number: self.present[number].bounds)
        self._numbers = np.array(numbers, dtype=np.intp)
        self._boxes = np.reshape([self.present[n].bounds for n in numbers], (-1, 4)).T.copy()
        self._furthest_right = np.maximum.accumulate(self._boxes[2])

    @property
    def bounds(self) -> Box:
        """The box around all polygons, of which there must be some."""
        return Box.around(self._boxes.T.reshape(-1, 2))

    def near(self, box: Box) -> list[int]:
        """The polygons whose bounding boxes meet `box`."""
        start = self._furthest_right.searchsorted(box.left)
        strip = slice(start, self._boxes[0].searchsorted(box.right, "right"))
        _, bottom, right, top = self._boxes[:, strip]
        meets = (right >= box.left) & (bottom <= box.top) & (top >= box.bottom)
        return sorted(self._numbers[strip][meets].tolist())

    def locate(self, xy: Floats) -> Ints:
        """For each point the first polygon that holds it, or −1."""
        numbers = np.full(len(xy), -1, dtype=np.intp)
        for number, points in reversed(list(enumerate(self.members(xy)))):
            numbers[points] = number
        return numbers

    def members(self, xy: Floats) -> list[Ints]:
        """For each polygon the indices of its points. Overlapping polygons share points."""
        members: list[Ints] = [np.zeros(0, dtype=np.intp)] * len(self.shapes)
        homeless = np.isfinite(xy).all(axis=1)
        for nudge in _NUDGES:
            for number, points in self._candidates(xy, np.flatnonzero(homeless)):
                held = points[self.present[number].holds(xy[points] + nudge)]
                members[number], homeless[held] = np.append(members[number], held), False
        for number, points in self._candidates(xy, np.flatnonzero(homeless)):
            for point in points[homeless[points]]:
                if self.present[number].distance(*xy[point].tolist()) <= _REACH:
                    members[number], homeless[point] = np.append(members[number], point), False
        return list(map(np.sort, members))

    def rasterise(self, grid: Grid) -> Ints:
        """For each cell, row by row, a polygon that holds its centre, or −1."""
        numbers = np.full(grid.size, -1, dtype=np.intp)
        for east, north in _NUDGES if self.near(rectangle(grid)) else ():
            if (outside := numbers < 0).any():
                nudged = replace(grid, left=grid.left + east, top=grid.top + north)
                np.copyto(numbers, self._paint(nudged), where=outside)
        return numbers

    def _candidates(self, xy: Floats, points: Ints) -> Iterator[tuple[int, Ints]]:
        """Each polygon in turn, with those of the `points` that lie in or at its bounding box."""
        points = points[np.argsort(xy[points, 0])]
        x, y = xy[points].T.copy()
        for number, shape in self.present.items() if len(points) else ():
            left, bottom, right, top = shape.bounds
            strip = slice(*x.searchsorted((left - _REACH, right + _REACH)))
            inside = (y[strip] >= bottom - _REACH) & (y[strip] <= top + _REACH)
            if inside.any():
                self.working.log.stop_if_cancelled()
                yield number, points[strip][inside]

    @cached_property
    def _paint(self) -> Callable[[Grid], Ints]:
        return self.working.gis.painter(self.shapes)


def rectangle(grid: Grid) -> Box:
    """The ground that a grid covers."""
    return Box(grid.left, grid.bottom, grid.right, grid.top)
