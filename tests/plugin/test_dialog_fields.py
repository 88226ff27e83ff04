"""A dialog starts with a plausible field or none, and scripts get no field unasked."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from harness import points, run, save

COLUMNS = {
    "plot": [1, 2, 3],
    "diameter": [20.0, 30, 40],
    "estimate": [10.0, 20, 30],
    "std_error": [5.0, 5, 5],
    "lower": [9.0, 19, 29],
    "upper": [11.0, 21, 31],
    "truth": [12.0, 20, 33],
}
XY = [(0, 0), (1, 1), (2, 2)]


def test_dialogs(tmp_path):
    usual = save(points(XY, **COLUMNS), tmp_path / "usual.gpkg")
    other = save(points(XY, nr=[1, 2, 3], v=[1.0, 2, 3]), tmp_path / "other.gpkg")
    bounds = {"LOWER_FIELD": "lower", "UPPER_FIELD": "upper"}
    names = {"PLOT_ID_FIELD": "plot", "TREE_PLOT_FIELD": "plot", "DIAMETER_FIELD": "diameter"}
    cases = [
        ("universalkriging", {"INPUT": usual}, {}),
        ("universalkriging", {"INPUT": other, "FIELD": "v"}, {"FIELD": "v"}),
        ("ratio", {"INPUT": usual}, {}),
        ("plotdensities", {"INPUT": usual, "TREES": usual}, names),
        ("plotdensities", {"INPUT": other, "TREES": other}, {}),
        ("validateblocks", {"INPUT": other}, {}),
        ("validateblocks", {"INPUT": usual},
         {"ESTIMATE_FIELD": "estimate", "STD_ERROR_FIELD": "std_error", **bounds}),
    ]  # fmt: skip
    script = Path(__file__).with_name("dialog_fields.py")
    arguments = [sys.executable, script, json.dumps([case[:2] for case in cases])]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == [case[2] for case in cases]


def test_a_script_gets_bounds_only_if_it_names_them():
    given = {"INPUT": points(XY, **COLUMNS), "TRUTH_FIELD": "truth"}
    bounds = {"LOWER_FIELD": "lower", "UPPER_FIELD": "upper"}
    assert run("validateblocks", **given)["COVERAGE"] == 1
    results = run("validateblocks", **given, **bounds)
    assert (results["COVERAGE"], results.warnings) == (pytest.approx(1 / 3), "")
    other = run("validateblocks", **given, **bounds, ESTIMATE_FIELD="diameter")
    assert "Check that these bounds belong to it" in other.warnings
