"""A GeoDataFrame as a job's `Features`, and a job's columns as data frames."""

from __future__ import annotations

import datetime
import decimal
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import geopandas
import numpy as np
import pandas
import shapely

from ..core import KrigingError
from ..core.arrays import Bools, Floats, Ints
from ..job.columns import Column, warn_of_renamed
from ..job.job import Job
from ..job.layers.blocks import BlockMap
from ..job.log import Log
from ..job.sources import GeometryKind, Reprojection, Shape
from ..job.tables.names import unused_name
from ..job.tables.table import Table
from ..job.wording import tr
from .gis import described_crs
from .shapes import geometry_of, polygons_of

# By the dimension of the geometries.
_KINDS = {0: GeometryKind.POINTS, 1: GeometryKind.LINES, 2: GeometryKind.POLYGONS}


class FrameFeatures:
    """The rows of a `frame`, which is never changed. `Features` describes the methods."""

    def __init__(self, frame: pandas.DataFrame, name: str) -> None:
        self.frame, self.name = frame, name
        active = getattr(frame, "active_geometry_name", None)
        self.attributes = frame.drop(columns=[active]) if active in frame else frame
        self.field_names = list(map(str, self.attributes.columns))
        self.ids = frame.index.tolist() if frame.index.is_unique else list(range(len(frame)))
        self.kind, self.crs, self._shapes = GeometryKind.NONE, None, np.full(len(frame), None)
        if active in frame:
            self._shapes, self.crs = frame.geometry.to_numpy(), described_crs(frame.crs)
            dimensions = set(shapely.get_dimensions(self._shapes[self._is_drawn()]).tolist())
            self.kind = _KINDS[dimensions.pop()] if len(dimensions) == 1 else GeometryKind.MIXED

    def values(self, column: int, rows: Ints) -> list[Any]:
        series = self.attributes.iloc[rows, column]
        return [None if gap else _plain(x) for x, gap in zip(series.tolist(), series.isna())]

    def has_geometry(self, rows: Ints) -> Bools:
        return self._is_drawn()[rows]

    def centres(self, rows: Ints) -> Floats:
        return np.reshape(shapely.bounds(self._shapes[rows]), (-1, 2, 2)).mean(axis=1)

    def points(self, rows: Ints) -> tuple[Floats, Bools]:
        low, high = np.hsplit(shapely.bounds(self._shapes[rows]), 2)
        return low, np.asarray((high > low).any(axis=1))

    def shape(self, row: int, reprojection: Reprojection | None = None) -> Shape | None:
        flat = shapely.force_2d(self._shapes[row])
        if reprojection is None or flat is None or flat.is_empty:
            return polygons_of(flat)
        xy = reprojection(shapely.get_coordinates(flat))
        if np.isnan(xy).any():
            raise ValueError(row)
        return polygons_of(shapely.transform(flat, lambda _: xy))

    def _is_drawn(self) -> Bools:
        return np.asarray(shapely.get_num_coordinates(self._shapes) > 0)


def read_frame(layer: Any, keyword: str, log: Log) -> Table:
    """A data frame, or the layer at a path such as "forest.gpkg|layername=plots"."""
    if isinstance(layer, geopandas.GeoSeries):
        layer = layer.to_frame("geometry")
    if isinstance(layer, pandas.DataFrame):
        return Table.of(FrameFeatures(layer, keyword), log)
    path, _, name = path_text(layer, keyword).partition("|layername=")
    try:
        frame = geopandas.read_file(path, layer=name or None, engine="pyogrio", fid_as_index=True)
    except (RuntimeError, UnicodeError) as error:
        message = tr("'{}' cannot be opened as {}: {}")
        raise KrigingError(message.format(path, log.label(keyword), error)) from None
    return Table.of(FrameFeatures(frame, name or Path(path).stem), log)


def path_text(value: Any, keyword: str) -> str:
    """A path as text. Anything else is refused."""
    if not isinstance(value, (str, os.PathLike)):
        message = tr(
            "`{}` cannot be of the type {}. Layers are GeoDataFrames or paths; rasters are paths."
        )
        raise KrigingError(message.format(keyword, type(value).__name__))
    return os.fspath(value)


def plain_frame(columns: Sequence[Column]) -> pandas.DataFrame:
    """The columns as a table of their own."""
    return pandas.DataFrame({column.name: list(column.values) for column in columns})


def rows_of(table: Table) -> geopandas.GeoDataFrame:
    """A copy of the table's rows, with their index, fields and geometries as the user gave them."""
    return cast(FrameFeatures, table.features).frame.iloc[table.rows].copy()


def block_frame(blocks: BlockMap) -> geopandas.GeoDataFrame:
    """The blocks' rows. A group has its polygons joined, and its own field alone."""
    if not blocks.group_field:
        return rows_of(blocks.table)
    features, field = cast(FrameFeatures, blocks.table.features), blocks.group_field
    values = features.attributes.iloc[blocks.table.rows, [blocks.table.field_index(field)]]
    outlines = [shape and geometry_of(shape) for shape in blocks.outlines()]
    return geopandas.GeoDataFrame(
        values.reset_index(drop=True), geometry=outlines, crs=features.frame.crs
    )


def with_columns(frame: pandas.DataFrame, columns: Sequence[Column], job: Job) -> pandas.DataFrame:
    """The frame with the columns added, under the prefix and under names that are free."""
    wanted, names = [job.spec.prefix + x.name for x in columns], list(map(str, frame.columns))
    for name in wanted:
        names.append(unused_name(name, names))
    names = names[len(frame.columns) :]
    warn_of_renamed(job.log, wanted, names)
    added = plain_frame([replace(column, name=name) for column, name in zip(columns, names)])
    return pandas.concat([frame, added.set_axis(frame.index)], axis=1)


def _plain(value: Any) -> Any:
    """Convert a data frame's cell to a plain Python number or text."""
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, decimal.Decimal):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value
