"""Which drift a run has. That decides how its bands, classes and plots are read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ...core import KrigingError
from ...core.arrays import Floats
from ...core.model import Model
from ..job import Job
from ..log import Log
from ..screening.metrics import useless_numbers
from ..specification import Estimator
from ..units import METRIC
from ..wording import quoted, tr
from .settings import read_saved_models

# No sample plot is larger.
_MOST_ACRES = 10


@dataclass(frozen=True)
class FixedDrift:
    """The textbook's linear drift, and how the input is read for it.

    Fine rasters are averaged over discs of `disc_area`, in m²; with 0 they are read at one pixel.
    """

    disc_area: float
    # Whether every band of a raster is a variable, or only the first.
    reads_all_bands: ClassVar[bool] = False
    # Whether a plot on a border belongs to each stand and class by its share of the plot's disc.
    reads_disc_shares: ClassVar[bool] = False
    # Whether coefficients are shrunken, so that a class with no plot is estimated as an average.
    shrinks: ClassVar[bool] = False

    @property
    def required_names(self) -> Sequence[str]:
        """The variables that the drift must find under exactly these names."""
        return ()

    def useless(self, numbers: Mapping[str, Floats], log: Log, *, of_plots: bool) -> list[str]:
        """Those of the points' numbers that the drift is better off without. Warns of them."""
        return []

    def unused(self, names: Sequence[str], log: Log) -> list[str]:
        """Those of the given variables that the drift has no term for. Warns of them."""
        return []


class LearnedDrift(FixedDrift):
    """A drift that is yet to be learned, and so can take or leave any variable."""

    reads_all_bands = reads_disc_shares = shrinks = True

    def useless(self, numbers: Mapping[str, Floats], log: Log, *, of_plots: bool) -> list[str]:
        """The numbers that are empty or constant, or have too many gaps."""
        return useless_numbers(numbers, log, of_plots=of_plots)


@dataclass(frozen=True)
class SavedDrift(FixedDrift):
    """A drift that was learned in an earlier run, from the variables with these `names`."""

    names: tuple[str, ...]
    reads_all_bands = reads_disc_shares = shrinks = True

    @property
    def required_names(self) -> Sequence[str]:
        """The saved drift's variables."""
        return self.names

    def unused(self, names: Sequence[str], log: Log) -> list[str]:
        """The variables that are new to the saved drift."""
        if unused := [name for name in dict.fromkeys(names) if name not in self.names]:
            words = tr("The saved model's drift does not use {}. Only a new fit can add variables.")
            log.warn(words.format(quoted(unused)))
        return unused


def read_drift_model(job: Job) -> FixedDrift:
    """The kind of drift that the settings allow. Warns if that is not the one asked for."""
    spec, models = job.spec, list(read_saved_models(job).values())
    area = 0.0 if any(model.from_version_1 for model in models) else read_plot_area(job)
    if models:
        drifts = [model.learned for model in models if model.learned is not None]
        names = tuple(name for terms in drifts for term in terms for name in term.variables)
        kind = "learned" if drifts else "fixed"
        _require_saved_strata(job, models)
        if job.given("drift_model") and spec.drift_model != kind:
            message = tr("{} was not used: {} brings its own drift, which is {}.")
            job.log.warn(message.format(job.label("drift_model"), job.label("variogram"), kind))
        return SavedDrift(area, names) if drifts else FixedDrift(area)
    obstacle = _obstacle_to_learning(job)
    if obstacle and spec.drift_model == "learned":
        message = tr("The drift is fixed, though {} asks for the learned one: {} allows no other.")
        job.log.warn(message.format(job.label("drift_model"), obstacle))
    is_wanted = spec.drift_model == "learned" or not job.given("drift_model", "model")
    return LearnedDrift(area) if is_wanted and not obstacle else FixedDrift(area)


def _require_saved_strata(job: Job, models: Sequence[Model]) -> None:
    """Refuse a saved model without the strata that it was fitted with."""
    strata = [
        x.relative_mean.strata.name for x in models if x.relative_mean and x.relative_mean.strata
    ]
    if strata and not job.spec.stratum_field:
        message = tr("The saved model was fitted with the strata '{}'. Give that field as {}.")
        raise KrigingError(message.format(strata[0], job.label("stratum_field")))


def read_plot_area(job: Job) -> float:
    """The plot area in m². One that is not set is 300 m² in both systems of units."""
    return plot_area_of(job, job.spec.plot_area) if job.given("plot_area") else job.spec.plot_area


def plot_area_of(job: Job, area: float, setting: str = "plot_area") -> float:
    """A plot's `area` from the user's unit in m², with an alert if it looks like another unit."""
    unit = job.spec.unit_system.plot_area
    if job.spec.unit_system is not METRIC and area > _MOST_ACRES:
        message = tr("{} was taken as {:g} acres. If you meant m², give {:.4g}.")
        job.log.alert(message.format(job.label(setting), area, area / unit.size))
    elif 0 < area * unit.size < 1:
        message = tr("{} was taken as {:g} m². If you meant hectares, give {:g}.")
        job.log.alert(message.format(job.label(setting), area, area * 1e4))
    return area * unit.size


def _obstacle_to_learning(job: Job) -> str:
    """What rules the learned drift out, as the subject of a sentence; empty if nothing does."""
    if job.spec.estimator is Estimator.DESIGN_BASED:
        return "a design-based estimate"
    if job.spec.estimator is Estimator.NONE:
        return "an empirical variogram"
    if settings := job.given("mean", "fit", "method", "regression"):
        return tr("this {}").format(job.label(settings[0]))
    return "" if job.sources.plots else "a plan without plots"
