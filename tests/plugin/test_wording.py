"""Plurals and numbers in messages. `harness.run` and `Page` also check all that the tests log."""

import ast
import re

import numpy as np
import pytest
import smallforest as forest
from conftest import ROOT
from harness import points, run

from forestkriging.core.wording import written_out
from forestkriging.job.wording import predicate, tr


def test_words_agree_with_the_count_before_them_and_values_stay_text():
    message = tr("{} plot[|s] of '{}' [lies|lie] in {:,} class[|es].")
    assert (
        message.format(np.int64(1), "[a|b]{}", 1200) == "1 plot of '[a|b]{}' lies in 1,200 classes."
    )
    assert message.format(0, "1e+07", 1) == "0 plots of '1e+07' lie in 1 class."
    fault = predicate(tr("[has|have] no '{}'"), "[a|b]")
    assert [tr("{} {}").format(n, fault) for n in (1, 2)] == [
        "1 has no '[a|b]'",
        "2 have no '[a|b]'",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [(12641234.0, "12,641,000"), (-2.5e-6, "-0.0000025"), (31.5, "31.5"), (-3.4e38, "-3.4e+38")],
)
def test_ordinary_numbers_have_no_exponent(value, text):
    assert written_out(value, 5) == tr("{:.5g}").format(value) == text


def test_no_message_hedges_its_plural():
    texts = (
        node.value
        for side in ("core", "job", "report", "algorithms", "api")
        for path in (ROOT / side).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    assert not [text for text in texts if re.search(r"(?<!diag)(?<=[a-z])\(e?s\)", text)]


@pytest.mark.parametrize("algorithm", ["universalkriging", "doublekriging", "crossvalidate"])
def test_large_values_are_written_out_in_the_log(algorithm, tmp_path):
    plots = points([*forest.XY, forest.ORIGIN - 5], mass=[*(1000 * forest.VALUES), 1.0])
    given = {"INPUT": plots, "FIELD": "mass", "STANDS": forest.stands(), "STAND_FIELDS": "stage"}
    results = run(algorithm, **given, OUTPUT_REPORT=tmp_path / "report.html")
    assert re.search(r"nugget \d+,\d{3},\d00", results.log)
    assert "1 feature of 'plots' (id 61) lies outside every stand, and was left" in results.warnings
