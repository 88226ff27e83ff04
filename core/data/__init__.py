"""What is measured and what is known about places: plots, maps and the drift."""

from .discs import on_discs
from .grid import Grid, Window
from .rasters import WINDOW_VALUES, Raster
from .region import with_unshared_edges, z_order
from .sites import Classes
from .transform import IDENTITY, LOGARITHM
