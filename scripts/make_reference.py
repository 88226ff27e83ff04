"""Writes docs/algorithms.md from the algorithms themselves. A test checks that it is current."""

import sys
from collections import Counter
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingParameterDefinition

sys.path.insert(0, str(Path(__file__).parent / "studies"))
from checkout import ROOT

import forestkriging

PAGE = ROOT / "docs" / "algorithms.md"
GROUPS = ("estimate", "model", "check", "plan", "prepare", "workflows")
INTRODUCTION = """# Algorithm reference

`scripts/make_reference.py` writes this page from the algorithms' own help.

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


def section(algorithm, shared: set) -> list[str]:
    parameters = algorithm.parameterDefinitions()
    own = [p for p in parameters if describe(p) not in shared]
    borrowed = [code(p) for p in parameters if describe(p) in shared]
    returned = [
        f"`{output.name()}`"
        for output in algorithm.outputDefinitions()
        if algorithm.parameterDefinition(output.name()) is None
    ]
    is_model = algorithm.groupId() == "workflows"
    words = algorithm.helpContent()["ALG_DESC"] if is_model else algorithm.shortHelpString()
    parts = [f"## {algorithm.name()}", f"**{algorithm.displayName()}**"]
    parts += plain(words).splitlines()
    parts += [table((code(p), *describe(p)[1:]) for p in own)] * bool(own)
    parts += [f"[Shared parameters](#shared-parameters): {', '.join(borrowed)}."] * bool(borrowed)
    return parts + [f"It also returns {', '.join(returned)}."] * bool(returned)


def reference() -> str:
    provider = QgsApplication.processingRegistry().providerById("forestkriging")
    algorithms = sorted(
        provider.algorithms(),
        key=lambda a: (a.name() != "universalkriging", GROUPS.index(a.groupId()), a.name()),
    )
    uses = Counter(describe(p) for a in algorithms for p in a.parameterDefinitions())
    # Of a name's wordings the commonest is shared, and the others stay with their algorithms.
    commonest = {row[0]: row for row in sorted(uses, key=uses.get) if uses[row] > 1}
    shared = [row for row in uses if commonest.get(row[0]) == row]
    contents = [
        f"| {a.group()} | [`{a.name()}`](#{a.name()}) | {plain(a.shortDescription())} |"
        for a in algorithms
    ]
    parts = [INTRODUCTION, "\n".join(["| Group | Id | Job |\n|---|---|---|", *contents])]
    parts += [part for algorithm in algorithms for part in section(algorithm, set(shared))]
    parts += ["## Shared parameters", table((f"`{name}`", *rest) for name, *rest in shared)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    plugin = forestkriging.classFactory(None)
    plugin.initProcessing()
    PAGE.write_text(reference(), encoding="utf-8")
    plugin.unload()
