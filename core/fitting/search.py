"""The search for the global optimum: scan the ranges, then climb from the best peaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..model.covariance import Covariance
from ..model.parameters import ANGLE, AXIS_RATIO, RANGE, SMOOTHNESS, Parameter
from .newton import Candidate, Optimiser

# The ratios between the ranges of a scan: smooth families have broad peaks, compact ones narrow.
_COARSE_RATIO = 1.7
_DENSE_RATIO = 1.03
# Stretches of a scan this far below its best value cannot hide the optimum.
_HOPELESS = 10.0
# This many peaks are refined, if they are within this log-likelihood of the best.
_RIVALS = 6
_RIVAL_GAP = 2.5
# Starts for a mild anisotropy, and a scan for a strong one, whose peaks are narrow.
_START_ANGLES = range(0, 180, 30)
_NARROW_RATIO = 0.06
_NARROW_ANGLES = range(0, 180, 3)


@dataclass
class GlobalSearch:
    """The search for an objective's highest maximum.

    `surrogate` may be a cheap approximation of `exact`, which makes the final choice. `window`
    holds the shortest and longest effective ranges to scan. A compact family has many local peaks,
    and `exact_scans` says whether `exact` is cheap enough to scan those itself. `profile` keeps the
    first structure's scan, as rows of (range, value).
    """

    exact: Optimiser
    surrogate: Optimiser
    window: tuple[float, float]
    tolerance: float
    exact_scans: bool = True
    profile: list[tuple[float, float]] = field(default_factory=list)

    def run(self, starts: Sequence[Covariance]) -> Candidate:
        """The best maximum from the `starts`, which may differ in what is held."""
        rivals = _best([rival for start in starts for rival in self._explore(start)])
        if self.surrogate is not self.exact:
            rivals = [self.exact.maximise(rival.covariance, self.tolerance) for rival in rivals[:3]]
        best = _best(rivals)[0]
        for index in self._free_ranges if self.exact_scans else ():
            if best.covariance.structures[index].family.compact:
                best = self._search_ripples(best, RANGE.of(index))
        return best

    @property
    def _free_ranges(self) -> list[int]:
        """The indices of the structures whose range is fitted."""
        return [p.structure or 0 for p in self.exact.space.parameters if p.is_a(RANGE)]

    def _explore(self, start: Covariance) -> list[Candidate]:
        """Collect the local maxima that scans and varied starting values reach from one start."""
        rivals = self._sweep(start)
        if len(self._free_ranges) == 2:
            for short, long in ((0.15, 0.5), (0.5, 0.15), (0.5, 0.85), (0.85, 0.5)):
                places = self._at_place(self._at_place(start, 0, short), 1, long)
                rivals.append(self._polish(places))
            rivals += self._sweep(self._revived(_best(rivals)[0].covariance))
        variations = self._variations(self._revived(_best(rivals)[0].covariance))
        if variations:
            rivals += [self._polish(variation) for variation in variations]
            rivals += self._sweep(self._revived(_best(rivals)[0].covariance))
        return rivals

    def _sweep(self, start: Covariance) -> list[Candidate]:
        """Scan each free range in turn, going on from the best so far."""
        rivals: list[Candidate] = []
        for index in self._free_ranges:
            peaks = _peaks(self._scan(start, index))
            rivals += [self._polish(peak.covariance) for peak in peaks]
            start = self._revived(_best(rivals)[0].covariance)
        return rivals or [self._polish(start)]

    def _variations(self, covariance: Covariance) -> list[Covariance]:
        """Other starts for the shape parameters, whose likelihood may have several peaks too."""
        free = self.exact.space.parameters
        variations = []
        if ANGLE in free or AXIS_RATIO in free:
            ratio = 0.4 if AXIS_RATIO in free else covariance.axis_ratio
            angles = _START_ANGLES if ANGLE in free else [covariance.angle]
            variations += [covariance.updated({ANGLE: a, AXIS_RATIO: ratio}) for a in angles]
        if ANGLE in free:
            variations += self._narrow_peaks(covariance)
        for parameter in free:
            if parameter.is_a(SMOOTHNESS):
                point = self.exact.space.encode(covariance)
                for smoothness in (0.3, 4.0):
                    point[free.index(parameter)] = np.log(smoothness)
                    variations.append(self.exact.space.decode(point, covariance))
        return variations

    def _narrow_peaks(self, covariance: Covariance) -> list[Covariance]:
        """Starting values from a fine scan of the angle under a strong anisotropy.

        The peaks are then only a few degrees wide.
        """
        if AXIS_RATIO in self.exact.space.parameters:
            longer = np.sqrt(covariance.axis_ratio / _NARROW_RATIO)
            for parameter in (RANGE.of(index) for index in self._free_ranges):
                longest = self.exact.space.bounds[parameter][1]
                value = min(covariance.get(parameter) * longer, longest)
                covariance = self._at_range(covariance, parameter, value)
            covariance = covariance.updated({AXIS_RATIO: _NARROW_RATIO})
        scan = [self.surrogate.evaluate(covariance.updated({ANGLE: x})) for x in _NARROW_ANGLES]
        return [peak.covariance for peak in _peaks(scan)[:3]]

    def _scan(self, start: Covariance, index: int) -> list[Candidate]:
        """Fit the variances at each of a series of ranges of one structure."""
        parameter, family = RANGE.of(index), start.structures[index].family
        optimiser = self.surrogate.holding(RANGE, SMOOTHNESS, ANGLE, AXIS_RATIO)
        shortest, longest = np.array(self.window) / family.reach
        scan, covariance = [], start
        for value in _ladder(shortest, longest / np.sqrt(start.axis_ratio), _COARSE_RATIO)[::-1]:
            moved = self._at_range(covariance, parameter, value)
            scan.append(optimiser.maximise(moved, 0.3, steps=6))
            covariance = self._revived(scan[-1].covariance, 1e-3)
        scan.reverse()
        if family.compact:
            scan = self._densified(scan, parameter)
        if index == 0 and (
            not self.profile or _best(scan)[0].value > max(v for _, v in self.profile)
        ):
            self.profile = [(point.covariance.get(parameter), point.value) for point in scan]
        return scan

    def _densified(self, scan: list[Candidate], parameter: Parameter) -> list[Candidate]:
        """Fill in the ranges between the scan's, with the other parameters interpolated."""
        optimiser = self.exact if self.exact_scans else self.surrogate
        space, floor = optimiser.space, _best(scan)[0].value - _HOPELESS
        covariances = []
        for left, right in zip(scan, scan[1:]):
            ends = space.encode(left.covariance), space.encode(right.covariance)
            low, high = left.covariance.get(parameter), right.covariance.get(parameter)
            count = len(_ladder(low, high, _DENSE_RATIO))
            shares = np.linspace(0, 1, count if max(left.value, right.value) > floor else 2)
            covariances += [
                space.decode((1 - share) * ends[0] + share * ends[1], left.covariance)
                for share in shares[:-1]
            ]
        return [optimiser.evaluate(each) for each in [*covariances, scan[-1].covariance]]

    def _search_ripples(self, best: Candidate, parameter: Parameter) -> Candidate:
        """Look around the best range for peaks that are narrower than the dense scan's step."""
        low, high = self.exact.space.bounds[parameter]
        ranges = best.covariance.get(parameter) * _DENSE_RATIO ** np.linspace(-2, 2, 17)
        nearby = [
            self.exact.evaluate(self._at_range(best.covariance, parameter, value))
            for value in ranges[(ranges >= low) & (ranges <= high)]
        ]
        higher = [peak for peak in _peaks(nearby) if peak.value > best.value + self.tolerance]
        climbed = [self.exact.maximise(peak.covariance, self.tolerance) for peak in higher]
        return _best([best, *climbed])[0]

    def _polish(self, start: Covariance) -> Candidate:
        """Climb from `start` to the nearest maximum."""
        compact = any(start.structures[index].family.compact for index in self._free_ranges)
        # The surrogate's local peaks are not those of the exact objective, so it would move away.
        optimiser = self.exact if compact and self.exact_scans else self.surrogate
        return optimiser.maximise(start, self.tolerance)

    def _at_range(self, covariance: Covariance, parameter: Parameter, value: float) -> Covariance:
        """A copy with another range, and the same semivariance at the reference distance."""
        space = self.exact.space
        point = space.encode(covariance)
        point[space.parameters.index(parameter)] = np.log(value)
        return space.decode(point, covariance)

    def _at_place(self, covariance: Covariance, index: int, share: float) -> Covariance:
        """A copy with one range set at a `share` of the way through the window, on a log scale."""
        effective = self.window[0] * (self.window[1] / self.window[0]) ** share
        reach = covariance.structures[index].family.reach
        return self._at_range(covariance, RANGE.of(index), effective / reach)

    def _revived(self, covariance: Covariance, share: float = 0.05) -> Covariance:
        """Raise variances that are at 0, since their structure's range would have no gradient
        there.
        """
        space = self.exact.space
        point = space.encode(covariance)
        variances = point[space.variances]
        point[space.variances] = np.maximum(variances, share * variances.sum())
        return space.decode(point, covariance)


def _ladder(low: float, high: float, ratio: float) -> Floats:
    """Values from `low` to `high` that grow by at most `ratio` each."""
    return np.geomspace(low, high, max(2, int(np.ceil(np.log(high / low) / np.log(ratio))) + 1))


def _peaks(scan: Sequence[Candidate]) -> list[Candidate]:
    """The best local maxima of a scan, highest first."""
    values = np.array([-np.inf, *(point.value for point in scan), -np.inf])
    is_peak = (values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:])
    return _best([point for point, peak in zip(scan, is_peak) if peak])


def _best(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The few candidates that are close to the best one, highest first and without repeats."""
    ranked = sorted(candidates, key=lambda candidate: -candidate.value)
    kept = ranked[:1]
    for candidate in ranked[1:]:
        if kept[0].value - _RIVAL_GAP < candidate.value < kept[-1].value - 1e-7:
            kept.append(candidate)
    return kept[:_RIVALS]
