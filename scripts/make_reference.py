"""The text of docs/algorithms.md, from the algorithms themselves. make_manual.py writes it."""

import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingParameterDefinition

sys.path.insert(0, str(Path(__file__).parent / "studies"))
from checkout import ROOT

import forestkriging

PAGE = ROOT / "docs" / "algorithms.md"
INTRODUCTION = """# Algorithm reference

`scripts/make_manual.py` writes this page from the algorithms' own help."""
USAGE = """Each algorithm is a dialog in the Toolbox, a step in the modeler, and a command:

    qgis_process plugins enable forestkriging
    qgis_process run forestkriging:universalkriging -- INPUT=plots.gpkg FIELD=volume \\
        STANDS=stands.gpkg "STAND_FIELDS=stage;mixture" OUTPUT_BLOCKS=estimates.gpkg

Required parameters are in bold. An output that is not asked for is not computed.
[Choosing a method](choosing.md#the-fields-of-a-block) explains the fields of the results."""
KINDS = {
    "source": "layer",
    "multilayer": "rasters",
    "boolean": "yes or no",
    "string": "text",
    "enum": "option",
    "matrix": "table",
    "sink": "new layer",
    "rasterDestination": "new raster",
    "fileDestination": "new file",
}


def plain(text: str) -> str:
    for sign in "\\|*<`":
        text = text.replace(sign, f"\\{sign}")
    return text


def code(parameter) -> str:
    may_be_empty = parameter.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
    is_required = not may_be_empty and parameter.defaultValue() is None
    return f"**`{parameter.name()}`**" if is_required else f"`{parameter.name()}`"


def describe(parameter) -> tuple[str, str, str]:
    kind, default = KINDS.get(parameter.type(), parameter.type()), parameter.defaultValue()
    if kind == "field" and parameter.allowMultiple():
        kind = "fields"
    if isinstance(default, (int, float)):
        kind += f", default {('no', 'yes')[default] if kind == 'yes or no' else f'{default:g}'}"
    elif isinstance(default, str):
        kind += f", default {plain(default)}"
    meaning = f"*{plain(parameter.description())}.* {plain(parameter.help())}".strip()
    if parameter.type() == "enum":
        options = (f"{number} {plain(label)}" for number, label in enumerate(parameter.options()))
        meaning += f" Options: {'; '.join(options)}."
    return parameter.name(), kind, meaning


def table(rows) -> str:
    return "\n".join(
        ["| Name | Type | Meaning |\n|---|---|---|", *("| {} | {} | {} |".format(*r) for r in rows)]
    )


def help_paragraphs(algorithm) -> list[str]:
    is_model = algorithm.groupId() == "workflows"
    words = algorithm.helpContent()["ALG_DESC"] if is_model else algorithm.shortHelpString()
    return plain(words).splitlines()


def parameter_tables(algorithm, shared: set) -> list[str]:
    """The algorithm's own parameters in full, the `shared` ones by name, and what it returns."""
    parameters = algorithm.parameterDefinitions()
    own = [p for p in parameters if describe(p) not in shared]
    borrowed = [code(p) for p in parameters if describe(p) in shared]
    returned = [
        f"`{output.name()}`"
        for output in algorithm.outputDefinitions()
        if algorithm.parameterDefinition(output.name()) is None
    ]
    parts = [table((code(p), *describe(p)[1:]) for p in own)] * bool(own)
    parts += [f"[Shared parameters](#shared-parameters): {', '.join(borrowed)}."] * bool(borrowed)
    return parts + [f"It also returns {', '.join(returned)}."] * bool(returned)


def algorithms() -> list:
    """In the Toolbox's order of groups."""
    provider = QgsApplication.processingRegistry().providerById("forestkriging")
    return sorted(provider.algorithms(), key=lambda a: (a.group(), a.name()))


def contents(listed: list, page: str = "") -> str:
    rows = (
        f"| {a.group()} | [{a.displayName()}]({page}#{a.name()}) | `{a.name()}` "
        f"| {plain(a.shortDescription())} |"
        for a in listed
    )
    return "\n".join(["| Group | Algorithm | Id | Job |\n|---|---|---|---|", *rows])


def reference() -> str:
    listed = algorithms()
    # Universal kriging has most of the shared parameters, so they are listed in its order.
    leading = sorted(listed, key=lambda a: a.name() != "universalkriging")
    uses = Counter(describe(p) for a in leading for p in a.parameterDefinitions())
    # Of a name's wordings the commonest is shared, and the others stay with their algorithms.
    commonest = {row[0]: row for row in sorted(uses, key=uses.get) if uses[row] > 1}
    shared = [row for row in uses if commonest.get(row[0]) == row]
    parts = [INTRODUCTION, USAGE, contents(listed)]
    for each in listed:
        parts += [f"## {each.name()}", f"**{each.displayName()}**", *help_paragraphs(each)]
        parts += parameter_tables(each, set(shared))
    parts += ["## Shared parameters", table((f"`{name}`", *rest) for name, *rest in shared)]
    return "\n\n".join(parts) + "\n"


@contextmanager
def plugin_in_qgis():
    application = QgsApplication([], False)
    application.initQgis()
    plugin = forestkriging.classFactory(None)
    plugin.initProcessing()
    yield
    plugin.unload()
