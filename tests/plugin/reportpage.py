"""A report as a reader and a browser see it."""

import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from harness import CLUMSY


class Page(HTMLParser):
    """`opening` is the text of the first screen, and `rows` are the tables' by their first cell."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.rows = [], [], {}
        self.text, self.opening, self._cells = "", "", None
        self.figures, self.headings = 0, []
        self.feed(Path(path).read_text(encoding="utf-8"))
        assert "could not be drawn" not in self.text
        assert not re.search(r"\bnan\b", self.text)
        assert not CLUMSY.findall(self.text)
        assert "script" not in self.tags
        assert all(link.startswith(("#", "data:")) for link in self.links)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.figures += ("role", "img") in attributes
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        if tag == "tr":
            self._cells = []
        elif tag in ("td", "th"):
            self._cells.append("")

    def handle_endtag(self, tag):
        self.text += " "
        if tag == "header":
            self.opening = self.text[self.text.rindex("Forest Kriging") :]
        elif tag == "tr":
            self.rows.setdefault(self._cells[0], self._cells[1:])
            self._cells = None

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["h2"]:
            self.headings.append(data)
        if self._cells:
            self._cells[-1] += data

    def numbers(self, pattern):
        """The numbers that stand for each # in a sentence of the first screen."""
        found = re.search(re.escape(pattern).replace(r"\#", r"(-?[\d,]*\.?\d+)"), self.opening)
        assert found, self.opening
        return [float(text.replace(",", "")) for text in found.groups()]

    def has_figures(self, count):
        pytest.importorskip("matplotlib")
        return self.figures == count
