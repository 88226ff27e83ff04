"""The variables as the owner reads them: "Basal area", and under it "beech" or "20–40 cm"."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ...job.facts import Component
from ...job.results import Results
from ...job.variables import DiameterClass
from ..blocks.quantity import Quantity
from ..language import _, figure, later, pgettext

# The variables that we name ourselves. A user's field of such a name means the same.
_NAMES = {
    "stems": later("Stems"),
    "basal_area": later("Basal area"),
    "volume": later("Volume"),
    "biomass": later("Biomass"),
    "carbon": later("Carbon"),
    "mean_diameter": later("Mean diameter"),
    "mean_height": later("Mean height"),
    "top_height": later("Top height"),
}
COMPONENTS = {
    Component.GROWTH: later("Growth"),
    Component.INGROWTH: later("Ingrowth"),
    Component.MORTALITY: later("Mortality"),
    Component.HARVEST: later("Harvest"),
    Component.CHANGE: later("Net change"),
}


def as_words(name: str, shortest: int = 4) -> str:
    """ "basal_area" as "Basal area". Other names, and those under `shortest`, stay as they are."""
    is_plain = len(name) >= shortest and re.fullmatch(r"[A-Za-z][a-z]{2,}(_[a-z]+)*", name)
    return name.replace("_", " ").capitalize() if is_plain else name


def variable_label(name: str) -> str:
    """A variable's name in words, in the current language if it is one of ours."""
    return _(_NAMES[name]) if name in _NAMES else as_words(name)


def species_label(name: str) -> str:
    """A species as the user calls it. Our own two groups are in the current language."""
    groups = {"other": pgettext("species", "Other"), "unknown": pgettext("species", "Unknown")}
    return groups.get(name) or as_words(name, 3)


def class_label(diameters: DiameterClass, unit: str) -> str:
    """A diameter class, such as "< 10 cm", "10–20 cm" or "≥ 40 cm"."""
    low, high = (figure(each, "g") for each in diameters)
    if math.isinf(diameters.high):
        return f"≥ {low} {unit}"
    return f"{low}–{high} {unit}" if diameters.low else f"< {high} {unit}"


def unit_label(unit: str) -> str:
    """A unit with our own words in the current language."""
    words = {
        "stems": pgettext("unit", "stems"),
        "short tons": pgettext("unit", "short tons"),
        "per": pgettext("unit, as in 'per ha'", "per"),
        "yr": pgettext("unit, as in 'm3/ha/yr'", "yr"),
    }
    return re.sub(rf"\b({'|'.join(words)})\b", lambda found: words[found[0]], unit)


def quantity_of(results: Results, index: int) -> Quantity:
    """One of the results' variables, with its name and its units in words."""
    variable = results.variables[index]
    label = variable_label(variable.plain_name or variable.name)
    if variable.component:
        label = _(COMPONENTS[variable.component])
    unit, total_unit = unit_label(variable.unit), unit_label(variable.total_unit)
    return replace(Quantity.of(variable, index, label), unit=unit, total_unit=total_unit)
