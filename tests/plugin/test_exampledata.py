import numpy as np
import pytest
from harness import Feedback, cells, column, rows, run
from qgis.core import (
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from forestkriging.algorithms.prepare.exampledata import ExampleDataAlgorithm


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return run("exampledata", SEED=1, OUTPUT=tmp_path_factory.mktemp("wä ld") / "a.gpkg")["OUTPUT"]


def features(example, name):
    return list(QgsVectorLayer(f"{example}|layername={name}").getFeatures())


@pytest.mark.parametrize("name", ["stands", "compartments"])
def test_blocks_are_a_partition_whose_truth_adds_up(example, name):
    (forest,), blocks = features(example, "forest"), features(example, name)
    shapes = [block.geometry() for block in blocks]
    areas = [shape.area() for shape in shapes]
    assert all(shape.isGeosValid() and not shape.isMultipart() for shape in shapes)
    assert sum(areas) == pytest.approx(forest.geometry().area(), rel=1e-9)
    assert QgsGeometry.unaryUnion(shapes).symDifference(forest.geometry()).area() < 1e-6
    for field in ("true_stems", "true_basal_area", "true_volume"):
        mean = np.average([block[field] for block in blocks], weights=areas)
        assert mean == pytest.approx(forest[field], abs=0.01)


def test_plots_are_the_measured_points(example):
    points = rows(f"{example}|layername=points")
    measured = {row["point"]: row["volume"] for row in points if row["volume"] is not None}
    assert {row["plot"]: row["volume"] for row in rows(f"{example}|layername=plots")} == measured
    assert len(points) > 3 * len(measured)


def test_the_canopy_lies_over_the_plots(example):
    raster, plots = QgsRasterLayer(example), features(example, "plots")
    assert raster.crs().authid() == "EPSG:32632"
    heights = [raster.dataProvider().sample(plot.geometry().asPoint(), 1)[0] for plot in plots]
    assert np.corrcoef(heights, [plot["volume"] for plot in plots])[0, 1] > 0.6


def test_the_lidar_agrees_with_the_coarse_canopy_and_its_bands_are_named(example, tmp_path):
    paths = {"OUTPUT_CANOPY": tmp_path / "canopy.tif", "OUTPUT_METRICS": tmp_path / "metrics.tif"}
    run("exampledata", SEED=1, OUTPUT=tmp_path / "b.gpkg", **paths)
    coarse, fine = cells(example), cells(paths["OUTPUT_CANOPY"])
    means = fine.reshape(len(coarse), 10, -1, 10).mean(axis=(1, 3))
    assert np.abs(means - coarse).mean() < 0.5
    canopy, metrics = (QgsRasterLayer(str(path)) for path in paths.values())
    assert canopy.extent() == metrics.extent() == QgsRasterLayer(example).extent()
    assert canopy.crs().authid() == "EPSG:32632" and "height_p95" in metrics.bandName(3)
    assert cells(paths["OUTPUT_METRICS"], 5)[80, 90] == (fine[800:810, 900:910] > 2).sum()


def test_the_tree_list_gives_the_plots_values(example):
    found = run(
        "plotdensities",
        INPUT=f"{example}|layername=plots",
        PLOT_ID_FIELD="plot",
        TREES=f"{example}|layername=trees",
        TREE_PLOT_FIELD="plot",
        DIAMETER_FIELD="diameter",
        VALUE_FIELDS=["volume"],
        FOREST=f"{example}|layername=stands",
        DISTANCE_FIELD="distance",
        AZIMUTH_FIELD="azimuth",
        PREFIX="my_",
        OUTPUT="memory:",
    )
    assert not found.warnings
    for name in ("stems", "basal_area", "volume"):
        mine, given = (column(found["OUTPUT"], field) for field in (f"my_{name}", name))
        np.testing.assert_allclose(mine, given, rtol=1e-3, atol=0.01)


def test_all_layers_are_offered_to_the_project(tmp_path):
    context, project = QgsProcessingContext(), QgsProject()
    context.setProject(project)
    parameters = {"SEED": 2, "OUTPUT": str(tmp_path / "b.gpkg")}
    _, succeeded = ExampleDataAlgorithm().create().run(parameters, context, Feedback())
    assert succeeded
    loaded = {}
    for source, details in context.layersToLoadOnCompletion().items():
        layer = QgsProcessingUtils.mapLayerFromString(source, context, True, details.layerTypeHint)
        details.postProcessor().postProcessLayer(layer, context, None)
        loaded[details.name] = layer
    assert isinstance(loaded.pop("canopy_height"), QgsRasterLayer)
    assert set(loaded) == {"plots", "points", "trees", "tally", "stands", "compartments", "forest"}
    assert len(loaded["stands"].renderer().categories()) == 4


def test_only_a_geopackage_will_do(tmp_path):
    with pytest.raises(QgsProcessingException, match=r"must end in \.gpkg"):
        run("exampledata", OUTPUT=tmp_path / "forest.shp")
    assert not list(tmp_path.iterdir())


def test_plot_values_chain_into_a_fit_in_the_modeler(example):
    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm("chain")
    steps = {
        "plotdensities": {
            "INPUT": f"{example}|layername=plots",
            "PLOT_ID_FIELD": "plot",
            "TREES": f"{example}|layername=trees",
            "TREE_PLOT_FIELD": "plot",
            "DIAMETER_FIELD": "diameter",
            "PREFIX": "my_",
        },
        "fitmodel": {"FIELD": "my_stems", "MODEL": 8},
    }
    for name, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"forestkriging:{name}")
        child.setChildId(name)
        for key, value in parameters.items():
            child.addParameterSources(key, [source.fromStaticValue(value)])
        if name == "fitmodel":
            child.addParameterSources("INPUT", [source.fromChildOutput("plotdensities", "OUTPUT")])
        model.addChildAlgorithm(child)
    fitted = run(model)["CHILD_RESULTS"]["fitmodel"]
    stems = column(
        run("plotdensities", **steps["plotdensities"], OUTPUT="memory:")["OUTPUT"], "my_stems"
    )
    assert fitted["FITTED_NUGGET"] == pytest.approx(stems.var(ddof=1))


def test_its_raster_and_tables_can_be_given_by_path(example):
    given = {"INPUT": f"{example}|layername=points", "FIELD": "volume", "COVARIATES": [example]}
    results = run("variogram", **given, OUTPUT="TEMPORARY_OUTPUT")
    assert rows(results["OUTPUT"])
    assert "features of 'points'" in results.warnings
