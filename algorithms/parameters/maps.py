"""The map's parameters: its grid, its mask, what a cell stands for, and its rasters."""

from __future__ import annotations

from ...job.compute.maps import SURFACE_WORDS
from ...job.job import Surface
from . import declare

EXTENT = "EXTENT"
OUTPUT_PREDICTION = "OUTPUT_PREDICTION"
OUTPUT_ERROR = "OUTPUT_ERROR"
SURFACES = {
    OUTPUT_PREDICTION: Surface.ESTIMATE,
    OUTPUT_ERROR: Surface.STD_ERROR,
    "OUTPUT_TREND": Surface.TREND,
    "OUTPUT_RANDOM": Surface.RANDOM,
}


def parameters() -> list[declare.Parameter]:
    """The dialog's parameters for the rasters: cell size, extent, mask and support."""
    return [
        declare.number(
            "CELL_SIZE",
            "Cell size (m)",
            "Of the rasters. Leave it empty for a round size that suits the area.",
        ),
        *declare.advanced(
            declare.extent(
                EXTENT,
                "Extent",
                "The rasters start at its top left corner and cover all of it. If it names "
                "no CRS, it is in that of the plots.",
            ),
            declare.polygons(
                "MASK",
                "Mask",
                "Cells outside these polygons get no data. With no mask and no extent, the "
                "map covers the stands, else the blocks, else the plots' surroundings.",
            ),
            declare.choice(
                "SUPPORT",
                "A cell stands for",
                "This matters most for the error, which is largest for a single new plot.",
                [
                    "A new plot at its centre",
                    "The signal at its centre, without the nugget",
                    "Its mean",
                ],
            ),
        ),
    ]


def scheduler_parameter() -> declare.Definition:
    tip = (
        "The address of a Dask scheduler, such as tcp://127.0.0.1:8786, whose workers then compute "
        "the rasters and the blocks. It gets your plots and stands, and can run code on this "
        "computer: use only one that you trust."
    )
    return declare.advanced(declare.text("SCHEDULER", "Dask scheduler", tip))[0]


def outputs() -> list[declare.Definition]:
    """Declare the raster outputs. Only the prediction and its error are made by default."""
    main = (OUTPUT_PREDICTION, OUTPUT_ERROR)
    return [
        declare.raster_output(name, *SURFACE_WORDS[surface], by_default=name in main)
        for name, surface in SURFACES.items()
    ]
