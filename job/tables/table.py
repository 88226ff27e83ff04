"""Some rows of a layer, and their columns as arrays of numbers or classes."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.data import Classes
from ..log import Log
from ..sources import Features, GeometryKind
from ..wording import CountedWords, first_few, tr
from .classes import class_label, to_classes
from .numbers import NumberStyle, number_style, to_numbers, warn_of_missing_codes

# So many rows show how a table writes its numbers.
_ROWS_FOR_SPELLING = 100


@dataclass(frozen=True, eq=False)
class Table:
    """These `rows` of a layer's `features`.

    `aliases` lead from the names that QGIS misread, and so offers in dialogs, to the real ones.
    `labels` are what the user calls the features, by their ids.
    `cells` are the file's own values, by field name and feature id. They are read in place of
    the attributes, in which QGIS may have turned the name 1.10 into the number 1.1.
    `decimal_mark` is the layer's setting, for a table whose numbers do not show the mark.
    `uncomputed` are the fields with formulas for which the workbook stores no value.
    """

    features: Features
    rows: Ints
    log: Log
    aliases: Mapping[str, str] = dataclass_field(default_factory=dict)
    labels: Mapping[int, str] = dataclass_field(default_factory=dict)
    cells: Mapping[str, Mapping[int, Any]] = dataclass_field(default_factory=dict)
    decimal_mark: str = ""
    uncomputed: Collection[str] = ()

    @classmethod
    def of(cls, features: Features, log: Log) -> Table:
        """All rows of a layer."""
        return cls(features, np.arange(len(features.ids)), log)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> Table:
        """The rows picked by a mask or an array of indices."""
        return replace(self, rows=self.rows[rows])

    @property
    def name(self) -> str:
        """The layer's name."""
        return self.features.name

    @cached_property
    def ids(self) -> list[int]:
        """Each row's feature id."""
        return [self.features.ids[row] for row in self.rows.tolist()]

    def require_geometry(self, kind: GeometryKind) -> None:
        """Refuse a layer that is not of points, or of polygons, as `kind` says."""
        if self.features.kind is GeometryKind.NONE:
            message = tr(
                "'{}' is a table with no geometry. If it has coordinates, make points of it with "
                "{}. Its fields are: {}."
            )
            tool, names = self.log.label("point_maker"), first_few(self.features.field_names, 50)
            raise KrigingError(message.format(self.name, tool, names))
        if self.features.kind not in (kind, GeometryKind.MIXED):
            needed = "points" if kind is GeometryKind.POINTS else "polygons"
            message = tr("'{}' must be a layer of {}. Choose another layer.")
            raise KrigingError(message.format(self.name, needed))

    def field_index(self, field: str) -> int:
        """The field's place among the fields. Letter case and stray spaces do not count."""
        names = self.features.field_names
        if field in names:
            return int(names.index(field))
        alike = [i for i, name in enumerate(names) if _loosely(name) == _loosely(field)]
        if not alike and field in self.aliases:
            return int(names.index(self.aliases[field]))
        if len(alike) != 1:
            message = tr("'{}' has no field '{}'. Its fields are: {}.")
            if self.features.kind is GeometryKind.NONE and not self.aliases:
                message += " If the dialog offers others, run 'Import a table' first."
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
        """A field's values as they are, with None for NULL."""
        index = self.field_index(field)
        values = self.features.values(index, self.rows)
        cells = self.cells.get(self.features.field_names[index])
        return list(map(cells.get, self.ids, values)) if cells else values

    def parsed(self, field: str) -> Floats:
        """A field as numbers, with NaN where a value is missing."""
        column = self.column_name(field)
        return to_numbers(self.values(field), self.ids, column, self.log, self._number_style)

    def numbers(self, field: str) -> Floats:
        """A field's values as numbers, with a warning of missing-value codes such as −9999."""
        if self.features.field_names[self.field_index(field)] in self.uncomputed:
            message = tr(
                "{} has formulas with no stored values. Open the workbook in a spreadsheet "
                "program and save it, which stores them."
            )
            raise KrigingError(message.format(self.column_name(field)))
        numbers = self.parsed(field)
        warn_of_missing_codes(numbers, self.column_name(field), self.log)
        return numbers

    def required_numbers(self, field: str) -> Floats:
        """A field's values as numbers, or an error if it holds none at all."""
        numbers = self.numbers(field)
        if np.isnan(numbers).all():
            message = tr("{} holds no number. Choose another field.")
            raise KrigingError(message.format(self.column_name(field)))
        return numbers

    def classes(self, field: str) -> Classes:
        """A field as classes, whatever its type."""
        return to_classes(self.values(field), self.column_name(field), self.log)

    def with_cells(self, field: str, cells: Mapping[int, Any]) -> Table:
        """The table with other values in some rows of a field. `cells` has them by feature id."""
        name = self.features.field_names[self.field_index(field)]
        return replace(self, cells={**self.cells, name: {**self.cells.get(name, {}), **cells}})

    def with_fields(self, columns: Mapping[str, Floats]) -> Table:
        """The table with new numeric fields, which hide any others of their names."""
        values = {name: np.full(len(self.features.ids), np.nan) for name in columns}
        for name, column in columns.items():
            values[name][self.rows] = column
        cells = {name: each for name, each in self.cells.items() if name not in columns}
        return replace(
            self, features=cast(Features, _WithFields(self.features, values)), cells=cells
        )

    def with_zeros(self, field: str, rows: Bools) -> Table:
        """The table with 0 in these `rows` of a field."""
        return self.with_cells(field, dict.fromkeys(self[rows].ids, 0.0))

    def named_by(self, field: str) -> Table:
        """A copy whose rows are named by a field. A row with no value there is called by its id."""
        texts = (x.strip() if isinstance(x, str) else class_label(x) for x in self.values(field))
        return replace(self, labels={x: text or f"(id {x})" for x, text in zip(self.ids, texts)})

    @property
    def names(self) -> list[str]:
        """Each row's label, else its id."""
        return [self.labels.get(id_) or str(id_) for id_ in self.ids]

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

    @cached_property
    def _number_style(self) -> NumberStyle:
        """The table's decimal mark and thousands separator, judged from its first rows."""
        columns = map(self[:_ROWS_FOR_SPELLING].values, self.features.field_names)
        return number_style(columns, self.decimal_mark)


class _WithFields:
    """A layer's features with further fields in front. All else is that of the layer."""

    def __init__(self, features: Features, columns: Mapping[str, Floats]) -> None:
        self._features, self._columns = features, list(columns.values())
        self.field_names = [*columns, *features.field_names]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._features, name)

    def values(self, column: int, rows: Ints) -> list[Any]:
        """A field's values, as in `Features`."""
        if column < len(self._columns):
            return list(self._columns[column][rows].tolist())
        return self._features.values(column - len(self._columns), rows)


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").casefold().split())
