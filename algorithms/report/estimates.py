"""The result for the whole area, and a summary of the blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qgis.core import QgsGeometry, QgsLineString

from ...core import Blocks, KrigingError, Region
from ...core.arrays import Floats
from ...core.diagnostics import blocks_excess
from ...core.kriging import Prediction, Predictor
from ...core.progress import SILENT, Progress
from ..compat import tr
from ..layers.blocks import BlockMap
from ..layers.polygons import area, areas_of, read_polygons, to_region, union
from ..parameters.estimates import BLOCKS
from ..parameters.map import MASK
from ..read.landscape import Landscape
from ..read.survey import Reporting
from ..read.tables import read_table
from ..run.run import Run
from ..screening.extrapolation import explanation, extrapolated, with_remarks
from ..write.estimates import WHOLE
from .document.markup import note, number, rounded, table
from .document.page import BAD, CAUTION, RESULT, Report


@dataclass(frozen=True, eq=False)
class WholeArea:
    """One block without overlaps. `name` completes "the mean over …"."""

    name: str
    pieces: list[Region]

    @property
    def part_of(self) -> str:
        """The name for "a part of …"."""
        shorter = {
            tr("the whole stand map"): tr("the stand map"),
            tr("all blocks together"): tr("the blocks"),
        }
        return shorter.get(self.name, self.name)

    @property
    def area(self) -> float:
        return sum(piece.area for piece in self.pieces)


def whole_areas(
    run: Run, landscape: Landscape, plot_xy: Floats, blocks: BlockMap | None = None
) -> list[WholeArea]:
    """All the blocks together, and the stand map. With neither: the mask, or the plots' hull."""
    stands, prediction = landscape.stands, []
    name, shape = "", QgsGeometry()
    if run.given(BLOCKS):
        shapes = blocks.polygons.shapes if blocks else _shapes(run, BLOCKS, landscape)
        name, shape = tr("all blocks together"), union(shapes)
    elif not stands and run.given(MASK):
        name, shape = tr("the mask"), union(_shapes(run, MASK, landscape))
    elif not stands:
        line = QgsGeometry(QgsLineString(*plot_xy.T.tolist()))
        name, shape = tr("the area between the outermost plots"), areas_of(line.convexHull())
    if area(shape):
        prediction.append(WholeArea(name, stands.pieces(shape) if stands else [to_region(shape)]))
    if stands:
        everything = WholeArea(tr("the whole stand map"), [r for r in stands.regions if r.area])
        inside = sum(
            piece.area for whole in prediction for piece in whole.pieces if piece.stand >= 0
        )
        prediction += [everything] * (inside < WHOLE * everything.area)
    return prediction


def add_whole_areas(
    report: Report,
    areas: Sequence[WholeArea],
    landscape: Landscape,
    predictor: Predictor,
    reporting: Reporting,
    progress: Progress = SILENT,
    *,
    totals: bool = True,
) -> bool:
    """On the first screen: each area, kriged as one block. Returns whether one is extrapolated."""
    if not areas:
        report.say(tr("There is no area to sum up. Give a stand map or blocks."))
        return False
    targets = Blocks([whole.pieces for whole in areas], landscape.ground)
    try:
        prediction = predictor.predict(targets, progress=progress.part(0, 0.8))
    except KrigingError as error:  # The other outputs are sound, and must not be lost for this.
        report.box(CAUTION, tr("The whole area could not be estimated"), str(error))
        return False
    excess, extremes = blocks_excess(landscape.span, targets, progress.part(0.8, 1))
    marked = extrapolated(with_remarks(prediction, excess, np.zeros(len(areas), dtype=bool)))
    for row, whole in enumerate(areas):
        _add_result(report, whole, prediction, row, reporting, totals)
        if marked[row]:
            headline = tr("That figure is extrapolated, and may be far off")
            report.box(BAD, headline, explanation(landscape.span, extremes))
    return bool(marked.any())


def add_blocks(report: Report, prediction: Prediction, reporting: Reporting) -> None:
    """How precise the blocks are: a sentence on the first screen, and a section."""
    known = np.isfinite(prediction.estimate + prediction.variance)
    if not known.any():
        return
    lower, upper = prediction.interval(reporting.confidence, non_negative=reporting.non_negative)
    estimate, error, margin = (
        x[known] for x in (prediction.estimate, prediction.std_error, upper - lower)
    )
    typical, beyond = float(np.median(error)), int(extrapolated(prediction).sum())
    if len(known) > 1:
        report.say(
            tr("The estimates of the {:,} blocks run from {} to {}.").format(
                known.sum(), *(rounded(x, typical) for x in np.sort(estimate)[[0, -1]])
            ),
            None if known.all() else tr("Another {:,} have none.").format((~known).sum()),
            tr("The status marks {:,} as extrapolated.").format(beyond) if beyond else None,
            tr(
                "A typical one is known to within ± {} ({:g}% confidence). To decide about one "
                "block, use its own 'lower' and 'upper' in the block estimates."
            ).format(rounded(np.median(margin) / 2, typical), 100 * reporting.confidence),
        )
    columns = {tr("Estimate"): estimate, tr("Standard error"): error}
    if (estimate > 0).all():
        columns[tr("Standard error (% of the estimate)")] = 100 * error / estimate
    if prediction.area is not None:
        columns[tr("Area (ha)")] = prediction.area[known] / 1e4
    header = ["", tr("Least"), tr("Lower quartile"), tr("Median"), tr("Upper quartile"), tr("Most")]
    rows = [
        (name, *(number(x, 3) for x in np.quantile(values, np.linspace(0, 1, 5))))
        for name, values in columns.items()
    ]
    adding = tr("Standard errors do not add. For several blocks together, use 'Group blocks by'.")
    report.section(tr("The blocks"), table(header, rows), note(adding))


def _shapes(run: Run, name: str, landscape: Landscape) -> list[QgsGeometry]:
    return read_polygons(read_table(run, name), landscape.working)


def _add_result(
    report: Report,
    whole: WholeArea,
    prediction: Prediction,
    row: int,
    reporting: Reporting,
    totals: bool,
) -> None:
    estimate, error = prediction.estimate[row], prediction.std_error[row]
    if np.isnan(estimate):
        reason = prediction.remarks.get(row) or tr("The drift is unknown there, or has no plots.")
        report.box(CAUTION, tr("No estimate for {}").format(whole.name), reason)
        return
    bounds = prediction.interval(reporting.confidence, non_negative=reporting.non_negative)
    values = np.array([estimate, bounds[0][row], bounds[1][row], error])
    covered = whole.area if prediction.area is None else prediction.area[row]
    hectares, (mean, low, high, spread) = covered / 1e4, (rounded(x, error) for x in values)
    headline = tr("Mean over {} ({} ha): {}") if totals else tr("Ratio over {} ({} ha): {}")
    is_partial = covered < WHOLE * whole.area
    name = tr("the estimated part of {}").format(whole.part_of) if is_partial else whole.name
    headline = headline.format(name, number(hectares), mean)
    sentences = [
        tr("With {:g}% confidence it lies between {} and {}.").format(
            100 * reporting.confidence, low, high
        ),
        tr("Its standard error is {} ({}%).").format(spread, number(100 * error / estimate, 2))
        if reporting.non_negative and estimate > 0
        else tr("Its standard error is {}.").format(spread),
    ]
    if totals:
        total = tr("If the values are per hectare, the total is {} (between {} and {}).")
        sentences.append(total.format(*(rounded(x, error * hectares) for x in values * hectares)))
    if is_partial:
        left_out = tr("Another {} ha have no estimate, and are not counted.")
        sentences.append(left_out.format(number((whole.area - covered) / 1e4, 3)))
    report.box(RESULT, headline, *sentences, prediction.remarks.get(row))
