"""Cross-validation without a refit: the covariance is held, and the drift is estimated anew.

For the plots G that are left out, and the data D = [X, z]:

    [d, e] = (V⁻¹_GG)⁻¹·(V⁻¹D)_G,    error = e − d·β,    variance = (V⁻¹_GG)⁻¹ + d·Φ·dᵀ

where β and its covariance Φ come from the other plots. That is P_GG⁻¹(Pz)_G, in a
form that also serves the solver for large data, which has a local V⁻¹ and a global drift.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Floats, Ints, chunks, indices_of
from ..blas import matmul
from ..errors import KrigingError
from ..kriging.engine import Engine
from ..kriging.lognormal import back_transform
from ..kriging.prediction import Prediction, degrees_of_freedom
from ..kriging.system import KrigingSystem
from ..linalg import row_dots
from ..parallel import run_all
from ..plots import Plots
from ..progress import SILENT, Progress
from ..status import Status
from .leaveout import LeaveOutDrift

_DRAWS = 32  # Simulated errors for each plot: their 496 pairs show the errors' correlation.
_ROWS_AT_ONCE = 256  # Bounds the memory of the kriging weights.
_OUTSIDE_PLOTS = 320  # A neighbourhood's worth, to predict a group that fills its own.


class RefitScope(Enum):
    """What is estimated anew without the plots that are left out. Each includes the one before.

    The coefficients come with the stands' means, where the check is in folds.
    """

    COEFFICIENTS = "coefficients"
    WEIGHTS = "weights"
    EVERYTHING = "everything"


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each plot predicted from the others: arrays of shape (plots,), NaN for no prediction.

    The `prediction` is of the measured value, so its variance includes the plot's known error.
    `standardised` are z-scores on the model's scale; `draws`, (plots, draws), are such scores
    simulated under the model. `tried` plots were left out, each with its group in `groups`; and
    with its whole `fold`, if the check was in folds.
    """

    measured: Floats
    prediction: Prediction
    standardised: Floats
    draws: Floats
    groups: Ints
    tried: Bools
    fold: Ints | None = None
    renewed: RefitScope = RefitScope.COEFFICIENTS

    @property
    def used(self) -> Bools:
        """Which plots have a prediction. The summaries are over these."""
        return np.isfinite(self.standardised)

    @property
    def residual(self) -> Floats:
        """The measured value less its prediction."""
        return self.measured - self.prediction.estimate

    @property
    def z_score(self) -> Floats:
        """The residual over its standard error, in the variable's units."""
        return self.residual / self.prediction.std_error

    @property
    def rmse(self) -> float:
        """The root mean square residual."""
        return float(np.sqrt(self._mean(self.residual**2)))

    @property
    def mean_error(self) -> float:
        """The mean residual."""
        return self._mean(self.residual)

    @property
    def msdr(self) -> float:
        """The mean squared z-score: 1 if the standard errors are right."""
        return self._mean(self.z_score**2)

    def covered(self, confidence: float = 0.95, *, non_negative: bool = False) -> Bools:
        """Which measured values lie in their prediction intervals."""
        lower, upper = self.prediction.interval(confidence, non_negative=non_negative)
        return (lower <= self.measured) & (self.measured <= upper)

    def coverage(self, confidence: float = 0.95, *, non_negative: bool = False) -> float:
        """The share of the measured values that lie in their prediction intervals."""
        return self._mean(self.covered(confidence, non_negative=non_negative))

    def _mean(self, values: Floats) -> float:
        return float(values[self.used].mean()) if self.used.any() else np.nan


def cross_validate(
    engine: Engine,
    plots: Plots | None = None,
    groups: Ints | None = None,
    *,
    intervals: bool = True,
    most: int | None = None,
    progress: Progress = SILENT,
) -> CrossValidation:
    """Predict each plot from the others, or from those outside its group.

    `plots` are the engine's before those at one place were averaged; such plots leave together.
    `groups` numbers them, with −1 for a plot on its own. `intervals=False` takes the model as
    known. With `most`, the solver for large data tries about so many plots, all over the area.
    Stands' means are held, and so have seen every plot: `folds.check_model` takes them anew.
    """
    plots = engine.plots if plots is None else plots
    row = np.arange(len(plots)) if len(plots) == len(engine.plots) else plots.averaged_rows
    labels = _joined_groups(row, groups)
    if not labels.any():
        raise KrigingError(
            "Cross-validation needs at least two plots or groups: one to leave out, and one to "
            "predict it from."
        )
    leave_out = _LeaveOutSolver(engine, labels, intervals, progress.between(0, 0.1))
    leave_out.solve(most, progress.between(0.1, 1))
    progress.update(1)
    error, variance, lagrange, uncertainty = np.where(
        leave_out.drift.estimable, leave_out.columns, np.nan
    )[:, row]
    centre = plots.transform.forward(engine.plots.values)[row] - error
    dof = degrees_of_freedom(variance, uncertainty) if intervals else None
    tried = np.isfinite(leave_out.columns[0, row])
    prediction, standardised = scored(plots, centre, variance, lagrange, dof, tried)
    draws = leave_out.draws[row]
    return CrossValidation(plots.values, prediction, standardised, draws, labels[row], tried)


def scored(
    plots: Plots,
    centre: Floats,
    variance: Floats,
    lagrange: Floats,
    dof: Floats | None,
    tried: Bools,
) -> tuple[Prediction, Floats]:
    """From kriging on the model's scale: the measured values' prediction, and the z-scores."""
    remarks = dict.fromkeys(indices_of(tried & np.isnan(centre)), Status.RESTS_ON_LEFT_OUT)
    prediction = Prediction(centre, variance, dof=dof, remarks=remarks)
    if not plots.transform.is_linear:
        # A known error widens the measured value's distribution, and leaves its mean alone.
        estimate, in_units = back_transform(centre - plots.noise / 2, variance, lagrange)
        shaped = replace(prediction, median=np.exp(centre), log_variance=variance)
        prediction = replace(shaped, estimate=estimate, variance=in_units)
    return prediction, (plots.transform.forward(plots.values) - centre) / np.sqrt(variance)


def _joined_groups(row: Ints, groups: Ints | None) -> Ints:
    """Number the engine's plots by their group, merging groups that share a plot."""
    count = row.max() + 1
    if groups is None:
        return np.arange(count)
    if len(groups) != len(row):
        raise KrigingError(f"There are {len(groups)} groups for {len(row)} plots.")
    grouped = np.flatnonzero(groups >= 0)
    nodes = count + np.unique(groups[grouped], return_inverse=True)[1]
    size = count + len(grouped)
    links = sparse.coo_matrix((np.ones(len(grouped)), (row[grouped], nodes)), (size, size))
    return np.unique(connected_components(links, directed=False)[1][:count], return_inverse=True)[1]


class _LeaveOutSolver:
    """`columns` are the error, its variance, the Lagrange term and the variance's variance."""

    def __init__(self, engine: Engine, groups: Ints, intervals: bool, progress: Progress) -> None:
        self._engine, self._groups = engine, groups
        self._covariances = engine.model.covariances(intervals=intervals)
        self.drift = LeaveOutDrift(engine, groups, progress)
        self.columns = np.full((4, len(groups)), np.nan)
        self.draws = np.zeros((len(groups), _DRAWS), dtype=np.float32)

    def solve(self, most: int | None, progress: Progress) -> None:
        """Fill in `columns`, (4, plots), and `draws`: for all plots, or about `most` of many."""
        solver, patches = self._engine.solver, self._engine.solver.patches
        if len(patches) == 1:
            self._leave_out(solver.system(patches[0]), patches[0], patches[0], progress)
            return
        if most is not None and most < len(self._groups):
            count = max(1, len(patches) * most // len(self._groups))
            patches = [patches[number * len(patches) // count] for number in range(count)]
        run_all(lambda patch: self._solve_patch(solver, patch), patches, progress)

    def _solve_patch(self, solver: Any, patch: Ints) -> None:
        """Cross-validate one patch of plots from those around it, by the local solver."""
        index = solver.around(patch)
        present, counts = np.unique(self._groups[index], return_counts=True)
        # A group that fills the neighbourhood is predicted from the nearest plots beyond it.
        for group in np.intersect1d(present[counts > len(index) / 3], self._groups[patch]):
            is_member = self._groups[patch] == group
            members, patch = patch[is_member], patch[~is_member]
            outside = np.flatnonzero(self._groups != group)
            xy = solver.covariance.isotropic(solver.places.xy)
            offsets = xy[outside] - xy[members].mean(axis=0)
            count = min(_OUTSIDE_PLOTS, len(outside))
            nearest = outside[np.argpartition(row_dots(offsets, offsets), count - 1)[:count]]
            rows = np.union1d(members, nearest)
            self._leave_out(solver.system(rows), rows, members)
        if len(patch):
            self._leave_out(solver.system(index), index, patch)

    def _leave_out(
        self, system: KrigingSystem, index: Ints, wanted: Ints, progress: Progress = SILENT
    ) -> None:
        """Cross-validate the `wanted` plots, within a kriging system of the plots `index`."""
        noise = np.random.default_rng(int(wanted[0])).standard_normal((len(index), _DRAWS))
        fields, is_wanted = system.cholesky.lower @ noise, np.isin(index, wanted)
        done, contrasts = [], []
        for left in progress.between(0, 0.3).each(list(_batches(self._groups[index], is_wanted))):
            columns, rows = self._solve_batch(system, left, self._groups[index[left[:, 0]]])
            kept = is_wanted[left.ravel()]
            plots, columns, rows = index[left.ravel()[kept]], columns[:, kept], rows[kept]
            self.columns[:, plots] = columns
            self.draws[plots] = rows @ fields / np.sqrt(columns[1, :, None])
            done.append(plots)
            contrasts += [rows] if len(self._covariances) > 1 else []
        plots = np.concatenate(done)
        errors = np.zeros((len(plots), len(self._covariances) if contrasts else 0))
        for number in progress.between(0.3, 1).each(range(errors.shape[1])):
            matrix, squares = self._covariances[number].among(system.places), []
            for rows in contrasts:
                progress.update(0)
                squares.append(row_dots(matmul(rows, matrix), rows))
            errors[:, number] = np.concatenate(squares)
        self.columns[3, plots] += self._engine.model.variance_of_variance(errors)

    def _solve_batch(
        self, system: KrigingSystem, left: Ints, groups: Ints
    ) -> tuple[Floats, Floats]:
        """For rows of plots that leave together: the `columns`, the last only of the τ², and the
        weights that make each plot's error from the system's values."""
        coefficients, covariance = self.drift.without(groups)
        count, penalty = coefficients.shape[1], self._engine.plots.penalty
        simple = np.linalg.inv(system.inverse[left[:, :, None], left[:, None, :]])
        errors = simple @ system.solved[left]
        missing = errors[..., :count]
        multipliers = missing @ covariance
        columns = [
            errors[..., count] - (missing @ coefficients[..., None])[..., 0],
            np.einsum("bii->bi", simple) + (multipliers * missing).sum(axis=2),
            penalty.lagrange(multipliers, system.data[left]),
            penalty.variance_of_variance(multipliers),
        ]
        mixing = simple + multipliers @ missing.transpose(0, 2, 1)
        rows = (mixing @ system.inverse[left]).reshape(left.size, -1)
        rows -= multipliers.reshape(left.size, count) @ system.solved[:, :count].T
        return np.reshape(columns, (4, -1)), rows


def _batches(groups: Ints, wanted: Bools) -> Iterator[Ints]:
    """The positions of the groups that have a wanted member, a row for each, by equal sizes."""
    order = np.argsort(groups, kind="stable")
    labels, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
    needed = np.isin(labels, groups[wanted])
    for size in np.unique(sizes[needed]):
        rows = order[starts[needed & (sizes == size), None] + np.arange(size)]
        for chunk in chunks(len(rows), _ROWS_AT_ONCE // size):
            yield rows[chunk]
