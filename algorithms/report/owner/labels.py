"""The variables as the owner reads them: "Basal area", and under it "beech" or "20–40 cm"."""

from __future__ import annotations

import re
from dataclasses import dataclass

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


def quantity_of(results: InventoryResults, index: int) -> Quantity:
    """A field's name of plain lower-case words is set as words. Any other stays as it is."""
    name, unit = results.variables[index].name, results.variables[index].unit
    if re.fullmatch(r"[a-z]{4,}(_[a-z]+)*", name):
        name = name.replace("_", " ").capitalize()
    return Quantity(index, name, unit)


def distribution_of(results: InventoryResults, partition: Partition) -> Distribution:
    total, prefix = quantity_of(results, partition.total), results.variables[partition.total].name
    names = {part: results.variables[part].name for part in partition.parts}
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
            part: names[part].removeprefix(f"{prefix}_").replace("_", " ").strip() or names[part]
            for part in sorted(names, key=lambda part: -sizes[part])
        }
    parts = [Quantity(part, label, results.variables[part].unit) for part, label in labels.items()]
    return Distribution(total, parts, by_diameter)
