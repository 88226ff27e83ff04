"""Stands, covariates and blocks as users bring them."""

import json

import numpy as np
import pytest
from harness import CRS, MEMORY, cells, column, layer, points, polygons, raster, rows
from qgis.core import QgsGeometry, QgsProcessingException
from smallforest import (
    BOTTOM,
    LEFT,
    ORIGIN,
    SQUARES,
    STAGES,
    VALUES,
    XY,
    estimates,
    krige,
    square,
    stands,
    textbook,
)


@pytest.fixture(scope="module")
def clean():
    return estimates(krige())


def statuses(results):
    return [row["status"] for row in rows(results["OUTPUT_BLOCKS"])]


@pytest.mark.parametrize(
    "stages",
    [
        [1.0, 2.0, 3.0] * 4,
        ["1", " 2", "3.0", "1.0", "2 ", "3"] * 2,
        ["Föhre", "épicéa", "<b>", "föhre", "ÉPICÉA", "<b>"] * 2,
    ],
)
def test_spellings_of_classes(stages, clean):
    results = krige(STANDS=stands(stage=stages))
    assert estimates(results) == pytest.approx(clean)
    assert ("letter case" in results.warnings) == ("föhre" in stages)


@pytest.mark.parametrize(("stage", "warning"), [(9, "'9' (1 ha)"), (None, "Its 1 ha get no")])
def test_class_without_plots_or_value(stage, warning, clean, tmp_path):
    more = stands([*SQUARES, square(400, 0, 500, 100)], stage=[*STAGES, stage])
    blocks = polygons([*SQUARES, square(300, 0, 425, 100), square(410, 10, 490, 90)])
    results = krige(STANDS=more, BLOCKS=blocks, CELL_SIZE=100, OUTPUT_ERROR=tmp_path / "e.tif")
    assert estimates(results)[:13] == pytest.approx(np.vstack([clean, clean[3]]), rel=1e-3)
    assert np.isnan(estimates(results)[13]).all()
    assert column(results["OUTPUT_BLOCKS"], "area_ha")[12:] == pytest.approx([1, 0])
    assert statuses(results)[11] == "ok"
    assert statuses(results)[12].startswith("partial: 80% of the area")
    assert statuses(results)[13].startswith("no estimate")
    assert warning in results.warnings
    assert np.isnan(cells(results["OUTPUT_ERROR"])).tolist() == [[False] * 4 + [True]] * 3


def test_plots_outside_the_stands(clean):
    results = krige(INPUT=points([*XY, ORIGIN - 5], basal=[*VALUES, 90.0]))
    assert estimates(results) == pytest.approx(clean)
    assert "(id 61) lies outside every stand" in results.warnings
    with pytest.raises(QgsProcessingException, match=r"outside every stand.*CRS"):
        krige(INPUT=points(XY + 5000, basal=VALUES))


def test_plots_on_borders_count_once_in_any_order():
    borders = ORIGIN + np.array([[100, 50], [200, 100], [0, 0], [400, 300], [400, 0], [150, 300]])
    given = points([*XY, *borders], basal=[*VALUES, *VALUES[:6]])
    results = krige(INPUT=given)
    backwards = krige(INPUT=given, STANDS=stands(SQUARES[::-1], stage=STAGES[::-1]))
    whole = krige(INPUT=given, BLOCKS=polygons([square(0, 0, 400, 300)]))
    assert estimates(results) == pytest.approx(estimates(backwards)[::-1])
    assert column(results["OUTPUT_BLOCKS"], "n_plots").sum() == results["PLOTS_USED"] == 66
    total = column(results["OUTPUT_BLOCKS"], "total").sum()
    assert total == pytest.approx(column(whole["OUTPUT_BLOCKS"], "total")[0], rel=1e-4)


def test_overlapping_stands(clean):
    shapes = [square(0, 0, 150, 100), *SQUARES[1:], SQUARES[5]]
    results = krige(STANDS=stands(shapes, stage=[*STAGES, 1]))
    assert estimates(results)[:12] == pytest.approx(clean, rel=1e-4)
    assert column(results["OUTPUT_BLOCKS"], "area_ha").sum() == pytest.approx(12)
    assert statuses(results)[0] == "partial: 66.7% of the area (overlap with other stands)"
    assert statuses(results)[12] == "no estimate: covered by other stands"
    assert "overlap other stands, on 1.5 ha" in results.warnings


@pytest.mark.parametrize("shift", [0, 25])
def test_a_second_stand_map_on_top(shift):
    """The inner stands of both share all their edges, and overlap all the same."""
    corners = 40 * np.argwhere(np.ones((7, 7)))
    shapes = [square(x, y, x + 40, y + 40) for x, y in [*corners, *corners + shift]]
    results = krige(STANDS=stands(shapes, stage=[1, 2] * 49))
    covered = 2 * 280**2 - (280 - shift) ** 2
    assert np.nansum(column(results["OUTPUT_BLOCKS"], "area_ha")) == pytest.approx(covered / 1e4)


def test_the_same_information_twice(clean):
    results = krige(STANDS=stands(copy=["a", "b", "c"] * 4), STAND_FIELDS=["stage", "copy"])
    assert estimates(results) == pytest.approx(clean)
    assert "copy" in results.warnings


def ring(*corners, z=""):
    return "({})".format(",".join(f"{LEFT + x} {BOTTOM + y}{z}" for x, y in [*corners, corners[0]]))


def test_holes_z_and_self_intersections():
    outer, hole = [(0, 0), (200, 0), (200, 200), (0, 200)], [(50, 50), (90, 50), (50, 90)]
    tidy = [
        f"POLYGON({ring(*outer)},{ring(*hole)})",
        f"MULTIPOLYGON(({ring((0, 0), (100, 100), (0, 200))}),"
        f"({ring((200, 0), (200, 200), (100, 100))}))",
        square(0, 0, 150, 100),
    ]
    untidy = [
        f"POLYGONZ({ring(*outer[::-1], z=' 5')},{ring(*hole, z=' 9')})",
        f"POLYGONZ({ring((0, 0), (200, 200), (200, 0), (0, 200), z=' 1')})",
        f"MULTIPOLYGON({SQUARES[0][7:]},{square(50, 0, 150, 100)[7:]})",
    ]
    results = krige(BLOCKS=layer("MultiPolygonZ", untidy))
    assert estimates(results) == pytest.approx(estimates(krige(BLOCKS=polygons(tidy))), rel=1e-4)
    assert column(results["OUTPUT_BLOCKS"], "area_ha") == pytest.approx([3.92, 2, 1.5])
    assert "(id 2, 3) are invalid polygons" in results.warnings


def test_curved_block():
    circle = f"CURVEPOLYGON(CIRCULARSTRING{ring((50, 150), (250, 150))})"
    results = krige(BLOCKS=layer("CurvePolygon", [circle]))
    assert column(results["OUTPUT_BLOCKS"], "area_ha") == pytest.approx([np.pi], rel=1e-4)


def test_empty_tiny_thin_and_distant_blocks():
    flat = f"POLYGON({ring((0, 0), (50, 50), (100, 100))})"
    odd = [square(5, 5, 5.01, 5.01), square(0, 50, 400, 50.1), square(9e4, 0, 9.01e4, 100)]
    results = krige(STANDS=None, STAND_FIELDS=None, BLOCKS=polygons([None, flat, *odd]))
    assert statuses(results) == ["no estimate: no area"] * 2 + ["ok"] * 3
    assert np.isnan(estimates(results)[:2]).all()
    assert (estimates(results)[2:] > 0).all()


@pytest.mark.parametrize("fids", [[1, 1, 2], [9, 4, 6], ["a", "b", "c"], [4, 6, 9]])
def test_taken_names_and_repeated_fid(fids, clean, tmp_path):
    blocks = polygons(SQUARES[:3], fid=fids, Estimate=["x", "y", "z"], geom=[1, 2, 3])
    results = krige(BLOCKS=blocks, OUTPUT_BLOCKS=tmp_path / "blocks.gpkg")
    written = rows(results["OUTPUT_BLOCKS"])
    kept = [(row["fid"], row["Estimate"], row["geom"]) for row in written]
    assert kept == list(zip(fids, "xyz", [1, 2, 3]))
    assert [row["estimate_2"] for row in written] == pytest.approx(clean[:3, 0], rel=1e-4)
    assert "estimate_2" in results.warnings


def test_prefix_in_a_shapefile(clean, tmp_path):
    results = krige(PREFIX="stem_", OUTPUT_BLOCKS=tmp_path / "blocks.shp")
    first = rows(results["OUTPUT_BLOCKS"])[0]
    assert (first["stem_estim"], first["stem_tot_2"]) == pytest.approx(tuple(clean[0]))


def test_groups():
    owners = ["b", "a", None, "b ", None, *["a"] * 7]
    for blocks in (None, stands(owner=owners)):
        results = krige(STANDS=stands(owner=owners), BLOCKS=blocks, BLOCK_GROUP="owner")
        written = rows(results["OUTPUT_BLOCKS"])
        assert [row["owner"] for row in written] == ["b", "a", None, None]
        assert "stage" not in written[0]
        areas = [feature.geometry().area() for feature in results["OUTPUT_BLOCKS"].getFeatures()]
        assert areas == [2e4, 8e4, 1e4, 1e4]
        joined = krige(BLOCKS=polygons([f"MULTIPOLYGON({SQUARES[0][7:]},{SQUARES[3][7:]})"]))
        assert estimates(results)[:1] == pytest.approx(estimates(joined), rel=1e-4)


def test_covariate_with_no_data(tmp_path):
    heights = np.random.default_rng(2).uniform(5, 30, (7, 10))
    heights[:, 9] = -1
    path = raster(tmp_path / "height.tif", heights, LEFT - 50, BOTTOM + 350, 50, nodata=-1)

    def drift(xy):
        across, down = ((xy - (LEFT - 50, BOTTOM + 350)) // (50, -50)).astype(int).T
        return np.column_stack([np.ones(len(xy)), heights[down, across]])

    results = krige(
        STANDS=None,
        STAND_FIELDS=None,
        COVARIATES=[path],
        BLOCKS=polygons([square(350, 0, 450, 100)]),
        TARGETS=points(XY[:9] + 0.5),
        OUTPUT_TARGETS=MEMORY,
        CELL_SIZE=25,
        OUTPUT_PREDICTION=tmp_path / "p.tif",
    )
    assert estimates(results, "OUTPUT_TARGETS") == pytest.approx(textbook(XY[:9] + 0.5, drift))
    assert statuses(results)[0].startswith("partial: 50%")
    assert np.isnan(cells(results["OUTPUT_PREDICTION"])).tolist() == [[False] * 2 + [True] * 2] * 4
    assert "'height' has no value on 0.5 ha" in results.warnings


def test_covariate_that_cannot_be_opened_is_not_skipped(tmp_path):
    with pytest.raises(QgsProcessingException, match="COVARIATES"):
        krige(COVARIATES=[str(tmp_path / "absent.tif")])


@pytest.mark.parametrize(("code", "shown"), [(-9999, "-9999"), (-3.4028234e38, "-3.4028234e+38")])
def test_covariate_that_has_lost_its_no_data_value(tmp_path, code, shown):
    heights = np.random.default_rng(2).uniform(5, 30, (30, 40))
    heights[0, 0] = code
    place = heights, LEFT, BOTTOM + 300, 10
    lost = krige(COVARIATES=[raster(tmp_path / "lost.tif", *place)])
    assert f"The covariate 'lost' holds {shown}. That is likely a code" in lost.warnings
    kept = krige(COVARIATES=[raster(tmp_path / "kept.tif", *place, nodata=code)])
    assert "likely a code" not in kept.warnings


@pytest.mark.parametrize("output", [MEMORY, "blocks.gpkg", "blocks.shp"])
def test_nested_attributes_are_kept_as_text(tmp_path, output):
    notes = [{"by": "Zoë", "on": [1, None]}, None]
    shape = json.loads(QgsGeometry.fromWkt(SQUARES[0]).asJson())
    features = [{"type": "Feature", "properties": {"note": n}, "geometry": shape} for n in notes]
    crs = {"type": "name", "properties": {"name": CRS}}
    path = tmp_path / "blocks.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    results = krige(BLOCKS=path, OUTPUT_BLOCKS=output if output == MEMORY else tmp_path / output)
    found = [row["note"] for row in rows(results["OUTPUT_BLOCKS"])]
    assert [text and json.loads(text) for text in found] == notes
