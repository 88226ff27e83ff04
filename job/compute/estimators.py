"""The estimators. Each turns the fieldwork into a `Fitted`, which can estimate any target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ...core import Blocks, KrigingError, Plots, UniversalKriging, fit_model
from ...core.diagnostics import drift_importance
from ...core.fitting import Fit, adopt_model, require_ratio
from ...core.inventory import (
    InventoryPredictor,
    LargerUnit,
    Partition,
    VariableFit,
    fit_inventory,
    parts_of,
)
from ...core.kriging import Prediction, Predictor
from ...core.model import Model
from ...core.progress import Progress
from ...core.twophase import (
    RESIDUAL,
    RatioKriging,
    TwoPhaseFit,
    classical_estimates,
    describe_classical,
    fit_ratio,
    fit_two_phase,
    two_phase_kriging,
)
from ..job import Job
from ..read.design import PlotDraw
from ..read.fieldwork import Fieldwork
from ..read.settings import read_estimator, read_saved_model, read_settings
from ..read.survey import Survey
from ..screening.doubts import warn_of_bias, warn_of_given_variogram
from ..screening.importance import importance_summary
from ..screening.metrics import warn_of_map_effect
from ..specification import Estimator
from ..status import status_text
from ..wording import quoted, tr
from .blocks import BlockPass
from .design import strata_of_sample


@dataclass(frozen=True, eq=False)
class Fitted:
    """Each variable's fit, and the `partitions` whose estimates are made to add up.

    `phases` are the models of a two-phase estimator; for a ratio, those of its contrast.
    """

    variables: Sequence[VariableFit]
    make_predictor: Callable[[], InventoryPredictor]
    partitions: Sequence[Partition] = ()
    phases: TwoPhaseFit | None = None

    @cached_property
    def predictor(self) -> InventoryPredictor:
        """The kriging of all variables. It is set up on first use, since a mere fit needs none."""
        return self.make_predictor()

    @property
    def only_fit(self) -> Fit:
        """The model of the plots in a run with one variable, which never goes on without it."""
        return cast(Fit, self.variables[0].fit)

    @property
    def models(self) -> dict[str, Model]:
        """The models of a run with one variable, by their roles in a model file."""
        return self.phases.models if self.phases else {RESIDUAL: self.only_fit.model}

    def estimate_units(
        self, work: BlockPass, units: Sequence[LargerUnit], progress: Progress
    ) -> list[Prediction]:
        """Each variable's estimates for the blocks, and then for the larger units."""
        return self.predictor.predict_units(work.targets, units, progress, work.estimate)


@dataclass(frozen=True, eq=False)
class DesignBased(Fitted):
    """Estimates each block and unit from the sample points within it, without a model."""

    draw: PlotDraw | None = None

    def estimate_units(
        self, work: BlockPass, units: Sequence[LargerUnit], progress: Progress
    ) -> list[Prediction]:
        """The classical estimates, and the findings that `work` would have made while kriging."""
        [survey], pieces = work.surveys, work.blocks.pieces
        members = work.blocks.polygons.members(survey.sample.sites.xy)
        work.check_sample(members, progress.between(0.9, 1))
        members += [np.unique(np.concatenate([members[x] for x in u.members])) for u in units]
        regions = [u.union or [piece for x in u.members for piece in pieces[x]] for u in units]
        blocks = Blocks([*pieces, *regions], survey.landscape.ground)
        design: dict[str, Any] = {"denominator": survey.denominator, "clusters": survey.clusters}
        design["strata"] = strata_of_sample(cast(PlotDraw, self.draw), survey, blocks.blocks)
        return [classical_estimates(survey.sample, blocks, members, **design, progress=progress)]


def fit_variables(job: Job, fieldwork: Fieldwork) -> Fitted:
    """Fit or adopt the models of the job's estimator, and log what was found."""
    if job.spec.estimator is Estimator.INVENTORY:
        return _fit_inventory(job, fieldwork)
    if job.spec.estimator is Estimator.DESIGN_BASED:
        return _fit_design(job, fieldwork.widest, fieldwork.draw)
    fit = {
        Estimator.KRIGING: _fit_plots,
        Estimator.DOUBLE_KRIGING: _fit_phases,
        Estimator.RATIO: _fit_ratio,
    }[job.spec.estimator]
    return fit(job, fieldwork.widest)


def _fit_plots(job: Job, survey: Survey) -> Fitted:
    """Fit universal kriging to one variable's plots, or apply the saved model."""
    settings, saved, plots = read_settings(job), read_saved_model(job), survey.sample.plots
    if saved:
        fit = adopt_model(plots, saved, settings.solver, _fitting_step(job))
    else:
        fit = fit_model(plots, settings, _fitting_step(job))
    return _single(job, survey, fit, partial(UniversalKriging, fit.plots, fit.model, fit.solver))


def _fit_phases(job: Job, survey: Survey) -> Fitted:
    """Fit double kriging, or the chosen relative of it, to a two-phase sample."""
    sample = survey.sample
    settings, saved = read_estimator(job, sample)
    fit = fit_two_phase(sample, settings, _fitting_step(job), saved=saved)
    return _single(job, survey, fit, partial(two_phase_kriging, fit))


def _fit_ratio(job: Job, survey: Survey) -> Fitted:
    """Fit the kriging of a ratio of two densities."""
    if survey.denominator is None:
        raise KrigingError("A ratio needs a denominator. Choose its field.")
    settings, saved = read_estimator(job, survey.sample)
    fit = fit_ratio(survey.sample, survey.denominator, settings, _fitting_step(job), saved=saved)
    job.log.info(fit.describe())
    return _single(job, survey, fit.contrast, partial(RatioKriging, fit))


def _fit_design(job: Job, survey: Survey, draw: PlotDraw) -> Fitted:
    """Check and describe a design-based estimator, which has no model to fit."""
    sample, denominator = survey.sample, survey.denominator
    below = None if denominator is None else denominator.values[sample.measured]
    require_ratio(sample.values[sample.measured], below, f"'{survey.variable.name}'")
    summary, warnings = describe_classical(sample)
    if draw.weights is not None:
        summary += " Each plot counts by its weight."
    job.log.info(summary)
    job.log.warn(*warnings)
    _check_maps(job, survey, sample.plots)
    variables = [VariableFit(description=(summary,))]
    return DesignBased(variables, lambda: InventoryPredictor([], []), draw=draw)


def _fit_inventory(job: Job, fieldwork: Fieldwork) -> Fitted:
    """A warning that several variables share is logged once, with their names."""
    names, surveys = job.spec.fields, fieldwork.surveys
    samples = {name: survey.sample if survey else None for name, survey in zip(names, surveys)}
    settings, progress = read_settings(job), job.log.step(0.4, "Fitting the models")
    fit = fit_inventory(samples, fieldwork.values, fieldwork.partitions, settings, progress)
    subjects: dict[str, list[str]] = {}
    parts, variables = parts_of(fit.partitions), list(fit.variables)
    for index, (name, variable, survey) in enumerate(zip(names, fit.variables, surveys)):
        if name in job.spec.supporting_fields:
            continue
        if variable.fit and survey:
            with job.log.about([name]):
                if index not in parts:
                    job.log.info(f"'{name}': {' '.join(variable.description)}")
                    _check_maps(job, survey, variable.fit.plots)
                bias = warn_of_bias(job.log, survey.sample, variable.fit.model)
            variables[index] = replace(variable, bias=bias)
        warnings = variable.warnings
        if variable.status:
            status = tr("The status is '{}'.").format(status_text(variable.status))
            warnings = (" ".join([*warnings, status]),)
        for warning in warnings:
            subjects.setdefault(warning, []).append(name)
    if count := sum(fit.variables[part].fit is not None for part in parts):
        message = tr("{} [part has a model of its|parts have models of their] own.")
        job.log.info(message.format(count))
    for warning, concerned in subjects.items():
        is_general = len(concerned) == len(names) - len(job.spec.supporting_fields) > 1
        job.log.warn(warning if is_general else f"{quoted(concerned)}: {warning}")
    return Fitted(variables, lambda: fit.predictor, fit.partitions)


def _single(
    job: Job, survey: Survey, fit: Fit | TwoPhaseFit, kriging: Callable[[Progress], Predictor]
) -> Fitted:
    """Log one variable's models, and make them a list of one."""
    of_plots, phases = (fit, None) if isinstance(fit, Fit) else (fit.residual, fit)
    variable, log = VariableFit(of_plots, tuple(fit.describe()), tuple(fit.warnings)), job.log
    log.info(*variable.description)
    log.warn(*variable.warnings)
    warn_of_given_variogram(log, of_plots)
    is_explained = of_plots.plots.learned and survey.denominator is None
    if is_explained and (summary := importance_summary(drift_importance(of_plots))):
        log.info(summary)
    _check_maps(job, survey, of_plots.plots)
    if survey.denominator is None and not (phases and phases.caveat):
        variable = replace(variable, bias=warn_of_bias(log, survey.sample, of_plots.model))
    return Fitted(
        [variable],
        lambda: InventoryPredictor([kriging(log.progress.between(0, 0))], []),
        (),
        phases,
    )


def _check_maps(job: Job, survey: Survey, plots: Plots) -> None:
    """Warn if the drift of these `plots` gives other estimates from the maps than from fields."""
    if survey.sample.is_mapped and plots.known_mean is None:
        warn_of_map_effect(plots, survey.landscape.mapped_fields(plots.sites), job.log)


def _fitting_step(job: Job) -> Progress:
    """Start the log's step for the fit, and return its stretch of the progress bar."""
    title = "Applying the saved model" if job.spec.variogram else "Fitting the model"
    return job.log.step(0.3, title)
