"""The covariance model and its file."""

from .model import Model
from .settings import METHODS, MODEL_NAMES, SOLVERS
