"""A job: what the user asks for, what there is to read, and which results are wanted."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

from ..core import KrigingError
from .log import Log
from .sources import Box, Crs, Gis, Pixels
from .specification import DEFAULTS, Specification
from .staging import StagedFile
from .tables.table import Table
from .wording import tr

# Reads a layer. A job calls it only if it needs that layer.
TableReader = Callable[[], Table]


@dataclass(frozen=True, eq=False)
class Sources:
    """The user's layers and rasters.

    `extent` is that of the map, with its CRS if it names one. `crs_choices` are the CRS of all
    inputs, the first of which stands in if the plots have none.
    """

    gis: Gis
    plots: TableReader | None = None
    stands: TableReader | None = None
    blocks: TableReader | None = None
    phase1: TableReader | None = None
    targets: TableReader | None = None
    mask: TableReader | None = None
    trees: TableReader | None = None
    forest: TableReader | None = None
    species_table: TableReader | None = None
    covariates: Sequence[Pixels] = ()
    class_rasters: Sequence[Pixels] = ()
    extent: tuple[Box, Crs | None] | None = None
    crs_choices: Sequence[Crs | None] = ()
    blocks_are_stands: bool = False


# The names of the sources that are vector layers or tables.
LAYERS = (
    "plots",
    "stands",
    "blocks",
    "phase1",
    "targets",
    "mask",
    "trees",
    "forest",
    "species_table",
)


class Surface(Enum):
    """What a raster shows. The first four have the name of an attribute of a `Prediction`."""

    ESTIMATE, STD_ERROR, TREND, RANDOM = "estimate", "std_error", "trend", "random"
    REALISATIONS, PROBABILITY = "realisations", "probability"


@dataclass(frozen=True, eq=False)
class Wanted:
    """The results to compute.

    `table` adds the larger units and the whole forest to the blocks. `rasters` are written while
    they are computed, since a map may not fit in memory.
    """

    blocks: bool = False
    table: bool = False
    targets: bool = False
    report: bool = False
    rasters: Mapping[Surface, StagedFile] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    """One run's specification, sources, wanted results and log."""

    spec: Specification
    sources: Sources
    wanted: Wanted
    log: Log

    def given(self, *settings: str) -> list[str]:
        """Those of the named settings and sources that the user has set to a non-default value."""
        return [
            name
            for name in settings
            if (
                getattr(self.spec, name) != DEFAULTS[name]
                if name in DEFAULTS
                else getattr(self.sources, name)
            )
        ]

    def label(self, *settings: str) -> str:
        """The settings or sources as a message names them to this front end's user."""
        return ", ".join(map(self.log.label, settings))

    def table(self, source: str) -> Table:
        """Read the named layer, which must have rows. Those of the blocks get their names."""
        read = getattr(self.sources, source)
        if read is None:
            raise KrigingError(tr("{} is needed. Choose a layer.").format(self.label(source)))
        table: Table = read()
        if not len(table):
            message = tr("'{}', given as {}, has no features. Check its filter and selection.")
            raise KrigingError(message.format(table.name, self.label(source)))
        if self.spec.name_field and source == self.block_source:
            return table.named_by(self.spec.name_field)
        return table

    @property
    def block_source(self) -> str:
        """The name of the source whose polygons are estimated: the blocks, else the stands."""
        return "blocks" if self.sources.blocks else "stands"
