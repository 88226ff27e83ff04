"""What the reports say of the drift: what matters, and where it is extrapolated."""

import numpy as np
import pytest
from harness import MEMORY, points, raster, rows, run
from reportpage import Page
from smallforest import BOTTOM, LEFT, ORIGIN, STAGES, VALUES, XY, krige, plots, stand_of, stands

RANDOM = np.random.default_rng(5)
HEIGHT = RANDOM.uniform(10, 30, (15, 20))


def height_at(xy):
    east, north = ((xy - ORIGIN) // 20).astype(int).T
    return HEIGHT[14 - north, east]


def percentage(page, name):
    return float(page.rows[name if " " in name else f"'{name}'"][-1].rstrip("%"))


@pytest.mark.parametrize("algorithm", ["universalkriging", "fitmodel", "doublekriging"])
def test_shares_are_those_of_least_squares_and_names_stay_text(algorithm, tmp_path):
    name, values, report = "<b>$h$", VALUES + height_at(XY), tmp_path / "report.html"
    more = ORIGIN + RANDOM.uniform((1, 1), (399, 299), (100 * (algorithm == "doublekriging"), 2))
    xy = np.vstack([XY, more])
    given = {"INPUT": points(xy, basal=[*values, *[None] * len(more)], **{name: height_at(xy)})}
    given.update(STANDS=stands(), STAND_FIELDS="stage", COVARIATE_FIELDS=[name], MODEL=8)
    run(algorithm, **given, FIELD="basal", OUTPUT_REPORT=report)
    design = np.column_stack([np.eye(3)[np.take(STAGES, stand_of(XY)) - 1], height_at(XY)])
    beta = np.linalg.lstsq(design, values, rcond=None)[0]
    share = beta[3] * np.cov(design[:, 3], values)[0, 1] / np.cov(design @ beta)
    page = Page(report)
    assert percentage(page, name) == round(100 * share) == 100 - percentage(page, "stage")
    assert f"explains {np.var(design @ beta) / values.var():.0%} of the plots'" in page.text
    assert f"The effect of '{name}'" in page.text and "b" not in page.tags


def test_many_metrics_keep_the_log_and_the_report_short(tmp_path):
    metrics = {f"m{number}": RANDOM.normal(size=60) for number in range(80)}
    given = {"INPUT": plots(basal=VALUES + 9 * metrics["m41"], **metrics), "FIELD": "basal"}
    outputs = {"OUTPUT_TESTS": MEMORY, "OUTPUT_REPORT": tmp_path / "report.html"}
    results = run("fitmodel", **given, COVARIATE_FIELDS=list(metrics), **outputs)
    assert "The most comes from 'm41'" in results.log and "m79" not in results.log
    assert not rows(results["OUTPUT_TESTS"]) and "60 plots are too few" in results.log
    page = Page(outputs["OUTPUT_REPORT"])
    assert percentage(page, "m41") > 85 and percentage(page, "The other 68 together") < 10
    assert "and 71 more" in page.opening and "Coefficient" not in page.rows


def test_metrics_that_nearly_repeat_are_not_named_as_the_leading_ones(tmp_path):
    height, report = height_at(XY), tmp_path / "report.html"
    nearly = height + 1e-4 * np.random.default_rng(0).normal(size=60)
    given = {"INPUT": plots(basal=VALUES + height, a=height, b=nearly), "FIELD": "basal"}
    run("fitmodel", **given, COVARIATE_FIELDS=["a", "b"], MODEL=8, OUTPUT_REPORT=report)
    opening = Page(report).opening
    assert "largely offset each other" in opening and "most comes from" not in opening


def test_extrapolated_ground_is_mapped_with_its_area(tmp_path):
    tall, report = HEIGHT.copy(), tmp_path / "report.html"
    tall[5:10, 5:10] = 90
    kept = stand_of(XY) // 2 != 2
    given = {"INPUT": points(XY[kept], basal=VALUES[kept]), "OUTPUT_REPORT": report}
    given.update(DRIFT_MODEL=2, STANDS=stands(stage=[*STAGES[:4], 7, *STAGES[5:]]))
    krige(**given, COVARIATES=[raster(tmp_path / "tall.tif", tall, LEFT, BOTTOM + 300, 20)])
    page = Page(report)
    assert page.rows["Extrapolated"] == page.rows["In a class with no plot"] == ["1.00", "8.3%"]
    assert "Red is extrapolated" in page.text
    krige(
        COVARIATES=[raster(tmp_path / "usual.tif", HEIGHT, LEFT, BOTTOM + 300, 20)],
        OUTPUT_REPORT=report,
    )
    assert "Nowhere: the drift's variables" in Page(report).text
