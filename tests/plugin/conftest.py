"""Starts a real QGIS, once, with the plugin in a profile of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

try:
    from qgis.core import QgsApplication, QgsProject
except ImportError:
    collect_ignore_glob = ["*"]


@pytest.fixture(scope="session", autouse=True)
def qgis(tmp_path_factory):
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(tmp_path_factory.mktemp("profile"))
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    import forestkriging

    Processing.initialize()
    plugin = forestkriging.classFactory(None)
    plugin.initProcessing()
    yield plugin
    QgsProject.instance().clear()
    plugin.unload()
    application.exitQgis()


@pytest.fixture(scope="session")
def qgis_process(tmp_path_factory):
    """`qgis_process("fitmodel", INPUT=…)` runs the command-line tool and returns its results."""
    from harness import qgis_process_program

    program = qgis_process_program()
    if program is None:
        pytest.skip("qgis_process is not installed")
    folder = tmp_path_factory.mktemp("qgis_process")
    (folder / "plugins").mkdir()
    (folder / "plugins" / "forestkriging").symlink_to(ROOT)
    environment = {
        **os.environ,
        "QGIS_CUSTOM_CONFIG_PATH": str(folder / "profile"),
        "QGIS_PLUGINPATH": str(folder / "plugins"),
        "PATH": f"{Path(program).parent}{os.pathsep}{os.environ['PATH']}",
    }

    def call(*arguments):
        done = subprocess.run(
            [program, *arguments], env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def run(algorithm, **parameters):
        name = algorithm if algorithm.endswith(".model3") else f"forestkriging:{algorithm}"
        pairs = [
            f"{key}={item}"
            for key, value in parameters.items()
            for item in (value if isinstance(value, list) else [value])
        ]
        return json.loads(call("--json", "run", name, "--", *pairs))["results"]

    call("plugins", "enable", "forestkriging")
    run.environment = environment
    return run
