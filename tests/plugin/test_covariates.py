"""Covariate rasters with their layers' settings, and the default grid of a scattered forest."""

import numpy as np
import pytest
from harness import MEMORY, box, cells, column, points, polygons, raster, run
from osgeo import gdal
from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelParameter,
    QgsProcessingParameterMultipleLayers,
    QgsRasterLayer,
)
from scipy.ndimage import gaussian_filter
from smallforest import BOTTOM, LEFT, MODEL, VALUES, XY, estimates, krige, plots, square

RANDOM = np.random.default_rng(5)
SMOOTH = gaussian_filter(RANDOM.normal(size=(60, 80)), 6)
SMOOTH = (SMOOTH - SMOOTH.min()) / np.ptp(SMOOTH)
HEIGHTS = (30 * SMOOTH - 8).round().clip(0)
PATCHES = np.kron(RANDOM.integers(4, size=(6, 8)), np.ones((10, 10), dtype=int))


def covariate(path, values, **options):
    return raster(path, values, LEFT, BOTTOM + 300, 300 / len(values), **options)


def kriged(*layers):
    return krige(COVARIATES=list(layers))


def test_an_unticked_no_data_value_is_a_number(tmp_path):
    layer = QgsRasterLayer(covariate(tmp_path / "a.tif", HEIGHTS, nodata=0), "a")
    assert kriged(layer)["PLOTS_USED"] < 60
    layer.dataProvider().setUseSourceNoDataValue(1, False)
    clean = kriged(covariate(tmp_path / "b.tif", HEIGHTS))
    assert estimates(kriged(layer)) == pytest.approx(estimates(clean))


def test_open_options(tmp_path):
    path = raster(tmp_path / "a.tif", HEIGHTS, 0, 0, 5)
    (tmp_path / "a.tfw").write_text(f"5\n0\n0\n-5\n{LEFT + 2.5}\n{BOTTOM + 297.5}\n")
    layer = QgsRasterLayer(f"{path}|option:GEOREF_SOURCES=WORLDFILE,INTERNAL", "a")
    clean = kriged(covariate(tmp_path / "b.tif", HEIGHTS))
    assert estimates(kriged(layer)) == pytest.approx(estimates(clean))


def test_a_model_passes_its_list_of_rasters_beside_another(tmp_path):
    paths = [covariate(tmp_path / f"{power}.tif", SMOOTH**power) for power in (1, 2, 3)]
    model, source = QgsProcessingModelAlgorithm("m"), QgsProcessingModelChildParameterSource
    several = QgsProcessingParameterMultipleLayers("R", "R", QgsProcessing.SourceType.TypeRaster)
    model.addModelParameter(several, QgsProcessingModelParameter("R"))
    step = QgsProcessingModelChildAlgorithm("forestkriging:fitmodel")
    step.setChildId("fit")
    given = {"INPUT": plots(), "FIELD": "basal", **MODEL}
    for name, value in given.items():
        step.addParameterSources(name, [source.fromStaticValue(value)])
    rasters = [source.fromModelParameter("R"), source.fromStaticValue(paths[2])]
    step.addParameterSources("COVARIATES", rasters)
    model.addChildAlgorithm(step)
    fitted = run(model, R=paths[:2])["CHILD_RESULTS"]["fit"]
    direct = run("fitmodel", COVARIATES=paths, **given)
    assert fitted["LOG_LIKELIHOOD"] == pytest.approx(direct["LOG_LIKELIHOOD"])


@pytest.mark.parametrize(("middle", "left"), [(180, 179.996), (180, -180.004), (-70, 289.996)])
def test_degrees_beyond_180(middle, left, tmp_path):
    offsets = (XY - XY.mean(axis=0)) / 1e5
    degrees = np.column_stack([(middle + offsets[:, 0] + 180) % 360 - 180, offsets[:, 1] - 17])
    height = SMOOTH[
        ((0.003 - offsets[:, 1]) // 1e-4).astype(int), (offsets[:, 0] // 1e-4).astype(int) + 40
    ]
    located = points(degrees, "EPSG:4326", basal=100 * height + VALUES / 100)
    path = raster(tmp_path / "a.tif", SMOOTH, left, -16.997, 1e-4, "EPSG:4326")
    given = {"INPUT": located, "FIELD": "basal", "COVARIATES": [path], "MODEL": 8}
    results = run("crossvalidate", **given, PLOT_AREA=0, OUTPUT=MEMORY)
    assert column(results["OUTPUT"], "predicted") == pytest.approx(100 * height + 0.33, abs=0.1)


def marked(path, mark):
    """Heights as bytes, with something that only classes have."""
    data = gdal.Translate(str(path), covariate(path.with_name("x.tif"), HEIGHTS), outputType=1)
    band, palette, table = data.GetRasterBand(1), gdal.ColorTable(), gdal.RasterAttributeTable()
    palette.CreateColorRamp(0, (0, 0, 0), 30, (0, 255, 0))
    table.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_MinMax)
    table.CreateColumn("More", gdal.GFT_String if "table" in mark else gdal.GFT_Integer, 0)
    table.SetRowCount(2)
    if mark == "a palette":
        band.SetColorTable(palette)
    elif mark == "category names":
        band.SetCategoryNames(["water", "spruce"])
    else:
        band.SetDefaultRAT(table)
    return str(path)


@pytest.mark.parametrize("mark", ["a palette", "category names", "an attribute table"])
def test_marks_of_classes(mark, tmp_path):
    warnings = kriged(marked(tmp_path / "cover.tif", mark)).warnings
    assert f"'cover' looks like classes: it has {mark}" in warnings and "CLASS_RASTERS" in warnings


@pytest.mark.parametrize(
    "codes",
    [PATCHES + 1, 10 * PATCHES + 10, np.take([311, 312, 313, 324], (3.99 * SMOOTH).astype(int))],
)
def test_a_few_whole_codes(codes, tmp_path):
    assert "it has only the values" in kriged(covariate(tmp_path / "a.tif", codes)).warnings


@pytest.mark.parametrize(
    "heights",
    [
        HEIGHTS,
        (3 + 5 * SMOOTH).round(),
        5 * (7 * SMOOTH).round(),
        (3 + 5 * SMOOTH + RANDOM.normal(0, 1, SMOOTH.shape)).round(),
        (20 + 5 * SMOOTH).round() * (PATCHES > 0),
        PATCHES > 1,
    ],
    ids=["metres", "young", "steps of five", "rough", "gaps", "mask"],
)
def test_whole_heights_are_no_classes(heights, tmp_path):
    assert kriged(covariate(tmp_path / "a.tif", heights)).warnings == ""


def test_a_table_of_counts_is_no_sign_of_classes(tmp_path):
    assert kriged(marked(tmp_path / "a.tif", "counts")).warnings == ""


def test_the_default_cell_suits_scattered_woods(tmp_path):
    def mapped(*shapes):
        output = tmp_path / f"{len(shapes)}.tif"
        results = krige(STANDS=None, STAND_FIELDS=None, MASK=polygons(shapes), OUTPUT_BLOCKS=None,
                        OUTPUT_PREDICTION=output)  # fmt: skip
        return gdal.Open(results["OUTPUT_PREDICTION"]).GetGeoTransform()[1], cells(output)

    assert mapped(square(0, 0, 400, 300))[0] == 1
    cell, values = mapped(
        square(0, 0, 400, 300), box(LEFT + 9e4, BOTTOM, LEFT + 90400, BOTTOM + 300)
    )
    assert cell == 2 and np.isfinite(values).sum() * cell**2 == 24e4


def test_the_alpha_band_of_a_float_raster_is_its_mask(tmp_path):
    holed = HEIGHTS.copy()
    holed[:20, :30] = -1
    marked = covariate(tmp_path / "a.tif", holed, nodata=-1)
    gdal.Warp(str(tmp_path / "b.tif"), marked, dstAlpha=True, dstNodata="None")
    masked, clean = kriged(str(tmp_path / "b.tif")), kriged(marked)
    assert masked["PLOTS_USED"] == clean["PLOTS_USED"] < 60
    assert estimates(masked) == pytest.approx(estimates(clean), nan_ok=True)


def test_a_crs_that_moves_nothing_changes_nothing(tmp_path):
    """ETRS89 beside WGS 84, in one UTM zone."""
    relabelled = kriged(covariate(tmp_path / "a.tif", HEIGHTS, crs="EPSG:25832"))
    assert estimates(relabelled) == pytest.approx(
        estimates(kriged(covariate(tmp_path / "b.tif", HEIGHTS)))
    )


def test_classes_are_not_listed_from_overviews(tmp_path, monkeypatch):
    monkeypatch.setattr("forestkriging.job.layers.covariates._LISTING", 32)
    monkeypatch.setattr("forestkriging.job.layers.covariates._MOST_CLASSES", 4)
    path = covariate(tmp_path / "cover.tif", np.roll(100 * PATCHES, (1, 1), (0, 1)))
    plain = estimates(krige(CLASS_RASTERS=[path]))
    gdal.Open(path, gdal.GA_Update).BuildOverviews("AVERAGE", [2])
    assert estimates(krige(CLASS_RASTERS=[path])) == pytest.approx(plain)


def test_tiles_are_told_to_be_joined(tmp_path):
    west, east = np.hsplit(HEIGHTS, 2)
    tiles = (
        covariate(tmp_path / "w.tif", west),
        raster(tmp_path / "e.tif", east, LEFT + 200, BOTTOM + 300, 5),
    )
    with pytest.raises(QgsProcessingException, match="Build virtual raster"):
        kriged(*tiles)
    gdal.BuildVRT(str(tmp_path / "joined.vrt"), list(tiles)).FlushCache()
    whole = kriged(covariate(tmp_path / "whole.tif", HEIGHTS))
    assert estimates(kriged(str(tmp_path / "joined.vrt"))) == pytest.approx(estimates(whole))
