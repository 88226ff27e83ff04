"""The public names, and the manual's examples as they stand."""

import re
from pathlib import Path

import numpy as np
import pytest

from forestkriging import core

MANUAL = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text(encoding="utf-8")
RELEASED = """Blocks Ground KrigingError ModelSettings Plots Points Region Sites UniversalKriging
    fit_model load_model save_model"""


def test_released_names_stay_and_are_documented():
    assert set(RELEASED.split()) <= set(core.__all__)
    for name in core.__all__:
        assert getattr(core, name).__name__ == name
        assert f"`{name}" in MANUAL


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, points, blocks = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    names = {}
    exec(points, names)
    assert names["prediction"].estimate == pytest.approx(
        30 + 6 * np.sin([250 / 150, 700 / 150]), abs=2.5
    )
    exec(blocks, names)
    west, east, whole = names["prediction"].estimate
    assert (west + east) / 2 == pytest.approx(whole, rel=1e-5)
