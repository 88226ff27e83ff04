"""Fitting every variable of an inventory by itself, so that none can stop the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..diagnostics.bias import Bias
from ..errors import KrigingError
from ..fitting.checks import FEWEST_OCCURRENCES
from ..fitting.fit import AVERAGED_PLOTS, fit_model, has_quick_fit
from ..fitting.result import Fit
from ..kriging.predictor import Predictor
from ..kriging.universal import UniversalKriging
from ..model.covariance import Covariance, Structure
from ..model.families import EXPONENTIAL
from ..model.model import Model
from ..model.settings import ModelSettings
from ..parallel import run_batches
from ..plots import Plots
from ..progress import SILENT, Progress
from ..status import Status
from ..twophase.fit import fit_two_phase
from ..twophase.predictor import two_phase_kriging
from ..twophase.sample import TwoPhaseSample
from ..twophase.settings import TwoPhaseSettings
from ..wording import written_out
from .partitions import Partition, parts_of
from .parts import Parts
from .predictor import ConstantPredictor, InventoryPredictor

_RARITY = (
    f"Found on fewer than {FEWEST_OCCURRENCES} plots, and so estimated as a share of the total, "
    "with more of it near those plots. The errors are rough."
)
_AUTOMATIC = ModelSettings()


@dataclass(frozen=True, eq=False)
class VariableFit:
    """How one variable was fitted.

    `fit` is the model of the plots (in two phases, of their residuals), and `description` gives it
    in sentences. If the variable has no model of its own, `fit` is None and `status` says why.
    `bias` is set once a check has found that the model expects another mean than the plots have.
    """

    fit: Fit | None = None
    description: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    status: Status = Status.OK
    bias: Bias | None = None


@dataclass(frozen=True, eq=False)
class InventoryFit:
    """The `variables`, the `partitions` that are made to add up, and their `predictor`."""

    variables: Sequence[VariableFit]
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
    names, parts = list(samples), parts_of(partitions)
    on_few_plots = (np.abs(values) > 0).sum(axis=0) < FEWEST_OCCURRENCES

    def fit_one(index: int, stretch: Progress) -> tuple[VariableFit, Predictor]:
        if index in parts and on_few_plots[index]:
            return VariableFit(warnings=(_RARITY,), status=Status.TOO_RARE), ConstantPredictor()
        return _fit_variable(samples[names[index]], settings, stretch)

    # Larger fits would each take much memory, and keep the cores busy by themselves.
    largest = max((len(each.sites) for each in samples.values() if each), default=0)
    are_small = largest <= AVERAGED_PLOTS or has_quick_fit(largest, settings)
    fitted = run_batches(fit_one, range(len(names)), progress, threads=are_small)
    families = []
    for partition in partitions:
        if fitted[partition.total][0].status == Status.NOT_FITTED:
            for part in [part for part in partition.parts if on_few_plots[part]]:
                fitted[part] = _fit_variable(samples[names[part]], settings, SILENT)
            continue
        families.append(Parts.of(partition, values))
        for part in partition.parts:
            (variable, _), sample = fitted[part], samples[names[part]]
            if sample and variable.fit is None:
                predictor = _residual_kriging(sample, families[-1].take_as_rare(part, values))
                status = Status.TOO_RARE if on_few_plots[part] else Status.SHARE_OF_TOTAL
                fitted[part] = replace(variable, status=status), predictor
    variables, predictors = zip(*fitted)
    if all(variable.fit is None for variable in variables):
        reasons = (f"'{name}': {' '.join(x.warnings)}" for name, x in zip(names[:3], variables))
        raise KrigingError(f"No variable can be fitted. {' '.join(reasons)}")
    kept = [family.partition for family in families]
    covariances = [each.fit.model.covariance for each in variables if each.fit]
    return InventoryFit(variables, kept, InventoryPredictor(predictors, families, covariances))


def _fit_variable(
    sample: TwoPhaseSample | None, settings: ModelSettings, progress: Progress
) -> tuple[VariableFit, Predictor]:
    """Fit one variable and build its predictor. A constant or a failure is recorded, not raised."""
    if sample is None:
        return _not_fitted("No plot has a number.")
    measured = sample.values[sample.measured]
    if len(measured) > 1 and not np.ptp(measured):
        value = written_out(measured[0])
        warning = f"The value is constant: all plots have {value}. Its error is unknown."
        constant = VariableFit(warnings=(warning,), status=Status.CONSTANT)
        return constant, ConstantPredictor(measured[0])
    fitting, solving = progress.between(0, 0.9), progress.between(0.9, 1)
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
        return _not_fitted(reason)
    return VariableFit(fit, tuple(words), warnings), predictor


def _not_fitted(reason: str) -> tuple[VariableFit, Predictor]:
    return VariableFit(warnings=(reason,), status=Status.NOT_FITTED), ConstantPredictor()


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
