"""Strata and weights through QGIS, and the whole forest's design-based figures."""

import numpy as np
import pytest
from harness import MEMORY, box, column, opened, points, polygons, rows, run
from qgis.core import QgsProcessingException
from test_tallies import read, shared

CORNER = np.array([500_000, 5_000_000])
RNG = np.random.default_rng(5)
# 64 stands of a hectare. Every fourth is old, and those hold 60 of the 96 plots.
IS_OLD = np.arange(64) % 4 == (np.arange(64) // 8) % 4
STAND = np.append(RNG.choice(np.flatnonzero(IS_OLD), 60), RNG.choice(np.flatnonzero(~IS_OLD), 36))
XY = CORNER + 100 * np.column_stack(divmod(STAND, 8)) + RNG.uniform(12, 88, (96, 2))
VOLUME = np.append(RNG.normal(500, 50, 60), RNG.normal(200, 80, 36).clip(0))
STAGE = np.where(IS_OLD, "old", "young")
MEAN = 0.25 * VOLUME[:60].mean() + 0.75 * VOLUME[60:].mean()
ERROR = np.hypot(0.25 * VOLUME[:60].std(ddof=1) / 60**0.5, 0.75 * VOLUME[60:].std(ddof=1) / 6)
WHOLE = [box(*CORNER, *(CORNER + 800))]


def forest(stage=STAGE, **plot_fields):
    corners = CORNER + 100 * np.column_stack(divmod(np.arange(64), 8))
    stands = polygons([box(*each, *(each + 100)) for each in corners], stage=stage)
    fields = {"zone": STAGE[STAND], "ha": np.where(IS_OLD[STAND], 16 / 60, 48 / 36), **plot_fields}
    return {"INPUT": points(XY, volume=VOLUME, **fields), "STANDS": stands}


def one_row(algorithm, **parameters):
    found = run(algorithm, FIELD="volume", OUTPUT_BLOCKS=MEMORY, **parameters)
    [row] = rows(found["OUTPUT_BLOCKS"])
    return row, found.warnings


@pytest.mark.parametrize(
    "design",
    [
        {"STRATUM_FIELD": "stage"},
        {"STRATUM_FIELD": "STAGE", "STAND_FIELDS": ["stage"]},
        {"STRATUM_FIELD": "zone", "WEIGHT_FIELD": "ha"},
        {"PLOT_STRATUM_FIELD": "zone", "WEIGHT_FIELD": "ha"},
    ],
)
def test_the_stratified_mean_however_the_strata_are_given(design):
    row, warnings = one_row("designbased", **forest(), BLOCKS=polygons(WHOLE), **design)
    assert [row["estimate"], row["std_error"], row["total"]] == pytest.approx(
        [MEAN, ERROR, 64 * MEAN]
    )
    assert not warnings


def test_weights_without_polygons_give_one_row_and_a_report(tmp_path):
    design = {"STRATUM_FIELD": "zone", "WEIGHT_FIELD": "ha", "OUTPUT_REPORT": tmp_path / "r.html"}
    row, _ = one_row("designbased", INPUT=forest()["INPUT"], **design)
    assert [row["area_ha"], row["total"], row["total_se"]] == pytest.approx(
        [64, 64 * MEAN, 64 * ERROR]
    )
    assert "the area that the plots stand for (64.00 ha)" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    row, _ = one_row("designbased", INPUT=forest()["INPUT"], UNIT_SYSTEM=1, **design)
    assert [row["area_ha"], row["total"]] == pytest.approx([64 * 0.40468564, 64 * MEAN])


def test_kriging_with_the_strata_is_unbiased_and_its_saved_model_needs_them(tmp_path):
    given = {**forest(), "BLOCKS": polygons(WHOLE)}
    model = tmp_path / "model.json"
    row, warnings = one_row("universalkriging", **given, STRATUM_FIELD="stage", OUTPUT_MODEL=model)
    assert row["estimate"] == pytest.approx(MEAN, abs=ERROR / 2) and "dense" not in warnings
    assert row["std_error"] == pytest.approx(ERROR, rel=0.25)
    again, warnings = one_row("universalkriging", **given, STRATUM_FIELD="stage", VARIOGRAM=model)
    assert again == pytest.approx(row) and not warnings
    with pytest.raises(QgsProcessingException, match="fitted with the strata 'stage'"):
        one_row("universalkriging", **given, VARIOGRAM=model)


def test_a_first_phase_with_strata():
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 800, (400, 2))
    is_old = IS_OLD[(xy // 100).astype(int) @ [8, 1]]
    first = points(
        CORNER + xy, name="photo", guess=np.where(is_old, 480, 210) + rng.normal(0, 20, 400)
    )
    guesses = VOLUME + rng.normal(0, 20, 96)
    given = {**forest(guess=guesses), "BLOCKS": polygons(WHOLE), "PHASE1": first}
    given |= {"PREDICTION_FIELD": "guess", "STRATUM_FIELD": "stage"}
    both, old = np.append(guesses, column(first, "guess")), np.append(IS_OLD[STAND], is_old)
    misses = VOLUME - guesses
    means = both[old].mean() + misses[:60].mean(), both[~old].mean() + misses[60:].mean()
    expected = np.dot([0.25, 0.75], means)
    assert one_row("designbased", **given)[0]["estimate"] == pytest.approx(expected)
    assert one_row("doublekriging", **given)[0]["estimate"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("algorithm", ["designbased", "universalkriging"])
def test_without_the_strata_a_warning_names_the_field_and_the_remedy(algorithm):
    _, warnings = one_row(algorithm, **forest(), BLOCKS=polygons(WHOLE))
    assert "5 times as dense in the stands whose 'stage' is 'old'" in warnings
    assert "too high" in warnings and "STRATUM_FIELD" in warnings


def test_without_a_stand_map_the_density_itself_shows_it():
    west = CORNER + RNG.uniform(0, [200, 800], (100, 2))
    xy = np.vstack([west, CORNER + RNG.uniform([200, 0], 800, (50, 2))])
    values = 200 + 300 * (np.arange(150) < 100) + RNG.normal(0, 150, 150)
    _, warnings = one_row("designbased", INPUT=points(xy, volume=values), BLOCKS=polygons(WHOLE))
    assert "denser where their values are high" in warnings


def test_classes_in_the_drift_are_enough_for_kriging_but_not_for_a_regression():
    given = {**forest(), "BLOCKS": polygons(WHOLE), "STAND_FIELDS": ["stage"]}
    assert "dense" not in one_row("universalkriging", **given)[1]
    assert "The errors take the plots as evenly spread" in one_row("designbased", **given)[1]


def inventory(folder, **parameters):
    outputs = {"OUTPUT_TABLE": MEMORY, "OUTPUT_REPORT": folder / "report.html"}
    found = run("inventory", FIELDS=["volume"], **parameters, **outputs)
    return rows(found["OUTPUT_TABLE"]), found.warnings, outputs["OUTPUT_REPORT"].read_text("utf-8")


def test_the_inventory_has_the_design_based_row_only_on_request(tmp_path):
    table, _, report = inventory(tmp_path, **forest())
    assert table[-1]["level"] == "all" and "sign good" not in report
    (*_, kriged, plain), warnings, report = inventory(tmp_path, **forest(), STRATUM_FIELD="stage")
    assert (kriged["level"], plain["level"], plain["n_plots"]) == ("all", "design-based", 96)
    assert [plain["estimate"], plain["total_se"]] == pytest.approx([MEAN, 64 * ERROR])
    assert "differ by more" not in warnings and "disagrees" not in report


def test_weights_alone_do_not_mend_the_kriging_and_the_verdict_says_so(tmp_path):
    given = {"INPUT": forest()["INPUT"], "BLOCKS": polygons(WHOLE), "WEIGHT_FIELD": "ha"}
    table, warnings, report = inventory(tmp_path, **given, STRATUM_FIELD="zone")
    assert table[-1]["estimate"] == pytest.approx(MEAN)
    assert "need the strata as a map" in warnings and "differ by more than their errors" in warnings
    assert "disagrees" in report


@pytest.mark.parametrize(
    ("algorithm", "changes", "design", "words"),
    [
        ("designbased", {}, {"STRATUM_FIELD": "zone"}, "areas are unknown.*WEIGHT_FIELD"),
        ("designbased", {"ha": [None, *[1.0] * 95]}, {"WEIGHT_FIELD": "ha"}, "no area above 0"),
        ("designbased", {}, {"STRATUM_FIELD": "nothing"}, "no field 'nothing'"),
        ("universalkriging", {}, {"STRATUM_FIELD": "zone"}, "Kriging needs the strata as a map"),
        (
            "designbased",
            {"zone": ["bog", *STAGE[STAND[1:]]]},
            {"STRATUM_FIELD": "zone", "WEIGHT_FIELD": "ha"},
            r"at least two plots.*'bog' \(1 plot\). Merge it",
        ),
        (
            "universalkriging",
            {"stage": np.where(np.isin(np.arange(64), STAND), STAGE, "bog")},
            {"STRATUM_FIELD": "stage"},
            r"'bog' \(0 plots\). Merge it",
        ),
    ],
)
def test_a_design_that_cannot_be_used_gets_its_remedy(algorithm, changes, design, words):
    with pytest.raises(QgsProcessingException, match=words):
        one_row(algorithm, **forest(**changes), **design)


def test_wyomings_stratified_total():
    strata = {row["post_stratum"]: row for row in read("data/wyoming/strata.csv")}
    source = opened(shared("data/wyoming/plots.gpkg"))
    plots, xy = rows(source), [tuple(each.geometry().asPoint()) for each in source.getFeatures()]
    names = [plot["post_stratum"] for plot in plots]
    fields = {"volume": [plot["volume_m3_ha"] for plot in plots], "stratum": names}
    fields["ha"] = [float(strata[x]["area_ha"]) / int(strata[x]["plots"]) for x in names]
    layer = points(xy, "EPSG:5070", **fields)
    row, _ = one_row("designbased", INPUT=layer, STRATUM_FIELD="stratum", WEIGHT_FIELD="ha")
    assert [row["total"], row["total_se"]] == pytest.approx([382_746_896, 17_848_594], abs=1)


def test_the_stratified_case(tmp_path):
    given = {
        name: shared(f"cases/forests/stratified_{kind}.geojson")
        for name, kind in (("INPUT", "plots"), ("STANDS", "stands"))
    }
    assert "STRATUM_FIELD" in inventory(tmp_path, **given)[1]
    (*_, kriged, plain), warnings, _ = inventory(tmp_path, **given, STRATUM_FIELD="stage")
    assert kriged["estimate"] == pytest.approx(287, abs=3) and not warnings
    assert [plain["estimate"], plain["std_error"]] == pytest.approx([287.04, 13.33], abs=0.005)
