"""Heights for all trees, from those that were measured: one linear mixed model, fitted by REML.

    ln(h − 1.3) = a + b·x,    x = 10/(d + 5)

Both a and b are linear in the logarithm of the plot's quadratic mean diameter, and have a random
effect of the species and one of the plot. The residual variance follows a power of d. Plots are
independent, so their effects are eliminated by 2 × 2 inverses, and only the fixed and the species'
coefficients form a dense system.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..arrays import Bools, Floats, Ints
from ..errors import KrigingError
from ..progress import SILENT, Progress

BREAST_HEIGHT = 1.3
# In metres. No tree on earth is taller.
TALLEST_TREE = 120.0
FEWEST_HEIGHTS = 5
# Weak normal priors for a, b and their slopes in the plot's diameter. They matter only where the
# measured trees cannot tell, as when all stand on one plot.
_PRIOR_MEANS, _PRIOR_DEVIATIONS = np.array([3.0, -2, 0, 0]), np.array([10.0, 3, 0.5, 1.5])
# The logarithms of σ, the power of d, and two Cholesky factors: for the plots and the species.
_START = np.array([-2.3, 0, -2.3, 0, -1.2, -2.3, 0, -1.2])
_BOUNDS = [(-7, 1), (-2, 1), *[(-7, 0), (-3, 3), (-7, 1)] * 2]
# A height is far off if it misses by this many standard deviations, this factor and these metres.
# Without the metres, a sound dwarf tree would be: near breast height the logarithm is very steep.
_FAR_DEVIATIONS, _FAR_FACTOR, _FAR_METRES = 4.5, 1.5, 3.0
# A tree is never this many times as tall as its curve, so such a height is a slip.
_SLIP_FACTOR = 2.5
_OUTLIER_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class HeightFit:
    """The `heights` of all trees in metres: as measured, or else from the curve.

    `far_off` marks the measured heights that were kept out of the fit, and `replaced` those of
    them that are impossible and got the curve's. `typical` is each tree's height on its species'
    curve without its plot's own effect. `rmse`, in metres, is that of the measured trees when each
    is left out. `shifts` are as in `SharedHeightErrors`.
    """

    heights: Floats
    measured: Bools
    far_off: Bools
    replaced: Bools
    typical: Floats
    rmse: float
    shifts: Floats

    @classmethod
    def as_measured(cls, heights: Floats) -> HeightFit:
        """The heights of a few trees that were all measured, and so need no curve."""
        none = np.zeros(len(heights), dtype=bool)
        return cls(heights, ~none, none, none, heights, 0.0, np.zeros((len(heights), 0)))


def fit_heights(
    plot: Ints,
    species: Ints,
    diameters: Floats,
    heights: Floats,
    per_ha: Floats,
    progress: Progress = SILENT,
) -> HeightFit:
    """Fit the height model, and complete the `heights`, which are NaN where none was measured.

    All arrays have the shape (trees,). `plot` and `species` are codes, diameters are in cm and
    above 0, and `per_ha` are the expansion factors.
    """
    measured = np.isfinite(heights)
    impossible = heights > TALLEST_TREE
    usable = (heights > BREAST_HEIGHT + 0.05) & ~impossible
    if usable.sum() < FEWEST_HEIGHTS:
        raise KrigingError(
            f"A height curve needs at least {FEWEST_HEIGHTS} trees with a height between "
            f"{BREAST_HEIGHT} and {TALLEST_TREE:g} m, but there are {usable.sum()}. Check the "
            "field of the heights and its unit."
        )
    trees = _HeightDesign.of(plot, species, diameters, per_ha, usable)
    logs = np.log(np.where(usable, heights - BREAST_HEIGHT, 1))
    used, parameters = usable, _START
    for stretch in (progress.between(x, x + 1 / 3) for x in np.arange(_OUTLIER_ROUNDS) / 3):
        parameters = _maximise(trees.rows(used), logs[used], parameters, stretch)
        curve = _Posterior(trees.rows(used), logs[used], parameters).predict(trees, used, logs)
        misses = (logs - curve.mean) / np.sqrt(curve.variance + curve.noise)
        scale = 1.4826 * np.median(np.abs(misses[usable]))
        ratios = heights / (BREAST_HEIGHT + np.exp(curve.mean))
        is_far = (np.abs(misses) > _FAR_DEVIATIONS * scale) & (
            np.maximum(ratios, 1 / np.where(usable, ratios, 1)) > _FAR_FACTOR
        )
        is_far &= np.abs(heights - BREAST_HEIGHT - np.exp(curve.mean)) > _FAR_METRES
        fitted, used = used, usable & ~is_far
        if np.array_equal(fitted, used) or used.sum() < FEWEST_HEIGHTS:
            break
    replaced = impossible | (usable & ~fitted & (ratios > _SLIP_FACTOR))
    above, shifts, factor = _corrected(curve, trees.plot, diameters, heights, fitted)
    kept = measured & ~replaced
    return HeightFit(
        np.where(kept, heights, BREAST_HEIGHT + above),
        measured,
        impossible | (usable & ~fitted),
        replaced,
        BREAST_HEIGHT + factor * np.exp(curve.typical),
        float(np.sqrt(np.mean((heights - BREAST_HEIGHT - above)[fitted] ** 2))),
        shifts * (above * ~kept)[:, None],
    )


class _HeightDesign(NamedTuple):
    """The trees' `plot`, their columns [1, x] for its effects, and their `shared` columns.

    Those are four for the fixed coefficients, and then two for each species.
    """

    plot: Ints
    plot_count: int
    own: Floats
    shared: sparse.csr_matrix
    log_diameter: Floats

    @classmethod
    def of(
        cls, plot: Ints, species: Ints, diameters: Floats, per_ha: Floats, usable: Bools
    ) -> _HeightDesign:
        """The design for all trees, centred on the `usable` ones."""
        plot, species = (np.unique(codes, return_inverse=True)[1] for codes in (plot, species))
        size = (
            np.log(np.bincount(plot, per_ha * diameters**2) / np.bincount(plot, per_ha))[plot] / 2
        )
        x, size, log_diameter = (
            values - values[usable].mean()
            for values in (10 / (diameters + 5), size, np.log(diameters))
        )
        own, count = np.column_stack([np.ones(len(x)), x]), len(x)
        # With one species, its effect could not be told from the fixed coefficients.
        entries = np.hstack([own, own * size[:, None], own * (species.max() > 0)])
        columns = np.column_stack([np.tile(range(4), (count, 1)), 4 + 2 * species, 5 + 2 * species])
        shared = sparse.csr_matrix((entries.ravel(), columns.ravel(), 6 * np.arange(count + 1)))
        return cls(plot, int(plot.max()) + 1, own, shared, log_diameter)

    def rows(self, chosen: Bools) -> _HeightDesign:
        """The design of some of the trees."""
        columns = self.own[chosen], self.shared[np.flatnonzero(chosen)], self.log_diameter[chosen]
        return _HeightDesign(self.plot[chosen], self.plot_count, *columns)

    def by_plot(self, weights: Floats) -> sparse.csr_matrix:
        """The plots' random-effect columns Z, with each tree's row weighted: (trees, 2·plots)."""
        columns = (2 * self.plot[:, None] + [0, 1]).ravel()
        entries = (self.own * weights[:, None]).ravel(), columns, 2 * np.arange(len(weights) + 1)
        return sparse.csr_matrix(entries, (len(weights), 2 * self.plot_count))


class _Curve(NamedTuple):
    """Each tree's predicted ln(h − 1.3), made without its own height.

    `variance` is that of the plot's effect, and `noise` is the residual variance. `typical` has no
    plot effect. `shared` is the prediction's error from the coefficients that all plots share,
    (trees, independent standard normal variables).
    """

    mean: Floats
    variance: Floats
    noise: Floats
    typical: Floats
    shared: Floats


class _Posterior:
    """The mixed model's equations for given variance `parameters`, solved."""

    def __init__(self, trees: _HeightDesign, logs: Floats, parameters: Floats) -> None:
        self._parameters, count = parameters, trees.shared.shape[1]
        weights = 1 / self._noise(trees)
        plots, species = (
            np.array([[np.exp(a), 0], [b, np.exp(c)]]) for a, b, c in parameters[2:].reshape(2, 3)
        )
        # The shared coefficients are their prior mean plus `_root` times standard normal ones.
        self._root = np.kron(np.eye(count // 2), species)
        self._root[:4, :4] = np.diag(_PRIOR_DEVIATIONS)
        self._prior = np.append(_PRIOR_MEANS, np.zeros(count - 4))
        data = sparse.hstack([trees.shared, (logs - trees.shared @ self._prior)[:, None]], "csr")
        squares = (trees.own[:, :, None] * trees.own[:, None]).reshape(-1, 4) * weights[:, None]
        within = np.transpose([np.bincount(trees.plot, x, trees.plot_count) for x in squares.T])
        inner = np.eye(2) + plots.T @ within.reshape(-1, 2, 2) @ plots
        self._of_plots = plots @ np.linalg.inv(inner) @ plots.T
        cross = (trees.by_plot(weights).T @ data).toarray()
        self._absorbed = (self._of_plots @ cross.reshape(-1, 2, count + 1)).reshape(cross.shape)
        products = (data.T @ data.multiply(weights[:, None])).toarray() - cross.T @ self._absorbed
        normal = np.eye(count) + self._root.T @ products[:-1, :-1] @ self._root
        self._lower = np.linalg.cholesky(normal)
        self._whitened = np.linalg.solve(self._lower, self._root.T @ products[:-1, -1])
        determinants = np.log(np.linalg.det(inner)).sum() - np.log(weights).sum()
        determinants += 2 * np.log(self._lower.diagonal()).sum()
        self.deviance = float(determinants + products[-1, -1] - self._whitened @ self._whitened)

    def predict(self, trees: _HeightDesign, used: Bools, logs: Floats) -> _Curve:
        """The curve at all trees. Those `used` in the fit are left out of their plot's effect."""
        root = np.linalg.solve(self._lower, self._root.T).T
        change, own = root @ self._whitened, trees.by_plot(np.ones(len(logs)))
        typical = trees.shared @ (self._prior + change)
        mean = typical + own @ (self._absorbed[:, -1] - self._absorbed[:, :-1] @ change)
        shared = trees.shared @ root - own @ (self._absorbed[:, :-1] @ root)
        variance = np.einsum("ni,nij,nj->n", trees.own, self._of_plots[trees.plot], trees.own)
        noise = self._noise(trees)
        gain = 1 / np.maximum(1 - used * variance / noise, 1e-6)
        mean = np.where(used, logs - (logs - mean) * gain, mean)
        return _Curve(mean, variance * gain, noise, typical, shared * gain[:, None])

    def _noise(self, trees: _HeightDesign) -> Floats:
        """Each tree's residual variance."""
        return np.exp(2 * (self._parameters[0] + self._parameters[1] * trees.log_diameter))


def _maximise(trees: _HeightDesign, logs: Floats, start: Floats, progress: Progress) -> Floats:
    """The variance parameters with the highest restricted likelihood.

    A few species or plots hardly show their variance, which the likelihood alone often puts at 0.
    So each standard deviation has the weak prior of Chung et al. (2013), which keeps it above 0.
    """
    scales = np.exp(_START[[2, 4, 5, 7]])

    def deviance(parameters: Floats) -> float:
        progress.update(0)
        deviations = np.exp(parameters[[2, 4, 5, 7]]) / scales
        prior = (deviations - np.log(deviations)).sum() + (parameters[[1, 3, 6]] ** 2).sum()
        try:
            return (_Posterior(trees, logs, parameters).deviance + prior) / len(logs)
        except np.linalg.LinAlgError:
            return 1e6

    options = {"ftol": 0.01 / len(logs), "eps": 1e-5, "maxiter": 60}
    return np.asarray(
        optimize.minimize(deviance, start, method="L-BFGS-B", bounds=_BOUNDS, options=options).x
    )


def _corrected(
    curve: _Curve, plot: Ints, diameters: Floats, heights: Floats, used: Bools
) -> tuple[Floats, Floats, float]:
    """Transform the curve back, so that Σd²h of the `used` trees is kept.

    Returns the heights above breast height, their relative shared errors, and the factor that was
    needed. That factor cancels the coefficients' mean error, and adds a sampling error of its own.
    """
    above = np.exp(curve.mean + curve.variance / 2)
    squares, measured = diameters[used] ** 2, heights[used] - BREAST_HEIGHT
    factor = float(squares @ measured / (squares @ above[used]))
    above, total = factor * above, squares @ measured
    misses = squares * (measured - above[used])
    by_plot = np.bincount(plot[used], misses)
    mean_error = (squares * above[used]) @ curve.shared[used] / total
    # Over few plots their sums say little, so the trees' own scatter sets a lower limit.
    alone = (misses @ misses) / len(np.unique(plot[used]))
    of_factor = np.full(len(above), np.sqrt(max(by_plot @ by_plot, alone)) / total)
    return above, np.column_stack([curve.shared - mean_error, of_factor]), factor
