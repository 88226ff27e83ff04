"""New names that take no old one's place."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

SHAPEFILE_NAME_BYTES = 10
# Of those, a shortened prefix takes at most so many, and its underscore one more.
_PREFIX_BYTES = 4


def unused_name(name: str, taken: Iterable[str], limit: int | None = None) -> str:
    """`name`, or `name_2` and so on, in at most `limit` bytes. Letter case does not count."""
    used = {_cut(other, limit).casefold() for other in taken}
    candidate, count = _cut(name, limit), 1
    while candidate.casefold() in used:
        count += 1
        suffix = f"_{count}"
        candidate = _cut(name, limit and limit - len(suffix)) + suffix
    return candidate


def shapefile_names(prefix: str, names: Sequence[str]) -> list[str]:
    """`prefix` and each name within a Shapefile's limit, for `unused_name` to make unique.

    They are cut at the end if at most one then needs a number, and else shortened word by word.
    """
    cut = [_cut(prefix + name, SHAPEFILE_NAME_BYTES) for name in names]
    if len({name.casefold() for name in cut}) >= len(cut) - 1:
        return cut
    if _size(prefix) > _PREFIX_BYTES + 1:
        words = prefix.replace("_", " ").split()
        initials = "".join(word[0] for word in words)
        prefix = _cut(words[0] if len(words) == 1 else initials, _PREFIX_BYTES) + "_"
    return [prefix + _abbreviated(name, SHAPEFILE_NAME_BYTES - _size(prefix)) for name in names]


def _abbreviated(name: str, limit: int) -> str:
    """Shorten a field name to a limit.

    Letters go from the longest word first. Underscores stay if that leaves two to a word.
    """
    words = name.split("_")
    joint = "_" if 3 * len(words) <= limit or _size(name) <= limit else ""
    while _size(joint.join(words)) > limit and max(map(len, words)) > 1:
        longest = words.index(max(words, key=len))
        words[longest] = words[longest][:-1]
    return _cut(joint.join(words), limit)


def _size(name: str) -> int:
    return len(name.encode())


def _cut(name: str, limit: int | None) -> str:
    """Cut a name to `limit` bytes of UTF-8, never within a letter."""
    return name if limit is None else name.encode()[:limit].decode(errors="ignore")
