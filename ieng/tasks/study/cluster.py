"""A study's days on the workers of a Dask cluster."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from multiprocessing import current_process
from typing import Any

from ieng.errors import IengError, InputError
from ieng.workers import Pool, WorkerProcesses

logger = logging.getLogger(__name__)

SCHEDULER_LOST = (
    "The Dask scheduler was lost. Days that were saved are kept: run the study again with the "
    "same folder to go on."
)
_CONNECT_S = 20
_BACKLOG = 32  # days that wait at the scheduler, so that a cluster that adapts sees the demand

_on_this_worker = WorkerProcesses()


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
