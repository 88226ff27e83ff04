"""Workbooks with merged cells and comments, as spreadsheets save them."""

import zipfile

import pytest
from harness import MEMORY, rows, run

# A merge is (value, rows, columns), and None is a cell that one covers.
SHEET = [
    [],
    ["", ("plot", 2, 1), ("date", 2, 1), ("crew", 2, 1), ("measured", 1, 2), None],
    ["", None, None, None, "dbh", "height"],
    ["", (1, 3, 1), ("1 May", 3, 1), ("A", 3, 1), 50, 31],
    ["", None, None, None, 60, 33],
    ["", None, None, None, 70, 35],
    ["", 2, ("unknown", 1, 2), None, 40, 27],
]
CLEAN = [
    [1, "1 May", "A", 50, 31],
    [1, "1 May", "A", 60, 33],
    [1, "1 May", "A", 70, 35],
    [2, "unknown", None, 40, 27],
]


def spans(cell):
    return cell if isinstance(cell, tuple) else (cell, 1, 1)


def ods_files():
    def written(cell):
        if cell is None:
            return "<table:covered-table-cell/>"
        if cell == "":
            return "<table:table-cell/>"
        value, down, across = spans(cell)
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        comment = "<office:annotation><text:p>ask</text:p></office:annotation>" * (value == "A")
        return (
            f'<table:table-cell table:number-columns-spanned="{across}" office:value-type={kind} '
            f'table:number-rows-spanned="{down}">{comment}<text:p>{value}</text:p>'
            "</table:table-cell>"
        )

    lines = ("".join(map(written, row or [""])) for row in SHEET)
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    body = body.replace(
        3 * written(None), '<table:covered-table-cell table:number-columns-repeated="3"/>'
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="trees">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }


def xlsx_files():
    body, merges = "", ""
    for number, row in enumerate(SHEET, 1):
        cells = ""
        for column, (value, down, across) in enumerate(map(spans, row)):
            place, last = f"{chr(65 + column)}{number}", chr(64 + column + across)
            merges += f'<mergeCell ref="{place}:{last}{number + down - 1}"/>' * (down * across > 1)
            if isinstance(value, int):
                cells += f'<c r="{place}"><v>{value}</v></c>'
            elif value:
                cells += f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        body += f'<row r="{number}">{cells}</row>' * bool(row)
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
    return {
        "[Content_Types].xml": f'<Types><Override ContentType="{kind}"/></Types>',
        "xl/workbook.xml": '<workbook><sheets><sheet name="A &amp; B" sheetId="1" r:id="rId7"/>'
        "</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": '<Relationships><Relationship Id="rId7" Type="/worksheet" '
        'Target="worksheets/sheet3.xml"/></Relationships>',
        "xl/worksheets/sheet3.xml": f"<worksheet><sheetData>{body}</sheetData>"
        f"<mergeCells>{merges}</mergeCells></worksheet>",
    }


@pytest.mark.parametrize(("name", "files"), [("a.ods", ods_files), ("a.xlsx", xlsx_files)])
def test_a_merge_gives_its_value_to_each_row_and_shifts_nothing(name, files, tmp_path):
    with zipfile.ZipFile(tmp_path / name, "w") as book:
        for member, text in files().items():
            book.writestr(member, text)
    table = rows(run("importtable", INPUT=tmp_path / name, OUTPUT=MEMORY)["OUTPUT"])
    assert list(table[0]) == ["plot", "date", "crew", "dbh", "height"]
    assert [list(row.values()) for row in table] == CLEAN
