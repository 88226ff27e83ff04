"""Figures as SVG within the page. matplotlib is optional."""

from __future__ import annotations

import importlib
import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...job.facts import Floats, Ints
from ...job.wording import tr
from ..colours import Colours
from .markup import Html, element, note

Axes = Any
GREEN, BLUE, ORANGE, RED, GREY = "#1f6b45", "#2166ac", "#d97706", "#b2182b", "#7a847f"
MOST_POINTS = 1500
# In inches: a figure that is half as wide as the page, and the room for its labels.
_WIDTH, _LEFT, _BOTTOM, _EDGE = 4.4, 0.72, 0.46, 0.12
# The user's own settings may ask for LaTeX, or for images in files of their own.
_OWN_SETTINGS = ("axes", "figure", "font", "image", "legend", "svg", "text", "xtick", "ytick")
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 12),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
}
# matplotlib's settings are global, and several algorithms may run at once.
_drawing = threading.Lock()


def figure(
    draw: Callable[[Axes], object],
    caption: str,
    *,
    x: str = "",
    y: str = "",
    height: float = 2.8,
    wide: bool = False,
) -> Html:
    """Draw a figure with its caption, or a note if matplotlib is missing.

    `draw` gets matplotlib's axes, labelled `x` and `y`. What it labels goes into a legend.

    All text is shown as it is, never as a formula. A figure fills half of the page's width in
    `side_by_side`; one that stands alone should be `wide`.
    """
    try:
        matplotlib = importlib.import_module("matplotlib")
        importlib.import_module("matplotlib.figure")
    except ImportError:
        reason = tr("This figure needs the Python package matplotlib, which is not installed:")
        return element("figure", note(reason, caption))
    defaults = {
        k: v for k, v in matplotlib.rcParamsDefault.items() if k.split(".")[0] in _OWN_SETTINGS
    }
    with _drawing, matplotlib.rc_context({**defaults, **_STYLE}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser sets the text in its own fonts.
        try:
            svg = _render(draw, x, y, (_WIDTH * (2 if wide else 1), height))
        except Exception as error:  # Whatever went wrong, the run's results are sound.
            return element("figure", note(tr("This figure could not be drawn: {}").format(error)))
    return element("figure", Html(svg), element("figcaption", caption))


def _render(draw: Callable[[Axes], object], x: str, y: str, size: tuple[float, float]) -> str:
    """Draw a figure with matplotlib, and return it as inline SVG."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    width, height = size
    canvas = FigureCanvasSVG(Figure(figsize=size))
    box = (_LEFT, _BOTTOM, width - _LEFT - _EDGE, height - _BOTTOM - 1.5 * _EDGE)
    axes = canvas.figure.add_axes(np.divide(box, size * 2))
    axes.locator_params(nbins=5)
    # Labels at fixed places spare matplotlib from measuring the ticks.
    axes.set_xlabel(shortened(x))
    axes.xaxis.set_label_coords(0.5, -0.27 / box[3])
    axes.set_ylabel(shortened(y))
    axes.yaxis.set_label_coords(-0.56 / box[2], 0.5)
    axes.set_title("", y=1)
    draw(axes)
    if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
        axes.legend()
    for text in canvas.figure.findobj(Text):
        text.set_text(text.get_text().replace("$", r"\$"))
    buffer = io.StringIO()
    canvas.print_svg(buffer)
    svg = buffer.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], count=1, flags=re.S)
    opening, rest = svg.split(">", 1)
    opening = re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening)
    return opening + ' role="img">' + re.sub(r'<g id="[^"]*"', "<g", rest)


def shortened(label: str, most: int = 48) -> str:
    """A label on one line, cut to at most this many characters with an ellipsis."""
    label = "".join(letter if letter.isprintable() else " " for letter in label)
    return label if len(label) <= most else label[: most - 1] + "…"


def thinned(count: int) -> Ints:
    """At most `MOST_POINTS` rows, chosen at random but always the same."""
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_POINTS])


def thinning_note(count: int) -> str:
    """A sentence for a caption that says that only some points are drawn; empty if all are."""
    shown = tr("A random {:,} of {:,} are drawn.").format(MOST_POINTS, count)
    return f" {shown}" if count > MOST_POINTS else ""


def dots(axes: Axes, x: Floats, y: Floats, colour: str = GREEN, **style: Any) -> None:
    """Draw a scatter plot, with smaller dots the more there are."""
    size = 4.5 if len(x) < 100 else 3.2 if len(x) < 600 else 2.2
    axes.plot(x, y, "o", **{"ms": size, "mew": 0, "alpha": 0.7, "color": colour, **style})


def diagonal(axes: Axes, *values: Floats) -> None:
    """The line on which x equals y, over the span of the values."""
    ends = [min(each.min() for each in values), max(each.max() for each in values)]
    axes.plot(ends, ends, color=GREY, lw=1)


def ramp(colours: Colours) -> Any:
    """A matplotlib colour map through these colours."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("ramp", list(colours))


def scale_bar(side: float) -> tuple[float, str]:
    """A round length in metres, of up to a third of a map's `side`, and its label."""
    length = 10 ** float(np.floor(np.log10(side / 3)))
    length *= max((step for step in (2, 5) if step * length <= side / 3), default=1)
    return length, f"{length:g} m" if length < 1000 else f"{length / 1000:g} km"


def as_map(axes: Axes, low: Floats, high: Floats) -> None:
    """Show the ground between two corners, true to scale, with a scale bar and no axes."""
    axes.set_position((0.01, 0.02, 0.8, 0.96))
    side = max(float(np.max(high - low)), 1.0)
    length, label = scale_bar(side)
    height = low[1] - 0.06 * side
    axes.plot([low[0], low[0] + length], [height, height], color="black", solid_capstyle="butt")
    axes.text(low[0] + length + 0.02 * side, height, label, va="center", fontsize=8)
    axes.set_xlim(low[0] - 0.02 * side, max(high[0], low[0] + side / 2) + 0.02 * side)
    axes.set_ylim(height - 0.03 * side, high[1] + 0.02 * side)
    axes.set_aspect("equal")
    axes.set_axis_off()


def colour_bar(axes: Axes, colours: Colours, low: float, high: float) -> None:
    """Draw a colour bar beside a map."""
    bar = axes.figure.add_axes((0.83, 0.15, 0.03, 0.7))
    steps = np.linspace(0, 1, 64)[:, None]
    place = {"extent": (0, 1, low, high), "origin": "lower", "aspect": "auto"}
    bar.imshow(steps, cmap=ramp(colours), interpolation="none", **place)
    bar.set_xticks([])
    bar.yaxis.tick_right()
    bar.locator_params(axis="y", nbins=5)
    bar.set_frame_on(False)
