"""What only the Python API has: data frames in and out, keywords, its files and its terminal."""

import doctest
import inspect
import io
import re
import resource
import signal
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.control import GroundControlPoint

from forestkriging import api
from forestkriging.api import KrigingError, design_based, inventory, universal_kriging

pytestmark = pytest.mark.filterwarnings("ignore::forestkriging.api.KrigingWarning")

ROOT = Path(__file__).resolve().parents[2]
CORNER, CRS = np.array([500_000, 5_250_000]), "EPSG:32632"
MODEL = {"model": "exponential", "nugget": 40, "partial_sill": 9, "range": 80}
RANDOM = np.random.default_rng(7)
XY = CORNER + RANDOM.uniform(1, (399, 299), (60, 2))
HEIGHTS = RANDOM.integers(5, 30, (30, 40))
PIXEL = ((CORNER[1] + 300 - XY[:, 1]) // 10).astype(int), ((XY[:, 0] - CORNER[0]) // 10).astype(int)
VALUES = 10 + HEIGHTS[PIXEL] + RANDOM.normal(0, 3, 60)


@pytest.fixture
def plots():
    return geopandas.GeoDataFrame({"basal": VALUES}, geometry=shapely.points(XY), crs=CRS)


@pytest.fixture
def stands():
    corners = CORNER + 100 * np.array([(x, y) for y in range(3) for x in range(4)])
    shapes = shapely.box(*corners.T, *(corners + 100).T)
    return geopandas.GeoDataFrame({"stage": [1, 2, 3] * 4}, geometry=shapes, crs=CRS)


def write_raster(path, values=HEIGHTS, **options):
    place = {"crs": CRS, "transform": rasterio.Affine(10, 0, CORNER[0], 0, -10, CORNER[1] + 300)}
    bands = np.reshape(values, (-1, 30, 40))
    options = {"dtype": "uint8", **({} if "gcps" in options else place), **options}
    with rasterio.open(path, "w", "GTiff", 40, 30, len(bands), **options) as file:
        file.write(bands)
    return path


def numbers(frame):
    return frame[["estimate", "std_error"]].to_numpy()


@pytest.mark.parametrize("name", [x for x in api.__all__ if inspect.isfunction(getattr(api, x))])
def test_each_function_has_a_full_docstring_whose_example_runs(name):
    text = inspect.getdoc(getattr(api, name))
    assert all(f"\n{title}\n---" in text for title in ("Parameters", "Returns", "Examples"))
    example = doctest.DocTestParser().get_doctest(text, dict(vars(api)), name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_manuals_examples_run_and_it_names_all_that_is_public(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual, names = (ROOT / "docs" / "python-api.md").read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)
    public = [*api.__all__, *(name for name in vars(api.Result) if not name.startswith("_"))]
    assert not [name for name in public if not re.search(rf"`(result\.)?{name}\b", manual)]


def test_targets_and_cells_match_a_dense_solve(plots, tmp_path):
    def covariance(a, b):
        return 9 * np.exp(-np.linalg.norm(a[:, None] - b, axis=2) / 80)

    centres = CORNER + np.array([(x, y) for y in (250, 150, 50) for x in (50, 150, 250, 350)])
    system = np.block([[covariance(XY, XY) + 40 * np.eye(60), np.ones((60, 1))], [np.ones(60), 0]])
    right = np.vstack([covariance(XY, centres), np.ones(12)])
    weights = np.linalg.solve(system, right)
    expected = np.column_stack([VALUES @ weights[:60], np.sqrt(49 - (weights * right).sum(axis=0))])

    targets = geopandas.GeoSeries(shapely.points(centres), crs=CRS).to_crs(4326)
    result = universal_kriging(plots, "basal", targets=targets, **MODEL)
    np.testing.assert_allclose(numbers(result.targets), expected, rtol=1e-6)
    paths = tmp_path / "a.tif", tmp_path / "b.tif"
    result.write_maps(*paths, cell_size=100, extent=(*CORNER, *(CORNER + np.array([400, 300]))))
    for path, values in zip(paths, expected.T):
        with rasterio.open(path) as file:
            np.testing.assert_allclose(file.read(1).ravel(), values, rtol=1e-6)
            assert file.crs == CRS
    with pytest.raises(KrigingError, match="needs `stands` or `blocks`"):
        _ = result.table


def test_frames_keep_their_index_columns_and_crs_and_are_not_changed(plots, stands):
    stands = stands.to_crs(4326).rename_geometry("outline").assign(estimate=1.0)
    stands.index = list("aabcdefghijk")
    before = plots.copy(), stands.copy()
    result = universal_kriging(plots, "basal", stands=stands, **MODEL)
    pandas.testing.assert_frame_equal(result.blocks[stands.columns], stands)
    assert (result.blocks.crs, result.blocks.geometry.name) == (stands.crs, "outline")
    assert result.blocks["estimate_2"].between(10, 40).all() and "estimate_2" in result.warnings[0]
    for frame, earlier in zip((plots, stands), before):
        pandas.testing.assert_frame_equal(frame, earlier)


def test_every_kind_of_column_gives_the_plain_ones_result(plots, stands):
    plots.loc[4, "basal"] = np.nan
    given = {"stand_fields": "stage", **MODEL}
    expected = numbers(universal_kriging(plots, "basal", stands=stands, **given).blocks)
    days = pandas.to_datetime(stands["stage"], unit="D")
    stages = [stands["stage"].astype(x) for x in ("category", "string", "Int8")]
    for kind, stage in zip(("Float64", "string", object, float), [*stages, days]):
        retyped = plots.astype({"basal": kind}).set_axis(range(100, 160))
        result = universal_kriging(retyped, "basal", stands=stands.assign(stage=stage), **given)
        np.testing.assert_allclose(numbers(result.blocks), expected)
        assert result.warnings == [
            "1 feature of 'plots' (id 104) has no value in 'basal', and was left out."
        ]


def test_paths_give_the_frames_result(plots, stands, tmp_path):
    stands.to_file(tmp_path / "forest.gpkg", layer="stands")
    plots.to_file(tmp_path / "forest.gpkg", layer="plots")
    stands.to_file(tmp_path / "stands.shp")
    expected = inventory(plots, ["basal"], stands=stands).table
    found = inventory(
        f"{tmp_path}/forest.gpkg|layername=plots", "basal", stands=tmp_path / "stands.shp"
    )
    pandas.testing.assert_frame_equal(found.table, expected)


def test_the_whole_forests_design_based_row_is_the_sample_mean(plots, stands):
    whole = design_based(plots, "basal", stands=stands).table.iloc[-1]
    assert (whole["level"], whole["n_plots"], whole["area_ha"]) == ("all", 60, pytest.approx(12))
    assert whole["estimate"] == pytest.approx(VALUES.mean())
    assert whole["std_error"] == pytest.approx(VALUES.std(ddof=1) / np.sqrt(60))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"model": "round"}, "`model` must be one of 'automatic', 'spherical'"),
        ({"model": 1}, "`model` must be one of"),
        ({"stand_effect": 1}, "'automatic', 'no', 'yes'; not 1"),
        ({"plot_area": "500"}, "`plot_area` must be a number"),
        ({"plot_area": -1}, "`plot_area` must be a number"),
        ({"confidence": 0.95}, "`confidence` is in per cent"),
        ({"stands": "absent.gpkg"}, "'absent.gpkg' cannot be opened as `stands`"),
        ({"stands": 3}, "`stands` cannot be of the type int"),
        ({"covariates": ["absent.tif"]}, "'absent.tif' cannot be opened as `covariates`"),
        ({"stand_fields": ["stage"]}, "without `stands`"),
        ({"blocks": pandas.DataFrame({"x": [1]})}, "geopandas.points_from_xy"),
        ({"extent": (1, 2)}, r"`extent` must be \(xmin"),
    ],
)
def test_a_bad_keyword_is_named_as_the_user_typed_it(keywords, words, plots):
    with pytest.raises(KrigingError, match=words):
        universal_kriging(plots, "basal", **keywords)


def test_an_unknown_keyword_is_refused_with_the_nearest_one(plots):
    with pytest.raises(TypeError, match=r"'stand_field'\. Did you mean 'stand_fields'"):
        inventory(plots, ["basal"], stand_field="stage")


def test_options_are_words_in_any_spelling(plots, stands):
    result = universal_kriging(
        plots, "basal", stands=stands, model="Matérn", trend="linear", stand_effect=False, fit="ML"
    )
    assert re.search(r"maximum likelihood.*Matérn", " ".join(result.notes), re.IGNORECASE)


def test_a_saved_model_gives_the_same_estimates(plots, stands, tmp_path):
    first = universal_kriging(plots, "basal", stands=stands, stand_fields="stage")
    first.write_model(tmp_path / "model.json")
    given = {"stands": stands, "stand_fields": "stage", "variogram": tmp_path / "model.json"}
    second = universal_kriging(plots, "basal", **given)
    np.testing.assert_allclose(numbers(second.blocks), numbers(first.blocks))


def test_masks_alpha_bands_and_control_points_give_the_plain_rasters_result(
    plots, stands, tmp_path
):
    def estimates(path):
        given = {"stands": stands, "covariates": path, "plot_area": 0, **MODEL}
        return numbers(universal_kriging(plots, "basal", **given).blocks)

    visible = np.ones((30, 40), dtype=bool)
    visible[:8, :12] = False
    expected = estimates(write_raster(tmp_path / "plain.tif", HEIGHTS * visible, nodata=0))
    with rasterio.open(write_raster(tmp_path / "masked.tif"), "r+") as file:
        file.write_mask(visible)
    write_raster(tmp_path / "alpha.tif", [HEIGHTS, 255 * visible], alpha="YES")
    places = [(0, 0), (0, 40), (30, 0), (30, 40)]
    gcps = [
        GroundControlPoint(y, x, CORNER[0] + 10 * x, CORNER[1] + 300 - 10 * y) for y, x in places
    ]
    write_raster(tmp_path / "placed.tif", HEIGHTS * visible, nodata=0, gcps=gcps, crs=CRS)
    for name in ("masked", "alpha", "placed"):
        np.testing.assert_allclose(estimates(tmp_path / f"{name}.tif"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("legend", "sign"),
    [
        ("<CategoryNames><Category>beech</Category></CategoryNames>", "category names"),
        ('<ColorTable><Entry c1="0" c2="0" c3="0" c4="255"/></ColorTable>', "a palette"),
        (
            '<GDALRasterAttributeTable><FieldDefn index="0"><Name>a</Name><Type>2</Type><Usage>0'
            '</Usage></FieldDefn><Row index="0"><F>beech</F></Row></GDALRasterAttributeTable>',
            "an attribute table",
        ),
    ],
)
def test_a_covariate_with_a_legend_draws_a_warning(legend, sign, plots, tmp_path):
    path = write_raster(tmp_path / "cover.tif")
    assert universal_kriging(plots, "basal", covariates=path, **MODEL).warnings == []
    xml = f'<PAMDataset><PAMRasterBand band="1">{legend}</PAMRasterBand></PAMDataset>'
    (tmp_path / "cover.tif.aux.xml").write_text(xml)
    with pytest.warns(api.KrigingWarning, match=f"it has {sign}.*`class_rasters`") as caught:
        universal_kriging(plots, "basal", covariates=path, **MODEL)
    assert caught[0].filename == __file__


def test_no_output_replaces_an_input_or_another_output(plots, stands, tmp_path):
    lidar, path = write_raster(tmp_path / "lidar.tif"), tmp_path / "stands.shp"
    stands.to_file(path)
    result = universal_kriging(plots, "basal", stands=path, covariates=lidar, **MODEL)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    for write, paths in [
        (result.write_maps, [tmp_path / "new.tif", lidar]),
        (result.write_maps, [tmp_path / "new.tif"] * 2),
        (result.write_report, [tmp_path / "stands.dbf"]),
    ]:
        with pytest.raises(KrigingError, match="is an input or another output"):
            write(*paths)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize("share", [0.1, 0.6, 0.99])
def test_a_full_disk_leaves_the_earlier_map(share, plots, stands, tmp_path):
    result, path = universal_kriging(plots, "basal", stands=stands, **MODEL), tmp_path / "map.tif"
    result.write_maps(path, cell_size=0.5)
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(earlier)), limits[1]))
    try:
        with pytest.raises(OSError):
            result.write_maps(path, cell_size=0.5)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == earlier


def test_users_text_stays_text_in_the_report(plots, stands, tmp_path):
    named = stands.assign(**{"<b>": "<script>alert(1)</script>"})
    result = inventory(plots, ["basal"], stands=named, level_fields="<b>", units="<i>/ha")
    for write in (result.write_report, result.write_technical_report):
        write(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "&lt;b&gt;" in page and not re.search("<(script|b|i)>", page)
    assert "level_fields=&#x27;&lt;b&gt;&#x27;" in page


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_the_workbook_has_a_sheet_for_each_table(ending, plots, stands, tmp_path):
    names, path = ["=A1", *(f"{n:03}" for n in range(1, len(stands)))], tmp_path / f"book.{ending}"
    given = {"stands": stands.assign(nr=names), "name_field": "nr", "units": "m²/ha"}
    result = inventory(plots, ["basal"], **given, language="german")
    for _ in range(2):
        result.write_workbook(path)
    listed = pyogrio.list_layers(path)[:, 0]
    assert len(listed) == 3
    sheet = pyogrio.read_dataframe(path, layer=listed[1]).set_index("Bestand").loc[names]
    missed = abs(sheet["Basal (m²/ha)"].to_numpy() - result.blocks["basal"].to_numpy())
    assert (missed <= sheet["± Basal (m²/ha)"] / 20).all()


@pytest.mark.parametrize(("is_terminal", "patience"), [(True, 0), (True, 1e6), (False, 0)])
def test_a_bar_shows_on_long_runs_in_a_terminal(is_terminal, patience, plots, stands, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("forestkriging.api.log._PATIENCE", patience)
    monkeypatch.setattr("forestkriging.api.log._REDRAW", 0)
    inventory(plots, ["basal"], stands=stands)
    shares = [int(share) for share in re.findall(r"\[#* *\] +(\d+)%", screen.getvalue())]
    if is_terminal and not patience:
        assert shares == sorted(shares) and shares[-1] > 80 and "Fitting" in screen.getvalue()
        assert not screen.getvalue().split("\r")[-2].strip()
    else:
        assert not screen.getvalue()


def test_the_examples_tally_is_its_trees_with_dead_ones_and_few_heights():
    tally, plots = api.example_tally(), api.example_forest()[0]
    live = tally.query("status == 'live' and visit == 2025")
    assert set(tally["visit"]) == {2019, 2025}
    assert not tally.duplicated(["plot", "tree", "visit"]).any() and "volume" not in tally
    assert tally["height"].count() == live["height"].count() == -(-len(live) // 6)
    stems = live.groupby("plot").size().reindex(plots["plot"], fill_value=0) / 0.03
    # The plots' own sums are corrected at the forest's edge.
    assert np.isclose(stems, plots["stems"], atol=0.01).mean() > 0.9


def test_a_tally_takes_lists_and_gives_its_plots_and_trees(plots, stands):
    rng = np.random.default_rng(0)
    plot = rng.integers(0, len(plots), 12 * len(plots))
    tally = pandas.DataFrame({"plot": plot, "DBH (cm)": 10 + rng.gamma(3, 5, len(plot))})
    result = api.tree_inventory(
        plots[["geometry"]].assign(plot=range(len(plots))),
        tally,
        stands=stands,
        design="concentric circles",
        circles=[(10, 200), (30, 500)],
        diameter_classes=[30],
    )
    expected = np.bincount(plot, np.where(tally["DBH (cm)"] < 30, 50, 20))
    np.testing.assert_allclose(result.plots["stems"], expected)
    listed = result.trees.groupby("name", sort=False)["per_area"].sum()
    np.testing.assert_allclose(listed, result.blocks["stems"], rtol=1e-5)
