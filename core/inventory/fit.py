"""Fitting every variable of an inventory by itself, so that none can stop the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError
from ..fitting.fit import fit_model
from ..kriging.predictor import Predictor
from ..kriging.universal import UniversalKriging
from ..model.covariance import Covariance, Structure
from ..model.families import EXPONENTIAL
from ..model.model import Model
from ..plots import Measurements, Plots
from ..progress import SILENT, Progress
from ..twophase.fit import fit_two_phase
from ..twophase.predictor import two_phase_kriging
from ..twophase.sample import TwoPhaseSample
from .parts import Family
from .predictor import Constant, InventoryPredictor
from .results import Partition, Variable

# Statuses are data that users filter on, so they are not translated.
TOO_RARE = "too rare to fit"
AS_A_SHARE = "not fitted: a share of its total"
CONSTANT = "the same on every plot: no error"
NOT_FITTED = "no estimate: could not be fitted"
# A part on fewer plots says nothing of its variogram, or of its drift.
FEWEST_OCCURRENCES = 5


@dataclass(frozen=True, eq=False)
class InventoryFit:
    """The `variables`, the `partitions` that are made to add up, and their `predictor`."""

    variables: Sequence[Variable]
    partitions: Sequence[Partition]
    predictor: InventoryPredictor


def fit_inventory(
    names: Sequence[str],
    samples: Sequence[Measurements],
    partitions: Sequence[Partition] = (),
    progress: Progress = SILENT,
) -> InventoryFit:
    """The automatic model of each sample; double kriging for a `TwoPhaseSample`.

    All samples have the same sites. `partitions` are in the order of `find_partitions`; one whose
    total has no estimate is dropped.
    """
    values = np.column_stack([sample.values for sample in samples])
    fitted: dict[int, tuple[Variable, Predictor]] = {}
    parts = [part for partition in partitions for part in partition.parts]
    order = [index for index in range(len(names)) if index not in parts] + parts
    families = {partition: Family.of(partition, values) for partition in partitions}
    for index, stretch in progress.parts(order):
        sample = samples[index]
        variable = Variable(names[index], plot_count=int(sample.measured.sum()))
        family = next((f for p, f in families.items() if index in p.parts), None)
        is_rare = family and (np.abs(sample.values) > 0).sum() < FEWEST_OCCURRENCES
        if is_rare:
            variable = replace(variable, status=TOO_RARE)
        else:
            variable, predictor = _fit_variable(variable, sample, stretch)
        if family and variable.fit is None:
            number = family.partition.parts.index(index)
            expected = family.shares[number] * values[:, family.partition.total]
            predictor = _residual_kriging(sample, sample.values - expected)
            family.rare[number] = True
            variable = variable if is_rare else replace(variable, status=AS_A_SHARE)
        if variable.status == NOT_FITTED:
            families = {p: family for p, family in families.items() if p.total != index}
        fitted[index] = variable, predictor
    variables, predictors = zip(*(fitted[index] for index in range(len(names))))
    if all(variable.fit is None for variable in variables):
        reasons = (
            f"'{variable.name}': {' '.join(variable.warnings)}" for variable in variables[:3]
        )
        raise KrigingError(f"No variable can be fitted. {' '.join(reasons)}")
    return InventoryFit(
        variables, list(families), InventoryPredictor(predictors, [*families.values()])
    )


def _fit_variable(
    variable: Variable, sample: Measurements, progress: Progress
) -> tuple[Variable, Predictor]:
    measured = sample.values[sample.measured]
    if not len(measured):
        return replace(variable, status=NOT_FITTED, warnings=("No plot has a value.",)), Constant()
    if len(measured) > 1 and not np.ptp(measured):
        warning = f"The value is constant: all plots have {measured[0]:g}. Its error is unknown."
        return replace(variable, status=CONSTANT, warnings=(warning,)), Constant(measured[0])
    try:
        if isinstance(sample, TwoPhaseSample):
            both = fit_two_phase(sample, progress=progress.part(0, 0.9))
            fit, words, warnings = both.residual, both.describe(), tuple(both.warnings)
            predictor = two_phase_kriging(both, progress.part(0.9, 1))
        else:
            fit = fit_model(sample.recast(Plots, sample.measured), progress=progress.part(0, 0.9))
            words, warnings = fit.describe(), fit.warnings
            predictor = UniversalKriging(fit.plots, fit.model, fit.solver, progress.part(0.9, 1))
    except KrigingError as error:
        return replace(variable, status=NOT_FITTED, warnings=(str(error),)), Constant()
    return replace(variable, fit=fit, description=tuple(words), warnings=warnings), predictor


def _residual_kriging(sample: Measurements, residuals: Floats) -> Predictor:
    """Ordinary kriging under a model with the variance 1 that nothing was fitted to.

    Half of it is nugget. The rest reaches the next few plots and the plot's stand, as trees of a
    kind tend to stand together.
    """
    known = np.isfinite(residuals)
    if known.sum() < 2:
        return Constant()
    plots = Plots(sample.sites[known].bare(), residuals[known], area=sample.area)
    in_stand = 0.0 if plots.sites.stand is None else 0.25
    reach = min(plots.typical_spacing, plots.diameter) or 1.0
    structure = Structure(EXPONENTIAL, 0.5 - in_stand, reach)
    return UniversalKriging(plots, Model(Covariance((structure,), 0.5, in_stand)))
