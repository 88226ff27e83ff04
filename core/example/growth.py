"""What grows in the stands: a point process of trees, not the Gaussian model that we krige with.

Age sets a stand's density and diameters through a yield table. Stands of one age still differ,
site quality varies smoothly across them, and within them trees stand in clumps and leave gaps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.sites import Classes
from ..sampling.plotdensities import HECTARE, basal_area
from .standmap import VoronoiStandMap

# An invented central European forest. Stages lie between these ages, in years.
STAGES = ("pole", "young timber", "mature timber", "old timber")
STAGE_AGES = np.array([25, 50, 80, 110, 140])
MIXTURES = ("broadleaf", "mixed", "conifer")
OWNERS = ("state", "commune", "private")
SPECIES = ("beech", "oak", "spruce", "fir")
SPECIES_GIRTH = np.array([0.95, 1.1, 1.0, 1.05])  # Diameter growth against the yield table's.
SPECIES_HEIGHT = np.array([41.0, 37.0, 47.0, 45.0])  # Metres: where the height curves level off.
SMALLEST_DIAMETER = 8.0  # The calliper limit, in cm.
TYPICAL_AGE = 75  # All stands grow as if this old where `structure` is 0.


@dataclass(frozen=True, eq=False)
class Stands:
    """The example's stand attributes, each of shape (stands,). Age is in years."""

    age: Floats
    conifer_share: Floats
    stage: Classes
    mixture: Classes
    owner: Classes


@dataclass(frozen=True, eq=False)
class Trees:
    """The example's trees, a row for each: diameter in cm, height in m, volume in m³."""

    xy: Floats
    stand: Ints
    species: Classes
    diameter: Floats
    height: Floats
    volume: Floats

    def values(self) -> dict[str, Floats]:
        """What each tree adds to the forest's stems, basal area and volume."""
        return {
            "stems": np.ones(len(self.xy)),
            "basal_area": basal_area(self.diameter),
            "volume": self.volume,
        }


def stage_of(age: Floats) -> Classes:
    """The development stage of each age."""
    return Classes(np.digitize(age, STAGE_AGES[1:-1]), STAGES)


def mixture_of(conifer_share: Floats) -> Classes:
    """The mixture class of each share of conifers, by thirds."""
    return Classes(np.digitize(conifer_share, [1 / 3, 2 / 3]), MIXTURES)


def yield_table(age: Floats) -> tuple[Floats, Floats]:
    """Stems per hectare and their typical diameter, on an average site."""
    diameter = 10 + 0.3 * age
    return 35 * -np.expm1(-age / 35) / basal_area(diameter), diameter


def draw_stands(stand_map: VoronoiStandMap, rng: np.random.Generator) -> Stands:
    """Random ages and mixtures for the stands, and an owner for each compartment."""
    age = rng.integers(STAGE_AGES[0], STAGE_AGES[-1], len(stand_map)).astype(float)
    share = rng.beta(0.9, 0.9, len(stand_map))
    owners = rng.permutation(stand_map.compartment.max() + 1) % len(OWNERS)
    owner = Classes(owners[stand_map.compartment], OWNERS)
    return Stands(age, share, stage_of(age), mixture_of(share), owner)


def grow_trees(
    stand_map: VoronoiStandMap,
    stands: Stands,
    structure: float,
    clumping: float,
    rng: np.random.Generator,
) -> Trees:
    """Draw the trees. `structure` scales differences between stands, `clumping` those within."""
    conifers = np.clip(0.5 + structure * (stands.conifer_share - 0.5), 0, 1)
    stems, diameters = yield_table(TYPICAL_AGE * (stands.age / TYPICAL_AGE) ** structure)
    stocking, vigour = np.exp(structure * rng.normal(0, [[0.18], [0.05]], (2, len(stand_map))))
    stems = stems * stocking * (0.85 + 0.3 * conifers)

    # Twice the trees are sown, and the share that survives makes the clumps.
    xy, stand = stand_map.scatter(2 * stems / HECTARE, rng)
    crowding = np.tanh(0.45 * clumping * _smooth_field(xy, 8.0, rng))
    alive = rng.random(len(xy)) < (1 + crowding) / 2
    alive[alive] = ~_in_gaps(xy[alive], stand_map, clumping, rng)
    xy, stand, crowding = xy[alive], stand[alive], crowding[alive]

    site = np.exp(0.08 * structure * _smooth_field(xy, 150.0, rng))
    species = 2 * (rng.random(len(xy)) < conifers[stand]) + (rng.random(len(xy)) < 0.25)
    growth = ((diameters - SMALLEST_DIAMETER) * vigour)[stand] * site * SPECIES_GIRTH[species]
    growth *= (1 - 0.3 * crowding) * rng.gamma(8, 1 / 8, len(xy))
    diameter = np.round(SMALLEST_DIAMETER + growth, 1)
    height = 1.3 + SPECIES_HEIGHT[species] * site * (diameter / (diameter + 10)) ** 2
    height = np.round(height * rng.lognormal(0, 0.06, len(xy)), 1)
    volume = np.round(0.45 * basal_area(diameter) * height, 3)
    return Trees(xy, stand, Classes(species, SPECIES), diameter, height, volume)


def _smooth_field(xy: Floats, scale: float, rng: np.random.Generator) -> Floats:
    """Noise of variance about 1, blurred over `scale` metres."""
    blur = 1.5
    cells = (xy - xy.min(axis=0)) * blur / scale + 4 * blur
    noise = rng.standard_normal((cells.max(axis=0) + 4 * blur).astype(int))
    field = ndimage.gaussian_filter(noise, blur) * 2 * np.sqrt(np.pi) * blur
    return ndimage.map_coordinates(field, cells.T, order=1)


def _in_gaps(
    xy: Floats, stand_map: VoronoiStandMap, clumping: float, rng: np.random.Generator
) -> Bools:
    """Which points lie in random round gaps, as from windthrow and felling."""
    centres, _ = stand_map.scatter(np.full(len(stand_map), 0.6 * clumping / HECTARE), rng)
    if not len(centres):
        return np.zeros(len(xy), dtype=bool)
    radii = np.append(rng.lognormal(np.log(12), 0.45, len(centres)), 0)
    distances, nearest = cKDTree(centres).query(xy, distance_upper_bound=radii.max())
    return distances < radii[nearest]
