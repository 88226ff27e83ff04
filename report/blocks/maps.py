"""Maps that colour each block. They need no matplotlib, and their size does not grow with detail.

The blocks are painted once, as an image of their numbers, which each map only recolours. All maps
of a page share one layer of borders and names.
"""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...job.estimates import LevelEstimates
from ...job.facts import Bools, Floats, Grid, Ints
from ...job.layers.blocks import BlockMap
from ...job.sources import Gis, Shape
from ...job.wording import tr
from ..document.figures import MOST_POINTS, scale_bar
from ..document.markup import Html, element, escape, number
from ..document.png import indexed_png
from .doubts import Doubts
from .quantity import Quantity, fixed

# Lightness falls along them, so they read in grey too.
_GREENS = ("#f5facf", "#dcf0a8", "#b9e192", "#8fce80", "#62b76a", "#3a9a54", "#1b7540")
_INK = "#1d2521"
# In the units of the drawing, of which an A4 page is 700 wide. Two maps fit on one.
_WIDTH, _HEIGHT, _FOOT = 560, 410, 22
# Pixels to a unit: 400 dpi for thin lines. The colours need only every second one.
_PIXELS = 4
# A block of fewer square units would vanish under its border, and is drawn as a dot.
_SPECK = 3
# Fewer blocks than this get thicker borders.
_FEW = 180
# Patterns tell apart in black and white what colours cannot. Each has its drawing in the legend.
_PLAIN, _STRIPED, _DOTTED = range(3)
_SWATCHES = (
    "",
    '<path d="M1 7l6-6M1 13l12-12M7 13l12-12M13 13l8-8" stroke="#000"/>',
    '<path d="M4 5h16M4 9h16" stroke="#000" stroke-dasharray="1 3.5"/>',
)


@dataclass(frozen=True)
class LegendEntry:
    """One entry of a legend."""

    label: str
    colour: str
    pattern: int = _PLAIN


class BlockMaps:
    """The maps of one page. `shared` must stand on that page once."""

    def __init__(self, blocks: BlockMap) -> None:
        """Some block has an area."""
        drawn = [row for row in np.argsort(-blocks.areas, kind="stable") if blocks.areas[row]]
        shapes = {int(row): blocks.polygons.present[row] for row in drawn}
        low, high = blocks.polygons.bounds.corners
        self._scale = scale = float(np.min(np.array([_WIDTH - 4, _HEIGHT - 4]) / (high - low)))
        self._height = math.ceil(scale * (high - low)[1]) + 4
        self._corner = np.array([(low + high)[0] / 2 - _WIDTH / 2 / scale, high[1] + 2 / scale])
        self._rows, borders = self._painted(shapes, blocks.polygons.working.gis)
        # The fewer the blocks, the larger their names.
        self._letter = int(np.clip(80 / math.sqrt(len(shapes)), 7, 12))
        names = "".join(map(self._label, shapes.values(), np.take(blocks.table.names, drawn)))
        self.shared = Html(
            '<svg class="shared" aria-hidden="true"><defs><g id="borders">'
            f"{self._image(borders, [None, _INK])}"
            f'{self._scale_bar()}</g><g id="names" class="names" '
            f'font-size="{self._letter}">{names}</g></defs></svg>'
        )

    def of_estimates(self, level: LevelEstimates, quantity: Quantity) -> Html | None:
        """A map of the estimates in classes of equal, round width. None if there are none."""
        values, doubt = level.estimate[:, quantity.index], Doubts(level, [quantity.index])
        known = np.isfinite(values)
        if not known.any():
            return None
        limits, labels = _classes(values[known])
        shades = np.linspace(0, len(_GREENS) - 1, len(labels)).round().astype(int)
        fills = [LegendEntry(label, _GREENS[shade]) for label, shade in zip(labels, shades)]
        legend, far = fills[::-1], doubt.extrapolated
        fills += [LegendEntry("", fill.colour, _STRIPED) for fill in fills]
        fills.append(_no_estimate())
        codes = np.where(
            known, np.searchsorted(limits, values, "right") + len(labels) * far.rows, -1
        )
        if far.rows.any():
            legend.append(LegendEntry(far.name, _GREENS[0], _STRIPED))
        if not known.all():
            legend.append(fills[-1])
        return self._figure(
            quantity.title, codes % len(fills), fills, legend, '<use href="#names"/>'
        )

    def of_doubts(self, title: str, doubts: Doubts, plot_xy: Floats) -> Html:
        """A map of each block's gravest doubt, with the plots as dots."""
        shown = [doubts.no_plot, doubts.weak, doubts.extrapolated]
        looks = [("#ccd3ce", _PLAIN), ("#d98c1a", _PLAIN), ("#f4b6ab", _STRIPED)]
        fills = [LegendEntry(tr("with plots"), "#eef6e6")]
        fills += [LegendEntry(doubt.name, *look) for doubt, look in zip(shown, looks)]
        codes = np.max([code * doubt.rows for code, doubt in enumerate(shown, 1)], axis=0)
        fills.append(_no_estimate())
        codes[doubts.missing.rows] = len(fills) - 1
        places = self._placed(plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0])
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in places.tolist())
        legend = [fills[code] for code in np.unique(codes)]
        extra = (
            [Html(_swatch("<path class=dots d=M11,7h0 />") + escape(tr("plot")))] if dots else []
        )
        return self._figure(title, codes, fills, legend, f'<path class="dots" d="{dots}"/>', extra)

    def _figure(
        self,
        title: str,
        codes: Ints,
        fills: Sequence[LegendEntry],
        legend: Sequence[LegendEntry],
        above: str,
        extra: Sequence[Html] = (),
    ) -> Html:
        """One map of the blocks, with its legend and caption.

        `codes` are each block's index among the `fills`.
        """
        pixels = np.append(0, codes + 2).astype(np.uint8)[self._rows]
        height, width = pixels.shape
        patterns = np.array([_PLAIN, _PLAIN, *(fill.pattern for fill in fills)], np.uint8)[pixels]
        y, x = np.ogrid[:height, :width]
        pixels[(patterns == _STRIPED) & ((x + y) % 11 < 2)] = 1
        pixels[(patterns == _DOTTED) & (x % 8 < 2) & (y % 8 < 2)] = 1
        image = self._image(pixels, ["#ffffff", _INK, *(fill.colour for fill in fills)])
        drawing = Html(
            f'<svg viewBox="0 0 {_WIDTH} {self._height + _FOOT}" role="img" '
            f'aria-label="{escape(title)}">{image}<use href="#borders"/>{above}</svg>'
        )
        entries = (element("li", entry) for entry in [*map(_entry, legend), *extra])
        caption = element("figcaption", element("strong", title), element("ul", *entries))
        return element("figure", drawing, caption, style="map")

    def _painted(self, shapes: dict[int, Shape], gis: Gis) -> tuple[Ints, Bools]:
        """Each pixel's row, counted from 1, and the borders. Small blocks lie on large ones."""
        side, (left, top) = 1 / (_PIXELS * self._scale), self._corner
        grid = Grid(left, top, side, side, _PIXELS * _WIDTH, _PIXELS * self._height)
        painted = gis.painter(list(shapes.values()))(grid).reshape(grid.rows, -1)
        borders = np.zeros(painted.shape, dtype=bool)
        borders[1:] = painted[1:] != painted[:-1]
        borders[:, 1:] |= painted[:, 1:] != painted[:, :-1]
        if len(shapes) < _FEW:
            borders |= np.roll(borders, -1, axis=0) | np.roll(borders, -1, axis=1)
        rows = np.append(list(shapes), -1)[painted[::2, ::2]] + 1
        for row, shape in shapes.items():
            if shape.area * self._scale**2 < _SPECK and shape.bounds.sides[0] * self._scale < 3:
                x, y = (self._placed(shape.bounds.corners.mean(axis=0)) * _PIXELS / 2).astype(int)
                rows[y - 2 : y + 2, x - 2 : x + 2] = row + 1
                borders[2 * y - 4 : 2 * y + 4, 2 * x - 4 : 2 * x + 4] = False
        return rows, borders

    def _image(self, pixels: np.ndarray, colours: Sequence[str | None]) -> str:
        """An SVG image element that embeds the pixels as a PNG in these colours."""
        data = base64.b64encode(indexed_png(pixels, colours)).decode()
        return (
            f'<image width="{_WIDTH}" height="{self._height}" href="data:image/png;base64,{data}"/>'
        )

    def _placed(self, xy: Floats) -> Floats:
        return (xy - self._corner) * [self._scale, -self._scale]

    def _label(self, shape: Shape, name: str) -> str:
        """A block's name as SVG text; empty if it does not fit into the block."""
        radius = 0.27 * self._letter * max(len(name), 2) / self._scale
        if shape.area < 4 * radius**2:
            return ""
        *middle, room = shape.inner_circle(1 / self._scale)
        if room < radius:
            return ""
        x, y = self._placed(np.array(middle))
        return f'<text x="{x:.0f}" y="{y + 0.35 * self._letter:.0f}">{escape(name)}</text>'

    def _scale_bar(self) -> str:
        """SVG for the scale bar under a map."""
        length, label = scale_bar(0.75 * _WIDTH / self._scale)
        length, y = length * self._scale, self._height + _FOOT - 6
        return (
            f'<path d="M2 {y - 4}v4h{length:.1f}v-4" fill="none" stroke="{_INK}"/>'
            f'<text x="{length + 8:.0f}" y="{y}" font-size="10">'
            f"{label} · {escape(tr('North is up'))}</text>"
        )


def _classes(values: Floats) -> tuple[Floats, list[str]]:
    """Round limits between the classes, and the classes' labels. A few extremes do not count."""
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low <= 1e-6 * abs(high):
        low, high = values.min(), values.max()
    if high - low <= 1e-6 * abs(high):
        return np.empty(0), [number(high, 3)]
    power = math.floor(math.log10((high - low) / len(_GREENS)))
    for factor in (1, 2, 2.5, 5, 10, 20):
        step = factor * 10.0**power
        limits = step * np.arange(math.floor(low / step) + 1, math.ceil(high / step))
        if len(limits) < len(_GREENS):
            break
    texts = fixed(limits, max(0, (factor == 2.5) - (factor >= 10) - power))
    between = (tr("{} to {}").format(*pair) for pair in zip(texts, texts[1:]))
    return limits, [tr("under {}").format(texts[0]), *between, tr("{} and more").format(texts[-1])]


def _no_estimate() -> LegendEntry:
    return LegendEntry(tr("no estimate"), "#ffffff", _DOTTED)


def _entry(fill: LegendEntry) -> Html:
    """One entry of a map's legend: a swatch and its label."""
    box = f'<rect x="1" y="1" width="20" height="12" fill="{fill.colour}" stroke="#4a554f"/>'
    return Html(_swatch(box + _SWATCHES[fill.pattern]) + escape(fill.label))


def _swatch(drawing: str) -> str:
    return f'<svg viewBox="0 0 22 14" aria-hidden="true">{drawing}</svg>'
