"""What holds for the plugin as a whole, and for every algorithm in it."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsApplication

from forestkriging.algorithms.catalogue import ALGORITHMS

ROOT = Path(__file__).resolve().parents[2]


def registered(algorithm):
    return QgsApplication.processingRegistry().algorithmById(f"forestkriging:{algorithm.ID}")


@pytest.mark.parametrize("kind", ALGORITHMS, ids=lambda kind: kind.ID)
def test_algorithm_is_documented(kind):
    algorithm = registered(kind)
    assert algorithm.displayName() and algorithm.group() and algorithm.shortDescription()
    assert "Example: " in algorithm.shortHelpString()
    assert len(algorithm.tags()) > 4
    assert not algorithm.icon().pixmap(16).isNull()
    assert [p.name() for p in algorithm.parameterDefinitions() if not p.help()] == []


def test_plugin_unloads_and_reloads(qgis):
    qgis.unload()
    assert registered(ALGORITHMS[0]) is None
    qgis.initGui()
    qgis.initProcessing()
    assert all(map(registered, ALGORITHMS))


@pytest.mark.parametrize(
    ("scipy", "advice"),
    [
        ("raise ModuleNotFoundError('no scipy', name='scipy')", "python -m pip install scipy"),
        ("raise ValueError('numpy.dtype size changed')", f"scipy numpy=={np.__version__}"),
        ("import numpy._of_the_future", f"scipy numpy=={np.__version__}"),
    ],
    ids=["missing", "binary mismatch", "too new"],
)
def test_plugin_loads_without_a_working_scipy_and_says_what_to_do(scipy, advice, tmp_path):
    (tmp_path / "any_name").symlink_to(ROOT)
    (tmp_path / "scipy.py").write_text(scipy)
    script = """
        import sys
        sys.modules["matplotlib"] = None
        import any_name
        assert "qgis" not in sys.modules
        from qgis.core import *
        application = QgsApplication([], False)
        plugin = any_name.classFactory(None)
        plugin.initProcessing()
        (algorithm,) = application.processingRegistry().providerById("forestkriging").algorithms()
        print(algorithm.shortHelpString(), flush=True)
        try:
            algorithm.create().processAlgorithm({}, QgsProcessingContext(), None)
        except QgsProcessingException as error:
            print(error, flush=True)
        plugin.unload()
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert [advice in line for line in done.stdout.splitlines()] == [True, True], done.stderr
    assert ("does not work" in done.stdout) == ("numpy" in advice)
