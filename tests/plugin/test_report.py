"""The reports of kriging and fitting, through QGIS."""

import re
import shlex
import sys

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, Feedback, column, points, polygons, rows, run, save
from qgis.core import QgsApplication, QgsProcessingException
from reportpage import Page

from forestkriging.report.document.markup import number, rounded
from forestkriging.report.document.settings import without_login

FITTED = dict.fromkeys(forest.MODEL)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Bericht für März.html"


def report(path, **changes):
    results = forest.krige(OUTPUT_REPORT=path, **changes)
    return Page(results["OUTPUT_REPORT"]), results


def test_it_is_on_in_the_dialog_and_costs_nothing_unasked(monkeypatch):
    for name in ("universalkriging", "fitmodel", "variogram", "crossvalidate", "validateblocks"):
        algorithm = QgsApplication.processingRegistry().algorithmById(f"forestkriging:{name}")
        assert algorithm.parameterDefinition("OUTPUT_REPORT").createByDefault()
        assert algorithm.outputDefinition("OUTPUT_REPORT").type() == "outputHtml"
    monkeypatch.delattr("forestkriging.report.document.page.Report.__init__")
    assert "OUTPUT_REPORT" not in forest.krige()


def test_the_whole_area_is_one_block_in_which_overlaps_count_once(path):
    overlapping = polygons([forest.square(0, 0, 200, 200), forest.square(100, 0, 300, 200)])
    page, _ = report(path, BLOCKS=overlapping)
    wholes = polygons([forest.square(0, 0, 300, 200), forest.square(0, 0, 400, 300)])
    blocks = rows(forest.krige(BLOCKS=wholes)["OUTPUT_BLOCKS"])
    for name, block in zip(["all blocks together", "the whole stand map"], blocks):
        found = page.numbers(
            f"Mean over {name} (# ha): # With 95% confidence it lies between # and #. Its standard "
            "error is # (#%). If the values are per hectare, the total is # (between"
        )
        expected = [block[key] for key in ("area_ha", "estimate", "lower", "upper", "std_error")]
        assert found[:5] == pytest.approx(expected, abs=0.008)
        assert found[6] == pytest.approx(block["total"], abs=0.06)


def test_it_has_every_section_and_agrees_with_cross_validation(path):
    page, _ = report(path, **FITTED, OUTPUT_PREDICTION=MEMORY, OUTPUT_ERROR=MEMORY, CELL_SIZE=10)
    inputs = {"INPUT": forest.plots(), "STANDS": forest.stands(), "STAND_FIELDS": ["stage"]}
    check = run("crossvalidate", FIELD="basal", **inputs)
    held, ratio = page.numbers("held #% of the values, and the real errors were # times")
    assert held == round(100 * check["COVERAGE"])
    assert ratio == pytest.approx(np.sqrt(check["MSDR"]), abs=0.005)
    assert "Cross-validation shows that the errors are realistic" in page.opening
    assert "The plots show an effect of 'stage'." in page.text
    assert page.rows["Stand classes"] == ["STAND_FIELDS", "stage"]
    assert page.has_figures(10)


@pytest.mark.parametrize(
    ("factor", "verdict"), [(0.2, "errors are too small"), (9, "larger than they need be")]
)
def test_the_first_screen_says_when_the_errors_are_wrong(path, factor, verdict):
    page, _ = report(path, NUGGET=4 * factor, PARTIAL_SILL=9 * factor)
    assert verdict in page.opening


def test_it_notices_errors_that_are_right_only_on_average(path):
    random = np.random.default_rng(0)
    xy = forest.ORIGIN + random.uniform((1, 1), (399, 299), (200, 2))
    stage = np.take(forest.STAGES, forest.stand_of(xy))
    plots = points(xy, basal=100 * stage + stage**1.5 * random.normal(0, 5, 200))
    page, _ = report(path, INPUT=plots, **{**FITTED, "MODEL": 8})
    assert "right on average, but not everywhere" in page.opening
    page, _ = report(path, INPUT=plots, **{**FITTED, "MODEL": 8}, UNEQUAL_VARIANCE=2)
    assert "shows that the errors of single plots are realistic" in page.opening


def test_every_warning_is_on_the_first_screen(path):
    plots = points(forest.XY, basal=[None, -9999.0, *forest.VALUES[2:]])
    stands = forest.stands(
        [*forest.SQUARES, forest.square(400, 0, 500, 100)], stage=[1, 2, 3] * 4 + [4]
    )
    given = {"INPUT": plots, "STANDS": stands, "DRIFT_MODEL": 1, **FITTED}
    page, results = report(path, **given, OUTPUT_ERROR=MEMORY)
    warnings = results.warnings.splitlines()
    assert len(warnings) >= 5
    assert [warning for warning in warnings if warning not in page.opening] == []
    assert "A few extreme values dominate" in page.opening
    assert page.numbers("Another # ha have no estimate") == [1]
    assert page.rows["2"][0] == "-9,999"


def test_markup_and_formulas_in_names_stay_text(path):
    field, name = r"$\frac{$ <b>&lt", "</title><script>alert(1)</script>"
    labels = ["<img src=x>", "$a^$", "杉 {0}"] * 4
    plots = points(forest.XY, name=name, **{field: forest.VALUES})
    stands = polygons(forest.SQUARES, name="<i>", **{"<u>": labels})
    page, _ = report(path, INPUT=plots, FIELD=field, STANDS=stands, STAND_FIELDS=["<u>"])
    assert not {"b", "i", "u", "img"} & set(page.tags)
    assert all(text in page.text for text in [name, *labels])
    assert field in page.opening
    assert page.has_figures(9)
    assert f"Predicted {field}" in page.text


@pytest.mark.parametrize(
    "changes",
    [
        {"STANDS": None, "STAND_FIELDS": None, "MEAN": 30},
        {**FITTED, "TRANSFORM": 1, "SUPPORT": 2, "OUTPUT_TREND": MEMORY, "CELL_SIZE": 20},
        {**FITTED, "MODEL": 7, "TREND": 1},
        {**FITTED, "MODEL": 8, "STANDS": None, "STAND_FIELDS": None},
        {**FITTED, "MODEL": 1, "FIT": 2, "NUGGET": 0},
        {"SECOND_MODEL": 4, "ANGLE": 30, "AXIS_RATIO": 0.5, "STAND_EFFECT": 2, "SOLVER": 2},
    ],
    ids=["known mean", "logarithm", "linear", "nugget", "minimax", "nested"],
)
def test_every_kind_of_model_gets_a_result_and_a_verdict(path, changes):
    page, _ = report(path, **changes)
    assert page.numbers("ha): # With") == pytest.approx([forest.VALUES.mean()], rel=0.05)
    assert page.numbers("Each of # plots") == [60]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_very_few_plots_still_get_a_report(path, count):
    plots = points(forest.XY[:count], basal=forest.VALUES[:count])
    page, _ = report(path, INPUT=plots, STAND_FIELDS=None)
    assert re.search("could not be checked|too few independent", page.opening)


def test_without_matplotlib_it_keeps_its_tables_and_says_why(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page, _ = report(path)
    assert page.figures == 1  # The map of the stands.
    assert "needs the Python package matplotlib" in page.text
    assert page.rows["Nugget"] == ["4.000", "held"]


def test_the_users_matplotlib_settings_neither_harm_nor_change(path):
    matplotlib = pytest.importorskip("matplotlib")
    theirs = {"text.usetex": True, "svg.image_inline": False, "svg.fonttype": "path"}
    with matplotlib.rc_context(theirs):
        page, _ = report(path)
        assert {key: matplotlib.rcParams[key] for key in theirs} == theirs
    assert page.has_figures(9)


def test_a_run_that_is_cancelled_in_the_report_leaves_the_earlier_one(path):
    class CancelsLate(Feedback):
        def setProgressText(self, text):
            if "report" in text:
                self.cancel()

    path.write_text("earlier")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        forest.krige(OUTPUT_REPORT=path, feedback=CancelsLate())
    assert path.read_text() == "earlier"


def test_its_command_repeats_the_run(path, tmp_path, qgis_process):
    plots, stands = save(forest.plots(), tmp_path / "my plots.gpkg"), tmp_path / "it's.gpkg"
    page, results = report(path, INPUT=plots, STANDS=save(forest.stands(), stands), TREND=1)
    command = shlex.split(re.search(r"qgis_process run .*?\.html", page.text)[0])
    again = dict(argument.split("=", 1) for argument in command[4:-1])
    again["OUTPUT_BLOCKS"] = tmp_path / again["OUTPUT_BLOCKS"]
    repeated = qgis_process(command[2].split(":")[1], **again)
    np.testing.assert_allclose(forest.estimates(repeated), forest.estimates(results))


def test_a_login_is_not_passed_on():
    for source in [
        r"dbname='forest' user='anna' password='s3\' cret' table=plots",
        "PG:dbname=forest password=s3cret|layername=plots",
        "/vsicurl/https://anna:s3cret@localhost/plots.gpkg",
        "url=https://localhost/plots?access_token=s3cret&x=1",
    ]:
        assert "cret" not in without_login(source)
        assert "plots" in without_login(source)


def test_fitting_reports_the_families_and_the_tests_that_it_returns(path):
    inputs = {"INPUT": forest.plots(), "FIELD": "basal", "STANDS": forest.stands(), "MODEL": 2}
    results = run(
        "fitmodel", **inputs, STAND_FIELDS="stage", OUTPUT_TESTS=MEMORY, OUTPUT_REPORT=path
    )
    page = Page(path)
    assert float(page.rows["Exponential"][5]) == pytest.approx(results["AIC"], abs=0.005)
    assert page.rows["Pure nugget"][6] == "0.00"
    assert re.search("no more alike|no clear effect on how alike", page.opening)
    f_value = column(results["OUTPUT_TESTS"], "f_value")[0]
    assert float(page.rows["stage"][0]) == pytest.approx(f_value, rel=1e-3)
    run("fitmodel", **inputs, NUGGET=0.1, PARTIAL_SILL=1, RANGE=50, OUTPUT_REPORT=path)
    assert "The given variogram does not suit these plots" in Page(path).opening


def test_numbers_keep_the_digits_that_mean_something():
    values = [12345.6, 0.012346, 0, -2.5e-9, 3e15, np.nan, np.inf]
    expected = ["12,346", "0.01235", "0", "-2.500e-09", "3.000e+15", "–", "∞"]
    assert [number(value) for value in values] == expected
    assert [rounded(31.4159, 0.67), rounded(-0.001, 2), rounded(2.0, 0)] == [
        "31.42",
        "0.0",
        "2.000",
    ]


def test_it_says_when_its_check_uses_normal_intervals(path, monkeypatch):
    assert "normal intervals" not in report(path)[0].text
    for module in ("job.evidence.plots", "report.validation"):
        monkeypatch.setattr(f"forestkriging.{module}.KNOWN_MODEL_PLOTS", 50)
    assert "with over 50 plots, this check takes the variogram as known" in report(path)[0].text
    inputs = {"INPUT": forest.plots(), "FIELD": "basal", **forest.MODEL}
    run("crossvalidate", **inputs, OUTPUT_REPORT=path)
    assert "normal intervals" not in Page(path).text


def test_its_command_leaves_out_what_the_run_had_nothing_for(path):
    page = report(path, STANDS=None, STAND_FIELDS=None)[0]
    assert "OUTPUT_REPORT=" in page.text
    assert "OUTPUT_BLOCKS=" not in page.text
