"""Writes the graphical models in models/. Run it with QGIS 3.22, whose files all later ones read.

File names, input names, step ids and output names are what users' scripts call: keep them.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.PyQt.QtCore import QPointF, QSizeF, Qt

sys.path.insert(0, str(Path(__file__).parent / "studies"))
import checkout  # noqa: F401

import forestkriging
from forestkriging.algorithms.workflows import FOLDER

BOX = QSizeF(260, 34)
ROW = 56
INPUTS_X, STEPS_X, OUTPUTS_X = 160, 640, 1000


class Sketch:
    """Inputs in a column on the left, steps in the middle, and outputs on the right."""

    def __init__(self, title: str, description: str) -> None:
        self.model = QgsProcessingModelAlgorithm(title, "Forest Kriging")
        summary = description.split(". ")[0] + "."
        self.model.setHelpContent({"ALG_DESC": description, "SHORT_DESCRIPTION": summary})
        self.names: list[str] = []

    def borrow(self, algorithm: str, *names: str) -> None:
        """Inputs with the labels, tooltips and defaults that they have in an algorithm."""
        source = QgsApplication.processingRegistry().algorithmById(f"forestkriging:{algorithm}")
        for name in names:
            self.ask(source.parameterDefinition(name).clone())

    def ask(self, definition) -> None:
        component = QgsProcessingModelParameter(definition.name())
        _place(component, INPUTS_X, len(self.names))
        self.names.append(definition.name())
        self.model.addModelParameter(definition, component)

    def step(self, id_, algorithm, row, inputs, outputs, **sources) -> None:
        """`inputs` are passed on under their own names. `outputs` maps names to labels."""
        child = QgsProcessingModelChildAlgorithm(f"forestkriging:{algorithm}")
        child.setChildId(id_)
        child.setDescription(child.algorithm().displayName())
        _place(child, STEPS_X, row)
        child.setLinksCollapsed(Qt.Edge.TopEdge, True)
        # The designer calls a step invalid if a required parameter is left to its default.
        defaults = {
            parameter.name(): Source.fromStaticValue(parameter.defaultValue())
            for parameter in child.algorithm().parameterDefinitions()
            if parameter.defaultValue() is not None and not parameter.isDestination()
        }
        passed = {name: Source.fromModelParameter(name) for name in inputs}
        for name, source in {**defaults, **passed, **sources}.items():
            child.addParameterSources(name, [source])
        results = {}
        for number, (name, label) in enumerate(outputs.items()):
            results[name] = QgsProcessingModelOutput(name, label)
            results[name].setChildId(id_)
            results[name].setChildOutputName(name)
            _place(results[name], OUTPUTS_X, row + 1 + number)
        child.setModelOutputs(results)
        self.model.addChildAlgorithm(child)

    def save(self, id_: str) -> None:
        self.model.setParameterOrder(self.names)
        path = FOLDER / f"{id_}.model3"
        if not self.model.toFile(str(path)):
            sys.exit(f"{path.name} could not be written.")
        # Qt puts the attributes in another order on each run.
        root = ElementTree.parse(path).getroot()
        for element in root.iter():
            element.attrib = dict(sorted(element.items()))
        path.write_bytes(b"<!DOCTYPE model>\n" + ElementTree.tostring(root, "utf-8") + b"\n")


def _place(component, x: float, row: float) -> None:
    component.setPosition(QPointF(x, 50 + ROW * row))
    component.setSize(BOX)


def kriging_from_trees() -> None:
    sketch = Sketch(
        "From a tree list to kriging",
        "Sums the trees of fixed circular plots per hectare, fits a model, and kriges a map and "
        "every stand. The plots' new fields begin with tally_. Example: with the example forest, "
        "choose plots and trees, the field plot in both, diameter, and stands with stage and "
        "mixture. For other plot designs or settings, open a copy of this model, from the "
        "plugin's folder 'models', in the model designer.",
    )
    trees = ["INPUT", "PLOT_ID_FIELD", "TREES", "TREE_PLOT_FIELD", "DIAMETER_FIELD"]
    trees += ["VALUE_FIELDS", "FOREST", "PLOT_AREA"]
    sketch.borrow("plotdensities", *trees)
    variable = QgsProcessingParameterString("VARIABLE", "Variable", "basal_area")
    variable.setHelp("stems, basal_area, or one of the tree values to sum.")
    sketch.ask(variable)
    sketch.borrow("universalkriging", "STANDS", "STAND_FIELDS", "CELL_SIZE")

    # Without a prefix, a field that the plots have already would be kriged in place of the new one.
    prefix = Source.fromStaticValue("tally_")
    sketch.step("plots", "plotdensities", 3, trees, {"OUTPUT": "Plot values"}, PREFIX=prefix)
    shared = ["PLOT_AREA", "STANDS", "STAND_FIELDS"]
    values = {
        "INPUT": Source.fromChildOutput("plots", "OUTPUT"),
        # An input that a script leaves out is NULL in an expression, whatever its default.
        "FIELD": Source.fromExpression(
            f"'tally_' || coalesce(trim(@VARIABLE), '{variable.defaultValue()}')"
        ),
    }
    sketch.step("fit", "fitmodel", 6, shared, {"OUTPUT_TESTS": "Tests of the drift"}, **values)
    sketch.step(
        "kriging",
        "universalkriging",
        9,
        [*shared, "CELL_SIZE"],
        {
            "OUTPUT_PREDICTION": "Prediction",
            "OUTPUT_ERROR": "Standard error",
            "OUTPUT_BLOCKS": "Stand estimates",
        },
        VARIOGRAM=Source.fromChildOutput("fit", "OUTPUT_MODEL"),
        **values,
    )
    sketch.save("krigingfromtrees")


def inventory_from_trees() -> None:
    sketch = Sketch(
        "From a tree list to the owner's report",
        "Sums the trees per hectare, by species and diameter class, and estimates all of that for "
        "every stand, every larger unit and the whole forest. The trees are those of fixed "
        "circular plots, or have expansion factors. Example: with the example forest, choose "
        "plots and trees, the field plot in both, diameter, species, the limits 20;40, stands with "
        "stage and mixture, stands again as the blocks, and compartment as a larger unit. For "
        "other plot designs, run 'Plot values from trees' and then 'Whole inventory'.",
    )
    trees = ["INPUT", "PLOT_ID_FIELD", "TREES", "TREE_PLOT_FIELD", "DIAMETER_FIELD"]
    trees += ["SPECIES_FIELD", "DIAMETER_CLASSES", "VALUE_FIELDS", "VALUE_UNITS", "PLOT_AREA"]
    trees += ["EXPANSION_FIELD", "FOREST", "PREFIX"]
    forest = ["STANDS", "STAND_FIELDS", "COVARIATES", "BLOCKS", "NAME_FIELD", "LEVEL_FIELDS"]
    sketch.borrow("plotdensities", *trees)
    sketch.borrow("inventory", *forest)
    sketch.step("plots", "plotdensities", 5, trees, {"OUTPUT": "Plot values"})
    # The species, and so the fields, are known only once the trees are summed.
    sums = {name: Source.fromChildOutput("plots", name) for name in ("FIELDS", "UNITS")}
    sketch.step(
        "inventory",
        "inventory",
        13,
        [*forest, "PLOT_AREA"],
        {
            "OUTPUT_TABLE": "Table",
            "OUTPUT_BLOCKS": "Block estimates",
            "OUTPUT_REPORT": "Owner's report",
            "OUTPUT_TECHNICAL_REPORT": "Technical report",
            "OUTPUT_WORKBOOK": "Workbook",
        },
        INPUT=Source.fromChildOutput("plots", "OUTPUT"),
        **sums,
    )
    sketch.save("inventoryfromtrees")


def compare_estimates() -> None:
    sketch = Sketch(
        "Kriging beside the design-based estimate",
        "Gives each block its kriged and its design-based estimate in one table. The design-based "
        "fields begin with db_. Both use the stand map's classes. Example: with the example "
        "forest, choose plots, volume, the cluster field, stands with stage and mixture, and "
        "compartments as blocks; then compare std_error with db_std_error.",
    )
    shared = ["INPUT", "FIELD", "STANDS", "STAND_FIELDS"]
    sketch.borrow("universalkriging", *shared, "BLOCKS", "PLOT_AREA")
    sketch.borrow("designbased", "CLUSTER_FIELD")
    sketch.step("kriging", "universalkriging", 1.5, [*shared, "BLOCKS", "PLOT_AREA"], {})
    sketch.step(
        "designbased",
        "designbased",
        4.5,
        [*shared, "CLUSTER_FIELD"],
        {"OUTPUT_BLOCKS": "Both estimates"},
        BLOCKS=Source.fromChildOutput("kriging", "OUTPUT_BLOCKS"),
        PREFIX=Source.fromStaticValue("db_"),
    )
    sketch.save("compareestimates")


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    plugin = forestkriging.classFactory(None)
    plugin.initProcessing()
    kriging_from_trees()
    inventory_from_trees()
    compare_estimates()
    plugin.unload()
