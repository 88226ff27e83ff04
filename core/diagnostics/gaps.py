"""How much of each block lies where a raster has no value, or a class that no plot has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data.sites import Sites
from ..kriging.prediction import Prediction
from ..kriging.predictor import predict_all
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.block_batch import BlockBatch
from ..targets.blocks import Blocks


@dataclass(frozen=True, eq=False)
class RasterGaps:
    """Areas in m², each (blocks,).

    `without_plot` are by a class raster's name and label. `unknown` are by the name of a band of
    numbers, and count only where another band has a value.
    """

    without_plot: dict[tuple[str, str], Floats]
    unknown: dict[str, Floats]


def raster_gaps(plots: Sites, blocks: Blocks, progress: Progress = SILENT) -> RasterGaps:
    """Only the gaps that some block has. It reuses the parcels that the ground has kept."""
    rasters = blocks.ground.covariates if blocks.ground else ()
    bands = [name for raster in rasters if not raster.labels for name in raster.names]
    labels = {raster.names[0]: raster.labels for raster in rasters if raster.labels}
    classes = [
        (name, code)
        for name in labels
        for code in np.setdiff1d(range(len(labels[name])), plots.classes[name].codes).tolist()
    ]
    bands = bands if len(bands) > 1 else []
    if not (classes or bands) or not len(blocks):
        return RasterGaps({}, {})
    [found] = predict_all([_GapAreas(classes, bands)], blocks, [False], progress)
    of_classes, of_bands = np.split(found.companions.T, [len(classes)])
    return RasterGaps(
        {(x, labels[x][code]): area for (x, code), area in zip(classes, of_classes) if area.any()},
        {name: area for name, area in zip(bands, of_bands) if area.any()},
    )


@dataclass(frozen=True, eq=False)
class _GapAreas:
    """A `Predictor` whose `companions` are the areas in the `classes` and in the `bands`' gaps."""

    classes: list[tuple[str, int]]
    bands: list[str]

    def predict(
        self, targets: Targets, *, intervals: bool = False, progress: Progress = SILENT
    ) -> Prediction:
        areas = np.zeros((len(targets), len(self.classes) + len(self.bands)))
        portions = targets.portions(None, progress) if isinstance(targets, BlockBatch) else ()
        for block, sites, area in portions:
            gaps = np.isnan([sites.numbers[name] for name in self.bands])
            entries = ((sites.classes[name].entries, code) for name, code in self.classes)
            shares = [np.sum(x.share * (x.stand == code), axis=1) for x, code in entries]
            for column, share in zip(areas.T, [*shares, *(gaps & ~gaps.all(axis=0))]):
                if share.any():
                    column += np.bincount(block, area * share, len(targets))
        nothing = np.zeros(len(targets))
        return Prediction(nothing, nothing, companions=areas)
