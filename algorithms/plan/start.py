"""What a plan starts from: plots and the model fitted to them, or a given model alone."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.errors import KrigingError
from ...core.model import modelfile
from ...core.planning.inventory import Inventory, typed_model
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

    def inventory(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> Inventory:
        """Fit or read the model, and return and save it."""
        if self.survey is not None:
            fit = fit_plots(inputs, read_plots(inputs, self.survey), progress)
            write_model(outputs, fit)
            return Inventory.of(fit.plots, fit.model)
        logarithm = inputs.choice(TRANSFORM) == 1
        model = read_saved_model(inputs) or typed_model(read_settings(inputs), logarithm=logarithm)
        if logarithm and not model.logarithm:
            raise KrigingError(
                tr("The saved model was not fitted to logarithms. Set {} to none.").format(
                    inputs.label(TRANSFORM)
                )
            )
        inputs.log.info(tr("There are no plots yet: this is a first inventory."))
        outputs.set("PLOTS_USED", 0)
        if outputs.wanted(OUTPUT_MODEL):
            outputs.write_text(OUTPUT_MODEL, modelfile.dumps({RESIDUAL: model}))
        area, mean = read_plot_area(inputs), inputs.optional_number(MEAN)
        return Inventory(model, None, area, self.landscape.trend, mean)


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
