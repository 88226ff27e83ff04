"""Conditional simulation: maps that the plots and the model allow."""

from .conditional import RealisationTile, Simulation, require_drawable
from .exceedance import LIKELY, classify_chances, exceedance_probability
