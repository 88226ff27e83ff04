"""The points of a layer that have a place and a known drift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import KrigingError, Sites
from ...core.arrays import Bools
from ..job import Job
from ..layers.crs import NEARBY
from ..layers.points import point_places
from ..screening.metrics import warn_of_other_maps
from ..sources import GeometryKind
from ..specification import Estimator
from ..tables.table import Table
from ..wording import predicate, quoted, tr
from .landscape import Landscape, read_landscape

# A point is a stray at so many times the distance within which nine in ten lie.
_STRAY = 20


@dataclass(frozen=True, eq=False)
class LocatedPoints:
    """Each usable point's row in the `table`, which has its fields, and its site."""

    landscape: Landscape
    table: Table
    sites: Sites

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> LocatedPoints:
        return LocatedPoints(self.landscape, self.table[rows], self.sites[rows])

    def without(self, rows: Bools, fault: str, remedy: str = "") -> LocatedPoints:
        """Leave rows out with a warning. `fault` is a predicate, such as "have no geometry"."""
        _announce_left_out(self.table, rows, fault, remedy)
        return self[~rows] if rows.any() else self


def read_points(job: Job, *fields: str) -> LocatedPoints:
    """Read the plots' layer and the maps. A layer that lacks one of the `fields` is refused."""
    progress = job.log.step(0.03, "Reading the plots")
    table = job.table("plots")
    table.require_geometry(GeometryKind.POINTS)
    for field in [*fields, *job.spec.covariate_fields]:
        table.field_index(field)
    points = _placed(table, read_landscape(job, table, progress))
    points = _screened(points, _has_any(points.table, fields), of_plots=True)
    if job.spec.estimator is not Estimator.KRIGING:  # The other rows may be a first phase.
        points = _screened(points, np.ones(len(points), dtype=bool), of_plots=False)
    warn_of_other_maps(points.sites.numbers, points.landscape.mapped_fields(points.sites), job.log)
    return _with_known_drift(points)


def locate(table: Table, landscape: Landscape) -> LocatedPoints:
    """The table's points whose place and drift are known. The others are named in warnings."""
    return _with_known_drift(_placed(table, landscape))


def _has_any(table: Table, fields: Sequence[str]) -> Bools:
    """The rows that have something in one of the `fields`; all, if none has."""
    filled = np.zeros(len(table), dtype=bool)
    for field in fields:
        filled |= [value not in (None, "") for value in table.values(field)]
    return filled | (not filled.any())


def _screened(points: LocatedPoints, rows: Bools, *, of_plots: bool) -> LocatedPoints:
    """The points without the drift variables that are useless at these rows."""
    numbers = {name: values[rows] for name, values in points.sites.numbers.items()}
    useless = points.landscape.drift.useless(numbers, points.table.log, of_plots=of_plots)
    if not useless:
        return points
    sites = points.sites[:]
    sites.numbers = {name: x for name, x in sites.numbers.items() if name not in useless}
    return LocatedPoints(points.landscape.without(useless), points.table, sites)


def _placed(table: Table, landscape: Landscape) -> LocatedPoints:
    """Locate a table's points, leaving out with a warning those with no geometry or stand."""
    xy = point_places(table, landscape.working)
    nowhere = np.isnan(xy[:, 0])
    _announce_left_out(
        table, nowhere, predicate(tr("[has|have] no usable geometry")), "Check the layer's CRS."
    )
    table = table[~nowhere]
    points = LocatedPoints(landscape, table, landscape.describe(xy[~nowhere], table, as_plots=True))
    if points.sites.stand is None:
        return points
    return points.without(
        points.sites.stand < 0, predicate(tr("lie[s|] outside every stand")), _check_layers()
    )


def _with_known_drift(points: LocatedPoints) -> LocatedPoints:
    """Leave out the points at which a drift variable is unknown, with a warning for each source."""
    landscape, fault = points.landscape, tr("lie[s|] where {} has no value")
    ground = landscape.ground
    fields = landscape.fields
    joiner = points.table.log.label("tile_joiner")
    sources = [
        (list(fields), tr("[has|have] no value in {}"), "Fill it in, or leave the field out.")
    ]
    sources += [([*ground.stand_classes, *ground.stand_numbers], fault, "")]
    tiles = tr("If rasters are tiles of one map, join them with {}.")
    sources += [(ground.raster_names, fault, f"{_check_layers()} {tiles.format(joiner)}")]
    for names, words, remedy in sources:
        classes, numbers = points.sites.classes, points.sites.numbers
        gaps = {x: classes[x].codes < 0 if x in classes else np.isnan(numbers[x]) for x in names}
        if worst := sorted((x for x in names if gaps[x].any()), key=lambda x: -gaps[x].sum()):
            rows = np.any(list(gaps.values()), axis=0)
            points = points.without(rows, predicate(words, _any_of(worst)), remedy)
    _warn_of_strays(points)
    return points


def _any_of(names: list[str]) -> str:
    return tr("one of {}").format(quoted(names, 4)) if names[1:] else quoted(names)


def _check_layers() -> str:
    return "Check that the layers lie over each other, and that each has its right CRS."


def _warn_of_strays(points: LocatedPoints) -> None:
    """Warn of points that lie very far from all the others.

    Missing coordinates are often written as 0, and typed ones may be swapped or lose a digit.
    """
    distances = np.hypot(*(points.sites.xy - np.median(points.sites.xy, axis=0)).T)
    usual = np.sort(distances)[int(0.9 * (len(distances) - 1))]
    strays = distances > max(_STRAY * usual, NEARBY)
    if strays.any():
        message = tr(
            "{} lie[s|] {:,.0f} km or more from the middle of the others. [It was used as it "
            "is|They were used as they are]: if [its|their] coordinates are wrong, correct "
            "them or filter [it|them] out."
        )
        points.table.log.alert(
            message.format(points.table.which(strays), distances[strays].min() // 1000)
        )


def _announce_left_out(table: Table, rows: Bools, fault: str, remedy: str) -> None:
    """Warn that these rows are left out for a `fault`, or raise an error if all are."""
    if rows.all():
        message = tr("No point of '{}' can be used: all that remain {}. {}")
        raise KrigingError(message.format(table.name, fault, remedy).strip())
    if rows.any():
        table.log.warn(tr("{} {}, and [was|were] left out.").format(table.which(rows), fault))
