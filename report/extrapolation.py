"""The report's map of where the estimates go beyond what the plots have seen."""

from __future__ import annotations

import numpy as np

from ..job.facts import Floats, Grid, Ints
from ..job.results import Results
from ..job.wording import tr
from .document import figures
from .document.figures import MOST_POINTS, Axes, figure
from .document.markup import Html, element, note, number, percent, side_by_side, table
from .document.page import Report

_WITHIN, _NO_PLOT, _EXTRAPOLATED = range(3)
_COLOURS = ("#d9e3dc", figures.BLUE, figures.RED)


def add_extrapolation(report: Report, results: Results) -> None:
    """Add the section on extrapolation, if the drift has variables with maps."""
    found = results.evidence.extrapolation
    if found is None:
        return
    kinds = np.select([found.is_extrapolated, found.has_no_plot], [_EXTRAPOLATED, _NO_PLOT])
    grid, plot_xy = found.grid, results.survey.landscape.span.plots.xy
    counts, title = np.bincount(kinds, minlength=3), "Where the estimates are extrapolated"
    checked = note(
        tr("This was checked at points {} m apart.").format(number(grid.cell_width, 2)),
        "A block's status says so if about a fifth of it is extrapolated.",
    )
    if not kinds.any():
        nowhere = "Nowhere: the drift's variables stay near the values that the plots have."
        report.section(title, nowhere, checked)
        return
    names = "Like the plots", "In a class with no plot", "Extrapolated"
    rows = [
        (name, number(count * grid.cell_width**2 / 1e4, 3), percent(count / len(kinds), 1))
        for name, count in zip(names, counts)
        if count
    ]
    report.section(
        title,
        found.explanation,
        side_by_side(
            _map(grid, found.cells, kinds, plot_xy),
            element("div", table(["Ground", "Area (ha)", "Share"], rows)),
        ),
        checked,
    )


def _map(grid: Grid, cells: Ints, kinds: Ints, plot_xy: Floats) -> Html:
    """A map of the cells whose estimate is extrapolated, coloured by cause, with the plots."""
    marked = plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0]

    def draw(axes: Axes) -> None:
        shades = np.zeros((grid.size, 4), np.uint8)
        shades[cells] = figures.ramp(_COLOURS)(kinds / 2, bytes=True)
        extent = (grid.left, grid.right, grid.bottom, grid.top)
        axes.imshow(shades.reshape(grid.rows, -1, 4), extent=extent, interpolation="none")
        figures.dots(axes, marked[:, 0], marked[:, 1], "black", ms=1.6, alpha=1)
        figures.as_map(axes, np.array(extent[::2]), np.array(extent[1::2]))
        axes.set_position((0.01, 0.02, 0.98, 0.96))

    caption = [
        "Red is extrapolated." if _EXTRAPOLATED in kinds else "",
        "Blue is a class with no plot." if _NO_PLOT in kinds else "",
        "Dots are plots." if len(marked) else "",
    ]
    height = float(np.clip(4.3 * grid.rows / grid.columns + 0.4, 1.8, 4.2))
    return figure(draw, " ".join(filter(None, caption)), height=height)
