"""The parts of a page. Every `str` is escaped; only `Html` is taken as markup."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Union

from ...job.wording import tr
from ..language import figure

MISSING = "–"


@dataclass(frozen=True)
class Html:
    markup: str


Content = Union[Html, str, None]


def joined(content: Iterable[Content]) -> Html:
    """Join texts and markup into HTML. Texts are escaped, and None is left out."""
    return Html("".join(p.markup if isinstance(p, Html) else escape(p or "") for p in content))


def escape(text: str) -> str:
    return html.escape(printable(text))


def printable(text: str) -> str:
    """The text with spaces for control codes. French numbers keep their no-break spaces."""
    if text.isprintable():
        return text
    return "".join(x if x.isprintable() or x == "\u00a0" else " " for x in text)


def swatch(colour: str) -> Html:
    """A small square of one of our own colours."""
    return Html(f'<span class="swatch" style="background:{colour}"></span>')


def element(tag: str, *content: Content, style: str = "") -> Html:
    """An HTML element around the content. `style` names classes of the style sheet."""
    opening = f'{tag} class="{escape(style)}"' if style else tag
    return Html(f"<{opening}>{joined(content).markup}</{tag}>")


def paragraph(*sentences: Content, style: str = "") -> Html:
    """An HTML paragraph of the sentences that are not empty, joined by spaces."""
    spaced = [item for sentence in sentences if sentence for item in (" ", sentence)]
    return element("p", *spaced[1:], style=style)


def note(*sentences: Content) -> Html:
    """Small print: how to read what stands above it."""
    return paragraph(*sentences, style="note")


def bullets(items: Iterable[Content]) -> Html:
    return element("ul", *(element("li", item) for item in items))


def section(title: str, content: Iterable[Content], anchor: str = "") -> Html:
    """A plain text among the `content` becomes a paragraph. Links can lead to the `anchor`."""
    blocks = [paragraph(item) if isinstance(item, str) else item for item in content if item]
    opening = f'<section id="{escape(anchor)}">' if anchor else "<section>"
    return joined([Html(opening), element("h2", title), *blocks, Html("</section>")])


def table(
    header: Sequence[str], rows: Iterable[Sequence[Content]], *, words: int = 1, style: str = ""
) -> Html:
    """The first `words` columns hold text, and the others numbers."""

    def line(tag: str, cells: Sequence[Content]) -> Html:
        styles = [""] * words + ["number"] * len(cells)
        return element("tr", *(element(tag, c, style=style) for c, style in zip(cells, styles)))

    body = element("tbody", *(line("td", row) for row in rows))
    return element(
        "table", element("thead", line("th", header)) if header else None, body, style=style
    )


def side_by_side(*figures: Content) -> Html:
    """Figures, two to a row."""
    return element("div", *figures, style="pair")


def listed(names: Sequence[str], most: int = 9) -> str:
    """Join names for a sentence, as 'a', 'b' and 'c'. Those beyond the `most` are only counted."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > most + 1:
        quoted[most:] = [tr("{:,} more").format(len(quoted) - most)]
    if len(quoted) < 2:
        return "".join(quoted)
    return tr("{} and {}").format(", ".join(quoted[:-1]), quoted[-1])


def number(value: float | None, digits: int = 4) -> str:
    """Format a number to this many significant digits. Whole numbers keep all of theirs."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value) or value == 0:
        return f"{abs(value) if value == 0 else value:g}".replace("inf", "∞")
    if not 1e-7 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    return figure(value, f",.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f")


def rounded(value: float, std_error: float) -> str:
    """Format a value with the decimals that give its standard error two digits."""
    if not (math.isfinite(value) and 1e-4 <= std_error < 1e11):
        return number(value)
    decimals = max(0, 1 - math.floor(math.log10(std_error)))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def percent(share: float, decimals: int = 0) -> str:
    return f"{share:.{decimals}%}" if math.isfinite(share) else MISSING


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}" if math.isfinite(value) else MISSING
