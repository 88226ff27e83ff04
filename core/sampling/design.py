"""How a sample was drawn, and what that makes of each plot in the mean of a block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints

# A stratum that has no plot in a block, and less than this share of it, is a drawing's sliver.
_SLIVER = 1e-3


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata and weights of a sample. The first three arrays have the shape (points,).

    `codes` number the strata from 0. `weights` are the areas that the plots stand for, in any
    unit, and are NaN at other points. `point_weights` are those in the mean of a first phase.
    `areas`, (blocks, strata), are known if the strata are on a map.
    """

    codes: Ints
    weights: Floats
    point_weights: Floats
    areas: Floats | None = None

    @classmethod
    def none(cls, count: int) -> Strata:
        """One stratum, in which all `count` points have the same weight."""
        return cls(np.zeros(count, dtype=np.intp), np.ones(count), np.ones(count))

    def weights_of(self, measured: Bools) -> Floats:
        """The weights, with those of the plots that lack a value passed on within the stratum."""
        weights = np.nan_to_num(self.weights)
        whole, left = (np.bincount(self.codes, x) for x in (weights, weights * measured))
        return weights * measured * (whole / np.where(left > 0, left, 1))[self.codes]


class Grouping(NamedTuple):
    """The plots of a block as its variance sees them. All arrays have the shape (plots,).

    `shares` are the plots' weights in the mean, and sum to 1. A stratum `is_closed` if its share of
    the block is known, and its plots then count by how they differ from their own mean. The share
    of any other is estimated from the `drawn` clusters that the stratum has in the whole sample.
    """

    shares: Floats
    cluster: Ints
    stratum: Ints
    is_closed: Bools
    drawn: Floats

    def variance(self, values: Floats, factors: Floats) -> tuple[float, float]:
        """The variance of the values' mean, and its degrees of freedom after Satterthwaite.

        Each plot's part in it is multiplied by its entry in `factors`.
        """
        group = np.unique(np.where(self.is_closed, self.stratum, -1), return_inverse=True)[1]
        means = np.bincount(group, self.shares * values) / np.bincount(group, self.shares)
        centres = np.where(self.is_closed, means[group], self.shares @ values)
        cells, cell = np.unique(group + 1j * self.cluster, return_inverse=True)
        counts = np.bincount(cells.real.astype(np.intp))
        dof = np.maximum(counts - 1, 1)
        terms = self.shares * (values - centres) * np.sqrt(factors * (counts / dof)[group])
        # A cluster that reaches into two strata was still drawn as one.
        total = np.sum(np.bincount(self.cluster, terms) ** 2)
        total -= np.sum(np.bincount(self.stratum, ~self.is_closed * terms / self.drawn**0.5) ** 2)
        parts = np.bincount(cells.real.astype(np.intp), np.bincount(cell, terms) ** 2)
        shares = parts / (parts.sum() or 1)
        return max(float(total), 0.0), 1 / float(np.sum(shares**2 / dof) or 1 / dof.sum())


class BlockDesign(NamedTuple):
    """The `plots` of a block and its `points` of both phases, as indices into the sample.

    `point_shares` are the points' weights in the mean prediction. `fractions` are the plots'
    chances of being measured, once they are in the first phase. `is_pooled` says that the strata's
    areas could not be used, since one of them has under two clusters in the block.
    """

    plots: Ints
    points: Ints
    point_shares: Floats
    fractions: Floats
    of_plots: Grouping
    of_points: Grouping
    is_pooled: bool


class SampleDesign:
    """The design of a sample whose `measured` points are plots. A cluster of −1 is alone."""

    def __init__(self, measured: Bools, clusters: Ints | None, strata: Strata | None) -> None:
        alone = -1 - np.arange(len(measured))
        cluster = alone if clusters is None else np.where(clusters < 0, alone, clusters)
        self._cluster = np.unique(cluster, return_inverse=True)[1]
        self._measured, self._strata = measured, strata or Strata.none(len(measured))
        areas = self._strata.areas
        self._count = int(self._strata.codes.max()) + 1 if areas is None else areas.shape[1]
        self._weights = self._strata.weights_of(measured)
        self._drawn = self._clusters_in(np.flatnonzero(measured), self._strata.codes)
        self._plots = np.bincount(self._strata.codes[measured], minlength=self._count)

    def of_block(self, block: int, points: Ints) -> BlockDesign | None:
        """The design within a block that holds these points; None if it has no plot."""
        plots, strata = points[self._measured[points]], self._strata
        if not len(plots):
            return None
        stratum, clusters = strata.codes[plots], self._clusters_in(plots, strata.codes)
        known = None
        if strata.areas is not None:
            areas = strata.areas[block]
            areas = areas * ((clusters > 0) | (areas > _SLIVER * areas.sum()))
            is_usable = (clusters[areas > 0] > 1).all() and areas[stratum].all()
            known = areas / areas.sum() if is_usable else None
        is_closed = (np.bincount(stratum, minlength=self._count) == self._plots) & (clusters > 1)
        # Without known areas, the block is one group with the share 1.
        group = 0 * strata.codes if known is None else strata.codes
        shares, point_shares = (
            _shares(weights[rows], group[rows], np.ones(1) if known is None else known)
            for weights, rows in ((self._weights, plots), (strata.point_weights, points))
        )
        first = points[strata.point_weights[points] > 0]
        sampled = self._clusters_in(plots, group) / np.maximum(self._clusters_in(first, group), 1)
        mean_shares = np.bincount(group[plots], shares) / np.maximum(np.bincount(group[plots]), 1)
        fractions = sampled[group[plots]] * mean_shares[group[plots]] / shares
        cluster = np.unique(self._cluster[plots], return_inverse=True)[1]
        drawn = np.where(self._drawn > 1, self._drawn, np.inf)[stratum]
        is_known = np.full(len(plots), known is not None)
        return BlockDesign(
            plots,
            points,
            point_shares,
            fractions,
            Grouping(shares, cluster, stratum, is_closed[stratum] | is_known, drawn),
            Grouping(shares, cluster, stratum, is_known, np.full(len(plots), np.inf)),
            strata.areas is not None and known is None,
        )

    def _clusters_in(self, points: Ints, groups: Ints) -> Ints:
        """How many clusters these points have in each of the groups, which are at most strata."""
        cells = np.unique(groups[points] + 1j * self._cluster[points])
        return np.bincount(cells.real.astype(np.intp), minlength=self._count)


def _shares(weights: Floats, group: Ints, known: Floats) -> Floats:
    """The weights, scaled so that they sum to each group's `known` share."""
    sums = np.bincount(group, weights)[group]
    return weights * known[group] / np.where(sums > 0, sums, np.nan)
