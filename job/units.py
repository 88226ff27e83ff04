"""The two systems of units. The core, the maps and the formulas are metric in both."""

from __future__ import annotations

from typing import NamedTuple


class Unit(NamedTuple):
    """A unit's `name`, and its `size` in the metric unit of the same kind."""

    name: str
    size: float = 1.0


class UnitSystem(NamedTuple):
    """The units of settings and results. Sizes are in cm, m, m², ha, m², m³ and kg.

    `land` is what densities are per, and `land_word` is its name in a sentence. The top height is
    that of the `thickest` trees on one unit of land.
    """

    diameter: Unit
    length: Unit
    plot_area: Unit
    land: Unit
    basal_area: Unit
    volume: Unit
    mass: Unit
    land_word: str
    thickest: float


_FOOT, _ACRE = 0.3048, 4046.8564224
METRIC = UnitSystem(
    Unit("cm"),
    Unit("m"),
    Unit("m²"),
    Unit("ha"),
    Unit("m²"),
    Unit("m³"),
    Unit("t", 1000.0),
    "hectare",
    100.0,
)
US_CUSTOMARY = UnitSystem(
    Unit("in", 2.54),
    Unit("ft", _FOOT),
    Unit("ac", _ACRE),
    Unit("ac", _ACRE / 1e4),
    Unit("ft²", _FOOT**2),
    Unit("ft³", _FOOT**3),
    Unit("short tons", 907.18474),
    "acre",
    40.0,
)
