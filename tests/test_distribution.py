"""The three ways to install: the zip, a git clone into the plugins folder, and pip."""

import ast
import configparser
import os
import posixpath
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
QGIS_PROCESS = shutil.which("qgis_process.bin") or shutil.which("qgis_process")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_zip(folder):
    return Path(call(sys.executable, ROOT / "scripts" / "package", folder).strip())


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    with zipfile.ZipFile(build_zip(tmp_path_factory.mktemp("dist"))) as archive:
        yield archive


@pytest.fixture
def repository():
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    return ROOT


def test_the_zip_obeys_the_plugin_repositorys_rules(package):
    paths = [PurePosixPath(name) for name in package.namelist()]
    assert {path.parts[0] for path in paths} == {"forestkriging"}
    assert not [path for path in paths for part in path.parts if part[0] == "." or part == "tests"]
    # Pictures and compiled translations are data. Any other binary file would be refused.
    assert {path.suffix for path in paths if b"\0" in package.read(str(path))} == {".png", ".mo"}
    assert Path(package.filename).stat().st_size < 25e6
    assert b"GNU GENERAL PUBLIC LICENSE" in package.read("forestkriging/LICENSE")


def test_the_metadata_obey_the_plugin_repositorys_rules(package):
    parser = configparser.ConfigParser()
    parser.read_string(package.read("forestkriging/metadata.txt").decode())
    general = dict(parser["general"])  # A bare % fails here.
    required = ("name", "description", "author", "email", "homepage", "repository", "tracker")
    assert all(general[key] for key in required)
    assert (general["qgisminimumversion"], general["qgismaximumversion"]) == ("3.22", "4.99")
    assert general["hasprocessingprovider"] == "yes"
    assert "supportsqt6" not in general
    assert "scipy" in general["about"]
    assert f"forestkriging/{general['icon']}" in package.namelist()
    assert package.filename.endswith(f"forestkriging-{general['version']}.zip")


def test_the_zip_leaves_out_no_part_of_the_plugin(package):
    expected = {
        f"forestkriging/{path.relative_to(ROOT).as_posix()}"
        for folder in ("algorithms", "api", "core", "icons", "job", "manual", "models", "report")
        for path in (ROOT / folder).rglob("[!.]*")
        if path.is_file() and path.suffix != ".pyc"
    }
    assert expected <= set(package.namelist())


def test_the_manual_in_the_zip_needs_nothing_outside_it(package):
    pages = [name for name in package.namelist() if name.endswith(".html")]
    assert "forestkriging/manual/index.html" in pages
    for page in pages:
        for key, link in re.findall(r'(href|src)="([^"]*)"', package.read(page).decode()):
            if key == "href" and link.startswith("https://"):
                continue
            name, _, anchor = unquote(link).partition("#")
            target = posixpath.normpath(posixpath.join(page, "..", name)) if name else page
            assert target in package.namelist(), (page, link)
            assert not anchor or f'id="{anchor}"'.encode() in package.read(target), (page, link)


def test_what_ships_is_python_3_9_that_bandit_accepts(package):
    for name in filter(lambda name: name.endswith(".py"), package.namelist()):
        for node in ast.walk(ast.parse(package.read(name), name, feature_version=(3, 9))):
            if isinstance(node, (ast.Assert, ast.Import, ast.ImportFrom, ast.Name)):
                words = ast.unparse(node).split()
                assert not {"assert", "pickle", "eval", "exec"} & set(words), name
            if isinstance(node, ast.ExceptHandler):
                assert not isinstance(node.body[0], ast.Pass), name


def test_the_same_source_gives_the_same_zip(package, tmp_path):
    assert build_zip(tmp_path).read_bytes() == Path(package.filename).read_bytes()


def run_main_job(profile, plugin, folder):
    """In a fresh profile, whose plugins folder holds the plugin."""
    if QGIS_PROCESS is None:
        pytest.skip("qgis_process is not installed")
    environment = {
        **os.environ,
        "QT_QPA_PLATFORM": "offscreen",
        "QGIS_CUSTOM_CONFIG_PATH": str(profile),
        "QGIS_PLUGINPATH": "",
        "PATH": f"{Path(QGIS_PROCESS).parent}{os.pathsep}{os.environ['PATH']}",
    }
    forest = folder / "forest.gpkg"
    job = [
        f"INPUT={forest}|layername=plots",
        "FIELD=volume",
        f"STANDS={forest}|layername=stands",
        "STAND_FIELDS=stage;mixture",
        "CELL_SIZE=20",
        f"OUTPUT_PREDICTION={folder / 'prediction.tif'}",
        f"OUTPUT_ERROR={folder / 'error.tif'}",
        f"OUTPUT_BLOCKS={folder / 'stands.csv'}",
    ]
    for arguments in (
        ["plugins", "enable", plugin],
        ["run", "forestkriging:exampledata", "--", f"OUTPUT={forest}"],
        ["run", "forestkriging:universalkriging", "--", *job],
    ):
        call(QGIS_PROCESS, *arguments, env=environment, cwd=folder)
    assert {path.name for path in folder.glob("*.tif")} == {"prediction.tif", "error.tif"}
    stands = np.genfromtxt(folder / "stands.csv", delimiter=",", names=True)
    assert len(stands) == 100
    assert np.corrcoef(stands["estimate"], stands["true_volume"])[0, 1] > 0.7


def plugins_folder(profile):
    return profile / "profiles" / "default" / "python" / "plugins"


def test_the_main_job_runs_from_the_zip(package, tmp_path):
    package.extractall(plugins_folder(tmp_path / "profile"))
    run_main_job(tmp_path / "profile", "forestkriging", tmp_path)


def test_the_main_job_runs_from_a_clone_of_any_name(repository, tmp_path):
    call("git", "clone", repository, plugins_folder(tmp_path / "profile") / "forest-kriging")
    run_main_job(tmp_path / "profile", "forest-kriging", tmp_path)


WITHOUT_QGIS = """
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys(["qgis", "osgeo", "PyQt5", "matplotlib"]))
import forestkriging.core as core, forestkriging.job as job, forestkriging.report as report
for package in (core, job, report):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        importlib.import_module(module.name)
import numpy as np
xy = np.random.default_rng(0).uniform(0, 1000, (60, 2))
plots = core.Plots(core.Sites(xy), np.sin(xy[:, 0] / 300))
kriging = core.UniversalKriging(plots, core.fit_model(plots).model)
assert abs(kriging.predict(core.Points(core.Sites([[450, 500]]))).estimate[0] - np.sin(1.5)) < 0.05
print(core.__file__)
"""


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_pip_installs_a_core_that_needs_no_qgis(origin, request, tmp_path):
    pytest.importorskip("hatchling")
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if origin == "git":
        source = f"git+{request.getfixturevalue('repository').as_uri()}"
    else:
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    call(*pip, "install", *offline, "--no-compile", "--target", site, source)
    shipped = {path.name for path in (site / "forestkriging").iterdir()}
    assert shipped == {"__init__.py", "api", "core", "job", "metadata.txt", "report"}
    assert call(sys.executable, "-c", WITHOUT_QGIS, cwd=site).startswith(str(site.resolve()))
