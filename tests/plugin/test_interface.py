"""The names and option numbers that users' models and scripts depend on."""

import numpy as np
import pytest
import smallforest as forest
from qgis.core import QgsApplication

HELD = """NUGGET PARTIAL_SILL RANGE SMOOTHNESS SECOND_PARTIAL_SILL SECOND_RANGE SECOND_SMOOTHNESS
    ANGLE AXIS_RATIO STAND_VARIANCE POWER"""
DRIFT = """STANDS STAND_FIELDS STAND_NUMERIC_FIELDS COVARIATES TREND CLASS_RASTERS COVARIATE_FIELDS
    DRIFT_MODEL PLOT_AREA STRATUM_FIELD"""
DESIGN = "CLUSTER_FIELD WEIGHT_FIELD PLOT_STRATUM_FIELD"
FITTED = " ".join(f"FITTED_{held}" for held in ("MODEL", *HELD.split()))
FITTING = f"""INPUT FIELD UNIT_SYSTEM PLOT_AREA ERROR_FIELD {DRIFT}
    MODEL SECOND_MODEL ANISOTROPY STAND_EFFECT UNEQUAL_VARIANCE FIT VARIOGRAM SOLVER {HELD}
    OUTPUT_MODEL OUTPUT_REPORT LOG_LIKELIHOOD AIC PLOTS_USED {FITTED}"""
KRIGING = f"{FITTING} TRANSFORM MEAN NON_NEGATIVE"
BLOCKS = "BLOCKS BLOCK_GROUP NAME_FIELD UNITS CONFIDENCE PREFIX OUTPUT_BLOCKS"
GRID = "CELL_SIZE EXTENT MASK SUPPORT"
ESTIMATING = f"""{KRIGING} {BLOCKS} {GRID} SCHEDULER TARGETS
    OUTPUT_PREDICTION OUTPUT_ERROR OUTPUT_TREND OUTPUT_RANDOM OUTPUT_TARGETS"""
PHASES = "PHASE1 PREDICTION_FIELD POINT_FIELDS POINT_NUMERIC_FIELDS"
HELD_IN_PHASES = [
    "PREDICTION_MODEL",
    "PREDICTION_NUGGET",
    "PREDICTION_PARTIAL_SILL",
    "PREDICTION_RANGE",
    "RESIDUAL_VARIANCE",
    "CROSS_CORRELATION",
]
ESTIMATOR = " ".join(["METHOD REGRESSION", *(f"{n} FITTED_{n}" for n in HELD_IN_PHASES)])
DENOMINATOR = "DENOMINATOR_FIELD DENOMINATOR_PREDICTION_FIELD"
TALLY = "INPUT PLOT_ID_FIELD TREES TREE_PLOT_FIELD DIAMETER_FIELD VALUE_FIELDS FOREST PLOT_AREA"
TREES = f"""{TALLY} DIAMETER_UNIT SPECIES_FIELD COUNT_FIELD DESIGN CIRCLES MIN_DIAMETER PREFIX
    BASAL_AREA_FACTOR DISTANCE_FIELD AZIMUTH_FIELD AZIMUTH_UNIT SHARE_FIELD DIAMETER_CLASSES
    EXPANSION_FIELD VALUE_UNITS UNIT_SYSTEM PLOT_AREA_FIELD STATUS_FIELD LIVE_VALUES CUT_VALUES
    VISIT_FIELD TREE_ID_FIELD SUBPLOT_FIELD HEIGHT_FIELD VOLUME_EQUATION FORM_FACTOR VOLUME_FORMULA
    BIOMASS_EQUATION WOOD_DENSITY BIOMASS_FORMULA ROOT_RATIO SPECIES_TABLE EQUATION_ERROR"""
DOCUMENTS = "LANGUAGE TITLE AUTHOR NOTES STAND_SHEETS OUTPUT_TECHNICAL_REPORT OUTPUT_WORKBOOK"
# Parameters and outputs.
NAMES = {
    "universalkriging": ESTIMATING,
    "inventory": f"""INPUT FIELDS ADD_UP PLOT_AREA ERROR_FIELD TRANSFORM NON_NEGATIVE {DRIFT}
        UNIT_SYSTEM {DESIGN} {BLOCKS} LEVEL_FIELDS {PHASES} {GRID} SCHEDULER
        OUTPUT_TABLE OUTPUT_REPORT OUTPUT_PREDICTION OUTPUT_ERROR MEAN_FIELDS {DOCUMENTS}""",
    "doublekriging": f"{ESTIMATING} {PHASES} {ESTIMATOR}",
    "ratio": f"{FITTING} NON_NEGATIVE {BLOCKS} {PHASES} {ESTIMATOR} {DENOMINATOR}",
    "designbased": f"""INPUT FIELD NON_NEGATIVE {DESIGN} {DRIFT} {BLOCKS} {PHASES}
        {DENOMINATOR} UNIT_SYSTEM OUTPUT_REPORT""",
    "variogram": f"""INPUT FIELD TRANSFORM {DRIFT} LAG MAX_DISTANCE DIRECTIONS ROBUST CROSS_FIELD
        UNIT_SYSTEM OUTPUT OUTPUT_REPORT""",
    "fitmodel": f"{KRIGING} OUTPUT_TESTS",
    "crossvalidate": f"""{KRIGING} CLUSTER_FIELD FOLDS CONFIDENCE PREFIX
        OUTPUT RMSE MEAN_ERROR MSDR COVERAGE""",
    "validateblocks": """INPUT ESTIMATE_FIELD STD_ERROR_FIELD TRUTH_FIELD LOWER_FIELD UPPER_FIELD
        CONFIDENCE CHI_SQUARE INDEX COVERAGE R_SQUARED MEAN_ERROR OUTPUT_REPORT""",
    "simulate": f"{KRIGING} {BLOCKS} {GRID} REALISATIONS SEED THRESHOLD OUTPUT OUTPUT_PROBABILITY",
    "planplots": f"""{FITTING} TRANSFORM MEAN BLOCKS BLOCK_GROUP NAME_FIELD PREFIX
        COUNT TARGET_ERROR EXPECTED_MEAN OUTPUT""",
    "plotdensities": f"{TREES} OUTPUT FIELDS UNITS",
    "treeinventory": f"""{TREES} MAX_SPECIES EDGE_OF_STANDS {DRIFT} {PHASES} {GRID} SCHEDULER
        BLOCKS BLOCK_GROUP NAME_FIELD LEVEL_FIELDS BLOCK_NAME_FIELD BLOCK_LEVEL_FIELDS CONFIDENCE
        OUTPUT_TABLE OUTPUT_BLOCKS OUTPUT_TREES OUTPUT_PLOTS OUTPUT_REPORT OUTPUT_PREDICTION
        OUTPUT_ERROR {DESIGN} {DOCUMENTS}""",
    "importtable": "INPUT SHEET ENCODING X_FIELD Y_FIELD CRS OUTPUT",
    "exampledata": "SEED OUTPUT OUTPUT_CANOPY OUTPUT_METRICS",
    "compareestimates": """INPUT FIELD STANDS STAND_FIELDS BLOCKS PLOT_AREA CLUSTER_FIELD
        designbased:OUTPUT_BLOCKS""",
    "inventoryfromtrees": f"""{TALLY} SPECIES_FIELD DIAMETER_CLASSES VALUE_UNITS EXPANSION_FIELD
        PREFIX STANDS STAND_FIELDS COVARIATES BLOCKS NAME_FIELD LEVEL_FIELDS plots:OUTPUT
        inventory:OUTPUT_TABLE inventory:OUTPUT_BLOCKS inventory:OUTPUT_REPORT
        inventory:OUTPUT_TECHNICAL_REPORT inventory:OUTPUT_WORKBOOK""",
    "krigingfromtrees": f"""{TALLY} VARIABLE STANDS STAND_FIELDS CELL_SIZE plots:OUTPUT
        fit:OUTPUT_TESTS kriging:OUTPUT_BLOCKS kriging:OUTPUT_ERROR kriging:OUTPUT_PREDICTION""",
}
FAMILIES = "spherical,exponential,matérn,gaussian,circular,squared spherical,linear,pure nugget"
# A telling part of each option's label, by its number.
OPTIONS = {
    "TRANSFORM": "none,logarithm",
    "NON_NEGATIVE": "plot,no,yes",
    "TREND": "none,linear,quadratic",
    "DRIFT_MODEL": "automatic,fixed,learned",
    "MODEL": f"automatic,{FAMILIES}",
    "SECOND_MODEL": f"none,{FAMILIES}",
    "STAND_EFFECT": "automatic,no,yes",
    "UNEQUAL_VARIANCE": "automatic,no,yes",
    "FIT": "reml,maximum likelihood,minimax",
    "SOLVER": "automatic,exact,approximate",
    "SUPPORT": "new plot,signal,mean",
    "METHOD": "double,mixed,with errors,co-kriging",
    "REGRESSION": "generalised,ordinary",
    "PREDICTION_MODEL": f"automatic,{FAMILIES}",
    "DESIGN": "fixed,concentric,angle",
    "DIAMETER_UNIT": "centi,milli,metres,inches,girth in centi,girth in inches",
    "UNIT_SYSTEM": "metric,us customary",
    "VOLUME_EQUATION": "none,form factor,laasasenaho,own",
    "BIOMASS_EQUATION": "none,chave,jenkins,forrester,own",
    "AZIMUTH_UNIT": "degrees,gon",
    "LANGUAGE": "english,german,french,spanish,portuguese",
}


def registered(name):
    return QgsApplication.processingRegistry().algorithmById(f"forestkriging:{name}")


@pytest.mark.parametrize("name", NAMES)
def test_names(name):
    algorithm = registered(name)
    definitions = [*algorithm.parameterDefinitions(), *algorithm.outputDefinitions()]
    assert {definition.name() for definition in definitions} == set(NAMES[name].split())


@pytest.mark.parametrize("name", NAMES)
def test_option_numbers(name):
    for definition in registered(name).parameterDefinitions():
        if definition.type() == "enum":
            words, labels = OPTIONS[definition.name()].split(","), definition.options()
            assert len(labels) == len(words) and definition.defaultValue() == 0
            assert all(word in label.lower() for word, label in zip(words, labels))


@pytest.mark.parametrize("name", ["universalkriging", "designbased", "variogram"])
def test_later_parameters_are_optional_so_that_older_models_stay_valid(name):
    for parameter in ("DRIFT_MODEL", "CLASS_RASTERS", "COVARIATE_FIELDS", "PLOT_AREA"):
        definition = registered(name).parameterDefinition(parameter)
        assert definition.flags() & definition.Flag.FlagOptional


def test_a_pure_nugget_as_second_structure_adds_nothing():
    found = forest.estimates(forest.krige(SECOND_MODEL=8))
    np.testing.assert_array_equal(found, forest.estimates(forest.krige()))


def test_the_toolbox_sorts_the_groups_into_the_order_of_the_work():
    groups = sorted({(registered(name).group(), registered(name).groupId()) for name in NAMES})
    assert " ".join(key for _, key in groups) == "prepare model estimate check plan workflows"
