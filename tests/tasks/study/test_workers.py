"""Every process that is killed here was started here, and every socket is on the loopback."""

import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial

import pandas as pd
import psutil
import pytest
from distributed import Client

import ieng
from ieng.workers import WorkerProcesses
from tests.tasks.study.case import surplus, windy_case

pytestmark = pytest.mark.slow

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def when_logged(text, action):
    """Do something in the middle of a study, at a line of its progress."""
    logger, handler, done = logging.getLogger("ieng"), logging.Handler(), []
    handler.emit = lambda record: text in record.getMessage() and done.append(action())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    assert done


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def own_workers():
    children = [each for each in psutil.Process().children() if each.status() != "zombie"]
    return [each for each in children if "--process-name" in each.cmdline()]


def six_days():
    case = windy_case("2019-05-21", "2019-05-26 12:00")
    case.profiles["gas_price"] = case.times.day.astype(float)
    return case


@pytest.fixture(scope="module")
def local():
    """The table of two local workers, of which the one with the first day is killed."""
    run = WorkerProcesses.run

    def die_on_the_first_day(processes, job):
        is_first = pickle.loads(job).args[0].times[0].day == 21
        return run(processes, pickle.dumps(partial(signal.raise_signal, 9)) if is_first else job)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WorkerProcesses, "run", die_on_the_first_day)
        return ieng.study(six_days(), workers=2).days


@pytest.fixture
def call():
    processes = WorkerProcesses()
    yield lambda *parts: pickle.loads(processes.run(pickle.dumps(partial(*parts))))
    processes.close()
    assert not own_workers()


@pytest.fixture
def dask(tmp_path):
    """Starts a Dask command in an empty folder of its own."""
    with ExitStack() as cleanup:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            scratch = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path / name)}
            process = subprocess.Popen(command, cwd=tmp_path / name, env=os.environ | scratch)
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            return process

        yield start


@pytest.fixture
def scheduler(dask, tmp_path):
    file = tmp_path / "scheduler.json"
    process = dask("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(file))
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def test_a_process_is_reused_has_one_thread_and_may_print(call):
    assert call(os.getpid) == call(os.getpid) != os.getpid()
    assert call(os.getenv, "OPENBLAS_NUM_THREADS") == "1"
    assert call(os.write, 1, b"noise") == 5


def test_a_process_that_ends_gives_its_status_and_is_replaced(call):
    with pytest.raises(BrokenProcessPool, match=r"EXIT\(3\)"):
        call(os._exit, 3)
    assert call(abs, -1) == 1


def test_a_process_ends_with_its_parent():
    script = (
        "import functools, os, pickle, time\n"
        "from ieng.workers import WorkerProcesses\n"
        "processes = WorkerProcesses()\n"
        "print(pickle.loads(processes.run(pickle.dumps(os.getpid))), flush=True)\n"
        "processes.run(pickle.dumps(functools.partial(time.sleep, 600)))\n"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def is_gone():
        try:
            return worker.status() == "zombie"
        except psutil.NoSuchProcess:
            return True

    assert wait_until(is_gone)


def test_a_dead_worker_costs_one_day_and_stops_nothing(local):
    assert local["status"].tolist() == ["error", *["valid"] * 5]
    assert "SIGKILL" in local["reason"].iloc[0]
    expected = [float("nan"), *(surplus(24, gas_price) for gas_price in range(22, 27))]
    assert local["surplus"].tolist() == pytest.approx(expected, abs=1e-2, nan_ok=True)
    assert not own_workers()


def test_a_cluster_that_loses_a_worker_gives_the_local_table(dask, scheduler, local, tmp_path):
    address = scheduler[1]
    workers = {
        name: dask(name, "worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
        for name in ("north", "south")
    }
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        names = client.run(lambda dask_worker: dask_worker.name)

        def kill_a_busy_worker():
            busy = next(worker for worker, tasks in client.processing().items() if tasks)
            workers[names[busy]].kill()

        with when_logged("1 of 5 days done", kill_a_busy_worker):
            remote = ieng.study(
                six_days(), tmp_path / "out", days=local.index[1:], scheduler=address
            )
        assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(remote.days, local.iloc[1:], check_exact=True)


def test_a_lost_scheduler_ends_the_study_with_an_error(scheduler, tmp_path):
    process, address = scheduler
    case = windy_case("2019-05-01", "2019-05-01 23:00")
    with (
        Client(address, timeout=2, set_as_default=False) as client,
        when_logged("Running 1 day", process.kill),
        pytest.raises(ieng.IengError, match="scheduler was lost"),
    ):
        ieng.study(case, tmp_path / "study", scheduler=client)
    assert not (tmp_path / "study" / "days.csv").exists()


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch, tmp_path):
    monkeypatch.setattr("ieng.tasks.study.cluster._CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ieng.InputError, match="No Dask scheduler answers"):
            ieng.study(windy_case("2019-05-01", "2019-05-01 23:00"), tmp_path, scheduler=address)
    assert not any(tmp_path.iterdir())
