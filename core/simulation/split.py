"""A covariance as a short part, which fits on a torus, and a long part of low rank.

Matérn, exponential, Gaussian and linear structures are sums of Gaussians of all widths. The wide
ones make the long part, and both parts are positive by construction.

A structure that ends at its range is short as it is. If that range passes the mesh's diameter, a
parabola is added that brings it to rest there (Stein's cut-off); a random plane makes up for that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..arrays import Floats
from ..model.covariance import Covariance, Structure
from ..model.families import GAUSSIAN, LINEAR
from ..model.tabulated import Tabulated

# The trapezoid rule in ln(width) is exact to 1e-10 with this step, up to a smoothness of 20.
_STEP = 0.1
_WIDTH_COUNT = 240  # The widths then span ten powers of ten.
# A Gaussian is below 1e-9 beyond this many widths.
_GAUSSIAN_END = 4.6


class CovarianceSplit:
    """Up to `diameter`, covariance = short + long − ½·`tilt`·distance² + a constant.

    Distances are isotropic. Gaussians from `width` on are long. `tilt` is the variance of the
    plane's slopes; the constant is 0 if `tilt` is. `short` ends at `end`.
    """

    def __init__(self, covariance: Covariance, width: float, diameter: float) -> None:
        present = [structure for structure in covariance.structures if structure.sill]
        compact = [structure for structure in present if structure.family.compact]
        mixed = [structure for structure in present if not structure.family.compact]
        self._diameter = diameter
        self._whole = Covariance(tuple(s for s in compact if s.range <= diameter))
        self._cut = Covariance(tuple(s for s in compact if s.range > diameter))
        self._mixed = replace(covariance, structures=tuple(mixed))
        self._mixed_end = _GAUSSIAN_END * width
        self._wide = _wide_variogram(mixed, width)
        self._long_sill = float(self._unwidened(np.array([self._mixed_end]))[0])
        slope = sum(
            s.sill * s.family.range_slope(np.array([diameter / s.range]))[0]
            for s in self._cut.structures
        )
        self.tilt = float(slope) / diameter**2
        ends = [structure.range for structure in self._whole.structures]
        self.end = max([*ends, diameter if self.tilt else 0, self._mixed_end if mixed else 0])

    def short(self, distance: Floats) -> Floats:
        """The short-range covariance at these distances."""
        total = self._whole.radial(distance)
        if self._mixed.structures:
            total += self._unwidened(np.minimum(distance, self._mixed_end)) - self._long_sill
        if self.tilt:
            total += self._bent(np.minimum(distance, self._diameter))
            total -= self._bent(np.array([self._diameter]))
        return total

    def long(self, distance: Floats) -> Floats:
        """The long-range covariance at these distances."""
        return self._long_sill - self._wide(distance)

    def _unwidened(self, distance: Floats) -> Floats:
        return self._mixed.radial(distance) + self._wide(distance)

    def _bent(self, distance: Floats) -> Floats:
        return self._cut.radial(distance) + self.tilt / 2 * distance**2


def _wide_variogram(structures: list[Structure], least: float) -> Tabulated:
    """The semivariance of the Gaussians that are at least this wide."""
    widths: Floats = least * np.exp(_STEP * (np.arange(_WIDTH_COUNT) + 0.5))
    sills: Floats = np.zeros(_WIDTH_COUNT)
    plain = [s for s in structures if s.family == GAUSSIAN and s.range >= least]
    for structure in structures:
        if structure.family != GAUSSIAN:
            t = (widths / (2 * structure.range)) ** 2
            sills += structure.sill * 2 * _STEP * _mixing_density(structure, t)
    widths = np.append(widths, [structure.range for structure in plain])
    sills = np.append(sills, [structure.sill for structure in plain])
    widths, sills = widths[sills > 0], sills[sills > 0]
    return Tabulated(lambda distance: -np.expm1(-np.square(distance[:, None] / widths)) @ sills)


def _mixing_density(structure: Structure, t: Floats) -> Floats:
    """w, in 1 − ρ(u) = ∫ (1 − exp(−u²/4t))·w d(ln t)."""
    if structure.family == LINEAR:
        return np.sqrt(t / np.pi)
    smoothness = structure.family.smoothness or 0.5
    return np.exp(smoothness * np.log(t) - t - special.gammaln(smoothness))
