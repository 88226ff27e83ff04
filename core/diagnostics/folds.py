"""Cross-validation in folds, for all that a model learns from the plots besides coefficients.

The short cut in `crossvalidation.py` holds the model. That flatters one whose numbers were weighed
on the plots left out, and it does not apply where each stand's mean comes from its plots.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints
from ..data.shares import StandShares
from ..data.sites import Sites
from ..errors import KrigingError
from ..fitting.relearning import Refit, relearned, weights_can_flatter
from ..kriging.engine import Engine
from ..kriging.exact import ExactSolver
from ..kriging.prediction import Prediction
from ..model.covariance import Covariance
from ..model.places import Places
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.points import PointSupports
from .crossvalidation import CrossValidation, RefitScope, cross_validate, scored
from .extrapolation import Span

# Each fold lacks a tenth of the plots, which raises an error by a per cent or two.
_QUICK_FOLDS = 10
# Of very many plots only some folds are tried, but never fewer than these.
_FEWEST_TRIED = 2
# So many folds stand in for single plots when it is asked what the others span.
_SPAN_FOLDS = 20


def check_model(
    engine: Engine,
    plots: Plots,
    groups: Ints | None = None,
    *,
    relearn: bool = True,
    intervals: bool = True,
    most: int | None = None,
    progress: Progress = SILENT,
) -> CrossValidation:
    """As `cross_validate`, but in a few folds where the model would have seen the plot left out.

    The stands' means are then taken anew. With `relearn`, so are the weights of many numbers,
    under the held covariance. That is as honest as a refit, and takes a third of its time.
    """
    model, relearn = engine.model, relearn and weights_can_flatter(engine.model, len(plots))
    in_folds = relearn or engine.plots.has_stand_means
    first = progress.between(0, 0.4 if in_folds else 1)
    held = cross_validate(engine, plots, groups, intervals=intervals, most=most, progress=first)
    if not in_folds:
        return held
    count = min(_QUICK_FOLDS, held.groups.max() + 1)
    fold = deal_folds(plots.sites, held.groups, count)
    tried = max(count * (most or len(plots)) // len(plots), _FEWEST_TRIED)
    fold[~held.tried | (fold >= tried)] = -1
    refit = (lambda rest, _: relearned(rest, model)) if relearn else None
    renewed = RefitScope.WEIGHTS if relearn else RefitScope.COEFFICIENTS
    return _in_folds(held, engine, plots, fold, refit, renewed, progress.between(0.4, 1))


def refit_in_folds(
    engine: Engine,
    plots: Plots,
    refit: Refit | None,
    count: int,
    groups: Ints | None = None,
    progress: Progress = SILENT,
) -> CrossValidation:
    """Predict each of `count` folds from a model that is fitted to the other folds alone.

    Without a `refit` the engine's model is a saved one, which is applied to those folds.
    """
    is_saved, first = refit is None, progress.between(0, 0.05)
    held = cross_validate(engine, plots, groups, intervals=is_saved, progress=first)
    fold = deal_folds(plots.sites, held.groups, count)
    renewed = RefitScope.COEFFICIENTS if is_saved else RefitScope.EVERYTHING
    return _in_folds(held, engine, plots, fold, refit, renewed, progress.between(0.05, 1))


def require_folds(count: int, groups: int) -> None:
    """Refuse a `count` of folds that so many plots, or `groups` of them, cannot fill."""
    if not 2 <= count <= groups:
        raise KrigingError(
            f"There must be from 2 to {groups:,} folds, which is one for each plot or group of "
            f"plots; not {count:,}."
        )


def deal_folds(sites: Sites, groups: Ints, count: int) -> Ints:
    """Each plot's fold, from 0. Its `groups`, numbered from 0, stay whole.

    The largest groups come first, and each goes to the smallest fold so far. Groups of one size go
    by stand and place, so that neighbours part and every fold covers the area. Neither the values
    nor the order of the plots have a say.
    """
    sizes = np.bincount(groups)
    require_folds(count, len(sizes))
    by_place = np.lexsort(sites.xy.T)
    order = by_place[cKDTree(sites.xy[by_place], leafsize=1).indices]
    if sites.stand is not None:
        order = order[np.argsort(sites.stand[order], kind="stable")]
    position = np.unique(groups[order], return_index=True)[1]
    heap, folds = [(0, fold) for fold in range(count)], np.empty(len(sizes), dtype=np.intp)
    for group in np.lexsort((position, -sizes)).tolist():
        size, folds[group] = heap[0]
        heapq.heapreplace(heap, (size + int(sizes[group]), heap[0][1]))
    return folds[groups]


def beyond_the_rest(check: CrossValidation, sites: Sites, trend: int) -> tuple[Floats, Bools]:
    """Each plot's excess over the plots that predicted it, and whether none has its class."""
    folds = check.groups if check.fold is None else check.fold
    no_plot = np.zeros(len(sites), dtype=bool)
    for codes in (classes.codes for classes in sites.classes.values()):
        pairs = np.unique(codes + 1j * folds).real.astype(np.intp)
        no_plot |= np.bincount(pairs)[codes] == 1
    if check.fold is None and folds.max() >= _SPAN_FOLDS:
        folds = deal_folds(sites, folds, _SPAN_FOLDS)
    excess = np.zeros((len(sites), 3))
    for left in (folds == fold for fold in np.unique(folds)):
        excess[left] = Span(sites[~left], trend).excess(sites[left])
    return excess, no_plot


def _in_folds(
    held: CrossValidation,
    whole: Engine,
    plots: Plots,
    fold: Ints,
    refit: Refit | None,
    renewed: RefitScope,
    progress: Progress,
) -> CrossValidation:
    """The `held` check with new predictions. Plots of the `fold` −1 are not tried.

    Its errors' correlation hardly changes, and nor do its degrees of freedom without a refit.
    """
    solver = "exact" if isinstance(whole.solver, ExactSolver) else "approximate"
    intervals, pieces = renewed == RefitScope.EVERYTHING, []
    for number, stretch in progress.split(np.unique(fold[fold >= 0]).tolist()):
        left, rest = np.flatnonzero(fold == number), plots.subset(fold != number)
        try:
            model = refit(rest, stretch.between(0, 0.8)) if refit else whole.model
            engine = Engine(rest, model, solver=solver, progress=stretch.between(0.8, 0.9))
        except KrigingError as error:
            raise KrigingError(
                f"Without the {len(left):,} plots of fold {number + 1}, the model cannot be "
                f"fitted. More folds leave more plots. {error}"
            ) from None
        supports = _PlotSupports.of(plots.sites[left], engine, intervals)
        known = np.flatnonzero(~np.isnan(supports.rows.sum(axis=1)))
        if len(known):
            pieces.append((left[known], engine.solve(supports[known], stretch.between(0.9, 1))))
    linear = Prediction.assembled(len(plots), pieces)
    variance, dof = linear.variance + plots.noise, held.prediction.dof
    if intervals and linear.dof is not None:
        dof = linear.dof * (variance / linear.variance) ** 2
    lagrange = linear.lagrange if pieces else variance
    prediction, standardised = scored(plots, linear.estimate, variance, lagrange, dof, fold >= 0)
    check = replace(held, prediction=prediction, standardised=standardised, tried=fold >= 0)
    return replace(check, fold=fold, renewed=renewed)


@dataclass(frozen=True, eq=False)
class _PlotSupports(PointSupports):
    """New plots that have `shares`, (plots, parts), in their stands, as the model's plots do."""

    shares: Floats

    @classmethod
    def of(cls, sites: Sites, engine: Engine, intervals: bool) -> _PlotSupports:
        """Supports for new plots at these sites, under the engine's model."""
        sites = sites if engine.model.discs else sites.centred()
        places, integrands = engine.model.places(sites), engine.integrands(intervals=intervals)
        stands, means = places.stands, places.relative_mean[:, None]
        rows = integrands.rows(sites)
        return cls(integrands, sites.xy, rows, stands.stand, means, True, stands.share)

    @property
    def _columns(self) -> tuple[str, ...]:
        return *super()._columns, "shares"

    @property
    def places(self) -> Places:
        return Places(self.xy, StandShares(self.stands, self.shares), self.relative_means[:, 0])

    def stand_weights(self, covariance: Covariance) -> Floats:
        return covariance.scale(self.relative_means) * self.shares

    def _moments(self, covariance: Covariance, plots: Places) -> tuple[Floats, Floats]:
        return covariance.between(self.places, plots), covariance.variances_at(self.places)
