"""What a front end gives a job to read: tables, polygons and rasters, as they are.

An adapter only fetches values and calls its geometry library. Every rule for untidy input stands
in `job/`, so that all front ends treat it alike.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.data import Grid, Window

# Moves points, (n, 2), to another CRS. A point that cannot be moved becomes NaN.
Reprojection = Callable[[Floats], Floats]


class Box(NamedTuple):
    """A rectangle with upright sides."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def around(cls, xy: Floats, margin: float = 0.0) -> Box:
        """The smallest box that holds the points, widened by a margin on each side."""
        return cls(*(xy.min(axis=0) - margin).tolist(), *(xy.max(axis=0) + margin).tolist())

    @property
    def corners(self) -> Floats:
        """The lower left and the upper right corner, (2, 2)."""
        return np.reshape(self, (2, 2))

    @property
    def sides(self) -> tuple[float, float]:
        """The width and the height."""
        return self.right - self.left, self.top - self.bottom


@dataclass(frozen=True)
class Crs:
    """A coordinate reference system. `native` is the front end's own object for it."""

    native: Any
    title: str = field(compare=False)
    datum: str = field(compare=False)
    in_metres: bool = field(compare=False)
    in_degrees: bool = field(compare=False)


class DatumShift(NamedTuple):
    """A PROJ `pipeline` between two CRS, and its `accuracy` in metres."""

    pipeline: str
    accuracy: float


class Shape(Protocol):
    """One or more polygons with straight edges, in two dimensions. None stands for no area."""

    area: float
    bounds: Box

    def wkb(self) -> bytes:
        """The shape as well-known binary, in this computer's byte order."""

    def is_valid(self) -> bool:
        """Whether GEOS accepts the shape: no ring crosses itself or another."""

    def valid_polygons(self) -> list[Shape | None]:
        """Each of the shape's polygons, made valid by itself."""

    def union(self, others: Sequence[Shape]) -> Shape | None:
        """The area that this shape or any of the others covers."""

    def difference(self, other: Shape) -> Shape | None:
        """The area of this shape that lies outside the other."""

    def clip(self, others: Iterable[Shape]) -> Iterator[Shape | None]:
        """Each other shape's area within this one. One that lies wholly within is not copied."""

    def overlaps(self, others: Sequence[Shape]) -> list[bool]:
        """For each other shape, whether the two share some area and not just a border."""

    def holds(self, xy: Floats) -> Bools:
        """Which of the points lie in the shape or on its border."""

    def distance(self, x: float, y: float) -> float:
        """How far a point lies from the shape."""

    def inner_circle(self, tolerance: float) -> tuple[float, float, float]:
        """The centre's x and y, and the radius, of the largest circle within the shape."""


class GeometryKind(Enum):
    """What a layer says that its geometries are."""

    NONE, POINTS, LINES, POLYGONS, MIXED = range(5)


class Features(Protocol):
    """A layer's rows, numbered from 0. `ids` are what messages call them."""

    name: str
    field_names: list[str]
    ids: list[int]
    kind: GeometryKind
    crs: Crs | None

    def values(self, column: int, rows: Ints) -> list[Any]:
        """A field's values as Python's own types, with dates as text and None for NULL."""

    def has_geometry(self, rows: Ints) -> Bools:
        """Which of the rows have a geometry."""

    def centres(self, rows: Ints) -> Floats:
        """The middle of each row's bounding box, (rows, 2); NaN if it has none."""

    def points(self, rows: Ints) -> tuple[Floats, Bools]:
        """Each row's point, with NaN if it has none; and which rows have several points."""

    def shape(self, row: int, reprojection: Reprojection | None = None) -> Shape | None:
        """The row's polygons, not repaired. Raises `ValueError` if they cannot be reprojected."""


class Band(NamedTuple):
    """What a raster says about one band.

    `no_data` are ranges of scaled values that stand for no data, besides those that the band's
    mask hides if it `has_mask`. `code` is the file's own no-data value, if that is in use.
    """

    description: str
    scale: float
    offset: float
    code: float | None
    has_mask: bool
    is_tagged_alpha: bool
    no_data: Sequence[tuple[float, float]] = ()


class Legend(Enum):
    """A way in which a raster names its classes."""

    PALETTE, CATEGORY_NAMES, ATTRIBUTE_TABLE = range(3)


class Pixels(Protocol):
    """An open raster. `size` are its columns and rows, and `affine` is GDAL's geotransform.

    Bands count from 1. A `box` is a first column and row, and a width and height in pixels.
    A raster that `is_resampled` has only control points, and is read through a regular grid.
    """

    name: str
    crs: Crs | None
    size: tuple[int, int]
    affine: Sequence[float]
    metadata: Mapping[str, str]
    bands: Mapping[int, Band]
    is_resampled: bool

    def read(self, bands: Sequence[int], box: Sequence[int]) -> Floats:
        """The stored values, (bands, rows, columns), in an array that may be changed."""

    def mask(self, band: int, box: Sequence[int]) -> Bools:
        """Which pixels the band's own mask hides, (rows, columns)."""

    def legend(self) -> Legend | None:
        """How the first band names its classes, if it does."""


class Gis(Protocol):
    """The front end's projections and its raster library."""

    def crs(self, epsg: int) -> Crs:
        """The CRS with this EPSG code."""

    def reprojection(self, source: Crs, target: Crs) -> Reprojection | None:
        """The way from one CRS to another; None if there is none."""

    def datum_shifts(self, source: Crs, target: Crs, place: Floats) -> list[DatumShift]:
        """The installed shifts of known accuracy that hold at a longitude and latitude."""

    def use_shift(self, source: Crs, target: Crs, shift: DatumShift) -> bool:
        """Use this datum shift between two CRS from now on.

        Returns False if one is already chosen.
        """

    def painter(self, shapes: Sequence[Shape | None]) -> Callable[[Grid], Ints]:
        """A function that gives each cell the index of the last shape at its centre, or −1."""

    def geotiff(self, path: Path, layout: TiffLayout) -> AbstractContextManager[TileWriter]:
        """Create a GeoTIFF. The context gives a function that writes a window of a band."""


class TiffLayout(NamedTuple):
    """A new GeoTIFF of 32-bit floats: its bands' names, its tags and GDAL's creation options."""

    grid: Grid
    crs: Crs | None
    bands: Sequence[str]
    no_data: float
    tags: dict[str, str]
    options: dict[str, str]


# Takes a window, its cells as (rows, columns), and the band's number from 1.
TileWriter = Callable[[Window, Floats, int], None]
