"""Empirical variograms: half the mean squared difference between plots, by their distance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..errors import KrigingError
from ..progress import SILENT, Progress
from ..wording import written_out

DEFAULT_CLASSES = 15  # As in gstat.
MOST_CLASSES = 10_000  # More can only be a lag in the wrong unit.
MOST_PAIRS = 10_000_000  # Bounds the time; further pairs would hardly change a class's mean.
PAIRS_AT_ONCE = 500_000  # Bounds the memory.
# Plots on a grid lie right on the classes' bounds, where rounding must not decide.
SLACK = 1e-8


@dataclass(frozen=True)
class Lags:
    """Lag classes of `width` metres up to `max_distance`, each without its lower bound. The
    `directions`, in degrees clockwise from north, share the half circle equally."""

    width: float
    max_distance: float
    directions: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not (0 < self.width < np.inf and 0 < self.max_distance < np.inf):
            raise KrigingError("The lag and the greatest distance must be above 0 metres.")
        if self.max_distance > MOST_CLASSES * self.width:
            raise KrigingError(
                f"A lag of {self.width:g} m gives over {MOST_CLASSES:,} classes. "
                f"Try {written_out(self.max_distance / DEFAULT_CLASSES, 3)} m."
            )

    @classmethod
    def suited_to(
        cls,
        xy: Floats,
        width: float | None = None,
        max_distance: float | None = None,
        directions: Sequence[float] = (),
    ) -> Lags:
        """Lags for plots at `xy`: by default 15, up to a third of their extent's diagonal."""
        if max_distance is None:
            max_distance = float(np.hypot(*np.ptp(xy, axis=0))) / 3 if len(xy) else 0.0
            if max_distance == 0:
                raise KrigingError("A variogram needs plots at two places or more.")
        width = max_distance / DEFAULT_CLASSES if width is None else width
        return cls(width, max_distance, tuple(directions))

    @property
    def upper_bounds(self) -> Floats:
        """Each class's greatest distance, shape (classes,)."""
        count = max(1, int(np.ceil(self.max_distance / self.width - SLACK)))
        return np.minimum(self.width * np.arange(1, count + 1), self.max_distance)

    def sectors(self, offsets: Floats) -> Iterator[Bools]:
        """For each direction, which of the offsets between plots point that way."""
        bearings = np.degrees(np.arctan2(*offsets.T))
        for direction in self.directions:
            yield abs((bearings - direction + 90) % 180 - 90) <= 90 / len(self.directions) + SLACK


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Semivariances `gamma`: a row for each lag class with pairs, for all directions (NaN), then
    each. `distance` is the pairs' mean. A row draws on so many `plots`: all, or beyond ten million
    pairs a repeatable subsample. `coincident_pairs` are at one place, and in no class."""

    direction: Floats
    distance: Floats
    gamma: Floats
    pairs: Ints
    plots: Ints
    coincident_pairs: int


def empirical_variogram(
    xy: Floats,
    values: Floats,
    lags: Lags | None = None,
    *,
    design: Floats | None = None,
    cross: Floats | None = None,
    robust: bool = False,
    progress: Progress = SILENT,
) -> EmpiricalVariogram:
    """Matheron's variogram of the values, (n,), or of their OLS residuals from `design`, (n, q).

    With `cross`, a second variable, it is their cross-variogram. `robust` gives the form of Cressie
    and Hawkins, ½·mean(√|difference|)⁴ / (0.457 + 0.494/pairs).
    """
    if robust and cross is not None:
        raise KrigingError("A cross-variogram has no robust form. Choose one or the other.")
    columns = np.array([values, values if cross is None else cross], dtype=float)
    if columns.shape != (2, len(xy)) or not np.isfinite(columns).all():
        raise KrigingError("A variogram needs a finite value at every plot.")
    if design is not None:
        basis = _basis(design)
        columns -= columns @ basis @ basis.T
    first, second = columns
    if not robust:
        return _average(
            xy, lambda i, j: (first[i] - first[j]) * (second[i] - second[j]) / 2, lags, progress
        )
    roots = _average(xy, lambda i, j: np.sqrt(np.abs(first[i] - first[j])), lags, progress)
    return replace(roots, gamma=roots.gamma**4 / 2 / (0.457 + 0.494 / roots.pairs))


def expected_variogram(
    xy: Floats,
    covariance: Floats,
    design: Floats | None = None,
    lags: Lags | None = None,
    progress: Progress = SILENT,
    *,
    ridge: Floats | None = None,
) -> EmpiricalVariogram:
    """What a model expects of the classical variogram of the OLS residuals, row for row.

    With V the plots' `covariance` and Q the map from values to residuals, R = QVQ, and a pair
    expects (Rᵢᵢ + Rⱼⱼ)/2 − Rᵢⱼ. At long lags that is below the model's own variogram. With a
    `ridge`, (q,), they are a ridge regression's residuals, and V must hold its shrunken terms.
    """
    residual = np.array(covariance, dtype=float)
    if design is not None:
        # A ridge regression is least squares with one more row for each coefficient.
        rows = design if ridge is None else np.vstack([design, np.diag(np.sqrt(ridge))])
        basis = _basis(rows)[: len(design)]
        residual -= basis @ (basis.T @ residual)
        residual -= (residual @ basis) @ basis.T
    halves = np.diag(residual) / 2
    return _average(xy, lambda i, j: halves[i] + halves[j] - residual[i, j], lags, progress)


def _basis(design: Floats) -> Floats:
    """Orthonormal columns that span the drift, whatever its units and aliases."""
    sizes = np.linalg.norm(design, axis=0)
    used = sizes > 0
    return linalg.orth(design[:, used] / sizes[used]) if used.any() else design[:, :0]


def _average(
    xy: Floats, term: Callable[[Ints, Ints], Floats], lags: Lags | None, progress: Progress
) -> EmpiricalVariogram:
    """The mean of `term` over the pairs of each direction and class."""
    lags = lags or Lags.suited_to(xy)
    bounds = lags.upper_bounds + SLACK * lags.width
    shuffled = np.random.default_rng(0).permutation(np.lexsort(xy.T))
    plots = _affordable_plots(xy[shuffled], bounds)
    sums = np.zeros((3, 1 + len(lags.directions), len(bounds)))
    for size, stretch in progress.split(np.unique(plots).tolist()):
        served = np.flatnonzero(plots == size)
        nearest, farthest = np.append(0, bounds)[[served[0], served[-1] + 1]]
        for i, j, distance in _pairs(xy, shuffled[:size], nearest, farthest, stretch):
            lag, terms = np.searchsorted(bounds, distance), term(i, j)
            sectors = lags.sectors(xy[i] - xy[j]) if len(lags.directions) else ()
            for row, chosen in enumerate([slice(None), *sectors]):
                for total, weights in zip(sums, (None, distance[chosen], terms[chosen])):
                    total[row] += np.bincount(lag[chosen], weights, len(bounds))
    direction, lag = np.nonzero(sums[0])
    if not len(lag):
        raise KrigingError(
            f"No two plots lie within {lags.max_distance:g} m. Choose a greater distance."
        )
    pairs, distances, totals = sums[:, direction, lag]
    repeats = np.unique(xy, axis=0, return_counts=True)[1]
    return EmpiricalVariogram(
        np.append(np.nan, lags.directions)[direction],
        distances / pairs,
        totals / pairs,
        pairs.astype(np.int64),
        plots[lag],
        int(repeats @ (repeats - 1)) // 2,
    )


def _affordable_plots(shuffled_xy: Floats, bounds: Floats) -> Ints:
    """For each class, the plots halved until the pairs up to its bound are few enough."""
    count = len(shuffled_xy)
    if count * (count - 1) / 2 <= MOST_PAIRS:
        return np.full(len(bounds), count)
    probe = cKDTree(shuffled_xy[:4000])
    pairs = (probe.count_neighbors(probe, bounds) - probe.n) / 2 * (count / probe.n) ** 2
    halvings = np.ceil(np.log2(np.maximum(pairs / MOST_PAIRS, 1)) / 2)
    return (count / 2**halvings).astype(np.intp)


def _pairs(
    xy: Floats, members: Ints, nearest: float, farthest: float, progress: Progress
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Batches of the pairs of members with `nearest` < distance ≤ `farthest`, each pair once."""
    members = members[cKDTree(xy[members]).indices]  # A batch of neighbours is quicker to search.
    tree = cKDTree(xy[members])
    load = np.cumsum(tree.query_ball_point(tree.data, farthest, return_length=True))
    cuts = np.flatnonzero(np.diff(load // PAIRS_AT_ONCE)) + 1
    for batch in progress.each(np.split(np.arange(len(members)), cuts)):
        batch_tree = cKDTree(tree.data[batch])
        pairs = batch_tree.sparse_distance_matrix(tree, farthest, output_type="ndarray")
        i, j, distance = batch[pairs["i"]], pairs["j"], pairs["v"]
        kept = (i < j) & (distance > nearest) & (distance <= farthest)
        yield members[i[kept]], members[j[kept]], distance[kept]
