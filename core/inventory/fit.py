"""Fitting every variable of an inventory by itself, so that none can stop the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..errors import KrigingError
from ..fitting.checks import FEWEST_OCCURRENCES
from ..fitting.fit import AVERAGED_PLOTS, fit_model, has_quick_fit
from ..kriging.predictor import Predictor
from ..kriging.universal import UniversalKriging
from ..model.covariance import Covariance, Structure
from ..model.families import EXPONENTIAL
from ..model.model import Model
from ..model.settings import ModelSettings
from ..parallel import run_parts
from ..plots import Plots
from ..progress import SILENT, Progress
from ..twophase.fit import fit_two_phase
from ..twophase.predictor import two_phase_kriging
from ..twophase.sample import TwoPhaseSample
from ..twophase.settings import TwoPhaseSettings
from ..wording import written_out
from .parts import Parts
from .predictor import ConstantPredictor, InventoryPredictor
from .results import Partition, Variable, parts_of

# Statuses are data that users filter on, so they are not translated.
TOO_RARE = "too rare to fit"
SHARE = "not fitted: a share of its total"
CONSTANT = "the same on every plot: no error"
NOT_FITTED = "no estimate: could not be fitted"
_RARITY = (
    f"Found on fewer than {FEWEST_OCCURRENCES} plots, and so estimated as a share of the total, "
    "with more of it near those plots. The errors are rough."
)
_AUTOMATIC = ModelSettings()


@dataclass(frozen=True, eq=False)
class InventoryFit:
    """The `variables`, the `partitions` that are made to add up, and their `predictor`."""

    variables: Sequence[Variable]
    partitions: Sequence[Partition]
    predictor: InventoryPredictor


def fit_inventory(
    samples: Mapping[str, TwoPhaseSample | None],
    values: Floats,
    partitions: Sequence[Partition] = (),
    settings: ModelSettings = _AUTOMATIC,
    progress: Progress = SILENT,
) -> InventoryFit:
    """Universal kriging of each named sample, or double kriging if it has a first phase.

    `values`, (plots, variables), have NaN where a plot is not among a sample's, and the sample is
    None where none is. `partitions` are in the order of `find_partitions`; one whose total has no
    estimate is dropped.
    """
    names, counts, parts = list(samples), np.isfinite(values).sum(axis=0), parts_of(partitions)
    is_rare = (np.abs(values) > 0).sum(axis=0) < FEWEST_OCCURRENCES

    def fit_one(index: int, stretch: Progress) -> tuple[Variable, Predictor]:
        variable = Variable(names[index], "", int(counts[index]))
        if index in parts and is_rare[index]:
            return replace(variable, status=TOO_RARE, warnings=(_RARITY,)), ConstantPredictor()
        return _fit_variable(variable, samples[names[index]], settings, stretch)

    # Larger fits would each take much memory, and keep the cores busy by themselves.
    largest = max((len(each.sites) for each in samples.values() if each), default=0)
    are_small = largest <= AVERAGED_PLOTS or has_quick_fit(largest, settings)
    fitted = run_parts(fit_one, range(len(names)), progress, threads=are_small)
    families = []
    for partition in partitions:
        if fitted[partition.total][0].status == NOT_FITTED:
            for part in [part for part in partition.parts if is_rare[part]]:
                variable = Variable(names[part], "", int(counts[part]))
                fitted[part] = _fit_variable(variable, samples[names[part]], settings, SILENT)
            continue
        families.append(Parts.of(partition, values))
        for part in partition.parts:
            (variable, _), sample = fitted[part], samples[names[part]]
            if sample and variable.fit is None:
                predictor = _residual_kriging(sample, families[-1].take_as_rare(part, values))
                fitted[part] = (
                    replace(variable, status=TOO_RARE if is_rare[part] else SHARE),
                    predictor,
                )
    variables, predictors = zip(*fitted)
    if all(variable.fit is None for variable in variables):
        reasons = (f"'{each.name}': {' '.join(each.warnings)}" for each in variables[:3])
        raise KrigingError(f"No variable can be fitted. {' '.join(reasons)}")
    kept = [family.partition for family in families]
    covariances = [each.fit.model.covariance for each in variables if each.fit]
    return InventoryFit(variables, kept, InventoryPredictor(predictors, families, covariances))


def _fit_variable(
    variable: Variable, sample: TwoPhaseSample | None, settings: ModelSettings, progress: Progress
) -> tuple[Variable, Predictor]:
    if sample is None:
        variable = replace(variable, status=NOT_FITTED, warnings=("No plot has a number.",))
        return variable, ConstantPredictor()
    measured = sample.values[sample.measured]
    if len(measured) > 1 and not np.ptp(measured):
        value = written_out(measured[0])
        warning = f"The value is constant: all plots have {value}. Its error is unknown."
        variable = replace(variable, status=CONSTANT, warnings=(warning,))
        return variable, ConstantPredictor(measured[0])
    fitting, solving = progress.part(0, 0.9), progress.part(0.9, 1)
    predictor: Predictor
    try:
        if sample.is_mapped:
            fit = fit_model(sample.plots, settings, fitting)
            words, warnings = fit.describe(), fit.warnings
            predictor = UniversalKriging(fit.plots, fit.model, fit.solver, solving)
        else:
            both = fit_two_phase(sample, TwoPhaseSettings(residual=settings), fitting)
            fit, words, warnings = both.residual, both.describe(), tuple(both.warnings)
            predictor = two_phase_kriging(both, solving)
    except (ValueError, ArithmeticError) as error:  # Numerical failures too, such as LinAlgError.
        reason = str(error) if isinstance(error, KrigingError) else f"The fit failed: {error!r}."
        return replace(variable, status=NOT_FITTED, warnings=(reason,)), ConstantPredictor()
    return replace(variable, fit=fit, description=tuple(words), warnings=warnings), predictor


def _residual_kriging(sample: TwoPhaseSample, residuals: Floats) -> Predictor:
    """Ordinary kriging of the plots' `residuals`, under a set model with the variance 1.

    Half of it is nugget. The rest reaches the next few plots and the plot's stand, as trees of a
    kind tend to stand together.
    """
    known = np.isfinite(residuals)
    if known.sum() < 2:
        return ConstantPredictor()
    plots = Plots(sample.sites[sample.measured][known].bare(), residuals[known], area=sample.area)
    in_stand = 0.0 if plots.sites.stand is None else 0.25
    reach = min(plots.typical_spacing, plots.diameter) or 1.0
    structure = Structure(EXPONENTIAL, 0.5 - in_stand, reach)
    return UniversalKriging(plots, Model(Covariance((structure,), 0.5, in_stand)))
