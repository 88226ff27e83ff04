"""Correlation families: each is one function of u = distance / range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from ..arrays import Floats
from .tabulated import Tabulated

Shape = Callable[[Floats], Floats]
# Beyond this the correlation is 0 for all purposes, and exp() would slow down on underflow.
_FAR = 300.0


@dataclass(frozen=True)
class Family:
    """A correlation function ρ(u) of u = distance / range, on arrays of any shape.

    `slope` is −u·ρ′(u), its derivative in ln(range). A `compact` family is 0 from u = 1 on, which
    makes its likelihood bumpy in the range.
    """

    name: str
    correlation: Shape
    slope: Shape | None = None
    compact: bool = False
    smoothness: float | None = None

    def range_slope(self, u: Floats) -> Floats:
        """−u·ρ′(u); by central differences for a family with no `slope`."""
        if self.slope is not None:
            return self.slope(u)
        step = 1e-4
        shorter, longer = self.correlation(u * np.exp(step)), self.correlation(u * np.exp(-step))
        return (longer - shorter) / (2 * step)

    @cached_property
    def reach(self) -> float:
        """The effective range over the range: where the correlation ends, or falls to 0.05."""
        if self.compact or self == LINEAR:
            return 1.0
        u = np.geomspace(1e-2, 1e2, 2000)
        return float(np.interp(-0.05, -self.correlation(u), u))


def _spherical(u: Floats) -> Floats:
    """The spherical correlation at u = distance / range."""
    u = np.minimum(u, 1.0)
    rho = u * u
    rho -= 3
    rho *= u
    rho *= 0.5
    rho += 1
    return rho


def _spherical_slope(u: Floats) -> Floats:
    """−u·dρ/du for the spherical correlation."""
    u = np.minimum(u, 1.0)
    return 1.5 * u * (1 - u * u)


def _exponential(u: Floats) -> Floats:
    """The exponential correlation at u = distance / range."""
    rho = np.minimum(u, _FAR)
    return np.exp(np.negative(rho, out=rho), out=rho)


def _exponential_slope(u: Floats) -> Floats:
    """−u·dρ/du for the exponential correlation."""
    rho = _exponential(u)
    rho *= u
    return rho


def _gaussian(u: Floats) -> Floats:
    return _exponential(u * u)


def _gaussian_slope(u: Floats) -> Floats:
    return 2 * _exponential_slope(u * u)


def _circular(u: Floats) -> Floats:
    """The circular correlation at u = distance / range."""
    u = np.minimum(u, 1.0)
    return 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u * u))


def _circular_slope(u: Floats) -> Floats:
    """−u·dρ/du for the circular correlation."""
    u = np.minimum(u, 1.0)
    return 4 / np.pi * u * np.sqrt(1 - u * u)


def _squared_spherical(u: Floats) -> Floats:
    return _spherical(u) ** 2


def _squared_spherical_slope(u: Floats) -> Floats:
    return 2 * _spherical(u) * _spherical_slope(u)


def _matern(smoothness: float, u: Floats) -> Floats:
    """The Matérn correlation at u = distance / range, in closed form where there is one."""
    if smoothness == 0.5:
        return _exponential(u)
    if smoothness == 1.5:
        return (1 + u) * _exponential(u)
    if smoothness == 2.5:
        return (1 + u + u * u / 3) * _exponential(u)
    return _matern_table(smoothness)(u)


@lru_cache(maxsize=32)
def _matern_table(smoothness: float) -> Tabulated:
    """A lookup table of the Matérn correlation with this smoothness."""

    def exact(u: Floats) -> Floats:
        u = np.minimum(u, _FAR)
        factor = 2 ** (1 - smoothness) / special.gamma(smoothness)
        with np.errstate(invalid="ignore", over="ignore"):
            rho = factor * u**smoothness * special.kv(smoothness, u)
        return np.where(np.isfinite(rho), rho, 1.0)

    return Tabulated(exact)


@lru_cache(maxsize=256)
def matern(smoothness: float) -> Family:
    """The Matérn family of smoothness ν; 0.5 is the exponential."""
    return Family("matern", partial(_matern, smoothness), smoothness=smoothness)


SPHERICAL = Family("spherical", _spherical, _spherical_slope, compact=True)
EXPONENTIAL = Family("exponential", _exponential, _exponential_slope)
GAUSSIAN = Family("gaussian", _gaussian, _gaussian_slope)
CIRCULAR = Family("circular", _circular, _circular_slope, compact=True)
SQUARED_SPHERICAL = Family(
    "squared spherical", _squared_spherical, _squared_spherical_slope, compact=True
)
# A generalised covariance: `Covariance` adds the constant that makes it positive.
LINEAR = Family("linear", np.negative, np.positive)

# A new family goes last: their order gives the option numbers.
_IN_ORDER = SPHERICAL, EXPONENTIAL, matern(1.0), GAUSSIAN, CIRCULAR, SQUARED_SPHERICAL, LINEAR
FAMILIES = {family.name: family for family in _IN_ORDER}


def display_name(name: str) -> str:
    """A family's name as it stands in a sentence."""
    return {"matern": "Matérn", "gaussian": "Gaussian"}.get(name, name)
