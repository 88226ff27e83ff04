"""An inventory's results, arranged as the owner's report and the workbook show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import NamedTuple, cast

import numpy as np

from ...job.facts import Ints, Partition
from ...job.layers.blocks import BlockMap
from ...job.results import Results
from ...job.trees.results import TreeResults
from ...job.variables import DiameterClass
from ..blocks.quantity import Quantity
from ..colours import REST_COLOUR, SPECIES_COLOURS
from .labels import as_words, class_label, quantity_of, species_label

# A stand's row in the table has room for so many of the stand map's classes.
_MOST_CLASSES = 2


class Composition(NamedTuple):
    """A `total`, and the index of each of its parts by the part's label."""

    total: Quantity
    parts: dict[str, int]


@dataclass(frozen=True, eq=False)
class Breakdown:
    """Totals that have the same parts: species or other kinds, or else diameter classes.

    The parts of the `lead` get totals, and also shares and a chart unless one of them `is_signed`.
    """

    labels: list[str]
    families: list[Composition]
    lead: Composition
    by_diameter: bool
    is_signed: bool

    @property
    def lead_parts(self) -> list[int]:
        """The indices of the lead's parts, in the order of the `labels`."""
        return [self.lead.parts[label] for label in self.labels]


class SpeciesByDiameter(NamedTuple):
    """A tree list's variables by diameter class and species.

    `indices` has a table of them for each total's index, (classes + 1, species + 1), in which the
    sums come last.
    """

    classes: list[DiameterClass]
    species: list[str]
    indices: dict[int, Ints]


@dataclass(frozen=True, eq=False)
class Inventory:
    """The `results` to show, and the `trees` that they come from, if they do.

    Its labels are in the language in which they are first read.
    """

    results: Results
    trees: TreeResults | None = None

    @classmethod
    def of(cls, found: Results | TreeResults) -> Inventory:
        """The results of either inventory."""
        return cls(found.listed, found) if isinstance(found, TreeResults) else cls(found)

    @property
    def kriged(self) -> Results:
        """The results that have the models and their checks."""
        return self.trees.kriged if self.trees else self.results

    @property
    def balance(self) -> Results | None:
        """Growth and loss, if there were two visits."""
        return self.trees.balance if self.trees else None

    @property
    def blocks(self) -> BlockMap:
        """The polygons of the first level."""
        return cast(BlockMap, self.results.targets.blocks)

    @cached_property
    def main(self) -> list[Quantity]:
        """The variables that are no part of another."""
        return [quantity_of(self.results, index) for index in self.results.main_variables]

    @cached_property
    def lead(self) -> Quantity:
        """The variable that an owner asks for first."""
        return quantity_of(self.results, self.results.leading_variable)

    @property
    def stock_totals(self) -> list[Quantity]:
        """What the stand and stock tables on a page are of: the stems, and the leading variable."""
        return list(dict.fromkeys([self.main[0], self.lead]))

    @property
    def growing_stock(self) -> str:
        """The name of the density whose growth is shown in detail."""
        stocks = [each.stock for each in cast(Results, self.balance).variables]
        lead = self.results.variables[self.lead.index].name
        return lead if lead in stocks else stocks[-1]

    @cached_property
    def breakdowns(self) -> list[Breakdown]:
        """The families of parts, grouped by their labels. Those by diameter come last."""
        groups: dict[tuple[bool, frozenset[str]], list[Composition]] = {}
        for partition in sorted(self.results.partitions, key=lambda each: each.total):
            by_diameter, family = self._family(partition)
            groups.setdefault((by_diameter, frozenset(family.parts)), []).append(family)
        found, variables = [], self.results.variables
        for (by_diameter, _), families in sorted(groups.items(), key=lambda each: each[0][0]):
            lead = next((x for x in families if x.total.index == self.lead.index), families[0])
            labels = [x for x in (lead.parts if by_diameter else self.colours) if x in lead.parts]
            is_signed = not all(variables[x].non_negative for x in lead.parts.values())
            found.append(Breakdown(labels, families, lead, by_diameter, is_signed))
        return found

    @cached_property
    def species(self) -> Breakdown | None:
        """The breakdown by species that larger units and charts show, if there is one."""
        kinds = [each for each in self.breakdowns if not each.by_diameter]
        return min(kinds, key=lambda x: x.lead.total.index != self.lead.index, default=None)

    @cached_property
    def cells(self) -> SpeciesByDiameter | None:
        """The cells of the stand and stock tables; None unless there are species and classes."""
        variables = self.results.variables
        classes = sorted({x.diameter_class for x in variables if x.diameter_class})
        if not (self.trees and self.species) or len(classes) < 2:
            return None
        places = {
            (each.name, each.species and self.label_of(each.species), each.diameter_class): index
            for index, each in enumerate(variables)
        }
        species, sizes = [*self.species.labels, ""], [*classes, None]
        indices = {
            index: np.array([[places[variables[index].name, x, y] for x in species] for y in sizes])
            for index in (family.total.index for family in self.species.families)
        }
        return SpeciesByDiameter(classes, self.species.labels, indices)

    @cached_property
    def colours(self) -> dict[str, str]:
        """Every species' colour, in the one order that all tables keep.

        That is by their size in the leading variable, with "other" and "unknown" last.
        """
        results = self.results
        sizes = np.nan_to_num(results.levels[-1].estimate[0])
        partitions = sorted(results.partitions, key=lambda x: x.total != self.lead.index)
        parts = [part for x in partitions for part in sorted(x.parts, key=lambda i: -sizes[i])]
        names = [results.variables[part].species for part in parts]
        names += [each.species for each in (self.balance or results).variables]
        names = list(dict.fromkeys(filter(None, names)))
        rest = [name for name in ("other", "unknown") if name in names]
        kinds = zip((name for name in names if name not in rest), cycle(SPECIES_COLOURS))
        pairs = [*kinds, *((name, REST_COLOUR) for name in rest)]
        return {self.label_of(name): colour for name, colour in pairs}

    def label_of(self, species: str) -> str:
        """A species' label. Names that would look alike as words stay as the user wrote them."""
        label = species_label(species)
        return species if len(self._spellings.get(label, ())) > 1 else label

    @cached_property
    def details(self) -> dict[str, Sequence[str]]:
        """What tells the blocks apart, by headings: their larger units, and their own classes."""
        results, found = self.results, dict[str, Sequence[str]]()
        for level in results.levels[1:-1]:
            names = np.full(len(self.blocks), "", dtype=object)
            for name, members in zip(level.names, level.members):
                names[members] = name
            found[as_words(level.level)] = names.tolist()
        stands = [[x.stand for x in pieces if x.stand >= 0] for pieces in self.blocks.pieces]
        for name, classes in results.survey.landscape.ground.stand_classes.items():
            codes = [set(classes.codes[each].tolist()) for each in stands]
            # A block of unlike stands has no class of its own.
            if all(len(each) <= 1 for each in codes):
                labels = [(*classes.labels, "")[min(each, default=-1)] for each in codes]
                found.setdefault(as_words(name), labels)
        return found

    @property
    def brief_details(self) -> dict[str, Sequence[str]]:
        """Those of the `details` that a page has room for: the first larger unit, and classes."""
        levels = [as_words(level.level) for level in self.results.levels[1:-1]]
        classes = [name for name in self.details if name not in levels]
        return {name: self.details[name] for name in [*levels[:1], *classes[:_MOST_CLASSES]]}

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        """The names of species that have each label."""
        spellings: dict[str, set[str]] = {}
        for variable in self.results.variables:
            spellings.setdefault(species_label(variable.species), set()).add(variable.species)
        return spellings

    def _family(self, partition: Partition) -> tuple[bool, Composition]:
        """Whether the parts are diameter classes, and the family with those in rising order."""
        variables, total = self.results.variables, quantity_of(self.results, partition.total)
        classes = {x: size for x in partition.parts if (size := variables[x].diameter_class)}
        if not classes:
            parts = {self.label_of(variables[x].species): x for x in partition.parts}
            return False, Composition(total, parts)
        unit = self.results.job.spec.unit_system.diameter.name
        order = sorted(classes, key=classes.__getitem__)
        return True, Composition(total, {class_label(classes[x], unit): x for x in order})
