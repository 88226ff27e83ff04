"""`treeinventory` through QGIS: its tables agree with each other, its lists and the truth."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from harness import MEMORY, box, cells, column, layer, opened, points, polygons, rows, run
from qgis.core import QgsApplication, QgsProcessingException, QgsProject
from test_tallies import read, shared

CORNER = np.array([500_000, 5_000_000])
DENSITIES = "stems", "basal_area", "volume"
OUTPUTS = dict.fromkeys(["OUTPUT_TABLE", "OUTPUT_BLOCKS", "OUTPUT_TREES", "OUTPUT_PLOTS"], MEMORY)


def small_tally():
    """Four stands side by side, whose trees grow thicker and fewer to the east."""
    rng = np.random.default_rng(1)
    xy = rng.uniform(5, 395, (40, 2))
    stand = (xy[:, 0] // 100).astype(int)
    plot = np.repeat(np.arange(40), rng.poisson(24 - 4 * stand))
    diameters = (8 + rng.gamma(4, 2 + 2 * stand[plot])).round(1)
    heights = 1.3 + (diameters / (1.5 + 0.18 * diameters)) ** 2 * rng.normal(1, 0.05, len(plot))
    tally = {"plot": plot, "dbh": diameters, "species": rng.choice(["oak", "<b>fir"], len(plot))}
    tally["height"] = [None if row % 5 else x for row, x in enumerate(heights)]
    shapes = [box(x, CORNER[1], x + 100, CORNER[1] + 400) for x in CORNER[0] + 100 * np.arange(4)]
    return {
        "INPUT": points(CORNER + xy, plot=range(40)),
        "TREES": layer("None", [None] * len(plot), name="tally", **tally),
        "STANDS": polygons(shapes, stand=list("ABCD"), age=range(4), owner=list("xxyy")),
    }


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees")
    return run(
        "treeinventory",
        **small_tally(),
        **OUTPUTS,
        HEIGHT_FIELD="height",
        SPECIES_FIELD="species",
        DIAMETER_CLASSES="25",
        STAND_NUMERIC_FIELDS=["age"],
        NAME_FIELD="stand",
        LEVEL_FIELDS=["owner"],
        CELL_SIZE=50,
        OUTPUT_REPORT=folder / "report.html",
        OUTPUT_TECHNICAL_REPORT=folder / "technical.html",
        OUTPUT_PREDICTION=folder / "map.tif",
    )


def by_key(found, field="estimate"):
    keys = "name", "variable", "species", "diameter_class"
    return {tuple(x[key] or None for key in keys): x[field] for x in rows(found["OUTPUT_TABLE"])}


def test_the_table_adds_up_in_every_direction(found):
    totals, sums = by_key(found, "total"), [defaultdict(float) for _ in range(3)]
    for (name, variable, species, size), total in totals.items():
        if variable in DENSITIES:
            assert total >= 0
            sums[0][name, variable, None, size] += total if species else 0
            sums[1][name, variable, species, None] += total if size else 0
            if name in "ABCD":
                sums[2]["x" if name in "AB" else "y", variable, species, size] += total
    for each in sums:
        assert each == pytest.approx({key: totals[key] for key in each}, rel=1e-9)


def test_every_figure_is_a_sum_over_the_list(found):
    table = by_key(found)
    for name in "ABCD":
        listed = [x for x in rows(found["OUTPUT_TREES"]) if x["name"] == name]
        n, d, h = (np.array([x[f] for x in listed]) for f in ("per_area", "diameter", "height"))
        g, is_oak = np.pi * (d / 200) ** 2, np.array([x["species"] == "oak" for x in listed])
        top = np.clip(100 - (np.cumsum(n) - n), 0, n)
        expected = {
            ("stems", None, None): n.sum(),
            ("volume", None, None): 0.45 * n @ (g * h),
            ("basal_area", "oak", "25 cm and more"): n @ (g * is_oak * (d >= 25)),
            ("share", "oak", None): 100 * n @ (g * is_oak) / (n @ g),
            ("mean_diameter", None, None): np.sqrt(n @ d**2 / n.sum()),
            ("mean_height", None, None): n @ (g * h) / (n @ g),
            ("top_height", None, None): top @ h / 100,
        }
        assert {key: table[(name, *key)] for key in expected} == pytest.approx(expected, rel=1e-5)


def test_the_totals_are_those_of_kriging_the_plots(found):
    given = {"STANDS": small_tally()["STANDS"], "STAND_NUMERIC_FIELDS": ["age"], "FIELD": "stems"}
    kriged = run("universalkriging", INPUT=found["OUTPUT_PLOTS"], **given, OUTPUT_BLOCKS=MEMORY)
    for ours, theirs in (("stems", "estimate"), ("stems_se", "std_error")):
        expected = column(kriged["OUTPUT_BLOCKS"], theirs)
        np.testing.assert_allclose(column(found["OUTPUT_BLOCKS"], ours), expected, rtol=1e-3)
    truth = (24 - 4 * np.arange(4)) / 0.03
    np.testing.assert_allclose(column(found["OUTPUT_BLOCKS"], "stems"), truth, rtol=0.15)


def test_units_and_the_equations_error(found):
    volume, height = ("A", "volume", None, None), ("A", "top_height", None, None)
    assert [by_key(found, "unit")[key] for key in (volume, height)] == ["m³/ha", "m"]
    assert by_key(found, "equation_error")[volume] == pytest.approx(0.1 * by_key(found)[volume])
    assert not by_key(found, "total")[height] and by_key(found, "std_error")[height] > 0


def test_the_report_and_the_map(found):
    page, technical = (
        Path(found[name]).read_text("utf-8")
        for name in ("OUTPUT_REPORT", "OUTPUT_TECHNICAL_REPORT")
    )
    assert "a form factor of 0.45" in page and "Stand table · Volume" in page
    assert technical.count(" measured.</figcaption>") == 2, "a height curve for each species"
    assert all("<b>fir" not in each and "&lt;b&gt;fir" in each for each in (page, technical))
    assert np.nanmin(cells(found["OUTPUT_PREDICTION"], 3)) >= 0


def test_a_tally_with_no_usual_names_lists_its_fields():
    tally = layer("None", [None], name="tally", plot=[1], size=[20.0])
    with pytest.raises(QgsProcessingException, match=r"DIAMETER_FIELD.*plot, size"):
        run("treeinventory", **{**small_tally(), "TREES": tally}, OUTPUT_TABLE=MEMORY)


def test_the_dialog_proposes_the_projects_layers_and_their_fields():
    layers, project = small_tally(), QgsProject.instance()
    expected = {name: each.id() for name, each in layers.items()}
    expected |= {"DIAMETER_FIELD": "dbh", "HEIGHT_FIELD": "height", "SPECIES_FIELD": "species"}
    project.addMapLayers(list(layers.values()))
    try:
        made = QgsApplication.processingRegistry().createAlgorithmById(
            "forestkriging:treeinventory"
        )
    finally:
        project.removeAllMapLayers()
    assert {x: made.parameterDefinition(x).defaultValueForGui() for x in expected} == expected
    assert not any(made.parameterDefinition(x).defaultValue() for x in expected)


def test_rhode_island_from_its_visits():
    place = {"X_FIELD": "x", "Y_FIELD": "y", "CRS": "EPSG:26919", "OUTPUT": MEMORY}
    folder = shared("data/fia_rhode_island")
    found = run(
        "treeinventory",
        INPUT=run("importtable", INPUT=folder / "visits.csv", **place)["OUTPUT"],
        TREES=folder / "trees.csv",
        STANDS=opened(str(folder / "counties.gpkg")),
        VISIT_FIELD="year",
        EXPANSION_FIELD="per_ha",
        HEIGHT_FIELD="height",
        DIAMETER_CLASSES="30",
        PREFIX="my_",
        **OUTPUTS,
    )
    visits = sorted(read("data/fia_rhode_island/visits.csv"), key=lambda x: x["year"])
    latest = {x["plot"]: float(x["basal"]) for x in visits}
    assert any(float(x["basal"]) > 0 and not latest[x["plot"]] for x in visits), "a cleared plot"
    ours = {x["plot"]: x["my_basal_area"] for x in rows(found["OUTPUT_PLOTS"])}
    assert ours == pytest.approx(latest, abs=0.06)
    whole = by_key(found)["all", "basal_area", None, None]
    assert whole == pytest.approx(np.mean(list(latest.values())), rel=0.2)
    assert "repeat" not in found.warnings
