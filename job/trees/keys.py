"""Joining each tree to its plot, by a name and perhaps a subplot."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import KrigingError
from ...core.arrays import Ints
from ..job import Job
from ..tables.classes import class_label, to_classes
from ..tables.table import Table
from ..wording import CountedWords, first_few, tr
from .specification import TallySpecification
from .visits import latest_by_plot, read_visits


def join(job: Job, asked: TallySpecification) -> tuple[Table, Table, Ints, tuple[Table, Ints]]:
    """The plots with one row each, the trees with the plot of each, and the same for all rows of
    the plots' layer."""
    plots, trees = job.table("plots"), job.table("trees")
    fields = [(asked.plot_id_field, asked.tree_plot_field)]
    if asked.subplot_field:
        fields.append((asked.subplot_field, asked.subplot_field))
    keys: Ints = np.zeros(len(plots) + len(trees), dtype=np.intp)
    labels = []
    for of_plots, of_trees in fields:
        names = [*plots.values(of_plots), *_carried_down(trees, of_trees)]
        # A spreadsheet turns plot 007 into 7.
        names = [int(name) if str(name).strip().isdecimal() else name for name in names]
        ids = to_classes(names, trees.column_name(of_trees), job.log)
        keys = np.where((keys < 0) | (ids.codes < 0), -1, keys * len(ids.labels) + ids.codes)
        labels.append(np.array([*ids.labels, ""], dtype=object)[ids.codes[len(plots) :]])
    keys = np.where(keys < 0, -1, np.unique(keys, return_inverse=True)[1])
    named, wanted = np.split(keys, [len(plots)])
    kept = _one_row_each(job, asked, plots, named)
    row = np.full(keys.max() + 2, -1)
    row[named[kept]] = np.arange(len(kept))
    listed, plots, plot = (plots, row[named]), plots[kept], row[wanted]
    if (plot < 0).any():
        strays = dict.fromkeys(map(" / ".join, zip(*(each[plot < 0] for each in labels))))
        fault = tr("{} name[s|] a plot that is not in '{}' of '{}': {}.").format(
            trees.which(plot < 0),
            asked.plot_id_field,
            plots.name,
            first_few(f"'{x}'" for x in strays),
        )
        if (plot < 0).all():
            raise KrigingError(f"{fault} Check that both fields hold the same plot names.")
        subject = CountedWords.of(int((plot < 0).sum()), fault)
        job.log.alert(tr("{} [It was|They were] left out.").format(subject))
    trees, plot = trees[plot >= 0], plot[plot >= 0]
    _warn_of_empty_plots(job, plots, plot)
    return plots, trees, plot, listed


def _carried_down(trees: Table, field: str) -> list[Any]:
    """A key's values. If each is written only once, above blank cells, those take it too."""
    values = trees.values(field)
    labels = [class_label(value) for value in values]
    blanks = np.array([not label for label in labels])
    is_heading = ~blanks[:-1] & blanks[1:]
    if blanks[0] or blanks.mean() < 0.5 or is_heading.sum() < 0.5 * (~blanks).sum():
        return values
    message = tr("{} [has|have] no '{}', so the plot's name was carried down from the row above.")
    trees.log.warn(message.format(trees.which(blanks), field))
    named = np.maximum.accumulate(np.where(blanks, 0, np.arange(len(labels))))
    return [labels[row] for row in named]


def _one_row_each(job: Job, asked: TallySpecification, plots: Table, key: Ints) -> Ints:
    """The row that stands for each plot: that of its latest visit, or the first at its place."""
    rows: Ints = np.arange(len(plots))
    if asked.visit_field and plots.has(asked.visit_field):
        visits = read_visits(plots, asked.visit_field)
        rows = np.flatnonzero(visits == latest_by_plot(key + 1, visits, key.max() + 2)[key + 1])
    _, first, group = np.unique(key[rows], return_index=True, return_inverse=True)
    faulty = key < 0
    if len(first) < len(rows):
        places = plots.features.centres(plots.rows[rows])
        differs = (places != places[first][group]).any(axis=1) & (
            first[group] != np.arange(len(rows))
        )
        faulty[rows] |= np.isin(group, group[differs])
    if faulty.any():
        message = tr(
            "{} [has|have] an empty or repeated '{}'. Give each plot a name of its own. If the "
            "name is that of a cluster, give {} too; if the rows are visits, give {}."
        )
        labels = job.label("subplot_field"), job.label("visit_field")
        raise KrigingError(message.format(plots.which(faulty), asked.plot_id_field, *labels))
    if len(first) < len(rows):
        message = tr("Rows of '{}' with the same name and place are one plot: {:,} in all.")
        job.log.info(message.format(plots.name, len(first)))
    return rows[np.sort(first)]


def _warn_of_empty_plots(job: Job, plots: Table, plot: Ints) -> None:
    """Warn if most plots have no row in the tree list, as after joining by the wrong fields."""
    empty = np.bincount(plot, minlength=len(plots)) == 0
    if empty.sum() > max(len(plots) / 2, 5):
        message = tr(
            "Most plots have no tree, and get 0: {}. That is right if they are not forest. "
            "Otherwise check the fields that join the trees to the plots, and {}."
        )
        job.log.warn(message.format(plots.which(empty), job.label("subplot_field")))
