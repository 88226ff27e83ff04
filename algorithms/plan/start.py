"""What a plan starts from: plots and the model fitted to them, or a given model alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core import KrigingError, Sites
from ...core.data import IDENTITY, LOGARITHM
from ...core.planning import PlanningBaseline, model_from_settings
from ...core.plots import Measurements
from ...core.twophase import RESIDUAL
from ..compat import tr
from ..compute.fit import fit_plots
from ..parameters.drift import STANDS
from ..parameters.estimates import BLOCKS
from ..parameters.model import MEAN
from ..parameters.plots import FIELD, INPUT, TRANSFORM
from ..read.drift_model import read_plot_area
from ..read.landscape import Landscape, read_landscape
from ..read.settings import read_saved_model, read_settings
from ..read.survey import Survey, read_survey
from ..read.tables import read_table
from ..run.run import Run
from ..write.model import save_models, write_model


@dataclass(frozen=True, eq=False)
class PlanStart:
    """`survey` is None for a first inventory, and `variable` is then empty."""

    landscape: Landscape
    survey: Survey | None = None
    variable: str = ""

    def baseline(self, run: Run) -> PlanningBaseline:
        """Fit or read the model, and return and save it."""
        if self.survey is not None:
            fit = fit_plots(run, self.survey)
            write_model(run, fit)
            return PlanningBaseline(fit.model, fit.plots)
        transform = (IDENTITY, LOGARITHM)[run.choice(TRANSFORM)]
        model = read_saved_model(run) or model_from_settings(read_settings(run), transform)
        if not transform.is_linear:
            model.require_transform(transform)
        run.log.info(tr("There are no plots yet: this is a first inventory."))
        run.outputs.set("PLOTS_USED", 0)
        save_models(run, {RESIDUAL: model})
        area, mean = read_plot_area(run), run.optional_number(MEAN)
        nothing = Sites(np.zeros((0, 2))), np.zeros(0), None
        return PlanningBaseline(
            model, Measurements(*nothing, area, self.landscape.trend, False, mean)
        )


def read_start(run: Run) -> PlanStart:
    if run.given(INPUT):
        if not run.given(FIELD):
            raise KrigingError(
                tr("Choose {}, or leave {} empty to plan a first inventory.").format(
                    run.label(FIELD), run.label(INPUT)
                )
            )
        survey = read_survey(run)
        return PlanStart(survey.landscape, survey, run.text(FIELD))
    outline = next(filter(run.given, (STANDS, BLOCKS)), None)
    if outline is None:
        raise KrigingError(
            tr("A first inventory needs the area that it is for. Give {} or {}.").format(
                run.label(STANDS), run.label(BLOCKS)
            )
        )
    return PlanStart(read_landscape(run, read_table(run, outline), run.step(0.03)))
