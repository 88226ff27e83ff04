"""The source keeps the shape that docs/contributing.md describes."""

import ast
import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from forestkriging.core import ModelSettings, Plots, Points, Sites, UniversalKriging, fit_model
from forestkriging.core.drift.term import Term

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "core": set(),
    "job": {"core"},
    "report": {"job"},
    "algorithms": {"core", "job", "report"},
    "api": {"core", "job", "report"},
}
LIBRARIES = {
    "core": {"numpy", "scipy", "threadpoolctl"},
    "job": {"numpy", "scipy"},
    "report": {"numpy", "scipy", "matplotlib"},
    "algorithms": {"numpy", "qgis", "osgeo", "processing"},
    "api": {"numpy", "pandas", "geopandas", "shapely", "pyogrio", "pyproj", "rasterio"},
}
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for side in MAY_IMPORT
    for path in sorted((ROOT / side).rglob("*.py"))
}
IMPORTS = (ast.Import, ast.ImportFrom)


def layers():
    """The rooms in the guide's tables, from the lowest up, such as ("core", "drift")."""
    guide = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    cells = re.findall(r"^\| (`(?:core|job|algorithms)/.*?) \|", guide, re.MULTILINE)
    rows = [re.findall(r"`(?:(\w+)/(?=\w))?(\w+)", cell) for cell in cells]
    return [(row[0][0], name) for row in rows for _, name in row]


def imported(module):
    """The project's modules that a module imports."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for name in node.names:
                yield (*target, name.name) if (*target, name.name) in TREES else target


def nodes_in(*folders):
    """Each syntax node in these folders, with its module."""
    return [(m, node) for m, tree in TREES.items() if m[0] in folders for node in ast.walk(tree)]


def users_of(*names):
    """The modules above the core that call or pass on a function of one of these names."""
    return {
        "/".join(module)
        for module, node in nodes_in("job", "report", "algorithms", "api")
        if (isinstance(node, ast.Name) and node.id in names)
        or (isinstance(node, ast.Attribute) and node.attr in names)
    }


def test_the_folders_import_in_one_direction():
    for module in TREES:
        assert {target[0] for target in imported(module)} <= {module[0], *MAY_IMPORT[module[0]]}


@pytest.mark.skipif(sys.version_info < (3, 10), reason="Python 3.9 does not list its own modules")
@pytest.mark.parametrize("folder", LIBRARIES)
def test_each_folder_keeps_to_its_libraries(folder):
    """So QGIS, Qt and GDAL stay in algorithms/, and the plugin needs nothing of the API's."""
    names = set()
    for _, node in nodes_in(folder):
        if isinstance(node, ast.Import):
            names |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(node.module)
    libraries = {name.split(".")[0] for name in names} - sys.stdlib_module_names
    assert "numpy" in libraries
    assert libraries <= LIBRARIES[folder]


def test_only_the_algorithms_know_a_parameters_id():
    reference = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    ids = set(re.findall(r"^\| `([A-Z][A-Z_0-9]+)`", reference, re.MULTILINE))
    assert {"INPUT", "STAND_FIELDS", "OUTPUT_REPORT"} <= ids
    ids -= {"AIC", "RMSE", "MSDR"}  # These are also words of statistics.
    found = [
        (module, word)
        for module, node in nodes_in("core", "job", "report", "api")
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for word in re.findall(r"(?<![`.\w])[A-Z][A-Z_0-9]+\b", node.value)
        if word in ids - {"CRS"}
    ]
    assert not found


def test_the_report_takes_only_records_from_the_job():
    """It can reach no estimator: it imports no function of the job but those that word things."""
    functions = {
        (module, node.name)
        for module, tree in TREES.items()
        for node in tree.body
        if isinstance(node, ast.FunctionDef)
    }
    core_functions = {name for module, name in functions if module[0] == "core"}
    wording = {"wording", "terms", "status", "findings", "tables"}
    for module, node in nodes_in("report"):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("job."):
            source = tuple(node.module.split("."))
            for name in (each.name for each in node.names):
                assert source[1] in wording or (source, name) not in functions, (module, name)
                assert source[1] != "facts" or name not in core_functions, (module, name)
    estimating = users_of("predict", "predictor", "predict_units", "estimate_units", "solve")
    assert estimating
    assert not [module for module in estimating if not module.startswith("job/")]


def test_there_is_one_path_from_plots_to_results():
    estimators = "adopt_model", "fit_two_phase", "fit_ratio", "fit_inventory", "classical_estimates"
    assert users_of("fit_model", *estimators) == {"job/compute/estimators"}
    assert users_of("estimate_levels", "estimate_points", "write_maps") == {"job/pipeline"}
    makers = [
        module
        for module, node in nodes_in(*MAY_IMPORT)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Results"
    ]
    assert set(makers) == {("job", "pipeline")}
    assert {"algorithms/estimate/estimating", "api/estimators"} <= users_of("run_job")


def test_the_algorithms_stay_thin():
    files = (ROOT / "algorithms").rglob("*.py")
    assert sum(len(path.read_text("utf-8").splitlines()) for path in files) <= 8000


def test_the_guide_names_every_room():
    rooms = {m[:2] for m in TREES if m[0] not in ("report", "api") and m[1] != "__init__"}
    assert sorted(layers()) == sorted(rooms)


def test_a_room_imports_only_from_those_below_it():
    rank = {room: place for place, room in enumerate(layers())}
    rank["core", "__init__"] = len(rank)
    upward = [
        (module, target)
        for module in TREES
        for target in imported(module)
        if target[0] == module[0] and module[:2] in rank and rank[target[:2]] > rank[module[:2]]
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


def test_the_core_is_used_by_its_folders_doors():
    targets = {target for m in TREES if m[0] != "core" for target in imported(m)}
    doors = {target for target in targets if target[0] == "core"}
    assert not [door for door in doors if len(door) > 2], "Import from the folder's __init__."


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
