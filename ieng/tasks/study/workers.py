"""Where the days of a study run: on this machine, or on the workers of a Dask cluster."""

import gc
import logging
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing import current_process
from typing import Any

import psutil
from loky import ProcessPoolExecutor, cpu_count

from ieng.errors import IengError, InputError

logger = logging.getLogger(__name__)

SCHEDULER_LOST = (
    "The Dask scheduler was lost. Days that were saved are kept: run the study again with the "
    "same folder to go on."
)
_CONNECT_S = 20
_BACKLOG = 32  # days that wait at the scheduler, so that a cluster that adapts sees the demand

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1"
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "RAYON")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_IDLE_S = 120.0  # after which a process ends by itself, so that none lingers on a cluster


class WorkerProcesses:
    """Each caller gets a pool of one process, since a pool fails all its jobs when one dies."""

    def __init__(self) -> None:
        self._all: list[ProcessPoolExecutor] = []
        self._idle: list[ProcessPoolExecutor] = []

    def run(self, job: bytes) -> bytes:
        """The pickled answer to a pickled call without arguments."""
        try:
            pool = self._idle.pop()
        except IndexError:
            pool = ProcessPoolExecutor(
                1, timeout=_IDLE_S, env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),)
            )
            self._all.append(pool)
        answer = pool.submit(_answer, job).result()
        self._idle.append(pool)
        return answer

    def close(self) -> None:
        """End every process now."""
        for pool in self._all:
            pool.shutdown(kill_workers=True)


_on_this_worker = WorkerProcesses()


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Callable[[], Any]], Future[bytes]]  # the answer is pickled
    capacity: int  # how many jobs to keep submitted


@contextmanager
def own_pool() -> Iterator[Pool]:
    def submit(job: Callable[[], Any]) -> Future[bytes]:
        future: Future[bytes] = Future()
        future.set_result(pickle.dumps(job()))
        return future

    yield Pool(submit, 1)


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    count, processes = workers or cpu_count(), WorkerProcesses()
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Pool(lambda job: threads.submit(processes.run, pickle.dumps(job)), count + 1)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            processes.close()


@contextmanager
def cluster_pool(scheduler: Any, workers: int | None) -> Iterator[Pool]:
    """`scheduler` is an address, or a `distributed.Client`, which is left open."""
    with ExitStack() as cleanup:
        client = scheduler
        if not hasattr(scheduler, "get_executor"):
            client = cleanup.enter_context(_connect(scheduler))
        _require_same_ieng(client)
        executor = client.get_executor(pure=False)
        cleanup.callback(executor.shutdown, wait=False)  # which cancels what is left
        capacity = workers or _BACKLOG + 2 * sum(client.nthreads().values())

        def submit(job: Callable[[], Any]) -> Future[bytes]:
            if client.status == "closed":
                raise IengError(SCHEDULER_LOST)
            return executor.submit(_run_on_worker, pickle.dumps(job), version("ieng"))

        yield Pool(submit, capacity)


def _run_on_worker(job: bytes, wanted: str) -> bytes:
    """A Dask worker runs its tasks as threads, and Pyomo needs a process to itself."""
    if (found := version("ieng")) != wanted:  # it has joined since the study began
        raise InputError(f"A Dask worker has ieng {found}. Install ieng {wanted} there.")
    current_process().daemon = False  # or Python would not let it start a process
    return _on_this_worker.run(job)


def _connect(address: object) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            f"The scheduler must be an address such as tcp://HOST:8786, not {address!r}."
        )
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Install ieng with its extra `cluster`.") from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that it printed "
            "when it started, such as tcp://HOST:8786."
        ) from None


def _require_same_ieng(client: Any) -> None:
    ours = version("ieng")
    theirs = client.run(version, "ieng", on_error="return")
    if not theirs:
        logger.warning("The cluster has no workers yet. The study waits for one.")
    for worker, found in theirs.items():
        if found != ours:
            has = f"ieng {found}" if isinstance(found, str) else "no ieng"
            raise InputError(f"The Dask worker {worker} has {has}. Install ieng {ours} there.")


def _serve(parent: int) -> None:
    """Ctrl-C and the terminal are the parent's. When it ends, the work is for nobody."""

    def end_with_parent() -> None:
        psutil.Process(parent).wait()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _answer(job: bytes) -> bytes:
    gc.collect()  # Pyomo's models are cycles, which would pile up from day to day
    return pickle.dumps(pickle.loads(job)())
