"""Plots as users bring them give the clean result, or a message that names the cause."""

import numpy as np
import pytest
from harness import CRS, MEMORY, box, cells, column, layer, opened, points, polygons, run, save
from qgis.core import (
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
)
from smallforest import (
    ORIGIN,
    SQUARES,
    STAGES,
    VALUES,
    XY,
    estimates,
    krige,
    plots,
    reprojected,
    stands,
)

WKT = [f"POINT({x} {y})" for x, y in XY.tolist()]


@pytest.fixture(scope="module")
def clean():
    results = krige()
    assert results.warnings == ""
    return estimates(results)


def test_missing_values_and_geometries_are_left_out(clean):
    shapes = [*WKT, *WKT[:3], None, "POINT EMPTY"]
    results = krige(INPUT=layer("Point", shapes, basal=[*VALUES, None, np.nan, np.inf, 5.0, 5.0]))
    assert estimates(results) == pytest.approx(clean)
    assert results["PLOTS_USED"] == 60
    assert "3 features of 'layer' (id 61, 62, 63) have no value in 'basal'" in results.warnings
    assert "(id 64, 65) have no usable geometry" in results.warnings


def test_numbers_as_text(clean):
    texts = [f" {value} ".replace(".", ",") for value in VALUES]
    results = krige(INPUT=layer("Point", WKT + WKT[:3], basal=[*texts, "NA", "-", " "]))
    assert estimates(results) == pytest.approx(clean)


def test_missing_code_is_named():
    assert "-9999 in 1 feature" in krige(INPUT=plots(basal=[-9999.0, *VALUES[1:]])).warnings


def test_row_of_totals_is_named():
    summed = plots(basal=[*VALUES[:-1], VALUES[:-1].sum()])
    assert "the sum of its other values" in krige(INPUT=summed).warnings


def test_two_plots_at_one_place():
    twice = layer("Point", WKT + WKT[:1], basal=[*VALUES, VALUES[0] + 2])
    assert krige(INPUT=twice)["PLOTS_USED"] == 61
    averaged = krige(INPUT=twice, NUGGET=0)
    mean = krige(INPUT=plots(basal=[VALUES[0] + 1, *VALUES[1:]]), NUGGET=0)
    assert estimates(averaged) == pytest.approx(estimates(mean))
    assert "averaged" in averaged.warnings


@pytest.mark.parametrize(
    ("kind", "form"),
    [("MultiPoint", "(({} {}))"), ("PointZ", "({} {} 450)"), ("MultiPointZM", "(({} {} 1 2))")],
)
def test_kinds_of_point(kind, form, clean):
    shapes = [kind + form.format(x, y) for x, y in XY.tolist()]
    assert estimates(krige(INPUT=layer(kind, shapes, basal=VALUES))) == pytest.approx(clean)


def test_several_points_in_a_plot_are_refused():
    shapes = [f"MULTIPOINT(({x} {y}),({x + 9} {y}))" for x, y in XY.tolist()]
    with pytest.raises(QgsProcessingException, match="Multipart to singleparts"):
        krige(INPUT=layer("MultiPoint", shapes, basal=VALUES))


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_file_formats(suffix, clean, tmp_path):
    path = save(plots(), tmp_path / f"Flächen 1.{suffix}")
    assert estimates(krige(INPUT=path)) == pytest.approx(clean)


def test_csv(clean, tmp_path):
    path = tmp_path / "plots.csv"
    lines = [f"{x};{y};{value}".replace(".", ",") for (x, y), value in zip(XY.tolist(), VALUES)]
    path.write_text("\n".join(["x;y;Basal ", *lines]), encoding="utf-8-sig")
    options = f"delimiter=;&decimalPoint=,&xField=x&yField=y&crs={CRS}"
    results = krige(INPUT=f"delimitedtext://{path.as_uri()}?{options}")
    assert estimates(results) == pytest.approx(clean)
    with pytest.raises(QgsProcessingException, match="table with no geometry"):
        krige(INPUT=path)


def test_selection_and_filter(clean):
    more = layer("Point", WKT + WKT[:2], basal=[*VALUES, 500.0, 900.0])
    QgsProject.instance().addMapLayer(more)
    more.selectByIds(list(range(1, 61)))
    selected = QgsProcessingFeatureSourceDefinition(more.id(), True)
    assert estimates(krige(INPUT=selected)) == pytest.approx(clean)
    more.setSubsetString("basal < 100")
    assert estimates(krige(INPUT=more)) == pytest.approx(clean)
    QgsProject.instance().clear()


@pytest.mark.parametrize(
    "crs", ["EPSG:4326", "EPSG:3857", "PROJ:+proj=utm +zone=32 +datum=WGS84 +units=us-ft"]
)
def test_degrees_mercator_and_feet_are_computed_in_true_metres(crs, clean, tmp_path):
    moved = reprojected(stands(), crs)
    results = krige(
        INPUT=reprojected(plots(), crs), STANDS=moved, OUTPUT_ERROR=tmp_path / "e.tif", CELL_SIZE=50
    )
    assert estimates(results) == pytest.approx(clean, rel=1e-4)
    assert column(results["OUTPUT_BLOCKS"], "area_ha") == pytest.approx(1)
    assert CRS in results.log
    assert results["OUTPUT_BLOCKS"].crs() == moved.crs()
    assert results["OUTPUT_BLOCKS"].extent() == moved.extent()
    assert QgsRasterLayer(results["OUTPUT_ERROR"]).crs().authid() == CRS


def test_each_layer_in_another_crs(clean):
    results = krige(
        INPUT=reprojected(plots(), "EPSG:2056"),
        STANDS=reprojected(stands(), "EPSG:4326"),
        BLOCKS=reprojected(stands(), "EPSG:3035"),
    )
    assert estimates(results) == pytest.approx(clean, rel=2e-3)
    assert "EPSG:2056" in results.log
    assert results.warnings == ""


def test_no_crs(clean, tmp_path):
    bare = points(XY, crs=None, basal=VALUES)
    for given in (bare, save(bare, tmp_path / "plots.gpkg")):
        results = krige(INPUT=given)
        assert estimates(results) == pytest.approx(clean)
        assert f"has no CRS. Its coordinates were taken to be in {CRS}" in results.warnings
    results = krige(INPUT=bare, STANDS=polygons(SQUARES, crs=None, stage=STAGES))
    assert estimates(results) == pytest.approx(clean)
    assert "taken to be in metres" in results.warnings


def test_metres_labelled_as_degrees():
    with pytest.raises(QgsProcessingException, match="no place on earth"):
        krige(INPUT=points(XY, crs="EPSG:4326", basal=VALUES))


@pytest.mark.parametrize(("shift", "scale"), [(1e7, 1), (0, 1e-9), (0, 1e12)])
def test_huge_coordinates_and_extreme_values(shift, scale):
    def predicted(shift, scale):
        xy = XY - ORIGIN + shift
        results = run(
            "universalkriging",
            INPUT=points(xy, crs=None, basal=VALUES * scale),
            FIELD="basal",
            TREND=2,
            MODEL=2,
            RANGE=80,
            TARGETS=points(xy[:5] + 7, crs=None),
            OUTPUT_TARGETS=MEMORY,
        )
        return estimates(results, "OUTPUT_TARGETS") / scale

    assert predicted(shift, scale) == pytest.approx(predicted(0, 1), rel=1e-4)


def test_too_few_plots_and_constant_values():
    with pytest.raises(QgsProcessingException, match=r"at least \d+"):
        run("fitmodel", INPUT=points(XY[:2], basal=VALUES[:2]), FIELD="basal", MODEL=1)
    with pytest.raises(QgsProcessingException, match=r"constant|same value"):
        run("fitmodel", INPUT=plots(basal=[5.0] * 60), FIELD="basal")
    few = run("fitmodel", INPUT=points(XY[:20], basal=VALUES[:20]), FIELD="basal", MODEL=8)
    assert "20 plots" in few.warnings


def test_no_spatial_structure(tmp_path):
    lattice = np.indices((8, 8)).reshape(2, -1).T
    chequered = points(ORIGIN + 50 * lattice, basal=10.0 + 2 * (lattice.sum(axis=1) % 2))
    results = run(
        "universalkriging",
        INPUT=chequered,
        FIELD="basal",
        MODEL=2,
        CELL_SIZE=45,
        OUTPUT_PREDICTION=tmp_path / "p.tif",
    )
    assert results["FITTED_MODEL"] == "pure nugget"
    assert "no spatial structure" in (results.log + results.warnings).lower()
    assert cells(results["OUTPUT_PREDICTION"]) == pytest.approx(11)


def test_logarithm_of_zero():
    with pytest.raises(QgsProcessingException, match=r"2 feature.*id 1, 2.*transformation to none"):
        krige(INPUT=plots(basal=[0.0, -1.0, *VALUES[2:]]), TRANSFORM=1)


def test_negative_predictions_are_counted_and_kept(tmp_path):
    slope = plots(basal=np.maximum(XY[:, 0] - ORIGIN[0] - 150, 0))
    settings = {"INPUT": slope, "TREND": 1, "MODEL": 8, "PARTIAL_SILL": None, "RANGE": None}
    results = krige(**settings, CELL_SIZE=20, OUTPUT_PREDICTION=tmp_path / "p.tif")
    share = (cells(results["OUTPUT_PREDICTION"]) < 0).mean()
    assert share > 0
    assert f"negative in {100 * share:.3g}% of the cells" in results.warnings
    first = next(opened(results["OUTPUT_BLOCKS"]).getFeatures())
    assert (first["estimate"] < 0, first["lower"], first["status"]) == (
        True,
        0,
        "negative estimate",
    )
    assert column(krige(**settings, NON_NEGATIVE=1)["OUTPUT_BLOCKS"], "lower")[0] < 0


@pytest.mark.parametrize("parameter", ["FIELD", "ERROR_FIELD", "STAND_FIELDS", "BLOCK_GROUP"])
def test_missing_field_lists_the_fields(parameter):
    with pytest.raises(QgsProcessingException, match=r"no field 'nope'.*are: (basal|stage)\."):
        krige(**{parameter: "nope"})


def test_known_error_variances(clean):
    exact = krige(INPUT=plots(error=[0.0] * 60), ERROR_FIELD="error")
    assert estimates(exact) == pytest.approx(clean)
    useless = krige(INPUT=plots(error=[1e12] + [0.0] * 59), ERROR_FIELD="error", PLOT_AREA=0)
    absent = krige(INPUT=plots(error=[None] + [0.0] * 59), ERROR_FIELD="error", PLOT_AREA=0)
    assert estimates(useless) == pytest.approx(estimates(absent))
    assert "has no value in 'error'" in absent.warnings
    with pytest.raises(QgsProcessingException, match="negative error variance"):
        krige(INPUT=plots(error=[-1.0] * 60), ERROR_FIELD="error")


def test_a_plot_at_zero_zero_is_named():
    stray = points(np.vstack([XY, [0, 0]]), basal=[*VALUES, 30.0])
    results = krige(INPUT=stray, STANDS=None, STAND_FIELDS=None)
    assert "1 feature of 'plots' (id 61) lies 5,273 km or more" in results.warnings
    assert results["PLOTS_USED"] == 61


@pytest.mark.parametrize("name", ["BLOCKS", "MASK", "EXTENT", "TARGETS"])
def test_an_input_that_lies_nowhere_near_the_plots_is_named(name):
    square = polygons([box(0, 0, 100, 100)])
    far = {"EXTENT": "0,100,0,100", "TARGETS": points([(0, 0)])}.get(name, square)
    outputs = {"OUTPUT_PREDICTION": MEMORY, "OUTPUT_TARGETS": MEMORY, "CELL_SIZE": 50}
    results = krige(STANDS=None, STAND_FIELDS=None, **outputs, **{name: far})
    assert "km or more from all plots. Check that each input has its right CRS" in results.warnings


def test_a_plot_area_in_hectares_is_suspected():
    assert "If you meant hectares, give 500." in krige(PLOT_AREA=0.05).warnings
