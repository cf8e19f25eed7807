"""Worker processes that run pickled calls, one at a time each.

They are started as `python -m` on this module and not by multiprocessing, which would run the
user's script again in each of them, and whose pools fail every job when one process dies.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from time import monotonic
from typing import IO

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR", "RAYON")
_IDLE_S = 120.0  # after which a process ends by itself, so that none lingers on a cluster


class WorkerDiedError(Exception):
    """A process ended before it had answered."""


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
