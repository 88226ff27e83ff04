"""Telling the user what the drift has found."""

from __future__ import annotations

from ...core.diagnostics import Importance
from ..wording import tr

# A sentence names so many variables, if each has this share.
_MOST_NAMED, _LEAST_SHARE = 4, 0.05
# Beyond this the shares add up to thrice what is explained, as when metrics nearly repeat.
_MOST_CANCELLED = 2 / 3


def importance_summary(importance: Importance) -> str:
    """A sentence or two for the log and the report; empty if the drift is constant."""
    if not importance.shares:
        return ""
    opening = tr("The drift explains {:.0%} of the plots' variance.").format(importance.explained)
    if len(importance.shares) == 1 or importance.explained < 0.005:
        return opening
    if importance.cancelled > _MOST_CANCELLED:
        offset = "Its variables largely offset each other, so their single shares mean little."
        return f"{opening} {offset}"
    first, *others = list(importance.shares.items())[:_MOST_NAMED]
    leading = [first, *(pair for pair in others if pair[1] >= _LEAST_SHARE)]
    named = ", ".join(f"'{name}' ({share:.0%})" for name, share in leading)
    return f"{opening} {tr('The most comes from {}.').format(named)}"
