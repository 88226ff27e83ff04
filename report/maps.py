"""Small maps of the prediction and its error."""

from __future__ import annotations

import numpy as np

from ..job.facts import Floats, Grid
from ..job.results import Results
from ..job.specification import Support
from ..job.wording import tr
from .blocks.quantity import Quantity
from .colours import ERROR_COLOURS, VALUE_COLOURS, Colours
from .document import figures
from .document.figures import MOST_POINTS, Axes, figure
from .document.markup import Html, side_by_side
from .document.page import Report


def add_maps(report: Report, results: Results) -> None:
    """Add the section with the two maps, if there is anything to show."""
    if results.evidence.overview is None:
        return
    grid, support, estimate, error = results.evidence.overview
    plot_xy, quantity = results.survey.plot_xy, Quantity.of(results.variables[0])
    if np.isnan(estimate + error).all():
        return
    meaning = {
        Support.NEW_PLOT: "The standard error for one new plot. A stand's mean has far less.",
        Support.SIGNAL: "The standard error of the signal, without the nugget.",
        Support.CELL_MEAN: "The standard error of a cell's mean.",
    }[support]
    marked = plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0]
    meaning += " Dots are plots." if len(marked) else ""
    predicted = tr("The prediction of {}.").format(quantity.title)
    report.section(
        "Maps",
        side_by_side(
            _map(estimate, grid, VALUE_COLOURS, predicted, plot_xy[:0]),
            _map(error, grid, ERROR_COLOURS, meaning, marked),
        ),
    )


def _map(cells: Floats, grid: Grid, colours: Colours, caption: str, plot_xy: Floats) -> Html:
    """A figure of a raster, with a colour bar and the plots."""
    low, high = float(np.nanmin(cells)), float(np.nanmax(cells))
    if high - low <= 1e-5 * abs(high):
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)

    def draw(axes: Axes) -> None:
        extent = (grid.left, grid.right, grid.bottom, grid.top)
        shades = figures.ramp(colours)((cells - low) / (high - low), bytes=True)
        axes.imshow(shades, extent=extent, interpolation="none")
        figures.dots(
            axes, plot_xy[:, 0], plot_xy[:, 1], "black", ms=2, alpha=1, mec="white", mew=0.3
        )
        figures.as_map(axes, np.array(extent[::2]), np.array(extent[1::2]))
        figures.colour_bar(axes, colours, low, high)

    aspect = (grid.top - grid.bottom) / (grid.right - grid.left)
    return figure(draw, caption, height=float(np.clip(3.5 * aspect + 0.4, 1.8, 3.6)))
