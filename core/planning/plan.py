"""Adding plots one by one, each where it lowers the blocks' mean variance most."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..data.region import Region
from ..data.sites import Sites
from ..errors import KrigingError
from ..progress import SILENT, Progress
from ..targets.blocks import Blocks
from .baseline import PlanningBaseline
from .candidates import PlotDiscs, SamplingFrame, thin_points, with_every_class
from .forecast import ErrorForecast

MOST_NEW_PLOTS = 3000  # Each one costs a pass over all pairs of blocks and candidates.
# Candidate sites: enough to cover the area finely, and to leave a choice for the last plot.
_CANDIDATES = 3000
_CANDIDATES_PER_PLOT = 4
# Blocks times candidates; each pair takes 8 bytes, a few times over.
_MOST_PAIRS = 40_000_000
# A target that is not met by then is first checked against the densest design.
_PLOTS_BEFORE_CHECK = 100
# Chosen plots do better than evenly spread ones, but not by more than this factor.
_BEST_OVER_EVEN = 0.9
# Grids to compare with, in multiples of the plan's plots; each needs a dense factorisation.
_GRID_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)
_FEWEST_GRID_PLOTS, _MOST_GRID_PLOTS = 3, 1500


@dataclass(frozen=True, eq=False)
class Plan:
    """New plots at `sites`, best first. The leading `first_in_class` make new area estimable.

    `errors[k]` is the blocks' root mean square error with k plots added; NaN if no block has an
    estimate. `before` and `after`, (blocks,), are standard errors, `mean` is the blocks' overall
    mean, and `plots_used` counts the existing plots that the errors allow for.
    """

    sites: Sites
    errors: Floats
    first_in_class: int
    mean: float | None
    before: Floats
    after: Floats
    plots_used: int


@dataclass(frozen=True, eq=False)
class GridDesigns:
    """Square grids in place of a plan: their spacings, counts of new plots, and the errors that
    they leave (NaN for a grid that misses a class with no plot yet)."""

    spacings: Floats
    counts: Ints
    errors: Floats


class Planner:
    """Chooses new plots greedily, by the kriging variance. `has_stands`: a stand map cuts the
    blocks' regions. `expected_mean` stands in for the overall mean where there are no plots.
    `stands` are the whole map's regions, in which a model may give a new plot its disc's shares."""

    def __init__(
        self,
        baseline: PlanningBaseline,
        blocks: Blocks,
        *,
        has_stands: bool,
        expected_mean: float | None = None,
        stands: Sequence[Region] = (),
    ) -> None:
        if baseline.model.covariance.stand_variance and not has_stands:
            raise KrigingError("The model has a stand effect. Supply the stand map.")
        if not (baseline.model.transform.is_linear or len(baseline) or (expected_mean or 0) > 0):
            raise KrigingError(
                "Under the logarithm the errors grow with the mean. Give an expected mean above 0."
            )
        self._baseline, self._blocks, self._expected_mean = baseline, blocks, expected_mean
        discs = PlotDiscs(baseline.measurements.area, stands) if baseline.model.discs else None
        self._sampling_frame = SamplingFrame.of(blocks, has_stands, discs)
        if not self._sampling_frame.regions:
            raise KrigingError(
                "No block has any area that could hold a plot. Check that the blocks lie over the "
                "stands, and that each layer has its right CRS."
            )
        self._radius = float(np.sqrt(baseline.measurements.area / np.pi))
        self._gap = max(2 * self._radius, 0.01)

    def plan(
        self, count: int | None = None, target: float | None = None, progress: Progress = SILENT
    ) -> Plan:
        """Add `count` plots, or those that bring the error to the share `target` of the overall
        mean. Given both, it stops at whichever comes first."""
        require_goal(count, target, has_mean=len(self._baseline) > 0 or bool(self._expected_mean))
        sites = self._candidates(count or 0)
        forecast = self._forecast(sites, progress.between(0, 0.6))
        update, tree = forecast.update, cKDTree(sites.xy)
        goal = -np.inf if target is None else target * abs(forecast.mean or 0)
        free = np.ones(len(sites), dtype=bool)
        chosen: list[int] = []
        before = after = forecast.errors_with([], progress.between(0.6, 0.6))
        errors, first_in_class = [_root_mean_square(before)], 0
        while len(chosen) < (count or MOST_NEW_PLOTS) and free.any():
            done = len(chosen) / (count or len(chosen) + _PLOTS_BEFORE_CHECK)
            progress.update(0.6 + 0.4 * done)
            informing = free & update.informs_drift()
            if not informing.any() and errors[-1] <= goal:
                break
            if count is None and len(chosen) == _PLOTS_BEFORE_CHECK:
                self._refuse_if_hopeless(forecast, np.flatnonzero(free), len(chosen), goal)
            first_in_class += bool(informing.any())
            allowed = informing if informing.any() else free
            chosen.append(int(np.where(allowed, update.gains(forecast.weights), -1).argmax()))
            update.take(chosen[-1])
            free[tree.query_ball_point(sites.xy[chosen[-1]], self._gap)] = False
            after = forecast.errors_with(chosen, progress.between(0.6, 0.6))
            errors.append(_root_mean_square(after))
        if not errors[-1] <= goal:
            _require_done(count, len(chosen), errors[-1], forecast.mean)
        picked = sites[np.array(chosen, dtype=np.intp)]
        used = len(forecast.baseline)
        return Plan(picked, np.array(errors), first_in_class, forecast.mean, before, after, used)

    def grids(self, count: int, progress: Progress = SILENT) -> GridDesigns:
        """The errors of square grids with from an eighth to eight times about `count` plots."""
        middle = np.clip(count, 8 * _FEWEST_GRID_PLOTS, _MOST_GRID_PLOTS / 2)
        counts = np.array([n * middle for n in _GRID_FACTORS if n * middle <= _MOST_GRID_PLOTS])
        spacings = np.maximum(np.sqrt(self._sampling_frame.area / counts), self._gap)
        spacings = np.unique([float(f"{spacing:.2g}") for spacing in spacings])[::-1]
        grids = [self._clear_of_plots(self._sampling_frame.grid(spacing)) for spacing in spacings]
        # A few candidates stand for every class, so that the blocks are those of a plan.
        sites = self._candidates(0, wanted=1)
        starts = len(sites) + np.cumsum([0, *map(len, grids)])
        for grid in grids:
            sites = sites.joined(grid)
        forecast = self._forecast(sites, progress.between(0, 0.8))
        errors = [
            _root_mean_square(forecast.in_units(forecast.update.variances_with(np.arange(*ends))))
            for ends in progress.between(0.8, 1).each(list(zip(starts, starts[1:])))
        ]
        return GridDesigns(spacings, np.diff(starts), np.array(errors))

    def _forecast(self, sites: Sites, progress: Progress) -> ErrorForecast:
        """Prepare to forecast the blocks' errors for new plots chosen among these sites."""
        baseline = self._baseline.near(sites.xy)
        return ErrorForecast(baseline, self._blocks, sites, self._expected_mean, progress)

    def _candidates(self, count: int, wanted: int = _CANDIDATES) -> Sites:
        """A grid of about `wanted` candidate sites, clear of existing plots, to choose `count`
        from.
        """
        most = max(_MOST_PAIRS // len(self._blocks), 2 * count, 500)
        wanted = min(max(wanted, _CANDIDATES_PER_PLOT * count), most)
        step = np.sqrt(self._sampling_frame.area / wanted)
        sites = self._clear_of_plots(self._sampling_frame.candidates(step, self._radius))
        if not len(sites):
            raise KrigingError(
                "The blocks have no room for another plot: existing plots cover them, or the "
                "drift is unknown there. Check the plot area, the stand fields and the covariates."
            )
        if len(sites) <= most:
            return sites
        kept = np.random.RandomState(0).permutation(len(sites))[:most]
        return sites[with_every_class(kept, sites)]

    def _clear_of_plots(self, sites: Sites) -> Sites:
        """A new plot that overlapped an old one would count the same trees again."""
        plots = self._baseline.plots
        if plots is None or not len(sites):
            return sites
        return sites[cKDTree(plots.sites.xy).query(sites.xy)[0] > self._gap]

    def _refuse_if_hopeless(
        self, forecast: ErrorForecast, free: Ints, taken: int, goal: float
    ) -> None:
        """Raise an error if even the densest possible sample would not reach the `goal`."""
        free = free[thin_points(forecast.sites.xy[free], self._gap)]
        free = np.random.RandomState(0).permutation(free)[: MOST_NEW_PLOTS - taken]
        densest, sparser = (
            _root_mean_square(forecast.in_units(forecast.update.variances_with(options)))
            for options in (free, free[: len(free) // 2])
        )
        if goal < _BEST_OVER_EVEN * densest:
            raise _out_of_reach(taken + len(free), densest, sparser, forecast.mean)


def _root_mean_square(errors: Floats) -> float:
    """The root mean square of the errors that are not NaN."""
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def require_goal(count: int | None, target: float | None, *, has_mean: bool) -> None:
    """Refuse a count of plots or a target error that no plan can be made for."""
    if count is None and target is None:
        raise KrigingError("Give the number of new plots, or a target error.")
    if count is not None and not 1 <= count <= MOST_NEW_PLOTS:
        raise KrigingError(
            f"One plan can add from 1 to {MOST_NEW_PLOTS:,} plots, not {count:,}. For more, plan "
            "one district at a time."
        )
    if target is not None and not target > 0:
        raise KrigingError("The target error must be above 0.")
    if target is not None and not has_mean:
        raise KrigingError(
            "A target error is a share of the mean, and there are no plots to estimate that. "
            "Give the expected mean."
        )


def _require_done(count: int | None, placed: int, error: float, mean: float | None) -> None:
    """Raise an error if the candidates ran out before the count or the target was reached."""
    if count is None:
        raise _out_of_reach(placed, error, error, mean)
    if placed < count:
        raise KrigingError(
            f"The blocks have room for about {placed:,} more plots that do not overlap, not for "
            f"{count:,}. Ask for fewer, or check the plot area."
        )


def _out_of_reach(count: int, least: float, feasible: float, mean: float | None) -> KrigingError:
    """The error for a target that cannot be reached, which suggests one that can."""
    if not mean:
        return KrigingError("The overall mean is 0, so no error is a share of it. Give a count.")
    percent = 100 * feasible / abs(mean)
    unit = 10 ** (np.floor(np.log10(max(percent, 1e-9))) - 1)
    return KrigingError(
        f"The target cannot be reached. Even {count:,} more plots, about the most that one plan "
        f"can place here, would leave an error of {100 * least / abs(mean):.3g}% of the mean. A "
        f"target of {np.ceil(percent / unit) * unit:.3g}% would do, or larger blocks."
    )
