"""pyproj's projections, and rasterio's rasterising and GeoTIFFs, as a job's `Gis`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyproj
import rasterio
import rasterio.features
from pyproj.transformer import TransformerGroup

from ..core.arrays import Floats, Ints, indices_of
from ..core.data import Grid, Window
from ..job.layers.polygon_index import rectangle
from ..job.sources import Crs, DatumShift, Reprojection, Shape, TiffLayout, TileWriter
from ..job.wording import tr
from .shapes import geometry_of


class PythonGis:
    """Remembers the datum shifts that the job has chosen. `Gis` describes the methods."""

    def __init__(self) -> None:
        self._pipelines: list[tuple[Crs, Crs, str]] = []

    def crs(self, epsg: int) -> Crs:
        return cast(Crs, described_crs(epsg))

    def reprojection(self, source: Crs, target: Crs) -> Reprojection | None:
        for start, end, pipeline in self._pipelines:
            if (source, target) in ((start, end), (end, start)):
                direction = "FORWARD" if source == start else "INVERSE"
                return partial(_moved, pyproj.Transformer.from_pipeline(pipeline), direction)
        try:
            transformer = pyproj.Transformer.from_crs(source.native, target.native, always_xy=True)
        except pyproj.exceptions.ProjError:
            return None
        return partial(_moved, transformer, "FORWARD")

    def datum_shifts(self, source: Crs, target: Crs, place: Floats) -> list[DatumShift]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Best transformation")  # The job says what it does.
            group = TransformerGroup(source.native, target.native, always_xy=True)
        return [
            DatumShift(each.to_proj4(), each.accuracy)
            for each in group.transformers
            if each.accuracy >= 0 and each.area_of_use and _holds(each.area_of_use, *place)
        ]

    def use_shift(self, source: Crs, target: Crs, shift: DatumShift) -> bool:
        if any((source, target) == (start, end) for start, end, _ in self._pipelines):
            return False
        self._pipelines.append((source, target, shift.pipeline))
        return True

    def painter(self, shapes: Sequence[Shape | None]) -> Callable[[Grid], Ints]:
        present = [(number, shape) for number, shape in enumerate(shapes) if shape]
        boxes = np.reshape([shape.bounds for _, shape in present], (-1, 4))
        outline = cache(lambda index: geometry_of(present[index][1]).__geo_interface__)

        def paint(grid: Grid) -> Ints:
            low, high = rectangle(grid).corners
            near = indices_of(((boxes[:, :2] <= high) & (boxes[:, 2:] >= low)).all(axis=1))
            cells = np.full((grid.rows, grid.columns), -1, dtype=np.int32)
            if pairs := [(outline(index), present[index][0]) for index in near]:
                rasterio.features.rasterize(pairs, out=cells, transform=_affine(grid))
            return cells.ravel()

        return paint

    @contextmanager
    def geotiff(self, path: Path, layout: TiffLayout) -> Iterator[TileWriter]:
        grid, crs = layout.grid, layout.crs and layout.crs.native.to_wkt()
        size = grid.columns, grid.rows, len(layout.bands)
        with rasterio.open(
            path,
            "w",
            "GTiff",
            *size,
            crs,
            _affine(grid),
            "float32",
            layout.no_data,
            **layout.options,
        ) as file:
            file.update_tags(**layout.tags)
            file.descriptions = layout.bands

            def write(window: Window, cells: Floats, number: int) -> None:
                place = rasterio.windows.Window(window.column, window.row, *cells.shape[::-1])
                file.write(cells, number, place)

            yield write
        _require_complete(path)


def described_crs(given: Any) -> Crs | None:
    """Convert anything that pyproj takes as a CRS to the job's `Crs`, or None if it is missing.

    A GeoPackage marks a missing one by the name "Undefined … SRS".
    """
    crs = pyproj.CRS.from_user_input(given) if given else None
    if crs is None or crs.name.lower().startswith("undefined "):
        return None
    title = f"{':'.join(code)} - {crs.name}" if (code := crs.to_authority()) else crs.name
    datum = crs.geodetic_crs.name if crs.geodetic_crs else ""
    in_metres = not crs.is_geographic and all(
        x.unit_conversion_factor == 1 for x in crs.axis_info[:2]
    )
    return Crs(crs, title, datum, in_metres, crs.is_geographic)


def _moved(transformer: pyproj.Transformer, direction: str, xy: Floats) -> Floats:
    """Transform coordinates with pyproj. Those that fail become NaN."""
    moved = np.column_stack(transformer.transform(*xy.T.tolist(), direction=direction))
    return np.where(np.isfinite(moved), moved, np.nan)


def _holds(area: Any, longitude: float, latitude: float) -> bool:
    """An area of use may reach across 180°."""
    width = (area.east - area.west) % 360 or 360
    return bool((longitude - area.west) % 360 <= width and area.south <= latitude <= area.north)


def _affine(grid: Grid) -> rasterio.Affine:
    return rasterio.Affine(grid.cell_width, 0, grid.left, 0, -grid.cell_height, grid.top)


def _require_complete(path: Path) -> None:
    """Raise `OSError` if a GeoTIFF lacks some of its tiles.

    rasterio does not raise if the last tiles fail to reach the disk, so we look for them.
    """
    with rasterio.open(path) as file:
        for band in file.indexes:
            for (row, column), _ in file.block_windows(band):
                tags = (f"BLOCK_{what}_{column}_{row}" for what in ("OFFSET", "SIZE"))
                end = sum(int(file.get_tag_item(tag, "TIFF", band) or 0) for tag in tags)
                if not 0 < end <= path.stat().st_size:
                    raise OSError(tr("'{}' is incomplete. Is the disk full?").format(path.name))
