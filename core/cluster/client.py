"""A connection to a Dask scheduler, and the flow of a job's pieces through it."""

from __future__ import annotations

import math
import re
import tempfile
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..data.sites import Sites
from ..errors import KrigingError
from ..inventory.predictor import InventoryPredictor
from ..kriging.universal import UniversalKriging
from ..model.covariance import Covariance
from ..model.model import Model
from ..plots import Plots
from ..progress import SILENT, Progress
from ..targets.base import Targets
from ..targets.points import Points
from .jobs import ClusterJob, TileJob
from .package import WorkerPackage, import_dask

Label = TypeVar("Label")

# In seconds: for the scheduler to answer, for a first worker, and for lost workers to return.
CONNECTION_WAIT = 5.0
FIRST_WORKER_WAIT = 3.0
LOST_WORKERS_WAIT = 60.0
_POLL = 0.2  # Seconds between looks at Cancel.
# One piece runs on a thread while the next is on its way.
_PIECES_PER_THREAD = 2
_MOST_PIECES_UNDER_WAY = 128  # Bounds the memory here, however large the cluster.
_PACKAGES = ("python", "distributed", "numpy", "scipy")  # Must match for objects to load there.
_OLDEST_DASK = (2024, 1)
_MORE_MEMORY = "Restart them with a higher --memory-limit, or leave the scheduler empty."
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # Ours are large.


class _Sent(NamedTuple):
    """A piece under way. One with no targets has no worker and no future."""

    label: Any
    worker: str | None
    future: Any


class DaskCluster:
    """A context manager that connects to a Dask scheduler. `progress` only serves to cancel."""

    def __init__(self, address: str, progress: Progress = SILENT) -> None:
        self.address = address
        self._progress = progress
        self._connection: Future[Any] = Future()
        self._client: Any = None

    def __enter__(self) -> DaskCluster:
        distributed = import_dask("distributed")
        if _numbers(distributed.__version__) < _OLDEST_DASK:
            raise KrigingError(
                f"A scheduler needs Dask {_OLDEST_DASK[0]}.{_OLDEST_DASK[1]} or later, but this is "
                f"{distributed.__version__}. Run 'python -m pip install --upgrade "
                "dask[distributed]', or leave the scheduler empty."
            )
        self._connection = _in_background(
            lambda: distributed.Client(self.address, timeout=CONNECTION_WAIT, set_as_default=False)
        )
        try:
            self._client = self._outcome(
                self._connection,
                f"No Dask scheduler answers at '{self.address}' ({{}}). Start one with 'dask "
                "scheduler' and give the address that it prints, or leave the scheduler empty.",
                # Dask's own limit does not cover a server that accepts and then says nothing.
                patience=CONNECTION_WAIT + 1,
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Closing makes the cluster drop our tasks. A silent scheduler must not delay Cancel."""
        wait([_in_background(lambda: self._connection.result().close())], timeout=0.5)

    def threads(self, patience: float = FIRST_WORKER_WAIT) -> dict[str, int]:
        """The number of threads of each worker that takes work. There is at least one."""
        deadline, client = time.monotonic() + patience, self._client
        while not (threads := self._ask(lambda: client.sync(client.scheduler.ncores_running))):
            if time.monotonic() > deadline:
                if self._ask(client.nthreads):
                    raise KrigingError(
                        f"All workers of the Dask scheduler at '{self.address}' are paused, as "
                        f"they are short of memory. {_MORE_MEMORY}"
                    )
                raise KrigingError(
                    f"The Dask scheduler at '{self.address}' has no workers. Start some with "
                    f"'dask worker {self.address}', or leave the scheduler empty."
                )
            time.sleep(_POLL)
        return dict(threads)

    def check(self) -> list[str]:
        """Refuse a cluster that would fail after the fit, and return warnings of the rest."""
        ready, warnings = self.threads(), self._check_packages()
        if paused := sorted(self._ask(self._client.nthreads).keys() - ready.keys()):
            warnings.append(
                f"Dask workers that are short of memory are paused, and get no work for now: "
                f"{', '.join(paused)}. {_MORE_MEMORY}"
            )
        # Versions do not tell everything, so each worker kriges one point as a trial.
        xy, package = np.eye(2), WorkerPackage()
        kriging = UniversalKriging(Plots(Sites(xy), xy[0]), Model(Covariance(nugget=1.0)))
        shared = self._ask(
            lambda: self._share(TileJob(InventoryPredictor([kriging], []), ["estimate"]), package)
        )
        piece = package.pack(Points(Sites(xy)))
        for sent in [self._send(None, shared, piece, worker) for worker in ready]:
            self._receive(sent)
        return warnings

    def _check_packages(self) -> list[str]:
        """Raise an error if workers lack numpy or scipy, and return warnings of other versions."""
        versions = self._ask(lambda: self._client.get_versions(packages=["scipy"]))
        ours, warnings = versions["client"]["packages"], []
        for name in _PACKAGES:
            theirs = {key: one["packages"].get(name) for key, one in versions["workers"].items()}
            if lacking := [worker for worker, version in theirs.items() if version is None]:
                raise KrigingError(
                    f"The Dask worker at '{lacking[0]}' has no {name}. Install it on every worker."
                )
            release = _release(ours[name])
            for worker, version in theirs.items():
                # Arrays that numpy 2 has packed do not load under numpy 1.
                if name == "numpy" and _numbers(version)[0] < _numbers(release)[0]:
                    raise KrigingError(
                        f"The Dask worker at '{worker}' has numpy {version}, which cannot read "
                        f"this computer's numpy {release}. Install the same on every worker."
                    )
            if others := {_release(version) for version in theirs.values()} - {release}:
                warnings.append(
                    f"Workers have {name} {', '.join(sorted(others))}, and this computer has "
                    f"{release}. If the run fails, install the same on all."
                )
        return warnings

    def compute(
        self, job: ClusterJob, pieces: Iterable[tuple[Label, Targets | None]]
    ) -> Generator[tuple[Label, Any], None, None]:
        """Each piece's label with its result, in order. Only a few pieces are read ahead."""
        package = WorkerPackage()
        # As a task, not as scattered data: the scheduler can then make it anew if workers die.
        shared = self._ask(lambda: self._share(job, package))
        under_way: deque[_Sent] = deque()
        for label, targets in pieces:
            if targets is None:
                under_way.append(_Sent(label, None, None))
                room = _MOST_PIECES_UNDER_WAY
            else:
                threads = self.threads(LOST_WORKERS_WAIT)
                worker = _least_busy(threads, under_way)
                under_way.append(self._send(label, shared, package.pack(targets), worker))
                room = min(_PIECES_PER_THREAD * sum(threads.values()), _MOST_PIECES_UNDER_WAY)
            while under_way and (len(under_way) >= room or under_way[0].future is None):
                yield self._receive(under_way.popleft())
        while under_way:
            yield self._receive(under_way.popleft())

    def _share(self, job: ClusterJob, package: WorkerPackage) -> Any:
        """Upload our code and the job to the workers, and return the job's future."""
        with tempfile.TemporaryDirectory() as folder:
            upload = import_dask("distributed").UploadFile(str(package.write_zip(Path(folder))))
        # The scheduler keeps one upload for each version, and gives it to workers that join later.
        upload.idempotent = True
        self._client.register_plugin(upload, name=package.name)
        unpack = import_dask("distributed.protocol").deserialize_bytes
        return self._submit(unpack, package.pack(job))

    def _send(self, label: Any, shared: Any, piece: bytes, worker: str) -> _Sent:
        """Submit one piece of work to a worker."""
        # Dask names a task by printing its function, which thus must not hold the piece.
        task = import_dask("dask.utils").methodcaller("compute_packed")
        return _Sent(label, worker, self._submit(task, shared, piece, worker=worker))

    def _submit(self, task: Callable[..., Any], *arguments: Any, worker: str | None = None) -> Any:
        """Submit a task to Dask under a unique key, preferably to the given worker."""
        kind = "piece" if worker else "predictor"
        # Left to itself, Dask would crowd the pieces on the worker that made the predictor.
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        key = f"forestkriging_{kind}-{uuid.uuid4().hex}"
        with import_dask("dask.config").set(_NO_SIZE_WARNING):
            try:
                return self._client.submit(task, *arguments, key=key, **place)
            except Exception as error:
                raise KrigingError(self._failure.replace("{}", _reason(error))) from error

    def _receive(self, sent: _Sent) -> tuple[Any, Any]:
        """Wait for a piece's result, checking that the cluster still has workers."""
        if sent.future is None:
            return sent.label, {}
        result = _in_background(sent.future.result)
        while not wait([result], timeout=_POLL).done:
            self.threads(LOST_WORKERS_WAIT)
        return sent.label, self._outcome(result, self._failure)

    @property
    def _failure(self) -> str:
        """The message for a failed cluster, with {} for the reason."""
        return (
            f"The Dask cluster at '{self.address}' failed ({{}}). Check that the scheduler still "
            "runs, and that the workers have enough memory and the same versions of Python, Dask, "
            "numpy and scipy as this computer; or leave the scheduler empty."
        )

    def _ask(self, call: Callable[[], Any]) -> Any:
        return self._outcome(_in_background(call), self._failure)

    def _outcome(self, future: Future[Any], failure: str, patience: float = math.inf) -> Any:
        """Wait, heeding Cancel. The reason for a failure takes the place of {} in `failure`."""
        deadline = time.monotonic() + patience
        self._progress.update(0)
        while not wait([future], timeout=_POLL).done:
            self._progress.update(0)
            if time.monotonic() > deadline:
                raise KrigingError(failure.replace("{}", "timed out"))
            # Dask would go on calling a lost scheduler for half a minute.
            if self._client is not None and self._client.status != "running":
                raise KrigingError(failure.replace("{}", "the connection was lost"))
        if (error := future.exception()) is not None:
            # A worker's own `KrigingError` is of the shipped class, and is no fault of the cluster.
            if type(error).__name__ == KrigingError.__name__:
                raise KrigingError(str(error)) from error
            raise KrigingError(failure.replace("{}", _reason(error))) from error
        return future.result()


def _in_background(call: Callable[[], Any]) -> Future[Any]:
    """Start a call in the background, and return its future.

    On a daemon thread, since a call into Dask cannot be interrupted and may be abandoned.
    """
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _least_busy(threads: dict[str, int], under_way: Iterable[_Sent]) -> str:
    """The worker with the fewest unfinished tasks for each of its threads."""
    busy = Counter(sent.worker for sent in under_way if sent.future and not sent.future.done())
    return min(threads, key=lambda worker: busy[worker] / threads[worker])


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _release(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
