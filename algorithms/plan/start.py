"""What a plan starts from: plots and the model fitted to them, or a given model alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.data.sites import Sites
from ...core.data.transform import IDENTITY, LOGARITHM
from ...core.errors import KrigingError
from ...core.model import modelfile
from ...core.planning.baseline import PlanningBaseline, model_from_settings
from ...core.plots import Measurements
from ...core.progress import Progress
from ...core.twophase.settings import RESIDUAL
from ..compat import tr
from ..layers.columns.table import Table
from ..layers.frame import Frame
from ..parameters.blocks import BLOCKS
from ..parameters.drift import STANDS, Landscape, read_landscape
from ..parameters.model import (
    MEAN,
    OUTPUT_MODEL,
    fit_plots,
    read_saved_model,
    read_settings,
    write_model,
)
from ..parameters.plots import (
    FIELD,
    INPUT,
    TRANSFORM,
    Survey,
    read_plot_area,
    read_plots,
    read_survey,
)
from ..run.inputs import Inputs
from ..run.outputs import Outputs


@dataclass(frozen=True, eq=False)
class Start:
    """`survey` is None for a first inventory, and `variable` is then empty."""

    landscape: Landscape
    survey: Survey | None = None
    variable: str = ""

    def inventory(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> PlanningBaseline:
        """Fit or read the model, and return and save it."""
        if self.survey is not None:
            fit = fit_plots(inputs, read_plots(inputs, self.survey), progress)
            write_model(outputs, fit)
            return PlanningBaseline(fit.model, fit.plots)
        transform = (IDENTITY, LOGARITHM)[inputs.choice(TRANSFORM)]
        model = read_saved_model(inputs) or model_from_settings(read_settings(inputs), transform)
        if not transform.is_linear:
            model.require_transform(transform)
        inputs.log.info(tr("There are no plots yet: this is a first inventory."))
        outputs.set("PLOTS_USED", 0)
        if outputs.wanted(OUTPUT_MODEL):
            outputs.write_text(OUTPUT_MODEL, modelfile.dumps({RESIDUAL: model}))
        area, mean = read_plot_area(inputs), inputs.optional_number(MEAN)
        nothing = Sites(np.zeros((0, 2))), np.zeros(0), None
        return PlanningBaseline(
            model, Measurements(*nothing, area, self.landscape.trend, False, mean)
        )


def read_start(inputs: Inputs, progress: Progress) -> Start:
    if inputs.given(INPUT):
        if not inputs.given(FIELD):
            raise KrigingError(
                tr("Choose {}, or leave {} empty to plan a first inventory.").format(
                    inputs.label(FIELD), inputs.label(INPUT)
                )
            )
        survey = read_survey(inputs, progress)
        return Start(survey.landscape, survey, inputs.text(FIELD))
    outline = next(filter(inputs.given, (STANDS, BLOCKS)), None)
    if outline is None:
        raise KrigingError(
            tr("A first inventory needs the area that it is for. Give {} or {}.").format(
                inputs.label(STANDS), inputs.label(BLOCKS)
            )
        )
    return Start(
        read_landscape(inputs, Frame.around(Table.read(inputs, outline), inputs), progress)
    )
