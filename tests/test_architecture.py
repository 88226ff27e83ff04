"""The source keeps the shape that docs/contributing.md describes."""

import ast
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from forestkriging.core import ModelSettings, Plots, Points, Sites, UniversalKriging, fit_model
from forestkriging.core.drift.term import Term

ROOT = Path(__file__).resolve().parents[1]
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for side in ("core", "algorithms")
    for path in sorted((ROOT / side).rglob("*.py"))
}
IMPORTS = (ast.Import, ast.ImportFrom)


def layers():
    """The rooms in the guide's tables, from the lowest up, such as ("core", "drift")."""
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    cells = re.findall(r"^\| (`(?:core|algorithms)/.*?) \|", guide, re.MULTILINE)
    rows = [re.findall(r"`(?:(\w+)/(?=\w))?(\w+)", cell) for cell in cells]
    return [(row[0][0], name) for row in rows for _, name in row]


def imported(module):
    """The project's modules that a module imports."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for name in node.names:
                yield (*target, name.name) if (*target, name.name) in TREES else target


def test_the_guide_names_every_room():
    assert sorted(layers()) == sorted({module[:2] for module in TREES if module[1] != "__init__"})


def test_a_room_imports_only_from_those_below_it():
    rank = {room: place for place, room in enumerate(layers())}
    rank["core",] = rank["core", "__init__"] = sum(side == "core" for side, _ in rank) - 0.5
    upward = [
        (module, target)
        for module in TREES
        for target in imported(module)
        if rank[target[:2]] > rank[module[:2]]
    ]
    assert not upward


def test_the_check_of_scipy_loads_all_that_is_used():
    """A part that failed to load later would leave the user without the advice."""
    checked = ast.dump(TREES["algorithms", "dependencies"])
    used = {
        name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("scipy")
        for name in node.module.split(".")[1:2] or [each.name for each in node.names]
    }
    assert used
    assert not [name for name in used if not re.search(rf"value='{name}[.']", checked)]


def test_no_modules_import_each_other_in_a_circle():
    left = {module: set(imported(module)) for module in TREES}
    while free := [module for module, targets in left.items() if not targets & left.keys()]:
        left = {module: targets for module, targets in left.items() if module not in free}
    assert not list(left)


def test_the_algorithms_use_the_core_by_a_few_doors():
    targets = {target for m in TREES if m[0] == "algorithms" for target in imported(m)}
    doors = {target for target in targets if target[0] == "core"}
    assert not [door for door in doors if len(door) > 2], "Import from the folder's __init__."
    assert len(doors) <= 20


def test_imports_stand_at_the_top():
    inner = {
        (module, node.lineno)
        for module, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, IMPORTS)
    }
    assert len(inner) <= 10, sorted(inner)


def undocumented(scope):
    for node in scope.body:
        if isinstance(node, (ast.ClassDef, ast.FunctionDef)) and not node.name.startswith("_"):
            if not ast.get_docstring(node):
                yield node.name
            if isinstance(node, ast.ClassDef):
                yield from undocumented(node)


def test_every_public_name_of_the_core_says_what_it_is():
    core = [module for module in TREES if module[0] == "core"]
    assert not [(module, name) for module in core for name in undocumented(TREES[module])]


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_the_guides_term_joins_the_drift(monkeypatch):
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    source = re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1]
    assert not list(undocumented(ast.parse(source)))
    monkeypatch.setattr(Term, "KINDS", dict(Term.KINDS))
    exec(source, {"__name__": Term.__module__, "__package__": "forestkriging.core.drift"})
    xy, height = np.random.default_rng(0).random((30, 2)), np.arange(30.0)
    plots = Plots(Sites(100 * xy, numbers={"h": height}), 5 + height**2)
    fit = fit_model(plots.replaced(values=plots.values + xy[:, 0]), ModelSettings(drift="fixed"))
    far = Points(Sites([[50, 50]], numbers={"h": [40]}))
    assert UniversalKriging(plots, fit.model).predict(far).estimate == pytest.approx(1605)
