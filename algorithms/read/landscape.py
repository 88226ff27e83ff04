"""All that is known away from the plots: the stand map and the covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import Ground, KrigingError, Sites
from ...core.arrays import Bools, Floats
from ...core.diagnostics import Span
from ...core.progress import Progress
from ..compat import tr
from ..layers.covariates import open_rasters
from ..layers.crs import WorkingCrs
from ..layers.stands import StandMap
from ..log import first_few
from ..parameters.drift import COVARIATES, STAND_FIELDS, STAND_NUMERIC_FIELDS, STANDS, TREND
from ..run.run import Run
from ..tables.table import Table
from .tables import read_table, read_working_crs

# A field with a class for this share of the stands names them, as an id does. A few stands can
# differ in a real class too.
_ID_SHARE, _FEW_STANDS = 0.8, 5
_NO_SPAN = Span(Sites(np.zeros((0, 2))))


@dataclass(frozen=True, eq=False)
class Landscape:
    """All that is known away from the plots, in the working CRS.

    `span` is what the plots span of it, once they are read.
    """

    working: WorkingCrs
    stands: StandMap | None
    ground: Ground
    trend: int
    span: Span = _NO_SPAN

    def sampled_by(self, plots: Sites, first_phase: Sites | None = None) -> Landscape:
        """With the span of these plots."""
        return replace(self, span=Span(plots, self.trend, first_phase))

    @property
    def stands_without_plot(self) -> Bools:
        """Whether each stand is of a class that no plot has; then False, for no stand."""
        count = len(self.stands.areas) if self.stands else 0
        return self.span.has_no_plot(
            Ground(self.ground.stand_classes).describe(
                np.zeros((count + 1, 2)), np.append(np.arange(count), -1)
            )
        )

    @property
    def id_advice(self) -> str:
        """What to do if a class field merely names the stands; else empty."""
        for name, classes in self.ground.stand_classes.items():
            count = int((classes.codes >= 0).sum())
            if count > _FEW_STANDS and len(classes.labels) >= _ID_SHARE * count:
                return tr(
                    "'{}' names the stands rather than sorting them: untick it in 'Stand classes'. "
                    "The automatic model gives each stand a level of its own without it."
                ).format(name)
        return ""

    def describe(self, xy: Floats) -> Sites:
        """The stand and the drift's variables at each place."""
        return self.ground.describe(xy, self.stands.polygons.locate(xy) if self.stands else None)

    def warn_of_gaps(self, plots: Sites) -> None:
        """Name the stands that can get no estimate, and their area."""
        if self.stands is None:
            return
        areas, table = self.stands.areas, self.stands.table
        unknown = {name: np.isnan(values) for name, values in self.ground.stand_numbers.items()}
        for name, classes in self.ground.stand_classes.items():
            unknown[name] = classes.codes < 0
            hectares = np.bincount(classes.codes + 1, areas, len(classes.labels) + 1)[1:] / 1e4
            bare = np.setdiff1d(np.flatnonzero(hectares), plots.classes[name].codes)
            if len(bare):
                listed = (f"'{classes.labels[code]}' ({hectares[code]:.4g} ha)" for code in bare)
                remedy = tr("Merge each with a similar class, or measure a plot in it.")
                table.log.warn(
                    tr("{} has {} class(es) with no plot, which get no estimate: {}. {}").format(
                        table.column_name(name),
                        len(bare),
                        first_few(listed, 20),
                        self.id_advice or remedy,
                    )
                )
        for name, rows in unknown.items():
            if areas[rows].any():
                table.log.warn(
                    tr("{} have no value in '{}'. Their {:.4g} ha get no estimate.").format(
                        table.which(rows), name, areas[rows].sum() / 1e4
                    )
                )


def read_landscape(run: Run, around: Table, progress: Progress) -> Landscape:
    """In the working CRS that suits the table."""
    working = read_working_crs(run, around)
    class_fields, number_fields = run.texts(STAND_FIELDS), run.texts(STAND_NUMERIC_FIELDS)
    stands, classes, numbers = None, {}, {}
    if run.given(STANDS):
        table = read_table(run, STANDS)
        classes = {field: table.classes(field) for field in class_fields}
        numbers = {field: table.numbers(field) for field in number_fields}
        for field in sorted(classes.keys() & numbers.keys()):
            del numbers[field]
            run.log.warn(
                tr(
                    "'{}' is both a class and a number. The number adds nothing and was dropped."
                ).format(field)
            )
        stands = StandMap(table, working, progress)
    elif class_fields or number_fields:
        raise KrigingError(tr("Stand fields were given without {}.").format(run.label(STANDS)))
    layers = run.rasters(COVARIATES)
    covariates = open_rasters(layers, working, [*classes, *numbers])
    return Landscape(working, stands, Ground(classes, numbers, covariates), run.choice(TREND))
