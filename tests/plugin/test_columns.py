"""Numbers and classes from what users type."""

import numpy as np
import pytest
from harness import rows
from qgis.core import QgsVectorLayer

from forestkriging.core.errors import KrigingError
from forestkriging.job.log import Log
from forestkriging.job.tables.classes import to_classes
from forestkriging.job.tables.names import unused_name
from forestkriging.job.tables.numbers import to_numbers, warn_of_missing_codes

NAN = np.nan


@pytest.fixture
def log():
    return Log()


def numbers(values, log):
    return to_numbers(values, range(len(values)), "The field", log)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["31,5", " 31.5 ", "1'234.5", "NA", "-", "", None], [31.5, 31.5, 1234.5, *[NAN] * 4]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234,5", "1\u202f234,5", "\u22123", "+,5"], [1234.5, 1234.5, -3, 0.5]),
        (["1e3", "1,5E-2", "inf", "1e999", "#DIV/0!", "k.A."], [1000, 0.015, *[NAN] * 4]),
        (["\uff13\uff11\uff0e\uff15"], [31.5]),
        ([3, 2.5, float("inf"), None, True], [3, 2.5, NAN, NAN, 1]),
    ],
)
def test_numbers(texts, expected, log):
    np.testing.assert_array_equal(numbers(texts, log), expected)
    assert log.warnings == []


@pytest.mark.parametrize("texts", [["1,234", "12"], ["1,234", "2,5", "3.5"], ["1,234", "1.234"]])
def test_undecided_separator_is_an_error(texts, log):
    with pytest.raises(KrigingError, match="decimals or thousands"):
        numbers(texts, log)


def test_three_decimals_after_a_point_are_read_with_a_warning(log):
    assert numbers(["1.234", "12"], log).tolist() == [1.234, 12]
    assert "decimal mark" in log.warnings[0]


@pytest.mark.parametrize(
    "text", ["<5", "12 m", "1.2.3", "1 2", "3-4", "1_0", "12%", "10²", "1,23,4"]
)
def test_text_with_digits_is_never_guessed_at(text, log):
    with pytest.raises(KrigingError, match="in feature 1, which is not a number"):
        numbers(["1", text], log)


def test_damaged_numbers_are_refused_or_keep_their_digits(log):
    random = np.random.default_rng(1)
    read = 0
    for _ in range(2000):
        text = list(f"{random.uniform(1, 1e5):,.2f}")
        text.insert(random.integers(len(text)), random.choice(list(",.' -+x\t\0%")))
        text = "".join(text)
        try:
            (value,) = numbers([text], log)
        except KrigingError:
            continue
        read += 1
        digits = "".join(filter(str.isdigit, text)).strip("0")
        assert f"{abs(value):.8f}".replace(".", "").strip("0") == digits
    assert read > 20


@pytest.mark.parametrize(
    ("values", "warned"),
    [([20, 35, -9999], True), ([20, 35, -1], True), ([20, 35, 9999], True),
     ([200, 1500, 999], False), ([-3, 2, -1], False)],
)  # fmt: skip
def test_only_lone_codes_are_suspected(values, warned, log):
    warn_of_missing_codes(np.array(values, dtype=float), "The field", log)
    assert bool(log.warnings) == warned


def test_classes(log):
    values = [3, 3.0, " 3.0", "10", "1.10", "1.1", "Föhre", "Fo\u0308hre ", "FÖHRE", " ", None, NAN]
    classes = to_classes(values, "The field", log)
    assert classes.labels == ("1.1", "1.10", "3", "10", "FÖHRE")
    assert classes.codes.tolist() == [2, 2, 2, 3, 1, 0, 4, 4, 4, -1, -1, -1]
    assert "FÖHRE = Föhre" in log.warnings[0]


def test_unused_name():
    assert unused_name("estimate", ["ESTIMATE", "estimate_2"]) == "estimate_3"
    assert unused_name("stem_total_se", ["stem_total"], 10) == "stem_tot_2"


def test_classes_read_in_the_wrong_encoding_are_warned_of(tmp_path):
    path = tmp_path / "trees.csv"
    path.write_text("plot,species\n1,Föhre\n2,Fähre\n3,Buche\n", encoding="cp1252")

    def read(encoding):
        table = QgsVectorLayer(f"{path.as_uri()}?encoding={encoding}", "trees", "delimitedtext")
        log = Log()
        classes = to_classes([row["species"] for row in rows(table)], "species", log)
        return classes.labels, " ".join(log.warnings)

    labels, warning = read("UTF-8")
    assert len(labels) == 2 and "F\ufffdhre" in warning and "windows-1252" in warning
    assert read("windows-1252") == (("Buche", "Fähre", "Föhre"), "")
