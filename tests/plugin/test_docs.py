"""The docs say what the plugin does."""

import importlib
import re
from pathlib import Path

import pytest
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QUrl

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_and_the_manual_are_current(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    reference, manual = map(importlib.import_module, ("make_reference", "make_manual"))
    written = {x: x.read_text("utf-8") for x in [reference.PAGE, *manual.FOLDER.rglob("*.html")]}
    wanted = {reference.PAGE: reference.reference(), **manual.pages()}
    stale = [path.name for path in {*written, *wanted} if written.get(path) != wanted.get(path)]
    assert not stale, "Run scripts/make_manual.py."
    assert set(manual.GUIDES) <= {each.name() for each in reference.algorithms()}


def test_each_dialogs_help_opens_its_own_page_of_the_manual():
    for algorithm in QgsApplication.processingRegistry().providerById("forestkriging").algorithms():
        page = Path(QUrl(algorithm.create().helpUrl()).toLocalFile()).read_text("utf-8")
        assert f"<code>{algorithm.id()}</code>" in page
        assert all(f"<code>{x.name()}</code>" in page for x in algorithm.parameterDefinitions())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
