import numpy as np
import pytest
from harness import MEMORY, box, column, layer, points, polygons, rows, run
from qgis.core import QgsProcessingException

ORIGIN = np.array([500_000, 5_000_000])
TREES = {"plot": [1, 1, 1, 2], "dbh": [10.0, 20, 40, 20], "vol": [0.1, 0.5, 2, 0.4]}
G = np.pi * np.array([0.05, 0.1, 0.2, 0.1]) ** 2
FOREST = box(*ORIGIN, *(ORIGIN + 200))


def plots(**columns):
    """The second plot lies 5 m inside the forest's west edge."""
    xy = ORIGIN + np.array([[100, 100], [5, 100], [100, 150]])
    return points(xy, **{"id": [1, 2, 3], **columns})


def trees(**columns):
    return layer("None", [None] * 4, name="trees", **{**TREES, **columns})


def densities(**parameters):
    defaults = {
        "INPUT": plots(),
        "PLOT_ID_FIELD": "id",
        "TREES": trees(),
        "TREE_PLOT_FIELD": "plot",
        "DIAMETER_FIELD": "dbh",
        "PLOT_AREA": 400,
        "OUTPUT": MEMORY,
    }
    return run("plotdensities", **{**defaults, **parameters})


def check(found, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(column(found["OUTPUT"], name), values, rtol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "factors"),
    [
        ({}, [25, 25, 25, 25]),
        ({"MIN_DIAMETER": 20}, [0, 25, 25, 25]),
        ({"DESIGN": 1, "CIRCLES": [12, 200, 36, 500]}, [0, 50, 20, 50]),
        ({"DESIGN": 1, "CIRCLES": "12,200,36,500"}, [0, 50, 20, 50]),
        ({"DESIGN": 1, "CIRCLES": ["12,5", "200", "", ""]}, [0, 50, 50, 50]),
        ({"DESIGN": 2, "BASAL_AREA_FACTOR": 4}, 4 / G),
    ],
)
def test_designs(parameters, factors):
    found = densities(VALUE_FIELDS=["vol"], **parameters)
    by_plot = np.array([[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]) * factors
    check(found, stems=by_plot.sum(axis=1), basal_area=by_plot @ G, vol=by_plot @ TREES["vol"])
    check(found, n_trees=(by_plot > 0).sum(axis=1))
    assert not found.warnings


def test_units_and_counts():
    table = trees(dbh=[100, 200, 400, 200], n=[3, 0, 1, 2])
    found = densities(TREES=table, DIAMETER_UNIT=1, COUNT_FIELD="n")
    check(found, stems=[100, 50, 0], basal_area=[75 * G[0] + 25 * G[2], 50 * G[3], 0])
    assert "DIAMETER_UNIT" in densities(TREES=table).warnings


def test_species_add_up():
    found = densities(TREES=trees(sp=["Red oak", "fir", None, "fir "]), SPECIES_FIELD="sp")
    check(found, stems_Red_oak=[25, 0, 0], stems_fir=[25, 25, 0], stems_unknown=[25, 0, 0])
    assert "_unknown" in found.warnings


def share_inside(distance_to_edge):
    angle = np.arccos(distance_to_edge / np.sqrt(400 / np.pi))
    return 1 - (angle - np.sin(angle) * np.cos(angle)) / np.pi


@pytest.mark.parametrize(("azimuth", "unit"), [(270, 0), (300, 1)])
def test_the_edge_by_distance_and_azimuth(azimuth, unit):
    found = densities(
        TREES=trees(d=[1, 2, 3, 3], az=[0, 0, 0, azimuth]),
        FOREST=polygons([FOREST]),
        DISTANCE_FIELD="d",
        AZIMUTH_FIELD="az",
        AZIMUTH_UNIT=unit,
    )
    check(found, stems=[75, 25 / share_inside(2), 0])
    assert not found.warnings


def test_the_edge_by_tree_points_or_plot_centres_or_shares():
    placed = points(ORIGIN + np.array([[101, 100], [99, 100], [100, 103], [9, 100]]), **TREES)
    check(densities(TREES=placed, FOREST=polygons([FOREST])), stems=[75, 25 / share_inside(9), 0])
    centred = densities(FOREST=polygons([FOREST]))
    check(centred, stems=[75, 25 / share_inside(5), 0])
    assert "1 feature of 'trees' (id 4) has no position" in centred.warnings
    check(densities(INPUT=plots(part=[None, 0.5, 1.0]), SHARE_FIELD="part"), stems=[75, 50, 0])


def test_a_plot_outside_the_forest_gets_null():
    found = densities(FOREST=polygons([box(*(ORIGIN + 50), *(ORIGIN + 200))]))
    check(found, stems=[75, np.nan, 0])
    assert "outside the forest" in found.warnings


@pytest.mark.parametrize(
    ("changes", "stems", "volumes", "words"),
    [
        ({"plot": [1, 1, 9, 2]}, [50, 25, 0], [15, 10, 0], "'9'. It was left out"),
        ({"dbh": [10, 20, 40, None]}, [75, np.nan, 0], [65, np.nan, 0], "no diameter"),
        ({"vol": [0.1, None, 2, 0.4]}, [75, 25, 0], [np.nan, 10, 0], "no 'vol'"),
    ],
)
def test_gaps_in_the_list_are_named(changes, stems, volumes, words):
    found = densities(TREES=trees(**changes), VALUE_FIELDS=["vol"])
    check(found, stems=stems, vol=volumes)
    assert words in found.warnings


def test_a_tree_beyond_its_circle_is_named():
    found = densities(TREES=trees(d=[1, 2, 30, 3]), DISTANCE_FIELD="d")
    assert "(id 3) stands outside the circle" in found.warnings


def test_a_spreadsheets_csv(tmp_path):
    path = tmp_path / "trees.csv"
    lines = ["plot;dbh;vol", "001;10;0,1", "001;20,0;0,5", " 1;40;2", "002;20;0,4", ";;"]
    path.write_text("\r\n".join(lines), encoding="utf-8-sig")
    clean = densities(VALUE_FIELDS=["vol"])
    assert rows(densities(TREES=path, VALUE_FIELDS=["vol"])["OUTPUT"]) == rows(clean["OUTPUT"])


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        (lambda: {"INPUT": plots(id=[1, 2, 2])}, "empty or repeated 'id'"),
        (lambda: {"TREES": trees(plot=[7, 7, 8, 8])}, "same plot names"),
        (lambda: {"TREES": trees(dbh=[10, -9999, 40, 20])}, r"\(id 2\) has a negative 'dbh'"),
        (lambda: {"DESIGN": 2}, "needs .*BASAL_AREA_FACTOR"),
        (lambda: {"BASAL_AREA_FACTOR": 4}, "does not use"),
        (lambda: {"DESIGN": 1, "CIRCLES": [12, 200, 36]}, "a diameter and an area"),
        (lambda: {"PLOT_AREA": 0}, "above 0"),
        (lambda: {"INPUT": plots(part=[100, 60, 100]), "SHARE_FIELD": "part"}, "60% as 0.6"),
        (lambda: {"FOREST": polygons([FOREST]), "SHARE_FIELD": "id"}, "not both"),
        (lambda: {"FOREST": polygons([FOREST]), "DISTANCE_FIELD": "vol"}, "give both"),
        (lambda: {"FOREST": polygons([box(0, 0, 9, 9)])}, "No plot lies in"),
    ],
)
def test_bad_input_is_refused(parameters, words):
    with pytest.raises(QgsProcessingException, match=words):
        densities(**parameters())


def test_settings_that_do_nothing_or_are_in_hectares_are_named():
    assert "If you meant hectares, give 400." in densities(PLOT_AREA=0.04).warnings
    assert "(PLOT_AREA)" in densities(DESIGN=2, BASAL_AREA_FACTOR=4).log
    assert "(AZIMUTH_FIELD) was not used" in densities(AZIMUTH_FIELD="dbh").warnings


def test_impossible_trees_are_named_and_counted():
    dbh = np.linspace(20, 40, 24)
    vol = dbh**2 / 1000
    dbh[[2, 9]], vol[20] = (5005, 350), 140
    table = layer("None", [None] * 24, name="trees", plot=[1] * 6 + [2] * 18, dbh=dbh, vol=vol)
    results = densities(TREES=table, VALUE_FIELDS=["vol"])
    thick, voluminous = results.warnings.splitlines()
    assert "(id 3, 10)" in thick and "5005 cm on plot 1, 350 cm on plot 2" in thick
    assert "(id 21) has far more 'vol'" in voluminous and "140 on plot 2" in voluminous
    check(results, stems=[150, 450, 0])


@pytest.mark.parametrize("limits", ["12,5;20;40", " 12.5, 20, 40", "12.5 20 40"])
def test_diameter_classes_include_their_lower_limit_and_add_up(limits):
    results = densities(DIAMETER_CLASSES=limits, VALUE_FIELDS=["vol"])
    check(results, stems_d0_12p5=[25, 0, 0], stems_d12p5_20=[0, 0, 0], stems_d20_40=[25, 25, 0])
    check(results, vol_d0_12p5=[2.5, 0, 0], vol_d20_40=[12.5, 10, 0], vol_d40_up=[50, 0, 0])
    check(results, vol=[65, 10, 0], basal_area_d40_up=[25 * G[2], 0, 0])


def test_diameter_classes_with_metres_a_threshold_and_a_gap():
    table = trees(dbh=[0.1, 0.29, 0.28, None])
    results = densities(TREES=table, DIAMETER_UNIT=2, DIAMETER_CLASSES="12;29", MIN_DIAMETER=12)
    check(results, stems_d12_29=[25, np.nan, 0], stems_d29_up=[25, np.nan, 0])
    assert "stems_d0_12" not in rows(results["OUTPUT"])[0]


@pytest.mark.parametrize("limits", ["20;10", "10;10", "ten", "-5;10", "10;inf", "nan"])
def test_bad_class_limits_are_refused(limits):
    with pytest.raises(QgsProcessingException, match="must be rising diameters"):
        densities(DIAMETER_CLASSES=limits)


def test_expansion_factors_replace_the_design():
    table = trees(per_ha=[185.0, 14.871, 0, 25])
    results = densities(TREES=table, EXPANSION_FIELD="per_ha")
    basal = [185 * G[0] + 14.871 * G[1], 25 * G[3], 0]
    check(results, stems=[199.871, 25, 0], basal_area=basal, n_trees=[2, 1, 0])
    assert not results.warnings
    at_edge = densities(TREES=table, EXPANSION_FIELD="per_ha", FOREST=polygons([FOREST]))
    check(at_edge, stems=[199.871, 25 / share_inside(5), 0])
    gap = densities(TREES=trees(per_ha=[1.0, 2, 3, None]), EXPANSION_FIELD="per_ha")
    check(gap, stems=[6, np.nan, 0])
    assert "(id 4) has no diameter, count or expansion factor" in gap.warnings
    with pytest.raises(QgsProcessingException, match="only one of the two"):
        densities(TREES=table, EXPANSION_FIELD="per_ha", DESIGN=2, BASAL_AREA_FACTOR=4)
