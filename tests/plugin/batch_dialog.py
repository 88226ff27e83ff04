"""Fills in QGIS's batch dialog and runs it. Arguments: an algorithm's id, and its rows as JSON.

It is a program of its own because the dialog's widgets crash a QGIS that is shut down before them.
"""

import json
import os
import sys
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtTest import QTest

sys.path.insert(0, str(Path(__file__).parents[1]))
import conftest  # noqa: F401

import forestkriging

application = QgsApplication([], True)
application.initQgis()
sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))

from processing.core.Processing import Processing  # noqa: E402
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog  # noqa: E402

Processing.initialize()
plugin = forestkriging.classFactory(None)
plugin.initProcessing()

algorithm = application.processingRegistry().createAlgorithmById(f"forestkriging:{sys.argv[1]}")
dialog, rows = BatchAlgorithmDialog(algorithm), json.loads(sys.argv[2])
panel = dialog.mainWidget()
panel.addRow(len(rows) - panel.batchRowCount())
for number, row in enumerate(rows):
    wrappers = {each.parameterDefinition().name(): each for each in panel.wrappers[number] if each}
    for name, value in row.items():
        if algorithm.parameterDefinition(name).isDestination():
            cell = panel.tblParameters.cellWidget(number + 1, panel.parameter_to_column[name])
            cell.setValue(value)
        else:
            wrappers[name].setParameterValue(value, panel.processing_context)
dialog.show()
dialog.runAlgorithm()
while dialog.cancelButton().isEnabled():  # Later versions run the rows in the background.
    QTest.qWait(20)
os._exit(0)
