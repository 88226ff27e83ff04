"""What is measured and what is known about places: plots, maps and the drift."""

from .grid import Grid, Window
from .sites import Classes
from .transform import IDENTITY, LOGARITHM
