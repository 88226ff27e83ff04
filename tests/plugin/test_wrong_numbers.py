"""Input that would give wrong numbers under a good verdict."""

import numpy as np
import pytest
from harness import MEMORY, column, layer, points, raster, rows, run
from reportpage import Page
from scipy.ndimage import gaussian_filter
from smallforest import BOTTOM, LEFT, ORIGIN, stands

RANDOM = np.random.default_rng(4)
HEIGHTS = 20 + 30 * gaussian_filter(RANDOM.normal(size=(15, 20)), 2)
CELL = RANDOM.integers((20, 15), size=(100, 2))
XY = ORIGIN + 20 * CELL + RANDOM.uniform(1, 19, (100, 2))
HEIGHT = HEIGHTS[14 - CELL[:, 1], CELL[:, 0]]
SHARES = RANDOM.dirichlet([3, 3, 2], 100) * [1, 1, 0] + [0, 0, 0.3] * (
    RANDOM.random((100, 1)) < 0.3
)
PARTS = (SHARES * (15 * HEIGHT + RANDOM.normal(0, 20, 100))[:, None]).round(1)
VOLUME = PARTS.sum(axis=1).round(1)
STEMS = (30 * HEIGHT + RANDOM.normal(0, 40, 100)).round()


def inventory(tmp_path, columns, **changes):
    given = {"INPUT": points(XY, **columns), "FIELDS": list(columns), "STANDS": stands(), **changes}
    return run("inventory", **given, OUTPUT_TABLE=MEMORY, OUTPUT_REPORT=tmp_path / "report.html")


def is_good(tmp_path):
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    return 'class="sign good"' in page or 'class="box good"' in page


def with_lidar(tmp_path, field):
    band = raster(tmp_path / "lidar.tif", {"height": HEIGHTS}, LEFT, BOTTOM + 300, 20)
    field = field + np.random.default_rng(0).normal(0, 0.5, 100)
    given = {"INPUT": points(XY, stems=STEMS, height=field), "STANDS": stands()}
    given |= {"COVARIATES": [band], "COVARIATE_FIELDS": ["height"]}
    return given | {"OUTPUT_BLOCKS": MEMORY, "OUTPUT_REPORT": tmp_path / "report.html"}


@pytest.mark.parametrize("algorithm", ["inventory", "universalkriging", "designbased"])
@pytest.mark.parametrize(
    ("field", "moved"),
    [
        (HEIGHT, ""),
        (HEIGHT + 1, "the whole forest's mean"),
        (0.7 * HEIGHT + 0.3 * HEIGHT.mean(), "the stands'"),
    ],
    ids=["clean", "shifted", "flattened"],
)
def test_a_field_is_judged_by_what_it_does_to_the_estimates(algorithm, field, moved, tmp_path):
    variable = {"FIELDS": ["stems"]} if algorithm == "inventory" else {"FIELD": "stems"}
    technical = tmp_path / ("technical.html" if algorithm == "inventory" else "report.html")
    given = {**with_lidar(tmp_path, field), **variable, "OUTPUT_TECHNICAL_REPORT": technical}
    warnings = run(algorithm, **given).warnings
    assert ("'height' averages" in warnings) == bool(moved)
    assert not moved or f"moves {moved}" in warnings
    assert is_good(tmp_path) == (not moved and algorithm != "designbased")
    assert ("differ systematically" in Page(technical).opening) == bool(moved)


def test_a_shifted_field_that_explains_nothing_does_no_harm(tmp_path):
    given = with_lidar(tmp_path, HEIGHT + 1)
    given["INPUT"] = points(XY, stems=STEMS[::-1], height=HEIGHT + 1)
    assert "'height'" not in run("universalkriging", **given, FIELD="stems").warnings


def test_a_slip_in_one_part_names_its_plot(tmp_path):
    columns = {"volume": VOLUME, **dict(zip(["spruce", "beech", "oak"], PARTS.T.copy()))}
    assert "add up" not in inventory(tmp_path, columns).warnings and is_good(tmp_path)
    columns["beech"][9] += 90
    warnings = inventory(tmp_path, columns).warnings
    assert "add up to 'volume' on all plots but 1 feature of 'plots' (id 10)" in warnings
    assert not is_good(tmp_path)


def test_the_blanks_of_a_pivot_table(tmp_path):
    columns = {"volume": VOLUME, **dict(zip(["spruce", "beech", "oak"], PARTS.T))}
    clean = inventory(tmp_path, columns)
    columns["oak"] = [value or None for value in columns["oak"]]
    found = inventory(tmp_path, columns)
    assert "no value in 'oak'. That was taken as 0" in found.warnings
    assert rows(found["OUTPUT_TABLE"]) == rows(clean["OUTPUT_TABLE"])


def test_a_variable_on_two_plots_says_so_in_its_status(tmp_path):
    dead = np.zeros(100)
    dead[[3, 50]] = 12.0, 30.0
    found = inventory(tmp_path, {"volume": VOLUME, "dead": dead})
    for row in rows(found["OUTPUT_TABLE"]):
        assert ("found on few plots" in row["status"]) == (row["variable"] == "dead")
    assert "'dead': Fewer than 5 plots" in found.warnings
    given = {"INPUT": points(XY, dead=dead), "FIELD": "dead", "STANDS": stands()}
    blocks = run("universalkriging", **given, OUTPUT_BLOCKS=MEMORY)["OUTPUT_BLOCKS"]
    assert all("found on few plots" in row["status"] for row in rows(blocks))
    assert np.isfinite(column(blocks, "estimate")).all()


def test_trees_of_a_mistyped_plot_spoil_the_verdict_of_a_workflow(tmp_path):
    plot = np.repeat(np.arange(100), np.random.default_rng(0).poisson(STEMS / 50))
    diameters = np.random.default_rng(1).uniform(20, 40, len(plot))
    given = {"INPUT": points(XY, plot=range(100)), "PLOT_ID_FIELD": "plot", "STANDS": stands()}
    given |= {"TREE_PLOT_FIELD": "plot", "DIAMETER_FIELD": "diameter", "plots:OUTPUT": MEMORY}
    given["inventory:OUTPUT_REPORT"] = tmp_path / "report.html"
    given["inventory:OUTPUT_TECHNICAL_REPORT"] = tmp_path / "technical.html"
    for slips in (30, 0):
        names = np.where(np.arange(len(plot)) < slips, 1000, plot)
        trees = layer("None", [None] * len(plot), plot=names, diameter=diameters)
        run("inventoryfromtrees", **given, TREES=trees)
        assert ("30 features of" in Page(tmp_path / "technical.html").opening) == bool(slips)
        assert ("in doubt" in Page(tmp_path / "report.html").opening) == bool(slips)
        assert is_good(tmp_path) != bool(slips)
