"""The relative mean m/m̄: the local mean over the plots' mean. Unequal variance follows it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..data.shares import StandShares
from ..data.sites import Sites
from .drift import Drift
from .stands import StandMeans, StandResiduals
from .term import require_variables

# m/m̄ is held above this: a drift near 0 must not make a plot's variance vanish.
LOWEST_RELATIVE_MEAN = 0.1
# With stand means, `rows` adds this many columns, whose coefficients are fixed at 1.
OFFSETS = 2


class StratumFactors(NamedTuple):
    """A factor on m/m̄ for each of the `labels` of the class variable with this `name`.

    It gives each stratum a spread of its own. A sparsely sampled stratum weighs most in a total's
    error, and would otherwise take the spread of the densely sampled ones.
    """

    name: str
    labels: tuple[str, ...]
    factors: tuple[float, ...]

    def at(self, sites: Sites) -> Floats:
        """The factor at each site; 1 in any other class."""
        require_variables([self.name], sites.classes)
        return np.append(self.factors, 1.0)[sites.classes[self.name].recoded(self.labels)]


@dataclass(frozen=True, eq=False)
class RelativeMean:
    """m/m̄ as a function of sites: the fitted drift m over its `mean` m̄ at the plots.

    `coefficients` belong to the `drift`'s columns. `variances`, if given, are the coefficients'
    variances over m̄². The function then returns the root mean square of m/m̄, so that a drift that
    is near 0 by chance does not imply a tiny variance. With `stands`, each stand's own mean counts
    too.
    """

    drift: Drift
    coefficients: tuple[float, ...]
    mean: float
    variances: tuple[float, ...] = ()
    stands: StandMeans | None = None
    strata: StratumFactors | None = None
    is_patchy = False  # Whether it may jump where no map does.

    def __call__(self, sites: Sites) -> Floats:
        """m/m̄ at the sites. It is 1 in a class that a fixed drift did not see."""
        relative = self._of_drift(sites)[1]
        if self.stands is None:
            return relative
        return relative * self.stands.rms_factor(sites.shares) ** (1 / self.stands.power)

    def shares(self, sites: Sites) -> StandShares:
        """The sites' shares in the stand effects. On a border, the denser stand counts for more."""
        return sites.shares if self.stands is None else self.stands.weighted(sites.shares)

    def residuals(
        self, sites: Sites, values: Floats, noise: Floats, power: float
    ) -> StandResiduals:
        """The plots' `values` minus the drift, grouped by stand, from which stand means are
        estimated.
        """
        drift, relative = self._of_drift(sites)
        return StandResiduals(sites.shares, values, drift, relative**power, noise)

    def following(self, sites: Sites, values: Floats, noise: Floats) -> RelativeMean:
        """A copy whose stand means, if it has any, are estimated again from these plots."""
        if self.stands is None:
            return self
        residuals = self.residuals(sites, values, noise, self.stands.power)
        return replace(self, stands=residuals.stand_means(self.stands))

    def rows(self, sites: Sites, rows: Floats, centre: float) -> Floats:
        """Scale drift rows by the stands' factors, and add two offsets: (sites, q + OFFSETS).

        The values are taken to have `centre` subtracted. The first offset restores the drift that
        the factors removed. The second is the share of each stand's estimate that is not linear in
        its plots. Without stand means, the rows are returned unchanged.
        """
        if self.stands is None:
            return rows
        drift, relative = self._of_drift(sites)
        factor, shift = self.stands.means(sites.shares)
        offsets = (1 - factor) * (drift - centre), shift * relative**self.stands.power
        scaled = np.column_stack([rows * factor[:, None], *offsets])
        scaled[np.isnan(rows[:, 0])] = np.nan
        return scaled

    def working_values(self, sites: Sites, centre: float) -> Floats:
        """The values that are kriged in place of the measured ones when stands have their own
        means.

        `sites` are those of the plots that gave the means, and `centre` is subtracted.
        """
        (drift, relative), stands = self._of_drift(sites), self.stands or StandMeans(0, 0)
        return (
            stands.means(sites.shares)[0] * (drift - centre)
            + relative**stands.power * stands.values
        )

    def with_total_restored(self, sites: Sites, shrinkage: Floats) -> RelativeMean:
        """Shift the stand means so that the kriged total equals the unsmoothed one.

        `shrinkage`, (plots,), is how far kriging pulled each plot towards the drift.
        """
        stands = self.stands or StandMeans(0, 0)
        scale = self._of_drift(sites)[1] ** stands.power
        gap = shrinkage[stands.residuals != 0].sum() - scale @ stands.residuals
        lift = gap / (scale @ sites.shares.times(stands.stands, stands.variances))
        return replace(self, stands=replace(stands, lift=float(lift)))

    def _of_drift(self, sites: Sites) -> tuple[Floats, Floats]:
        """The fitted drift m at the sites, and m/m̄ without the stands' own means."""
        rows = self.drift.rows(sites)
        ratio = rows @ np.array(self.coefficients) / self.mean
        if self.variances:
            relative = np.sqrt(np.maximum(ratio, 0) ** 2 + rows**2 @ np.array(self.variances))
        else:
            relative = np.maximum(ratio, LOWEST_RELATIVE_MEAN)
        relative = np.nan_to_num(relative, nan=1.0) * (self.strata.at(sites) if self.strata else 1)
        return self.mean * np.nan_to_num(ratio, nan=1.0), relative
