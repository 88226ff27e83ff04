"""Each variable of an inventory checked by leaving out one plot at a time."""

from __future__ import annotations

from dataclasses import replace

from ....core.diagnostics import calibrate_plots, model_bias
from ....core.inventory import InventoryResults, Variable
from ....core.kriging import Engine
from ....core.progress import Progress
from ....core.twophase import with_external
from ...compat import tr
from ...read.survey import Survey
from ...read.variables import Variables
from ...run.run import Run
from ..validation import check_plots


def with_verdicts(run: Run, results: InventoryResults, variables: Variables) -> InventoryResults:
    """The results with the calibration and the RMSE of each variable that has a model."""
    progress = run.step(0.7, tr("Checking the errors"))
    pairs = progress.parts(list(zip(results.variables, variables.surveys)))
    return replace(results, variables=[_checked(*pair, stretch) for pair, stretch in pairs])


def _checked(variable: Variable, survey: Survey | None, progress: Progress) -> Variable:
    if variable.fit is None or survey is None:
        return variable
    fit, reporting = variable.fit, survey.reporting
    bias = model_bias(survey.sample.plots, fit.model, survey.sample.external_at_plots)
    variable = replace(variable, is_biased=bias is not None)
    engine = Engine(fit.plots, fit.model, solver=fit.solver)
    check = check_plots(engine, survey.sample.plots, survey.points.table, progress)
    if check is None:
        return variable
    check = with_external(check, survey.sample)
    covered = check.covered(reporting.confidence, non_negative=reporting.non_negative)
    calibration = calibrate_plots(check, covered, reporting.confidence)
    return replace(variable, calibration=calibration, rmse=check.rmse)
