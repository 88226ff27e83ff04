"""Tallies as crews bring them, through `plotdensities`, against sums made by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest
from harness import MEMORY, column, layer, points, run
from qgis.core import QgsProcessingException
from test_tree_lists import G, check, densities, plots, trees

SHARED = Path(__file__).resolve().parents[3] / "shared"
ACRE, FOOT = 4046.8564224, 0.3048


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def read(name):
    return list(csv.DictReader(shared(name).read_text("utf-8").splitlines()))


def test_only_live_trees_count_and_others_need_no_diameter():
    tally = trees(state=["1", "2", "1", "3"], dbh=[10.0, None, 40, 20])
    found = densities(TREES=tally, STATUS_FIELD="state", LIVE_VALUES="1", CUT_VALUES="3")
    check(found, stems=[50, 0, 0], basal_area=[25 * (G[0] + G[2]), 0, 0])
    with pytest.raises(QgsProcessingException, match="LIVE_VALUES"):
        densities(TREES=tally, STATUS_FIELD="state")


def test_the_latest_visit_counts_and_a_cleared_plot_is_empty():
    visits = points([[0, 0], [0, 0], [50, 0], [50, 0]], id=[1, 1, 2, 2], year=[2015, 2020] * 2)
    found = densities(INPUT=visits, TREES=trees(year=[2015, 2020, 2020, 2015]), VISIT_FIELD="year")
    check(found, stems=[50, 0])


def test_each_plot_may_have_its_own_area():
    found = densities(INPUT=plots(size=[100.0, 500, 200]), PLOT_AREA_FIELD="size")
    check(found, stems=[300, 20, 0])


def test_us_units_give_the_metric_result_in_other_units():
    heights = np.array([10.0, 18, 30, 17])
    given = {"HEIGHT_FIELD": "h", "VOLUME_EQUATION": 1}
    volume = 25 * 0.45 * np.append(np.bincount([0, 0, 0, 1], G * heights), 0)
    check(densities(TREES=trees(h=heights), **given), volume=volume)
    tally = trees(h=heights / FOOT, dbh=np.array([10, 20, 40, 20]) / 2.54)
    found = densities(TREES=tally, UNIT_SYSTEM=1, DIAMETER_UNIT=3, PLOT_AREA=400 / ACRE, **given)
    check(found, volume=volume * ACRE / 1e4 / FOOT**3)
    assert found["UNITS"] == "stems/ac;ft²/ac;ft³/ac"


def test_the_species_table_gives_groups_and_formulas():
    table = {"code": ["a", "b"], "group": ["oak", "oak"], "biomass_formula": [None, "d^2"]}
    found = densities(
        TREES=trees(code=list("abab")),
        SPECIES_FIELD="code",
        SPECIES_TABLE=layer("None", [None] * 2, **table),
        BIOMASS_EQUATION=4,
        BIOMASS_FORMULA="0.5*d^2",
    )
    tonnes = 25 * np.array([50 + 400 + 800, 400, 0]) / 1000
    check(found, biomass=tonnes, biomass_oak=tonnes, carbon=0.47 * tonnes)


def test_an_equation_beside_a_field_of_its_name_is_refused():
    given = {"VALUE_FIELDS": ["volume"], "VOLUME_EQUATION": 3, "VOLUME_FORMULA": "10*g"}
    with pytest.raises(QgsProcessingException, match="only one of the two"):
        densities(TREES=trees(volume=[1.0] * 4), **given)


ACRES = {"DIAMETER_FIELD": "dbh_in", "DIAMETER_UNIT": 3, "EXPANSION_FIELD": "TPA", "PLOT_AREA": 300}
CLUSTERS = {"PLOT_ID_FIELD": "cluster", "TREE_PLOT_FIELD": "cluster", "SUBPLOT_FIELD": "subplot"}


@pytest.mark.parametrize(
    ("name", "given", "mean", "warning"),
    [
        ("trees", {}, 24.36, ""),
        ("trees_mm", {"DIAMETER_FIELD": "dbh_mm"}, None, "millimetres"),
        ("trees_mm", {"DIAMETER_FIELD": "dbh_mm", "DIAMETER_UNIT": 1}, 8.25, ""),
        ("trees_girth", {"DIAMETER_FIELD": "girth_cm"}, None, "girths"),
        ("trees_girth", {"DIAMETER_FIELD": "girth_cm", "DIAMETER_UNIT": 4}, 24.36, ""),
        ("trees_acres", ACRES, 9.86, "UNIT_SYSTEM"),
        ("trees_acres", {**ACRES, "UNIT_SYSTEM": 1}, 106.1, ""),
        ("trees_gaps", {}, None, "STATUS_FIELD"),
        ("trees_gaps", {"STATUS_FIELD": "state"}, 22.39, ""),
        ("trees_dead_word", {}, 22.39, "a word in place"),
        ("trees_pasted_twice", {}, None, "TREE_ID_FIELD"),
        ("trees_pasted_twice", {"TREE_ID_FIELD": ["tree"]}, 24.36, "left out"),
        ("trees_two_years", {}, None, "VISIT_FIELD"),
        ("trees_two_years", {"VISIT_FIELD": "year"}, 24.36, ""),
        ("trees_id_once", {}, 24.36, "carried down"),
        ("trees_cluster_key", {"TREE_PLOT_FIELD": "cluster"}, None, "SUBPLOT_FIELD"),
        ("trees_cluster_key", CLUSTERS, 24.36, ""),
        ("trees", {"DIAMETER_CLASSES": "100;200;400"}, 24.36, "millimetres"),
    ],
)
def test_tallies_with_a_known_trait(name, given, mean, warning):
    files = {"INPUT": "plots.geojson", "TREES": f"{name}.csv"}
    files = {key: shared(f"cases/tallies/{file}") for key, file in files.items()}
    found = densities(**{**files, "PLOT_ID_FIELD": "plot", "PLOT_AREA": 500, **given})
    assert warning in found.warnings if warning else not found.warnings
    if mean:
        assert column(found["OUTPUT"], "basal_area").mean() == pytest.approx(mean, rel=1e-3)


def test_one_table_may_be_both_plots_and_trees():
    place = {"X_FIELD": "x", "Y_FIELD": "y", "CRS": "EPSG:32632", "OUTPUT": MEMORY}
    both = run("importtable", INPUT=shared("cases/tallies/trees_with_xy.csv"), **place)["OUTPUT"]
    found = densities(INPUT=both, TREES=both, PLOT_ID_FIELD="plot", PLOT_AREA=500)
    assert column(found["OUTPUT"], "basal_area").mean() == pytest.approx(24.36, rel=1e-3)


def test_ilomantsi_with_its_plot_sizes_and_plots_without_heights():
    source = read("data/finland_trees/ilomantsi_plots.csv")
    known = {key: np.array([float(x[key]) for x in source]) for key in ("plot", "plot_m2", "hg_m")}
    found = densities(
        INPUT=points(np.column_stack([known["plot"] * 100] * 2), **known),
        PLOT_ID_FIELD="plot",
        TREES=shared("data/finland_trees/ilomantsi_trees.csv"),
        DIAMETER_FIELD="dbh_cm",
        HEIGHT_FIELD="height_m",
        PLOT_AREA_FIELD="plot_m2",
        VOLUME_EQUATION=1,
        FORM_FACTOR=0.49,  # The source's volumes are 0.49 of its basal areas times its heights.
    )["OUTPUT"]
    ratios = column(found, "volume") / [float(x["volume_m3_ha"]) for x in source]
    assert np.isfinite(ratios).all() and np.median(ratios) == pytest.approx(1, abs=0.06)
    assert np.median(np.abs(column(found, "mean_height") - known["hg_m"])) < 0.7


def test_wyoming_as_it_is():
    found = densities(
        INPUT=shared("data/wyoming/plots.gpkg"),
        TREES=shared("data/wyoming/trees.csv"),
        **dict.fromkeys(["PLOT_ID_FIELD", "TREE_PLOT_FIELD"], "plot_id"),
        DIAMETER_FIELD="dbh_cm",
        STATUS_FIELD="status",
        EXPANSION_FIELD="stems_ha",
        VALUE_FIELDS=["biomass_kg"],
    )
    sums = dict.fromkeys(column(found["OUTPUT"], "plot_id"), 0.0)
    for x in read("data/wyoming/trees.csv"):
        if x["status"] == "live":
            sums[int(x["plot_id"])] += float(x["biomass_kg"]) * float(x["stems_ha"])
    check(found, biomass_kg=list(sums.values()))
    assert "repeat" not in found.warnings


def test_values_per_acre_give_their_total_under_us_units():
    folder = shared("cases/tallies")
    given = {"INPUT": folder / "plots.geojson", "STANDS": folder / "stands.geojson"}
    given |= {"FIELDS": ["cuft_ac"], "UNITS": "ft³/ac", "OUTPUT_TABLE": MEMORY}
    found = run("inventory", **given, UNIT_SYSTEM=1)
    assert column(found["OUTPUT_TABLE"], "total")[-1] == pytest.approx(852_000, rel=0.01)
    assert "UNIT_SYSTEM" in run("inventory", **given).warnings
