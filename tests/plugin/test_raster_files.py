"""Rasters as they are really saved: photographs, lost no-data values, archives and other CRS."""

import re
import zipfile

import numpy as np
import pytest
from harness import CRS, MEMORY, column, points, polygons, raster, run
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer, QgsRasterRange
from scipy.ndimage import gaussian_filter
from smallforest import BOTTOM, LEFT, MODEL, ORIGIN, estimates, krige, square

from forestkriging.job.layers.raster_file import RasterFile

RANDOM = np.random.default_rng(3)
SMOOTH = gaussian_filter(RANDOM.normal(size=(4, 30, 40)), (0, 3, 3))
BANDS = (255 * (SMOOTH - SMOOTH.min()) / np.ptp(SMOOTH)).round().clip(1)
HOLE = np.s_[:8, :12]
LEARNED = {"DRIFT_MODEL": 2}


def covariate(path, values, **options):
    return raster(path, values, LEFT, BOTTOM + 300, 10, **options)


def kriged(layer, **changes):
    return krige(COVARIATES=[layer], **changes)


def photograph(folder, fourth):
    """The same four bands as floats, and as bytes, of which GDAL tags the last as alpha."""
    plain = covariate(folder / "plain.tif", dict(zip("rgbn", [*BANDS[:3], fourth])))
    options = {"outputType": gdal.GDT_Byte, "creationOptions": ["PHOTOMETRIC=RGB", "ALPHA=YES"]}
    tagged = gdal.Translate(str(folder / "tagged.tif"), plain, **options)
    tagged.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
    assert tagged.GetRasterBand(1).GetMaskFlags() & gdal.GMF_ALPHA
    return plain, str(folder / "tagged.tif")


def test_near_infrared_that_is_tagged_as_alpha_is_data(tmp_path):
    infrared = BANDS[3].copy()
    infrared[HOLE] = 0  # Water.
    plain, tagged = (kriged(path, **LEARNED) for path in photograph(tmp_path, infrared))
    assert tagged["PLOTS_USED"] == 60 and "tagged as alpha, but holds data" in tagged.log
    assert estimates(tagged) == pytest.approx(estimates(plain))


def test_a_real_alpha_band_with_soft_edges_is_a_mask(tmp_path):
    alpha = np.full((30, 40), 255)
    alpha[:9, :13], alpha[HOLE] = RANDOM.integers(1, 255, (9, 13)), 0
    found = kriged(photograph(tmp_path, alpha)[1], **LEARNED)
    holed = dict(zip("rgb", np.where(alpha, BANDS[:3], np.nan)))
    clean = kriged(covariate(tmp_path / "holed.tif", holed), **LEARNED)
    assert found["PLOTS_USED"] < 60 and "is an alpha band" in found.log
    assert estimates(found) == pytest.approx(estimates(clean), nan_ok=True)


@pytest.mark.parametrize(
    ("code", "scale", "typed"),
    [(np.finfo("f4").min, 1, None), (np.finfo("f4").min, 1, -3.40282e38), (-32768, 0.1, None)],
)
def test_the_advice_on_a_lost_no_data_value_works(code, scale, typed, tmp_path):
    holed = BANDS[0].copy()
    holed[HOLE] = code
    clean = kriged(covariate(tmp_path / "a.tif", holed, nodata=float(code), scale=scale))
    layer = QgsRasterLayer(covariate(tmp_path / "b.tif", holed, scale=scale), "b")
    advised = float(re.search(r"'b' holds (\S+)\. That", kriged(layer).warnings)[1])
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(*[typed or advised] * 2)])
    results = [kriged(layer)]
    if typed:
        results.append(kriged(covariate(tmp_path / "c.tif", holed, nodata=typed)))
    for found in results:
        assert "code for no data" not in found.warnings
        assert estimates(found) == pytest.approx(estimates(clean), nan_ok=True)


def test_control_points(tmp_path):
    plain = covariate(tmp_path / "plain.tif", BANDS[0], scale=0.1)
    corners = [(0, 0), (40, 0), (0, 30), (40, 30)]
    marks = [gdal.GCP(LEFT + 10 * x, BOTTOM + 300 - 10 * y, 0, x, y) for x, y in corners]
    path = str(tmp_path / "scan.tif")
    gdal.Translate(path, plain, GCPs=marks, outputSRS=CRS)
    found = kriged(path)
    assert "control points" in found.log and not found.warnings
    assert estimates(found) == pytest.approx(estimates(kriged(plain)))


@pytest.mark.parametrize("source", ["{}/a.zip", "/vsizip/{}/a.zip/a.tif", "/vsizip/{}/a.zip"])
def test_a_tiff_in_a_zip(source, tmp_path):
    plain = covariate(tmp_path / "a.tif", BANDS[0])
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(plain, "a.tif")
    assert estimates(kriged(source.format(tmp_path))) == pytest.approx(estimates(kriged(plain)))


def test_coarse_pixels_in_another_crs_are_read_about_once(tmp_path, monkeypatch):
    """The other CRS is the plots' own, turned by 30°; a fine copy in the plots' is the truth."""
    turned = "+proj=omerc +lonc=9.13 +lat_0=47.49 +alpha=0.001 +gamma=30 +k=1 +datum=WGS84"
    crs = QgsCoordinateReferenceSystem.fromProj(turned).toWkt()
    heights = 1e3 * gaussian_filter(RANDOM.normal(size=(130, 130)), 2)
    coarse = raster(tmp_path / "coarse.tif", heights, -16250, 16250, 250, crs=crs)
    fine = str(tmp_path / "fine.tif")
    box = LEFT, BOTTOM, LEFT + 2e4, BOTTOM + 2e4
    gdal.Warp(fine, coarse, dstSRS=CRS, xRes=25, yRes=25, outputBounds=box, errorThreshold=0)
    cell = RANDOM.integers(800, size=(60, 2))
    values = gdal.Open(fine).ReadAsArray()[799 - cell[:, 1], cell[:, 0]] + RANDOM.normal(0, 30, 60)
    given = {"INPUT": points(ORIGIN + 25 * cell + 12.5, z=values), "FIELD": "z"}
    given |= {**MODEL, "NUGGET": 900, "OUTPUT_BLOCKS": MEMORY}
    read, at = [], RasterFile._at

    def counted(file, bands, positions):
        read.append(len(positions) * (file.name == "coarse"))
        return at(file, bands, positions)

    monkeypatch.setattr(RasterFile, "_at", counted)
    for side in (2e4, 300):
        given["BLOCKS"] = polygons([square(0, 0, side, side)])
        truth, found = (run("universalkriging", **given, COVARIATES=[x]) for x in (fine, coarse))
        difference = np.diff([column(x["OUTPUT_BLOCKS"], "estimate")[0] for x in (truth, found)])
        assert abs(difference) < 0.1 * column(truth["OUTPUT_BLOCKS"], "std_error")
    assert 80**2 <= sum(read) < 1.2 * 80**2


def test_a_raster_in_an_old_datum_lies_where_gdal_puts_it(tmp_path):
    """Without its grid files, QGIS would take NAD27 for NAD83, which is 55 m off here."""
    left, top = -900_000, 2_450_000
    stripes = 100.0 * (np.arange(200) // 20 % 2) * np.ones((200, 1))
    old = raster(tmp_path / "old.tif", stripes, left, top, 5, "EPSG:5069")
    warped = str(tmp_path / "warped.tif")
    gdal.Warp(warped, old, dstSRS="EPSG:5070", dstNodata=-1)
    xy = np.array([left, top - 1000]) + RANDOM.uniform(200, 800, (60, 2))
    grid = gdal.Open(warped).GetGeoTransform()
    across, down = ((xy - [grid[0], grid[3]]) // [grid[1], grid[5]]).astype(int).T
    values = gdal.Open(warped).ReadAsArray()[down, across] + RANDOM.normal(0, 1, 60)
    given = {"INPUT": points(xy, "EPSG:5070", z=values), "FIELD": "z", "MODEL": 8, "PLOT_AREA": 0}
    # Half a stripe off, the raster would explain none of the variance of 2,500.
    assert run("fitmodel", **given, COVARIATES=[old])["FITTED_NUGGET"] < 400
