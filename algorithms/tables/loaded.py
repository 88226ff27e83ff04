"""A layer that QGIS made of a text table or workbook, checked against our reading of the file.

Where QGIS has the file's header and all its rows, the layer is used with the file's values, so
its selection, filter, joins, virtual fields and edits count. Otherwise the file is used in its
place, and a layer with any of those is refused.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import unquote

from qgis.core import QgsCoordinateReferenceSystem, QgsFields, QgsProviderRegistry, QgsVectorLayer

from ...core import KrigingError
from ...job.log import Log
from ...job.tables.table import Table
from ...job.wording import first_few, tr
from ..compat import new_field, plain
from ..layers.features import LayerFeatures
from .coordinates import as_points
from .kinds import holds_names, table_of, typed
from .sheets.layout import Cell
from .sheets.misread import unfiltered_twin
from .sheets.page import Sheet
from .sheets.sheet import read_sheet, table_file


@dataclass(frozen=True, eq=False)
class FileLayer:
    """A layer and the table in its file.

    `offered` are QGIS's names for the sheet's columns. `rows` are the sheet's row indices by
    feature id, and are empty if the file must be used in the layer's place. `stored` are the
    attributes as QGIS reads them before any edit, by feature id and field name.
    """

    layer: QgsVectorLayer
    sheet: Sheet
    offered: dict[str, str]
    rows: dict[int, int] = field(default_factory=dict)
    stored: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def behind(cls, layer: QgsVectorLayer, *, is_path: bool, is_subset: bool) -> FileLayer | None:
        """Read the text file or workbook behind a loaded layer with our own reader.

        None if the layer has no such file, or reads it with settings that we cannot follow.
        """
        sheet = _read_file(layer)
        if sheet is None:
            return None
        offered, additions = _offered_names(layer, sheet), _additions(layer, is_subset=is_subset)
        is_bare_path = is_path and not (additions or layer.isSpatial())
        twin = None if is_bare_path or not layer.fields().count() else unfiltered_twin(layer)
        if twin is None:
            return None if additions or layer.isSpatial() else cls(layer, sheet, offered)
        offered, names = _offered_names(twin, sheet), twin.fields().names()
        stored = {f.id(): dict(zip(names, map(plain, f.attributes()))) for f in twin.getFeatures()}
        if not _has_same_header(sheet, offered):
            if _is_set_by_hand(layer) or layer.isSpatial() or len(sheet.columns) < 2:
                return None
            fault = tr("QGIS misreads the header of '{}'").format(layer.name())
        elif (ids := _feature_ids(layer, sheet, len(stored))) and stored.keys() >= set(ids):
            return cls(layer, sheet, offered, {id_: row for row, id_ in enumerate(ids)}, stored)
        else:
            fault = tr(
                "QGIS misreads rows of '{}', as it does at an inch mark or a coordinate that is "
                "no number, and shows {:,} for the file's {:,}"
            ).format(layer.name(), len(stored), len(sheet.ids))
        if additions:
            message = tr(
                "{}, so its {} cannot be used. Run 'Import a table' on the file, and work on the "
                "result."
            )
            raise KrigingError(message.format(fault, first_few(additions)))
        if layer.isSpatial() and not _axes(layer, offered):
            message = tr("{}. Correct the file, or save it again from a spreadsheet program.")
            raise KrigingError(message.format(fault))
        return cls(layer, sheet, offered)

    def in_place_of_layer(self, log: Log) -> Table:
        """The file's table, with points if the layer has them."""
        aliases = {theirs: ours for ours, theirs in self.offered.items()}
        table = replace(table_of(self.sheet, log), aliases=aliases)
        if axes := _axes(self.layer, self.offered):
            table = replace(table, decimal_mark=_settings(self.layer).get("decimalpoint", ""))
            cells = {
                name: dict(zip(self.sheet.ids, table.values(name))) for name in self.sheet.columns
            }
            # If QGIS could read no coordinate at all, the layer has lost its CRS.
            crs = self.layer.crs()
            if not crs.isValid():
                crs = QgsCoordinateReferenceSystem(_settings(self.layer).get("crs", ""))
            return replace(typed(as_points(table, *axes, crs)), cells=cells)
        return table

    def mended(self, rows: LayerFeatures, log: Log) -> Table:
        """The layer's `rows` with the file's names and values, less rows such as totals."""
        log.repeat(self.sheet.remarks)
        features = [f for f in rows.items if f.id() in self.rows or f.id() not in self.stored]
        fields, names = list(rows.fields), rows.fields.names()
        cells: dict[str, dict[int, Cell | None]] = {}
        aliases, mark = {}, ""
        for ours, theirs in self.offered.items():
            if theirs not in names:  # An unsaved edit has removed or renamed the field.
                continue
            index, column = names.index(theirs), self.sheet.columns[ours]
            unedited = {
                f.id(): None if column[self.rows[f.id()]] == "" else column[self.rows[f.id()]]
                for f in features
                if f.id() in self.rows and plain(f[index]) == self.stored[f.id()][theirs]
            }
            kinds = {type(row[theirs]) for row in self.stored.values()}
            if float in kinds:
                mark = _settings(self.layer).get("decimalpoint", ".")
            # Results copy the attributes, so those must not keep QGIS's misreading either.
            if str in kinds or _is_spoilt(column, kinds):
                if str not in kinds:
                    fields[index] = new_field(theirs, str)
                for feature in features:
                    value = unedited.get(feature.id(), plain(feature[index]))
                    feature.setAttribute(index, None if value is None else str(value))
            if ours not in names and not ours.startswith("field_"):
                fields[index].setName(ours)
                aliases[theirs] = ours
            cells[fields[index].name()] = unedited
        renamed = QgsFields()
        for each in fields:
            renamed.append(each)
        table = Table.of(replace(rows, fields=renamed, items=features), log)
        table = replace(table, aliases=aliases, cells=cells)
        return replace(table, decimal_mark=mark, uncomputed=self.sheet.uncomputed)


def _read_file(layer: QgsVectorLayer) -> Sheet | None:
    """Read the text file or workbook behind a layer directly; None to leave it to QGIS."""
    uri = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path, settings = table_file(uri.get("path")), _settings(layer)
    has_other_syntax = (
        settings.get("type") == "regexp"
        or settings.get("quote", "") not in ("", '"')
        or settings.get("delimiter", ",") not in (*",;|\t ", "\\t")
    )
    if path is None or has_other_syntax:
        return None
    sheet = str(uri.get("layerName") or "")
    if not sheet and isinstance(uri.get("layerId"), int):
        sheet = str(uri["layerId"] + 1)
    # UTF-8 and "System" are QGIS's defaults. Any other encoding is the user's choice.
    encoding = layer.dataProvider().encoding() if layer.isValid() else ""
    encoding = settings.get("encoding", encoding)
    if encoding.upper() in ("UTF-8", "SYSTEM"):
        encoding = ""
    try:
        return read_sheet(path, sheet, encoding, int(settings.get("skiplines") or 0))
    except KrigingError:
        # Our reader is not made for shapes as WKT, nor for a layout that the user has set.
        if _is_set_by_hand(layer) or (layer.isSpatial() and "xfield" not in settings):
            return None
        raise


def _settings(layer: QgsVectorLayer) -> dict[str, str]:
    """The options of a delimited text layer, by their names in lower case."""
    if layer.providerType() != "delimitedtext":
        return {}
    pairs = re.findall(r"[?&](\w+)=([^&]*)", layer.source())
    return {key.lower(): unquote(value) for key, value in pairs}


def _is_set_by_hand(layer: QgsVectorLayer) -> bool:
    """Whether the user has said where the header is, or that nothing is quoted."""
    settings = _settings(layer)
    return (
        settings.get("skiplines", "0") != "0"
        or settings.get("useheader", "").lower() == "no"
        or settings.get("quote") == ""
    )


def _additions(layer: QgsVectorLayer, *, is_subset: bool) -> list[str]:
    """What the layer has that its file has not, in the words of a message."""
    found = []
    if is_subset or layer.subsetString():
        found.append("selection or filter")
    if layer.isModified():
        found.append("unsaved edits")
    elif layer.isValid() and layer.fields().count() > layer.dataProvider().fields().count():
        found.append("joined or virtual fields")
    return found


def _offered_names(layer: QgsVectorLayer, sheet: Sheet) -> dict[str, str]:
    """QGIS's name for each of the sheet's columns; empty if it has split the rows otherwise."""
    names, places = layer.fields().names(), dict(zip(sheet.columns, sheet.positions))
    # A delimited text layer has no field for its column of shapes.
    shapes = places.pop(_settings(layer).get("wktfield", ""), None)
    if shapes is not None:
        names.insert(shapes, "")
    if len(names) <= sheet.positions[-1]:
        return {}
    return {name: names[at] for name, at in places.items()}


def _has_same_header(sheet: Sheet, offered: dict[str, str]) -> bool:
    """Whether most column names agree with those that QGIS found, apart from accents and case."""

    def letters(name: str) -> str:
        """What is left of a name in any code page."""
        return re.sub(r"[^a-z0-9]", "", name.lower())

    named = [name for name in offered if not name.startswith("field_")] or list(offered)
    return sum(letters(name) == letters(offered[name]) for name in named) > len(named) / 2


def _feature_ids(layer: QgsVectorLayer, sheet: Sheet, count: int) -> list[int]:
    """The id that each row should have among `count` features; empty if that cannot be told."""
    if layer.providerType() != "ogr" or layer.storageType() != "CSV":
        return sheet.lines
    # GDAL numbers the rows of a CSV file from 1, without its header and empty lines.
    records = sheet.records[1:] if sheet.records[0] < sheet.lines[0] else sheet.records
    ids = {line: number for number, line in enumerate(records, 1)}
    return [ids[line] for line in sheet.lines] if len(records) == count else []


def _axes(layer: QgsVectorLayer, offered: dict[str, str]) -> tuple[str, str] | None:
    """The sheet's columns from which a delimited text layer takes its points."""
    settings, ours = _settings(layer), {theirs: name for name, theirs in offered.items()}
    x, y = ours.get(settings.get("xfield", "")), ours.get(settings.get("yfield", ""))
    return (x, y) if x and y and settings.get("geomtype") != "none" else None


def _is_spoilt(column: list[Cell], kinds: set[type]) -> bool:
    """Whether QGIS has made truth values of codes such as T and F, or numbers of names."""
    if bool in kinds:
        return not {str(cell).lower() for cell in column} <= {"", "0", "1", "true", "false"}
    return bool(kinds & {int, float}) and holds_names(column)
