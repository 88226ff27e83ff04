"""How much of each block lies where a raster has no value, or a class that no plot has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data.ground import Ground
from ..data.sites import Sites
from ..kriging.prediction import Prediction
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.block_batch import BlockBatch


@dataclass(frozen=True, eq=False)
class RasterGaps:
    """Areas in m², each (blocks,).

    `without_plot` are by a class raster's name and label. `unknown` are by the name of a band of
    numbers, and count only where another band has a value.
    """

    without_plot: dict[tuple[str, str], Floats]
    unknown: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class GapPredictor:
    """The blocks' gaps as a `Predictor`, so that it shares their cutting and reading.

    `classes` give the code of each class raster's name and label that no plot has.
    """

    classes: dict[tuple[str, str], int]
    bands: list[str]

    @classmethod
    def of(cls, plots: Sites, ground: Ground | None) -> GapPredictor:
        """For the rasters of the `ground`. A band alone has no gap beside another."""
        rasters = ground.covariates if ground else ()
        bands = [name for raster in rasters if not raster.labels for name in raster.names]
        classes = {
            (raster.names[0], label): code
            for raster in rasters
            for code, label in enumerate(raster.labels)
            if code not in plots.classes[raster.names[0]].codes
        }
        return cls(classes, bands if len(bands) > 1 else [])

    def findings(self, prediction: Prediction, count: int) -> RasterGaps:
        """The gaps that any of the first `count` blocks has."""
        if prediction.companions is None:
            return RasterGaps({}, {})
        of_classes, of_bands = np.split(prediction.companions[:count].T, [len(self.classes)])
        return RasterGaps(
            {key: area for key, area in zip(self.classes, of_classes) if area.any()},
            {name: area for name, area in zip(self.bands, of_bands) if area.any()},
        )

    def predict(
        self, targets: Targets, *, intervals: bool = False, progress: Progress = SILENT
    ) -> Prediction:
        """The `companions` are each block's areas in the classes, and then in the bands' gaps."""
        areas = np.zeros((len(targets), len(self.classes) + len(self.bands)))
        portions = (
            targets.portions(None, progress)
            if isinstance(targets, BlockBatch) and areas.size
            else ()
        )
        for block, sites, area in portions:
            gaps = np.isnan([sites.numbers[name] for name in self.bands])
            entries = ((sites.classes[x].entries, code) for (x, _), code in self.classes.items())
            shares = [np.sum(x.share * (x.stand == code), axis=1) for x, code in entries]
            for column, share in zip(areas.T, [*shares, *(gaps & ~gaps.all(axis=0))]):
                if share.any():
                    column += np.bincount(block, area * share, len(targets))
        nothing = np.zeros(len(targets))
        return Prediction(nothing, nothing, companions=areas)
