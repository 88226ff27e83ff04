"""Import a table: a text file or workbook becomes points, or a table that QGIS reads rightly."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ...core import KrigingError
from ...job.tables.table import Table
from ...job.wording import first_few, tr
from ..base import Algorithm
from ..parameters import declare
from ..run.loading import LayerLook
from ..run.run import Run
from ..tables.coordinates import as_points
from ..tables.kinds import table_of, typed
from ..tables.sheets.sheet import SUFFIXES, read_sheet
from ..write.vectors import write_rows

INPUT = "INPUT"
SHEET = "SHEET"
ENCODING = "ENCODING"
X_FIELD = "X_FIELD"
Y_FIELD = "Y_FIELD"
CRS = "CRS"
OUTPUT = "OUTPUT"
_USUAL_AXES = (
    ("x", "y"),
    ("easting", "northing"),
    ("east", "north"),
    ("longitude", "latitude"),
    ("lon", "lat"),
    ("long", "lat"),
)


class ImportTableAlgorithm(Algorithm):
    ID = "importtable"
    GROUP = "prepare"
    TITLE = "Import a table"
    HELP = (
        "Turns a text file or a workbook into points, or into a plain table.",
        "It finds the encoding, the separator, the decimal mark and the header below any "
        "title. Columns of numbers become numeric fields; names such as 007 stay text.",
        "For points, name the two columns of coordinates and choose their CRS. With a CRS "
        "alone, columns called X and Y, easting and northing, or lon and lat are taken. "
        "Degrees may have minutes, seconds and the letter N, S, E or W.",
    )
    EXAMPLE = "choose plots.xlsx, type X and Y as the coordinates, and choose their CRS."
    KEYWORDS = "import,table,csv,excel,xlsx,ods,spreadsheet,text,encoding,coordinates"

    def declare(self) -> Iterable[declare.Definition]:
        patterns = " ".join(f"*{suffix}" for suffix in SUFFIXES)
        yield declare.file(
            INPUT,
            "Text file or workbook",
            "A table with a row for each plot or tree: CSV or other text, XLSX, ODS or XLS.",
            f"Tables ({patterns});;All files (*.*)",
            optional=False,
        )
        yield declare.text(
            SHEET,
            "Sheet",
            "Of a workbook: its name, or its number. Empty: the first. With *, all sheets that "
            "have the first one's header are stacked, and the field 'sheet' holds their names.",
        )
        yield declare.text(
            X_FIELD, "Column of X", "The name of the column of eastings or longitudes."
        )
        yield declare.text(
            Y_FIELD, "Column of Y", "The name of the column of northings or latitudes."
        )
        yield declare.crs(CRS, "CRS of the coordinates", "Leave it empty for a table.")
        yield from declare.advanced(
            declare.text(
                ENCODING,
                "Encoding",
                "Of a text file, such as windows-1250. Give it if the log's guess is wrong.",
            )
        )
        yield declare.vector_output(
            OUTPUT,
            "Imported table",
            "Every row and column; points if there are coordinates.",
            declare.ANY_GEOMETRY,
            optional=False,
        )

    def execute(self, run: Run) -> None:
        path = Path(run.text(INPUT))
        if not path.is_file():
            message = tr("'{}', given as {}, does not exist.")
            raise KrigingError(message.format(path, run.label(INPUT)))
        sheet = read_sheet(path, run.text(SHEET).strip(), run.text(ENCODING).strip())
        run.log.step(0.4)
        table = table_of(sheet, run.log)
        axes = _read_axes(run, table)
        if axes:
            table = _as_points(run, table, *axes)
        table = typed(table)
        message = tr("Read {:,} row[|s] with the fields {}.")
        run.log.info(message.format(len(table), first_few(table.features.field_names, 50)))
        abstract = tr("Imported from '{}'.").format(path.name)
        write_rows(run, OUTPUT, table, [], LayerLook(table.name, abstract))


def _read_axes(run: Run, table: Table) -> tuple[str, str] | None:
    """The fields of the coordinates; None for a plain table."""
    x, y = run.text(X_FIELD), run.text(Y_FIELD)
    if x and y and table.field_index(x) != table.field_index(y):
        return x, y
    if not (x or y):
        if not run.given(CRS):
            return None
        names = {name.casefold() for name in table.features.field_names}
        for axes in _USUAL_AXES:
            if names.issuperset(axes):
                run.log.info(tr("The coordinates were taken from '{}' and '{}'.").format(*axes))
                return axes
    message = tr("For points, give {} and {} as two of these fields: {}.")
    raise KrigingError(
        message.format(
            run.label(X_FIELD), run.label(Y_FIELD), first_few(table.features.field_names, 50)
        )
    )


def _as_points(run: Run, table: Table, x: str, y: str) -> Table:
    """Turn the table's rows into points by its x and y fields, and warn if there is no CRS."""
    crs = run.crs(CRS)
    table = as_points(table, x, y, crs)
    if not crs.isValid():
        message = tr("The points have no CRS. Give {} to place them on the map.")
        run.log.warn(message.format(run.label(CRS)))
    return table
