"""The kriging engine and the predictors that stand on it."""

from .engine import Engine
from .prediction import Prediction
from .predictor import Predictor, predict_all
