"""How much of each place lies in each stand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, ramps


@dataclass(frozen=True, eq=False)
class StandShares:
    """The sparse matrix Z, places × stands, by which the stand effect's covariance is Z·Zᵀ.

    Each row is stored as a few entries: `stand` and `share` have the shape (…, places, entries).
    The stand −1 is the ground outside all stands, which a place shares with no other.
    """

    stand: Ints
    share: Floats

    @classmethod
    def whole(cls, stand: Ints) -> StandShares:
        """The shares of places that each lie wholly in one `stand`, (places,)."""
        return cls(stand[:, None], np.ones((len(stand), 1)))

    @classmethod
    def of(cls, count: int, place: Ints, stand: Ints, area: Floats) -> StandShares:
        """The shares of `count` places, from the `area` that each `place` has in each `stand`.

        Pieces of one place and stand are added. A place with no area is outside all stands.
        """
        pieces = sparse.csr_matrix((area, (place, stand + 1)), (count, stand.max(initial=0) + 2))
        pieces.eliminate_zeros()
        lengths = np.diff(pieces.indptr)
        shape = (count, lengths.max(initial=1))
        entry = (np.arange(count).repeat(lengths), ramps(lengths))
        stands, areas = np.full(shape, -1), np.zeros(shape)
        stands[entry], areas[entry] = pieces.indices - 1, pieces.data
        areas[lengths == 0, 0] = 1
        return cls(stands, areas / areas.sum(axis=1, keepdims=True))

    def joined(self, others: StandShares) -> StandShares:
        """These places and then the `others`."""
        width = max(self.stand.shape[1], others.stand.shape[1])
        pads = [(each, ((0, 0), (0, width - each.stand.shape[1]))) for each in (self, others)]
        stands = [np.pad(each.stand, pad, constant_values=-1) for each, pad in pads]
        return StandShares(np.vstack(stands), np.vstack([np.pad(x.share, pad) for x, pad in pads]))

    def __getitem__(self, index: Any) -> StandShares:
        return StandShares(self.stand[index], self.share[index])

    def add_shared(self, matrix: Floats, others: StandShares, variance: float) -> None:
        """Add variance · Z·Zᵀ between these places and `others` to `matrix`, (places, others)."""
        for stand, share in zip(np.where(self.stand < 0, -2, self.stand).T, self.share.T):
            for other_stand, other_share in zip(others.stand.T, others.share.T):
                same = np.flatnonzero(stand[:, None] == other_stand)
                row, column = np.divmod(same, len(other_stand) or 1)
                matrix[row, column] += variance * share[row] * other_share[column]

    def among(self) -> Floats:
        """Z·Zᵀ within each set of places, (…, places, places)."""
        entries = list(zip(np.moveaxis(self._apart(), -1, 0), np.moveaxis(self.share, -1, 0)))
        if len(entries) == 1 and (self.share == 1).all():
            return entries[0][0][..., :, None] == entries[0][0][..., None, :]
        if self.stand.ndim == 2:
            return np.asarray((self.matrix @ self.matrix.T).toarray())
        total = np.zeros(self.stand.shape[:-1] + self.stand.shape[-2:-1])
        for first, (stand, share) in enumerate(entries):
            for second, (other, each) in enumerate(entries[: first + 1]):
                *sets, row, column = np.nonzero(stand[..., :, None] == other[..., None, :])
                products = share[(*sets, row)] * each[(*sets, column)]
                total[(*sets, row, column)] += products
                total[(*sets, column, row)] += products * (first != second)
        return total

    def times(self, stands: Ints, values: Floats) -> Floats:
        """Average values by stand over each place's shares: Z·values, for ascending `stands`."""
        if not len(stands):
            return np.zeros((len(self.stand), *values.shape[1:]))
        position = np.searchsorted(stands[:-1], self.stand)
        shares = self.share * ((stands[position] == self.stand) & (self.stand >= 0))
        return np.einsum("pe,pe...->p...", shares, values[position])

    @cached_property
    def matrix(self) -> Any:
        """Z as a scipy matrix, with a column for each stand that occurs."""
        place, entry = np.nonzero(self.share)
        column = np.unique(self._apart()[place, entry], return_inverse=True)[1]
        return sparse.csr_matrix((self.share[place, entry], (place, column)))

    def _apart(self) -> Ints:
        """The stands, where each place's ground outside them has a number of its own."""
        return np.where(self.stand < 0, -1 - np.arange(self.stand.shape[-2])[:, None], self.stand)
