"""The owner's report, put together from its sections."""

from __future__ import annotations

from ....core.arrays import Floats
from ....core.inventory import InventoryResults
from ...compat import tr
from ...layers.blocks import BlockMap
from ...run.run import Run
from ..document.markup import rounded, table
from ..document.page import Report


def report_inventory(
    run: Run, results: InventoryResults, blocks: BlockMap, plot_xy: Floats
) -> None:
    """Writes `OUTPUT_REPORT`. The `blocks` are in the order of the results'."""
    report, whole = Report(run, blocks.table.name), results.whole
    rows = [
        (variable.name, variable.unit, rounded(estimate, error), rounded(error, error))
        for variable, estimate, error in zip(results.variables, *whole.estimate, *whole.std_error)
    ]
    header = [tr("Variable"), tr("Unit"), tr("Estimate"), tr("Standard error")]
    report.section(tr("The whole forest"), table(header, rows, words=2))
    report.write()
