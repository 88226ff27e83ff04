"""The variables as the owner reads them: "Basal area", and under it "beech" or "20–40 cm"."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ....core.inventory import InventoryResults, Partition
from ...compat import tr
from ..blocks.quantity import Quantity

# As `plotdensities` ends the fields of a diameter class.
_DIAMETERS = re.compile(r"(?:^|_)d(\d+(?:p\d+)?)_(\d+(?:p\d+)?|up)$")


@dataclass(frozen=True)
class Distribution:
    """A `total` and one family of its `parts`: diameter classes in order, others by size."""

    total: Quantity
    parts: list[Quantity]
    by_diameter: bool

    @property
    def title(self) -> str:
        if self.by_diameter:
            return tr("{} by diameter class").format(self.total.label)
        return tr("{}: composition").format(self.total.label)


def as_words(name: str, shortest: int = 4) -> str:
    """A field's name of plain words, as words. A shorter one than `shortest` is an abbreviation."""
    is_plain = len(name) >= shortest and re.fullmatch(r"[A-Za-z][a-z]{2,}(_[a-z]+)*", name)
    return name.replace("_", " ").capitalize() if is_plain else name


def quantity_of(results: InventoryResults, index: int) -> Quantity:
    """A total such as "stems_2", whose name was taken, is called as its parts "stems_oak" are."""
    names = [variable.name for variable in results.variables]
    name, plain = names[index], re.sub(r"_\d+$", "", names[index])
    parts = [names[part] for x in results.partitions if x.total == index for part in x.parts]
    if parts and plain not in names and _shared_start(parts) == f"{plain}_" and name != plain:
        name = plain
    return Quantity(index, as_words(name), results.variables[index].unit)


def distribution_of(results: InventoryResults, partition: Partition) -> Distribution:
    total = quantity_of(results, partition.total)
    names = {part: results.variables[part].name for part in partition.parts}
    prefix = _shared_start(list(names.values()))
    classes = {
        part: [limit.replace("p", ".") for limit in match.groups()]
        for part, name in names.items()
        if (match := _DIAMETERS.search(name))
    }
    by_diameter = len(classes) == len(names)
    if by_diameter:
        labels = {
            part: f"{low}–{high} cm" if high[0].isdigit() else f"≥ {low} cm"
            for part, (low, high) in sorted(classes.items(), key=lambda item: float(item[1][0]))
        }
    else:
        sizes = np.nan_to_num(results.whole.estimate[0])
        labels = {
            part: as_words(names[part].removeprefix(prefix), 3) or names[part]
            for part in sorted(names, key=lambda part: -sizes[part])
        }
    parts = [Quantity(part, label, results.variables[part].unit) for part, label in labels.items()]
    return Distribution(total, parts, by_diameter)


def _shared_start(names: list[str]) -> str:
    """Their common first words, such as "basal_area_"."""
    columns = zip(*(name.split("_")[:-1] for name in names))
    return "".join(f"{words[0]}_" for words in takewhile(lambda x: len(set(x)) == 1, columns))
