"""A forest of simulated trees, whose true values are known."""

from .forest import Forest, simulate_forest
from .growth import SMALLEST_DIAMETER, STAGES
from .survey import SimulatedSurvey, survey_forest
