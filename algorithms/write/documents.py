"""An inventory's documents: the owner's report, the workbook and the technical report."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from osgeo import ogr

from ...job.results import Results
from ...job.trees.results import TreeResults
from ...report.owner.report import owners_report
from ...report.owner.workbook import workbook
from ...report.tables.sheets import DRIVERS, Worksheet
from ...report.technical import technical_report
from ..gdal_errors import gdal_errors
from ..parameters.estimates import OUTPUT_REPORT
from ..parameters.inventory import OUTPUT_TECHNICAL_REPORT, OUTPUT_WORKBOOK
from ..run.outputs import python_value
from ..run.provenance import provenance_of
from ..run.run import Run
from ..run.virtual_files import written_in_memory


def write_documents(run: Run, results: Results | TreeResults) -> None:
    """Write those that are asked for. Call it last: they count and list the warnings."""
    project = run.context.project().title().strip() if run.context.project() else ""
    if run.given(OUTPUT_REPORT):
        run.log.begin("Writing the owner's report")
        run.outputs.write_text(OUTPUT_REPORT, owners_report(results, project))
    if run.given(OUTPUT_WORKBOOK):
        run.log.begin("Writing the workbook")
        _write_workbook(run.outputs.path(OUTPUT_WORKBOOK), workbook(results, project))
    if run.given(OUTPUT_TECHNICAL_REPORT):
        run.log.begin("Writing the technical report")
        provenance = provenance_of(run, [*run.outputs.written, OUTPUT_TECHNICAL_REPORT])
        run.outputs.write_text(OUTPUT_TECHNICAL_REPORT, technical_report(results, provenance))


def _write_workbook(path: Path, sheets: Sequence[Worksheet]) -> None:
    """GDAL's layers are the workbook's sheets."""
    with written_in_memory(path) as virtual, gdal_errors():
        book = ogr.GetDriverByName(DRIVERS[path.suffix.lower()]).CreateDataSource(virtual)
        for name, columns in sheets:
            layer = book.CreateLayer(name, geom_type=ogr.wkbNone)
            for column in columns:
                kind = ogr.OFTString if column.kind is str else ogr.OFTReal
                layer.CreateField(ogr.FieldDefn(column.name, kind))
            for row in zip(*(map(python_value, column.values) for column in columns)):
                feature = ogr.Feature(layer.GetLayerDefn())
                for index, value in enumerate(row):
                    if value is not None:
                        feature.SetField(index, value)
                layer.CreateFeature(feature)
        book = None  # Writes the file.
