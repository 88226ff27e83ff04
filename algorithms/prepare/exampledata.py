"""Example forest: simulated data with known truth."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QPainter

from ...core import KrigingError
from ...core.example import STAGES, simulate_forest, survey_forest
from ...job.tasks.example import write_lidar
from ...job.wording import tr
from ..base import Algorithm
from ..layers.gis import QgisGis
from ..parameters import declare
from ..run.loading import LayerLook, RunGroup
from ..run.outputs import Outputs
from ..run.run import Run
from ..write.styles import raster_style
from .example_layers import RASTER, write_geopackage

SEED = "SEED"
OUTPUT = "OUTPUT"
OUTPUT_CANOPY = "OUTPUT_CANOPY"
OUTPUT_METRICS = "OUTPUT_METRICS"
CANOPY = "canopy_model"
STAGE_COLOURS = ("#f0f5b0", "#b5dd8b", "#6fc27a", "#2f9460")
_HEIGHT_STYLE = raster_style(("#ffffff", "#707070"), 0, 40)


def _looks() -> dict[str, LayerLook]:
    """Each layer by its name, and in the order in which those of a kind lie on the map."""
    layers: dict[str, tuple[str, Callable[[QgsVectorLayer], None] | None]] = {
        "tally": (
            (
                "the trees as a crew would bring them: from two visits, with dead and cut trees, a "
                "height on every sixth live one of the later visit, and no volume."
            ),
            None,
        ),
        "trees": (
            (
                "the trees on the plots, with species, diameter (cm), height (m), volume (m³), "
                "and distance (m) and azimuth (degrees) from the plot's centre."
            ),
            None,
        ),
        "plots": (
            "field plots of 300 m², in clusters of up to five.",
            partial(_dots, "#c2185b", 1.8),
        ),
        "points": (
            (
                "the first phase, which includes the plots, with classes read from aerial "
                "photos and a prediction of each variable."
            ),
            partial(_dots, "#333333", 0.7),
        ),
        "forest": ("the outline, with the true values.", partial(_outlines, 0.7)),
        "compartments": ("groups of stands, with the true values.", partial(_outlines, 0.45)),
        "stands": (
            "the stand map, with stage, mixture, age, owner and the true values.",
            _colour_by_stage,
        ),
        RASTER: ("a raster of the mean canopy height (m) in cells of 10 m.", _HEIGHT_STYLE),
    }
    return {name: LayerLook(name, *details) for name, details in layers.items()}


def _lidar_looks() -> dict[str, LayerLook]:
    """The names, descriptions and styles of the example's two lidar rasters."""
    canopy = "The height (m) of the crowns in cells of 1 m, with 0 in the gaps."
    metrics = (
        "Six bands in cells of 10 m: height_p25, height_p50, height_p95 and height_sd (m), cover "
        "(per cent above 2 m) and tree_tops (per hectare)."
    )
    return {
        OUTPUT_CANOPY: LayerLook(CANOPY, canopy, _HEIGHT_STYLE),
        OUTPUT_METRICS: LayerLook("lidar_metrics", metrics, _HEIGHT_STYLE),
    }


def _dots(colour: str, size: float, layer: QgsVectorLayer) -> None:
    """Style a point layer as plain dots."""
    settings = {"color": colour, "size": str(size), "outline_style": "no"}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple(settings)))


def _outlines(width: float, layer: QgsVectorLayer) -> None:
    """Style a polygon layer as outlines with no fill."""
    settings = {"style": "no", "outline_width": str(width)}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(settings)))


def _colour_by_stage(layer: QgsVectorLayer) -> None:
    """Style the stand map with one colour for each development stage."""
    categories = [
        QgsRendererCategory(stage, QgsFillSymbol.createSimple({"color": colour}), stage)
        for stage, colour in zip(STAGES, STAGE_COLOURS)
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("stage", categories))
    # The canopy shows through.
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)


class ExampleDataAlgorithm(Algorithm):
    ID = "exampledata"
    GROUP = "prepare"
    TITLE = "Example forest"
    HELP = (
        "Simulates a forest of 200 ha tree by tree, and an inventory of it.",
        "Use it to try the other algorithms, and to compare their estimates with the "
        "truth. The variables are stems, basal_area (m²) and volume (m³), all per "
        "hectare. The GeoPackage holds these layers:",
        *(f"{name}: {look.abstract}" for name, look in _looks().items()),
        "The canopy model and the lidar metrics are rasters of their own.",
    )
    EXAMPLE = (
        "run this, then 'Inventory from a tree list' with the stand classes stage and mixture, "
        "and lidar_metrics as a covariate. Compare each stand's stems with its true_stems."
    )
    KEYWORDS = "example,demo,sample data,tutorial,synthetic,simulated"

    def declare(self) -> Iterable[declare.Definition]:
        yield declare.number(
            SEED,
            "Seed",
            "The same seed gives the same forest, and another seed another.",
            default=1,
            integer=True,
        )
        yield declare.file_output(
            OUTPUT,
            "Example forest",
            "One file with all the layers. An existing file is replaced as a whole.",
            "GeoPackage (*.gpkg)",
            optional=False,
        )
        looks = _lidar_looks()
        yield declare.raster_output(OUTPUT_CANOPY, "Canopy model", looks[OUTPUT_CANOPY].abstract)
        yield declare.raster_output(OUTPUT_METRICS, "Lidar metrics", looks[OUTPUT_METRICS].abstract)

    def execute(self, run: Run) -> None:
        if run.outputs.suffix(OUTPUT) != ".gpkg":
            raise KrigingError(tr("{} must end in .gpkg.").format(run.label(OUTPUT)))
        seed = run.integer(SEED)
        forest = simulate_forest(seed)
        run.log.step(0.2)
        survey = survey_forest(forest, seed)
        gis = QgisGis(run.context.transformContext())
        write_geopackage(run.outputs.path(OUTPUT), forest, survey, seed, run.log.step(0.4))
        if run.given(OUTPUT_CANOPY):
            grid, heights = forest.canopy_model
            write_lidar(
                gis, run.outputs.path(OUTPUT_CANOPY), grid, {CANOPY: heights}, run.log.step(0.6)
            )
        if run.given(OUTPUT_METRICS):
            write_lidar(gis, run.outputs.path(OUTPUT_METRICS), *forest.metrics, run.log.step(1))
        for name, look in _lidar_looks().items():
            run.outputs.present(name, look)
        message = tr("Simulated {} trees in {} stands, and {} points, of which {} are plots.")
        run.log.info(
            message.format(
                len(forest.trees.xy), len(forest.map), len(survey.xy), survey.is_plot.sum()
            )
        )

    def offer_layers(
        self, outputs: Outputs, group: RunGroup, context: QgsProcessingContext
    ) -> None:
        """Have QGIS load and style each layer of the example's GeoPackage.

        QGIS loads no layers from a file output unless it is told which.
        """
        path, hints = outputs.results[OUTPUT], QgsProcessingUtils.LayerHint
        for name, look in _looks().items():
            source = path if name == RASTER else f"{path}|layername={name}"
            hint = hints.Raster if name == RASTER else hints.Vector
            details = QgsProcessingContext.LayerDetails(name, context.project(), name, hint)
            details.forceName = True
            context.addLayerToLoadOnCompletion(source, details)
            group.expect(context, source, name, look)
