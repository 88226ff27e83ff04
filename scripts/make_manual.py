"""Writes manual/, the docs as pages that a browser shows offline. A test checks that it is current.

The pages are committed, since a clone in the plugins folder must have them too.
"""

import html
import re
from pathlib import Path

import make_reference
from make_reference import ROOT
from markdown_it import MarkdownIt

FOLDER = ROOT / "manual"
MARKDOWN = MarkdownIt("commonmark").enable("table")
NAVIGATION = {
    "index": "Forest Kriging",
    "tutorial": "Tutorial",
    "algorithms": "Algorithms",
    "reports": "Reports",
    "glossary": "Glossary",
}
PAGE = """<!DOCTYPE html>
<!-- Written by scripts/make_manual.py. Change the docs or the algorithm's help instead. -->
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="stylesheet" href="{up}manual.css">
</head>
<body>
<nav>{navigation}</nav>
{body}</body>
</html>
"""
# The guides that an algorithm's page leads to, beside those that all share.
GUIDES = {
    "treeinventory": ("trees", "growth", "reports", "designs"),
    "plotdensities": ("trees",),
    "inventory": ("inventory", "reports", "designs"),
    "designbased": ("designs", "two-phase", "auditing"),
    "doublekriging": ("two-phase",),
    "ratio": ("two-phase",),
    "simulate": ("simulation-and-planning",),
    "planplots": ("simulation-and-planning",),
    "exampledata": ("tutorial",),
}


def address(link: str, folder: Path, up: str, algorithms: set) -> str:
    """Where a link of a Markdown page in `folder` leads from its page in the manual."""
    name, _, anchor = link.partition("#")
    if not name or "://" in name:
        return link
    target = (folder / name).resolve()
    if target == make_reference.PAGE and anchor in algorithms:
        return f"{up}algorithms/{anchor}.html"
    if target.suffix != ".md":
        return f"{up}../{target.relative_to(ROOT).as_posix()}"
    return f"{up}{stem(target)}.html" + f"#{anchor}" * bool(anchor)


def stem(source: Path) -> str:
    return "index" if source.name == "README.md" else source.stem


def rendered(text: str, folder: Path, up: str, algorithms: set) -> str:
    """A whole page. Its headings get the anchors that they have on a code host."""
    tokens = MARKDOWN.parse(text)
    for token, following in zip(tokens, tokens[1:]):
        if token.type == "heading_open":
            token.attrSet("id", re.sub(r"[^\w -]", "", following.content.lower()).replace(" ", "-"))
    for child in (child for token in tokens for child in token.children or ()):
        for key in {"href", "src"} & set(child.attrs):
            child.attrSet(key, address(child.attrs[key], folder, up, algorithms))
    return PAGE.format(
        title=html.escape(title(text)),
        up=up,
        navigation=" ".join(
            f'<a href="{up}{x}.html">{words}</a>' for x, words in NAVIGATION.items()
        ),
        body=MARKDOWN.renderer.render(tokens, MARKDOWN.options, {}),
    )


def title(text: str) -> str:
    return text.partition("\n")[0].lstrip("# ")


def algorithm_page(algorithm) -> str:
    """An algorithm's help with all its parameters, as Markdown."""
    guides = [*GUIDES.get(algorithm.name(), ("choosing",)), "inputs", "glossary"]
    docs = make_reference.PAGE.parent
    links = [f"[{title((docs / f'{x}.md').read_text('utf-8'))}]({x}.md)" for x in guides]
    return "\n\n".join(
        [
            f"# {algorithm.displayName()}",
            f"Toolbox group *{algorithm.group()}* · `{algorithm.id()}`",
            *make_reference.help_paragraphs(algorithm),
            f"Read more: {' · '.join(links)}",
            "## Parameters and outputs",
            "Required parameters are in bold.",
            *make_reference.parameter_tables(algorithm, shared=set()),
        ]
    )


def pages() -> dict[Path, str]:
    """Each page of the manual, by its path."""
    algorithms, docs = make_reference.algorithms(), make_reference.PAGE.parent
    names = {each.name() for each in algorithms}
    texts = {x: x.read_text("utf-8") for x in [ROOT / "README.md", *sorted(docs.glob("*.md"))]}
    contents = make_reference.contents(algorithms, make_reference.PAGE.name)
    texts[make_reference.PAGE] = f"# Algorithms\n\n{make_reference.USAGE}\n\n{contents}"
    found = {
        FOLDER / f"{stem(source)}.html": rendered(text, source.parent, "", names)
        for source, text in texts.items()
    }
    for each in algorithms:
        page = rendered(algorithm_page(each), docs, "../", names)
        found[FOLDER / "algorithms" / f"{each.name()}.html"] = page
    return found


if __name__ == "__main__":
    with make_reference.plugin_in_qgis():
        make_reference.PAGE.write_text(make_reference.reference(), encoding="utf-8")
        written = pages()
    for path in FOLDER.rglob("*.html"):
        path.unlink()
    for path, page in written.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(page, encoding="utf-8")
