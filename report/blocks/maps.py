"""Maps that colour each block. They need no matplotlib, and their size does not grow with detail.

The blocks are painted once, as an image of their numbers, which each map only recolours. All maps
of a page share one layer of borders and names.
"""

from __future__ import annotations

import base64
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...job.estimates import LevelEstimates
from ...job.facts import Bools, Floats, Grid, Ints
from ...job.layers.blocks import BlockMap
from ...job.sources import Gis, Shape
from ..colours import round_limits
from ..document.figures import MOST_POINTS, scale_bar
from ..document.markup import Html, element, escape, number
from ..document.png import indexed_png
from ..language import _, figure
from .doubts import Doubts
from .quantity import Quantity

# Lightness falls along them, so they read in grey too.
_GREENS = ("#f5facf", "#dcf0a8", "#b9e192", "#8fce80", "#62b76a", "#3a9a54", "#1b7540")
_INK = "#1d2521"
# In the units of the drawing, of which an A4 page is 700 wide and 1,040 high.
_WIDTH, _HEIGHT, _FOOT = 700, 780, 22
# Pixels to a unit: 300 dpi for thin lines. The colours need only every second one.
_PIXELS = 3
# More larger units than this get no names on the map.
_MOST_NAMED = 60
_LETTERS_ABREAST = 12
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

    def __init__(self, blocks: BlockMap, levels: Sequence[LevelEstimates] = ()) -> None:
        """Some block has an area. The finest of the larger `levels` gets thick borders."""
        drawn = [row for row in np.argsort(-blocks.areas, kind="stable") if blocks.areas[row]]
        shapes = {int(row): blocks.polygons.present[row] for row in drawn}
        low, high = blocks.polygons.bounds.corners
        self._scale = scale = float(np.min(np.array([_WIDTH - 4, _HEIGHT - 4]) / (high - low)))
        self._height = 2 * math.ceil(scale * (high - low)[1] / 2) + 4
        self._corner = np.array([(low + high)[0] / 2 - _WIDTH / 2 / scale, high[1] + 2 / scale])
        self._level = max((x for x in levels if 1 < len(x) < len(blocks)), key=len, default=None)
        units = np.zeros(len(blocks) + 1, dtype=np.int32)
        for code, members in enumerate(self._level.members if self._level else (), 1):
            units[members + 1] = code
        self._rows, borders = self._painted(shapes, blocks.polygons.working.gis, units)
        # The fewer the blocks, the larger their names.
        self._letter = int(np.clip(100 / math.sqrt(len(shapes)), 7, 13))
        self._named: list[Floats] = []
        names = "".join(map(self._label, shapes.values(), np.take(blocks.table.names, drawn)))
        names += "".join(self._unit_labels(units))
        self.shared = Html(
            '<svg class="shared" aria-hidden="true"><defs><g id="borders">'
            f"{self._image(borders, [None, _INK])}"
            f'{self._scale_bar()}</g><g id="names" class="names" '
            f'font-size="{self._letter}">{names}</g></defs></svg>'
        )

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height of the drawing."""
        return _WIDTH, self._height

    def silhouette(self) -> str:
        """SVG for a small, plain picture of all blocks."""
        return self._image(self._rows[::3, ::3] > 0, [None, "#c4d6c8"])

    def of_estimates(self, level: LevelEstimates, quantity: Quantity) -> Html | None:
        """A map of the estimates in classes of equal, round width. None if there are none."""
        values, doubt = level.estimate[:, quantity.index], Doubts(level, [quantity.index])
        known = np.isfinite(values)
        if not known.any():
            return None
        limits, labels = _classes(values[known])
        shades = np.linspace(0, len(_GREENS) - 1, len(labels)).round().astype(int)
        fills = [LegendEntry(label, _GREENS[shade]) for label, shade in zip(labels, shades)]
        legend, far = fills[:], doubt.extrapolated
        fills += [LegendEntry("", fill.colour, _STRIPED) for fill in fills]
        fills.append(_no_estimate())
        codes = np.where(
            known, np.searchsorted(limits, values, "right") + len(labels) * far.rows, -1
        )
        if far.rows.any():
            legend.append(LegendEntry(far.name, _GREENS[0], _STRIPED))
        if not known.all():
            legend.append(fills[-1])
        extra = []
        if self._level:
            line = _swatch(f'<path d="M1 7h20" stroke="{_INK}" stroke-width="3"/>')
            extra.append(Html(line + escape(self._level.level)))
        names = '<use href="#names"/>'
        return self._figure(quantity.title, codes % len(fills), fills, legend, names, extra)

    def of_doubts(self, title: str, doubts: Doubts, plot_xy: Floats) -> Html:
        """A map of each block's gravest doubt, with the plots as dots."""
        shown = [doubts.no_plot, doubts.weak, doubts.extrapolated]
        looks = [("#ccd3ce", _PLAIN), ("#d98c1a", _PLAIN), ("#f4b6ab", _STRIPED)]
        fills = [LegendEntry("with plots", "#eef6e6")]
        fills += [LegendEntry(doubt.name, *look) for doubt, look in zip(shown, looks)]
        codes = np.max([code * doubt.rows for code, doubt in enumerate(shown, 1)], axis=0)
        fills.append(_no_estimate())
        codes[doubts.missing.rows] = len(fills) - 1
        places = self.placed(plot_xy if len(plot_xy) <= MOST_POINTS else plot_xy[:0])
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in places.tolist())
        legend = [fills[code] for code in np.unique(codes)]
        extra = [Html(_swatch("<path class=dots d=M11,7h0 />") + "plot")] if dots else []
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

    def _painted(self, shapes: dict[int, Shape], gis: Gis, units: Ints) -> tuple[Ints, Bools]:
        """Each pixel's row, counted from 1, and the borders. Small blocks lie on large ones.

        `units` number the larger unit of each such row.
        """
        side, (left, top) = 1 / (_PIXELS * self._scale), self._corner
        grid = Grid(left, top, side, side, _PIXELS * _WIDTH, _PIXELS * self._height)
        painted = gis.painter(list(shapes.values()))(grid).reshape(grid.rows, -1)
        borders, order = _borders(painted, 1), np.append(list(shapes), -1) + 1
        if units.any():
            borders |= _borders(units[order][painted], 7 if len(shapes) < _FEW else 4)
        rows = order[painted[::2, ::2]]
        for row, shape in shapes.items():
            if shape.area * self._scale**2 < _SPECK and shape.bounds.sides[0] * self._scale < 3:
                x, y = (self.placed(shape.bounds.corners.mean(axis=0)) * _PIXELS / 2).astype(int)
                rows[y - 2 : y + 2, x - 2 : x + 2] = row + 1
                borders[2 * y - 4 : 2 * y + 4, 2 * x - 4 : 2 * x + 4] = False
        return rows, borders

    def _image(self, pixels: np.ndarray, colours: Sequence[str | None]) -> str:
        """An SVG image element that embeds the pixels as a PNG in these colours."""
        data = base64.b64encode(indexed_png(pixels, colours)).decode()
        return (
            f'<image width="{_WIDTH}" height="{self._height}" href="data:image/png;base64,{data}"/>'
        )

    def placed(self, xy: Floats) -> Floats:
        """Places on the ground in the units of the drawing."""
        return (xy - self._corner) * [self._scale, -self._scale]

    def _label(self, shape: Shape, name: str) -> str:
        """A block's name as SVG text; empty if it does not fit into the block."""
        lines = textwrap.wrap(name, _LETTERS_ABREAST, break_long_words=False) or [name]
        radius = 0.27 * self._letter * max(*map(len, lines), 2 * len(lines)) / self._scale
        if shape.area < 4 * radius**2:
            return ""
        *middle, room = shape.inner_circle(1 / self._scale)
        if room < radius:
            return ""
        self._named.append(self.placed(np.array(middle)))
        x, y = self._named[-1]
        heights = y + self._letter * (np.arange(len(lines)) + 0.85 - len(lines) / 2)
        texts = (
            f'<text x="{x:.0f}" y="{at:.0f}">{escape(line)}</text>'
            for line, at in zip(lines, heights)
        )
        return "".join(texts)

    def _unit_labels(self, units: Ints) -> Iterator[str]:
        """The larger units' names as SVG, each well inside its unit and clear of other names."""
        if self._level is None or len(self._level) > _MOST_NAMED:
            return
        coarse, step = units[self._rows[::4, ::4]], 8 / _PIXELS
        places = (np.argwhere(np.ones(coarse.shape))[:, ::-1] + 0.5) * step
        depths = cKDTree(places[_borders(coarse, 2).ravel()]).query(places)[0]
        clear = cKDTree([*self._named, [-1e3, -1e3]]).query(places)[0]
        scores = np.minimum(depths, 30) + 3 * np.minimum(clear, 20)
        for code, name in enumerate(self._level.names, 1):
            own = np.flatnonzero(coarse.ravel() == code)
            if len(own) and depths[best := own[np.argmax(scores[own])]] > 2 * len(name):
                x, y = places[best]
                yield f'<text x="{x:.0f}" y="{y + 5:.0f}" class="unit">{escape(name)}</text>'

    def _scale_bar(self) -> str:
        """SVG for the scale bar under a map."""
        length, label = scale_bar(0.75 * _WIDTH / self._scale)
        length, y = length * self._scale, self._height + _FOOT - 6
        return (
            f'<path d="M2 {y - 4}v4h{length:.1f}v-4" fill="none" stroke="{_INK}"/>'
            f'<text x="{length + 8:.0f}" y="{y}" font-size="10">'
            + escape(f"{label} · " + _("North is up"))
            + "</text>"
        )


def _borders(pixels: Ints, width: int) -> Bools:
    """Lines of so many pixels between those that differ."""
    lines = np.zeros(pixels.shape, dtype=bool)
    lines[1:] = pixels[1:] != pixels[:-1]
    lines[:, 1:] |= pixels[:, 1:] != pixels[:, :-1]
    for step in range(1, width):
        if step % 2:
            lines[:-1] |= lines[1:]
            lines[:, :-1] |= lines[:, 1:]
        else:
            lines[1:] |= lines[:-1]
            lines[:, 1:] |= lines[:, :-1]
    return lines


def _classes(values: Floats) -> tuple[Floats, list[str]]:
    """Round limits between the classes, and the classes' labels."""
    limits = round_limits(values, len(_GREENS))
    if not len(limits):
        return limits, [number(float(np.median(values)), 3)]
    texts = [figure(each, ",.12g") for each in limits]
    between = (
        _("{low} to {high}").format(low=low, high=high) for low, high in zip(texts, texts[1:])
    )
    first, last = _("under {high}").format(high=texts[0]), _("{low} and more").format(low=texts[-1])
    return limits, [first, *between, last]


def _no_estimate() -> LegendEntry:
    return LegendEntry(_("no estimate"), "#ffffff", _DOTTED)


def _entry(fill: LegendEntry) -> Html:
    """One entry of a map's legend: a swatch and its label."""
    box = f'<rect x="1" y="1" width="20" height="12" fill="{fill.colour}" stroke="#4a554f"/>'
    return Html(_swatch(box + _SWATCHES[fill.pattern]) + escape(fill.label))


def _swatch(drawing: str) -> str:
    return f'<svg viewBox="0 0 22 14" aria-hidden="true">{drawing}</svg>'
