"""The owner's report, through QGIS, held against the table of the same run."""

import base64
import re
import sys

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, points, polygons, raster, rows, run
from qgis.PyQt.QtGui import QImage
from reportpage import Page

from forestkriging.job.units import METRIC
from forestkriging.job.variables import Variable
from forestkriging.report.blocks.quantity import Quantity
from forestkriging.report.tables.on_page import shown
from forestkriging.report.tables.table import Figures, hopeless

NAMES = [f"{number}a" for number in range(12, 0, -1)]
OAK, THIN = forest.VALUES * np.linspace(0.1, 0.4, 60), forest.VALUES * np.linspace(0.9, 0.5, 60)
PARTS = {"basal_oak": OAK, "basal_fir": forest.VALUES - OAK}
PARTS |= {"basal_d20_up": forest.VALUES - THIN, "basal_d7p5_20": THIN}


def report(folder, **changes):
    stands = forest.stands(label=NAMES, owner=["state"] * 8 + ["church"] * 4)
    given = {"INPUT": forest.plots(), "FIELDS": ["basal"], "UNITS": "m²/ha", "STANDS": stands}
    given |= {"STAND_FIELDS": "stage", "NAME_FIELD": "label", "OUTPUT_TABLE": MEMORY, **changes}
    results = run("inventory", **given, OUTPUT_REPORT=folder / "owner.html")
    table = {(row["name"], row["variable"]): row for row in rows(results["OUTPUT_TABLE"])}
    return Page(folder / "owner.html"), table


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """With parts, a level, and no matplotlib."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        given = {"INPUT": forest.plots(**PARTS), "FIELDS": ["basal", *PARTS]}
        return report(tmp_path_factory.mktemp("owner"), **given, LEVEL_FIELDS=["owner"])


def shows(cells, *values):
    """Whether each cell starts with its value, rounded to the cell's digits."""
    texts = [re.search(r"-?[\d,.]+", cell)[0].replace(",", "") for cell in cells]
    steps = [10.0 ** -len(text.partition(".")[2]) for text in texts]
    return all(abs(float(text) - x) <= 0.5001 * step for text, x, step in zip(texts, values, steps))


def margin(row):
    return row["upper"] - row["estimate"]


def colours_of_stands(page, index):
    """At the stands' middles in one of the maps' images; the first image holds the borders."""
    data = [link for link in page.links if link.startswith("data:image/png")][index]
    image = QImage.fromData(base64.b64decode(data.partition(",")[2]))
    side = image.height() / 3
    places = [(x + 0.5 - 2, y + 0.5) for y in (2, 1, 0) for x in range(4)]
    return [image.pixelColor(int(image.width() / 2 + x * side), int(y * side)) for x, y in places]


def test_the_whole_forest_comes_first(full):
    page, table = full
    order = [
        "The whole forest",
        "How far the figures can be trusted",
        "How the forest was measured",
    ]
    assert page.headings == [*order, "Distributions", "By owner", "By stand", "Map"]
    assert "12.00 ha in 12 stands, estimated from 60 sample plots" in page.opening
    assert re.search(r"Basal:\s+Checked against the plots: .* are realistic", page.opening)
    whole, cells = table["all", "basal"], page.rows["Basal"]
    assert shows(cells[:4], whole["estimate"], margin(whole), whole["total"], 12 * margin(whole))
    assert re.fullmatch(r"± 0\.\d\d\s+m²/ha", cells[1]) and cells[3].endswith(" m²")


def test_every_stand_and_owner_has_its_row_in_natural_order(full):
    page, table = full
    assert [name for name in page.rows if name in NAMES] == NAMES[::-1]
    assert page.rows["1a"][1:3] == ["church", "3"], "its owner and its own class"
    for name in [*NAMES, "state", "church"]:
        row, cells = table[name, "basal"], [cell for cell in page.rows[name] if cell]
        values = row["area_ha"], row["n_plots"], row["estimate"], margin(row), row["total"]
        assert shows(cells[-5:], *values)


def test_the_parts_are_by_size_and_the_diameters_in_order(full):
    page, table = full
    labels = {"Fir": "fir", "Oak": "oak", "7.5–20 cm": "d7p5_20", "≥ 20 cm": "d20_up"}
    assert [name for name in page.rows if name in labels] == list(labels)
    for label, ending in labels.items():
        row, total = table["all", f"basal_{ending}"], table["all", "basal"]["estimate"]
        totals, share = (row["total"], 12 * margin(row)), 100 * row["estimate"] / total
        assert shows(page.rows[label][:5], row["estimate"], margin(row), *totals, share)
    assert "matplotlib" not in page.text


def test_on_the_map_a_denser_stand_is_darker(full):
    page, table = full
    order = np.argsort([table[name, "basal"]["estimate"] for name in NAMES])
    lightness = np.array([colour.lightness() for colour in colours_of_stands(page, 1)])[order]
    assert (np.diff(lightness) <= 0).all() and len(set(lightness)) > 2


def test_a_mean_has_no_total_and_a_signed_part_no_share(tmp_path):
    parts = {"basal_oak": OAK - 8, "basal_fir": forest.VALUES - OAK + 8}
    given = {"INPUT": forest.plots(age=THIN, **parts), "FIELDS": ["basal", "age", *parts]}
    page, table = report(tmp_path, **given, UNITS="", MEAN_FIELDS=["age"])
    assert page.rows["Basal"][2] and not page.rows["age"][2]
    assert table["all", "basal"]["total"] and table["all", "age"]["total"] is None
    assert "Oak" in page.rows and "Share" not in page.text


@pytest.mark.parametrize(
    ("estimate", "error", "texts"),
    [
        (22_674_328_186, 2_698_550_788, ("22,700,000,000", "± 2,700,000,000")),
        (15.437, 9.97, ("15", "± 10")),
        (0.01834, 0.00171, ("0.0183", "± 0.0017")),
        (-0.004, 3.14, ("0.0", "± 3.1")),
    ],
)
def test_figures_are_rounded_to_their_errors(estimate, error, texts):
    assert next(zip(*shown(Figures("", "", np.array([estimate]), np.array([error]))))) == texts


def test_a_slivers_hopeless_figure_is_not_shown():
    estimates, margins = np.array([15.4, 16, 17, 0.2]), np.array([254.0, 2, 3, 3])
    hidden = hopeless(estimates, margins, hectares=np.array([2.6e-5, 1, 2, 1]))
    figures, errors = shown(Figures("", "m", estimates, margins, hidden=hidden))
    assert figures[0] == "×" and not errors[0] and "×" not in figures[1:]


def test_doubtful_stands_have_signs_that_need_no_colour(tmp_path):
    kept = ~np.isin(forest.stand_of(forest.XY), [0, 11])
    canopy = np.add.outer(np.arange(30.0) % 7, np.arange(40.0) % 5)
    canopy[:10, 30:] = 60
    path = raster(tmp_path / "canopy.tif", canopy, forest.LEFT, forest.BOTTOM + 300, 10)
    plots = points(forest.XY[kept], basal=forest.VALUES[kept] - 26)
    page, table = report(tmp_path, INPUT=plots, COVARIATES=[path], DRIFT_MODEL=1)
    by_stand = [table[name, "basal"] for name in NAMES]
    expected = {
        "○": [row["n_plots"] == 0 for row in by_stand],
        "◆": [margin(row) > abs(row["estimate"]) / 2 for row in by_stand],
        "▲": [row["status"].startswith("extrapolated") for row in by_stand],
    }
    for sign, marked in expected.items():
        assert 0 < sum(marked) < 12
        assert [sign in page.rows[name][0] for name in NAMES] == marked
    assert page.rows["○ no plot"][-1] == "2"


def test_names_stay_text(tmp_path):
    field, level, unit = r"$\frac{$ <i>&lt", "<u>{0}", "<s>/ha"
    names = ["</text><script>alert(1)</script>", '"><img src=x>', "[a|b]", "007", *NAMES[4:]]
    plots = points(forest.XY, **{field: forest.VALUES, "<q>": OAK, "{": forest.VALUES - OAK})
    stands = forest.stands(label=names, **{level: ["<em>"] * 12})
    given = {"FIELDS": [field, "<q>", "{"], "UNITS": unit, "LEVEL_FIELDS": [level]}
    page, _ = report(tmp_path, INPUT=plots, STANDS=stands, **given)
    assert not {"i", "u", "s", "q", "em", "img"} & set(page.tags)
    assert {*names, field, level, "<q>", "<em>"} <= set(page.rows)


def test_a_variable_or_a_stand_without_estimate_is_said_to_have_none(tmp_path):
    plots = forest.plots(empty=[None] * 60, flat=[3.0] * 60)
    stands = polygons([*forest.SQUARES, None], stage=[*forest.STAGES, 1], label=[*NAMES, "lost"])
    given = {"FIELDS": ["empty", "basal", "flat"], "UNITS": "t/ha;m²/ha;m"}
    page, _ = report(tmp_path, INPUT=plots, STANDS=stands, **given)
    assert re.search(r"Empty:\s+The plots allow no estimate", page.opening)
    assert page.rows["Empty"][0] == "–"
    assert page.rows["Flat"][0] == "3.00" and page.rows["Flat"][2] == ""
    assert "–" in page.rows["lost"][0] and "–" not in page.rows["1a"][0]


def test_the_first_page_gives_the_area_without_an_estimate(full, tmp_path):
    page, _ = report(tmp_path, STANDS=forest.stands(label=NAMES, stage=[None, *forest.STAGES[1:]]))
    assert "leave out 1.00 ha with no estimate" in page.opening
    assert "leave out" not in full[0].opening


def test_a_variable_of_some_plots_shows_how_few(tmp_path):
    west = [x if stand % 4 < 2 else None for x, stand in zip(OAK, forest.stand_of(forest.XY))]
    page, table = report(tmp_path, INPUT=forest.plots(dead=west), FIELDS=["basal", "dead"])
    assert f"from {table['all', 'dead']['n_plots']}–60 sample plots" in page.opening
    assert "○" in page.rows["1a"][0] and f"0–{table['1a', 'basal']['n_plots']}" in page.rows["1a"]


def test_a_table_of_parts_has_its_title_in_the_head_that_each_page_repeats(full):
    assert "Owner · Composition · Basal" in full[0].rows


def test_figures_that_are_left_out_for_length_are_said_to_be(tmp_path, monkeypatch):
    monkeypatch.setattr("forestkriging.report.owner.report._MOST_ROWS", 20)
    fields = {f"variable{number}": forest.VALUES + number for number in range(12)}
    page, _ = report(tmp_path, INPUT=forest.plots(**fields), FIELDS=list(fields))
    assert "further figures are only in the workbook" in page.text


@pytest.mark.parametrize(
    ("unit", "total"),
    [("m³/ha", "m³"), ("m3 ha-1", "m3"), ("m³/ha/yr", "m³/yr"), ("Vfm je Hektar", "Vfm"), ("", "")],
)
def test_only_values_per_hectare_have_a_total(unit, total):
    density, *means = (
        Quantity.of(Variable("x").in_unit(x, METRIC)) for x in (unit, "m", "%", "t/harvest")
    )
    assert density.has_total and density.total_unit == total
    assert not any(mean.has_total for mean in means)


@pytest.mark.parametrize("algorithm", ["universalkriging", "doublekriging", "ratio", "designbased"])
def test_a_report_on_one_variable_has_its_blocks_by_name(algorithm, tmp_path):
    values = [x if stand else None for x, stand in zip(forest.VALUES, forest.stand_of(forest.XY))]
    plots = forest.plots(basal=values, stems=[x and 9 + x % 2 for x in values], guess=OAK)
    given = {"INPUT": plots, "FIELD": "basal", "BLOCKS": forest.stands(label=NAMES)}
    given |= {"NAME_FIELD": "label", "UNITS": "m²/ha", "OUTPUT_REPORT": tmp_path / "one.html"}
    own = {"ratio": {"DENOMINATOR_FIELD": "stems"}, "doublekriging": {"PREDICTION_FIELD": "guess"}}
    given |= own.get(algorithm, {})
    blocks = rows(run(algorithm, **given, OUTPUT_BLOCKS=MEMORY)["OUTPUT_BLOCKS"])
    run(algorithm, **given)
    page = Page(tmp_path / "one.html")
    assert re.search(r"1 of the 12 blocks holds no plot\s+Without a plot: '12a'\.", page.opening)
    assert "m²/ha" in page.opening
    for name, block in list(zip(NAMES, blocks))[1:]:
        assert shows(page.rows[name][2:4], block["n_plots"], block["estimate"])
        assert len(page.rows[name]) == 5 + ("total" in block)
    assert len({colour.name() for colour in colours_of_stands(page, 1)}) > 2
    if algorithm == "doublekriging":
        start = page.text.index("The predictions' variogram")
        section = page.text[start : page.text.index("Cross-validation ", start)]
        assert "60 points were modelled" in section and "plot" not in section.lower()
