"""Checks of a model and its estimates against data."""

from .agreement import disagrees, map_effect
from .bias import Bias, model_bias
from .blocks import BlockValidation, validate_blocks
from .calibration import (
    Calibration,
    Verdict,
    calibrate,
    calibrate_plots,
    outlying_plots,
    suits_plots,
    thirds,
)
from .comparison import VariogramComparison, compare_families, compare_variogram, distance_matters
from .crossvalidation import CrossValidation, RefitScope, cross_validate
from .density import CHANCE, ClassDensities, PlotDensity, apparent_clusters
from .effects import Effect, Importance, drift_effect, drift_importance
from .empirical import EmpiricalVariogram, Lags, empirical_variogram
from .extrapolation import (
    COMBINATION,
    MUCH,
    TREND,
    ExcessCheck,
    Extremes,
    Span,
    is_beyond_chance,
    is_extrapolated,
)
from .folds import beyond_the_rest, check_model, refit_in_folds, require_folds
from .gaps import GapCheck, RasterGaps
from .geary import GearyRatio, geary_ratio
from .outliers import gross_outliers
from .revisits import clusters_by_place
