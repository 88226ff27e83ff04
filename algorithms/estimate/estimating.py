"""The algorithms that do nothing but run the pipeline with one of its estimators."""

from __future__ import annotations

from typing import ClassVar

from ...job.pipeline import run_job
from ...job.specification import Estimator
from ...report.runs import results_report
from ..base import Algorithm
from ..jobs import read_job
from ..run.run import Run
from ..write.estimates import write_report, write_results


class EstimatingAlgorithm(Algorithm):
    GROUP = "estimate"
    ESTIMATOR: ClassVar[Estimator]

    def execute(self, run: Run) -> None:
        results = run_job(read_job(run, self.ESTIMATOR))
        write_results(run, results)
        write_report(run, results_report, results)
