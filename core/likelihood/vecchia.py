"""Vecchia's likelihood: each plot is conditioned on a few earlier neighbours only.

Plot i gives the contrast uᵢᵀz, with variance dᵢ, of itself and its neighbours. The contrasts
are taken as independent, so V⁻¹ ≈ Σ uᵢuᵢᵀ/dᵢ, and the cost grows in line with the plots.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, chunks
from ..model.covariance import Covariance
from ..model.parameters import NUGGET, Parameter
from ..model.places import Pairs, Places
from ..parallel import run_all
from ..plots import Plots
from ..progress import SILENT, Progress
from .objective import LikelihoodEvaluation, Regression, rescaling

# More neighbours hardly change a fit, and cost their cube.
NEIGHBOURS = 30
# A batch's matrices stay in the processor's cache.
_BATCH_ENTRIES = 200_000
# Enough to rank the peaks of the likelihood, which is all that a surrogate is for.
_SURROGATE_SETS = 1000
_SURROGATE_NEIGHBOURS = 12
# Distances and factors are kept for reuse while all of them have fewer entries than this.
_KEPT_ENTRIES = 10_000_000
# So many batches give the information to a few per cent.
_INFORMATION_BATCHES = 60


@dataclass(frozen=True, eq=False)
class _Batch:
    """Rows of plot numbers, each the neighbours and then the plot; it stands for `weight` such."""

    members: Ints
    weight: float = 1.0


class VecchiaLikelihood:
    """The `Objective` for many plots.

    A `surrogate` is a cheap stand-in for a search: a sample of the contrasts, few neighbours, and
    the OLS residuals in place of the drift.
    """

    def __init__(
        self,
        plots: Plots,
        places: Places,
        *,
        restricted: bool = True,
        neighbours: int = NEIGHBOURS,
        surrogate: bool = False,
        progress: Progress = SILENT,
    ) -> None:
        self.places = places
        self.noise = plots.noise
        self.restricted = restricted
        self.progress = progress
        columns = [plots.design, plots.response]
        if surrogate:
            columns = [plots.design[:, :1], plots.ols_residuals]
        self.data, self.penalty = np.column_stack(columns), None if surrogate else plots.penalty
        neighbours = _SURROGATE_NEIGHBOURS if surrogate else neighbours
        self.batches = _batches(plots, neighbours, surrogate)
        entries = sum(batch.members.size * batch.members.shape[1] for batch in self.batches)
        self.is_small = entries < _KEPT_ENTRIES
        self._pairs = {b: Pairs(places[b.members]) for b in self.batches if self.is_small}

    def __call__(self, covariance: Covariance, *, rescale: bool = False) -> VecchiaEvaluation:
        return VecchiaEvaluation(self, covariance, rescale)

    def of_batches(self, work: Callable[[_Batch], Any]) -> list[Any]:
        """Apply `work` to every batch of plots, in threads for all but the smallest."""
        first = sum(len(batch.members) == 1 for batch in self.batches[:-1])
        tiny = [work(batch) for batch in self.batches[:first]]
        return tiny + run_all(work, self.batches[first:], self.progress)

    def root(self, covariance: Covariance) -> Any:
        """The sparse matrix whose rows are the standardised contrasts: V⁻¹ ≈ rootᵀ·root."""
        scale, count = covariance.scale(self.places.relative_mean), len(self.places)

        def rows(batch: _Batch) -> Floats:
            contrasts = self.factorise(covariance, batch)[2]
            return (contrasts / scale[batch.members]).ravel()

        values = np.concatenate(self.of_batches(rows))
        columns = np.concatenate([batch.members.ravel() for batch in self.batches])
        lengths = [np.full(len(batch.members), batch.members.shape[1]) for batch in self.batches]
        starts = np.append(0, np.cumsum(np.concatenate(lengths)))
        return sparse.csr_matrix((values, columns, starts), (count, count))

    def factorise(self, covariance: Covariance, batch: _Batch) -> tuple[Pairs, Floats, Floats]:
        """The sets' Cholesky factors L, and their standardised contrasts, the last rows of L⁻¹.

        Both are for the plots divided by s.
        """
        members = batch.members
        pairs = self._pairs.get(batch) or Pairs(self.places[members])
        lower = np.linalg.cholesky(covariance.unscaled(pairs, self.noise[members]))
        contrasts = np.zeros(members.shape)
        contrasts[:, -1] = 1
        for row in reversed(range(members.shape[1])):
            contrasts[:, row] /= lower[:, row, row]
            contrasts[:, :row] -= lower[:, row, :row] * contrasts[:, row, None]
        return pairs, lower, contrasts


class VecchiaEvaluation(LikelihoodEvaluation):
    """Vecchia's likelihood at one covariance."""

    def __init__(
        self, likelihood: VecchiaLikelihood, covariance: Covariance, rescale: bool
    ) -> None:
        self._likelihood = likelihood
        self._given = covariance
        self._scale = covariance.scale(likelihood.places.relative_mean)
        self._data = likelihood.data / self._scale[:, None]
        self._factors: dict[_Batch, tuple[Pairs, Floats, Floats]] = {}
        sums = likelihood.of_batches(self._products)
        regression = Regression(
            np.sum([products for products, _ in sums], axis=0),
            sum(log_determinant for _, log_determinant in sums),
            len(self._data),
            likelihood.penalty,
            restricted=likelihood.restricted,
        )
        super().__init__(regression, covariance, rescale)
        self._slopes: dict[tuple[Parameter, ...], tuple[Floats, Floats]] = {}

    def slopes(self, parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
        """The gradient and the expected information."""
        key = tuple(parameters)
        if key not in self._slopes:
            sums = self._likelihood.of_batches(lambda batch: self._batch_slopes(batch, parameters))
            units = rescaling(parameters, self._factor)
            gradient, information = (sum(each[index] for each in sums) for index in (0, 1))
            self._slopes[key] = gradient * units, information * np.outer(units, units)
        return self._slopes[key]

    def information(self, parameters: Sequence[Parameter]) -> Floats:
        """The expected information matrix.

        With very many plots, a sample of the batches gives it.
        """
        batches, kept = self._likelihood.batches, NEIGHBOURS + _INFORMATION_BATCHES // 3
        if len(batches) <= NEIGHBOURS + _INFORMATION_BATCHES:
            return self.slopes(parameters)[1]
        sample = batches[kept :: len(batches) // _INFORMATION_BATCHES + 1]
        weight = sum(len(b.members) for b in batches[kept:]) / sum(len(b.members) for b in sample)
        chosen = [*batches[:kept], *(_Batch(batch.members, weight) for batch in sample)]
        terms = run_all(lambda batch: self._batch_slopes(batch, parameters)[1], chosen)
        units = rescaling(parameters, self._factor)
        return sum(terms) * np.outer(units, units)

    def _factorise(self, batch: _Batch) -> tuple[Pairs, Floats, Floats]:
        """Factorise a batch's small covariance matrices, and cache the result if memory allows."""
        factors = self._factors.get(batch) or self._likelihood.factorise(self._given, batch)
        if self._likelihood.is_small:
            self._factors[batch] = factors
        return factors

    def _products(self, batch: _Batch) -> tuple[Floats, float]:
        """One batch's contribution to the whitened cross-products and to the log-determinant."""
        contrasts = self._factorise(batch)[2]
        whitened = (contrasts[:, None, :] @ self._data[batch.members])[:, 0]
        log_variances = 2 * np.log(self._scale[batch.members[:, -1]] / contrasts[:, -1])
        return batch.weight * whitened.T @ whitened, batch.weight * float(log_variances.sum())

    def _batch_slopes(
        self, batch: _Batch, parameters: Sequence[Parameter]
    ) -> tuple[Floats, Floats]:
        """One batch's contribution to the gradient and to the information.

        With w = L⁻¹·Vᵢ·u, its last entry halved: ∂ ln d = 2·w_last, ∂(uᵀy) = −wᵀL⁻¹y.
        """
        pairs, lower, contrasts = self._factorise(batch)
        column = contrasts[:, :, None]
        changes = [
            column if parameter == NUGGET else self._given.derivative(parameter, pairs) @ column
            for parameter in parameters
        ]
        moved = _forward_substitute(lower, np.concatenate(changes, axis=2))
        moved[:, -1] /= 2
        data = self._data[batch.members]
        whitened = (contrasts[:, None, :] @ data)[:, 0]
        # The likelihood changes by −Σ ∂(uᵀ[X z])·pull, so one column of data is enough.
        pulled = data @ (whitened @ self._pull())[:, :, None]
        pulled = _forward_substitute(lower, pulled)
        flat, last = moved.reshape(-1, len(parameters)), moved[:, -1]
        gradient = pulled.ravel() @ flat - last.sum(axis=0)
        return batch.weight * gradient, batch.weight * (flat.T @ flat + last.T @ last)

    def _pull(self) -> Floats:
        """−2·∂ℓ/∂([X z]ᵀV⁻¹[X z])."""
        residual = np.append(-self.regression.coefficients, 1.0)
        pull = np.outer(residual, residual) / self._factor
        if self._likelihood.restricted:
            pull[:-1, :-1] += self.regression.normal.inverse()
        return pull


def _forward_substitute(lower: Floats, columns: Floats) -> Floats:
    """L⁻¹·columns for a batch, in place; numpy has no batched triangular solve."""
    for row in range(lower.shape[1]):
        columns[:, row] -= (lower[:, row, None, :row] @ columns[:, :row])[:, 0]
        columns[:, row] /= lower[:, row, row, None]
    return columns


def _batches(plots: Plots, neighbours: int, surrogate: bool) -> list[_Batch]:
    """Group the plots, each with its nearest earlier neighbours, into batches.

    Plots in a random order that does not depend on the order of the rows.
    """
    xy, count = plots.sites.xy, len(plots)
    order = np.lexsort((plots.values, plots.place))[np.random.RandomState(0).permutation(count)]
    neighbours = min(neighbours, count - 1)
    # Even a surrogate needs the first plot: without its variance, the likelihood of a sill that
    # grows with the range would rise without end.
    batches = [_Batch(order[None, : rank + 1]) for rank in range(1 if surrogate else neighbours)]
    # A surrogate keeps the early contrasts with all their neighbours: they carry the long ranges.
    early = _SURROGATE_SETS if surrogate and count > 2 * _SURROGATE_SETS else count
    weight = (early - 1) / (early - neighbours) if surrogate else 1.0
    groups: list[tuple[Ints, float]] = [(np.arange(neighbours, early), weight)]
    if early < count:
        later = np.linspace(early, count - 1, _SURROGATE_SETS).astype(np.intp)
        groups.append((later, (count - early) / _SURROGATE_SETS))
    for ranks, weight in groups:
        members = order[np.column_stack([nearest_earlier(xy[order], ranks, neighbours), ranks])]
        size = _BATCH_ENTRIES // (neighbours + 1) ** 2
        batches += [_Batch(members[each], weight) for each in chunks(len(ranks), size)]
    return batches


def nearest_earlier(xy: Floats, ranks: Ints, neighbours: int) -> Ints:
    """For each of the ascending `ranks`, the nearest points that come before it."""
    nearest = np.empty((len(ranks), neighbours), dtype=np.intp)
    start = 0
    while start < len(ranks):
        limit = min(len(xy), int(1.3 * ranks[start]) + 1)
        pending = np.arange(start, np.searchsorted(ranks, limit))
        start, tree, asked = pending[-1] + 1, cKDTree(xy[:limit]), 3 * neighbours // 2 + 2
        while len(pending):
            closest = tree.query(xy[ranks[pending]], k=min(asked, limit))[1]
            is_earlier = closest < ranks[pending, None]
            enough = is_earlier.sum(axis=1) >= neighbours
            wanted = is_earlier & (is_earlier.cumsum(axis=1) <= neighbours) & enough[:, None]
            nearest[pending[enough]] = closest[wanted].reshape(-1, neighbours)
            pending, asked = pending[~enough], 2 * asked
    return nearest
