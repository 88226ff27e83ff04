"""The tree table, joined to its plots, and the correction at the forest's edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.progress import Progress
from ...core.sampling import (
    GivenFactors,
    PlotDesign,
    circle_radius,
    edge_shares,
    implausible_diameters,
)
from ..job import Job
from ..layers.crs import WorkingCrs
from ..layers.points import point_places
from ..layers.polygon_index import PolygonIndex
from ..layers.polygons import read_polygons, to_region, union
from ..read.landscape import working_crs
from ..specification import choice
from ..tables.classes import to_classes
from ..tables.table import Table
from ..wording import CountedWords, first_few, tr

USUAL_DIAMETERS = (2, 120)  # The median of a tally, in cm.


@dataclass(frozen=True)
class TallySpecification:
    """How to read a tree list. docs/algorithms.md describes each setting, in capitals.

    `diameter_unit` is in centimetres, and `azimuth_unit` is a full circle. `design` is None where
    the trees bring their expansion factors. `diameter_classes` are rising limits in centimetres.
    """

    design: PlotDesign | None = None
    plot_id_field: str = ""
    tree_plot_field: str = ""
    diameter_field: str = ""
    diameter_unit: float = choice(centimetres=1.0, millimetres=0.1, metres=100.0, inches=2.54)
    value_fields: tuple[str, ...] = ()
    species_field: str = ""
    diameter_classes: tuple[float, ...] = ()
    count_field: str = ""
    expansion_field: str = ""
    min_diameter: float = 0.0
    distance_field: str = ""
    azimuth_field: str = ""
    azimuth_unit: float = choice(degrees=360.0, gon=400.0)
    share_field: str = ""


@dataclass(frozen=True, eq=False)
class Tally:
    """For each row of `trees`: its row of `plots`, its diameter in cm, and its number of trees."""

    plots: Table
    trees: Table
    plot: Ints
    diameters: Floats
    counts: Floats
    asked: TallySpecification

    def listed(self, rows: Bools, values: Floats, unit: str = "") -> str:
        """The largest values among some trees, with their plots, for a message."""
        picked = np.flatnonzero(rows)[np.argsort(-values[rows], kind="stable")]
        names = self.plots.values(self.asked.plot_id_field)
        return first_few(
            tr("{:g}{} on plot {}").format(values[row], unit, names[self.plot[row]])
            for row in picked[:6]
        )

    def plots_of(self, rows: Bools) -> Bools:
        """Which plots hold any of these trees."""
        return np.bincount(self.plot[rows], minlength=len(self.plots)) > 0


def read_tally(job: Job, asked: TallySpecification) -> Tally:
    """Read the plots and the trees, and join each tree to its plot."""
    plots, trees = job.table("plots"), job.table("trees")
    plot = _join(plots, asked.plot_id_field, trees, asked.tree_plot_field)
    trees, plot = trees[plot >= 0], plot[plot >= 0]
    diameters = _amounts(trees, asked.diameter_field)
    # Rounded, or 0.29 m would fall short of a limit of 29 cm.
    diameters = (diameters * asked.diameter_unit).round(9)
    counts = np.ones(len(trees))
    if asked.count_field:
        counts = _amounts(trees, asked.count_field)
    tally = Tally(plots, trees, plot, diameters, counts, asked)
    _warn_of_diameters(job, tally)
    return tally


def read_given_factors(tally: Tally) -> GivenFactors:
    """The design of a tree list that has a field of expansion factors."""
    return GivenFactors(_amounts(tally.trees, tally.asked.expansion_field))


def read_shares(job: Job, tally: Tally, areas: Floats, progress: Progress) -> tuple[Floats, Bools]:
    """The share in the forest of each tree's circle of `areas` m², and the plots outside it."""
    asked = tally.asked
    if job.sources.forest and asked.share_field:
        message = tr("Give {} or {}, not both.")
        raise KrigingError(message.format(job.label("forest"), job.label("share_field")))
    if asked.azimuth_field and not job.sources.forest:
        message = tr("{} was not used: it serves the edge correction, which needs {}.")
        job.log.warn(message.format(job.label("azimuth_field"), job.label("forest")))
    distances = None
    if asked.distance_field:
        distances = _amounts(tally.trees, asked.distance_field)
        _warn_of_far_trees(tally.trees, distances, circle_radius(areas))
    outside = np.zeros(len(tally.plots), dtype=bool)
    if asked.share_field:
        return _given_shares(tally.plots, asked.share_field)[tally.plot], outside
    if not job.sources.forest:
        return np.ones(len(areas)), outside

    working = working_crs(job, tally.plots)
    centres = point_places(tally.plots, working)
    forest = union(read_polygons(job.table("forest"), working))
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


def _warn_of_diameters(job: Job, tally: Tally) -> None:
    """Warn of a wrong unit, or else of single trees that are too thick to be true."""
    measured = tally.diameters[tally.diameters > 0]
    if len(measured) and not USUAL_DIAMETERS[0] <= np.median(measured) <= USUAL_DIAMETERS[1]:
        message = tr("The typical tree is {:.3g} cm thick. Check {}.")
        job.log.alert(message.format(np.median(measured), job.label("diameter_unit")))
    elif (giants := implausible_diameters(tally.diameters)).any():
        message = tr(
            "{} [is|are] far thicker than the other trees: {}. [It was|They were] counted as "
            "[it is|they are]. Check [its|their] '{}' for a lost decimal mark or another unit."
        )
        job.log.alert(
            message.format(
                tally.trees.which(giants),
                tally.listed(giants, tally.diameters, " cm"),
                tally.asked.diameter_field,
            )
        )


def _join(plots: Table, plot_field: str, trees: Table, tree_field: str) -> Ints:
    """Each tree's row in the plots, or −1."""
    names = [*plots.values(plot_field), *trees.values(tree_field)]
    # A spreadsheet turns plot 007 into 7.
    names = [int(name) if str(name).strip().isdecimal() else name for name in names]
    ids = to_classes(names, trees.column_name(tree_field), plots.log)
    named, wanted = np.split(ids.codes, [len(plots)])
    faulty = (named < 0) | (np.bincount(named + 1)[named + 1] > 1)
    if faulty.any():
        message = tr("{} [has|have] an empty or repeated '{}'. Give each plot a name of its own.")
        raise KrigingError(message.format(plots.which(faulty), plot_field))
    row = np.full(len(ids.labels) + 1, -1)
    row[named] = np.arange(len(plots))
    plot = row[wanted]
    if (plot < 0).any():
        strays = first_few(f"'{(*ids.labels, '')[code]}'" for code in np.unique(wanted[plot < 0]))
        fault = tr("{} name[s|] a plot that is not in '{}' of '{}': {}.").format(
            trees.which(plot < 0), plot_field, plots.name, strays
        )
        if (plot < 0).all():
            raise KrigingError(f"{fault} Check that both fields hold the same plot names.")
        subject = CountedWords.of(int((plot < 0).sum()), fault)
        plots.log.alert(tr("{} [It was|They were] left out.").format(subject))
    return plot


def _amounts(table: Table, field: str) -> Floats:
    """Read a numeric field, and refuse negative values."""
    numbers = table.required_numbers(field)
    if (numbers < 0).any():
        message = tr("{} [has|have] a negative '{}'. Correct it, or empty it if it is unknown.")
        raise KrigingError(message.format(table.which(numbers < 0), field))
    return numbers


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
