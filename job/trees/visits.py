"""When plots were visited, and which trees belong to each plot's last two visits."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ..job import Job
from ..tables.numbers import is_missing
from ..tables.table import Table
from ..wording import tr
from .specification import likely_field

# In years: the work on one plot may take some weeks.
SAME_VISIT = 0.2
_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})([T ].*)?")


def read_visits(table: Table, field: str) -> Floats:
    """Each row's visit as a number: a year, with a fraction if it is a date, or as it was given."""
    values = table.values(field)
    if (gaps := np.array([is_missing(value) for value in values], dtype=bool)).any():
        message = tr("{} [has|have] no visit in '{}'. Fill in the year or the date.")
        raise KrigingError(message.format(table.which(gaps), field))
    dates = {value: _DATE.fullmatch(str(value).strip()) for value in dict.fromkeys(values)}
    if not any(dates.values()):
        return table.numbers(field)
    slashed = [
        (int(x[1]), int(x[3])) for x in dates.values() if x and x[2] != "." and len(x[1]) < 3
    ]
    is_month_first = any(second > 12 for _, second in slashed)
    if slashed and not (is_month_first or any(first > 12 for first, _ in slashed)):
        message = tr("{} could mean day/month or month/day. Write years, or dates as 2024-05-31.")
        raise KrigingError(message.format(table.column_name(field)))
    years = {}
    for value, match in dates.items():
        try:
            years[value] = _as_year(match, is_month_first) if match else float(value)
        except ValueError:
            message = tr("{} holds '{}', which is no date. Write a year, or a date as 2024-05-31.")
            raise KrigingError(message.format(table.column_name(field), value)) from None
    return np.array([years[value] for value in values])


def latest_by_plot(plot: Ints, visits: Floats, count: int) -> Floats:
    """The latest of the rows' `visits` for each of `count` plots; −∞ for one without rows."""
    latest = np.full(count, -np.inf)
    np.maximum.at(latest, plot, visits)
    return latest


@dataclass(frozen=True, eq=False)
class Remeasurement:
    """The rows of the tree list, alive or not, at each plot's latest visit and at the one before.

    `years`, (plots,), lie between the two. They are NaN on a plot with one visit, and infinite on
    one that never had a tree and whose visits are not listed. `latest` are the later visits. Only
    if the visits are `is_dated` are they years.
    """

    earlier: Table
    earlier_plot: Ints
    later: Table
    later_plot: Ints
    years: Floats
    latest: Floats
    is_dated: bool


def split_visits(
    job: Job, plots: Table, trees: Table, plot: Ints, field: str, listed: tuple[Table, Ints]
) -> Remeasurement:
    """Find each plot's last two visits, and their trees. The `plots` have only their latest rows.

    `listed` are all rows of the plots' layer, with the plot of each.
    """
    visits, (rows, of_rows), count = read_visits(trees, field), listed, len(plots)
    dates = np.full(len(rows), -np.inf)
    if plots.has(field):
        dates = read_visits(rows, field)
        if not (dates % 1).any() or not (visits % 1).any():  # One side has years alone.
            dates, visits = np.floor(dates), np.floor(visits)
        latest = latest_by_plot(of_rows, dates, count)
        if (later := visits > latest[plot] + SAME_VISIT).any():
            message = tr(
                "{} [is|are] of a later visit than [its|their] plot's last one in '{}', and "
                "[was|were] left out. Add that visit to the plots."
            )
            job.log.alert(message.format(trees.which(later), plots.name))
    else:
        latest = latest_by_plot(plot, visits, count)
        if (stale := np.isfinite(latest) & (latest < latest.max() - 0.75)).any():
            message = tr(
                "The last trees of {} are older than those of the others, and were counted. If "
                "[it was|they were] visited later and had no tree, give the plots a field '{}' too."
            )
            job.log.warn(message.format(plots.which(stale), field))
    is_latest = np.abs(visits - latest[plot]) <= SAME_VISIT
    if not is_latest.any():
        message = tr("No tree is of its plot's latest visit. Check '{}' in both tables.")
        raise KrigingError(message.format(field))
    if not is_latest.all():
        message = tr(
            "Each plot's latest visit counts, and {:,} row[|s] of other visits [does|do] not."
        )
        job.log.info(message.format(int((~is_latest).sum())))
    owners, times = np.append(plot, of_rows), np.append(visits, dates)
    is_older = times < latest[owners] - SAME_VISIT
    previous = latest_by_plot(owners[is_older], times[is_older], count)
    years, known = np.full(count, np.nan), np.isfinite(previous)
    years[known] = latest[known] - previous[known]
    if not (is_older & np.isfinite(times))[len(plot) :].any():
        years[np.bincount(plot, minlength=count) == 0] = np.inf
    is_earlier = is_older[: len(plot)] & (visits >= previous[plot] - SAME_VISIT)
    sides = trees[is_earlier], plot[is_earlier], trees[is_latest], plot[is_latest]
    return Remeasurement(*sides, years, latest, are_years(visits))


def are_years(visits: Floats) -> bool:
    """Whether the visits are calendar years, and not merely numbered."""
    return bool(((visits > 1800) & (visits < 2200)).all())


def unnamed_visits(job: Job, trees: Table, plot: Ints) -> str:
    """Look for a field that was not given as the visit, but has several years on many plots.

    One that is called "visit" can mean nothing else, and is returned. Any other draws an alert.
    """
    field = likely_field("visit_field", trees.features.field_names)
    if not field:
        return ""
    texts = [str(value) for value in trees.values(field)]
    found = {text: re.findall(r"(?:19|20)\d\d", text) for text in set(texts)}
    codes = np.unique([(found[text] or [text])[0] for text in texts], return_inverse=True)[1]
    counts = np.bincount(np.unique(plot + 1j * codes).real.astype(np.intp))
    if (counts > 1).sum() < max(0.1 * np.count_nonzero(counts), 1):
        return ""
    subject, label = trees.column_name(field), job.label("visit_field")
    if field.casefold() == "visit" and all(years == [text] for text, years in found.items()):
        message = tr("{} has several years on {} plot[|s], and was taken as {}.")
        job.log.warn(message.format(subject, int((counts > 1).sum()), label))
        return field
    message = tr(
        "{} has several values on {} plot[|s], so the list seems to repeat trees from several "
        "visits. All were counted, which gives too much. Give that field as {}."
    )
    job.log.alert(message.format(subject, int((counts > 1).sum()), label))
    return ""


def _as_year(match: re.Match[str], is_month_first: bool) -> float:
    """A matched date as a year with a fraction above 0. Raises `ValueError` if there is no such
    day."""
    first, middle, last = (int(match[index]) for index in (1, 3, 4))
    if len(match[1]) > 2:
        date = datetime.date(first, middle, last)
    elif len(match[4]) < 4:
        raise ValueError(match[0])
    else:
        date = datetime.date(last, *((first, middle) if is_month_first else (middle, first)))
    return date.year + date.timetuple().tm_yday / 367
