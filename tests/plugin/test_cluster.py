"""Rasters and blocks from a real Dask cluster on the loopback address, started by its commands."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import smallforest as forest
from harness import MEMORY, Feedback, cells, points, qgis_process_program, raster, rows, run, save
from qgis.core import QgsProcessingException

from forestkriging.core.cluster import client as connection
from forestkriging.core.cluster.jobs import TileJob
from forestkriging.core.cluster.package import WorkerPackage
from forestkriging.core.targets import block_batch, blocks
from forestkriging.job.compute import tiles as mapping

distributed = pytest.importorskip("distributed")

ROOT = Path(__file__).resolve().parents[2]
RASTERS = ("OUTPUT_PREDICTION", "OUTPUT_ERROR", "OUTPUT_TREND", "OUTPUT_RANDOM")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Cluster:
    """It runs in an empty folder, from which the plugin cannot be imported."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.file = folder / "scheduler.json"

    def start(self):
        self.dask("scheduler", "--port", "0")
        until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def dask(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        environment = {**os.environ, "PYTHONPATH": "", "OMP_NUM_THREADS": "1"}
        with (self.folder / "log").open("a") as log:
            self.processes.append(
                subprocess.Popen(
                    [*command, "--scheduler-file", self.file],
                    cwd=self.folder,
                    env=environment,
                    stdout=log,
                    stderr=log,
                )
            )

    def staff(self, count):
        for _ in range(count - len(self.client.nthreads())):
            self.dask("worker", "--no-nanny", "--nthreads", "1", "--local-directory", self.folder)
        until(lambda: len(self.client.nthreads()) >= count)

    def kill(self, *workers):
        ids = self.client.run(os.getpid, workers=list(workers)).values()
        for process in self.processes:
            if process.pid in ids:
                process.kill()
        until(lambda: not set(workers) & set(self.client.nthreads()))

    def tasks(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))

    def holders(self):
        found = self.client.who_has().items()
        return [worker for key, workers in found if "predictor" in key for worker in workers]


@contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        cluster.start()
        yield cluster
        cluster.client.close(timeout=1)
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(started):
    started.staff(2)
    return started


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(mapping, "TILE", 16)
    monkeypatch.setattr(blocks, "_BLOCKS_AT_ONCE", 2)
    monkeypatch.setattr(blocks, "_MOST_COST", 1)


def executed(cluster):
    return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)


class Watcher(Feedback):
    """Calls `act` once, when `at` per cent of the run are done: by default amid the map."""

    def __init__(self, act, at=75):
        super().__init__()
        self.act, self.at, self.acted, self.shares = act, at, False, []

    def setProgress(self, share):
        self.shares.append(share)
        if share > self.at and not self.acted:
            self.acted = True
            self.act()


def mapped(folder, job=forest.krige, **changes):
    folder.mkdir()
    paths = {name: folder / f"{name}.tif" for name in RASTERS}
    job(**{"CELL_SIZE": 5, "OUTPUT_BLOCKS": None, **paths, **changes})
    return np.array([cells(path) for path in paths.values()])


def assert_same(found, expected):
    assert np.isfinite(expected[:2]).sum() > 1000
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def assert_refused(message, folder, address):
    feedback = Feedback()
    with pytest.raises(QgsProcessingException, match=message):
        mapped(folder / "map", SCHEDULER=address, feedback=feedback)
    assert not any("nugget" in note.lower() for note in feedback.notes), "it was fitted"
    assert not list((folder / "map").iterdir())


@pytest.fixture
def held_port(monkeypatch):
    monkeypatch.setattr(connection, "CONNECTION_WAIT", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


@pytest.mark.parametrize(("scheme", "listens"), [("tcp", False), ("tcp", True), ("http", False)])
def test_no_scheduler(held_port, tmp_path, scheme, listens):
    if listens:
        held_port.listen()
    address = f"{scheme}://127.0.0.1:{held_port.getsockname()[1]}"
    assert_refused("No Dask scheduler answers at", tmp_path, address)


def test_no_dask(held_port, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    address = f"tcp://127.0.0.1:{held_port.getsockname()[1]}"
    assert_refused("pip install", tmp_path, address)
    assert "not used" in forest.krige(SCHEDULER=address, OUTPUT_BLOCKS=None).log


def test_no_workers(started, tmp_path):
    if workers := started.client.nthreads():
        started.kill(*workers)
    assert_refused("has no workers", tmp_path, started.address)


def test_an_old_dask(held_port, tmp_path, monkeypatch):
    monkeypatch.setattr(distributed, "__version__", "2022.12.1+ds.1")
    address = f"tcp://127.0.0.1:{held_port.getsockname()[1]}"
    assert_refused(r"2024\.1 or later, but this is 2022\.12", tmp_path, address)


def test_workers_with_an_older_numpy(cluster, tmp_path, monkeypatch):
    get_versions = distributed.Client.get_versions

    def newer_here(client, **options):
        versions = get_versions(client, **options)
        versions["client"]["packages"]["numpy"] = "9.0.1"
        return versions

    monkeypatch.setattr(distributed.Client, "get_versions", newer_here)
    assert_refused("cannot read this computer's numpy 9.0", tmp_path, cluster.address)


def test_workers_that_cannot_load_our_work(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(WorkerPackage, "pack", lambda *_: b"from another world")
    assert_refused("the same versions of Python", tmp_path, cluster.address)


def test_workers_that_are_paused_for_memory(cluster, tmp_path, monkeypatch):
    def pause_at(share, workers):
        def limit(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = share

        cluster.client.run(limit, workers=workers)

    def running():
        return cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running))

    monkeypatch.setattr(connection.DaskCluster.threads, "__defaults__", (0.3,))
    first, *others = workers = list(cluster.client.nthreads())
    try:
        pause_at(1e-9, [first])
        until(lambda: running() == len(others))
        assert f"get no work for now: {first}" in forest.krige(SCHEDULER=cluster.address).warnings
        pause_at(1e-9, others)
        until(lambda: not running())
        assert_refused("are paused, as they are short of memory", tmp_path, cluster.address)
    finally:
        pause_at(0.8, workers)
        until(lambda: running() == len(workers))


UNSET = dict.fromkeys(forest.MODEL)


@pytest.mark.parametrize(
    "changes",
    [
        UNSET,
        {"MODEL": 3, "SMOOTHNESS": 1.2, "SUPPORT": 2, "TRANSFORM": 1, "NUGGET": 0.01},
        {"SOLVER": 2, "SUPPORT": 1, "TREND": 1, "EXTENT": "499800,500400,5250000,5250400"},
    ],
    ids=["automatic", "cell means of logarithms", "approximate with empty tiles"],
)
def test_same_rasters(cluster, tmp_path, changes):
    heights = np.random.default_rng(1).uniform(5, 30, (30, 40))
    canopy = raster(tmp_path / "canopy.tif", heights, forest.LEFT, forest.BOTTOM + 300, 10)
    changes = {"COVARIATES": [canopy], "MASK": forest.stands(), **changes}
    found = mapped(tmp_path / "there", SCHEDULER=cluster.address, **changes)
    assert_same(found, mapped(tmp_path / "here", **changes))


@pytest.mark.parametrize("method", range(4))
def test_same_rasters_from_two_phases(cluster, tmp_path, method):
    guesses = forest.VALUES + np.random.default_rng(2).normal(0, 2, 60)
    sample = points(forest.XY, basal=[*forest.VALUES[:35], *[None] * 25], guess=guesses)

    def job(**changes):
        given = {"INPUT": sample, "FIELD": "basal", "PREDICTION_FIELD": "guess", "METHOD": method}
        return run("doublekriging", **given, **{**changes, "CELL_SIZE": 12})

    found = mapped(tmp_path / "there", job, SCHEDULER=cluster.address)
    assert_same(found, mapped(tmp_path / "here", job))


def test_predictor_goes_once_and_few_tiles_are_held(cluster, tmp_path, monkeypatch):
    packed, held, pack = [], [], WorkerPackage.pack

    def watched(shipment, value):
        packed.append(type(value))
        held.append(len(cluster.tasks()))
        return pack(shipment, value)

    monkeypatch.setattr(WorkerPackage, "pack", watched)
    before, watcher = executed(cluster), Watcher(lambda: None)
    until(lambda: not cluster.tasks())
    mapped(tmp_path / "map", SCHEDULER=cluster.address, feedback=watcher)
    assert (packed.count(TileJob), len(packed)) == (2, 2 + 1 + 5 * 4)  # With the trial.
    assert max(held) <= 10
    assert all(count > before[worker] for worker, count in executed(cluster).items())
    assert len([share for share in watcher.shares if 40 < share < 100]) >= 15


def test_cancel_writes_nothing_and_frees_the_cluster(cluster, tmp_path):
    watcher = Feedback()
    watcher.progressChanged.connect(lambda share: share > 75 and watcher.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        mapped(tmp_path / "map", SCHEDULER=cluster.address, feedback=watcher)
    assert not list((tmp_path / "map").iterdir())
    until(lambda: not cluster.tasks())


def test_another_version_in_another_folder_runs_its_own_code(cluster, tmp_path):
    program = qgis_process_program()
    plugin = tmp_path / "plugins" / "forest-kriging-main"
    shutil.copytree(ROOT, plugin, ignore=shutil.ignore_patterns(".*", "tests", "__pycache__"))
    tiles = plugin / "core" / "cluster" / "jobs.py"
    tiles.write_text(
        tiles.read_text().replace("getattr(each, name) for", "getattr(each, name) + 1 for")
    )
    environment = {
        **os.environ,
        "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path / "profile"),
        "QGIS_PLUGINPATH": str(plugin.parent),
        "PYTHONPATH": str(Path(distributed.__file__).parents[1]),
    }

    def job(**changes):
        given = {
            "INPUT": save(forest.plots(), tmp_path / "plots.gpkg"),
            "STANDS": save(forest.stands(), tmp_path / "stands.gpkg"),
            "FIELD": "basal",
            "STAND_FIELDS": "stage",
            **forest.MODEL,
            **changes,
        }
        pairs = [f"{key}={value}" for key, value in given.items() if value is not None]
        for arguments in (
            ["plugins", "enable", plugin.name],
            ["run", "forestkriging:universalkriging", "--", *pairs],
        ):
            subprocess.run([program, *arguments], env=environment, check=True)

    first = mapped(tmp_path / "first", SCHEDULER=cluster.address)
    assert_same(mapped(tmp_path / "other", job, SCHEDULER=cluster.address), first + 1)
    assert_same(mapped(tmp_path / "again", SCHEDULER=cluster.address), first)
    loaded = cluster.client.run(lambda: {"qgis", "forestkriging", plugin.name} & set(sys.modules))
    assert not any(loaded.values())


def test_run_survives_the_loss_of_every_worker_that_holds_the_predictor(cluster, tmp_path):
    def replace_workers():
        cluster.kill(*cluster.holders()[:1])
        if holders := cluster.holders():
            cluster.kill(*holders)
        cluster.staff(1)

    watcher = Watcher(replace_workers)
    before = set(cluster.client.nthreads())
    found = mapped(tmp_path / "there", SCHEDULER=cluster.address, feedback=watcher)
    assert before - set(cluster.client.nthreads())
    assert_same(found, mapped(tmp_path / "here"))


def test_loss_of_all_workers_for_good(started, tmp_path, monkeypatch):
    started.staff(1)
    monkeypatch.setattr(connection, "LOST_WORKERS_WAIT", 0.5)
    watcher = Watcher(lambda: started.kill(*started.client.nthreads()))
    with pytest.raises(QgsProcessingException, match="has no workers"):
        mapped(tmp_path / "map", SCHEDULER=started.address, feedback=watcher)
    assert watcher.acted and not list((tmp_path / "map").iterdir())


def test_loss_of_the_scheduler(tmp_path):
    with running(tmp_path) as own:
        own.staff(1)
        own.client.close()
        watcher = Watcher(own.processes[0].kill)
        with pytest.raises(QgsProcessingException, match="Check that the scheduler still runs"):
            mapped(tmp_path / "map", SCHEDULER=own.address, feedback=watcher)
    assert watcher.acted and not list((tmp_path / "map").iterdir())


def test_an_inventory_adds_up_its_parts_on_the_workers(cluster, tmp_path):
    oak, yew = forest.VALUES * np.linspace(0, 0.5, 60), 2.0 * (np.arange(60) == 7)
    plots = forest.plots(oak=oak, yew=yew, fir=forest.VALUES - oak - yew)
    given = {"INPUT": plots, "FIELDS": ["basal", "oak", "yew", "fir"], "STANDS": forest.stands()}

    def bands(name, **where):
        run("inventory", **given, **where, CELL_SIZE=10, OUTPUT_PREDICTION=tmp_path / name)
        return np.array([cells(tmp_path / name, band) for band in range(1, 5)])

    assert_same(bands("there.tif", SCHEDULER=cluster.address), bands("here.tif"))


def assert_same_rows(there, here):
    there, here = rows(there), rows(here)
    assert sum(row["estimate"] is not None for row in here) >= 11
    for found, expected in zip(there, here):
        numbers = {k: pytest.approx(x, rel=1e-9) for k, x in expected.items() if type(x) is float}
        assert found == {**expected, **numbers}
    assert len(there) == len(here)


def with_rasters(folder):
    """Heights with a gap and a wild value, finer than the plots, and a raster of classes."""
    heights = np.random.default_rng(1).uniform(5, 30, (150, 200))
    heights[:4, :30], heights[-10:, -3:] = np.nan, 20_000
    corner = forest.LEFT, forest.BOTTOM + 300
    soil = raster(folder / "soil.tif", np.indices((6, 8)).sum(axis=0) % 3.0, *corner, 50)
    return {"COVARIATES": [raster(folder / "h.tif", heights, *corner, 2)], "CLASS_RASTERS": [soil]}


@pytest.mark.parametrize(
    "changes",
    [UNSET, {"TRANSFORM": 1, "NUGGET": 0.01, "PARTIAL_SILL": 0.02}, {"SOLVER": 2, "TREND": 1}],
    ids=["learned", "logarithm", "approximate"],
)
def test_same_blocks(cluster, tmp_path, changes):
    given = {**with_rasters(tmp_path), **changes}
    before = executed(cluster)
    there, here = forest.krige(SCHEDULER=cluster.address, **given), forest.krige(**given)
    assert_same_rows(there["OUTPUT_BLOCKS"], here["OUTPUT_BLOCKS"])
    assert there.warnings == here.warnings
    assert "extrapolated" in here.warnings or "TRANSFORM" in changes  # That block has no estimate.
    assert all(count > before[worker] for worker, count in executed(cluster).items())


def test_same_blocks_from_two_phases(cluster):
    guesses = forest.VALUES + np.random.default_rng(2).normal(0, 2, 60)
    sample = points(forest.XY, basal=[*forest.VALUES[:35], *[None] * 25], guess=guesses)
    given = {"INPUT": sample, "FIELD": "basal", "PREDICTION_FIELD": "guess"}
    given.update(BLOCKS=forest.stands(), OUTPUT_BLOCKS=MEMORY)
    there, here = (run("doublekriging", **given, SCHEDULER=x) for x in (cluster.address, ""))
    assert_same_rows(there["OUTPUT_BLOCKS"], here["OUTPUT_BLOCKS"])


def test_same_inventory_with_a_unit_that_is_too_large_to_send(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(block_batch, "VALUES_AT_ONCE", 1500)
    oak = forest.VALUES * np.linspace(0, 0.5, 60)
    given = {"INPUT": forest.plots(oak=oak, fir=forest.VALUES - oak), **with_rasters(tmp_path)}
    given.update(FIELDS=["basal", "oak", "fir"], STANDS=forest.stands(), OUTPUT_TABLE=MEMORY)
    sent, detached = [], block_batch.BlockBatch.detached

    def watched(batch, progress):
        sent.append(detached(batch, progress))
        return sent[-1]

    monkeypatch.setattr(block_batch.BlockBatch, "detached", watched)
    there, here = (run("inventory", **given, SCHEDULER=x) for x in (cluster.address, ""))
    assert_same_rows(there["OUTPUT_TABLE"], here["OUTPUT_TABLE"])
    assert {batch is None for batch in sent} == {True, False}


def test_cancel_among_the_blocks(cluster, tmp_path):
    watcher = Feedback()
    watcher.progressChanged.connect(lambda share: share > 75 and watcher.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        forest.krige(SCHEDULER=cluster.address, feedback=watcher, OUTPUT_BLOCKS=tmp_path / "b.gpkg")
    assert not list(tmp_path.iterdir())
    until(lambda: not cluster.tasks())


def test_bad_input_on_a_worker_gets_its_own_message(cluster):
    with pytest.raises(QgsProcessingException, match=r"^The estimates overflow"):
        forest.krige(SCHEDULER=cluster.address, TRANSFORM=1, NUGGET=5000)


def test_loss_of_the_scheduler_among_the_blocks(tmp_path):
    (folder := tmp_path / "results").mkdir()
    with running(tmp_path) as own:
        own.staff(1)
        own.client.close()
        watcher = Watcher(own.processes[0].kill, at=50)
        with pytest.raises(QgsProcessingException, match="Check that the scheduler still runs"):
            forest.krige(SCHEDULER=own.address, feedback=watcher, OUTPUT_BLOCKS=folder / "b.gpkg")
    assert watcher.acted and not list(folder.iterdir())
