"""The Python API, installed in a fresh environment without QGIS, against the plugin."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import smallforest as small
from conftest import ROOT
from harness import MEMORY, cells, opened, points, polygons, raster, rows, run, save
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException
from reportpage import Page

WHEELS = ROOT / ".venv-geo" / "wheels"
DATA = ROOT.parent / "shared" / "data"
FUNCTIONS = {
    "inventory": "inventory",
    "universalkriging": "universal_kriging",
    "doublekriging": "double_kriging",
    "designbased": "design_based",
}
# The options that the cases use, by their numbers.
WORDS = {"MODEL": {2: "exponential"}, "TRANSFORM": {1: "logarithm"}, "SUPPORT": {2: "mean"}}
# In standard errors.
AGREEMENT = 0.02


def call(*command, **options):
    """Without the variables through which QGIS would lend its PROJ, its GDAL or its packages."""
    kept = {k: x for k, x in os.environ.items() if not k.startswith(("PROJ", "GDAL", "PYTHON"))}
    done = subprocess.run(command, capture_output=True, text=True, check=False, env=kept, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(origin, folder):
    """The Python of a new environment that has the package, with its extra, and nothing else."""
    if not WHEELS.is_dir():
        pytest.skip("the extra's packages are not in .venv-geo/wheels: scripts/test fetches them")
    if origin == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    call(sys.executable, "-m", "venv", folder)
    python, offline = folder / "bin" / "python", ["--no-index", "--find-links", WHEELS]
    source = ROOT.as_uri().replace("file://", "git+file://localhost")  # Older pip needs a host.
    if origin == "wheel":
        call(python, "-m", "pip", "wheel", *offline, "--no-deps", "--wheel-dir", folder, ROOT)
        source = next(folder.glob("*.whl")).as_uri()
    call(python, "-m", "pip", "install", *offline, "--no-compile", f"forestkriging[geo] @ {source}")
    return python


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    return installed("wheel", tmp_path_factory.mktemp("environment"))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_readmes_example_writes_the_table_the_maps_and_the_report(origin, python, tmp_path):
    if origin == "git":
        python = installed(origin, tmp_path / "environment")
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    call(python, "-c", example, cwd=tmp_path)
    table = [row for row in rows(tmp_path / "table.csv") if row["variable"] == "volume"]
    table = [row for row in table if not (row["species"] or row["diameter_class"])]
    assert [row["level"] for row in table].count("block") == 100
    prediction, error = (cells(tmp_path / name, 3) for name in ("prediction.tif", "error.tif"))
    assert np.nanmean(prediction) == pytest.approx(float(table[-1]["estimate"]), rel=0.02)
    assert np.nanmin(error) > float(table[-1]["std_error"])
    assert "The whole forest" in Page(tmp_path / "report.html").text


def without_labels(message):
    """Each front end names a setting in its own way."""
    message = re.sub(r"'[^']*' \(([A-Z_1]+)\)", lambda match: f"`{match[1].lower()}`", message)
    return message.replace("`input`", "`plots`")


def in_both(python, folder, cases):
    """Run each (algorithm, parameters) in QGIS and in Python, and yield their two outcomes."""
    calls = []
    for number, (algorithm, given) in enumerate(cases):
        keywords = {
            key.lower().replace("input", "plots"): WORDS[key][x] if key in WORDS else x
            for key, x in given.items()
        }
        maps = [folder / f"python{number}{x}.tif" for x in "ab"] if "CELL_SIZE" in given else None
        calls.append([FUNCTIONS[algorithm], keywords, maps, folder / f"python{number}.html"])
    (folder / "calls.json").write_text(json.dumps(calls, default=str), encoding="utf-8")
    found = call(python, Path(__file__).with_name("api_calls.py"), folder / "calls.json")
    for number, ((algorithm, given), ours) in enumerate(zip(cases, json.loads(found))):
        outputs = {"OUTPUT_BLOCKS": MEMORY, "OUTPUT_REPORT": folder / f"qgis{number}.html"}
        if algorithm == "inventory":
            outputs["OUTPUT_TABLE"] = MEMORY
        if "CELL_SIZE" in given:
            outputs["OUTPUT_PREDICTION"] = folder / f"qgis{number}a.tif"
            outputs["OUTPUT_ERROR"] = folder / f"qgis{number}b.tif"
        try:
            theirs = run(algorithm, **given, **outputs)
        except QgsProcessingException as error:
            theirs = {"error": str(error)}
        yield number, theirs, ours


def assert_same(folder, number, theirs, ours, agreement):
    """Estimates agree within a share of their errors, and the words are the same."""
    assert "error" not in {**theirs, **ours}
    assert sorted(map(without_labels, theirs.warnings.splitlines())) == sorted(ours["warnings"])
    blocks = rows(theirs["OUTPUT_BLOCKS"])
    assert [name for name in blocks[0] if name != "fid"] == list(ours["blocks"][0])
    tables = blocks, ours["blocks"]
    if "OUTPUT_TABLE" in theirs:
        tables = rows(theirs["OUTPUT_TABLE"]), ours["table"]
    for name in {"level", "name", "variable", "n_plots", "status"} & tables[0][0].keys():
        assert [row[name] for row in tables[0]] == [row[name] for row in tables[1]]
    names = "estimate", "lower", "upper", "std_error"
    pairs = [[np.array([[row[x] for row in table] for x in names], float) for table in tables]]
    if "OUTPUT_ERROR" in theirs:
        files = [[folder / f"{side}{number}{x}.tif" for x in "ab"] for side in ("qgis", "python")]
        pairs.append([np.array([cells(path) for path in each]) for each in files])
    for expected, found in pairs:
        np.testing.assert_array_equal(np.isnan(expected), np.isnan(found))
        assert np.nanmax(np.abs(expected - found) / expected[-1], initial=0) <= agreement
    pages = [(folder / f"{side}{number}.html").read_text("utf-8") for side in ("qgis", "python")]
    headings = [re.findall(r"<h[123]>(\D*?)[<\d]", page) for page in pages]
    assert headings[0] == headings[1] != []


def real(name):
    if not (DATA / name).is_dir():
        pytest.skip(f"the data are not in ../shared/data/{name}")
    return DATA / name


def moved(path, crs, folder):
    return save(small.reprojected(opened(path), crs), folder / Path(path).name)


def test_zurichberg_in_three_crs_gives_the_plugins_numbers(python, tmp_path):
    data = real("zurichberg")
    plots, stands = moved(data / "plots.gpkg", "EPSG:4326", tmp_path), str(data / "stands.gpkg")
    domains = moved(data / "domains.gpkg", "EPSG:3857", tmp_path)
    classes = ["stage", "mixture"]
    mapped = {"INPUT": plots, "STANDS": stands, "STAND_FIELDS": classes}
    phases = {"INPUT": plots, "PHASE1": str(data / "points.gpkg"), "POINT_FIELDS": classes}
    cases = [
        ("inventory", {**mapped, "FIELDS": ["stem", "basal"], "CELL_SIZE": 25}),
        ("universalkriging", {**mapped, "FIELD": "basal", "BLOCKS": domains}),
        ("doublekriging", {**phases, "FIELD": "stem", "BLOCKS": domains}),
        ("designbased", {**phases, "FIELD": "stem", "BLOCKS": domains, "CLUSTER_FIELD": "cluster"}),
    ]
    for outcome in in_both(python, tmp_path, cases):
        assert_same(tmp_path, *outcome, AGREEMENT)


def test_romeo_malette_in_three_crs_gives_the_plugins_numbers(python, tmp_path):
    data, random = real("romeo_malette"), np.random.default_rng(0)
    lidar = gdal.Open(str(data / "lidar_20m.tif"))
    height, (left, side, _, top, _, _) = cells(data / "lidar_20m.tif"), lidar.GetGeoTransform()
    row, column = random.choice(np.argwhere(height > 0), 300, replace=False).T
    xy = (left, top) + (np.column_stack([column, row]) + 0.4) * (side, -side)
    volume = 4 * height[row, column] ** 1.5 * random.lognormal(0, 0.2, 300)
    plots = points(xy, opened(data / "stands.gpkg").crs().authid(), volume=volume)
    given = {
        "INPUT": save(small.reprojected(plots, "EPSG:4326"), tmp_path / "plots.gpkg"),
        "FIELDS": ["volume"],
        "STANDS": moved(data / "stands.gpkg", "EPSG:3978", tmp_path),
        "COVARIATES": [str(data / "lidar_20m.tif")],
        "CELL_SIZE": 100,
    }
    for outcome in in_both(python, tmp_path, [("inventory", given)]):
        assert_same(tmp_path, *outcome, AGREEMENT)


def test_rasters_in_another_datum_are_shifted_as_in_the_plugin(python, tmp_path):
    data = real("wyoming")
    given = {
        "INPUT": str(data / "plots.gpkg"),
        "FIELD": "volume_m3_ha",
        "STANDS": str(data / "bighorn_districts.gpkg"),
        "COVARIATES": [str(data / "bighorn_elevation_250m.tif")],
    }
    for outcome in in_both(python, tmp_path, [("universalkriging", given)]):
        assert_same(tmp_path, *outcome, AGREEMENT)


def untidy_cases(folder):
    """Each differs from the small forest's clean run in a way that a rule of the job deals with."""
    random, left, top = np.random.default_rng(1), small.LEFT, small.BOTTOM + 300
    bow_tie = "POLYGON(({0} {1},{2} {3},{2} {1},{0} {3},{0} {1}))".format(
        *(small.ORIGIN + np.array([300, 200])), *(small.ORIGIN + np.array([400, 300]))
    )
    shapes = [small.square(0, 0, 130, 100), *small.SQUARES[1:11], bow_tie]
    texts = [f"{value}".replace(".", ",") for value in small.VALUES]
    texts[3], texts[7] = "n/a", "-9999"
    heights = random.uniform(5, 30, (30, 40))
    holed = np.where(random.random(heights.shape) < 0.03, 0, heights)
    codes = np.kron(random.choice([10.0, 40, 90], (6, 8)), np.ones((5, 5)))
    beech = (small.VALUES * random.random(60)).round(1)
    parts = {"basal_beech": beech, "basal_oak": small.VALUES - beech}
    stages = ["a", "A ", "b"] * 3 + ["new", None, "b"]

    def file(name, layer):
        return save(layer, folder / f"{name}.gpkg")

    def tif(name, values, **options):
        return [raster(folder / f"{name}.tif", values, left, top, 10, **options)]

    clean = {"INPUT": file("plots", small.plots(**parts)), "STANDS": file("stands", small.stands())}
    one = {**clean, **small.MODEL, "FIELD": "basal", "STAND_FIELDS": ["stage"]}
    owned = small.stands(owner=["=A1", "<b>"] * 6, stand=list("abcdefghijkl"))
    changes = [
        {"STANDS": file("overlapping", small.stands(shapes)), "CELL_SIZE": 10, "SUPPORT": 2},
        {"STANDS": file("spelt", small.stands(stage=stages))},
        {"STANDS": file("unplaced", polygons(small.SQUARES, None, stage=small.STAGES))},
        {"STANDS": file("owned", owned), "BLOCK_GROUP": "owner", "PREFIX": "x_"},
        {"INPUT": file("texts", small.plots(basal=texts))},
        {
            "INPUT": file("outside", points(small.XY + np.array([60, 0]), basal=small.VALUES)),
            "TRANSFORM": 1,
        },
        {"INPUT": file("mercator", small.reprojected(small.plots(), "EPSG:3857")), "CELL_SIZE": 20},
        {"BLOCKS": file("blocks", polygons([small.square(-50, 0, 150, 150), None]))},
        {"COVARIATES": tif("holed", holed, nodata=0, scale=0.5), "CELL_SIZE": 20},
        {"COVARIATES": tif("codes", codes)},
        {"CLASS_RASTERS": tif("cover", codes), "PLOT_AREA": 0.05},
        {"FIELD": "absent"},
        {"INPUT": clean["STANDS"], "FIELD": "stage"},
        {"STANDS": file("far", polygons([small.square(9000, 0, 9100, 100)], stage=[1]))},
    ]
    levels = {"STANDS": changes[3]["STANDS"], "LEVEL_FIELDS": ["owner"], "NAME_FIELD": "stand"}
    return [
        *(("universalkriging", {**one, **change}) for change in changes),
        ("inventory", {**clean, **levels, "FIELDS": ["basal", *parts], "UNITS": "m²/ha"}),
        ("designbased", {**clean, "FIELD": "basal_oak", "DENOMINATOR_FIELD": "basal"}),
    ]


def test_untidy_input_gets_the_plugins_numbers_warnings_and_errors(python, tmp_path):
    cases, errors, warnings = untidy_cases(tmp_path), 0, 0
    for number, theirs, ours in in_both(python, tmp_path, cases):
        if "error" in theirs:
            errors += 1
            assert without_labels(theirs["error"]).replace("fid, ", "") == ours["error"]
        else:
            warnings += bool(ours["warnings"])
            if "PREFIX" not in cases[number][1]:
                assert_same(tmp_path, number, theirs, ours, 1e-4)
            else:
                assert rows(theirs["OUTPUT_BLOCKS"]) == [pytest.approx(x) for x in ours["blocks"]]
    assert errors == 3 and warnings >= 9


def test_the_keywords_are_the_processing_names_in_lower_case(python):
    script = (
        "import json; from forestkriging.api import estimators as e;"
        "print(json.dumps({e._NAMES[key][0]: sorted(x) for key, x in e.KEYWORDS.items()}))"
    )
    keywords = json.loads(call(python, "-c", script))
    for name, function in FUNCTIONS.items():
        algorithm = QgsApplication.processingRegistry().algorithmById(f"forestkriging:{name}")
        inputs = {
            x.name().lower() for x in algorithm.parameterDefinitions() if not x.isDestination()
        }
        assert inputs - {"input", "field", "fields"} == set(keywords[function])


def test_so_are_those_of_the_tree_inventory(python):
    script = "from forestkriging.api.keywords import TREE_KEYWORDS; print(*TREE_KEYWORDS)"
    algorithm = QgsApplication.processingRegistry().algorithmById("forestkriging:treeinventory")
    inputs = {x.name().lower() for x in algorithm.parameterDefinitions() if not x.isDestination()}
    only_in_dialog = {"input", "trees", "block_name_field", "block_level_fields"}
    assert inputs - only_in_dialog == set(call(python, "-c", script).split())
