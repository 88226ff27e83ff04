"""The reference values of the Zürichberg inventory."""

import numpy as np
import pytest
from harness import MEMORY, cells, column, rows, run


@pytest.fixture
def inventory(zurichberg):
    def parameters(field, drift=True):
        given = {"INPUT": zurichberg / "plots.gpkg", "FIELD": field}
        stands = {"STANDS": zurichberg / "stands.gpkg", "STAND_FIELDS": "stage;mixture;closure"}
        return {**given, **stands} if drift else given

    return parameters


def fitted(results):
    return [results[f"FITTED_{name}"] for name in ("NUGGET", "PARTIAL_SILL", "RANGE")]


def runner(command_line, request):
    """Starting `qgis_process` takes seconds, so it runs only one case of each table."""
    return request.getfixturevalue("qgis_process") if command_line else run


@pytest.mark.parametrize(
    ("field", "drift", "expected", "log_likelihood"),
    [
        ("stem", True, (0, 21274, 40.1), -1880.536),
        ("basal", True, (0, 139.07, 45.5), -1145.053),
        ("basal", False, (113.95, 54.58, 467), -1163.212),
        ("stem", False, (21983, 24575, 372), -1976.936),
        ("stem", True, (20034, 1516, 997), -1878.429),
        ("basal", True, (116.65, 25.27, 591.5), -1138.565),
    ],
)
def test_fits(field, drift, expected, log_likelihood, inventory, request):
    held = {} if expected[0] else {"NUGGET": 0}
    call = runner(expected[2] == 40.1, request)
    results = call("fitmodel", **inventory(field, drift), MODEL=1, **held)
    assert results["LOG_LIKELIHOOD"] == pytest.approx(log_likelihood, abs=0.002)
    assert fitted(results) == pytest.approx(expected, rel=0.03)
    assert (results["PLOTS_USED"], results["FITTED_MODEL"]) == (298, "spherical")


@pytest.mark.parametrize(
    ("field", "model", "plot_area", "forest", "census"),
    [
        ("stem", (0, 21273.6, 40.1), 300, (324.25, 8.220), (285.26, 13.825)),
        ("basal", (0, 139.07, 45.5), 300, (31.394, 0.671), (29.885, 1.182)),
        ("basal", (116.65, 25.27, 591.5), 0, (31.461, 0.657), (28.478, 1.750)),
        ("basal", (116.65, 25.27, 591.5), 300, (31.461, 0.645), (28.374, 1.752)),
    ],
)
def test_blocks(field, model, plot_area, forest, census, inventory, zurichberg, tmp_path, request):
    results = runner(plot_area == 0, request)(
        "universalkriging",
        **inventory(field),
        **dict(zip(("NUGGET", "PARTIAL_SILL", "RANGE"), model)),
        MODEL=1,
        PLOT_AREA=plot_area,
        BLOCKS=zurichberg / "domains.gpkg",
        OUTPUT_BLOCKS=tmp_path / "blocks.gpkg",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["blocks.gpkg"]
    for row, (estimate, error) in zip(rows(results["OUTPUT_BLOCKS"]), (forest, census)):
        assert row["estimate"] == pytest.approx(estimate, abs=0.02 * error)
        assert row["std_error"] == pytest.approx(error, rel=0.005)
        assert row["status"] == "ok"


@pytest.mark.parametrize(
    ("field", "expected"), [("stem", (0, 21267, 39.6)), ("basal", (0, 131.5, 68.2))]
)
def test_minimax(field, expected, inventory):
    results = run("fitmodel", **inventory(field), MODEL=1, NUGGET=0, FIT=2)
    assert fitted(results) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("field", "variances", "log_likelihood", "f_values", "den_df"),
    [
        ("stem", (17917.9, 5094.0), -1876.171, (42.043, 1.0520, 3.5474), (67.70, 66.68, 55.74)),
        ("basal", (123.968, 17.046), -1141.775, (12.706, 18.233, 0.4369), (68.19, 67.10, 46.85)),
    ],
)
def test_drift_tests(
    field, variances, log_likelihood, f_values, den_df, inventory, tmp_path, request
):
    table = tmp_path / "tests.csv"
    call = runner(field == "stem", request)
    results = call("fitmodel", **inventory(field), MODEL=8, STAND_EFFECT=2, OUTPUT_TESTS=table)
    assert results["LOG_LIKELIHOOD"] == pytest.approx(log_likelihood, abs=0.002)
    found = results["FITTED_NUGGET"], results["FITTED_STAND_VARIANCE"]
    assert found == pytest.approx(variances, rel=0.003)
    assert [row["term"] for row in rows(table)] == ["stage", "mixture", "closure"]
    assert column(table, "num_df").tolist() == [3, 1, 1]
    assert column(table, "f_value") == pytest.approx(f_values, rel=0.002)
    assert column(table, "den_df") == pytest.approx(den_df, rel=0.002)


def test_main_job_with_defaults(inventory, qgis_process, tmp_path):
    results = qgis_process(
        "universalkriging",
        **inventory("stem"),
        OUTPUT_PREDICTION=tmp_path / "prediction.tif",
        OUTPUT_ERROR=tmp_path / "error.tif",
        OUTPUT_BLOCKS=tmp_path / "stands.gpkg",
    )
    assert [row["status"] for row in rows(results["OUTPUT_BLOCKS"])] == ["ok"] * 142
    total = column(results["OUTPUT_BLOCKS"], "total").sum()
    prediction = cells(results["OUTPUT_PREDICTION"])
    mapped = cells(results["OUTPUT_ERROR"]) > 0
    assert prediction[mapped].mean() * 218.6 == pytest.approx(total, rel=0.005)


@pytest.mark.parametrize(("field", "highest_score"), [("stem", 780), ("basal", 39.5)])
def test_default_intervals_hold_the_census(field, highest_score, inventory, zurichberg):
    squares = []
    for name in "census_50m.gpkg", "census_100m.gpkg":
        given = {"BLOCKS": zurichberg / name, "OUTPUT_BLOCKS": MEMORY}
        squares += rows(run("universalkriging", **inventory(field), **given)["OUTPUT_BLOCKS"])
    truth, lower, upper = (
        np.array([row[name] for row in squares]) for name in (f"true_{field}", "lower", "upper")
    )
    miss = np.abs(truth - truth.clip(lower, upper))
    assert len(squares) == 110
    assert np.mean(miss == 0) >= 0.87
    assert np.mean(upper - lower + 40 * miss) <= highest_score
