"""All variables of an inventory, estimated for cells, blocks and larger units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..data.region import Region
from ..kriging.prediction import Prediction
from ..kriging.predictor import Predictor, predict_all
from ..model.covariance import Covariance
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.blocks import Blocks, SharedBlocks
from .parts import Parts, add_up

BlockEstimator = Callable[[Sequence[Predictor], Blocks, Progress], list[Prediction]]


class LargerUnit(NamedTuple):
    """A larger unit, such as a compartment: the indices of its blocks.

    If they overlap, it is not their sum, and `union` holds the regions that they cover.
    """

    members: Ints
    union: Sequence[Region] | None = None


@dataclass(frozen=True)
class ConstantPredictor:
    """The predictor of a variable without a model: one `value` everywhere, with no error."""

    value: float = np.nan

    def predict(
        self, targets: Targets, *, intervals: bool = True, progress: Progress = SILENT
    ) -> Prediction:
        """The value for each target."""
        unknown = np.full(len(targets), np.nan)
        dof = np.full(len(targets), np.inf) if intervals else None
        return Prediction(np.full(len(targets), self.value), unknown, dof=dof)


@dataclass(frozen=True, eq=False)
class InventoryPredictor:
    """A predictor for each variable, and the `families` of parts that are scaled to their total.

    `covariances` are those of the variables that were fitted.
    """

    predictors: Sequence[Predictor]
    families: Sequence[Parts]
    covariances: Sequence[Covariance] = ()

    def predict(
        self, targets: Targets, intervals: bool = False, progress: Progress = SILENT
    ) -> list[Prediction]:
        """Each variable's estimates for points or cells, with the parts scaled to their totals."""
        if len(self.predictors) == 1:
            return [self.predictors[0].predict(targets, intervals=intervals, progress=progress)]
        kriged = []
        for predictor, stretch in progress.split(self.predictors):
            full = predictor.predict(targets, intervals=intervals, progress=stretch)
            # A tile of many variables would take too much memory with all of a prediction.
            kriged.append(full if intervals else Prediction(full.estimate, full.variance))
        return add_up(self.families, self._placed(kriged))

    def predict_units(
        self,
        blocks: Blocks,
        units: Sequence[LargerUnit] = (),
        progress: Progress = SILENT,
        predict: BlockEstimator | None = None,
    ) -> list[Prediction]:
        """For each variable, the estimates of the blocks and then of the `units`.

        A unit is the sum of its blocks, and has the error from kriging it whole. `predict` may
        krige the blocks in another way, such as on a cluster.
        """
        count, shapes = len(blocks), list(blocks.blocks)
        # A unit with the same blocks as another, or with only one, is not kriged again.
        row_of = {(block,): block for block in range(count)}
        for unit in units:
            if row_of.setdefault(tuple(unit.members), len(shapes)) == len(shapes):
                shapes.append(unit.union or [r for block in unit.members for r in shapes[block]])
        rows = np.array([*range(count), *(row_of[tuple(unit.members)] for unit in units)])
        targets = SharedBlocks(shapes, blocks.ground, self.covariances)
        kriged = (predict or _predict_here)(self.predictors, targets, progress)
        kriged = self._placed([_taken(prediction, rows) for prediction in kriged])
        by_block = add_up(self.families, kriged)
        estimates = np.column_stack([prediction.estimate for prediction in by_block])
        areas = np.nan_to_num(np.column_stack([_area(prediction) for prediction in by_block]))
        totals, sums = np.nan_to_num(estimates) * areas, np.full(estimates.shape, np.nan)
        for row, unit in enumerate(units, count):
            if unit.union is None:
                area = areas[row] = areas[unit.members].sum(axis=0)
                sums[row] = totals[unit.members].sum(axis=0) / np.where(area > 0, area, np.nan)
        results = add_up(self.families, kriged, sums)
        return [replace(result, area=area) for result, area in zip(results, areas.T)]

    def _placed(self, kriged: Sequence[Prediction]) -> list[Prediction]:
        """A constant knows nothing of the ground: it gets the area that the others cover."""
        is_constant = [isinstance(predictor, ConstantPredictor) for predictor in self.predictors]
        rare = {i for f in self.families for i in np.compress(f.rare, f.partition.parts)}
        fitted = [x for i, x in enumerate(kriged) if not (is_constant[i] or i in rare)]
        anywhere = 0 * np.fmax.reduce([prediction.estimate for prediction in fitted])
        area = np.fmax.reduce([_area(prediction) for prediction in fitted])
        return [
            replace(x, estimate=x.estimate + anywhere, area=area) if constant else x
            for x, constant in zip(kriged, is_constant)
        ]


def _predict_here(
    predictors: Sequence[Predictor], blocks: Blocks, progress: Progress
) -> list[Prediction]:
    """Estimate the blocks with intervals for every predictor, on this computer."""
    return predict_all(predictors, blocks, [True] * len(predictors), progress)


def _area(prediction: Prediction) -> Floats:
    """What each estimate covers, in m²; NaN for none."""
    return prediction.estimate * 0 + (np.nan if prediction.area is None else prediction.area)


def _taken(prediction: Prediction, rows: Ints) -> Prediction:
    """Some rows of what a table shows of a prediction."""
    names = "estimate", "variance", "dof", "area", "median", "log_variance"
    arrays = {name: getattr(prediction, name) for name in names}
    remarks = prediction.remarks
    return Prediction(
        **{name: values[rows] for name, values in arrays.items() if values is not None},
        components={name: values[rows] for name, values in prediction.components.items()},
        remarks={new: remarks[old] for new, old in enumerate(rows.tolist()) if old in remarks},
    )
