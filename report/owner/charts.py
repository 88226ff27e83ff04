"""The owner's small charts, which need no library."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...job.facts import Floats
from ..colours import round_step
from ..document.markup import Html, element, escape, joined, swatch
from ..language import figure

# In the units of the drawings, of which an A4 page is 700 wide.
_BAR = 160
_WIDTH, _HEIGHT, _LEFT, _FOOT, _TOP = 520, 160, 44, 30, 18
PLAIN = "#8fc79a"


def bars(values: Floats, margins: Floats, colours: Sequence[str]) -> list[Html]:
    """A bar for each value, on one scale, with a line that reaches as far as its ±."""
    ends = np.nan_to_num([values, values - margins, values + margins], posinf=0).clip(0)
    lengths = (1 + (_BAR - 2) * ends / (ends.max() or 1)).round(1).T.tolist()
    return [
        Html(
            f'<svg class="bar" viewBox="0 0 {_BAR} 10" role="img"><rect x="1" height="10" '
            f'width="{value - 1:.1f}" fill="{colour}"/>'
            f'<path d="M{low} 2v6m0-3H{high}m0-3v6"/></svg>'
        )
        for (value, low, high), colour in zip(lengths, colours)
    ]


def mixtures(parts: Floats, colours: Sequence[str]) -> list[Html | None]:
    """For each row of `parts`, (rows, species), a bar that is shared among the species."""
    ends = np.cumsum(np.nan_to_num(parts).clip(0), axis=1)
    ends = (100 * ends / np.where(ends[:, -1:] > 0, ends[:, -1:], 1)).round().astype(int)
    found: list[Html | None] = []
    for row in ends.tolist():
        spans = zip(colours, [0, *row], row)
        stops = ",".join(f"{colour} {low}% {high}%" for colour, low, high in spans if high > low)
        style = f"background:linear-gradient(90deg,{stops})"
        found.append(Html(f'<span class="mix" style="{style}"></span>') if stops else None)
    return found


def legend(colours: Mapping[str, str]) -> Html:
    """The species' names, each behind its colour."""
    entries = (joined([swatch(colour), name, " "]) for name, colour in colours.items())
    return element("p", *(element("span", each) for each in entries), style="legend")


def columns(
    values: Floats, labels: Sequence[str], colours: Sequence[str], axes: tuple[str, str]
) -> Html:
    """A column for each class, stacked from `values`, (classes, species). `axes` are two titles."""
    tops: Floats = np.cumsum(np.nan_to_num(values).clip(0), axis=1)
    step = round_step(float(tops.max()) or 1.0, 4)
    lines = math.ceil((tops.max() or step) / step)
    base, width = _HEIGHT - _FOOT, (_WIDTH - _LEFT) / len(labels)
    scale, marks = (base - _TOP) / (lines * step), []
    for line in range(lines + 1):
        y = base - line * step * scale
        marks.append(f'<path d="M{_LEFT} {y:.1f}H{_WIDTH}"/>')
        marks.append(_text(_LEFT - 4, y + 3, figure(line * step, ",.10g"), "end"))
    size = min(10, 1.6 * width / max(map(len, labels)))
    for place, (row, label) in enumerate(zip(tops.tolist(), labels)):
        x = _LEFT + (place + 0.1) * width
        marks += [
            f'<rect x="{x:.1f}" y="{base - high * scale:.1f}" width="{0.8 * width:.1f}" '
            f'height="{(high - low) * scale:.1f}" fill="{colour}"/>'
            for colour, low, high in zip(colours, [0, *row], row)
            if high > low
        ]
        marks.append(_text(x + 0.4 * width, base + 12, label, "middle", size))
    marks += [_text((_LEFT + _WIDTH) / 2, _HEIGHT - 3, axes[0]), _text(0, 9, axes[1], "start")]
    box = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return Html(f'<svg class="columns" {box} role="img">{"".join(marks)}</svg>')


def _text(x: float, y: float, words: str, anchor: str = "middle", size: float = 10) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-size="{size:.1f}"'
    return f"<text {place}>{escape(words)}</text>"
