"""How much of each block lies where a raster has no value, or a class that no plot has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data.ground import Ground
from ..data.sites import Sites
from ..progress import Progress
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
class GapCheck:
    """Measures the blocks' gaps, in the same pass that estimates them.

    `classes` give the code of each class raster's name and label that no plot has.
    """

    classes: dict[tuple[str, str], int]
    bands: list[str]

    @classmethod
    def of(cls, plots: Sites, ground: Ground | None) -> GapCheck:
        """A check for classes without plots, and bands with gaps, in the `ground`'s rasters."""
        rasters = ground.covariates if ground else ()
        bands = [name for raster in rasters if not raster.labels for name in raster.names]
        classes = {
            (raster.names[0], label): code
            for raster in rasters
            for code, label in enumerate(raster.labels)
            if code not in plots.classes[raster.names[0]].codes
        }
        return cls(classes, bands if len(bands) > 1 else [])

    def findings(self, areas: Floats) -> RasterGaps:
        """The gaps that any block has, from the `areas` that `measure` gave."""
        of_classes, of_bands = np.split(areas.T, [len(self.classes)])
        return RasterGaps(
            {key: area for key, area in zip(self.classes, of_classes) if area.any()},
            {name: area for name, area in zip(self.bands, of_bands) if area.any()},
        )

    def measure(self, batch: BlockBatch, progress: Progress) -> Floats:
        """Each block's areas in the `classes`, and then in the gaps of the `bands`, in m²."""
        areas = np.zeros((len(batch), len(self.classes) + len(self.bands)))
        for block, sites, area in batch.portions(None, progress) if areas.size else ():
            gaps = np.isnan([sites.numbers[name] for name in self.bands])
            entries = ((sites.classes[x].entries, code) for (x, _), code in self.classes.items())
            shares = [np.sum(x.share * (x.stand == code), axis=1) for x, code in entries]
            for column, share in zip(areas.T, [*shares, *(gaps & ~gaps.all(axis=0))]):
                if share.any():
                    column += np.bincount(block, area * share, len(batch))
        return areas
