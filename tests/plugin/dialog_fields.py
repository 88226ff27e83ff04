"""Opens QGIS's dialog of each algorithm and prints, as JSON, the fields that it starts with.

The argument is a JSON list of algorithms with their parameters. It is a program of its own
because the dialog's widgets crash a QGIS that is shut down before them.
"""

import json
import os
import sys
from pathlib import Path

from qgis.core import QgsApplication

sys.path.insert(0, str(Path(__file__).parents[1]))
import conftest  # noqa: F401

import forestkriging

application = QgsApplication([], True)
application.initQgis()
sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))

from processing.core.Processing import Processing  # noqa: E402
from processing.gui.AlgorithmDialog import AlgorithmDialog  # noqa: E402

Processing.initialize()
plugin = forestkriging.classFactory(None)
plugin.initProcessing()

dialogs, shown = [], []
for name, parameters in json.loads(sys.argv[1]):
    algorithm = application.processingRegistry().createAlgorithmById(f"forestkriging:{name}")
    dialogs.append(AlgorithmDialog(algorithm))
    dialogs[-1].setParameters(parameters)
    fields = [each.name() for each in algorithm.parameterDefinitions() if each.type() == "field"]
    values = {key: dialogs[-1].mainWidget().wrappers[key].parameterValue() for key in fields}
    shown.append({key: value for key, value in values.items() if value})
print(json.dumps(shown), flush=True)
os._exit(0)
