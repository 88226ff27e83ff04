"""Where more plots would lower the errors most, and by how much."""

from .baseline import PlanningBaseline, model_from_settings
from .plan import GridDesigns, Plan, Planner, require_goal
