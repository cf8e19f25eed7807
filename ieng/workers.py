"""Other processes of this machine, for work that is independent."""

import gc
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from time import perf_counter
from typing import Any, TypeVar

import cloudpickle
import psutil
from loky import ProcessPoolExecutor

from ieng.errors import InputError

_Job = TypeVar("_Job")
_Answer = TypeVar("_Answer")

_WORTH_S = 8.0  # of work that is left; a new process takes a third of that to import its libraries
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
def local_pool(count: int) -> Iterator[Pool]:
    processes = WorkerProcesses()
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Pool(lambda job: threads.submit(processes.run, cloudpickle.dumps(job)), count + 1)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            processes.close()


_pool: ContextVar[Pool | None] = ContextVar("pool", default=None)


def require_count(workers: object) -> None:
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")


@contextmanager
def using(workers: int | None) -> Iterator[None]:
    """Let `spread` start up to so many processes. They end with the block."""
    require_count(workers)
    with ExitStack() as cleanup:
        if workers is not None and workers > 1:
            cleanup.callback(_pool.reset, _pool.set(cleanup.enter_context(local_pool(workers))))
        yield


def spread(work: Callable[[_Job], _Answer], jobs: Sequence[_Job]) -> Iterator[_Answer]:
    """The answers in order. The first job shows whether other processes would pay for the rest."""
    start, pool, rest = perf_counter(), _pool.get(), jobs[1:]
    first = list(map(work, jobs[:1]))
    pays = len(rest) > 1 and (perf_counter() - start) * len(rest) > _WORTH_S
    yield from first
    if pool is None or not pays:
        yield from map(work, rest)
        return
    for future in [pool.submit(partial(work, job)) for job in rest]:
        yield pickle.loads(future.result())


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
