"""What goes to the client, from a tally: the owner's report in each language, and the workbook."""

import ast
import gettext
import re
import shlex
import subprocess
import zipfile
from pathlib import Path
from string import Formatter

import numpy as np
import pytest
from desktop import run_in_background
from harness import MEMORY, box, layer, points, polygons, qgis_process_program, rows, run, save
from osgeo import ogr
from qgis.core import QgsProject
from reportpage import Page
from test_growth import CORNER, FIELDS, XY, background
from test_treeinventory import small_tally

from forestkriging.job.terms import LANGUAGES
from forestkriging.report.language import DOMAIN, FOLDER
from forestkriging.report.tables.sheets import sheets_of
from forestkriging.report.tables.table import ReportTable, Texts

CODES = list(LANGUAGES.values())
STANDS = ["=1+1", "007", "<b>Ost</b>", "of:=A1"]
TEXTS = {"TITLE": "<i>Wald</i> {0}", "AUTHOR": "<u>Amt</u> %s", "NOTES": "=A1\n<script>x</script>"}
STATISTICS = re.compile(
    r"krig|variogram|nugget|\bsill|\bREML|likelihood|covari|varianc|residual|drift|regression"
    r"|cross-valid|standard (error|deviation)|confidence|design-based|anisotrop|\bRMSE|\bAIC",
    re.IGNORECASE,
)


def forest():
    """Two visits, two species, two owners, and a stand with no plot."""
    columns = dict(zip(FIELDS, zip(*background())))
    shapes = [box(x, CORNER[1], x + 130, CORNER[1] + 400) for x in CORNER[0] + 130 * np.arange(4)]
    return {
        "INPUT": points(XY, plot=range(30)),
        "TREES": layer("None", [None] * len(columns["plot"]), name="tally", **columns),
        "STANDS": polygons(shapes, nr=STANDS, wer=list("xxyy")),
        "NAME_FIELD": "nr",
        "LEVEL_FIELDS": ["wer"],
        "STATUS_FIELD": "status",
        "SPECIES_FIELD": "species",
        "HEIGHT_FIELD": "height",
        "VISIT_FIELD": "year",
        "TREE_ID_FIELD": ["tree"],
        "MIN_DIAMETER": 10,
        "DIAMETER_CLASSES": "25",
        "BIOMASS_EQUATION": 3,
    }


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    """Each language's results. The second language's workbook is an ODS file."""
    folder, found = tmp_path_factory.mktemp("documents"), {}
    for number, code in enumerate(CODES):
        outputs = {"OUTPUT_REPORT": folder / f"{code}.html", "OUTPUT_TABLE": MEMORY}
        outputs["OUTPUT_WORKBOOK"] = folder / f"{code}.{'ods' if number == 1 else 'xlsx'}"
        if code == "en":
            outputs["OUTPUT_TECHNICAL_REPORT"] = folder / "technical.html"
        found[code] = run(
            "treeinventory", **forest(), **TEXTS, **outputs, LANGUAGE=number, STAND_SHEETS=True
        )
    return found


def sheets(path):
    """Each sheet's rows, by its name."""
    with pytest.MonkeyPatch.context() as patch:  # GDAL sees no header above a sheet of texts.
        for driver in ("XLSX", "ODS"):
            patch.setenv(f"OGR_{driver}_HEADERS", "FORCE")
        source = ogr.Open(str(path))
        return {each.GetName(): [row.items() for row in each] for each in source}


def words(text):
    return set(re.findall(r"[^\W\d_²³]{3,}", text.lower()))


def seen(results):
    """The text of the owner's report and of the workbook's cells."""
    page = Page(results["OUTPUT_REPORT"]).text
    cells = (
        x
        for rows in sheets(results["OUTPUT_WORKBOOK"]).values()
        for row in rows
        for x in row.items()
    )
    return " ".join(
        [page[page.rindex("}\n}") :], *(f"{key} {value or ''}" for key, value in cells)]
    )


def translations(code):
    """The compiled messages, by their English text, or by that and the number of a plural."""
    catalogue = gettext.translation(DOMAIN, FOLDER, [code])._catalog
    return {key: text for key, text in catalogue.items() if key}


def marked_messages():
    """The keys of all messages that the source marks for translation."""
    for path in FOLDER.parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(getattr(call, "func", None), "id", "")
            texts = (
                [x.value for x in getattr(call, "args", ()) if isinstance(x, ast.Constant)]
                if name
                else []
            )
            if texts and name in ("_", "later"):
                yield texts[0]
            elif texts and name == "pgettext":
                yield "\x04".join(texts)
            elif texts and name in ("counted", "ngettext"):
                yield from ((texts[0], form) for form in (0, 1))


@pytest.mark.parametrize("code", CODES[1:])
def test_every_message_is_translated_and_compiled(code):
    known, source = (
        translations(code),
        (FOLDER / code / "LC_MESSAGES" / "owner.po").read_text("utf-8"),
    )
    assert set(known) == set(marked_messages()), "Run scripts/translate."
    written = map(ast.literal_eval, re.findall(r'^msgstr\S* (".+")$', source, re.MULTILINE))
    assert sorted(written) == sorted(known.values()), "Run scripts/translate."
    for key, text in known.items():
        english = key if isinstance(key, str) else key[0]
        ours, theirs = ({x[1] for x in Formatter().parse(each) if x[1]} for each in (english, text))
        assert ours == theirs, text


@pytest.mark.parametrize("code", CODES[1:])
def test_no_english_is_left_in_another_language(code, documents):
    own = words(" ".join([*STANDS, *TEXTS.values(), "oak fir wer Forest Kriging Forrester"]))
    known = words(re.sub(r"\{\w+\}", "", " ".join(translations(code).values())))
    assert len(words(seen(documents["en"])) - own - known) > 100
    assert not words(seen(documents[code])) - own - known
    assert f'<html lang="{code}">' in Path(documents[code]["OUTPUT_REPORT"]).read_text("utf-8")


def test_numbers_are_written_as_each_language_does(documents):
    areas = {code: Page(each["OUTPUT_REPORT"]).text for code, each in documents.items()}
    assert "20.80 ha" in areas.pop("en") and all("20,80 ha" in text for text in areas.values())
    assert rows(documents["de"]["OUTPUT_TABLE"]) == rows(documents["en"]["OUTPUT_TABLE"])


def test_the_owner_reads_no_path_and_no_statistics(documents):
    technical = Page(documents["en"]["OUTPUT_TECHNICAL_REPORT"]).text
    assert {"nugget", "variogram"} <= words(technical) and "qgis_process run" in technical
    texts = [seen(each) for each in documents.values()]
    english = [key if isinstance(key, str) else key[0] for key in marked_messages()]
    for text in [*texts, *english]:
        assert not STATISTICS.findall(text.replace("Forest Kriging", ""))
        assert not re.findall(r"\s/\w+/|[A-Z]:\\|\.(gpkg|html|csv|tif)\b|qgis_process", text)


def test_the_report_says_when_how_and_by_whom(documents):
    page = Page(documents["en"]["OUTPUT_REPORT"])
    assert re.match("Measured: 2020. Growth .* earlier: 2015.", page.rows["Fieldwork"][0])
    assert "Fixed plots of 300 m²" in page.rows["Sample plots"][0]
    assert "from a diameter of 10 cm" in page.rows["Trees"][0]
    assert re.search("form factor of 0.45.*Forrester", page.rows["Equations"][0])
    assert "Volume 10%" in page.rows["What the ± leaves out"][0]


@pytest.mark.parametrize("code", ["en", "de"])
def test_users_text_stays_text(code, documents):
    results = documents[code]
    page, texts = Page(results["OUTPUT_REPORT"]), [*STANDS, *"\n".join(TEXTS.values()).split("\n")]
    assert all(text in page.text for text in texts) and not {"i", "u", "b"} & set(page.tags)
    found = sheets(results["OUTPUT_WORKBOOK"]).values()
    cells = {
        x.strip() for rows in found for row in rows for x in row.values() if isinstance(x, str)
    }
    assert set(texts) <= cells
    with zipfile.ZipFile(results["OUTPUT_WORKBOOK"]) as book:
        assert not any(re.search(rb"<f[ >]|table:formula", book.read(x)) for x in book.namelist())
    assert not {"i", "u", "b"} & set(Page(documents["en"]["OUTPUT_TECHNICAL_REPORT"]).tags)


def test_the_workbook_has_the_tables_numbers_rounded_to_their_errors(documents):
    book, table = sheets(documents["en"]["OUTPUT_WORKBOOK"]), rows(documents["en"]["OUTPUT_TABLE"])
    assert max(map(len, book)) <= 31
    assert {"The whole forest", "Species", "Growth and loss", "By stand", "By wer"} <= set(book)
    volumes = {
        (row["name"], row["species"] or ""): row
        for row in table
        if row["variable"] == "volume" and not row["diameter_class"]
    }
    for row in book["By stand"][:-1]:
        exact, margin = volumes[row["Stand"].strip(), ""], row["± Volume (m³/ha)"]
        assert (
            float(f"{margin:.2g}")
            == margin
            == pytest.approx(exact["upper"] - exact["estimate"], rel=0.05)
        )
        assert abs(row["Volume (m³/ha)"] - exact["estimate"]) <= margin / 20
    for row in book["wer · Species · Volume"][:-1]:
        exact = volumes[row["wer"], "oak"]["total"]
        assert abs(row["Oak (m³)"] - exact) <= row["± Oak (m³)"] / 20


def test_long_sheet_names_still_tell_their_tables_apart():
    kinds, variables = ("Essence", "Diamètre"), ("Surface terrière", "Biomasse")
    titles = [f"Unité de gestion [a/b] · {kind} · {x}" for kind in kinds for x in variables]
    found = sheets_of(ReportTable(title, Texts("a", ["b"]), []) for title in titles)
    assert [each.name for each in found] == [
        "Unité de g… Essence Surface…",
        "Unité de g… Essence Biomasse",
        "Unité de g… Diamètre Surface…",
        "Unité de g… Diamètre Biomasse",
    ]


def test_each_stand_has_a_sheet_with_its_own_figures(documents):
    html = Path(documents["en"]["OUTPUT_REPORT"]).read_text("utf-8")
    parts = re.split('<section class="sheet"', html)[1:]
    by_stand = sheets(documents["en"]["OUTPUT_WORKBOOK"])["By stand"][:-1]
    assert len(parts) == len(by_stand) == 4
    for part, row in zip(parts, by_stand):
        volume = re.search(r"Volume</strong>.*?<strong>([\d.]+)<", part)[1]
        assert float(volume) == row["Volume (m³/ha)"]
        assert all(x in part for x in ('class="where"', 'class="chart"', "Stand table · Volume"))


def test_the_stand_layer_opens_coloured_by_volume_with_its_names():
    QgsProject.instance().clear()
    run_in_background(
        "treeinventory",
        **small_tally(),
        HEIGHT_FIELD="height",
        NAME_FIELD="stand",
        OUTPUT_BLOCKS=MEMORY,
    )
    [stands] = QgsProject.instance().mapLayers().values()
    classes = stands.renderer().ranges()
    assert stands.renderer().classAttribute() == "volume"
    assert all(re.fullmatch(r"\d*[05] – \d*[05] m³/ha", each.label()) for each in classes)
    assert all(
        classes[0].lowerValue() <= x["volume"] <= classes[-1].upperValue() for x in rows(stands)
    )
    assert stands.labelsEnabled() and stands.labeling().settings().fieldName == "stand"
    QgsProject.instance().clear()


def test_the_technical_reports_command_repeats_the_run(qgis_process, tmp_path):
    (folder := tmp_path / "Förster's forest").mkdir()
    given = {name: save(each, folder / f"{name}.gpkg") for name, each in small_tally().items()}
    given |= {"DESIGN": 1, "CIRCLES": [0, 150.5, 20, 400], "DIAMETER_CLASSES": "15;25"}
    given |= {
        "HEIGHT_FIELD": "height",
        "VOLUME_EQUATION": 3,
        "VOLUME_FORMULA": "0.4 * g * max(h, 2)",
    }
    given |= {"NAME_FIELD": "stand", "LEVEL_FIELDS": ["owner", "age"], "TITLE": "A; $B 'C'"}
    outputs = {"OUTPUT_TABLE": folder / "t.gpkg", "OUTPUT_TECHNICAL_REPORT": folder / "t.html"}
    first = rows(run("treeinventory", **given, **outputs)["OUTPUT_TABLE"])
    command = re.search("qgis_process (run .*?html)", Page(folder / "t.html").text)[1]
    again = f"{shlex.quote(qgis_process_program())} {command}"
    subprocess.run(["sh", "-c", again], cwd=tmp_path, env=qgis_process.environment, check=True)
    second = rows(tmp_path / "output_table.gpkg")
    assert len(first) == len(second) > 100
    for field in ("estimate", "std_error"):
        ours, theirs = (np.array([row[field] for row in x], dtype=float) for x in (first, second))
        np.testing.assert_allclose(theirs, ours, rtol=1e-4, atol=1e-6)
