"""Inside QGIS, numpy multiplies with its own BLAS."""

import re
import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the loader's log")
def test_numpy_is_not_bound_to_gsl(qgis_process, tmp_path, monkeypatch):
    asking = "import qgis.core, sys; print('numpy' in sys.modules)"
    if "True" in subprocess.check_output([sys.executable, "-c", asking], text=True):
        pytest.skip("this QGIS loads numpy before any plugin can bind it")
    monkeypatch.setitem(qgis_process.environment, "LD_DEBUG", "bindings")
    monkeypatch.setitem(qgis_process.environment, "LD_DEBUG_OUTPUT", str(tmp_path / "loader"))
    qgis_process("exampledata", OUTPUT=tmp_path / "forest.gpkg")
    log = "".join(path.read_text() for path in tmp_path.glob("loader.*"))
    libraries = re.findall(r"_multiarray_umath\S* \[0\] to (\S+) .*cblas_dgemm", log)
    if not libraries:
        pytest.skip("this numpy has no BLAS, or this loader keeps no log")
    assert not [path for path in libraries if "gslcblas" in path]
