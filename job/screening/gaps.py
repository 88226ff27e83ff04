"""Naming the bands and the raster classes that leave gaps in the blocks."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Bools
from ...core.diagnostics import MUCH, RasterGaps
from ..layers.blocks import BlockMap
from ..wording import first_few, tr

# Less than this, in m², is a sliver between two rasters' edges.
_LEAST_AREA = 1.0
# A band is not worth leaving out for a gap of a smaller share of the blocks.
_LARGE_GAP = 0.01


def warn_of_raster_gaps(blocks: BlockMap, gaps: RasterGaps, *, shrinks: bool) -> Bools:
    """Warn of gaps in the rasters, and return the blocks that lie largely in classes with no plot.

    A drift that `shrinks` its coefficients can estimate such a class.
    """
    log, words = blocks.table.log, tr("{} ({:.4g} ha)")
    bands = sorted(gaps.unknown.items(), key=lambda item: -item[1].sum())
    if listed := [words.format(f"'{x}'", a.sum() / 1e4) for x, a in bands if a.sum() > _LEAST_AREA]:
        message = tr(
            "{} covariate[|s] [has|have] gaps in the blocks where others have a value: {}. There "
            "is no estimate in a gap. Fill it, as with 0 on open ground, or leave the band out."
        )
        is_large = bands[0][1].sum() > _LARGE_GAP * blocks.areas.sum()
        (log.warn if is_large else log.info)(message.format(len(listed), first_few(listed, 4)))
    classes = {key: area for key, area in gaps.without_plot.items() if area.sum() > _LEAST_AREA}
    if classes:
        listed = [words.format(f"'{x}': '{c}'", a.sum() / 1e4) for (x, c), a in classes.items()]
        message = tr("The blocks hold {} raster class[|es] with no plot: {}. {}")
        outcome = "Such a class gets no estimate: merge it with a similar one."
        if shrinks:
            outcome = "Such a class is estimated as an average one, with a wider error."
        log.warn(message.format(len(listed), first_few(listed, 8), outcome))
    lacking = sum(classes.values(), np.zeros(len(blocks)))
    return lacking > MUCH * blocks.areas
