"""The runs of the snapshot, by name: an algorithm's id and its parameters.

"@name" stands for one of the inputs, "model:name" for the model file that another run saved, and
NEW for an output. None leaves a parameter out.
"""

NEW = "new output"
RUNS = {}

PLOTS = {"INPUT": "@plots", "FIELD": "basal"}
STANDS = {**PLOTS, "STANDS": "@stands", "STAND_FIELDS": ["stage"]}
EVERY_TERM = {
    **STANDS,
    "STAND_FIELDS": ["stage", "mixture"],
    "STAND_NUMERIC_FIELDS": ["age"],
    "COVARIATES": ["@height"],
    "TREND": 1,
}
GIVEN = {"MODEL": 2, "NUGGET": 4, "PARTIAL_SILL": 9, "RANGE": 70}
GIVEN_LOG = {**GIVEN, "TRANSFORM": 1, "NUGGET": 0.02, "PARTIAL_SILL": 0.05}
RICH = {
    **GIVEN,
    "SECOND_MODEL": 1,
    "SECOND_PARTIAL_SILL": 3,
    "SECOND_RANGE": 200,
    "ANGLE": 35,
    "AXIS_RATIO": 0.6,
    "STAND_VARIANCE": 3,
}
BLOCKS = {"BLOCKS": "@blocks", "OUTPUT_BLOCKS": NEW}
TARGETS = {"TARGETS": "@targets", "OUTPUT_TARGETS": NEW}
MAP = {"CELL_SIZE": 30, "OUTPUT_PREDICTION": NEW, "OUTPUT_ERROR": NEW}
PARTS = {"OUTPUT_TREND": NEW, "OUTPUT_RANDOM": NEW}
SAVED = {"OUTPUT_MODEL": NEW}
REPORT = {"OUTPUT_REPORT": NEW}
ALL = {**BLOCKS, **TARGETS, **MAP, **SAVED}
SUPPORTS = ("plot", "signal", "cell")
FAMILIES = ("spherical", "exponential", "matern", "gaussian", "circular", "squared-spherical")
FAMILIES += ("linear", "nugget")
METHODS = ("double", "mixed", "errors", "cokriging")


def adder(algorithm, **always):
    """A function that adds a run of an algorithm, from groups of parameters and single ones."""

    def add(name, *groups, **parameters):
        merged = {k: v for group in (always, *groups, parameters) for k, v in group.items()}
        given = {key: value for key, value in merged.items() if value is not None}
        RUNS[f"{algorithm}/{name}"] = algorithm, given

    return add


krige = adder("universalkriging")
krige("automatic", STANDS, ALL, PARTS, REPORT, BLOCKS=None)
krige("ordinary", PLOTS, ALL, CONFIDENCE=80, PREFIX="a_", CELL_SIZE=None)
krige("every-term", EVERY_TERM, ALL, PARTS, SUPPORT=2)
krige("no-structure", STANDS, ALL, REPORT, FIELD="error")
krige("groups", STANDS, GIVEN, BLOCKS, BLOCKS="@stands", BLOCK_GROUP="owner")
for number, family in enumerate(FAMILIES, 1):
    krige(f"fitted-{family}", STANDS, ALL, MODEL=number, SUPPORT=number % 3)
    held = {**GIVEN, "MODEL": number, "SMOOTHNESS": 1.3 if family == "matern" else None}
    if family == "nugget":
        held.update(PARTIAL_SILL=None, RANGE=None)
    krige(f"given-{family}", STANDS, ALL, held, SUPPORT=2)
for number, support in enumerate(SUPPORTS):
    krige(f"rich-{support}", EVERY_TERM, ALL, RICH, POWER=0.8, SUPPORT=number)
    krige(f"logarithm-{support}", EVERY_TERM, ALL, PARTS, GIVEN_LOG, SUPPORT=number)
    krige(f"near-far-{support}", STANDS, MAP, RICH, INPUT="@240 plots", CELL_SIZE=6, SUPPORT=number)
    krige(f"approximate-{support}", STANDS, MAP, RICH, INPUT="@520 plots", SOLVER=2, SUPPORT=number)
krige("near-far-automatic", STANDS, MAP, INPUT="@240 plots", CELL_SIZE=3)
krige("near-far-no-nugget", STANDS, MAP, GIVEN, INPUT="@240 plots", CELL_SIZE=6, NUGGET=0)
krige("logarithm-automatic", STANDS, ALL, REPORT, TRANSFORM=1, SUPPORT=2)
krige("logarithm-known-mean", PLOTS, ALL, GIVEN_LOG, MEAN=3.4)
krige("logarithm-large-block", STANDS, BLOCKS, GIVEN_LOG, INPUT="@520 plots", BLOCKS="@whole")
krige("logarithm-approximate", STANDS, ALL, GIVEN_LOG, INPUT="@240 plots", SOLVER=2)
krige("known-mean", PLOTS, ALL, GIVEN, MEAN=30)
krige("known-mean-automatic", PLOTS, ALL, MEAN=30)
krige("known-errors", STANDS, ALL, GIVEN, ERROR_FIELD="error")
krige("fitted-known-errors", STANDS, ALL, ERROR_FIELD="error")
krige("copies", STANDS, ALL, INPUT="@copies")
krige("repeats", STANDS, ALL, INPUT="@repeats")
krige("repeats-no-nugget", STANDS, ALL, GIVEN, INPUT="@repeats", NUGGET=0)
krige("untidy", STANDS, ALL, GIVEN, INPUT="@untidy")
krige("degrees", PLOTS, GIVEN, MAP, INPUT="@degrees")
krige("no-plot-area", STANDS, ALL, GIVEN, PLOT_AREA=0, SUPPORT=2)
krige("negative-bounds", PLOTS, TARGETS, GIVEN, NUGGET=400, NON_NEGATIVE=1)
krige("bounds-at-zero", PLOTS, TARGETS, GIVEN, NUGGET=400)
krige("quadratic-trend", PLOTS, ALL, PARTS, GIVEN, TREND=2, SUPPORT=2)
krige("raster", PLOTS, ALL, GIVEN, COVARIATES=["@height"], SUPPORT=2)
krige("fine-raster", STANDS, ALL, GIVEN, COVARIATES=["@fine height", "@height"], SUPPORT=2)
krige("aliased", STANDS, ALL, STAND_FIELDS=["stage", "alias"], STAND_NUMERIC_FIELDS=["alias"])
krige("unvisited-class", STANDS, ALL, GIVEN, INPUT="@plots off stand 7", STAND_FIELDS=["rare"])
krige("mask", STANDS, MAP, GIVEN, MASK="@mask", EXTENT="500040,500500,5250050,5250400", SUPPORT=2)
krige("fitted-approximate", STANDS, ALL, REPORT, INPUT="@240 plots", SOLVER=2)
krige("iterative", STANDS, BLOCKS, RICH, INPUT="@2600 plots", BLOCKS="@whole", SOLVER=2)
krige("saved-automatic", STANDS, ALL, VARIOGRAM="model:universalkriging/automatic")
krige("saved-every-term", EVERY_TERM, ALL, VARIOGRAM="model:universalkriging/every-term")
krige("saved-anisotropy", STANDS, ALL, SUPPORT=2, VARIOGRAM="model:fitmodel/fitted-anisotropy")
krige("saved-nested", STANDS, ALL, VARIOGRAM="model:fitmodel/fitted-nested")
krige(
    "saved-logarithm", STANDS, ALL, TRANSFORM=1,
    VARIOGRAM="model:universalkriging/logarithm-automatic",
)  # fmt: skip

fit = adder("fitmodel", **STANDS, **SAVED, OUTPUT_TESTS=NEW)
fit("automatic", EVERY_TERM, REPORT)
fit("given", EVERY_TERM, GIVEN, TREND=2)
fit("aliased", STAND_FIELDS=["stage", "alias"], STAND_NUMERIC_FIELDS=["age"])
fit("equal-variance", STAND_EFFECT=1, UNEQUAL_VARIANCE=1)
fit("fitted-nested", INPUT="@240 plots", MODEL=2, SECOND_MODEL=4)
fit("fitted-anisotropy", REPORT, MODEL=2, ANISOTROPY=True)
fit("fitted-automatic-anisotropy", ANISOTROPY=True)
fit("fitted-stand-effect", MODEL=2, STAND_EFFECT=2)
fit("fitted-unequal-variance", MODEL=2, UNEQUAL_VARIANCE=2)
fit("fitted-held-range", MODEL=1, RANGE=150)
fit("fitted-ml", MODEL=2, FIT=1)
fit("fitted-automatic-ml", FIT=1)
fit("fitted-minimax", MODEL=1, FIT=2)
fit("fitted-logarithm", MODEL=2, TRANSFORM=1)
fit("fitted-sketch", INPUT="@520 plots", MODEL=2)
fit("fitted-approximate", INPUT="@240 plots", MODEL=2, SOLVER=2)
fit("fitted-many-plots", INPUT="@1100 plots")
fit("fitted-many-approximate", INPUT="@2600 plots", MODEL=2, RANGE=70, SOLVER=2)

variogram = adder("variogram", OUTPUT=NEW)
variogram("plain", PLOTS, REPORT)
variogram("directions", EVERY_TERM, REPORT, DIRECTIONS="4", LAG=40, MAX_DISTANCE=300)
variogram("robust-logarithm", STANDS, ROBUST=True, TRANSFORM=1, DIRECTIONS="30;120")
variogram("cross", STANDS, CROSS_FIELD="stems")

validate = adder("crossvalidate", **STANDS, OUTPUT=NEW)
validate("automatic", REPORT)
validate("rich", EVERY_TERM, RICH, ERROR_FIELD="error", CONFIDENCE=90)
validate("clusters", REPORT, INPUT="@clusters", CLUSTER_FIELD="cluster")
validate("logarithm", GIVEN_LOG)
validate("repeats", GIVEN, INPUT="@repeats", NUGGET=0)
validate("known-mean", GIVEN, STAND_FIELDS=None, MEAN=30)
validate("approximate", GIVEN, INPUT="@520 plots", SOLVER=2)
validate("approximate-clusters", GIVEN, INPUT="@520 plots", SOLVER=2, CLUSTER_FIELD="stand")
validate("approximate-large-groups", GIVEN, INPUT="@520 plots", SOLVER=2, CLUSTER_FIELD="photo")
validate("class-of-one-group", GIVEN, STAND_FIELDS=["rare"], CLUSTER_FIELD="stand")

truth = adder("validateblocks", INPUT="@estimates", TRUTH_FIELD="truth")
truth("normal", REPORT)
truth("bounds", LOWER_FIELD="lower", UPPER_FIELD="upper", CONFIDENCE=90)

PHASES = {**PLOTS, "INPUT": "@both phases"}
EXTERNAL = {**PHASES, "PREDICTION_FIELD": "guess"}
REGRESSION = {**PHASES, "POINT_FIELDS": ["photo"], "POINT_NUMERIC_FIELDS": ["lidar"]}
GIVEN_FIRST = {
    **GIVEN,
    "PREDICTION_MODEL": 2,
    "PREDICTION_NUGGET": 8,
    "PREDICTION_PARTIAL_SILL": 40,
    "PREDICTION_RANGE": 70,
}
DENOMINATOR = {"DENOMINATOR_FIELD": "stems"}
PREDICTED_DENOMINATOR = {**DENOMINATOR, "DENOMINATOR_PREDICTION_FIELD": "stems_guess"}

double = adder("doublekriging", **ALL)
ratio = adder("ratio", **BLOCKS, **SAVED, **DENOMINATOR)
for number, method in enumerate(METHODS):
    double(f"{method}-external", EXTERNAL, PARTS, REPORT, METHOD=number, SUPPORT=number % 3)
    double(f"{method}-ols", REGRESSION, METHOD=number, REGRESSION=1, SUPPORT=2)
    double(
        f"saved-{method}", EXTERNAL, METHOD=number,
        VARIOGRAM=f"model:doublekriging/{method}-external",
    )  # fmt: skip
    ratio(f"{method}-external", EXTERNAL, PREDICTED_DENOMINATOR, METHOD=number)
double("double-gls", REGRESSION, PARTS, REPORT)
double("double-stands", STANDS, REGRESSION, COVARIATES=["@height"], TREND=1, BLOCKS=None)
double("given-double", EXTERNAL, GIVEN_FIRST, INPUT="@plots", PHASE1="@240 plots")
double("given-errors", EXTERNAL, GIVEN, METHOD=2, RESIDUAL_VARIANCE=6)
double("given-cokriging", EXTERNAL, GIVEN_FIRST, METHOD=3, CROSS_CORRELATION=-0.3, SUPPORT=2)
double("given-approximate", REGRESSION, GIVEN_FIRST, SOLVER=2)
double("given-known-errors", EXTERNAL, GIVEN_FIRST, ERROR_FIELD="error")
double("given-known-mean", EXTERNAL, GIVEN_FIRST, MEAN=1)
double("given-no-nugget", REGRESSION, GIVEN_FIRST, PREDICTION_NUGGET=0)
double("no-first-phase-gls", STANDS, REPORT)
double("no-first-phase-ols", STANDS, GIVEN, REGRESSION=1)
double("predictions-by-stand", STANDS, PHASES)
double("fitted-cokriging-tiles", EXTERNAL, INPUT="@520 points", METHOD=3, MODEL=2)
double("logarithm-external", EXTERNAL, REPORT, TRANSFORM=1, SUPPORT=2)
double("logarithm-regression", REGRESSION, REPORT, TRANSFORM=1)
double("logarithm-large-block", EXTERNAL, INPUT="@520 points", TRANSFORM=1, BLOCKS="@whole")
double("fitted-families", REGRESSION, MODEL=1, PREDICTION_MODEL=2)
ratio("one-phase", STANDS, REPORT, BLOCKS=None)
ratio("given", PLOTS, GIVEN)
ratio("gls", REGRESSION, REPORT)
ratio("ols", REGRESSION, REGRESSION=1)
ratio("saved", REGRESSION, VARIOGRAM="model:ratio/gls")

design = adder("designbased", **BLOCKS)
design("mean", PLOTS)
design("clusters", STANDS, INPUT="@clusters", CLUSTER_FIELD="cluster", CONFIDENCE=90)
design("every-term", EVERY_TERM, BLOCKS="@stands", BLOCK_GROUP="owner")
design("external", EXTERNAL)
design("regression", REGRESSION, INPUT="@plots", PHASE1="@240 plots")
design("ratio", PLOTS, DENOMINATOR)
design("ratio-external", EXTERNAL, PREDICTED_DENOMINATOR)
design("ratio-regression", STANDS, REGRESSION, DENOMINATOR)

plan = adder("planplots", **STANDS, OUTPUT=NEW)
plan("automatic", REPORT, COUNT=6, BLOCKS="@stands", OUTPUT_MODEL=NEW)
plan("target", EVERY_TERM, GIVEN, TARGET_ERROR=4.5, BLOCKS="@mask")
plan("logarithm", GIVEN_LOG, COUNT=3)
plan("distant-target", GIVEN, REPORT, TARGET_ERROR=2.2)
plan("unvisited-class", GIVEN, COUNT=3, INPUT="@plots off stand 7", STAND_FIELDS=["rare"])
plan("first-inventory", GIVEN, INPUT=None, FIELD=None, TARGET_ERROR=9, EXPECTED_MEAN=30)

simulate = adder(
    "simulate", **STANDS, **BLOCKS, THRESHOLD=32, REALISATIONS=4, CELL_SIZE=30,
    OUTPUT=NEW, OUTPUT_PROBABILITY=NEW,
)  # fmt: skip
simulate("automatic", REPORT)
for number, support in enumerate(SUPPORTS):
    simulate(f"rich-{support}", EVERY_TERM, RICH, SUPPORT=number, SEED=2)
simulate("logarithm", GIVEN_LOG)
simulate("logarithm-cell", GIVEN_LOG, SUPPORT=2)
simulate("approximate", GIVEN, INPUT="@240 plots", SOLVER=2, MASK="@mask")
simulate("plots-outside", GIVEN, EXTENT="500200,500320,5250200,5250320", CELL_SIZE=10)
simulate("long-range", GIVEN, RANGE=3000)
simulate("linear", GIVEN, MODEL=7)
simulate("nugget", MODEL=8)

TALLY = {
    "INPUT": "@plots",
    "PLOT_ID_FIELD": "plot",
    "TREES": "@trees",
    "TREE_PLOT_FIELD": "plot",
    "DIAMETER_FIELD": "diameter",
    "VALUE_FIELDS": ["volume"],
}
PLACED = {"FOREST": "@mask", "DISTANCE_FIELD": "distance", "AZIMUTH_FIELD": "azimuth"}
tally = adder("plotdensities", **TALLY, PREFIX="t_", OUTPUT=NEW)
tally("circle", SPECIES_FIELD="species", COUNT_FIELD="number", MIN_DIAMETER=12, SHARE_FIELD="share")
tally("concentric", PLACED, DESIGN=1, CIRCLES=[12, 200, 36, 500], AZIMUTH_UNIT=1)
tally("angle-count", DESIGN=2, BASAL_AREA_FACTOR=4, FOREST="@stands", DIAMETER_UNIT=3)

adder("exampledata")("seed-2", SEED=2, OUTPUT=NEW)
adder("compareestimates")(
    "clusters", STANDS, {"designbased:OUTPUT_BLOCKS": NEW},
    INPUT="@clusters", CLUSTER_FIELD="cluster", BLOCKS="@blocks",
)  # fmt: skip
WORKFLOW_OUTPUTS = "plots:OUTPUT fit:OUTPUT_TESTS kriging:OUTPUT_BLOCKS kriging:OUTPUT_PREDICTION"
adder("krigingfromtrees")(
    "basal-area", TALLY, dict.fromkeys(WORKFLOW_OUTPUTS.split(), NEW),
    STANDS="@stands", STAND_FIELDS=["stage"], CELL_SIZE=30, VARIABLE="basal_area",
)  # fmt: skip
