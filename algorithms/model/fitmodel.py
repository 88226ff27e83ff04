"""Fit a model, test its drift, and save it."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.fitting.inference import DriftTest, drift_tests
from ...core.progress import Progress
from ..base import Algorithm
from ..compat import tr
from ..layers.vectors import Column, blank_rows, write_rows
from ..parameters import declare
from ..parameters.declare import Definition
from ..parameters.drift import drift_parameters
from ..parameters.estimates import Reporting
from ..parameters.model import fit_plots, model_outputs, model_parameters, write_model
from ..parameters.plots import FIELD, plot_parameters, read_plots, read_survey
from ..report.document.page import OUTPUT_REPORT, Report, report_output, share_for_report
from ..report.runs import report_fit
from ..run.inputs import Inputs
from ..run.outputs import Outputs

OUTPUT_TESTS = "OUTPUT_TESTS"


class FitModelAlgorithm(Algorithm):
    ID = "fitmodel"
    GROUP = "model"

    def displayName(self) -> str:
        return tr("Fit a model")

    def explanation(self) -> list[str]:
        return [
            tr("Fits the variogram to sample plots, tests the drift, and saves the model."),
            tr(
                "Kriging fits its own model, so this step is optional. Use it to compare "
                "families, to see which stand classes and covariates matter, or to fit once and "
                "give the saved model to several runs."
            ),
            tr(
                "Each term of the drift is tested given all the others, allowing for spatial "
                "correlation (Kenward-Roger). A p-value below 0.05 is evidence that the term "
                "matters. Compare log-likelihoods and AIC only between runs with the same drift."
            ),
        ]

    def example(self) -> str:
        return tr(
            "fit stems per hectare with stage, mixture and closure as stand classes. If closure "
            "has a large p-value, kriging will do as well without it."
        )

    def keywords(self) -> str:
        return tr("variogram,REML,likelihood,covariance,nugget,sill,range,test,drift")

    def declare(self) -> list[Definition]:
        return [
            *plot_parameters(),
            *drift_parameters(),
            *model_parameters(),
            *model_outputs(by_default=True),
            declare.vector_output(
                OUTPUT_TESTS,
                tr("Tests of the drift"),
                tr("A table with an F test for each term of the drift."),
                declare.TABLE,
            ),
            report_output(),
        ]

    def execute(self, inputs: Inputs, outputs: Outputs, progress: Progress) -> None:
        progress, closing = share_for_report(outputs, progress, 0.5)
        survey = read_survey(inputs, progress.part(0, 0.05))
        plots = read_plots(inputs, survey)
        fit = fit_plots(inputs, plots, progress.part(0.05, 0.8))
        write_model(outputs, fit)
        if not outputs.wanted(OUTPUT_TESTS, OUTPUT_REPORT):
            return
        inputs.log.step(tr("Testing the drift"))
        tests = drift_tests(fit, progress.part(0.8, 1))
        if outputs.wanted(OUTPUT_TESTS):
            _write_tests(outputs, tests, inputs.text(FIELD))
        if outputs.wanted(OUTPUT_REPORT):
            reporting = Reporting.read(inputs, survey.values)
            report = Report(inputs, outputs, reporting.variable)
            report_fit(report, survey, plots, fit, tests, reporting, closing)


def _write_tests(outputs: Outputs, tests: Sequence[DriftTest], variable: str) -> None:
    columns = [
        Column(name, alias, [getattr(test, name) for test in tests], kind)
        for name, alias, kind in [
            ("term", tr("Term"), str),
            ("f_value", tr("F"), float),
            ("num_df", tr("Numerator degrees of freedom"), int),
            ("den_df", tr("Denominator degrees of freedom"), float),
            ("p_value", tr("p-value"), float),
        ]
    ]
    write_rows(
        outputs,
        OUTPUT_TESTS,
        blank_rows(len(tests), outputs.log),
        columns,
        title=tr("{}: tests of the drift").format(variable),
        abstract=tr("Kenward-Roger F tests of each term, given all the other terms."),
    )
