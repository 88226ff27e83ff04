"""From a dialog's parameters to a job: its specification, its sources and what is wanted."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, TypeVar, cast

from qgis.core import QgsProcessingParameterNumber

from ..core import KrigingError
from ..job.job import LAYERS, Job, Sources, Surface, Wanted
from ..job.specification import Estimator, Specification
from ..job.trees.specification import TallySpecification
from ..job.wording import tr
from ..report.tables.sheets import DRIVERS
from .compat import plain
from .layers.gis import QgisGis, known_crs
from .layers.pixels import LayerPixels
from .layers.shapes import box_of
from .log import parameter_for
from .parameters import estimates
from .parameters.drift import CLASS_RASTERS, COVARIATES, STANDS
from .parameters.inventory import FIELDS, OUTPUT_TABLE, OUTPUT_TECHNICAL_REPORT, OUTPUT_WORKBOOK
from .parameters.maps import EXTENT, SURFACES
from .parameters.plots import FIELD
from .parameters.tally import CIRCLES, DIAMETER_CLASSES
from .run.run import Run
from .run.tables import read_table

Kind = TypeVar("Kind")


def read_job(
    run: Run, estimator: Estimator = Estimator.KRIGING, rasters: Mapping[str, Surface] = SURFACES
) -> Job:
    """The job that the parameters describe. `rasters` say what each raster output shows."""
    fields, units = run.texts(FIELDS), run.text(estimates.UNITS).split(";")
    if not run.has(FIELDS):
        fields, units = list(filter(None, [run.text(FIELD)])), [run.text(estimates.UNITS)]
    known = {"estimator": estimator, "fields": tuple(fields), "units": tuple(units)}
    spec = read_specification(run, Specification, **known)
    return Job(spec, _read_sources(run), _read_wanted(run, estimator, rasters), run.log)


def read_tally_specification(run: Run) -> TallySpecification:
    """How to read the tree list. The dialog leaves blank cells in its table of circles."""
    matrix = run.algorithm.parameterAsMatrix(run.parameters, CIRCLES, run.context)
    cells = [str(cell).strip() for cell in map(plain, matrix) if cell is not None]
    raw = run.raw(DIAMETER_CLASSES)
    limits = ";".join(map(str, raw)) if isinstance(raw, list) else run.text(DIAMETER_CLASSES)
    known = {"circles": tuple(filter(None, cells)), "diameter_classes": limits}
    return read_specification(run, TallySpecification, **known)


def read_specification(run: Run, kind: type[Kind], **known: Any) -> Kind:
    """A specification with the `known` fields, and the others from parameters of their names."""
    for setting in dataclasses.fields(cast(Any, kind)):
        name = setting.name.upper()
        if setting.name not in known and run.given(name):
            known[setting.name] = _value(run, name, setting)
    return kind(**known)


def _value(run: Run, name: str, setting: dataclasses.Field[Any]) -> Any:
    """Read one dialog parameter as the type that its field of the specification has."""
    definition = run.algorithm.parameterDefinition(name)
    if definition.type() == "enum":
        return list(setting.metadata["options"].values())[run.choice(name)]
    if definition.type() == "number":
        is_integer = definition.dataType() == QgsProcessingParameterNumber.Type.Integer
        return run.integer(name) if is_integer else run.number(name)
    if definition.type() == "boolean":
        return run.flag(name)
    if isinstance(setting.default, tuple):
        return tuple(run.texts(name))
    return run.text(name) or run.raw(name)  # QGIS gives no text for a default field.


def _read_sources(run: Run) -> Sources:
    """The dialog's layers and extent as the job's `Sources`. Tables are read on first use."""
    names = {source: parameter_for(run.algorithm, source) or "" for source in LAYERS}
    readers: dict[str, Any] = {
        source: cache(partial(read_table, run, name))
        for source, name in names.items()
        if run.given(name)
    }
    extent = None
    if run.given(EXTENT):
        box, crs = run.extent(EXTENT)
        extent = box_of(box), known_crs(crs)
    outlines = {layer.source() for name in (STANDS, estimates.BLOCKS) for layer in run.layers(name)}
    return Sources(
        QgisGis(run.context.transformContext()),
        **readers,
        covariates=list(map(LayerPixels, run.rasters(COVARIATES))),
        class_rasters=list(map(LayerPixels, run.rasters(CLASS_RASTERS))),
        extent=extent,
        crs_choices=[known_crs(layer.crs()) for _, layer in run.all_layers()],
        blocks_are_stands=run.given(STANDS) and len(outlines) == 1,
    )


def _read_wanted(run: Run, estimator: Estimator, rasters: Mapping[str, Surface]) -> Wanted:
    """The dialog asks for some outputs by default. Those that lack their input are skipped."""
    has_blocks, names = run.given(estimates.BLOCKS, STANDS), list(filter(run.given, rasters))
    for name in names:
        if run.outputs.suffix(name) not in (".tif", ".tiff"):
            message = tr("{} is a GeoTIFF. End its name with .tif.")
            raise KrigingError(message.format(run.label(name)))
    if (
        run.given(estimates.OUTPUT_BLOCKS)
        and not has_blocks
        and estimator is not Estimator.DESIGN_BASED
    ):
        run.outputs.skip(estimates.OUTPUT_BLOCKS, "this output needs blocks or a stand map.")
    if run.given(estimates.OUTPUT_TARGETS) and not run.given(estimates.TARGETS):
        run.outputs.skip(estimates.OUTPUT_TARGETS, "this output needs target points.")
    if run.given(estimates.TARGETS) and not run.given(estimates.OUTPUT_TARGETS):
        message = tr("The target points were not used: {} is not set.")
        run.log.warn(message.format(run.label(estimates.OUTPUT_TARGETS)))
    if run.given(OUTPUT_WORKBOOK) and run.outputs.suffix(OUTPUT_WORKBOOK) not in DRIVERS:
        message = tr("{} is a spreadsheet. End its name with .xlsx or .ods.")
        raise KrigingError(message.format(run.label(OUTPUT_WORKBOOK)))
    reports = estimates.OUTPUT_REPORT, OUTPUT_TECHNICAL_REPORT
    return Wanted(
        blocks=run.given(estimates.OUTPUT_BLOCKS),
        table=estimator is Estimator.INVENTORY
        and (
            run.given(OUTPUT_TABLE, OUTPUT_WORKBOOK, *reports)
            or (run.given(estimates.OUTPUT_BLOCKS) and has_blocks)
        ),
        targets=run.given(estimates.TARGETS) and run.given(estimates.OUTPUT_TARGETS),
        report=run.given(*reports),
        rasters={rasters[name]: run.outputs.file(name) for name in names},
    )
