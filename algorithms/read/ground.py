"""The drift's variables, and the maps that they are read from."""

from __future__ import annotations

from collections.abc import Sequence

from ...core import Ground, KrigingError
from ...core.arrays import Floats
from ...core.data import Classes
from ..compat import tr
from ..layers.covariates import open_class_rasters, open_rasters
from ..layers.crs import WorkingCrs
from ..log import quoted
from ..parameters.drift import (
    CLASS_RASTERS,
    COVARIATE_FIELDS,
    COVARIATES,
    STAND_FIELDS,
    STAND_NUMERIC_FIELDS,
    STANDS,
)
from ..parameters.inventory import FIELDS
from ..parameters.phases import DENOMINATOR_FIELD
from ..parameters.plots import FIELD
from ..run.run import Run
from ..tables.table import Table
from .drift_model import DriftModel


def read_plot_fields(run: Run) -> list[str]:
    """`COVARIATE_FIELDS`, less what is being estimated and what is a class of the stands."""
    fields = run.texts(COVARIATE_FIELDS)
    measured = [run.text(FIELD), run.text(DENOMINATOR_FIELD), *run.texts(FIELDS)]
    for names, reason in [
        (measured, tr("a variable cannot be estimated from itself")),
        (run.texts(STAND_FIELDS), tr("the name is that of a stand class")),
    ]:
        folded = {name.casefold() for name in names}
        if unfit := [field for field in fields if field.casefold() in folded]:
            message = tr("Dropped from {}, as {}: {}.")
            run.log.warn(message.format(run.label(COVARIATE_FIELDS), reason, quoted(unfit)))
            fields = [field for field in fields if field not in unfit]
    return fields


def read_ground(
    run: Run, stands: Table | None, working: WorkingCrs, drift: DriftModel, fields: Sequence[str]
) -> Ground:
    """Each of the plots' `fields` gets the band of its name, or else the stand field, if any."""
    classes, numbers = _read_stand_fields(run, stands)
    folded = {field.casefold() for field in fields}
    numbers = {name: x for name, x in numbers.items() if name.casefold() not in folded}
    taken, wanted = [*classes, *numbers], [*fields, *(drift.saved or ())]
    rasters = open_rasters(
        run.rasters(COVARIATES), working, taken, all_bands=drift.is_learned, wanted=wanted
    )
    bands = [name for raster in rasters for name in raster.names]
    for field in fields:
        if field not in bands and stands is not None and stands.has(field):
            numbers[field] = stands.numbers(field)
    rasters += open_class_rasters(run.rasters(CLASS_RASTERS), working, [*taken, *fields, *bands])
    return Ground(classes, numbers, rasters, drift.disc_area)


def _read_stand_fields(
    run: Run, table: Table | None
) -> tuple[dict[str, Classes], dict[str, Floats]]:
    class_fields, number_fields = run.texts(STAND_FIELDS), run.texts(STAND_NUMERIC_FIELDS)
    if table is None:
        if class_fields or number_fields:
            raise KrigingError(tr("Stand fields were given without {}.").format(run.label(STANDS)))
        return {}, {}
    classes = {field: table.classes(field) for field in class_fields}
    numbers = {field: table.numbers(field) for field in number_fields}
    for field in sorted(classes.keys() & numbers.keys()):
        del numbers[field]
        message = tr("'{}' is both a class and a number. The number adds nothing and was dropped.")
        run.log.warn(message.format(field))
    return classes, numbers
