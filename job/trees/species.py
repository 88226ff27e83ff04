"""The trees' species, and what the user's species table says of each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.data import Classes
from ..job import Job
from ..tables.classes import class_label, to_classes
from ..tables.table import Table
from ..wording import named, quoted, tr
from .tally import Tally

_COLUMNS = (
    *("name", "group", "scientific_name", "wood_density", "form_factor"),
    *("volume_formula", "biomass_formula"),
)


@dataclass(frozen=True, eq=False)
class Species:
    """Each tree's species as the tally `codes` it, and each code's row in the species `table`.

    A row is −1 for a code that the table lacks. Lists and arrays by species have one more entry at
    their end, for the trees with no species, which the code −1 picks.
    """

    codes: Classes
    table: Table | None
    rows: list[int]

    def texts(self, column: str) -> list[str]:
        """A column of the table for each species; empty where it has nothing."""
        if self.table is None or not self.table.has(column):
            return [""] * len(self.rows)
        values = [*self.table.values(column), None]
        return [class_label(values[row]) for row in self.rows]

    def numbers(self, column: str) -> Floats:
        """A numeric column of the table for each species; NaN where it has nothing."""
        if self.table is None or not self.table.has(column):
            return np.full(len(self.rows), np.nan)
        return np.append(self.table.numbers(column), np.nan)[self.rows]

    @property
    def names(self) -> list[str]:
        """What each species is called: its name in the table, or else its code."""
        codes = [*self.codes.labels, "unknown"]
        return [name or code for name, code in zip(self.texts("name"), codes)]

    def shown(self, job: Job) -> Classes:
        """The trees' classes in the results: their group, or else their name."""
        if self.table is None:
            return self.codes
        labels = [group or name for group, name in zip(self.texts("group"), self.names)][:-1]
        classes = to_classes(labels, self.table.column_name("group"), job.log)
        return Classes(np.append(classes.codes, -1)[self.codes.codes], classes.labels)


def read_species(job: Job, tally: Tally, counted: Bools) -> Species:
    """Read the species field and the species table. Warns of `counted` species that it lacks."""
    field = tally.asked.species_field
    codes = tally.trees.classes(field) if field else Classes(np.full(len(tally.trees), -1), ())
    if not job.sources.species_table:
        return Species(codes, None, [-1] * (len(codes.labels) + 1))
    if not field:
        message = tr("{} needs {}. Choose the field that holds its codes.")
        raise KrigingError(message.format(job.label("species_table"), job.label("species_field")))
    table = job.table("species_table")
    if not any(map(table.has, _COLUMNS)):
        message = tr("'{}' has none of the columns {}. Name its columns so.")
        raise KrigingError(message.format(table.name, quoted(_COLUMNS)))
    keys = [_key(class_label(value)) for value in table.values("code")]
    repeated = np.array([bool(key) and key in keys[:row] for row, key in enumerate(keys)])
    if repeated.any():
        message = tr("{} repeat[s|] the 'code' of another row. Keep one row for each species.")
        raise KrigingError(message.format(table.which(repeated)))
    rows = [keys.index(key) if key in keys else -1 for key in map(_key, codes.labels)]
    present = np.unique(codes.codes[counted])
    if absent := [codes.labels[code] for code in present if code >= 0 and rows[code] < 0]:
        message = tr(
            "The species {} [is|are] not in '{}', and keep[s|] [its|their] code as a name."
        )
        job.log.warn(message.format(named(absent), table.name))
    return Species(codes, table, [*rows, -1])


def _key(label: str) -> str:
    """A code as it is matched: a spreadsheet turns 012 into 12, and letter case does not count."""
    return str(int(label)) if label.isdecimal() else label.casefold()
