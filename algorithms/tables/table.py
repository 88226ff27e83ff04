"""A vector layer's features, held in memory, and its columns as arrays."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsWkbTypes,
)

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.data import Classes
from ..compat import new_field, plain, tr
from ..log import Log, first_few
from ..wording import CountedWords
from .classes import class_label, to_classes
from .numbers import NumberStyle, number_style, to_numbers, warn_of_missing_codes
from .sheets.layout import Cell
from .sheets.page import Sheet

# So many rows show how a table writes its numbers.
_ROWS_FOR_SPELLING = 100


@dataclass(frozen=True, eq=False)
class Table:
    """Geometries are as the layer has them: in its own CRS, and not repaired.

    `aliases` lead from the names that QGIS misread, and so offers in dialogs, to the real ones.
    `labels` are what the user calls the features, by their ids.
    `cells` are the file's own values, by field name and feature id. They are read in place of
    the attributes, in which QGIS may have turned the name 1.10 into the number 1.1.
    `decimal_mark` is the layer's setting, for a table whose numbers do not show the mark.
    `uncomputed` are the fields with formulas for which the workbook stores no value.
    """

    name: str
    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]
    log: Log
    aliases: Mapping[str, str] = dataclass_field(default_factory=dict)
    labels: Mapping[int, str] = dataclass_field(default_factory=dict)
    cells: Mapping[str, Mapping[int, Cell | None]] = dataclass_field(default_factory=dict)
    decimal_mark: str = ""
    uncomputed: Collection[str] = ()

    @classmethod
    def from_sheet(cls, sheet: Sheet, log: Log) -> Table:
        """Text fields and no geometry. The reader's remarks go to the log."""
        sheet.remarks.tell(log)
        fields, features = QgsFields(), []
        for name in sheet.columns:
            fields.append(new_field(name, str))
        for count, (number, *cells) in enumerate(zip(sheet.ids, *sheet.columns.values())):
            if count % 1000 == 0:
                log.stop_if_cancelled()
            features.append(QgsFeature(fields, number))
            features[-1].setAttributes([None if cell == "" else cell for cell in cells])
        no_crs = QgsCoordinateReferenceSystem()
        table = cls(sheet.name, fields, QgsWkbTypes.Type.NoGeometry, no_crs, features, log)
        return replace(table, uncomputed=sheet.uncomputed)

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: Any) -> Table:
        """The rows picked by a mask or an array of indices."""
        return replace(self, features=[self.features[row] for row in np.arange(len(self))[rows]])

    def require_geometry(self, kind: Any) -> None:
        """`kind` is one of `QgsWkbTypes.GeometryType`."""
        kinds = QgsWkbTypes.GeometryType
        actual = QgsWkbTypes.geometryType(self.wkb_type)
        if actual == kinds.NullGeometry:
            raise KrigingError(
                tr(
                    "'{}' is a table with no geometry. If it has coordinates, make points of it "
                    "with 'Import a table' (importtable). Its fields are: {}."
                ).format(self.name, first_few(self.fields.names(), 50))
            )
        if actual not in (kind, kinds.UnknownGeometry):
            needed = tr("points") if kind == kinds.PointGeometry else tr("polygons")
            raise KrigingError(
                tr("'{}' must be a layer of {}. Choose another layer.").format(self.name, needed)
            )

    def field_index(self, field: str) -> int:
        names = self.fields.names()
        if field in names:
            return int(names.index(field))
        alike = [i for i, name in enumerate(names) if _loosely(name) == _loosely(field)]
        if not alike and field in self.aliases:
            return int(names.index(self.aliases[field]))
        if len(alike) != 1:
            message = tr("'{}' has no field '{}'. Its fields are: {}.")
            if self.wkb_type == QgsWkbTypes.Type.NoGeometry and not self.aliases:
                message += " " + tr("If the dialog offers others, run 'Import a table' first.")
            raise KrigingError(message.format(self.name, field, first_few(names, 100)))
        return alike[0]

    def has(self, field: str) -> bool:
        """Whether `field_index` finds the field."""
        try:
            self.field_index(field)
        except KrigingError:
            return False
        return True

    def values(self, field: str) -> list[Any]:
        return self._values(self.field_index(field), self.features)

    def parsed(self, field: str) -> Floats:
        """A field as numbers, with NaN where a value is missing."""
        ids, column = [feature.id() for feature in self.features], self.column_name(field)
        return to_numbers(self.values(field), ids, column, self.log, self._number_style)

    def numbers(self, field: str) -> Floats:
        """As `parsed`, with a warning of codes such as −9999."""
        if self.fields.names()[self.field_index(field)] in self.uncomputed:
            raise KrigingError(
                tr(
                    "{} has formulas with no stored values. Open the workbook in a spreadsheet "
                    "program and save it, which stores them."
                ).format(self.column_name(field))
            )
        numbers = self.parsed(field)
        warn_of_missing_codes(numbers, self.column_name(field), self.log)
        return numbers

    def required_numbers(self, field: str) -> Floats:
        """As `numbers`, but a field with none at all is refused."""
        numbers = self.numbers(field)
        if np.isnan(numbers).all():
            raise KrigingError(
                tr("{} holds no number. Choose another field.").format(self.column_name(field))
            )
        return numbers

    def classes(self, field: str) -> Classes:
        return to_classes(self.values(field), self.column_name(field), self.log)

    def with_cells(self, field: str, cells: Mapping[int, Cell | None]) -> Table:
        """The table with other values in some rows of a field. `cells` has them by feature id."""
        name = self.fields.at(self.field_index(field)).name()
        return replace(self, cells={**self.cells, name: {**self.cells.get(name, {}), **cells}})

    def with_zeros(self, field: str, rows: Bools) -> Table:
        """The table with 0 in these `rows` of a field."""
        return self.with_cells(field, {row.id(): 0.0 for row in self[rows].features})

    def named_by(self, field: str) -> Table:
        """With `labels` from a field. A row that has no value there is called by its id."""
        texts = (x.strip() if isinstance(x, str) else class_label(x) for x in self.values(field))
        ids = (feature.id() for feature in self.features)
        return replace(self, labels={id_: text or f"(id {id_})" for id_, text in zip(ids, texts)})

    @property
    def names(self) -> list[str]:
        """Each row's label, else its id."""
        return [self.labels.get(row.id()) or str(row.id()) for row in self.features]

    def column_name(self, field: str) -> str:
        """The field as the subject of a message."""
        return tr("The field '{}' of '{}'").format(field, self.name)

    def which(self, rows: Bools) -> CountedWords:
        """The count and the first names or ids of some rows, as a message gives them."""
        picked = np.flatnonzero(rows)
        names = self[picked[:6]].names
        listed = first_few(f"'{x}'" for x in names) if self.labels else f"id {first_few(names)}"
        words = tr("{} feature[|s] of '{}' ({})").format(len(picked), self.name, listed)
        return CountedWords.of(len(picked), words)

    def _values(self, index: int, features: list[QgsFeature]) -> list[Any]:
        cells = self.cells.get(self.fields.at(index).name(), {})
        return [cells.get(row.id(), plain(row.attribute(index))) for row in features]

    @cached_property
    def _number_style(self) -> NumberStyle:
        rows = self.features[:_ROWS_FOR_SPELLING]
        columns = (self._values(index, rows) for index in range(self.fields.count()))
        return number_style(columns, self.decimal_mark)


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").casefold().split())
