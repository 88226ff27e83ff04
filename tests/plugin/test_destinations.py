"""The kinds of destination that QGIS's own algorithms take, and names in a Shapefile."""

import pytest
from harness import cells, column, rows
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingOutputLayerDefinition
from smallforest import estimates, krige, stands

from forestkriging.job.tables.names import shapefile_names


@pytest.fixture(scope="module")
def clean():
    return estimates(krige())


def with_options(path, **options):
    definition = QgsProcessingOutputLayerDefinition(str(path))
    definition.createOptions = options
    return definition


def test_encoding_and_layer_name(clean, tmp_path):
    named = stands(place=["Forêt"] * 12)
    for encoding in ("windows-1252", "UTF-8"):
        krige(STANDS=named, OUTPUT_BLOCKS=with_options(tmp_path / "b.shp", fileEncoding=encoding))
        assert "Forêt".encode(encoding) in (tmp_path / "b.dbf").read_bytes()
    results = krige(OUTPUT_BLOCKS=with_options(tmp_path / "b.gpkg", layerName="mine"))
    assert results["OUTPUT_BLOCKS"] == f"{tmp_path}/b.gpkg|layername=mine"
    assert estimates(results) == pytest.approx(clean)


def test_names_with_no_extension(clean, tmp_path):
    results = krige(OUTPUT_BLOCKS=tmp_path / "b.v1", OUTPUT_ERROR=tmp_path / "e", CELL_SIZE=50)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.v1.gpkg", "e.tif"]
    assert estimates(results) == pytest.approx(clean)
    assert cells(results["OUTPUT_ERROR"]).shape == (6, 8)


@pytest.mark.parametrize("name", ["b.gpkg", "b.shp"])
def test_files_in_gdals_memory(name, clean):
    files = {"OUTPUT_BLOCKS": f"/vsimem/run/{name}", "OUTPUT_ERROR": "/vsimem/run/e.tif"}
    for size in (50, 100):
        results = krige(**files, CELL_SIZE=size)
    with pytest.raises(QgsProcessingException, match="cells"):
        krige(**files, CELL_SIZE=0.001)
    assert {key: results[key] for key in files} == files
    assert estimates(results) == pytest.approx(clean)
    assert cells(files["OUTPUT_ERROR"]).shape == (3, 4)
    gdal.RmdirRecursive("/vsimem/run")


def test_a_geodatabase_is_replaced_and_no_other_folder(clean, tmp_path):
    if not gdal.GetDriverByName("OpenFileGDB").GetMetadataItem(gdal.DCAP_CREATE):
        pytest.skip("this GDAL cannot write a geodatabase")
    for prefix in ("a_", "b_"):
        results = krige(OUTPUT_BLOCKS=tmp_path / "b.gdb", PREFIX=prefix)
    assert column(results["OUTPUT_BLOCKS"], "b_estimate") == pytest.approx(clean[:, 0])
    (tmp_path / "photos.gdb").mkdir()
    for folder in (tmp_path / "photos.gdb", tmp_path):
        with pytest.raises(QgsProcessingException, match="is a folder"):
            krige(OUTPUT_BLOCKS=folder)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.gdb", "photos.gdb"]


def test_a_link_stays_and_its_target_is_written(tmp_path):
    (tmp_path / "store").mkdir()
    link, target = tmp_path / "latest.tif", tmp_path / "store" / "2020.tif"
    link.symlink_to(target)
    for size, shape in ((50, (6, 8)), (100, (3, 4))):
        assert krige(OUTPUT_ERROR=link, CELL_SIZE=size)["OUTPUT_ERROR"] == str(link)
        assert link.is_symlink() and cells(target).shape == shape
    assert list(target.parent.iterdir()) == [target]


def test_only_geotiff_is_offered_to_qgis_4():
    provider = QgsApplication.processingRegistry().providerById("forestkriging")
    offered = provider.supportedOutputRasterLayerFormatAndExtensions()
    pairs = [each if isinstance(each, tuple) else (each.format, each.extension) for each in offered]
    assert pairs == [("GTiff", "tif"), ("GTiff", "tiff")]


@pytest.mark.parametrize(
    ("prefix", "expected"),
    [
        ("basal_area_", ["ba_estimat", "ba_std_err", "ba_lower", "ba_upper"]),
        ("запас_", ["за_estim", "за_sterr", "за_lower", "за_upper"]),
    ],
)
def test_names_in_a_shapefile_are_real_and_telling(prefix, expected, clean, tmp_path):
    output = with_options(tmp_path / "b.shp", fileEncoding="UTF-8")
    old = stands(породный_состав=["ель"] * 12)
    results = krige(STANDS=old, PREFIX=prefix, OUTPUT_BLOCKS=output)
    first = rows(results["OUTPUT_BLOCKS"])[0]
    new = list(first)[2:]
    assert first["пород"] == "ель" and new[:4] == expected
    assert [first[name] for name in new[:2]] == pytest.approx(clean[0])
    assert all(f"→ '{name}'" in results.warnings and not name[-1].isdigit() for name in new)


def test_species_stay_apart_in_a_shapefile():
    names = [f"basal_area{end}" for end in ("", "_spruce", "_Pinus_nigra", "_Pinus_mugo")]
    assert shapefile_names("", names) == ["basal_area", "ba_are_spr", "baarPinnig", "baarPinmug"]
