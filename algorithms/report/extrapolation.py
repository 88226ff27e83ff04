"""The report's map of where the estimates go beyond what the plots have seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core import Points, Sites
from ...core.arrays import Floats, Ints
from ...core.data import Grid
from ...core.diagnostics import is_extrapolated
from ..compat import tr
from ..compute.tiles import read_tile
from ..parameters.map import NEW_PLOT
from ..read.landscape import Landscape
from ..read.map_area import read_overview_area
from ..screening.extrapolation import explanation
from .document import figures
from .document.figures import MOST_POINTS, Axes, figure
from .document.markup import Html, element, note, number, percent, side_by_side, table
from .document.page import Report

_SIDE = 160
_WITHIN, _NO_PLOT, _EXTRAPOLATED = range(3)
_COLOURS = ("#d9e3dc", figures.BLUE, figures.RED)


def add_extrapolation(report: Report, landscape: Landscape, plot_xy: Floats) -> None:
    """Nothing if the drift has no variable, or no map."""
    span = landscape.span
    if landscape.unmapped or not (span.is_limited or span.plots.classes):
        return
    area = replace(read_overview_area(report.run, landscape, plot_xy, _SIDE), support=NEW_PLOT)
    grid = area.grid
    tile = read_tile(area, grid.window(0, 0, grid.columns, grid.rows))
    if not isinstance(tile.targets, Points) or not (known := _is_known(tile.targets.sites)).any():
        return
    sites = tile.targets.sites[known]
    kinds = np.where(span.rests_on_no_plot(sites), _NO_PLOT, _WITHIN)
    kinds[is_extrapolated(span.excess(sites))] = _EXTRAPOLATED
    counts, title = np.bincount(kinds, minlength=3), tr("Where the estimates are extrapolated")
    checked = note(
        tr("This was checked at points {} m apart.").format(number(grid.cell_width, 2)),
        tr("A block's status says so if about a fifth of it is extrapolated."),
    )
    if not kinds.any():
        nowhere = tr("Nowhere: the drift's variables stay near the values that the plots have.")
        report.section(title, nowhere, checked)
        return
    names = tr("Like the plots"), tr("In a class with no plot"), tr("Extrapolated")
    rows = [
        (name, number(count * grid.cell_width**2 / 1e4, 3), percent(count / len(kinds), 1))
        for name, count in zip(names, counts)
        if count
    ]
    report.section(
        title,
        explanation(span, span.extremes(sites[kinds == _EXTRAPOLATED])) if counts[-1] else None,
        side_by_side(
            _map(grid, tile.index[known], kinds, span.plots.xy),
            element("div", table([tr("Ground"), tr("Area (ha)"), tr("Share")], rows)),
        ),
        checked,
    )


def _is_known(sites: Sites) -> np.ndarray:
    columns = [np.isfinite(values) for values in sites.numbers.values()]
    columns += [classes.codes >= 0 for classes in sites.classes.values()]
    return np.all([np.ones(len(sites), dtype=bool), *columns], axis=0)


def _map(grid: Grid, cells: Ints, kinds: Ints, plot_xy: Floats) -> Html:
    marked = plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0]

    def draw(axes: Axes) -> None:
        shades = np.zeros((grid.size, 4), np.uint8)
        shades[cells] = figures.ramp(_COLOURS)(kinds / 2, bytes=True)
        extent = (grid.left, grid.right, grid.bottom, grid.top)
        axes.imshow(shades.reshape(grid.rows, -1, 4), extent=extent, interpolation="none")
        figures.dots(axes, marked[:, 0], marked[:, 1], "black", ms=1.6, alpha=1)
        figures.as_map(axes, np.array(extent[::2]), np.array(extent[1::2]))
        axes.set_position((0.01, 0.02, 0.98, 0.96))

    caption = [tr("Red is extrapolated.")] * (_EXTRAPOLATED in kinds)
    caption += [tr("Blue is a class with no plot.")] * (_NO_PLOT in kinds)
    caption += [tr("Dots are plots.")] * bool(len(marked))
    height = float(np.clip(4.3 * grid.rows / grid.columns + 0.4, 1.8, 4.2))
    return figure(draw, " ".join(caption), height=height)
