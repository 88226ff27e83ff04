"""The two-phase reference values of the Zürichberg inventory."""

import pytest
from harness import rows, run

CLASSES = "stage;mixture;closure"
GIVEN = {
    "stem": ((22510, 160.6), (21273.6, 40.1)),
    "basal": ((38.83, 148.5), (139.07, 45.5)),
}


def models(field):
    (first_sill, first_range), (sill, reach) = GIVEN[field]
    residual = {"MODEL": 1, "NUGGET": 0, "PARTIAL_SILL": sill, "RANGE": reach}
    first = {"MODEL": 1, "NUGGET": 0, "PARTIAL_SILL": first_sill, "RANGE": first_range}
    return {**residual, **{f"PREDICTION_{key}": v for key, v in first.items()}, "REGRESSION": 1}


@pytest.mark.parametrize(
    ("algorithm", "field", "forest", "census"),
    [
        ("doublekriging", "stem", (324.84, 8.325), (289.46, 14.254)),
        ("doublekriging", "basal", (31.378, 0.668), (29.917, 1.133)),
        ("designbased", "stem", (324.61, 12.146), (256.04, 48.52)),
        ("designbased", "basal", (31.347, 0.911), (24.102, 3.634)),
    ],
)
def test_reference_values(algorithm, field, forest, census, zurichberg, tmp_path, request):
    """Stems come from one layer through `qgis_process`, and basal area from two layers."""
    given = models(field) if algorithm == "doublekriging" else {"CLUSTER_FIELD": "cluster"}
    call, layers = run, {"INPUT": zurichberg / "plots.gpkg", "PHASE1": zurichberg / "points.gpkg"}
    if field == "stem":
        call, layers = request.getfixturevalue("qgis_process"), {"INPUT": layers["PHASE1"]}
    results = call(
        algorithm,
        **layers,
        **given,
        FIELD=field,
        POINT_FIELDS=CLASSES,
        BLOCKS=zurichberg / "domains.gpkg",
        OUTPUT_BLOCKS=tmp_path / "blocks.gpkg",
    )
    found = rows(results["OUTPUT_BLOCKS"])
    assert [row["status"] for row in found] == ["ok", "ok"]
    for row, (estimate, error) in zip(found, (forest, census)):
        assert row["estimate"] == pytest.approx(estimate, abs=0.02 * error)
        assert row["std_error"] == pytest.approx(error, rel=0.005)
