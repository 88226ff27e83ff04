"""A small forest for the core's tests: 1000 × 800 m, in 16 slanted stands, with one raster."""

from dataclasses import replace

import numpy as np
import textbook

from forestkriging.core.data.grid import Grid
from forestkriging.core.data.ground import Ground
from forestkriging.core.data.rasters import CovariateArrays
from forestkriging.core.data.region import Region
from forestkriging.core.data.sites import Classes
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model import families
from forestkriging.core.model.covariance import Covariance, Structure
from forestkriging.core.model.model import Model, fixed_relative_mean
from forestkriging.core.plots import Plots
from forestkriging.core.targets.blocks import Blocks

SIZE = np.array([1000.0, 800.0])
# The stands are the unit squares of `xy @ SLANT`; the outer ones have no end.
SLANT = np.array([[1 / 290, -1 / 2300], [1 / 1450, 1 / 190]])
STAGES = Classes.of(["young", "middle", "old"] * 5 + ["old"])
AGES = np.random.default_rng(0).uniform(20, 140, 16)


def covariance(family, reach=250.0, sill=60.0, nugget=20.0, **others):
    """One structure, with the effective range `reach`."""
    family = families.FAMILIES[family] if isinstance(family, str) else family
    structure = Structure(family, sill, reach / family.reach)
    return Covariance((structure,), nugget, span=float(np.hypot(*SIZE)), **others)


def nested(**others):
    short, long = covariance("spherical", 90, 30), covariance("exponential", 700, 40, **others)
    return replace(long, structures=short.structures + long.structures)


def averaged(**others):
    """Many rough and smooth structures, as the automatic model has."""
    structures = [
        covariance(family, reach, 6.0).structures[0]
        for family in ("exponential", families.matern(2.5))
        for reach in np.geomspace(50, 1200, 5)
    ]
    return Covariance(tuple(structures), 20.0, **others)


COVARIANCES = {
    **{name: covariance(name) for name in families.FAMILIES},
    "rough matern": covariance(families.matern(0.3)),
    "smooth matern": covariance(families.matern(2.5)),
    "pure nugget": Covariance(nugget=50.0),
    "no nugget": covariance("spherical", nugget=0.0),
    "nested": nested(),
    "anisotropic": covariance("spherical", 400, angle=35.0, axis_ratio=0.3),
    "anisotropic linear": covariance("linear", angle=110.0, axis_ratio=0.5),
    "stand effect": covariance("exponential", stand_variance=25.0),
    "unequal variance": covariance("exponential", power=0.8),
    "automatic": averaged(stand_variance=15.0, power=0.6),
    "everything": nested(stand_variance=25.0, power=1.2, angle=150.0, axis_ratio=0.5),
}


# Heights in pixels of 70 m, with no data in one of them and outside.
PIXELS = Grid(-33.0, 867.0, 70.0, 70.0, 16, 13)
HEIGHTS = np.random.default_rng(1).uniform(5, 35, (13, 16))
HEIGHTS[6, 7] = np.nan

NO_DRIFT = Ground()
STAND_MAP = Ground({"stage": STAGES}, {"age": AGES})
WITH_RASTER = replace(STAND_MAP, covariates=CovariateArrays(PIXELS, {"height": HEIGHTS}))


def sites_at(xy, ground=STAND_MAP):
    xy = np.asarray(xy, dtype=float)
    return ground.describe(xy, np.clip(np.floor(xy @ SLANT), 0, 3).astype(int) @ [1, 4])


def scattered(count, seed, ground=STAND_MAP, size=SIZE):
    """Random sites at which all is known."""
    sites = sites_at(np.random.default_rng(seed).random((2 * count + 9, 2)) * size, ground)
    return sites[np.isfinite(textbook.design(sites)).all(axis=1)][:count]


def simulate(sites, truth, seed=0, **options):
    """Plots drawn from a covariance, around a mean that differs between the stages."""
    mean = np.full(len(sites), 60.0)
    if "stage" in sites.classes:
        mean = np.array([60.0, 95.0, 25.0])[sites.classes["stage"].codes]
    matrix = textbook.signal(truth, sites, sites) + (truth.nugget + 1e-8) * np.eye(len(sites))
    noise = np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(sites))
    if not truth.is_bounded:
        noise -= noise.mean()
    return Plots(sites, mean + (mean / mean.mean()) ** truth.power * noise, **options)


def inventory(truth, count=80, seed=0, ground=STAND_MAP, **options):
    return simulate(scattered(count, seed + 1000, ground), truth, seed, **options)


def model_of(plots, given):
    """Unequal variance follows the OLS drift."""
    level = fixed_relative_mean(plots, plots.ols_coefficients) if given.power else None
    return Model(given, level, transform=plots.transform)


def kriging(plots, given, solver="exact"):
    return UniversalKriging(plots, model_of(plots, given), solver)


def box(left, bottom, right, top):
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)


def strip(start, end, width):
    start, end = np.array(start, dtype=float), np.array(end, dtype=float)
    side = (end - start) @ [[0, 1], [-1, 0]] * width / np.hypot(*(end - start))
    return np.array([start, end, end + side, start + side])


def clipped(ring, normal, low, high):
    """The part of a convex ring where low ≤ xy·normal ≤ high."""
    for sign, limit in ((1, low), (-1, high)):
        depth, kept = sign * (ring @ normal - limit), []
        for a, b, here, there in zip(ring, np.roll(ring, -1, 0), depth, np.roll(depth, -1)):
            if here >= 0:
                kept.append(a)
            if min(here, there) < 0 < max(here, there):
                kept.append(a + (b - a) * here / (here - there))
        ring = np.reshape(kept, (-1, 2))
    return ring


def _cut(rings, normal, lines):
    parts = [[clipped(ring, normal, *pair) for ring in rings] for pair in zip(lines, lines[1:])]
    return [[ring for ring in part if len(ring) > 2] for part in parts]


def by_stand(rings):
    """Convex rings, holes clockwise, as {stand: its part of them}."""
    lines = [-np.inf, 1, 2, 3, np.inf]
    parts = [
        part for row in _cut(rings, SLANT[:, 1], lines) for part in _cut(row, SLANT[:, 0], lines)
    ]
    return {stand: part for stand, part in enumerate(parts) if part}


def regions(rings):
    return [
        Region(textbook.Piece(part, None).edges.reshape(-1, 4), stand)
        for stand, part in by_stand(rings).items()
    ]


def blocks(shapes, ground=STAND_MAP):
    return Blocks([regions(rings) for rings in shapes], ground)


def pieces(rings, ground=STAND_MAP):
    """A shape for the textbook: cut where the drift changes, less what has no data."""
    found = []
    for stand, whole in by_stand(rings).items():
        parts = [whole]
        if ground.covariates:
            rows = _cut(whole, [0, 1], PIXELS.bottom + 70 * np.arange(14))
            columns = PIXELS.left + 70 * np.arange(17)
            parts = [part for row in rows if row for part in _cut(row, [1, 0], columns) if part]
        for part in parts:
            site = ground.describe(part[0].mean(axis=0)[None], np.array([stand]))
            if np.isfinite(textbook.design(site)).all():
                found.append(textbook.Piece(part, site))
    return found


def misses(found, expected):
    """The worst miss of an estimate and of an error, both in standard errors."""
    error = expected.std_error
    return (
        np.max(np.abs(found.estimate - expected.estimate) / error),
        np.max(np.abs(found.std_error / error - 1)),
    )
