"""Small maps that show where one block lies: among its neighbours, and in the whole forest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...job.facts import Floats, Region
from ...job.layers.blocks import BlockMap
from ...job.sources import Box
from ..document.figures import scale_bar
from ..document.markup import Html, escape
from ..language import _
from .maps import BlockMaps

# In the units of the drawing, of which an A4 page is 700 wide.
_SIZE = np.array([480, 170])
# A close-up is this many times as large as its block, and shows at most so many neighbours.
_AROUND, _MOST_NEIGHBOURS = 1.4, 150


class Locator:
    """`shared` has every block's outline, and must stand on the page once."""

    def __init__(self, blocks: BlockMap, maps: BlockMaps) -> None:
        self._blocks, self._maps, self._corner = blocks, maps, blocks.polygons.bounds.corners[0]
        self._middles: dict[int, Floats] = {}
        outlines = "".join(
            f'<path id="b{row}" d="{self._path(pieces)}" vector-effect="non-scaling-stroke"/>'
            for row, pieces in enumerate(blocks.pieces)
        )
        self.shared = Html(
            f'<svg class="shared" aria-hidden="true"><defs>{outlines}'
            f'<g id="forest">{maps.silhouette()}</g></defs></svg>'
        )

    def close_up(self, row: int) -> Html:
        """The block in colour among its neighbours, with their names and a scale bar."""
        polygons, (width, height) = self._blocks.polygons, _SIZE
        low, high = polygons.present[row].bounds.corners
        scale = float(np.min(_SIZE / (_AROUND * (high - low))))
        half, middle = _SIZE / 2 / scale, (low + high) / 2
        near = [x for x in polygons.near(Box(*(middle - half), *(middle + half))) if x != row]
        near, names = near[:_MOST_NEIGHBOURS], []
        for each in [*near, row]:
            place, name = self._middle(each), self._blocks.table.names[each]
            x, y = ((place[:2] - middle) * [1, -1] + half) * scale
            is_inside = abs(x - width / 2) < width / 2 - 3 * len(name) and 10 < y < height - 20
            if is_inside and place[2] * scale > 2 * len(name):
                names.append(f'<text x="{x:.0f}" y="{y + 3:.0f}">{escape(name)}</text>')
        left, top = (middle - self._corner) * [1, -1] - half
        shapes = "".join(f'<use href="#b{each}"/>' for each in near)
        length, label = scale_bar(width / scale)
        names.append(
            f'<text x="{length * scale + 12:.0f}" y="{height - 5}" text-anchor="start">'
            + escape(f"{label} · " + _("North is up"))
            + "</text>"
        )
        return Html(
            f'<svg class="near" viewBox="0 0 {width} {height}" role="img">'
            f'<g class="shapes" transform="scale({scale:.6g}) translate({-left:.1f} {-top:.1f})">'
            f'{shapes}<use href="#b{row}" class="own"/></g>'
            f'<g class="names" font-size="10">{"".join(names)}</g>'
            f'<path d="M6 {height - 10}v4h{length * scale:.1f}v-4" fill="none" stroke="#000"/>'
            "</svg>"
        )

    def overview(self, row: int) -> Html:
        """The whole forest, with a ring around the block."""
        (x, y), (width, height) = self._maps.placed(self._middle(row)[:2]), self._maps.size
        return Html(
            f'<svg class="all" viewBox="-30 -30 {width + 60} {height + 60}" role="img">'
            f'<use href="#forest"/><circle cx="{x:.0f}" cy="{y:.0f}" r="22"/></svg>'
        )

    def _middle(self, row: int) -> Floats:
        """The centre and the radius of the largest circle in a block."""
        if row not in self._middles:
            shape = self._blocks.polygons.present[row]
            self._middles[row] = np.array(shape.inner_circle(max(shape.bounds.sides) / 30))
        return self._middles[row]

    def _path(self, pieces: Sequence[Region]) -> str:
        """SVG for a block's rings, in metres from the forest's corner and with y downwards."""
        edges = np.vstack([np.empty((0, 4)), *(piece.edges for piece in pieces)])
        # A ring's edges follow each other, forwards or backwards, so each is drawn from its start.
        is_next = (edges[1:, :2] == edges[:-1, 2:]).all(axis=1)
        is_next |= (edges[1:, 2:] == edges[:-1, :2]).all(axis=1)
        steps = ["M", *np.where(is_next, "L", "zM").tolist()]
        points = ((edges[:, :2] - self._corner) * [1, -1]).tolist()
        path = "".join(f"{step}{x:.1f} {y:.1f}" for step, (x, y) in zip(steps, points))
        return path and f"{path}z"
