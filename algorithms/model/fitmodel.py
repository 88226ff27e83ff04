"""Fit a model, test its drift, and save it."""

from __future__ import annotations

from ...job.columns import Column
from ...job.tasks.fit import examine_model
from ...job.wording import tr
from ...report.runs import fit_report
from ..base import Algorithm
from ..jobs import read_job
from ..parameters import declare, drift, estimates, model, plots
from ..run.loading import LayerLook
from ..run.run import Run
from ..write.estimates import write_report
from ..write.model import write_model
from ..write.vectors import write_rows

OUTPUT_TESTS = "OUTPUT_TESTS"


class FitModelAlgorithm(Algorithm):
    ID = "fitmodel"
    GROUP = "model"
    TITLE = "Fit a model"
    HELP = (
        "Fits the variogram to sample plots, tests the drift, and saves the model.",
        "Kriging fits its own model, so this step is optional. Use it to compare "
        "families, to see which stand classes and covariates matter, or to fit once and "
        "give the saved model to several runs.",
        "Each term of the drift is tested given all the others, allowing for spatial "
        "correlation (Kenward-Roger). A p-value below 0.05 is evidence that the term matters. "
        "The report also gives each term's share of the explained variance, and draws its "
        "effect. Compare log-likelihoods and AIC only between runs with the same drift.",
    )
    EXAMPLE = (
        "fit stems per hectare with stage, mixture and closure as stand classes. If closure "
        "has a large p-value, kriging will do as well without it."
    )
    KEYWORDS = "variogram,REML,likelihood,covariance,nugget,sill,range,test,drift"

    def declare(self) -> list[declare.Definition]:
        return [
            *plots.parameters(),
            *drift.parameters(),
            *model.parameters(),
            *model.outputs(by_default=True),
            declare.vector_output(
                OUTPUT_TESTS,
                "Tests of the drift",
                "A table with an F test for each term of the drift.",
                declare.TABLE,
            ),
            estimates.report_output(),
        ]

    def execute(self, run: Run) -> None:
        results, tests = examine_model(read_job(run), with_tests=run.given(OUTPUT_TESTS))
        write_model(run, results.fitted)
        columns = [
            Column(name, alias, [getattr(test, name) for test in tests], kind)
            for name, alias, kind in [
                ("term", "Term", str),
                ("f_value", "F", float),
                ("num_df", "Numerator degrees of freedom", int),
                ("den_df", "Denominator degrees of freedom", float),
                ("p_value", "p-value", float),
            ]
        ]
        title = tr("{}: tests of the drift").format(results.variables[0].name)
        abstract = "Kenward-Roger F tests of each term, given all the other terms."
        write_rows(run, OUTPUT_TESTS, None, columns, LayerLook(title, abstract))
        write_report(run, fit_report, results)
