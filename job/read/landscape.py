"""All that is known away from the plots: the stand map and the covariates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...core import Ground, KrigingError, Sites
from ...core.arrays import Bools, Floats
from ...core.data import on_discs
from ...core.diagnostics import Span
from ...core.progress import Progress
from ..job import Job
from ..layers.crs import WorkingCrs
from ..layers.stands import StandMap
from ..tables.table import Table
from ..wording import first_few, quoted, tr
from .drift_model import FixedDrift, read_drift_model
from .ground import mapped_strata, read_ground, read_plot_fields

# A field with a class for this share of the stands names them, as an id does. A few stands can
# differ in a real class too.
_ID_SHARE, _FEW_STANDS = 0.8, 5
_NO_SPAN = Span(Sites(np.zeros((0, 2))))


@dataclass(frozen=True, eq=False)
class Landscape:
    """All that is known away from the plots, in the working CRS.

    `fields` are the drift's numbers that points have as fields. `span` is what the plots span of
    it, once they are read. `strata` names the stand class by which the plots were drawn, if any.
    """

    working: WorkingCrs
    stands: StandMap | None
    ground: Ground
    trend: int
    drift: FixedDrift
    fields: tuple[str, ...] = ()
    strata: str = ""
    span: Span = _NO_SPAN

    @property
    def map_names(self) -> list[str]:
        """The variables that the stand map and the rasters give."""
        return [*self.ground.stand_classes, *self.ground.stand_numbers, *self.ground.raster_names]

    @property
    def unmapped(self) -> list[str]:
        """The `fields` that no map gives, unless a first phase stands in for maps."""
        mapped = set(self.map_names)
        return [name for name in self.fields if name not in mapped and self.span.points is None]

    def require_mapped(self) -> None:
        """Refuse maps and blocks if a variable is known at points alone."""
        if self.unmapped:
            message = tr(
                "Maps and blocks need the covariate fields everywhere, but no band or stand field "
                "is named {}. Add a covariate raster with these names as its bands' descriptions, "
                "or leave the fields out. Target points and the report need no map."
            )
            raise KrigingError(message.format(quoted(self.unmapped, 100)))

    def without(self, names: Collection[str]) -> Landscape:
        """The landscape without the drift variables that have these names."""
        classes, numbers = (
            {name: column for name, column in columns.items() if name not in names}
            for columns in (self.ground.stand_classes, self.ground.stand_numbers)
        )
        ground = replace(self.ground.without(names), stand_classes=classes, stand_numbers=numbers)
        return replace(self, ground=ground, fields=tuple(x for x in self.fields if x not in names))

    def sampled_by(self, plots: Sites, first_phase: Sites | None = None) -> Landscape:
        """The landscape with `span` set to what these plots cover of the drift's variables."""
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
            if (
                name != self.strata
                and count > _FEW_STANDS
                and len(classes.labels) >= _ID_SHARE * count
            ):
                return tr(
                    "'{}' names the stands rather than sorting them: remove it from {}. The "
                    "automatic model gives each stand a mean of its own without it."
                ).format(name, self.working.log.label("stand_fields"))
        return ""

    def describe(self, xy: Floats, table: Table, *, as_plots: bool = False) -> Sites:
        """The stand and the drift's variables at the places of a `table`'s rows.

        `as_plots`, under a learned drift, they get their discs' shares in stands and classes.
        """
        stands, ground, discs = self.stands, self.ground, as_plots and self.drift.reads_disc_shares
        sites = ground.describe(xy, stands.polygons.locate(xy) if stands else None, as_plots=discs)
        absent = [field for field in self.fields if not table.has(field)]
        if lacking := [field for field in absent if field not in sites.numbers]:
            message = tr("'{}' lacks the plots' covariate fields {}. Add them, or leave them out.")
            raise KrigingError(message.format(table.name, quoted(lacking, 100)))
        if absent:
            message = tr(
                "'{}' lacks the plots' covariate fields {}, so the maps were read for them."
            )
            table.log.warn(message.format(table.name, quoted(absent)))
        sites.numbers.update({x: table.numbers(x) for x in self.fields if x not in absent})
        if discs and stands and len(xy):
            return on_discs(sites, stands.regions, ground.stand_classes, ground.plot_area)
        return sites

    def mapped_fields(self, sites: Sites) -> dict[str, Floats]:
        """What the maps have at the `sites`, for each of the `fields` that has a map."""
        if not self.fields:
            return {}
        numbers = self.ground.describe(sites.xy, sites.stand).numbers
        return {name: numbers[name] for name in self.fields if name in numbers}

    def warn_of_gaps(self, plots: Sites) -> None:
        """Name the classes that have no plot and the stands that have no value, with their area."""
        if self.stands is None:
            return
        areas, table = self.stands.areas, self.stands.table
        unknown = {name: np.isnan(values) for name, values in self.ground.stand_numbers.items()}
        bare: dict[str, list[str]] = {}
        for name, classes in self.ground.stand_classes.items():
            unknown[name] = classes.codes < 0
            hectares = np.bincount(classes.codes + 1, areas, len(classes.labels) + 1)[1:] / 1e4
            for code in np.setdiff1d(np.flatnonzero(hectares), plots.classes[name].codes):
                words = tr("'{}' ({:.4g} ha)").format(classes.labels[code], hectares[code])
                bare.setdefault(name, []).append(words)
        table.log.warn(*self._bare_class_warnings(table, bare))
        if names := [name for name, rows in unknown.items() if areas[rows].any()]:
            rows = np.any([unknown[name] for name in names], axis=0)
            message = tr("{} [has|have] no value in {}. [Its|Their] {:.4g} ha get no estimate.")
            table.log.warn(
                message.format(table.which(rows), quoted(names), areas[rows].sum() / 1e4)
            )

    def _bare_class_warnings(self, table: Table, bare: dict[str, list[str]]) -> list[str]:
        """Warnings that name the classes with no plot, and say what follows from that."""
        remedy = self.id_advice or "Merge each with a similar class, or measure a plot in it."
        if not self.drift.shrinks:
            words = tr("{} has {} class[|es] with no plot, which get[s|] no estimate: {}. {}")
            return [
                words.format(table.column_name(name), len(labels), first_few(labels, 20), remedy)
                for name, labels in bare.items()
            ]
        listed = "; ".join(f"'{name}': {first_few(labels, 4)}" for name, labels in bare.items())
        words = tr(
            "'{}' has {} class[|es] with no plot. [It|Each] is estimated as an average class, with "
            "a wider error, and the status says so: {}. {}"
        )
        count = sum(map(len, bare.values()))
        return [words.format(table.name, count, listed, self.id_advice).strip()] if bare else []


def working_crs(job: Job, around: Table) -> WorkingCrs:
    """The CRS in which to compute, chosen for the plots' table or else for the area's."""
    return WorkingCrs.around(around, job.sources.crs_choices, job.sources.gis)


def read_landscape(job: Job, around: Table, progress: Progress) -> Landscape:
    """Read the stand map and open the rasters, in the working CRS that suits the table."""
    working, drift = working_crs(job, around), read_drift_model(job)
    table, fields = job.table("stands") if job.sources.stands else None, read_plot_fields(job)
    ground = read_ground(job, table, working, drift, fields)
    stands = None if table is None else StandMap(table, working, progress)
    strata = mapped_strata(job, table)
    landscape = Landscape(working, stands, ground, job.spec.trend, drift, tuple(fields), strata)
    unused = drift.unused([x for x in [*landscape.map_names, *fields] if x != strata], job.log)
    return landscape.without(unused) if unused else landscape
