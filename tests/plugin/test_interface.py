"""The names and option numbers that users' models and scripts depend on."""

import numpy as np
import pytest
import smallforest as forest
from qgis.core import QgsApplication

HELD = """NUGGET PARTIAL_SILL RANGE SMOOTHNESS SECOND_PARTIAL_SILL SECOND_RANGE SECOND_SMOOTHNESS
    ANGLE AXIS_RATIO STAND_VARIANCE POWER"""
FITTING = f"""INPUT FIELD PLOT_AREA ERROR_FIELD TRANSFORM NON_NEGATIVE
    STANDS STAND_FIELDS STAND_NUMERIC_FIELDS COVARIATES TREND
    MODEL SECOND_MODEL ANISOTROPY STAND_EFFECT UNEQUAL_VARIANCE FIT VARIOGRAM MEAN SOLVER {HELD}
    OUTPUT_MODEL OUTPUT_REPORT"""
ESTIMATING = """CELL_SIZE EXTENT MASK SUPPORT SCHEDULER TARGETS BLOCKS BLOCK_GROUP CONFIDENCE PREFIX
    OUTPUT_PREDICTION OUTPUT_ERROR OUTPUT_TREND OUTPUT_RANDOM OUTPUT_TARGETS OUTPUT_BLOCKS"""
FAMILIES = "spherical,exponential,matérn,gaussian,circular,squared spherical,linear,pure nugget"
# A telling part of each option's label, by its number.
OPTIONS = {
    "TRANSFORM": "none,logarithm",
    "NON_NEGATIVE": "plot,no,yes",
    "TREND": "none,linear,quadratic",
    "MODEL": f"automatic,{FAMILIES}",
    "SECOND_MODEL": f"none,{FAMILIES}",
    "STAND_EFFECT": "automatic,no,yes",
    "UNEQUAL_VARIANCE": "automatic,no,yes",
    "FIT": "reml,maximum likelihood,minimax",
    "SOLVER": "automatic,exact,approximate",
    "SUPPORT": "new plot,signal,mean",
}


def registered(name):
    return QgsApplication.processingRegistry().algorithmById(f"forestkriging:{name}")


@pytest.mark.parametrize(
    ("name", "own"), [("universalkriging", ESTIMATING), ("fitmodel", "OUTPUT_TESTS")]
)
def test_names(name, own):
    algorithm = registered(name)
    assert {p.name() for p in algorithm.parameterDefinitions()} >= {*FITTING.split(), *own.split()}
    fitted = {f"FITTED_{held}" for held in ("MODEL", *HELD.split())}
    returned = {output.name() for output in algorithm.outputDefinitions()}
    assert returned >= {"LOG_LIKELIHOOD", "AIC", "PLOTS_USED", *fitted}


@pytest.mark.parametrize("name", OPTIONS)
def test_option_numbers(name):
    definition, words = registered("universalkriging").parameterDefinition(name), OPTIONS[name]
    assert len(definition.options()) == len(words.split(",")) and definition.defaultValue() == 0
    assert all(word in label.lower() for word, label in zip(words.split(","), definition.options()))


def test_a_pure_nugget_as_second_structure_adds_nothing():
    found = forest.estimates(forest.krige(SECOND_MODEL=8))
    np.testing.assert_array_equal(found, forest.estimates(forest.krige()))
