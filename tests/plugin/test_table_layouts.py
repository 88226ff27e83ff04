"""Field forms, workbooks and loaded layers give the file's numbers, or name the cause."""

import zipfile

import numpy as np
import pytest
import smallforest as forest
from harness import CRS, MEMORY, box, column, layer, opened, points, rows, run
from qgis.core import (
    QgsFeature,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)

from forestkriging.algorithms.compat import new_field
from forestkriging.algorithms.tables.sheets.sheet import read_sheet
from forestkriging.job.log import Log
from forestkriging.job.tables.numbers import warn_of_missing_codes, warn_of_totals_row

HEADER = ["plot", "tree", "species", "dbh"]
TREES = [["1.1", 1, "T", 20.5], ["1.1", 2, "F", 31.5], ["1.10", 1, "T", 40], ["1.2", 1, "F", 12]]
INCH_MARKS = "\n".join(
    ["plot,species,dbh,note", '1.1,T,20,scar 6" long', "1.1,F,30,", '1.10,T,40,4" burl', "1.2,F,9,"]
)
PROVIDERS = pytest.mark.parametrize("provider", ["ogr", "delimitedtext"])


@pytest.fixture(autouse=True)
def empty_project():
    yield
    QgsProject.instance().clear()


@pytest.fixture
def csv(tmp_path):
    def write(table, name="trees.csv"):
        if not isinstance(table, str):
            table = "\n".join(",".join(map(str, row)) for row in table)
        (tmp_path / name).write_text(table + "\n", "utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def xlsx(tmp_path):
    """A cell is a number, a text, or a pair of its XML attributes and content."""
    strings = []

    def cell(place, value):
        if isinstance(value, str):
            strings.append(value if value.startswith("<") else f"<t>{value}</t>")
            value = ('t="s"', f"<v>{len(strings) - 1}</v>")
        attributes, content = value if isinstance(value, tuple) else ("", f"<v>{value}</v>")
        return f'<c r="{place}" {attributes}>{content}</c>'

    def write(properties="", merges=(), **sheets):
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
        merged = "".join(f'<mergeCell ref="{merge}"/>' for merge in merges)
        listed = links = ""
        with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
            book.writestr("[Content_Types].xml", f'<Types><Override ContentType="{kind}"/></Types>')
            for at, (name, table) in enumerate(sheets.items(), 1):
                listed += f'<sheet name="{name}" sheetId="{at}" r:id="r{at}"/>'
                links += (
                    f'<Relationship Id="r{at}" Type="/worksheet" Target="worksheets/{at}.xml"/>'
                )
                body = ""
                for n, row in enumerate(table, 1):
                    cells = (cell(f"{chr(65 + i)}{n}", x) for i, x in enumerate(row) if x != "")
                    body += f'<row r="{n}">{"".join(cells)}</row>'
                xml = f"<sheetData>{body}</sheetData><mergeCells>{merged}</mergeCells>"
                book.writestr(f"xl/worksheets/{at}.xml", f"<worksheet>{xml}</worksheet>")
            xml = f"<workbookPr {properties}/><sheets>{listed}</sheets>"
            book.writestr("xl/workbook.xml", f"<workbook>{xml}</workbook>")
            book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
            xml = "".join(f"<si>{text}</si>" for text in strings)
            book.writestr("xl/sharedStrings.xml", f"<sst>{xml}</sst>")
            xml = '<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="22"/></cellXfs>'
            book.writestr("xl/styles.xml", f"<styleSheet>{xml}</styleSheet>")
        return tmp_path / "book.xlsx"

    return write


def loaded(path, provider="ogr", options="geomType=none"):
    source = str(path) if provider == "ogr" else f"{path.as_uri()}?type=csv&{options}"
    return QgsProject.instance().addMapLayer(QgsVectorLayer(source, path.stem, provider))


def imported(path, **parameters):
    return run("importtable", INPUT=path, OUTPUT=MEMORY, **parameters)


def densities(trees, **changes):
    parameters = {
        "INPUT": points([(0, 0), (50, 0), (0, 50)], plot=["1.1", "1.10", "1.2"]),
        "PLOT_ID_FIELD": "plot",
        "TREE_PLOT_FIELD": "plot",
        "DIAMETER_FIELD": "dbh",
        "SPECIES_FIELD": "species",
        "PLOT_AREA": 400,
        "OUTPUT": MEMORY,
    }
    return run("plotdensities", TREES=trees, **{**parameters, **changes})


def counts(trees, **changes):
    return column(densities(trees, **changes)["OUTPUT"], "n_trees").tolist()


@PROVIDERS
@pytest.mark.parametrize("table", [INCH_MARKS, [HEADER, *TREES]])
def test_a_loaded_table_gives_the_result_of_its_path(table, provider, csv):
    path = csv(table)
    results = densities(loaded(path, provider))
    assert rows(results["OUTPUT"]) == rows(densities(path)["OUTPUT"])
    assert column(results["OUTPUT"], "stems_T").tolist() == [25, 25, 0]
    assert column(results["OUTPUT"], "stems_F").tolist() == [25, 0, 25]
    assert not results.warnings


def test_a_name_keeps_its_zero_with_no_twin_beside_it_and_below_skipped_lines(csv):
    path = csv([["Tally"], HEADER, *TREES[2:]])
    assert counts(loaded(path, "delimitedtext", "geomType=none&skipLines=1")) == [0, 1, 1]


@pytest.mark.parametrize("note", ["", 'stake 6" high'])
def test_loaded_points_keep_their_rows_names_and_numeric_fields(note, csv):
    table = [["plot", "x", "y", "code", "slope", "note"], ["1.1", 5, 6, "T", "2.50", note]]
    table += [["1.10", 7, 8, "F", "3.25", ""], ["1.2", 9, 1, "T", "4.00", ""]]
    plots = loaded(csv(table, "plots.csv"), "delimitedtext", f"xField=x&yField=y&crs={CRS}")
    results = densities(csv([HEADER, *TREES]), INPUT=plots)
    found = [(x["plot"], x["code"], x["slope"], x["n_trees"]) for x in rows(results["OUTPUT"])]
    assert found == [("1.1", "T", 2.5, 2), ("1.10", "F", 3.25, 1), ("1.2", "T", 4, 1)]
    assert [f.geometry().asPoint().x() for f in results["OUTPUT"].getFeatures()] == [5, 7, 9]
    assert results["OUTPUT"].crs().authid() == CRS and not results.warnings


@PROVIDERS
def test_points_as_wkt_keep_their_names(provider, csv):
    table = [["WKT", "plot"], ["POINT (0 0)", "1.1"], ["POINT (50 0)", "1.10"]]
    plots = loaded(csv(table, "plots.csv"), provider, f"wktField=WKT&crs={CRS}")
    assert counts(csv([HEADER, *TREES[:3]]), INPUT=plots) == [2, 1]


def test_blocks_from_a_text_table_are_grouped_by_the_chosen_field(csv):
    left, bottom = forest.ORIGIN
    shapes = [box(left + x, bottom, left + x + 100, bottom + 100) for x in (0, 100, 200)]
    table = [["n", "owner", "WKT"], *zip("123", "AAB", (f'"{shape}"' for shape in shapes))]
    blocks = loaded(csv(table, "blocks.csv"), "delimitedtext", f"wktField=WKT&crs={CRS}")
    given = {"INPUT": points(forest.XY, v=forest.VALUES), "FIELD": "v", "BLOCKS": blocks}
    results = run("universalkriging", **given, BLOCK_GROUP="owner", OUTPUT_BLOCKS=MEMORY)
    assert [row["owner"] for row in rows(results["OUTPUT_BLOCKS"])] == ["A", "B"]


def selected(trees):
    trees.selectByExpression("dbh > 25")
    return QgsProcessingFeatureSourceDefinition(trees.id(), True)


def filtered(trees):
    assert trees.setSubsetString("species = 'T'" if trees.providerType() == "ogr" else "dbh > 25")
    return trees


def with_virtual_field(trees):
    trees.addExpressionField("2", new_field("n", int))
    return trees


def joined(trees):
    other = layer("None", [None] * 2, key=[1, 2], n=[2, 2])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(QgsProject.instance().addMapLayer(other))
    join.setJoinFieldName("key")
    join.setTargetFieldName("tree")
    join.setPrefix("")
    assert trees.addJoin(join)
    return trees


def edited(trees):
    first, second, *_ = trees.getFeatures()
    added = QgsFeature(second)
    trees.startEditing()
    assert trees.changeAttributeValue(first.id(), 0, "1.2")
    assert trees.deleteFeature(second.id()) and trees.addFeatures([added, QgsFeature(added)])
    return trees


@PROVIDERS
def test_what_a_layer_adds_to_its_file_counts(provider, csv):
    path = csv([HEADER, *TREES[:2], [], *TREES[2:], ["Total", "", "", 104]])
    assert counts(selected(loaded(path, provider))) == [1, 1, 0]
    assert counts(filtered(loaded(path, provider))) == [1, 1, 0]
    assert counts(with_virtual_field(loaded(path, provider)), COUNT_FIELD="n") == [4, 2, 2]
    assert counts(joined(loaded(path, provider)), COUNT_FIELD="n") == [4, 2, 2]


def test_unsaved_edits_count(csv):
    assert counts(edited(loaded(csv([HEADER, *TREES])))) == [2, 1, 2]


@pytest.mark.parametrize(
    ("change", "words"),
    [(selected, "selection or filter"), (filtered, "selection or filter"),
     (with_virtual_field, "joined or virtual fields")],
)  # fmt: skip
def test_additions_to_a_layer_that_lost_rows_are_refused(change, words, csv):
    with pytest.raises(QgsProcessingException, match=f"inch mark.*file's 4, so its {words} cannot"):
        densities(change(loaded(csv(INCH_MARKS), "delimitedtext")))


def test_edits_to_a_layer_with_a_misread_header_are_refused(csv):
    trees = edited(loaded(csv([["Tally", "", "", ""], HEADER, *TREES])))
    with pytest.raises(QgsProcessingException, match=r"header.*unsaved edits cannot be used"):
        densities(trees)


def test_a_layers_own_separator_encoding_and_decimal_mark_count(csv, tmp_path):
    path = csv("plot:species:dbh\nA:fir:20,5\nA:fir:30")
    trees = loaded(path, "delimitedtext", "delimiter=:&geomType=none")
    plots = points([(0, 0)], plot=["A"])
    assert counts(trees, INPUT=plots) == [2]
    path = tmp_path / "czech.csv"
    path.write_bytes("plot;species;dbh\nA;ě;20,125\n".encode("cp1250"))
    options = "delimiter=;&geomType=none&decimalPoint=,&encoding=windows-1250"
    results = densities(loaded(path, "delimitedtext", options), INPUT=plots)
    assert column(results["OUTPUT"], "basal_area_ě") == pytest.approx(25 * np.pi * 0.100625**2)
    assert not results.warnings


@pytest.mark.parametrize("opener", [str, loaded])
@pytest.mark.parametrize("row", [[1, 2, 3, 4], ["Fläche", "Baum", "Art", "BHD"]])
def test_column_numbers_and_a_translated_header_are_skipped(row, opener, xlsx):
    results = densities(opener(xlsx(trees=[HEADER, row, *TREES])))
    assert column(results["OUTPUT"], "n_trees").tolist() == [2, 1, 1]
    assert f"were skipped: 2 ('{row[0]}')" in results.warnings


def test_a_sheet_for_each_plot(xlsx):
    turned = [["DBH", "Species", "Tree", "Plot"], TREES[2][::-1]]
    sheets = {"a": [HEADER, *TREES[:2]], "b": [["Plot 1.10"], *turned], "bare": [HEADER]}
    path = xlsx(**sheets, c=[HEADER, TREES[3]], crew=[["name", "days"], ["Ann", 3]])
    assert "2 others have the same header" in densities(path).warnings
    assert "SHEET=*" in read_sheet(path).remarks.alerts[0]
    results = imported(path, SHEET="*")
    assert rows(results["OUTPUT"]) == [
        dict(zip([*HEADER, "sheet"], [*tree, name])) for tree, name in zip(TREES, "aabc")
    ]
    assert results.warnings.endswith("were left out: 'crew'.") and "'bare'" in results.log
    assert not imported(path, SHEET="a").warnings


def test_a_header_of_two_rows_is_named(csv, xlsx):
    table = [[*HEADER, ""], ["", "", "", 2015, 2025], *([*tree, 50] for tree in TREES)]
    book = xlsx(trees=table, merges=["A1:A2", "B1:B2", "C1:C2", "D1:E1"])
    for trees in (csv(table), book, loaded(book)):
        with pytest.raises(QgsProcessingException, match="header of two rows, 1 and 2"):
            densities(trees)


def test_a_tally_with_a_column_for_each_class(csv):
    results = imported(csv("plot,species,16,20,24\nP1,beech,5,1,3\nP2,fir,2,0,1"))
    assert rows(results["OUTPUT"])[0] == {
        "plot": "P1",
        "species": "beech",
        "16": 5,
        "20": 1,
        "24": 3,
    }
    assert "tally by diameter class" in results.warnings
    years = imported(csv("plot,2010,2015,2020\nP1,5,1,3\nP2,2,0,1"))
    assert column(years["OUTPUT"], "2015").tolist() == [1, 0] and not years.warnings


@pytest.mark.parametrize("opener", [str, loaded])
def test_phonetic_hints_are_no_part_of_a_name(opener, xlsx):
    hinted = '<t>{}</t><rPh sb="0" eb="1"><t>{}</t></rPh>'.format
    table = [["plot", "dbh", hinted("樹種", "ジュシュ")], ["1.1", 20, hinted("杉", "スギ")]]
    path = xlsx(trees=[*table, ["1.1", 30, "杉"]])
    results = densities(opener(path), SPECIES_FIELD="樹種")
    assert column(results["OUTPUT"], "stems_杉").tolist() == [50, 0, 0]


@pytest.mark.parametrize("opener", [str, loaded])
@pytest.mark.parametrize("value", ["", "<v/>", "<v></v>"])
def test_formulas_with_no_stored_value_are_named(value, opener, xlsx):
    path = xlsx(trees=[HEADER, *TREES[:3], ["1.2", 1, "F", ("", f"<f>6*2</f>{value}")]])
    with pytest.raises(QgsProcessingException, match=r"'dbh'.*formulas with no stored values"):
        densities(opener(path))
    assert "1 formula with no stored value, first in row 5" in imported(path).warnings


def test_formulas_with_stored_values_are_read(xlsx):
    row = ["A", ("", "<f>6*2</f><v>12</v>"), ('t="str"', '<f>""</f><v></v>')]
    results = imported(xlsx(trees=[["plot", "dbh", "note"], row]))
    assert rows(results["OUTPUT"]) == [{"plot": "A", "dbh": 12, "note": None}]
    assert not results.warnings


@pytest.mark.parametrize(("properties", "days"), [('date1904="1"', 43951), ('date1904="0"', 45413)])
def test_dates_count_from_the_workbooks_own_year(properties, days, xlsx):
    dates = [('s="1"', f"<v>{days}</v>"), ('s="2"', f"<v>{days}.5</v>"), "2024/05/01"]
    path = xlsx(properties, plots=[["day", "n"], *([day, 43951] for day in dates)])
    found = rows(imported(path)["OUTPUT"])
    assert [row["day"] for row in found] == ["2024/05/01", "2024/05/01 12:00:00", "2024/05/01"]
    assert {row["n"] for row in found} == {43951}


@pytest.mark.parametrize(
    ("x", "y", "place"),
    [
        ("9°00'00.0\"E", "46°57'12.6\"N", (9, 46.9535)),
        ("9.5W", "46,9535 s", (-9.5, -46.9535)),
        ("W 9° 30\u2032", "N46 57.21", (-9.5, 46.9535)),
        ("-0:30:00", "46.9535°", (-0.5, 46.9535)),
    ],
)
def test_degrees_with_minutes_or_hemispheres(x, y, place, csv):
    results = imported(csv(f"plot;lon;lat\n1;{x};{y}\n2;8.25;47"), CRS="EPSG:4326")
    found = [tuple(f.geometry().asPoint()) for f in results["OUTPUT"].getFeatures()]
    assert found == [pytest.approx(place), (8.25, 47)] and not results.warnings


@pytest.mark.parametrize(
    ("x", "crs", "words"),
    [("46.9N", "EPSG:4326", "X is the longitude"), ("-9W", "EPSG:4326", "either a sign"),
     ("9°75'", "EPSG:4326", "no angle"), ("9°E", CRS, "CRS is not in degrees")],
)  # fmt: skip
def test_impossible_angles_are_refused(x, crs, words, csv):
    with pytest.raises(QgsProcessingException, match=words):
        imported(csv(f"plot;lon;lat\n1;{x};47"), CRS=crs)


def test_other_columns_settle_the_decimal_mark(csv):
    path = csv("plot;x;y;stems;basal\n1;500.110;5.200.550;1.013;20,1\n2;500.410;5.200.430;980;9,5")
    results = imported(path, CRS=CRS)
    assert column(results["OUTPUT"], "stems").tolist() == [1013, 980] and not results.warnings
    assert tuple(next(opened(results["OUTPUT"]).getFeatures()).geometry().asPoint()) == (
        500110,
        5200550,
    )
    plots = loaded(path, "delimitedtext", f"delimiter=;&xField=x&yField=y&crs={CRS}")
    placed = densities(csv([HEADER, [1, 1, "T", 20]], "one.csv"), INPUT=plots)["OUTPUT"]
    assert (placed.extent().yMaximum(), placed.crs().authid()) == (5200550, CRS)
    results = imported(csv("dbh;volume\n20,5;1,234"))
    assert column(results["OUTPUT"], "volume").tolist() == [1.234] and not results.warnings


def test_thousands_in_a_tree_list_however_it_is_given(csv):
    path = csv("plot;species;dbh;mass\nA;fir;60,5;1.013\nA;fir;70,5;2.000")
    for trees in (path, loaded(path), loaded(path, "delimitedtext", "delimiter=;&geomType=none")):
        results = densities(trees, INPUT=points([(0, 0)], plot=["A"]), VALUE_FIELDS=["mass"])
        assert column(results["OUTPUT"], "mass").tolist() == [25 * 3013]
        assert "'1.013', which was read as 1013" in results.warnings


@pytest.mark.parametrize(
    ("check", "last"), [(warn_of_missing_codes, -9999), (warn_of_totals_row, 45)]
)
def test_codes_and_totals_used_as_numbers_are_alerts(check, last):
    log = Log()
    check(np.array([*range(10), last], dtype=float), "The field", log)
    assert len(log.alerts) == 1
