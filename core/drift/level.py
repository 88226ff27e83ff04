"""The level m/m̄ that unequal variance follows: the fitted drift, and each stand's own part."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..data.shares import StandShares
from ..data.sites import Sites
from .drift import Drift
from .stands import StandLevels, StandResiduals

# m/m̄ is held above this: a drift near 0 must not make a plot's variance vanish.
LOWEST_RELATIVE_MEAN = 0.1
# `rows` adds so many columns, whose coefficients are known to be 1.
OFFSETS = 2


@dataclass(frozen=True, eq=False)
class RelativeMean:
    """m/m̄ as a function of sites: the fitted drift m over its `mean` m̄ at the plots.

    `coefficients` are those of the `drift`'s columns. `variances`, if there are any, are those of
    the coefficients over m̄². Then the level is the root of the mean square that m/m̄ may have, so
    that a level which is near 0 by chance claims no certainty. `stands` adds their own levels.
    """

    drift: Drift
    coefficients: tuple[float, ...]
    mean: float
    variances: tuple[float, ...] = ()
    stands: StandLevels | None = None
    is_patchy = False  # Whether it may jump where no map does.

    def __call__(self, sites: Sites) -> Floats:
        """m/m̄ at the sites. It is 1 in a class that a fixed drift did not see."""
        level = self._of_drift(sites)[1]
        if self.stands is None:
            return level
        return level * self.stands.spread(sites.shares) ** (1 / self.stands.power)

    def shares(self, sites: Sites) -> StandShares:
        """The sites' shares in the stand effects. On a border, the denser stand counts for more."""
        return sites.shares if self.stands is None else self.stands.weighted(sites.shares)

    def residuals(
        self, sites: Sites, values: Floats, noise: Floats, power: float
    ) -> StandResiduals:
        """What the drift leaves of the plots' `values`, for the stands' levels."""
        drift, level = self._of_drift(sites)
        return StandResiduals(sites.shares, values, drift, level**power, noise)

    def following(self, sites: Sites, values: Floats, noise: Floats) -> RelativeMean:
        """With the stands' levels, if it has any, taken anew from these plots."""
        if self.stands is None:
            return self
        residuals = self.residuals(sites, values, noise, self.stands.power)
        return replace(self, stands=residuals.levels(self.stands))

    def rows(self, sites: Sites, rows: Floats, centre: float) -> Floats:
        """Drift rows under the stands' levels, (sites, q + OFFSETS), for values less `centre`.

        The first offset restores the drift that the factors took away, and the second is the part
        of each stand's estimate that is not linear in its plots.
        """
        if self.stands is None:
            return rows
        drift, level = self._of_drift(sites)
        factor, shift = self.stands.means(sites.shares)
        offsets = (1 - factor) * (drift - centre), shift * level**self.stands.power
        scaled = np.column_stack([rows * factor[:, None], *offsets])
        scaled[np.isnan(rows[:, 0])] = np.nan
        return scaled

    def working_values(self, sites: Sites, centre: float) -> Floats:
        """What is kriged for the plots that gave the levels, in place of values less `centre`."""
        (drift, level), stands = self._of_drift(sites), self.stands or StandLevels(0, 0)
        return (
            stands.means(sites.shares)[0] * (drift - centre) + level**stands.power * stands.values
        )

    def lifted(self, sites: Sites, taken: Floats) -> RelativeMean:
        """With the lift that makes up for kriging, which has `taken` so much from each plot."""
        stands = self.stands or StandLevels(0, 0)
        scale = self._of_drift(sites)[1] ** stands.power
        gap = taken[stands.residuals != 0].sum() - scale @ stands.residuals
        lift = gap / (scale @ sites.shares.times(stands.stands, stands.variances))
        return replace(self, stands=replace(stands, lift=float(lift)))

    def _of_drift(self, sites: Sites) -> tuple[Floats, Floats]:
        """m, and its level."""
        rows = self.drift.rows(sites)
        ratio = rows @ np.array(self.coefficients) / self.mean
        if self.variances:
            level = np.sqrt(np.maximum(ratio, 0) ** 2 + rows**2 @ np.array(self.variances))
        else:
            level = np.maximum(ratio, LOWEST_RELATIVE_MEAN)
        return self.mean * np.nan_to_num(ratio, nan=1.0), np.nan_to_num(level, nan=1.0)
