"""New names that take no old one's place."""

from __future__ import annotations

from collections.abc import Iterable


def unused_name(name: str, taken: Iterable[str], limit: int | None = None) -> str:
    """`name`, or `name_2` and so on, in at most `limit` characters. Letter case does not count."""
    used = {other[:limit].casefold() for other in taken}
    candidate, count = name[:limit], 1
    while candidate.casefold() in used:
        count += 1
        suffix = f"_{count}"
        candidate = name[: limit and limit - len(suffix)] + suffix
    return candidate
