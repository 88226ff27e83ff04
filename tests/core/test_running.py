"""Progress, cancelling, threads and pickling."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scenes

from forestkriging.core import blas, parallel
from forestkriging.core.data.grid import Grid
from forestkriging.core.errors import Cancelled
from forestkriging.core.fitting.fit import fit_model
from forestkriging.core.kriging.universal import UniversalKriging
from forestkriging.core.model.settings import ModelSettings
from forestkriging.core.progress import Progress
from forestkriging.core.targets.cells import Cells
from forestkriging.core.targets.points import Points

GIVEN = scenes.COVARIANCES["automatic"]
PLOTS = scenes.inventory(GIVEN, 100)
GRID = Grid(0, 800, 12, 12, 70, 50)
STANDS = scenes.regions([scenes.box(0, 0, 1000, 800)])
TARGETS = {
    "points": Points(scenes.sites_at(GRID.centres())),
    "cells": Cells(GRID, np.arange(100), scenes.STAND_MAP, STANDS),
    "blocks": scenes.blocks([[scenes.box(x, 100, x + 50, 160)] for x in (0, 200, 400)]),
}


def fitting(**settings):
    return lambda progress: fit_model(PLOTS, ModelSettings(**settings), progress)


def predicting(targets, solver="exact", logarithm=False):
    def job(progress):
        plots = PLOTS.replaced(values=np.abs(PLOTS.values), logarithm=logarithm)
        kriging = scenes.kriging(plots, GIVEN.scaled(0.001), solver)
        return kriging.predict(TARGETS[targets], progress=progress)

    return job


JOBS = {
    "automatic fit": fitting(),
    "spherical fit": fitting(family="spherical", unequal_variance=True),
    "minimax fit": fitting(family="exponential", method="minimax"),
    "large-data fit": fitting(family="exponential", range=100, solver="approximate"),
    **{name: predicting(name) for name in TARGETS},
    **{f"large-data {name}": predicting(name, "approximate") for name in TARGETS},
    **{f"lognormal {name}": predicting(name, logarithm=True) for name in TARGETS},
}


@pytest.mark.parametrize("name", JOBS)
def test_progress_rises_on_the_callers_thread_and_can_cancel_at_any_time(name):
    shares, threads, running = [], set(), threading.active_count()
    JOBS[name](Progress(lambda share: shares.append(share) or threads.add(threading.get_ident())))
    assert threads == {threading.get_ident()}
    assert 0 <= min(shares) <= max(shares) <= 1
    assert np.diff(shares).min(initial=0) > -1e-12
    for limit in (shares[0], shares[len(shares) // 2]):
        with pytest.raises(Cancelled):
            JOBS[name](Progress(lambda share, limit=limit: share >= limit))
    assert threading.active_count() == running


@pytest.mark.parametrize("solver", ["exact", "approximate"])
@pytest.mark.parametrize("family", ["automatic", "matern", "linear"])
def test_a_predictor_can_be_pickled_and_shared_between_threads(family, solver):
    model = fit_model(
        PLOTS.replaced(sites=PLOTS.sites[:40], values=PLOTS.values[:40]), ModelSettings(family)
    ).model
    kriging = UniversalKriging(PLOTS, model, solver)

    def results(predictor):
        found = [predictor.predict(t, intervals=name != "points") for name, t in TARGETS.items()]
        return np.hstack([[p.estimate, p.variance, *p.interval()] for p in found])

    fresh, expected = pickle.loads(pickle.dumps(kriging)), results(kriging)
    with ThreadPoolExecutor(2) as pool:
        copies = [*pool.map(results, [fresh, fresh]), results(pickle.loads(pickle.dumps(kriging)))]
    for found in copies:
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.fixture(params=[1, 3], ids=["one core", "three cores"])
def cores(request, monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: request.param)


def test_work_comes_back_in_order_also_when_nested(cores):
    found = parallel.run_all(lambda n: sum(parallel.run_all(abs, range(n))), range(30))
    assert found == [n * (n - 1) // 2 for n in range(30)]


def test_an_error_in_a_worker_reaches_the_caller(cores):
    with pytest.raises(ZeroDivisionError):
        parallel.run_all(lambda n: 1 / n, [3, 2, 1, 0, 1])


def test_cancelling_drops_the_work_that_has_not_started(cores):
    started = []

    def work(item):
        started.append(item)
        threading.Event().wait(0.01)

    with pytest.raises(Cancelled):
        parallel.run_all(work, range(1000), Progress(lambda share: share > 0.002))
    assert len(started) < 500


def test_blas_gets_its_threads_back_after_overlapping_jobs(monkeypatch):
    threads = [8]
    monkeypatch.setattr(
        blas, "_thread_counts", lambda: [blas._ThreadCount(lambda: threads[-1], threads.append)]
    )
    first, second = blas.single_threaded_blas(), blas.single_threaded_blas()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads[-1] == 1
    second.__exit__(None, None, None)
    assert threads[-1] == 8


def test_the_usual_variable_limits_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = parallel.core_count()
    for value, expected in (("1", 1), ("0", 1), ("9999", cores), ("many", cores)):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert parallel.core_count() == expected


@pytest.mark.parametrize(("gigabytes", "most"), [(8, 4), (25, 5), (128, 16)])
def test_long_items_run_only_so_many_at_once_as_the_memory_allows(gigabytes, most, monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: 16)
    monkeypatch.setattr(parallel, "physical_memory", lambda: gigabytes * 1.01e9)
    meeting = threading.Barrier(most, timeout=30)

    def work(item, progress):
        meeting.wait()
        return threading.get_ident()

    assert len(set(parallel.run_batches(work, range(80)))) == most


def test_workers_keep_the_callers_silence_about_floating_point(cores, recwarn):
    with np.errstate(all="ignore"):
        parallel.run_all(lambda _: np.zeros(1) / 0, range(4))
    assert not recwarn
