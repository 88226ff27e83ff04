"""`simulate` and `planplots` under the default drift, against `universalkriging`."""

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, cells, column, points, raster, rows, run
from scipy.ndimage import gaussian_filter
from test_planplots import places
from test_simulate import bands

RANDOM = np.random.default_rng(4)
# Pixels of 5 m, so that a plot takes the mean of its disc.
HEIGHT, NOISE = 20 + 80 * gaussian_filter(RANDOM.normal(size=(2, 60, 100)), (0, 6, 6))
COVER = np.kron(RANDOM.choice([10, 20], (6, 10)), np.ones((10, 10)))
EAST, SOUTH = (np.abs(forest.XY - forest.ORIGIN - (0, 300)) // 5).astype(int).T
VALUES = (forest.VALUES + COVER[SOUTH, EAST]) * (HEIGHT[SOUTH, EAST] / 20) ** 2


@pytest.fixture
def given(tmp_path):
    """The last stand is of a class without plots."""
    corner = forest.LEFT, forest.BOTTOM + 300, 5
    shapes = [*forest.SQUARES, forest.square(400, 0, 500, 100)]
    return {
        "INPUT": forest.plots(basal=VALUES),
        "FIELD": "basal",
        "STANDS": forest.stands(shapes, stage=[*forest.STAGES, 9]),
        "STAND_FIELDS": ["stage"],
        "COVARIATES": [raster(tmp_path / "m.tif", {"height": HEIGHT, "noise": NOISE}, *corner)],
        "CLASS_RASTERS": [raster(tmp_path / "cover.tif", COVER, *corner)],
    }


@pytest.mark.parametrize(("transform", "support"), [(0, 0), (0, 2), (1, 0)])
def test_realisations_have_the_mean_and_the_error_of_kriging(given, transform, support, tmp_path):
    given.update(TRANSFORM=transform, SUPPORT=support, CELL_SIZE=50, OUTPUT_BLOCKS=MEMORY)
    maps = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT_PREDICTION", "OUTPUT_ERROR")}
    kriged = run("universalkriging", **given, **maps, OUTPUT_MODEL=tmp_path / "model.json")
    estimate, error = (cells(path).ravel() for path in maps.values())
    simulated = run("simulate", **given, REALISATIONS=400, OUTPUT=tmp_path / "a.tif")
    values, known = bands(simulated["OUTPUT"]), np.isfinite(estimate)
    assert known.sum() == 52 and (np.isfinite(values) == known).all()
    scores = ((values - estimate) / error)[:, known]
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(400)
    # The error of a standard deviation grows with the kurtosis.
    assert (np.abs((scores**2).mean(axis=0) - 1) < 4 * (scores**2).std(axis=0) / np.sqrt(400)).all()
    assert forest.estimates(simulated) == pytest.approx(forest.estimates(kriged))
    assert "no plot" in rows(simulated["OUTPUT_BLOCKS"])[-1]["status"]
    given.update(VARIOGRAM=tmp_path / "model.json", REALISATIONS=2, OUTPUT=tmp_path / "b.tif")
    np.testing.assert_allclose(bands(run("simulate", **given)["OUTPUT"]), values[:2], rtol=1e-5)


def error_with(given, xy, values):
    kriged = run(
        "universalkriging", **{**given, "INPUT": points(xy, basal=values)}, OUTPUT_BLOCKS=MEMORY
    )
    return np.sqrt(np.mean(forest.estimates(kriged)[:, 1] ** 2))


def test_a_plan_keeps_its_promise_whatever_is_measured(given, tmp_path):
    plan = run("planplots", **given, COUNT=10, OUTPUT=MEMORY, OUTPUT_MODEL=tmp_path / "model.json")
    new, promised = places(plan["OUTPUT"]), column(plan["OUTPUT"], "mean_se")
    assert plan["FITTED_POWER"] > 0.2
    given["VARIOGRAM"] = tmp_path / "model.json"
    for rank in (1, 10):
        found = error_with(given, np.vstack([forest.XY, new[:rank]]), np.arange(60.0 + rank))
        assert promised[rank - 1] == pytest.approx(found, rel=1e-3)
    again = run("planplots", **given, COUNT=10, OUTPUT=MEMORY)
    assert column(again["OUTPUT"], "mean_se") == pytest.approx(promised)

    del given["INPUT"]
    first = run("planplots", **given, COUNT=15, OUTPUT=MEMORY, OUTPUT_REPORT=tmp_path / "r.html")
    found = error_with(given, places(first["OUTPUT"]), np.arange(15.0))
    assert column(first["OUTPUT"], "mean_se")[-1] == pytest.approx(found, rel=1e-3)


def test_under_the_logarithm_it_does_if_the_new_plots_are_as_expected(given, tmp_path):
    given["TRANSFORM"] = 1
    plan = run("planplots", **given, COUNT=6, OUTPUT=MEMORY, OUTPUT_MODEL=tmp_path / "model.json")
    new, given["VARIOGRAM"] = places(plan["OUTPUT"]), tmp_path / "model.json"
    expected = run("universalkriging", **given, TARGETS=points(new), OUTPUT_TARGETS=MEMORY)
    values = np.append(VALUES, column(expected["OUTPUT_TARGETS"], "estimate"))
    found = error_with(given, np.vstack([forest.XY, new]), values)
    assert column(plan["OUTPUT"], "mean_se")[-1] == pytest.approx(found, rel=0.05)
