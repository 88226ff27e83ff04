"""The rows of an inventory's table: blocks by name, the larger units, and the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import KrigingError
from ...core.arrays import Floats, Ints
from ...core.inventory import BLOCK, WHOLE, LargerUnit
from ..compat import tr
from ..layers.blocks import BlockMap
from ..layers.polygons import area, to_region, union
from ..parameters.drift import STANDS
from ..parameters.estimates import BLOCK_GROUP, BLOCKS, NAME_FIELD
from ..parameters.inventory import LEVEL_FIELDS
from ..run.run import Run
from ..tables.names import unused_name
from ..tables.table import Table
from .landscape import Landscape
from .tables import read_table

# Blocks that overlap on less than this share of their area are drawn loosely, and still add up.
_SLIVERS = 5e-4


@dataclass(frozen=True, eq=False)
class LevelRows:
    """The rows of one level: each has a name, the unit of its blocks, and an area in m²."""

    title: str
    names: Sequence[str]
    units: Sequence[LargerUnit]
    areas: Floats


def read_levels(run: Run, blocks: BlockMap, landscape: Landscape) -> list[LevelRows]:
    """The blocks first, then a level for each of `LEVEL_FIELDS`, and last the whole."""
    rows, attributes = np.arange(len(blocks)), _attributes(run, blocks)
    single = [LargerUnit(rows[[row]]) for row in rows]
    levels = [LevelRows(BLOCK, blocks.table.names, single, blocks.areas)]
    # Stands have lost their overlaps already.
    whole, size = _unit(blocks, rows, landscape, may_overlap=run.given(BLOCKS))
    for field in run.texts(LEVEL_FIELDS):
        classes = attributes.classes(field)
        codes = [*range(len(classes.labels)), *[-1] * bool((classes.codes < 0).any())]
        if codes[-1] < 0:
            message = tr("{} [has|have] no value in '{}', and [gets|share] a row without a name.")
            run.log.warn(message.format(attributes.which(classes.codes < 0), field))
        overlap = whole.union is not None
        pairs = [_unit(blocks, rows[classes.codes == x], landscape, overlap) for x in codes]
        title = unused_name(field, [BLOCK, WHOLE]) if field in (BLOCK, WHOLE) else field
        if title != field:
            message = tr("The level '{}' is called '{}' in the table, where its name is taken.")
            run.log.warn(message.format(field, title))
        names, (units, areas) = [(*classes.labels, "")[code] for code in codes], zip(*pairs)
        levels.append(LevelRows(title, names, units, np.array(areas)))
    if whole.union is not None:
        run.log.warn(
            tr(
                "The blocks overlap on {:,.2f} ha, so their totals do not add up to the whole. "
                "Each larger unit whose blocks overlap was estimated as their union."
            ).format((blocks.areas.sum() - size) / 1e4)
        )
    return [*levels, LevelRows(WHOLE, [WHOLE], [whole], np.array([size]))]


def _unit(
    blocks: BlockMap, members: Ints, landscape: Landscape, may_overlap: bool
) -> tuple[LargerUnit, float]:
    """The unit of some blocks, and its area."""
    summed = float(blocks.areas[members].sum())
    if may_overlap and len(members) > 1:
        shape, stands = union([blocks.polygons.shapes[row] for row in members]), landscape.stands
        if area(shape) < (1 - _SLIVERS) * summed:
            regions = stands.pieces(shape) if stands else [to_region(shape)]
            return LargerUnit(members, regions), area(shape)
    return LargerUnit(members), summed


def _attributes(run: Run, blocks: BlockMap) -> Table:
    """A row with all the fields for each block. Grouped blocks keep only their group's."""
    fields = list(filter(None, [run.text(NAME_FIELD), *run.texts(LEVEL_FIELDS)]))
    if not (run.given(BLOCK_GROUP) and fields):
        return blocks.table
    table = read_table(run, BLOCKS if run.given(BLOCKS) else STANDS)
    codes = table.classes(run.text(BLOCK_GROUP)).codes.tolist()
    leaders: dict[int, int] = {}
    first = [leaders.setdefault(x if x >= 0 else -1 - row, row) for row, x in enumerate(codes)]
    for field in fields:
        values = table.classes(field).codes
        if (values != values[first]).any():
            raise KrigingError(
                tr(
                    "{} differ[s|] in '{}' from others of [its|their] group. Clear {}, and give "
                    "its field among {} instead."
                ).format(
                    table.which(values != values[first]),
                    field,
                    run.label(BLOCK_GROUP),
                    run.label(LEVEL_FIELDS),
                )
            )
    return table[np.unique(first)]
