"""The correction of plots at the forest's edge."""

from __future__ import annotations

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats
from ...core.progress import Progress
from ...core.sampling import circle_radius, edge_shares
from ..job import Job
from ..layers.crs import WorkingCrs
from ..layers.points import point_places
from ..layers.polygon_index import PolygonIndex
from ..layers.polygons import read_polygons, to_region, union
from ..read.landscape import working_crs
from ..tables.table import Table
from ..wording import tr
from .tally import Tally, amounts


def read_shares(job: Job, tally: Tally, areas: Floats, progress: Progress) -> tuple[Floats, Bools]:
    """The share in the forest of each tree's circle of `areas` m², and the plots outside it."""
    asked, source = tally.asked, "forest" if job.sources.forest else ""
    if asked.edge_of_stands and not source:
        source = "stands"
    if source and asked.share_field:
        message = tr("Give {} or {}, not both.")
        raise KrigingError(message.format(job.label("forest"), job.label("share_field")))
    if asked.azimuth_field and not source:
        message = tr("{} was not used: it serves the edge correction, which needs {}.")
        job.log.warn(message.format(job.label("azimuth_field"), job.label("forest")))
    distances = None
    if asked.distance_field:
        distances = amounts(tally.trees, asked.distance_field) * job.spec.unit_system.length.size
        _warn_of_far_trees(tally.trees, distances, circle_radius(areas))
    outside = np.zeros(len(tally.plots), dtype=bool)
    if asked.share_field:
        return _given_shares(tally.plots, asked.share_field)[tally.plot], outside
    if not source:
        return np.ones(len(areas)), outside

    working = working_crs(job, tally.plots)
    centres = point_places(tally.plots, working)
    forest = union(read_polygons(job.table(source), working))
    located = ~np.isnan(centres[:, 0])
    outside = ~located
    outside[located] = PolygonIndex([forest], working).locate(centres[located]) < 0
    _report_outside(job, tally.plots, outside)
    areas = np.where(outside[tally.plot], 0, areas)
    xy = _tree_places(job, tally, working, centres[tally.plot], distances)
    # A circle that misses its own plot's centre might miss the forest too.
    offsets = np.hypot(*(xy - centres[tally.plot]).T)
    unplaced = np.isnan(offsets) | _too_far(offsets, circle_radius(areas))
    xy[unplaced] = centres[tally.plot][unplaced]
    shares = edge_shares(to_region(forest), xy, areas, progress)
    at_edge = tally.plots_of(shares < 1 - 1e-9)
    message = tr("{} [plot was|plots were] corrected for the forest's edge.")
    job.log.info(message.format(at_edge.sum()))
    if (approximate := unplaced & (areas > 0) & at_edge[tally.plot]).any():
        message = tr(
            "{} [has|have] no position within [its|their] circle, so it was laid around the "
            "plot's centre. For an exact edge correction, give the trees as points or by "
            "distance and azimuth."
        )
        job.log.warn(message.format(tally.trees.which(approximate)))
    return shares, outside


def _given_shares(plots: Table, field: str) -> Floats:
    """Read each plot's share in the forest, which must be above 0 and at most 1. Empty is 1."""
    shares = np.nan_to_num(plots.numbers(field), nan=1.0)
    faulty = (shares <= 0) | (shares > 1)
    if faulty.any():
        message = tr(
            "{} [has|have] a share in '{}' that is not above 0 and at most 1. Write 60% as "
            "0.6, and remove plots that have no part in the forest."
        )
        raise KrigingError(message.format(plots.which(faulty), field))
    return shares


def _tree_places(
    job: Job, tally: Tally, working: WorkingCrs, centres: Floats, distances: Floats | None
) -> Floats:
    """The trees' coordinates, from distance and azimuth or from their geometry; NaN if unknown."""
    trees, asked = tally.trees, tally.asked
    if (distances is not None) != bool(asked.azimuth_field):
        message = tr("To place the trees, give both {} and {}.")
        raise KrigingError(message.format(job.label("distance_field"), job.label("azimuth_field")))
    if distances is not None:
        turns = trees.numbers(asked.azimuth_field) / asked.azimuth_unit
        if (np.abs(turns) > 1).any():
            message = tr("{} [has|have] an azimuth of more than a full circle. Check {}.")
            raise KrigingError(
                message.format(trees.which(np.abs(turns) > 1), job.label("azimuth_unit"))
            )
        angles = 2 * np.pi * turns
        return centres + distances[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    if trees.features.has_geometry(trees.rows).any():
        return point_places(trees, working)
    return np.full((len(trees), 2), np.nan)


def _too_far(distances: Floats, radii: Floats) -> Bools:
    """Which trees lie further outside their circle than rounding or a slope explains."""
    return (radii > 0) & (distances > 1.1 * radii + 0.1)


def _warn_of_far_trees(trees: Table, distances: Floats, radii: Floats) -> None:
    """Warn of trees that stand outside the circle for their diameter."""
    if (far := _too_far(distances, radii)).any():
        message = tr(
            "{} stand[s|] outside the circle for [its|their] diameter, but [was|were] counted. "
            "Check the plot design and that distances are in metres, or remove those trees."
        )
        trees.log.alert(message.format(trees.which(far)))


def _report_outside(job: Job, plots: Table, outside: Bools) -> None:
    """Warn of plots whose centre is outside the forest, or raise an error if all are."""
    if outside.all():
        message = tr("No plot lies in {}. Check that each layer has its right CRS.")
        raise KrigingError(message.format(job.label("forest")))
    if outside.any():
        message = tr(
            "{} [has|have] [its|their] centre outside the forest, or none, and get[s|] NULL."
        )
        job.log.warn(message.format(plots.which(outside)))
