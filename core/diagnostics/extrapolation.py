"""How far the drift's variables at a target lie beyond those of the plots.

A site's *excess* is its distance from the plots' values over the distance that is allowed. It is
taken for each number alone, for the trend's monomials together, and for all terms together. The
plots set what is allowed, by how far each lies from the others. So the check needs no fitted
drift, and adapts to skewed numbers, to many of them, and to fewer plots than numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, chunks, indices_of
from ..blas import matmul
from ..data.sites import Sites
from ..linalg import column_dots
from ..model.covariance import Covariance
from ..model.places import constant
from ..progress import Progress
from ..targets.base import Integrands
from ..targets.block_batch import BlockBatch

# The columns of `Span.excess`.
NUMBER, TREND, COMBINATION = range(3)
# Extrapolation begins at twice the outermost plots' distance from the middle. For one number that
# is half the plots' range beyond it. Up to there a linear drift's error at most doubles.
_REACH = 2.0
# Left out in turn, this share of the plots may lie further out than what counts as outermost, so
# that a few wrong values among them do not blind the check.
_STRAY_SHARE = 0.025
# A block is extrapolated at this mean excess: a fifth of it just beyond the limit, or less of it
# further out. Either moves a number's mean by a tenth of the plots' range.
MUCH = 0.2
# Chance puts a few of very many sites just beyond the limit, but hardly this share of them, nor
# any this many times as far.
_CHANCE_SHARE, _CHANCE_EXCESS = 0.01, 4.0
# Of a standardised term's variance. It keeps distances finite where terms repeat each other.
_RIDGE = 1e-8
# Fewer plots do not show which values are usual in a class, and more classes would be slow.
_PLOTS_IN_A_CLASS, _MOST_CLASSES = 10, 50
_VALUES_AT_ONCE = 1_000_000
# It lays out blocks that no predictor has laid out.
_ANY = Integrands(constant, constant, [Covariance(nugget=1.0)], 0.0, np.inf)


class Span:
    """What the `plots` span of their numbers and of a polynomial `trend` of that order.

    With first-phase `points`, the drift is read at them alone: a site takes the nearest one's.
    """

    def __init__(self, plots: Sites, trend: int = 0, points: Sites | None = None) -> None:
        self.plots, self.trend, self.points = plots, trend, points
        # A number that is constant on the plots has no part in any estimate.
        self.ranges = {
            name: (float(values.min()), float(values.max()))
            for name, values in plots.numbers.items()
            if np.ptp(values) > 1e-12 * np.abs(values).max()
        }

    @property
    def is_limited(self) -> bool:
        """Whether any site can be extrapolated."""
        return bool(self.ranges or self.trend) and len(self.plots) > 2

    def excess(self, sites: Sites) -> Floats:
        """How far each site lies beyond what the plots cover of the drift's variables.

        Shape (sites, 3): above 1 in the column of the simplest cause, and else 0.

        A block's excess is the mean of these over it. Sites with an unknown number have none.
        """
        if self.points is None or not self.is_limited:
            return self._excess(sites)
        # Kriging also spreads each point's value over the whole area, through the mean.
        overall = self.points_excess.mean(axis=0)
        nearest = self.points_excess[self._tree.query(sites.xy)[1]]
        return np.maximum(nearest, overall * is_extrapolated(overall))

    @cached_property
    def points_excess(self) -> Floats:
        """The excess of each first-phase point, shape (points, 3)."""
        return np.zeros((0, 3)) if self.points is None else self._excess(self.points)

    def extremes(self, sites: Sites) -> Extremes:
        """What puts these sites beyond the plots."""
        sites = sites if self.points is None else self.points
        excess = self._excess(sites)
        extremes = Extremes(causes=set(indices_of(np.count_nonzero(excess, axis=0))))
        if NUMBER in extremes.causes:
            numbers, beyond = self.number_excess(sites[excess[:, NUMBER] > 0])
            for name, values, each in zip(self.ranges, numbers.T, beyond.T):
                if each.max() > 1:
                    extremes.numbers[name] = float(each.max()), float(values[each.argmax()])
        return extremes

    def number_excess(self, sites: Sites) -> tuple[Floats, Floats]:
        """The numbers that vary on the plots, (sites, numbers), and the excess of each."""
        numbers = self._numbers(sites)
        return numbers, self._each_excess(numbers)

    def has_no_plot(self, sites: Sites) -> Bools:
        """Whether each site is of a class that no plot has."""
        lacking = np.zeros(len(sites), dtype=bool)
        for name in sites.classes.keys() & self.plots.classes.keys():
            codes = sites.classes[name].codes
            lacking |= (codes >= 0) & ~np.isin(codes, self.plots.classes[name].codes)
        return lacking

    def rests_on_no_plot(self, sites: Sites) -> Bools:
        """Whether each site, or the first-phase point nearest to it, is of such a class."""
        lacking = self.has_no_plot(sites)
        if self.points is not None and (of_points := self.has_no_plot(self.points)).any():
            lacking |= of_points[self._tree.query(sites.xy)[1]]
        return lacking

    def _excess(self, sites: Sites) -> Floats:
        """How far each site lies beyond what the plots cover, by cause: (sites, 3)."""
        # All these arrays have few columns, so numpy is far faster if they are stored by column.
        excess = np.zeros((len(sites), 3), order="F")
        if not self.is_limited:
            return excess
        for chunk in chunks(len(sites), _VALUES_AT_ONCE // (len(self.ranges) + 5)):
            some, rows = sites[chunk], excess[chunk]
            numbers, trend = self._numbers(some), self._monomials(some)
            known = np.isfinite(numbers).all(axis=1)
            numbers[~known] = 0
            rows[:, NUMBER] = self._each_excess(numbers).max(axis=1, initial=0)
            if self.trend:
                rows[:, TREND] = self._of_trend.excess(trend)
            terms = np.vstack([numbers.T, trend.T]).T
            if self.ranges and terms.shape[1] > 1:
                rows[:, COMBINATION] = self._of_terms.excess(terms)
            if self.ranges and self._given_classes is not None:
                indicators, usual = self._indicators(some)
                within = self._given_classes.excess(terms, indicators) * usual
                rows[:, COMBINATION] = np.maximum(rows[:, COMBINATION], within)
            for column in rows.T:
                column *= known & (column > 1)
                known &= column == 0
        return excess

    def _numbers(self, sites: Sites) -> Floats:
        """The sites' numeric drift variables, (sites, variables)."""
        columns = [sites.numbers[name] for name in self.ranges]
        return np.reshape(columns, (len(columns), len(sites))).T

    def _monomials(self, sites: Sites) -> Floats:
        """The trend's columns at the sites, (sites, columns), centred on the plots."""
        if not self.trend:
            return np.empty((len(sites), 0))
        x, y = (sites.xy[:, axis] - self.plots.xy[:, axis].mean() for axis in range(2))
        return np.array([x, y] if self.trend == 1 else [x, y, x * x, x * y, y * y]).T

    def _terms(self, sites: Sites) -> Floats:
        return np.hstack([self._numbers(sites), self._monomials(sites)])

    def _each_excess(self, numbers: Floats) -> Floats:
        """How far each variable lies outside its range at the plots, in allowed margins."""
        low, high = np.reshape(list(self.ranges.values()), (-1, 2)).T
        return np.maximum(low - numbers, numbers - high) / (high - low) / self._margin

    @cached_property
    def _margin(self) -> float:
        """How far outside its range at the plots a variable may lie, as a share of that range.

        In ranges. Among many skewed numbers, most sites are far out in one, as the plots are.
        """
        beyond = np.zeros(len(self.plots))
        for values in self._numbers(self.plots).T:
            order = np.argsort(values)
            for outer, second, far in (order[[0, 1, -1]], order[[-1, -2, 0]]):
                if values[second] != values[far]:
                    gap = (values[outer] - values[second]) / (values[second] - values[far])
                    beyond[outer] = max(beyond[outer], gap)
        return max((_REACH - 1) / 2, _REACH * _outermost(beyond))

    @cached_property
    def _of_trend(self) -> _Ellipsoid:
        return _Ellipsoid(self._monomials(self.plots))

    @cached_property
    def _of_terms(self) -> _Ellipsoid:
        return _Ellipsoid(self._terms(self.plots))

    @cached_property
    def _given_classes(self) -> _Ellipsoid | None:
        """The ellipsoid that the plots' variables fill within classes; None if too few."""
        indicators, usual = self._indicators(self.plots)
        if not self.plots.classes or usual.sum() <= indicators.shape[1]:
            return None
        return _Ellipsoid(self._terms(self.plots)[usual], indicators[usual])

    def _indicators(self, sites: Sites) -> tuple[Floats, Bools]:
        """A column for each class with enough plots, and the sites that are in such alone."""
        columns, usual = [np.ones((len(sites), 1))], np.ones(len(sites), dtype=bool)
        for name, classes in self.plots.classes.items():
            codes, counts = np.unique(classes.codes, return_counts=True)
            largest = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
            common = codes[largest[counts[largest] >= _PLOTS_IN_A_CLASS]]
            columns.append(sites.classes[name].codes[:, None] == common)
            usual &= columns[-1].any(axis=1)
        return np.hstack(columns), usual

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree((self.points or self.plots).xy)


class _Ellipsoid:
    """The root of the leverage of `terms`, (plots, terms), less their regression on `given`."""

    def __init__(self, terms: Floats, given: Floats | None = None) -> None:
        given = np.ones((len(terms), 1)) if given is None else given
        self._centre, deviation = terms.mean(axis=0), terms.std(axis=0)
        self._scale = np.where(deviation > 0, deviation, 1)
        standard = (terms - self._centre) / self._scale
        inverse = np.linalg.pinv(given, 1e-10)
        self._coefficients = inverse @ standard
        rest = standard - given @ self._coefficients
        ridge = np.sqrt(_RIDGE * len(terms)) * np.eye(terms.shape[1])
        _, singular, axes = np.linalg.svd(np.vstack([rest, ridge]), full_matrices=False)
        self._axes = axes.T / singular
        leverage = ((rest @ self._axes) ** 2).sum(axis=1)
        # Without plot i, its distance follows from Sherman and Morrison's formula.
        kept = 1 - np.einsum("ij,ji->i", given, inverse)
        left_out = leverage / np.maximum(kept * (kept - leverage), 1e-15)
        self._limit = _REACH * np.sqrt(max(leverage.max(), _outermost(left_out), 1 / len(terms)))

    def excess(self, terms: Floats, given: Floats | None = None) -> Floats:
        """Each site's distance from the ellipsoid's centre, with 1 on its surface."""
        rest = ((terms - self._centre) / self._scale).T
        if given is not None:
            rest -= matmul(self._coefficients.T, given.T)
        along = matmul(self._axes.T, rest)
        return np.sqrt(column_dots(along, along)) / self._limit


def _outermost(distances: Floats) -> float:
    return float(np.sort(distances)[-1 - max(1, int(_STRAY_SHARE * len(distances)))])


@dataclass
class Extremes:
    """The `causes` that occur, and for each of the `numbers` its greatest excess and that value."""

    causes: set[int] = field(default_factory=set)
    numbers: dict[str, tuple[float, float]] = field(default_factory=dict)

    def add(self, other: Extremes) -> None:
        """Merge in the extreme values of further sites."""
        self.causes |= other.causes
        for name, extreme in other.numbers.items():
            self.numbers[name] = max(extreme, self.numbers.get(name, extreme))


def is_extrapolated(excess: Floats) -> Bools:
    """Whether much of an estimate rests on values beyond the plots', from rows of its excess."""
    return excess.sum(axis=-1) >= MUCH


def is_beyond_chance(share: float, greatest: float) -> bool:
    """Whether many sites lie further out than clean data would, by the extrapolated ones' `share`
    and their `greatest` excess."""
    return share > _CHANCE_SHARE or greatest > _CHANCE_EXCESS


@dataclass(frozen=True, eq=False)
class ExcessCheck:
    """Measures how far blocks lie beyond a `span`, in the same pass that estimates them."""

    span: Span

    def measure(self, batch: BlockBatch, progress: Progress) -> Floats:
        """A row for each block: its mean excess by each of the three causes, then the greatest
        excess of each of the span's numbers, and then the values that have those excesses."""
        span, count = self.span, len(batch)
        sums, areas = np.zeros((count, 3)), np.zeros(count)
        greatest, values = np.zeros((2, count, len(span.ranges)))
        is_idle = not span.is_limited or (span.points is not None and not span.points_excess.any())
        if not is_idle:
            follows_position = span.trend or span.points is not None
            for block, sites, area in batch.portions(_ANY if follows_position else None, progress):
                excess = span.excess(sites)
                area = area * np.isfinite(sum(sites.numbers.values()))
                areas += np.bincount(block, area, count)
                sums += np.column_stack([np.bincount(block, area * x, count) for x in excess.T])
                if span.points is not None:
                    continue  # The numbers are the points', and no map need have them.
                beyond = np.flatnonzero(excess[:, NUMBER])
                numbers, each = span.number_excess(sites[beyond])
                np.maximum.at(greatest, block[beyond], each)
                site, number = np.nonzero(each == greatest[block[beyond]])
                values[block[beyond[site]], number] = numbers[site, number]
        means = sums / np.maximum(areas, 1e-300)[:, None]
        return np.hstack([means, greatest, values])

    def findings(self, table: Floats) -> tuple[Floats, Extremes]:
        """From the rows of `measure`: the mean excess, (blocks, 3), and the extreme values."""
        span, excess = self.span, table[:, :3]
        marked = is_extrapolated(excess)
        if not marked.any() or span.points is not None:
            return excess, span.extremes(span.plots) if marked.any() else Extremes()
        extremes = Extremes(set(indices_of(excess[marked].any(axis=0))))
        greatest, values = np.hsplit(table[marked, 3:], 2)
        for name, each, value in zip(span.ranges, greatest.T, values.T):
            if each.max() > 1:
                extremes.numbers[name] = float(each.max()), float(value[each.argmax()])
        return excess, extremes
