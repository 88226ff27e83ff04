"""Whether plots are denser where their values are higher or lower, which biases any plain mean."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..data.sites import Sites
from ..errors import KrigingError
from ..fitting.averaging import average
from ..fitting.pilot import whitened
from ..model.covariance import Covariance
from ..plots import Plots
from ..progress import SILENT

# An even sample fails each of the two tests about once in a thousand runs.
CHANCE = 1e-3
# With fewer plots or clusters, neither test can tell anything.
_FEWEST = 20
# Plots are in clusters if nine in ten have a neighbour within half of their mean spacing. Of plots
# at random, 54% have.
_MOST, _NEAR = 0.9, 0.5
# χ² needs about this many plots to be expected in a class.
_EXPECTED = 5.0
# A stand's density is shrunken towards the mean as if it held so many more plots.
_PRIOR_PLOTS = 2.0
# The distance to the third neighbour adds what a stand's count cannot show, with this weight.
_NEIGHBOURS, _NEIGHBOURS_WEIGHT = 3, 0.3
# The counts must be uneven with a p-value below the first. Below the second it counts no more, so
# that very uneven counts still need some relation to the values.
_UNEVEN, _SURELY_UNEVEN = 0.05, 0.01
_DRAWS, _ENOUGH_PLOTS = 200, 500


class ClassDensities(NamedTuple):
    """Plots that are not shared among classes as the area is.

    The `densest` class has `ratio` times as many plots for its area as the rest. `excess` is each
    plot's weight in the plain mean, less that in the mean by area, (plots,).
    """

    chi_square: float
    densest: int
    ratio: float
    excess: Floats

    def bias(self, residuals: Floats) -> float:
        """How far that shifts the residuals' mean; 0 if it is within its noise or the mean's."""
        deviations = residuals - residuals.mean()
        bias, noise = self.excess @ deviations, np.linalg.norm(self.excess * deviations)
        is_clear = abs(bias) > max(2 * noise, np.linalg.norm(deviations) / len(deviations))
        return float(bias) if is_clear else 0.0


def apparent_clusters(xy: Floats, area: float) -> Ints | None:
    """Each plot's cluster, if the plots in an `area` of so many m² plainly lie in clusters."""
    if len(xy) < _FEWEST:
        return None
    tree = cKDTree(xy)
    reach = np.quantile(tree.query(xy, 2)[0][:, 1], _MOST)
    if reach > _NEAR * np.sqrt(area / len(xy)):
        return None
    first, second = tree.query_pairs(1.5 * reach, output_type="ndarray").T
    links = sparse.coo_matrix((np.ones(len(first)), (first, second)), (len(xy), len(xy)))
    return connected_components(links, directed=False)[1].astype(np.intp)


class PlotDensity:
    """Plots at `xy`, each in one `part` of a forest. The parts have these `areas`, in m²."""

    def __init__(self, xy: Floats, part: Ints, areas: Floats) -> None:
        self._xy, self._part, self._shares = xy, part, areas / areas.sum()
        clusters = apparent_clusters(xy, areas.sum())
        # The plots of a cluster were drawn together, and count as one.
        self._counts = np.ones(len(xy)) if clusters is None else 1 / np.bincount(clusters)[clusters]
        self._drawn = round(self._counts.sum())
        self._plots_at_once = float(np.mean(1 / self._counts))

    def allow_for(self, codes: Ints) -> None:
        """From now on, expect the density that the plots have in each of these classes."""
        shares = np.bincount(codes + 1, self._shares)
        counts = np.bincount(codes[self._part] + 1, self._counts, len(shares))
        self._shares = self._shares * (counts / counts.sum() / shares.clip(1e-300))[codes + 1]

    def by_class(self, codes: Ints, chance: float = CHANCE) -> ClassDensities | None:
        """The densities in the parts' classes, −1 too, if they differ beyond the `chance`."""
        shares = np.bincount(codes + 1, self._shares)
        counts = np.bincount(codes[self._part] + 1, minlength=len(shares))
        draws = counts.sum() / self._plots_at_once
        expected, found = shares * draws, counts / self._plots_at_once
        is_large = expected >= _EXPECTED
        rest = [(found[~is_large].sum(), max(expected[~is_large].sum(), _EXPECTED))]
        pairs = np.array([*zip(found[is_large], expected[is_large]), *rest])
        pairs[-1, 0] = max(pairs[-1])
        chi_square = float(np.sum((pairs[:, 0] - pairs[:, 1]) ** 2 / pairs[:, 1]))
        if draws < _FEWEST or special.chdtrc(max(is_large.sum(), 1), chi_square) > chance:
            return None
        densest = int(np.argmax((found - expected) / np.sqrt(np.maximum(expected, 1))))
        odds = [x[densest] / max(x.sum() - x[densest], 1e-9) for x in (found, expected)]
        sampled = shares * (counts > 0)
        weights = (sampled / sampled.sum() / np.maximum(counts, 1))[codes[self._part] + 1]
        return ClassDensities(
            chi_square, densest - 1, odds[0] / odds[1], 1 / len(weights) - weights
        )

    @cached_property
    def unevenness(self) -> float:
        """The chance that plots at random are shared among the parts as unevenly as these."""
        if self._drawn < _FEWEST:
            return 1.0
        draws = np.random.default_rng(0).multinomial(self._drawn, np.sort(self._shares), _DRAWS)
        chance = np.sum(draws * self._log_densities(draws, np.sort(self._shares)), axis=1)
        counts = np.bincount(self._part, self._counts, len(self._shares))
        excess = counts @ self._log_densities(counts, self._shares) - chance.mean()
        return float(special.ndtr(-excess / chance.std())) if chance.std() > 0 else 1.0

    def follows(self, residuals: Floats) -> int:
        """1 or −1 if the plots are clearly denser where the residuals are higher or lower; else 0.

        The local density is tested as a term of the drift. That allows for the likeness of
        neighbours, whose values would otherwise count many times over in a dense spot.
        """
        if self.unevenness > _UNEVEN or not np.ptp(residuals):
            return 0
        counts = np.bincount(self._part, self._counts, len(self._shares))
        distances = cKDTree(self._xy).query(self._xy, _NEIGHBOURS + 1)[0][:, -1]
        density = self._log_densities(counts, self._shares)[self._part]
        density -= 2 * _NEIGHBOURS_WEIGHT * np.log(distances + 0.1 * distances.mean() + 1e-3)
        order = np.lexsort(self._xy.T)
        rows = order[np.random.default_rng(0).permutation(len(order))[:_ENOUGH_PLOTS]]
        plots = Plots(Sites(self._xy[rows], stand=self._part[rows]), residuals[rows])
        with suppress(KrigingError, np.linalg.LinAlgError):
            start, all_rows = Covariance(nugget=residuals.var()), np.arange(len(rows))
            rough = average(plots, start, stand_effect=True, progress=SILENT, rough=all_rows)
            columns = np.column_stack([np.ones(len(rows)), density[rows], plots.response])
            root = np.asarray(np.linalg.qr(whitened(plots, rough.covariance).whiten(columns), "r"))
            t = root[1, 2] * np.sign(root[1, 1]) / abs(root[2, 2]) * np.sqrt(len(rows) - 2)
            if 2 * special.ndtr(-abs(t)) * max(self.unevenness, _SURELY_UNEVEN) < CHANCE:
                return int(np.sign(t))
        return 0

    def _log_densities(self, counts: Floats | Ints, shares: Floats) -> Floats:
        """The density of the other plots in each plot's part, relative to the mean density."""
        return np.log((counts - 1 + _PRIOR_PLOTS) / (self._drawn * shares + _PRIOR_PLOTS))
