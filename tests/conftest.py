"""Makes the checkout importable as `forestkriging`, whatever its folder is called."""

import importlib.util
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

_spec = importlib.util.spec_from_file_location("forestkriging", ROOT / "__init__.py")
sys.modules["forestkriging"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["forestkriging"])


@pytest.fixture(scope="session")
def zurichberg():
    """The folder of the Zürichberg inventory, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data" / "zurichberg"
    if not folder.is_dir():
        pytest.skip("the Zürichberg data are not in ../shared/data/zurichberg")
    return folder


@pytest.fixture
def record_property(record_property):
    """pytest's own, given plain floats: a worker process cannot send numpy's."""
    return lambda name, figures: record_property(name, [float(figure) for figure in figures])
