"""The volume and biomass equations that we ship, in the same form as a user's own.

Volumes are in m³ over bark, and biomass is the dry mass above ground in kg. docs/trees.md has the
sources and the limits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

# The IPCC's default of 2006.
CARBON_SHARE = 0.47


class Equation(NamedTuple):
    """A `Formula`'s text, for trees between two diameters in cm.

    Thicker trees take the equation `beyond` instead, if there is one.
    """

    taxon: str
    formula: str
    smallest: float = 0.0
    largest: float = math.inf
    beyond: Equation | None = None


class EquationSet(NamedTuple):
    """Equations by scientific name or genus, in lower case, and those for all other trees.

    `error` is the standard error that is assumed for the set's bias in one forest, in per cent.
    `unnamed` is for trees with no species, if those are not to be taken for broadleaves.
    """

    source: str
    error: float
    broadleaf: Equation
    conifer: Equation | None = None
    by_taxon: Mapping[str, Equation] = {}
    unnamed: Equation | None = None

    def find(self, name: str) -> tuple[Equation, bool]:
        """The equation for a species' name, and whether it is only the fallback."""
        words = name.casefold().replace("_", " ").replace("×", " ").split()
        if self.unnamed and words in ([], ["unknown"]):
            return self.unnamed, True
        common = [_GENERA[x] for x in (" ".join(words), *words[-1:]) if x in _GENERA]
        genus = common[0] if common else "".join(words[:1])
        for key in (" ".join(words[:2]), genus):
            if key in self.by_taxon:
                return self.by_taxon[key], False
        is_conifer = genus in _CONIFERS
        return (self.conifer if is_conifer else None) or self.broadleaf, bool(self.by_taxon)


_CONIFERS = {
    *("abies", "calocedrus", "cedrus", "chamaecyparis", "cryptomeria", "cupressus", "juniperus"),
    *("larix", "picea", "pinus", "pseudotsuga", "sequoia", "sequoiadendron", "taxodium", "taxus"),
    *("thuja", "tsuga", "conifer", "conifers", "softwood"),
}
# English names that mean one genus.
_GENERA = {
    "douglas fir": "pseudotsuga",
    "douglas-fir": "pseudotsuga",
    "fir": "abies",
    "pine": "pinus",
    "spruce": "picea",
    "larch": "larix",
    "hemlock": "tsuga",
    "juniper": "juniperus",
    "birch": "betula",
    "beech": "fagus",
    "oak": "quercus",
    "ash": "fraxinus",
    "alder": "alnus",
    "aspen": "populus",
    "cottonwood": "populus",
    "willow": "salix",
    "chestnut": "castanea",
    "hickory": "carya",
    "maple": "acer",
}


def _keyed(rows: Mapping[str, Equation]) -> dict[str, Equation]:
    """The equations by single taxa, from rows whose keys list them between commas."""
    return {taxon: equation for taxa, equation in rows.items() for taxon in taxa.split(", ")}


def _laasasenaho(taxon: str, *a: float) -> Equation:
    """The formula diverges towards 1.3 m, so a tree under 4 m has the form factor of one of 4 m."""
    tall = f"max(h, 4)^{a[3]} * (max(h, 4) - 1.3)^{a[4]} * min(h / 4, 1)"
    return Equation(taxon, f"{a[0]} * d^{a[1]} * {a[2]}^d * {tall} / 1000", 0, 60)


def _power(
    taxon: str, b0: float, b1: float, smallest: float, largest: float, factor: float = 1.0
) -> Equation:
    """A biomass equation that is a line in logarithms, with its correction `factor`."""
    return Equation(taxon, f"{factor} * exp({b0} + {b1} * ln(d))", smallest, largest)


def one_equation(source: str, formula: str) -> EquationSet:
    """A set with the same equation for all species."""
    return EquationSet(source, 10.0, Equation("all species", formula))


FORM_FACTOR = one_equation("form factor", "f * g * h")
CHAVE = EquationSet(
    "Chave et al. (2014)", 10.0, Equation("all species", "0.0673 * (rho * d^2 * h)^0.976", 5, 212)
)

_PINE = _laasasenaho("pine", 0.036089, 2.01395, 0.99676, 2.07025, -1.07209)
_SPRUCE = _laasasenaho("spruce", 0.022927, 1.91505, 0.99146, 2.82541, -1.53547)
_BIRCH = _laasasenaho("birch", 0.011197, 2.10253, 0.986, 3.98519, -2.659)
LAASASENAHO = EquationSet(
    "Laasasenaho (1982)",
    3.0,
    _BIRCH,
    _PINE,
    {"pinus": _PINE, "picea": _SPRUCE, "betula": _BIRCH},
    _PINE,
)

_HARDWOOD = _power("mixed hardwood", -2.4800, 2.4835, 2.5, 56)
_US_PINE = _power("pine", -2.5356, 2.4349, 2.5, 180)
_SOFT = "acer, betula"
_HARD = "acer saccharum, acer nigrum, quercus, carya, fagus"
_MIXED = (
    "aesculus, castanea, celtis, cornus, fraxinus, juglans, liquidambar, liriodendron, magnolia, "
    "nyssa, platanus, prunus, robinia, sassafras, tilia, ulmus, mixed hardwood"
)
_CEDARS = "calocedrus, chamaecyparis, larix, sequoia, sequoiadendron, taxodium, thuja"
_WOODLAND = "juniperus, cupressus, cercocarpus, prosopis, quercus gambelii"
JENKINS = EquationSet(
    "Jenkins et al. (2003)",
    15.0,
    _HARDWOOD,
    _US_PINE,
    _keyed(
        {
            "populus, alnus, salix": _power("aspen, alder and willow", -2.2094, 2.3867, 2.5, 70),
            _SOFT: _power("soft maple and birch", -1.9123, 2.3651, 2.5, 66),
            _MIXED: _HARDWOOD,
            _HARD: _power("hard maple, oak, hickory and beech", -2.0127, 2.4342, 2.5, 73),
            f"{_CEDARS}, juniperus virginiana": _power(
                "cedar and larch", -2.0336, 2.2592, 2.5, 250
            ),
            "pseudotsuga": _power("Douglas-fir", -2.2304, 2.4435, 2.5, 210),
            "abies, tsuga": _power("true fir and hemlock", -2.5384, 2.4814, 2.5, 230),
            "pinus": _US_PINE,
            "picea": _power("spruce", -2.0773, 2.3323, 2.5, 250),
            _WOODLAND: _power("woodland juniper, oak and mesquite", -0.7152, 1.7029, 2.5, 78),
        }
    ),
)

_BROADLEAVES = _power("broad-leaved species", -1.9958, 2.3625, 0.1, 90, 0.9974)
_ALL_CONIFERS = _power("conifers", -2.2085, 2.3786, 1, 162, 1.0388)
# A row that names a genus also serves that genus's other species.
_FORRESTER_ROWS = {
    "abies": _power("Abies alba", -2.3958, 2.4497, 5.7, 57.7, 1.0007),
    "alnus": _power("Alnus glutinosa", -2.2353, 2.3772, 1, 47.3, 1.0399),
    "betula": _power("Betula pendula", -2.0013, 2.3683, 1, 14, 1.0351),
    "betula pubescens": _power("Betula pubescens", -1.9147, 2.2081, 0.5, 9, 1.0264),
    "castanea": _power("Castanea sativa", -1.8351, 2.2916, 1, 64.2, 0.9784),
    "fagus": _power("Fagus sylvatica", -1.6594, 2.3589, 1, 84, 0.9969),
    "fraxinus": _power("Fraxinus excelsior", -2.8255, 2.8048, 0.1, 40, 0.8628),
    "larix": _power("Larix decidua", -1.6512, 2.2312, 4, 90.1, 1.0292),
    "picea": _power("Picea abies", -1.8865, 2.3034, 1, 82, 1.0591),
    "pinus cembra": _power("Pinus cembra", -3.0675, 2.5298, 7.7, 56.3, 1.0046),
    "pinus nigra": _power("Pinus nigra", -2.0236, 2.3345, 8, 77.3, 0.9811),
    "pinus pinaster": _power("Pinus pinaster", -2.5918, 2.4220, 1.5, 64, 1.0486),
    "pinus": _power("Pinus sylvestris", -2.1575, 2.3097, 1, 71, 1.1187),
    "populus": _power("Populus", -2.3110, 2.3538, 0.1, 44.7, 1.1230),
    "pseudotsuga": _power("Pseudotsuga menziesii", -2.3298, 2.4818, 1.8, 162, 1.0030),
    "quercus ilex": _power("Quercus ilex", -1.7417, 2.3699, 1, 90, 1.0268),
    "quercus": _power("Quercus petraea and robur", -2.6840, 2.7274, 5.9, 67.5, 1.0228),
    "robinia": _power("Robinia pseudoacacia", -1.8468, 2.2656, 0.1, 40.1, 0.9639),
    "broad-leaved, broadleaf, broadleaves, hardwood": _BROADLEAVES,
    "conifer, conifers, softwood": _ALL_CONIFERS,
}
# The rows of birch and ash come from thin trees alone, and go far wrong for thick ones.
for _taxon in ("betula", "betula pubescens", "fraxinus"):
    _FORRESTER_ROWS[_taxon] = _FORRESTER_ROWS[_taxon]._replace(beyond=_BROADLEAVES)
FORRESTER = EquationSet(
    "Forrester et al. (2017)", 15.0, _BROADLEAVES, _ALL_CONIFERS, _keyed(_FORRESTER_ROWS)
)
