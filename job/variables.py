"""What is known about a variable: its kind, its unit, and the species or class that it is for.

A layer of plots tells these facts only by its fields' names and by the units that the user types.
They are read from there once, here, and travel as typed data from then on.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import takewhile
from typing import NamedTuple

from ..core.inventory import Partition
from ..core.trees import Component
from .units import METRIC, US_CUSTOMARY, UnitSystem

_PER_HECTARE = re.compile(
    r"\s*(?:(?:/|\b(?:per|pro|par|por|je)\s)\s*(?:ha|he[ck]t[aá]r\w*|га|hm[²2])\b\.?"
    r"|[·.]?ha\^?[-⁻−][1¹])",
    re.IGNORECASE,
)
_PER_ACRE = re.compile(
    r"\s*(?:(?:/|\bper\s)\s*ac(?:re)?\b\.?|[·.]?ac(?:re)?\^?[-⁻−][1¹])", re.IGNORECASE
)
_CLASS_ENDING = re.compile(r"(?:^|_)d(\d+(?:p\d+)?)_(\d+(?:p\d+)?|up)$")


class VariableKind(Enum):
    """A density is per hectare, and a part is one that adds up to another with its fellow parts.

    A ratio of two densities has no total.
    """

    DENSITY, PART, RATIO = range(3)


class DiameterClass(NamedTuple):
    """Diameters from `low` to below `high`. The last class ends at infinity."""

    low: float
    high: float

    @classmethod
    def of_field(cls, name: str) -> DiameterClass | None:
        """The class that a field's name ends in, if it ends as `ending` writes it."""
        match = _CLASS_ENDING.search(name)
        if match is None:
            return None
        return cls(*(float(x.replace("up", "inf").replace("p", ".")) for x in match.groups()))

    @property
    def ending(self) -> str:
        """The end of the names of this class's fields, such as "_d10_20" or "_d42p5_up"."""
        return f"_d{self.low:g}_{self.high:g}".replace(".", "p").replace("inf", "up")

    def label(self, unit: str) -> str:
        """The class in words, such as "10–20 cm" or "40 cm and more"."""
        if math.isinf(self.high):
            return f"{self.low:g} {unit} and more"
        return f"{self.low:g}–{self.high:g} {unit}"


@dataclass(frozen=True)
class Variable:
    """A measured variable. `name` is its field, and `total_unit` is its `unit` times hectares.

    The intervals of a `non_negative` variable end at 0. It `is_rare` if few plots have any of it.
    A part has a `diameter_class`, or else a `species`: what its name adds to those of its fellows.
    `plain_name` is a total's name without the number that kept it apart from an existing field.
    `equation_error` is the assumed standard error of the equations behind it, as a share.
    A `component` of a balance is per year, and `stock` names the density that it changes.
    A variable `is_supporting` if it is kriged only to derive others from it. One that `is_mean`,
    such as a height or a share, has no total.
    """

    name: str
    kind: VariableKind = VariableKind.DENSITY
    unit: str = ""
    total_unit: str = ""
    non_negative: bool = False
    is_rare: bool = False
    species: str = ""
    diameter_class: DiameterClass | None = None
    plain_name: str = ""
    equation_error: float | None = None
    component: Component | None = None
    stock: str = ""
    is_supporting: bool = False
    is_mean: bool = False

    def in_unit(self, unit: str, system: UnitSystem) -> Variable:
        """The variable with the user's unit.

        If that unit is not per hectare (per acre in the US `system`), the variable becomes a mean,
        which has no total.
        """
        is_mean = self.is_mean or (bool(unit) and system_of(unit) is not system)
        per_land = _PER_HECTARE if system is METRIC else _PER_ACRE
        return replace(self, is_mean=is_mean, unit=unit, total_unit=per_land.sub("", unit))


def system_of(unit: str) -> UnitSystem | None:
    """The system in which a typed unit is a density; None if it is per no area."""
    return METRIC if _PER_HECTARE.search(unit) else US_CUSTOMARY if _PER_ACRE.search(unit) else None


def with_parts(variables: Sequence[Variable], partitions: Sequence[Partition]) -> list[Variable]:
    """The variables, with those that are parts marked as such and given their species or class."""
    marked, names = list(variables), [variable.name for variable in variables]
    for partition in partitions:
        prefix = _shared_start([names[part] for part in partition.parts])
        classes = [DiameterClass.of_field(names[part]) for part in partition.parts]
        for part, diameters in zip(partition.parts, classes):
            marked[part] = replace(marked[part], kind=VariableKind.PART)
            if all(classes):
                marked[part] = replace(marked[part], diameter_class=diameters)
            else:
                marked[part] = replace(marked[part], species=names[part].removeprefix(prefix))
        plain = re.sub(r"_\d+$", "", names[partition.total])
        if prefix == f"{plain}_" and plain not in names:
            marked[partition.total] = replace(marked[partition.total], plain_name=plain)
    return marked


def _shared_start(names: list[str]) -> str:
    """The first words that the names have in common, such as "basal_area_"."""
    columns = zip(*(name.split("_")[:-1] for name in names))
    return "".join(f"{words[0]}_" for words in takewhile(lambda x: len(set(x)) == 1, columns))
