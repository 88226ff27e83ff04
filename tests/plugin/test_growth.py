"""Growth, ingrowth, mortality and harvest through `treeinventory`, against sums made by hand."""

from collections import defaultdict

import numpy as np
import pytest
from harness import MEMORY, box, layer, points, polygons, rows, run
from test_tallies import read, shared

CORNER = np.array([500_000, 5_000_000])
COMPONENTS = "growth", "ingrowth", "mortality", "harvest", "change"
FIELDS = "plot", "tree", "year", "species", "status", "dbh", "height"
XY = CORNER + np.random.default_rng(0).uniform(5, 395, (30, 2))


def g(diameter):
    return np.pi * (diameter / 200) ** 2


def background():
    """The trees of the plots 1 to 29, which grow by 1.5 to 2.5 cm from 2015 to 2020."""
    rng, trees = np.random.default_rng(1), []
    for plot in range(1, 30):
        for tree in range(rng.integers(8, 16)):
            d1, species = round(8.5 + rng.gamma(2, 9), 1), ["oak", "fir"][tree % 2]
            d2 = round(d1 + rng.uniform(1.5, 2.5), 1)
            status = (
                rng.choice(["live", "dead", "cut"], p=[0.9, 0.05, 0.05]) if d1 >= 10 else "live"
            )
            if d1 >= 10:
                trees.append((plot, tree, 2015, species, "live", d1, None))
            height = 1.3 + (d2 / (1.5 + 0.18 * d2)) ** 2 * rng.normal(1, 0.05)
            sizes = (d2, height) if status == "live" else (None, None)
            trees.append((plot, tree, 2020, species, str(status), *sizes))
    return trees


def inventory(on_first_plot, **parameters):
    """`on_first_plot` has a tree's id, year, status and diameter, and perhaps its height."""
    own = [(0, tree, year, "oak", *(*rest, None)[:3]) for tree, year, *rest in on_first_plot]
    columns = dict(zip(FIELDS, zip(*background(), *own)))
    shapes = [box(x, CORNER[1], x + 100, CORNER[1] + 400) for x in CORNER[0] + 100 * np.arange(4)]
    given = {
        "INPUT": points(XY, plot=range(30)),
        "TREES": layer("None", [None] * len(columns["plot"]), name="tally", **columns),
        "STANDS": polygons(shapes, owner=list("xxyy")),
        "STATUS_FIELD": "status",
        "VISIT_FIELD": "year",
        "TREE_ID_FIELD": ["tree"],
        "MIN_DIAMETER": 10,
        "DIAMETER_CLASSES": "10",
        "OUTPUT_PLOTS": MEMORY,
        "OUTPUT_TABLE": MEMORY,
    }
    return run("treeinventory", **given | parameters)


def first_plot(found, density="basal_area"):
    return [rows(found["OUTPUT_PLOTS"])[0][f"{density}_{each}"] for each in COMPONENTS]


def yearly(growth, ingrowth=0, mortality=0, harvest=0):
    values = np.array([growth, ingrowth, mortality, harvest]) / 5
    return pytest.approx([*values, values @ [1, 1, -1, -1]])


PLAIN = [
    *[(1, 2015, "live", 30.0, 35.0), (1, 2020, "live", 32.0, 24.0), (2, 2020, "live", 11.0)],
    *[(3, 2015, "live", 20.0), (3, 2020, "dead", None), (4, 2015, "live", 40.0, 28.0)],
    *[
        (4, 2020, "cut", None),
        (5, 2015, "live", 9.0),
        (5, 2020, "live", 14.0),
        (6, 2010, "live", 50.0),
    ],
]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return inventory(
        PLAIN,
        PLOT_AREA=500,
        SPECIES_FIELD="species",
        HEIGHT_FIELD="height",
        BIOMASS_EQUATION=4,
        BIOMASS_FORMULA="0.1 * d^2.5",
        LEVEL_FIELDS=["owner"],
        OUTPUT_BLOCKS=MEMORY,
        OUTPUT_REPORT=tmp_path_factory.mktemp("growth") / "report.html",
    )


def test_a_fixed_circle(found):
    assert first_plot(found) == yearly(*20 * np.array([g(32) - g(30), g(11) + g(14), g(20), g(40)]))
    sums = 32**2.5 - 30**2.5, 11**2.5 + 14**2.5, 20**2.5, 40**2.5
    assert first_plot(found, "carbon") == yearly(*20 * 0.47e-4 * np.array(sums))
    assert "on plot" not in found.warnings


def test_the_earlier_height_comes_from_the_later_one_along_the_curve(found):
    growth, _, _, harvest, _ = first_plot(found, "volume")
    curve = 1.3 + (np.array([30, 32]) / (1.5 + 0.18 * np.array([30, 32]))) ** 2
    assert growth == pytest.approx(4 * 0.45 * 24 * (g(32) - g(30) * curve[0] / curve[1]), rel=0.03)
    assert harvest == pytest.approx(4 * 0.45 * g(40) * 28)


def test_the_components_add_up_in_every_row_and_over_species_and_blocks(found):
    table = [x for x in rows(found["OUTPUT_TABLE"]) if x["variable"].endswith(COMPONENTS)]
    balances, sums = defaultdict(float), defaultdict(float)
    for row in table:
        density, _, component = row["variable"].rpartition("_")
        sign = 1 if component.endswith("growth") else -1
        balances[row["level"], row["name"], density, row["species"]] += sign * row["estimate"]
        sums[row["level"], row["variable"], bool(row["species"])] += row["total"]
        assert row["lower"] <= row["estimate"] <= row["upper"] and row["unit"].endswith("/ha/yr")
        assert row["estimate"] >= 0 or component == "change"
    assert len(balances) == (4 + 2 + 1 + 1) * 3 * 3
    assert list(balances.values()) == pytest.approx([0] * len(balances), abs=1e-9)
    for (level, variable, _), total in sums.items():
        whole = "design-based" if level == "design-based" else "all"
        assert total == pytest.approx(sums[whole, variable, False])
    assert rows(found["OUTPUT_BLOCKS"])[0]["volume_growth_se"] > 0


def test_the_design_based_rows_are_the_plots_plain_means(found):
    table, plots = rows(found["OUTPUT_TABLE"]), rows(found["OUTPUT_PLOTS"])
    plain = [x for x in table if x["level"] == "design-based"]
    assert plain == table[-len(plain) :]
    plain = {x["variable"]: x for x in plain if not (x["species"] or x["diameter_class"])}
    values = {name: np.array([plot[name] for plot in plots]) for name in plain}
    for name in "stems", "volume", "basal_area_growth", "carbon_harvest":
        expected = values[name].mean(), values[name].std(ddof=1) / 30**0.5
        assert (plain[name]["estimate"], plain[name]["std_error"]) == pytest.approx(expected)
    areas, heights = values["basal_area"], values["mean_height"]
    lorey = areas @ heights / areas.sum()
    error = (areas * (heights - lorey)).std(ddof=1) / 30**0.5 / areas.mean()
    assert [plain["mean_height"][x] for x in ("estimate", "std_error")] == pytest.approx(
        [lorey, error]
    )


def test_a_thick_tree_that_enters_a_concentric_plot_is_no_ingrowth():
    trees = [(1, 2015, "live", 35.0), (1, 2020, "live", 37.0), (2, 2020, "live", 36.5)]
    found = inventory([*trees, (3, 2020, "live", 10.5)], DESIGN=1, CIRCLES=[10, 200, 36, 500])
    assert first_plot(found) == yearly(20 * (g(37) + g(36.5)) - 50 * g(35), 50 * g(10.5))


def test_an_angle_count_grows_by_the_trees_that_enter_it():
    trees = [(1, 2015, "live", 35.0), (1, 2020, "live", 37.0), (2, 2020, "live", 50.0)]
    trees += [(3, 2020, "live", 10.5), (4, 2015, "live", 20.0), (4, 2020, "cut", None)]
    assert first_plot(inventory(trees, DESIGN=2, BASAL_AREA_FACTOR=4)) == yearly(4, 4, 0, 4)


def test_odd_trees_are_named_and_stay_in_the_balance():
    trees = [(1, 2020, "live", 60.0), (2, 2015, "dead", None), (2, 2020, "live", 30.0)]
    trees += [(3, 2015, "live", 40.0), (3, 2020, "missed", None), (4, 2015, "live", 25.0)]
    trees += [(5, 2015, "live", 10.2), (5, 2020, "live", 9.9), (6, 2015, "live", 33.0)]
    trees += [(6, 2020, "live", 23.0), (7, 2015, "live", 15.0), (7, 2020, "live", 51.0)]
    found = inventory(trees, PLOT_AREA=500)
    growth, *others, _ = first_plot(found)
    inferred = g(60) - g(58) + g(30) - g(28) + g(42) - g(40)
    measured = g(9.9) - g(10.2) + g(23) - g(33) + g(51) - g(15)
    assert growth == pytest.approx(4 * (inferred + measured), abs=0.2 * inferred)
    assert others == pytest.approx([0, 4 * g(25), 0])
    for tree, words in {
        1: "was missed at the earlier",
        2: "revived",
        3: "was missed at the later",
        4: "is gone at the later visit, with no status, and counts as mortality",
        6: "shrank by more",
        7: "grew far faster",
    }.items():
        assert f"({tree} on plot 0) {words}" in found.warnings
    assert "(5 on plot 0) shrank a little" in found.log


def test_a_plot_with_one_visit_counts_for_the_stock_alone():
    found = inventory([(1, 2020, "live", 30.0)])
    assert first_plot(found) == [None] * 5
    counts = {
        x["variable"]: x["n_plots"] for x in rows(found["OUTPUT_TABLE"]) if x["level"] == "all"
    }
    assert (counts["basal_area"], counts["basal_area_growth"]) == (30, 29)


def test_the_plots_rows_tell_of_a_visit_without_trees_and_of_each_interval():
    years = [2016, *[2015] * 29, *[2020] * 30]
    plots = points(np.tile(XY, (2, 1)), plot=[*range(30)] * 2, year=years)
    found = inventory([(1, 2020, "live", 11.0)], INPUT=plots, PLOT_AREA=500)
    assert first_plot(found) == yearly(0, 20 * g(11) * 5 / 4)


def test_without_ids_or_years_the_stock_is_still_estimated():
    found = inventory(PLAIN, TREE_ID_FIELD=[])
    assert "For growth, give" in found.log
    assert not any("growth" in row["variable"] for row in rows(found["OUTPUT_TABLE"]))
    tally = [(plot, tree, (year - 2010) // 5, *rest) for plot, tree, year, *rest in background()]
    numbered = layer("None", [None] * len(tally), **dict(zip(FIELDS, zip(*tally))))
    assert "must hold years or dates" in inventory([], TREES=numbered).warnings


@pytest.mark.parametrize(
    ("years", "words"),
    [
        ((1969, 1975), ["missed at the later", "shrank"]),
        ((1975, 1991), ["missed at the earlier", "revived"]),
    ],
)
def test_lyfords_odd_trees_are_named_and_stop_nothing(years, words):
    stems = read("data/lyford/trees.csv")
    blocks = sorted({stem["block"] for stem in stems})
    xy = [
        np.mean([[float(x["x"]), float(x["y"])] for x in stems if x["block"] == b], axis=0)
        for b in blocks
    ]
    tally = [
        (
            x["block"],
            x["tree_id"],
            year,
            x["species"],
            x[f"status_{year}"],
            x[f"dbh_{year}"] or None,
        )
        for year in years
        for x in stems
    ]
    found = inventory(
        [],
        INPUT=points(xy, "EPSG:26918", plot=blocks),
        TREES=layer("None", [None] * len(tally), **dict(zip(FIELDS, zip(*tally)))),
        STANDS=shared("data/lyford/blocks.gpkg"),
        MIN_DIAMETER=5,
        PLOT_AREA=30.48**2,
        LIVE_VALUES="live",
    )
    assert all(each in found.warnings for each in words)
    whole = {
        x["variable"]: x["estimate"] for x in rows(found["OUTPUT_TABLE"]) if x["level"] == "all"
    }
    assert 0.2 < whole["basal_area_growth"] < 0.8
