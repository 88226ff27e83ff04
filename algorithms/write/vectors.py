"""Vector outputs: an input's rows with new columns, or a table of new columns alone."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.arrays import Floats
from ...job.columns import Column, warn_of_renamed
from ...job.layers.blocks import BlockMap
from ...job.log import Log
from ...job.sources import Crs
from ...job.tables.names import SHAPEFILE_NAME_BYTES, shapefile_names, unused_name
from ...job.tables.table import Table
from ...job.wording import first_few, tr
from ...report.colours import VALUE_COLOURS, Colours
from ..compat import is_json, new_field, plain
from ..layers.features import LayerFeatures, features_of
from ..layers.shapes import native_shape
from ..parameters.estimates import PREFIX
from ..run.loading import LayerLook
from ..run.outputs import OutputFeatures, python_value
from ..run.run import Run
from .spreadsheets import is_formula, is_misread
from .styles import LayerLegend, class_limits, graduate, label, show_rounded


def write_rows(
    run: Run,
    name: str,
    table: Table | None,
    columns: Sequence[Column],
    look: LayerLook,
    *,
    colour_by: str | None = None,
    colours: Colours = VALUE_COLOURS,
    prefixed: bool = True,
    legend: LayerLegend | None = None,
) -> list[str]:
    """Write each row of `table` with `columns` added, and return the names that those got.

    Nothing is written if the output is not asked for. Without a `table`, the columns stand alone.
    `colour_by` names one of them. They start with `PREFIX` if they are to be `prefixed`.
    Blocks have a `legend`, and then classes with round limits.
    """
    if not run.given(name):
        return []
    rows = features_of(table) if table is not None else LayerFeatures.blank(len(columns[0].values))
    prefix, suffix = run.text(PREFIX) if prefixed else "", run.outputs.suffix(name)
    is_shapefile = suffix == ".shp"
    columns = _for_spreadsheets(columns, suffix, run.log)
    fields = _fields(rows, columns, prefix, is_shapefile)
    features: Iterable[QgsFeature] = _extended(rows, fields, columns)
    options = _geopackage_options(table, fields) if run.outputs.is_geopackage(name) else []
    stored = fields
    if suffix in (".csv", ".ods"):
        features = list(features)
        # Without the mark, Excel reads UTF-8 in the system's own encoding.
        if suffix == ".csv" and not all(map(str.isascii, _texts(fields, features))):
            options.append("WRITE_BOM=YES")
        stored = _guard_formulas(fields, features, suffix, run.log)
    if suffix == ".fgb" and any(row.geometry().isEmpty() for row in rows.items):
        options.append("SPATIAL_INDEX=NO")  # The index has no place for a row without geometry.
    run.outputs.write_features(
        name, OutputFeatures(stored, rows.wkb_type, rows.native_crs, features, options)
    )
    written = run.outputs.field_names(name) if is_shapefile else fields.names()
    written = written[len(written) - len(columns) :]
    remedy = "A Shapefile's names hold 10 bytes; a GeoPackage has no such limit."
    wanted = (prefix + column.name for column in columns)
    warn_of_renamed(run.log, wanted, written, remedy if is_shapefile else "")

    def style(layer: QgsVectorLayer) -> None:
        # By position, since a format may change names and put a key in front.
        for index, column in enumerate(columns, start=layer.fields().count() - len(columns)):
            layer.setFieldAlias(index, f"{prefix}{column.alias}")
            if column.kind is float:
                show_rounded(layer, index, np.asarray(column.values, float))
            if column.name == colour_by and layer.isSpatial():
                field, values = layer.fields().at(index).name(), np.asarray(column.values, float)
                limits = column.limits or class_limits(values, colours, is_round=bool(legend))
                graduate(layer, field, np.array(limits), colours, legend.unit if legend else "")
        if legend and table is not None and legend.name_field and table.has(legend.name_field):
            label(layer, rows.fields.at(table.field_index(legend.name_field)).name())

    run.outputs.present(name, replace(look, style=style))
    return list(written)


def point_rows(xy: Floats, crs: Crs | None, log: Log) -> Table:
    """New points with no fields, for `write_rows`."""
    rows = LayerFeatures.blank(len(xy))
    for feature, (x, y) in zip(rows.items, xy.tolist()):
        feature.setGeometry(QgsGeometry(QgsPoint(x, y)))
    native = crs.native if crs else rows.native_crs
    return Table.of(replace(rows, wkb_type=QgsWkbTypes.Type.Point, native_crs=native), log)


def block_rows(blocks: BlockMap) -> Table:
    """The blocks for `write_rows`. A group has its polygons joined, and its own field alone."""
    if not blocks.group_field:
        return blocks.table
    rows, fields, features = features_of(blocks.table), QgsFields(), []
    fields.append(rows.fields.at(blocks.table.field_index(blocks.group_field)))
    for value, shape in zip(blocks.table.values(blocks.group_field), blocks.outlines()):
        geometry = QgsGeometry(native_shape(shape)) if shape else QgsGeometry()
        geometry.convertToMultiType()  # noqa: QGS201 (it fails only for no geometry)
        features.append(QgsFeature(fields))
        features[-1].setAttributes([value])
        features[-1].setGeometry(geometry)
    rows = replace(rows, fields=fields, wkb_type=QgsWkbTypes.Type.MultiPolygon, items=features)
    return Table.of(rows, blocks.table.log)


def _for_spreadsheets(columns: Sequence[Column], suffix: str, log: Log) -> list[Column]:
    """The new columns, with texts that stay texts in a spreadsheet."""
    texts = {text for each in columns if each.kind is str for text in each.values if text}
    misread = sorted(text for text in texts if is_misread(text, suffix))
    if misread:
        message = tr(
            "A spreadsheet would take some names for numbers, dates or formulas, so they were "
            "written with a tab in front: {}. A .xlsx file needs none."
        )
        log.info(message.format(first_few(misread)))
    guarded = {text: f"\t{text}" for text in misread}
    columns = [
        replace(each, values=[guarded.get(x, x) for x in each.values]) if each.kind is str else each
        for each in columns
    ]
    if suffix != ".csv":
        return columns
    # GDAL puts integers in quotes, which some programs take for the sign of a text.
    return [replace(each, kind=float) if each.kind is int else each for each in columns]


def _texts(fields: QgsFields, features: list[QgsFeature]) -> set[str]:
    """All field names and all text values of the features."""
    cells = (cell for feature in features for cell in feature.attributes())
    return {*fields.names(), *(cell for cell in cells if isinstance(cell, str))}


def _guard_formulas(
    fields: QgsFields, features: list[QgsFeature], suffix: str, log: Log
) -> QgsFields:
    """Put a tab before each cell and header that would be run as a formula; return the headers.

    The input's other values stay as they are, so that the output can still be joined to it.
    """
    guarded = {text: f"\t{text}" for text in _texts(fields, features) if is_formula(text, suffix)}
    if not guarded:
        return fields
    message = tr(
        "A spreadsheet would run some texts as formulas, so they were written with a tab in "
        "front: {}. A .xlsx file needs none."
    )
    log.info(message.format(first_few(sorted(guarded))))
    for feature in features:
        cells = feature.attributes()
        feature.setAttributes([guarded.get(x, x) if isinstance(x, str) else x for x in cells])
    headers = QgsFields()
    for field in map(QgsField, fields):
        field.setName(guarded.get(field.name(), field.name()))
        headers.append(field)
    return headers


def _fields(
    rows: LayerFeatures, columns: Sequence[Column], prefix: str, is_shapefile: bool
) -> QgsFields:
    """The table's fields, and then the new ones under names that are free."""
    fields, limit = QgsFields(), SHAPEFILE_NAME_BYTES if is_shapefile else None
    for old in rows.fields:
        # Older QGIS reads JSON fields, but can write none.
        field = new_field(old.name(), str) if is_json(old) else QgsField(old)
        if is_shapefile and not old.name().isascii():  # GDAL would cut it within a letter.
            field.setName(unused_name(old.name(), fields.names(), limit))
        fields.append(field)
    names = [column.name for column in columns]
    names = shapefile_names(prefix, names) if is_shapefile else [prefix + each for each in names]
    for name, column in zip(names, columns):
        fields.append(new_field(unused_name(name, fields.names(), limit), column.kind))
    return fields


def _extended(
    rows: LayerFeatures, fields: QgsFields, columns: Sequence[Column]
) -> Iterator[QgsFeature]:
    """Copies of the features with the new columns' values appended."""
    nested = [index for index, field in enumerate(rows.fields) if is_json(field)]
    for original, *added in zip(rows.items, *map(_cells, columns)):
        kept = original.attributes()
        for index in nested:
            if plain(kept[index]) is not None:
                kept[index] = json.dumps(kept[index], ensure_ascii=False, default=plain)
        feature = QgsFeature(fields)
        feature.setGeometry(original.geometry())
        feature.setAttributes([*kept, *added])
        yield feature


def _cells(column: Column) -> list[Any]:
    """A column's values as its Python type, with None for NULL."""
    values = column.values
    if column.kind is float and isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return [
            x if known else None for x, known in zip(values.tolist(), np.isfinite(values).tolist())
        ]
    return [None if x is None else column.kind(x) for x in map(python_value, values)]


def _geopackage_options(table: Table | None, fields: QgsFields) -> list[str]:
    """A GeoPackage takes a field `fid` for its key, which must be unique and sets the order."""
    options = [f"GEOMETRY_NAME={unused_name('geom', fields.names())}"]
    if "fid" in map(str.casefold, fields.names()):
        ids = table.values("fid") if table and table.has("fid") else [None]
        whole = [id_ for id_ in ids if type(id_) is int and id_ >= 0]
        if len(whole) < len(ids) or whole != sorted(set(whole)):
            options.append(f"FID={unused_name('fid', fields.names())}")
    return options
