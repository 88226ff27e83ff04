"""The rows of an inventory's table: blocks by name, the larger units, and the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.inventory import LargerUnit
from ..job import Job
from ..layers.blocks import BlockMap
from ..layers.polygons import area, union
from ..layers.stands import pieces_of
from ..specification import Estimator
from ..tables.names import unused_name
from ..wording import tr
from .landscape import Landscape

# What the table calls the level of the blocks, that of the whole forest, and that of its check.
BLOCK, WHOLE, DESIGN_BASED = "block", "all", "design-based"
_TAKEN = BLOCK, WHOLE, DESIGN_BASED
# Blocks that overlap on less than this share of their area are drawn loosely, and still add up.
_SLIVERS = 5e-4


@dataclass(frozen=True, eq=False)
class LevelRows:
    """The rows of one level: each has a name, the unit of its blocks, and an area in m²."""

    title: str
    names: Sequence[str]
    units: Sequence[LargerUnit]
    areas: Floats


def read_levels(job: Job, blocks: BlockMap, landscape: Landscape) -> list[LevelRows]:
    """The blocks' rows. If the table is wanted, those of the larger units and the whole follow."""
    rows = np.arange(len(blocks))
    single = [LargerUnit(rows[[row]]) for row in rows]
    levels = [LevelRows(BLOCK, blocks.table.names, single, blocks.areas)]
    if not job.wanted.table:
        return levels
    _require_uniform_groups(job, blocks)
    # Stands have lost their overlaps already.
    whole, size = _unit(blocks, rows, landscape, may_overlap=bool(job.sources.blocks))
    for field in job.spec.level_fields:
        classes = blocks.table.classes(field)
        codes = list(range(len(classes.labels)))
        if (classes.codes < 0).any():
            codes.append(-1)
            message = tr("{} [has|have] no value in '{}', and [gets|share] a row without a name.")
            job.log.warn(message.format(blocks.table.which(classes.codes < 0), field))
        overlap = whole.union is not None
        pairs = [_unit(blocks, rows[classes.codes == x], landscape, overlap) for x in codes]
        title = unused_name(field, _TAKEN) if field in _TAKEN else field
        if title != field:
            message = tr("The level '{}' is called '{}' in the table, where its name is taken.")
            job.log.warn(message.format(field, title))
        names, (units, areas) = [(*classes.labels, "")[code] for code in codes], zip(*pairs)
        levels.append(LevelRows(title, names, units, np.array(areas)))
    if whole.union is not None and job.spec.estimator is Estimator.INVENTORY:
        message = tr(
            "The blocks overlap on {:,.2f} ha, so their totals do not add up to the whole. "
            "Each larger unit whose blocks overlap was estimated as their union."
        )
        job.log.warn(message.format((blocks.areas.sum() - size) / 1e4))
    return [*levels, LevelRows(WHOLE, [WHOLE], [whole], np.array([size]))]


def _unit(
    blocks: BlockMap, members: Ints, landscape: Landscape, may_overlap: bool
) -> tuple[LargerUnit, float]:
    """The unit of some blocks, and its area."""
    summed = float(blocks.areas[members].sum())
    if may_overlap and len(members) > 1:
        shape = union(blocks.polygons.shapes[row] for row in members)
        if area(shape) < (1 - _SLIVERS) * summed:
            return LargerUnit(members, pieces_of(shape, landscape.stands)), area(shape)
    return LargerUnit(members), summed


def _require_uniform_groups(job: Job, blocks: BlockMap) -> None:
    """The polygons that are grouped into one block must agree in its name and its larger units."""
    if not blocks.group_field:
        return
    first = np.zeros(len(blocks.source), dtype=np.intp)
    for group in blocks.groups:
        first[group] = group[0]
    for field in filter(None, [job.spec.name_field, *job.spec.level_fields]):
        codes = blocks.source.classes(field).codes
        if (differ := codes != codes[first]).any():
            message = tr(
                "{} differ[s|] in '{}' from others of [its|their] group. Clear {}, and give its "
                "field among {} instead."
            )
            labels = job.label("block_group"), job.label("level_fields")
            raise KrigingError(message.format(blocks.source.which(differ), field, *labels))
