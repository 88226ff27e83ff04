"""Two phases under the default drift, with all that a user can tick."""

import numpy as np
import pytest
from harness import MEMORY, column, points, polygons, raster, rows, run
from reportpage import Page
from smallforest import BOTTOM, LEFT, ORIGIN, SQUARES, estimates, krige, plots, stands
from test_two_phases import ALL_XY, COLUMNS, UNSET, changed, estimate, layer, same

METRICS = {f"m{i}": list(x) for i, x in enumerate(np.random.default_rng(0).normal(size=(70, 150)))}
METRICS["guess"] = COLUMNS["guess"]


def learned(algorithm="doublekriging", **changes):
    given = {"INPUT": layer(**METRICS), "BLOCKS": polygons(SQUARES[:4])}
    return estimate(algorithm, **{**UNSET, **given, **changes})


@pytest.mark.parametrize("algorithm", ["doublekriging", "ratio"])
def test_more_metrics_than_plots_and_a_class_without_plots(algorithm, tmp_path):
    odd = 60 + int(np.linalg.norm(ALL_XY[60:] - ORIGIN - 30, axis=1).argmin())
    useless = {"flat": [1.0] * 150, "empty": [None] * 149 + [1.0]}
    given = {"INPUT": layer(**METRICS, **useless, stage=changed("stage", [odd], 9))}
    given.update(TARGETS=points(ALL_XY[[odd, 0]]), OUTPUT_TARGETS=MEMORY)
    paths = {"OUTPUT_MODEL": tmp_path / "model.json", "OUTPUT_REPORT": tmp_path / "report.html"}
    results = learned(
        algorithm, **given, **paths, POINT_NUMERIC_FIELDS=[*METRICS, *useless, "basal"]
    )
    assert all(f"'{name}'" in results.warnings for name in ("flat", "empty", "basal"))
    assert "stage: '9'" in results.warnings and "no estimate" not in results.warnings
    blocks = rows(results["OUTPUT_BLOCKS"])
    assert "no plot" in blocks[0]["status"] and "no plot" not in blocks[3]["status"]
    assert [row["area_ha"] for row in blocks] == pytest.approx([1] * 4)
    found, plain = estimates(results), estimates(learned(algorithm, DRIFT_MODEL=1))
    assert (np.abs(found[:, 0] - plain[:, 0]) < 1.5 * plain[:, 1])[1:].all()
    assert "outside its fold" in Page(results["OUTPUT_REPORT"]).opening
    if algorithm == "doublekriging":
        parts = [column(results["OUTPUT_BLOCKS"], name) for name in ("se_phase1", "se_resid")]
        assert np.hypot(*parts) == pytest.approx(found[:, 1])
        assert ["no plot" in row["status"] for row in rows(results["OUTPUT_TARGETS"])] == [1, 0]
    given.update(VARIOGRAM=paths["OUTPUT_MODEL"], POINT_NUMERIC_FIELDS=[*METRICS, "cluster"])
    again = learned(algorithm, **given)
    same(results, again)
    assert "does not use 'cluster'" in again.warnings


def test_a_metric_counts_the_same_from_a_field_of_either_kind_or_from_a_band(tmp_path):
    bands = dict(zip("ab", np.random.default_rng(1).normal(size=(2, 6, 8))))
    bands["a"] += np.kron(np.reshape([1, 2, 3] * 4, (3, 4))[::-1], np.full((2, 2), 3))
    east, south = (np.abs(ALL_XY - ORIGIN - (0, 300)) // 50).astype(int).T
    fields = {name: list(band[south, east]) for name, band in bands.items()}
    given = {"INPUT": layer(**fields), "POINT_FIELDS": None}
    first = learned(**given, POINT_NUMERIC_FIELDS=list(bands))
    same(first, learned(**given, COVARIATE_FIELDS=list(bands)), 1e-6)
    two = {"INPUT": layer(slice(60), **fields), "PHASE1": layer(slice(60, None), **fields)}
    same(first, learned(**{**given, **two}, COVARIATE_FIELDS=list(bands)), 1e-6)
    # Here the variance follows the raster itself, and not the nearest point.
    mapped = learned(
        **given, COVARIATES=[raster(tmp_path / "m.tif", bands, LEFT, BOTTOM + 300, 50)]
    )
    assert estimates(mapped) == pytest.approx(estimates(first), rel=0.02)


def test_plots_and_a_stand_map_give_universal_kriging_with_the_stands_own_levels(tmp_path):
    level = np.exp(np.random.default_rng(2).normal(0, 1, 12))
    values = level[((ALL_XY[:60] - ORIGIN) // 100 @ [1, 4]).astype(int)] * COLUMNS["stems"][:60]
    given = {"INPUT": plots(basal=values), "STANDS": stands(), "STAND_FIELDS": ["stage"], **UNSET}
    universal = krige(**given, OUTPUT_MODEL=tmp_path / "model.json")
    assert "each stand's own mean" in universal.log
    given.update(POINT_FIELDS=None, BLOCKS=None)
    same(universal, estimate(**given))
    given["VARIOGRAM"] = tmp_path / "model.json"
    same(universal, estimate(**given))
    given["INPUT"] = layer(basal=[*values, *[None] * 90])
    assert "follows the drift alone" in estimate(**given).warnings


def test_the_logarithm_stays_close():
    given = {"POINT_NUMERIC_FIELDS": ["guess", "m0", "m1"]}
    logs, plain = (estimates(learned(**given, TRANSFORM=choice)) for choice in (1, 0))
    assert (np.abs(logs - plain) < 0.5 * plain[:, 1:]).all()


def test_an_inventory_gives_what_double_kriging_gives():
    given = {
        "INPUT": layer(**METRICS),
        "POINT_FIELDS": ["stage"],
        "POINT_NUMERIC_FIELDS": list(METRICS),
    }
    whole = run(
        "inventory",
        **given,
        FIELDS=["basal", "stems"],
        BLOCKS=polygons(SQUARES[:4]),
        OUTPUT_BLOCKS=MEMORY,
    )
    found = np.transpose([column(whole["OUTPUT_BLOCKS"], name) for name in ("basal", "basal_se")])
    assert "learned drift" in whole.log
    assert found == pytest.approx(estimates(learned(**given)), rel=1e-3)
