"""The design of the sample: its strata, the plots' weights and their clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.data import Classes
from ..job import Job
from ..specification import Estimator
from ..tables.table import Table
from ..wording import first_few, tr
from .points import LocatedPoints

LONE_POINTS = tr("{} [has|have] no value in '{}'. [It|Each] counts as a cluster of its own.")


@dataclass(frozen=True, eq=False)
class PlotDraw:
    """How the plots of a layer were drawn. Each array has a row for each of the `points`.

    `weights` are in m². What the user has not given is None, and so are the `strata` of a stand
    map, which the points' sites have.
    """

    points: LocatedPoints
    strata: Classes | None = None
    weights: Floats | None = None
    clusters: Ints | None = None

    def at(self, plots: LocatedPoints) -> PlotDraw:
        """The rows of some of the points."""
        rows = np.isin(self.points.table.rows, plots.table.rows)
        columns = (x if x is None else x[rows] for x in (self.strata, self.weights, self.clusters))
        return PlotDraw(plots, *columns)  # type: ignore[arg-type]

    @property
    def any_strata(self) -> Classes | None:
        """The plots' strata, from the stand map or from their own field."""
        return self.points.sites.classes.get(self.points.landscape.strata, self.strata)


def is_design_given(job: Job) -> bool:
    """Whether the user has said that the plots are not spread evenly."""
    return bool(job.given("stratum_field", "plot_stratum_field", "weight_field"))


def read_draw(job: Job, plots: LocatedPoints) -> PlotDraw:
    """Read the plots' strata, weights and clusters. Refuses a stratum that allows no error."""
    spec, table, draw = job.spec, plots.table, PlotDraw(plots)
    if field := _strata_of_plots(job, plots):
        draw = replace(draw, strata=table.classes(field))
        _require(table, table.classes(field).codes >= 0, tr("no stratum in '{}'").format(field))
    if spec.weight_field:
        weights = table.required_numbers(spec.weight_field)
        _require(table, weights > 0, tr("no area above 0 in '{}'").format(spec.weight_field))
        draw = replace(draw, weights=weights * 1e4 * spec.unit_system.land.size)
    # A design-based estimate may take the plots' clusters from the first phase's layer.
    is_own = spec.estimator is Estimator.DESIGN_BASED and table.has(spec.cluster_field)
    if spec.cluster_field and (is_own or spec.estimator is Estimator.INVENTORY):
        clusters = table.classes(spec.cluster_field).codes
        draw = replace(draw, clusters=clusters)
        if spec.estimator is Estimator.INVENTORY and (clusters < 0).any():
            job.log.warn(LONE_POINTS.format(table.which(clusters < 0), spec.cluster_field))
    if spec.weight_field and spec.estimator is Estimator.INVENTORY and not plots.landscape.strata:
        message = tr(
            "The plots' weights and strata serve only the design-based figures. The kriged ones "
            "need the strata as a map, and are biased if the plots are denser in richer forest. "
            "Give a field of {} as {}."
        )
        job.log.warn(message.format(job.label("stands"), job.label("stratum_field")))
    _require_two_in_each(job, draw)
    return draw


def _strata_of_plots(job: Job, plots: LocatedPoints) -> str:
    """The field of the plots that holds the strata; empty if there are none, or they are mapped."""
    spec = job.spec
    if spec.stratum_field and spec.plot_stratum_field:
        message = tr("Give {} or {}, not both.")
        raise KrigingError(message.format(*map(job.label, ("stratum_field", "plot_stratum_field"))))
    field = "" if plots.landscape.strata else spec.stratum_field or spec.plot_stratum_field
    if field and spec.estimator not in (Estimator.INVENTORY, Estimator.DESIGN_BASED):
        message = tr(
            "Kriging needs the strata as a map, but {} has no field '{}'. Choose one of its fields "
            "as {}. Strata of the plots serve only design-based estimates."
        )
        raise KrigingError(message.format(job.label("stands"), field, job.label("stratum_field")))
    if field and plots.table.field_index(field) >= 0 and not spec.weight_field:
        message = tr(
            "The strata '{}' are a field of the plots, so their areas are unknown. Give {}, or "
            "choose a field of {}."
        )
        raise KrigingError(message.format(field, job.label("weight_field"), job.label("stands")))
    return field


def _require(table: Table, is_sound: Bools, fault: str) -> None:
    """Refuse the plots that are not sound. `fault` says what they have."""
    if not is_sound.all():
        message = tr("{} [has|have] {}. Fill it in, or filter [it|them] out.")
        raise KrigingError(message.format(table.which(~is_sound), fault))


def _require_two_in_each(job: Job, draw: PlotDraw) -> None:
    """Refuse strata with fewer than two plots, or clusters, since those give no error."""
    strata, landscape = draw.any_strata, draw.points.landscape
    if strata is None:
        return
    alone = -1 - np.arange(len(strata))
    clusters = alone if draw.clusters is None else np.where(draw.clusters < 0, alone, draw.clusters)
    cells = np.unique(strata.codes + 1j * clusters).real.astype(np.intp)
    counts, exists = np.bincount(cells, minlength=len(strata.labels)), np.unique(strata.codes)
    if landscape.strata and landscape.stands:
        codes = landscape.ground.stand_classes[landscape.strata].codes
        exists = np.unique(codes[(codes >= 0) & (landscape.stands.areas > 0)])
    if thin := [code for code in exists if counts[code] < 2]:
        each = tr("'{}' ({} plot[|s])") if draw.clusters is None else tr("'{}' ({} cluster[|s])")
        message = tr(
            "Every stratum needs at least two {}, but {} of '{}' [has|have] fewer: {}. Merge "
            "[it|each] with a similar stratum, measure more plots in it, or leave its area out."
        )
        raise KrigingError(
            message.format(
                "plots" if draw.clusters is None else "clusters",
                len(thin),
                job.spec.stratum_field or job.spec.plot_stratum_field,
                first_few((each.format(strata.labels[x], counts[x]) for x in thin), 20),
            )
        )
