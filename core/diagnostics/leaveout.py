"""The drift as it is estimated without a group of plots, by taking the group's share away."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Bools, Floats, Ints, indices_of
from ..kriging.engine import Engine
from ..kriging.system import KrigingSystem
from ..likelihood.vecchia import VecchiaLikelihood
from ..linalg import balanced
from ..progress import SILENT, Progress

# A group that leaves less than this share of what is known of a contrast leaves nothing.
_NOTHING = 1e-9
_LARGE_GROUP = 64  # The products of a larger group are dear enough to cache.
# Beyond this, starting afresh without the group is quicker than factorising its block.
_HUGE_GROUP = 4000


class LeaveOutDrift:
    """The GLS drift without a group G: DᵀV⁻¹D loses (V⁻¹D)_Gᵀ·(V⁻¹_GG)⁻¹·(V⁻¹D)_G, for D = [X, z].
    `estimable`, (plots,), marks those whose drift the plots outside their group can estimate."""

    def __init__(self, engine: Engine, groups: Ints, progress: Progress = SILENT) -> None:
        solver, self._count = engine.solver, engine.plots.design.shape[1]
        order = np.argsort(groups, kind="stable")
        self._members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        self._kept: dict[int, Floats] = {}
        data, self._is_balanced = solver.data[:, : self._count + 1], engine.balance is not None
        if engine.balance is not None:
            data, self._count = np.insert(data, -1, engine.balance, axis=1), self._count + 1
        if isinstance(solver, KrigingSystem):
            self._solved = solver.solve(data)
            self._errors = np.empty(self._solved.shape)
            for rows in self._members:
                block = solver.inverse[rows[:, None], rows]
                self._errors[rows] = np.linalg.solve(block, self._solved[rows])
        else:
            huge = indices_of(np.bincount(groups) > _HUGE_GROUP)
            for group, stretch in progress.split(huge):
                whitened = _whitened(engine, groups != group, data, stretch)
                self._kept[group] = whitened[:, : self._count].T @ whitened
            small = np.where(np.isin(groups, huge), -1 - np.arange(len(groups)), groups)
            small = np.unique(small, return_inverse=True)[1]
            self._solved = solver.solve(data)
            self._errors = _solve_within(solver.root, small, self._solved)
        self._whole = data[:, : self._count].T @ self._solved
        self._penalty = engine.plots.penalty
        self.estimable = np.ones(len(groups), dtype=bool)
        if self._count:
            self._find_gaps(engine.plots.design[:, : engine.plots.fixed_count], groups)

    def without(self, groups: Ints) -> tuple[Floats, Floats]:
        """The coefficients, (groups, q), and their covariance, (groups, q, q), without each."""
        products = np.array([self._products(group) for group in groups.tolist()])
        count = len(self._penalty.precisions)
        covariance = np.linalg.inv(products[:, :count, :count] + np.diag(self._penalty.precisions))
        coefficients = covariance @ products[:, :count, -1:]
        if self._is_balanced:
            row, square = np.delete(products[:, count], count, axis=1), products[:, count, count]
            coefficients, covariance = balanced(coefficients, covariance, row, square)
        return coefficients[..., 0], covariance

    def _products(self, group: int) -> Floats:
        """The cross-products that estimate the drift, with one group of plots left out."""
        if group in self._kept:
            return self._kept[group]
        rows = self._members[group]
        products = self._whole - self._solved[rows, : self._count].T @ self._errors[rows]
        if len(rows) > _LARGE_GROUP:
            self._kept[group] = products
        return products

    def _find_gaps(self, design: Floats, groups: Ints) -> None:
        """Where only one group informs a contrast, fill the gap so that the rest can be solved."""
        basis, triangle = np.linalg.qr(design)
        leverage = np.bincount(groups, (basis**2).sum(axis=1))
        for group in indices_of(leverage > 1 - _NOTHING):
            rows = self._members[group]
            plots, shares, contrasts = np.linalg.svd(basis[rows], full_matrices=False)
            lost = shares**2 > 1 - _NOTHING
            if not lost.any():
                continue
            self.estimable[rows] = (plots[:, lost] ** 2).sum(axis=1) < _NOTHING
            gaps = np.linalg.solve(triangle, contrasts[lost].T)
            gaps = np.pad(gaps, ((0, self._count - len(gaps)), (0, 0)))
            pull = self._whole[:, : self._count] @ gaps
            products = self._products(group)
            products[:, : self._count] += pull @ np.linalg.solve(gaps.T @ pull, pull.T)
            self._kept[group] = products


def _whitened(engine: Engine, rows: Bools, data: Floats, progress: Progress) -> Floats:
    """Decorrelate the data of some plots, by Vecchia's approximation."""
    plots, places = engine.plots.subset(rows), engine.places[rows]
    likelihood = VecchiaLikelihood(plots, places, progress=progress)
    return likelihood.root(engine.model.covariance) @ data[rows]


def _solve_within(root: Any, groups: Ints, columns: Floats) -> Floats:
    """Solve with the blocks of rootᵀ·root that lie within the groups."""
    if groups.max() + 1 == len(groups):
        return columns / np.bincount(root.indices, root.data**2, len(groups))[:, None]
    entries = root.tocoo()
    pairs = entries.row.astype(np.int64) * len(groups) + groups[entries.col]
    pair = np.unique(pairs, return_inverse=True)[1]
    split = sparse.csr_matrix((entries.data, (pair, entries.col)))
    blocks = (split.T @ split).tocsc()
    options = {"SymmetricMode": True}
    return splu(blocks, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(columns)
