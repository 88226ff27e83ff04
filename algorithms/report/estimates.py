"""The result for the whole area, on the first screen."""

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
from ..read.survey import Survey
from ..read.tables import read_table
from ..run.run import Run
from ..screening.extrapolation import explanation, extrapolated, with_remarks
from ..write.estimates import WHOLE
from .blocks.quantity import variable_of
from .document.markup import number, rounded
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
    survey: Survey,
    predictor: Predictor,
    progress: Progress = SILENT,
) -> bool:
    """On the first screen: each area, kriged as one block. Returns whether one is extrapolated."""
    if not areas:
        report.say(tr("There is no area to sum up. Give a stand map or blocks."))
        return False
    landscape = survey.landscape
    targets = Blocks([whole.pieces for whole in areas], landscape.ground)
    try:
        prediction = predictor.predict(targets, progress=progress.part(0, 0.8))
    except KrigingError as error:  # The other outputs are sound, and must not be lost for this.
        report.box(CAUTION, tr("The whole area could not be estimated"), str(error))
        return False
    excess, extremes = blocks_excess(landscape.span, targets, progress.part(0.8, 1))
    marked = extrapolated(with_remarks(prediction, excess, np.zeros(len(areas), dtype=bool)))
    for row, whole in enumerate(areas):
        _add_result(report, whole, prediction, row, survey)
        if marked[row]:
            headline = tr("That figure is extrapolated, and may be far off")
            report.box(BAD, headline, explanation(landscape.span, extremes))
    return bool(marked.any())


def _shapes(run: Run, name: str, landscape: Landscape) -> list[QgsGeometry]:
    return read_polygons(read_table(run, name), landscape.working)


def _add_result(
    report: Report,
    whole: WholeArea,
    prediction: Prediction,
    row: int,
    survey: Survey,
) -> None:
    reporting, quantity = survey.reporting, variable_of(survey)
    estimate, error = prediction.estimate[row], prediction.std_error[row]
    if np.isnan(estimate):
        reason = prediction.remarks.get(row) or tr("The drift is unknown there, or has no plots.")
        report.box(CAUTION, tr("No estimate for {}").format(whole.name), reason)
        return
    bounds = prediction.interval(reporting.confidence, non_negative=reporting.non_negative)
    values = np.array([estimate, bounds[0][row], bounds[1][row], error])
    covered = whole.area if prediction.area is None else prediction.area[row]
    hectares, (mean, low, high, spread) = covered / 1e4, (rounded(x, error) for x in values)
    of_mean, of_ratio = tr("Mean over {} ({} ha): {}"), tr("Ratio over {} ({} ha): {}")
    is_partial = covered < WHOLE * whole.area
    name = tr("the estimated part of {}").format(whole.part_of) if is_partial else whole.name
    words = of_mean if quantity.summable else of_ratio
    headline = words.format(name, number(hectares), quantity.with_unit(mean))
    sentences = [
        tr("With {:g}% confidence it lies between {} and {}.").format(
            100 * reporting.confidence, low, high
        ),
        tr("Its standard error is {} ({}%).").format(spread, number(100 * error / estimate, 2))
        if reporting.non_negative and estimate > 0
        else tr("Its standard error is {}.").format(spread),
    ]
    if quantity.has_total:
        total, *ends = (rounded(x, error * hectares) for x in values[:3] * hectares)
        words = tr("If the values are per hectare, the total is {} (between {} and {}).")
        if quantity.unit:
            words = tr("The total is {} (between {} and {}).")
        sentences.append(words.format(f"{total} {quantity.total_unit}".strip(), *ends))
    if is_partial:
        left_out = tr("Another {} ha have no estimate, and are not counted.")
        sentences.append(left_out.format(number((whole.area - covered) / 1e4, 3)))
    report.box(RESULT, headline, *sentences, prediction.remarks.get(row))
