"""Which rows of a tree list are live trees, each listed once."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.trees import TreeStatus, repeated_lists
from ..job import Job
from ..tables.classes import class_label
from ..tables.numbers import is_missing
from ..tables.table import Table
from ..wording import first_few, quoted, tr
from .specification import TallySpecification

# What crews write for a live tree, and for one that is not, where the user lists no values.
_LIVE = re.compile(r"a?live|living|l|leb\w+|vivante?|viv[oa]")
_NOT_LIVE = re.compile(
    r"dead\b.*|d|gap|missing|snag|stump|cut|felled|tot|dürr|morte?|mort[oa]|muert[oa]|sec[oa]?"
)
# What they write for a tree that was cut, that they overlooked, and that is not there.
_CUT = re.compile(r"cut|felled|stump|harvest\w*|removed|thinned|gefällt|coupé|cortad[oa]")
_MISSED = re.compile(r"missed|overlooked|forgotten|not measured|übersehen|oublié")
_ABSENT = re.compile(r"|absent|none|empty|n/?a|-+")
# Words in place of a diameter that say only that it is not known.
_UNKNOWN = re.compile(
    r"unknown|missing|none|not? (measured|data|recorded)|n\.? ?m\.?|x+", re.IGNORECASE
)


def live_rows(job: Job, asked: TallySpecification, trees: Table) -> Bools:
    """The rows whose status is that of a live tree, and that have no word for a diameter."""
    live = _by_status(job, asked, trees) if asked.status_field else np.ones(len(trees), dtype=bool)
    if not asked.status_field and (asked.live_values or asked.cut_values):
        message = tr("{} and {} need {}. Choose that field, or clear them.")
        labels = map(job.label, ("live_values", "cut_values", "status_field"))
        raise KrigingError(message.format(*labels))
    if asked.diameter_field:
        words = [_word_in(value) for value in trees.values(asked.diameter_field)]
        marked = live & np.array([bool(word) for word in words])
        if marked.any() and (live & ~marked).any():
            message = tr(
                "{} [has|have] a word in place of '{}', and [was|were] not counted as [a live tree|"
                "live trees]: {}. If [it is|they are] alive, fill in the diameter."
            )
            found = quoted(dict.fromkeys(np.array(words)[marked]))
            job.log.warn(message.format(trees.which(marked), asked.diameter_field, found))
            live &= ~marked
    return live


def statuses_of(asked: TallySpecification, trees: Table) -> Ints:
    """Each row's `TreeStatus`, if it is no live tree. A word for a diameter counts as a status."""
    words = [_word_in(value).casefold() for value in trees.values(asked.diameter_field)]
    if asked.status_field:
        given = (class_label(value).casefold() for value in trees.values(asked.status_field))
        words = [word or status for word, status in zip(words, given)]
    cut = _listed(asked.cut_values)

    def status_of(word: str) -> TreeStatus:
        if word in cut or (not cut and _CUT.fullmatch(word)):
            return TreeStatus.CUT
        if _MISSED.fullmatch(word):
            return TreeStatus.MISSED
        return TreeStatus.ABSENT if _ABSENT.fullmatch(word) else TreeStatus.DEAD

    statuses = {word: status_of(word) for word in set(words)}
    return np.array([statuses[word] for word in words], dtype=np.intp)


def repeated_rows(
    job: Job, asked: TallySpecification, trees: Table, plot: Ints, diameters: Floats
) -> Bools:
    """The rows to drop as copies, by the trees' ids. Without ids, copies draw an alert."""
    species = trees.classes(asked.species_field).codes if asked.species_field else 0 * plot
    if not asked.tree_id_field:
        if (repeated := repeated_lists(plot, diameters, species)).any():
            message = tr(
                "{} repeat[s|] the earlier trees of [its|their] plot, in the same order, and "
                "[was|were] counted twice. Delete the copies, or give {}."
            )
            job.log.alert(message.format(trees.which(repeated), job.label("tree_id_field")))
        return np.zeros(len(trees), dtype=bool)
    ids = np.column_stack([plot, *(trees.classes(field).codes for field in asked.tree_id_field)])
    has_id = (ids[:, 1:] >= 0).all(axis=1)
    is_copy = has_id & _repeats(np.column_stack([ids, np.nan_to_num(diameters), species]))
    if is_copy.any():
        message = tr(
            "{} repeat[s|] the id and the diameter of another tree, and [was|were] left out."
        )
        job.log.warn(message.format(trees.which(is_copy)))
    if (clashing := has_id & _repeats(ids) & ~is_copy).any():
        message = tr(
            "{} repeat[s|] the id of another tree on [its|their] plot, with other measurements, "
            "and [was|were] counted too. If the list has several visits, give {}. If ids repeat in "
            "subplots or stems, add that field to {}."
        )
        labels = job.label("visit_field"), job.label("tree_id_field")
        job.log.alert(message.format(trees.which(clashing), *labels))
    return is_copy


def _by_status(job: Job, asked: TallySpecification, trees: Table) -> Bools:
    """The rows with a live status. Logs how many of each other status do not count."""
    statuses = [class_label(value).casefold() for value in trees.values(asked.status_field)]
    found, cut = Counter(statuses), _listed(asked.cut_values)
    live = _listed(asked.live_values) or {x for x in found if _LIVE.fullmatch(x)} - cut
    # Many crews mark only the trees that are not alive.
    if not live and all(x in cut or _NOT_LIVE.fullmatch(x) for x in found if x):
        live = {""}
    if both := live & cut:
        message = tr("{} is in both {} and {}. Remove it from one.")
        labels = job.label("live_values"), job.label("cut_values")
        raise KrigingError(message.format(quoted(sorted(both)), *labels))
    if not live & set(found):
        message = tr("{} holds {}. Give those of the live trees as {}, with ; between them.")
        column = trees.column_name(asked.status_field)
        raise KrigingError(message.format(column, quoted(found), job.label("live_values")))
    others = {x: count for x, count in found.most_common() if x not in live}
    counts = first_few((tr("'{}' ({:,})").format(*each) for each in others.items()), 12)
    message = tr("Trees with the status {} are alive. Not counted: {}.")
    # A status that we had to guess may be that of a live tree, such as "damaged".
    is_guessed = not asked.live_values and not all(
        x in cut or _NOT_LIVE.fullmatch(x) or _CUT.fullmatch(x) for x in others
    )
    say = job.log.warn if is_guessed or "" in others else job.log.info
    say(message.format(quoted(sorted(live)), counts or "none"))
    return np.array([status in live for status in statuses])


def _listed(text: str) -> set[str]:
    """The values between semicolons, as they are compared with a status."""
    return {class_label(value).casefold() for value in text.split(";")} - {""}


def _word_in(value: object) -> str:
    """A cell's text if it is a word such as "DEAD", and not a number or a mark for a gap."""
    if not isinstance(value, str) or any(map(str.isdigit, value)) or is_missing(value.strip()):
        return ""
    return "" if _UNKNOWN.fullmatch(value.strip()) else value.strip()


def _repeats(keys: np.ndarray) -> Bools:
    """Which rows equal an earlier one."""
    repeats = np.ones(len(keys), dtype=bool)
    repeats[np.unique(keys, axis=0, return_index=True)[1]] = False
    return repeats
