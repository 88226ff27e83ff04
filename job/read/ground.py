"""The drift's variables, and the maps that they are read from."""

from __future__ import annotations

from collections.abc import Sequence

from ...core import Ground, KrigingError
from ...core.arrays import Floats
from ...core.data import Classes
from ..job import Job
from ..layers.covariates import open_class_rasters, open_rasters
from ..layers.crs import WorkingCrs
from ..tables.table import Table
from ..wording import quoted, tr
from .drift_model import FixedDrift


def read_plot_fields(job: Job) -> list[str]:
    """The covariate fields, less what is being estimated and what is a class of the stands."""
    fields = list(job.spec.covariate_fields)
    measured = [job.spec.denominator_field, *job.spec.fields]
    for names, reason in [
        (measured, "a variable cannot be estimated from itself"),
        (job.spec.stand_fields, "the name is that of a stand class"),
    ]:
        folded = {name.casefold() for name in names}
        if unfit := [field for field in fields if field.casefold() in folded]:
            message = tr("Dropped from {}, as {}: {}.")
            job.log.warn(message.format(job.label("covariate_fields"), reason, quoted(unfit)))
            fields = [field for field in fields if field not in unfit]
    return fields


def read_ground(
    job: Job, stands: Table | None, working: WorkingCrs, drift: FixedDrift, fields: Sequence[str]
) -> Ground:
    """Each of the plots' `fields` gets the band of its name, or else the stand field, if any."""
    classes, numbers = _read_stand_fields(job, stands)
    folded = {field.casefold() for field in fields}
    numbers = {name: x for name, x in numbers.items() if name.casefold() not in folded}
    taken, wanted = [*classes, *numbers], [*fields, *drift.required_names]
    rasters = open_rasters(
        job.sources.covariates, working, taken, all_bands=drift.reads_all_bands, wanted=wanted
    )
    bands = [name for raster in rasters for name in raster.names]
    for field in fields:
        if field not in bands and stands is not None and stands.has(field):
            numbers[field] = stands.numbers(field)
    rasters += open_class_rasters(job.sources.class_rasters, working, [*taken, *fields, *bands])
    return Ground(classes, numbers, rasters, drift.disc_area)


def mapped_strata(job: Job, stands: Table | None) -> str:
    """The name of the stand map's strata among the drift's classes; empty if it has none."""
    field = job.spec.stratum_field
    if not field or stands is None or not stands.has(field):
        return ""
    index = stands.field_index(field)
    return next((x for x in job.spec.stand_fields if stands.field_index(x) == index), field)


def _read_stand_fields(
    job: Job, table: Table | None
) -> tuple[dict[str, Classes], dict[str, Floats]]:
    """Read the stand map's class fields and numeric fields, by name."""
    class_fields, number_fields = job.spec.stand_fields, job.spec.stand_numeric_fields
    if table is None:
        if class_fields or number_fields:
            message = tr("Stand fields were given without {}.")
            raise KrigingError(message.format(job.label("stands")))
        return {}, {}
    classes = {field: table.classes(field) for field in class_fields}
    if strata := mapped_strata(job, table):
        classes[strata] = table.classes(strata)
    numbers = {field: table.numbers(field) for field in number_fields}
    for field in sorted(classes.keys() & numbers.keys()):
        del numbers[field]
        message = tr("'{}' is both a class and a number. The number adds nothing and was dropped.")
        job.log.warn(message.format(field))
    return classes, numbers
