"""The covariance model and its file."""

from .model import Model
from .modelfile import MAX_BYTES, dumps, loads
from .settings import DRIFTS, METHODS, MODEL_NAMES, SOLVERS
