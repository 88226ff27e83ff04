"""Each plot's growth, ingrowth, mortality and harvest, from the trees of its last two visits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...core import KrigingError
from ...core.arrays import Bools, Floats, Ints
from ...core.data import Classes
from ...core.sampling import GivenFactors, basal_area
from ...core.trees import (
    BASAL_AREA,
    SIGNS,
    BalanceTrees,
    Oddities,
    TreeStatus,
    Visit,
    balance_trees,
    filled_by_diameter,
    fit_heights,
)
from ..job import Job
from ..log import Log
from ..tables.classes import class_label
from ..tables.table import Table
from ..wording import CountedWords, first_few, tr
from .counted import CountedTrees, read_factors
from .design import read_design
from .equations import CARBON, VOLUME, TreeSizes, equation_values
from .live import statuses_of
from .species import Species, read_species
from .tally import Tally, tally_of
from .visits import Remeasurement

# If more than this share of the earlier trees has vanished, the ids probably do not link them.
_MANY = 0.3
# A measured height within this factor of the curve is no slip.
_CREDIBLE = 2.5
# Given expansion factors are read as a function of the diameter, from so many trees at a time.
_ALIKE = 21


@dataclass(frozen=True, eq=False)
class PlotBalances:
    """For each density by its name, the plots' yearly values: (plots, 5 components, species).

    A plot with one visit has NaN. `years` are the intervals, and are infinite on a plot that never
    had a tree. Without species there is one column.

    `plot_area`, in m², is that of a tree of median diameter. An angle count sees growth only in the
    thin rings that its circles gain, so the large circles of its thick trees would overstate how
    much of the forest was seen.
    """

    values: dict[str, Floats]
    species: tuple[str, ...]
    years: Floats
    plot_area: float

    @property
    def is_remeasured(self) -> Bools:
        """Which plots have a balance."""
        return np.isfinite(self.values[BASAL_AREA][:, 0, 0])


def read_balances(job: Job, trees: CountedTrees, species: Classes) -> PlotBalances | None:
    """The plots' balances; None if the tally has no two visits. A fault in them stops nothing."""
    asked, visits = trees.tally.asked, trees.tally.visits
    if visits is None or not len(visits.earlier):
        return None
    if not asked.tree_id_field:
        job.log.info(tr("For growth, give {} too.").format(job.label("tree_id_field")))
        return None
    try:
        if not visits.is_dated:
            message = tr("'{}' must hold years or dates.")
            raise KrigingError(message.format(asked.visit_field))
        return _Remeasured(job, trees, visits).balances(species)
    except KrigingError as error:
        job.log.warn(tr("There is no estimate of growth. {}").format(error))
        return None


class _QuietLog(Log):
    """Keeps messages to itself, but names settings and is cancelled as the run's `log` is."""

    def __init__(self, log: Log) -> None:
        super().__init__()
        self._log = log

    def label(self, setting: str) -> str:
        return self._log.label(setting)

    def advance(self, done: float) -> bool:
        return self._log.advance(0)


class _Remeasured:
    """Reads the earlier visit as the later one was read, and links the two."""

    def __init__(self, job: Job, trees: CountedTrees, visits: Remeasurement) -> None:
        self._log, self._trees, self._visits = job.log, trees, visits
        self._job = replace(job, log=_QuietLog(job.log))
        self._later, self._asked = trees.tally, trees.tally.asked
        rows = replace(visits.earlier, log=self._job.log)
        self._earlier = tally_of(
            self._job, self._asked, self._later.plots, rows, visits.earlier_plot
        )
        design = read_design(self._job, self._earlier)
        self._factors, areas, _ = read_factors(self._job, self._earlier, design)
        if not (self._factors > 0).any():
            raise KrigingError("No tree counts at the earlier visit.")
        self._areas: Callable[[Floats], Floats] = design.inclusion_areas
        if isinstance(design, GivenFactors):
            self._areas = _usual_areas(self._earlier, areas)
        # What was found of the earlier rows matters to the balance alone, so it is no alert.
        for warning in self._job.log.warnings:
            if warning not in job.log.warnings:
                job.log.warn(tr("For growth, at the earlier visit: {}").format(warning))

    def balances(self, species: Classes) -> PlotBalances:
        """The sums on each plot, for the `species` of the later visit's rows."""
        earlier, later, lacks_id = self._linked()
        years, plots = self._visits.years, self._later.plots
        found = balance_trees(
            earlier, later, np.nan_to_num(years, nan=1), self._areas, self._trees.threshold
        )
        terms, oddities = found
        self._name(oddities, np.isfinite(years)[later.plot])
        unknown = oddities.unknown | self._earlier.plots_of(lacks_id & (self._factors != 0))
        if unknown.any():
            message = tr(
                "{} had a tree with no id at the earlier visit, or a lost one with no diameter, "
                "and so count[s|] for the stock alone."
            )
            self._log.warn(message.format(plots.which(unknown)))
        is_known = ~(np.isnan(years) | unknown | self._trees.outside)
        is_known &= ~self._later.plots_of(np.isnan(self._trees.factors))
        self._describe(is_known, years)
        both = self._later.joined(self._earlier)
        kinds = read_species(self._job, both, np.ones(len(both.plot), dtype=bool))
        codes, labels = self._shown(kinds, species, terms)
        count, values = max(len(labels), 1), {}
        cell = terms.plot * count + codes
        for name, amounts in self._amounts(both, kinds, terms).items():
            sums = [np.bincount(cell, x * amounts, len(plots) * count) for x in terms.weights.T]
            table = np.reshape([*sums, SIGNS @ sums], (-1, len(plots), count)).swapaxes(0, 1)
            values[name] = np.where(
                is_known[:, None, None], table * self._job.spec.unit_system.land.size, np.nan
            )
        areas, factors = (x[self._trees.counted] for x in (self._trees.areas, self._trees.factors))
        stems = np.cumsum(factors[np.argsort(areas)])
        area = np.sort(areas)[np.searchsorted(stems, stems[-1] / 2)]
        return PlotBalances(values, labels, years, float(area))

    def _linked(self) -> tuple[Visit, Visit, Bools]:
        """The two visits with a number for each tree, and the earlier live rows that have no id."""
        visits, job = self._visits, self._job
        table = replace(
            visits.later, rows=np.append(visits.earlier.rows, visits.later.rows), log=job.log
        )
        columns = [table.classes(field).codes for field in self._asked.tree_id_field]
        has_id = np.min(columns, axis=0) >= 0
        own = np.where(has_id, -1, np.arange(len(table)))
        keys = np.column_stack([np.append(visits.earlier_plot, visits.later_plot), *columns, own])
        tree = np.zeros(len(table.features.ids), dtype=np.intp)
        tree[table.rows] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        sides = []
        for rows, tally, factors in [
            (visits.earlier, self._earlier, self._factors),
            (visits.later, self._later, self._trees.factors),
        ]:
            status, live = np.zeros(tree.max() + 1, dtype=np.intp), tree[tally.trees.rows]
            status[tree[rows.rows]], status[live] = statuses_of(self._asked, rows), TreeStatus.LIVE
            sides.append(
                Visit(tally.plot, live, tally.diameters, ~tally.is_stand_in, factors, status)
            )
        return sides[0], sides[1], np.isin(self._earlier.trees.rows, table.rows[~has_id])

    def _shown(
        self, kinds: Species, species: Classes, terms: BalanceTrees
    ) -> tuple[Ints, tuple[str, ...]]:
        """Each term's species among those of the table. One that is gone by now is "other"."""
        if not species.labels:
            return 0 * terms.plot, ()
        shown, counted = kinds.shown(self._job), np.flatnonzero(self._trees.counted)
        labels = species.labels if "other" in species.labels else (*species.labels, "other")
        table = np.full(len(shown.labels) + 1, labels.index("other"))
        table[shown.codes[counted]] = species.codes[counted]
        codes = table[shown.codes[terms.anchor]]
        return codes, labels if (codes >= len(species.labels)).any() else species.labels

    def _amounts(self, both: Tally, kinds: Species, terms: BalanceTrees) -> dict[str, Floats]:
        """The basal area, volume and carbon of each term's tree, as far as the run has them."""
        codes, units = kinds.codes.codes, self._job.spec.unit_system
        heights = self._heights(both, codes, terms)
        sizes = TreeSizes(terms.diameter, heights, codes[terms.anchor], np.ones(len(terms.plot)))
        computed = {
            x.name: x.amounts for x in equation_values(self._job, self._asked, kinds, sizes)
        }
        amounts = {BASAL_AREA: basal_area(terms.diameter) / units.basal_area.size}
        for value in self._trees.values:
            if value.source and value.name in (VOLUME, CARBON):
                amounts[value.name] = computed[value.name]
            elif value.name.casefold() in (VOLUME, CARBON):
                rows, own = np.unique(terms.row, return_inverse=True)
                given, diameters = both.numbers(value.name)[rows], both.diameters[rows]
                if gaps := np.isnan(given[rows >= len(self._later.plot)]).sum():
                    message = tr(
                        "{:,} tree[|s] of the earlier visit [has|have] no '{}', and took that of "
                        "trees of like species and diameter."
                    )
                    self._log.warn(message.format(gaps, value.name))
                filled = filled_by_diameter(given, diameters, codes[rows])
                amounts[value.name] = (filled / diameters**2)[own] * terms.diameter**2
        return amounts

    def _heights(self, both: Tally, species: Ints, terms: BalanceTrees) -> Floats | None:
        """The terms' heights: those of their anchors, moved along the later visit's curves."""
        fit, rows = self._trees.heights, np.flatnonzero(self._trees.counted)
        if fit is None:
            return None
        count, anchor = len(terms.plot), terms.anchor
        trees = np.concatenate([rows, anchor, anchor])
        diameters = np.concatenate([both.diameters[rows], terms.diameter, both.diameters[anchor]])
        measured = np.append(
            np.where(fit.measured & ~fit.replaced, fit.heights, np.nan), np.full(2 * count, np.nan)
        )
        # The terms only read the curves, and must not move their plots' mean diameters.
        per_ha = np.append(self._trees.factors[rows], np.full(2 * count, 1e-9))
        found = fit_heights(both.plot[trees], species[trees], diameters, measured, per_ha).heights
        at_term, at_anchor = found[len(rows) :].reshape(2, count)
        known = both.trees.parsed(self._asked.height_field) * self._job.spec.unit_system.length.size
        ratios = np.where(both.is_stand_in, np.nan, known)[anchor] / at_anchor
        ratios = np.where((ratios > 1 / _CREDIBLE) & (ratios < _CREDIBLE), ratios, 1)
        known = np.full(len(both.plot), np.nan)
        known[rows] = fit.heights
        return at_term * np.where(np.isnan(known[anchor]), ratios, known[anchor] / at_anchor)

    def _name(self, found: Oddities, is_remeasured: Bools) -> None:
        """Tell the user of the trees that need a look, and what was made of them."""
        log, status = self._log, self._job.label("status_field")
        earlier = partial(_which, self._earlier)

        def later(rows: Bools) -> CountedWords:
            return _which(self._later, rows & is_remeasured)

        vanished = tr(
            "{} [is|are] gone at the later visit, with no status, and count[s|] as mortality. If "
            "[it was|they were] cut or missed, say so in {}."
        )
        inferred = tr("[It counts as a survivor|They count as survivors] with the usual increment.")
        kept = tr("[It was|They were] kept as measured. Check the diameters and the ids.")
        for say, trees, fault, outcome in [
            (log.warn, earlier(found.vanished), vanished, ""),
            (
                log.warn,
                earlier(found.missed_later),
                "{} [was|were] missed at the later visit.",
                inferred,
            ),
            (
                log.warn,
                later(found.missed_earlier),
                "{} [was|were] missed at the earlier visit.",
                inferred,
            ),
            (
                log.warn,
                later(found.revived),
                "{} revived: [it was|they were] dead or cut before.",
                inferred,
            ),
            (log.warn, later(found.shrunk_far), "{} shrank by more than a tape can miss.", kept),
            (log.warn, later(found.leapt), "{} grew far faster than the others.", kept),
            (
                log.info,
                later(found.shrunk),
                "{} shrank a little.",
                "Leaving that out would bias growth.",
            ),
        ]:
            if trees.number:
                say(tr(f"{fault} {outcome}".strip()).format(trees, status))
        if found.vanished.sum() > _MANY * (self._factors > 0).sum():
            message = tr(
                "So many trees are gone that growth, ingrowth and mortality may be wrong. Check "
                "that each tree has the same {} at both visits."
            )
            log.warn(message.format(self._job.label("tree_id_field")))

    def _describe(self, is_known: Bools, years: Floats) -> None:
        """Log how many plots have a balance, and over how long."""
        spans = years[is_known & np.isfinite(years)]
        if not len(spans):
            raise KrigingError("No plot with trees has two visits that can be used.")
        limits = dict.fromkeys(f"{each:.3g}" for each in (spans.min(), spans.max()))
        message = tr("Growth comes from {:,} plot[|s], with {} years between the visits.")
        self._log.info(message.format(int(is_known.sum()), " to ".join(limits)))
        if (once := np.isnan(years)).any():
            message = tr(
                "{} [has|have] one visit, and count[s|] for the stock alone. If [it was|they were] "
                "visited before and had no tree, add a row with the plot, that visit and the "
                "status 'none'."
            )
            self._log.info(message.format(self._later.plots.which(once)))
            if np.isinf(years).any():
                message = tr(
                    "{} never had a tree, and count[s|] as remeasured, though other plots were "
                    "not. That makes growth too low if [it was|they were] visited only once. Give "
                    "the plots a field '{}', with a row for each visit."
                )
                empty = self._later.plots.which(np.isinf(years))
                self._log.warn(message.format(empty, self._asked.visit_field))


def _which(tally: Tally, rows: Bools) -> CountedWords:
    """The count of some trees, and the first of them by their ids and plots."""
    picked = np.flatnonzero(rows)
    picked = picked[np.sort(np.unique(tally.trees.rows[picked], return_index=True)[1])]
    first: Table = tally.trees[picked[:6]]
    fields = [first.values(field) for field in tally.asked.tree_id_field]
    plots = tally.plots[tally.plot[picked[:6]]].values(tally.asked.plot_id_field)
    names = (
        tr("{} on plot {}").format("/".join(map(class_label, ids)), class_label(plot))
        for plot, *ids in zip(plots, *fields)
    )
    words = tr("{:,} tree[|s] of '{}' ({})").format(len(picked), first.name, first_few(names))
    return CountedWords.of(len(picked), words)


def _usual_areas(tally: Tally, areas: Floats) -> Callable[[Floats], Floats]:
    """The inclusion area as a function of the diameter, as far as given factors show one."""
    rows = np.flatnonzero(areas > 0)
    rows = rows[np.argsort(tally.diameters[rows], kind="stable")]
    if len(np.unique(tally.plot[rows] + 1j * areas[rows])) == len(np.unique(tally.plot[rows])):
        return np.ones_like  # Each plot has one factor for all its trees.
    usual = ndimage.median_filter(areas[rows], _ALIKE, mode="nearest")
    return lambda diameters: np.interp(diameters, tally.diameters[rows], usual)
