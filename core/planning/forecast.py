"""The errors that kriging will give the blocks, in the variable's units, as plots are added."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..data.sites import Sites
from ..drift.learned import ShrunkenClasses
from ..errors import KrigingError
from ..kriging.engine import Engine, balance_of
from ..kriging.prediction import Prediction
from ..kriging.universal import UniversalKriging
from ..model.places import Places, constant
from ..plots import Plots
from ..progress import Progress
from ..targets.base import Integrands
from ..targets.blocks import Blocks
from .baseline import PlanningBaseline
from .update import CoefficientPrior, DataConfiguration, KrigingUpdate


class ErrorForecast:
    """The blocks' standard errors in the variable's units, as plots are added at some `sites`.

    `mean` is the blocks' overall mean, and `weights` make their variances comparable. Under the
    logarithm errors depend on the values; each block is then taken to keep its estimate.
    """

    def __init__(
        self,
        baseline: PlanningBaseline,
        blocks: Blocks,
        sites: Sites,
        expected_mean: float | None,
        progress: Progress,
    ) -> None:
        self.baseline, self.sites, self._blocks = baseline, sites, blocks
        plots, model = baseline.extended(sites)
        covariance = model.applied_to(plots)[1].covariance
        if not covariance.signal_variance + covariance.nugget > 0:
            raise KrigingError("The variogram's variances are all 0. Give a nugget or a sill.")
        mean_at = model.relative_mean or constant
        spacing = (baseline.plots or plots).typical_spacing
        integrands = Integrands(plots.rows, mean_at, [covariance], plots.area, spacing)
        self._known, supports = blocks.resolve(slice(None), integrands, progress.between(0, 0.2))
        if not len(supports):
            raise KrigingError("No block lies where the drift is known. Check the stand fields.")
        sample = DataConfiguration(Places.of(plots.sites, mean_at), plots.design, plots.noise)
        prior = CoefficientPrior(plots.penalty.precisions, _unseen_variances(plots))
        balance, stretch = balance_of(plots, covariance, sample.places), progress.between(0.2, 0.8)
        self.update = KrigingUpdate(supports, sample, len(baseline), prior, balance, stretch)
        self._now = self._present(progress.between(0.8, 1))
        self.mean = expected_mean if self._now is None else _overall_mean(self._now, expected_mean)
        self._scales = np.ones(len(blocks))
        if not baseline.model.transform.is_linear:
            self._scales = self._lognormal_scales(progress.between(1, 1))
        self.weights = self._scales[self._known]

    def errors_with(self, taken: Sequence[int], progress: Progress) -> Floats:
        """Each block's standard error, once `update` has taken the sites with these indices."""
        if self.update.unknown.shape[1]:
            return self._in_units(self._kriged(taken, progress))
        return self.in_units(self.update.variances)

    def in_units(self, variances: Floats) -> Floats:
        """Each block's standard error, from variances of `update`; NaN where it has none."""
        of_all = np.full(len(self._blocks), np.nan)
        of_all[self._known] = variances
        return self._in_units(of_all)

    def _in_units(self, variances: Floats) -> Floats:
        """Convert error variances to standard errors in the variable's units, undoing any
        logarithm.
        """
        if not self.baseline.model.transform.is_linear:
            variances = self._scales * np.expm1(variances.clip(max=300))
        return np.sqrt(variances)

    def _kriged(self, taken: Sequence[int], progress: Progress) -> Floats:
        """The blocks' variances from kriging again with the plots `taken`.

        While a class has no plot the blocks are cut short, and only kriging them anew tells.
        """
        if not len(self.baseline) + len(taken):
            return np.full(len(self._blocks), np.nan)
        plots, model = self.baseline.extended(self.sites[np.array(taken, dtype=np.intp)])
        engine = Engine(plots, model, solver="exact")
        return engine.predict(self._blocks, intervals=False, progress=progress).variance

    def _present(self, progress: Progress) -> Prediction | None:
        """Krige the blocks from the existing plots; None if there are none."""
        plots, model = self.baseline.plots, self.baseline.model
        if plots is None:
            return None
        kriging = UniversalKriging(plots, model)
        return kriging.predict(self._blocks, intervals=False, progress=progress)

    def _lognormal_scales(self, progress: Progress) -> Floats:
        """The squared estimates, adjusted so that today's errors come out as kriging has them."""
        scales: Floats = np.full(len(self._blocks), (self.mean or 0.0) ** 2)
        if self._now is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                matched = self._now.variance / np.expm1(self._kriged([], progress))
            scales = np.where(np.isfinite(matched), matched, scales)
        return scales


def _unseen_variances(plots: Plots) -> Floats:
    """What each column's prior variance, (q,), is larger by while its class has no plot."""
    variances = np.zeros(plots.design.shape[1])
    for term, columns in plots.drift.spans:
        if isinstance(term, ShrunkenClasses):
            ratios = term.unseen / np.array(term.sizes)
            variances[columns[: len(term.labels)]] = term.variance * (ratios**2 - 1)
    return variances


def _overall_mean(prediction: Prediction, fallback: float | None) -> float | None:
    """The area-weighted mean of the blocks' estimates, or the `fallback` if there are none."""
    known = ~np.isnan(prediction.estimate)
    if prediction.area is None or not known.any():
        return fallback
    return float(np.average(prediction.estimate[known], weights=prediction.area[known]))
