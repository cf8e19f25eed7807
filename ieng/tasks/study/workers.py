"""Where the days of a study run: on this machine, or on the workers of a Dask cluster.

Worker processes that run pickled calls, one at a time each.

They are started as `python -m` on this module and not by multiprocessing, which would run the
user's script again in each of them, and whose pools fail every job when one process dies.
"""

import gc
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from time import monotonic
from typing import IO, Any

from ieng.errors import IengError, InputError

logger = logging.getLogger(__name__)

SCHEDULER_LOST = (
    "The Dask scheduler was lost. Days that were saved are kept: run the study again with the "
    "same folder to go on."
)
_CONNECT_S = 20
_BACKLOG = 32  # days that wait at the scheduler, so that a cluster that adapts sees the demand

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "RAYON")
_IDLE_S = 120.0  # after which a process ends by itself, so that none lingers on a cluster


class WorkerProcesses:
    """Gives each thread that calls `run` a process of its own, and keeps it for the next call."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()

    def run(self, job: bytes) -> bytes:
        """The pickled answer to a pickled call without arguments."""
        process = self._take()
        try:
            return process.exchange(job)
        finally:
            with self._lock:
                self._busy.remove(process)
                if self._closed:
                    process.discard()
                else:
                    self._idle.append(process)

    def close(self) -> None:
        """End every process now. Calls that are running raise WorkerDiedError."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                self._idle.pop().discard()

    def _take(self) -> "_Process":
        with self._lock:
            if self._closed:
                raise WorkerDiedError("The worker processes were stopped.")
            while self._idle and not self._idle[-1].usable():
                self._idle.pop().discard()
            process = self._idle.pop() if self._idle else _Process()
            self._busy.add(process)
            return process


_on_this_worker = WorkerProcesses()


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Callable[[], Any]], Future[Any]]  # another process answers with a pickle
    capacity: int  # how many jobs to keep submitted


@contextmanager
def own_pool() -> Iterator[Pool]:
    def submit(job: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(job())
        return future

    yield Pool(submit, 1)


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    count, processes = workers or _cores(), WorkerProcesses()
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Pool(lambda job: threads.submit(processes.run, pickle.dumps(job)), count + 1)
        finally:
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


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class WorkerDiedError(Exception):
    """A process ended before it had answered."""


class _Process:
    def __init__(self) -> None:
        environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _THREAD_COUNTS}
        environment["VECLIB_MAXIMUM_THREADS"] = "1"
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._output = tempfile.TemporaryFile()  # noqa: SIM115  closed by `discard`
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env=environment,
        )
        self._last_answer = monotonic()

    def usable(self) -> bool:
        return self._popen.poll() is None and monotonic() - self._last_answer < _IDLE_S / 2

    def exchange(self, job: bytes) -> bytes:
        assert self._popen.stdin is not None and self._popen.stdout is not None
        try:
            _send(job, self._popen.stdin)
            answer = pickle.load(self._popen.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDiedError(self._cause_of_death()) from None
        self._last_answer = monotonic()
        return answer

    def kill(self) -> None:
        self._popen.kill()

    def discard(self) -> None:
        self.kill()
        with suppress(OSError), self._output, self._popen:  # waits, and closes the pipes
            pass

    def _cause_of_death(self) -> str:
        status = self._popen.wait()
        if sys.platform != "win32" and status < 0:
            hint = " Too little memory is the usual cause." * (-status == signal.SIGKILL)
            return f"The worker process was ended by signal {-status}.{hint}"
        self._output.seek(0)
        last_words = self._output.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"The worker process ended with status {status}. {last_words}".strip()


def _send(message: bytes, stream: IO[bytes]) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    # The pipes move out of the way of any library that prints or reads.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    while True:
        try:
            job = jobs.get(timeout=_IDLE_S)
        except queue.Empty:
            os._exit(0)
        _send(pickle.dumps(pickle.loads(job)()), answers)
        gc.collect()  # Pyomo's models are cycles, which would pile up from day to day


def _listen(requests: IO[bytes], jobs: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent ends, however it ends, and then the work is for nobody."""
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
