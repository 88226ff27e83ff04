"""The variables as the owner reads them: "Basal area", and under it "beech" or "20–40 cm"."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ...job.facts import Partition
from ...job.results import Results
from ...job.wording import tr
from ..blocks.quantity import Quantity


@dataclass(frozen=True)
class Distribution:
    """A `total` and one family of its `parts`: diameter classes in order, others by size."""

    total: Quantity
    parts: list[Quantity]
    by_diameter: bool

    @property
    def title(self) -> str:
        """The heading of the distribution's table and figure."""
        if self.by_diameter:
            return tr("{} by diameter class").format(self.total.label)
        return tr("{}: composition").format(self.total.label)


def as_words(name: str, shortest: int = 4) -> str:
    """ "basal_area" as "Basal area". Other names, and those under `shortest`, stay as they are."""
    is_plain = len(name) >= shortest and re.fullmatch(r"[A-Za-z][a-z]{2,}(_[a-z]+)*", name)
    return name.replace("_", " ").capitalize() if is_plain else name


def quantity_of(results: Results, index: int) -> Quantity:
    """One of the results' variables, with its name in words."""
    variable = results.variables[index]
    return Quantity.of(variable, index, as_words(variable.plain_name or variable.name))


def distribution_of(results: Results, partition: Partition) -> Distribution:
    """A total with one family of its parts, labelled and put in the order in which to show them."""
    variables, sizes = results.variables, np.nan_to_num(results.levels[-1].estimate[0])
    classes = {part: each for part in partition.parts if (each := variables[part].diameter_class)}
    if classes:
        unit = results.job.spec.unit_system.diameter.name
        labels = {
            part: f"{low:g}–{high:g} {unit}" if high < np.inf else f"≥ {low:g} {unit}"
            for part, (low, high) in sorted(classes.items(), key=lambda item: item[1])
        }
    else:
        order = sorted(partition.parts, key=lambda part: -sizes[part])
        labels = {part: as_words(variables[part].species, 3) for part in order}
    parts = [Quantity.of(variables[part], part, label) for part, label in labels.items()]
    return Distribution(quantity_of(results, partition.total), parts, bool(classes))
