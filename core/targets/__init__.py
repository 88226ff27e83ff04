"""What is estimated: points, cell means and blocks."""

from .cells import Cells
