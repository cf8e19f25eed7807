"""A tiny case, and operators that bargain over it on 127.0.0.1, in threads or in processes."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import Future
from functools import cache
from threading import Thread
from time import monotonic, sleep

import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net

TOKEN = "a-token-for-these-tests-only"
PATIENCE_S = 120


def joint_case(**keywords):
    """Wind to spare at first and dear imports later, behind a voltage and a hydrogen limit."""
    power = empty_power_net()
    pp.create_buses(power, 3, vn_kv=10.0, name=["Millbrook", "Oakhaven", "Stonegate"])
    pp.create_ext_grid(power, 0)
    for start in (0, 1):
        pp.create_line_from_parameters(power, start, start + 1, 2.713, 0.6421, 0.3517, 0.0, 0.4)
    pp.create_load(power, 1, p_mw=1.2371, q_mvar=0.3119)
    pp.create_sgen(power, 2, p_mw=2.9173)
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15, name=["Ferrygate", "Kilnworth"])
    ps.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    ps.create_pipe_from_parameters(gas, 0, 1, 1.871, inner_diameter_mm=153.7, k_mm=0.1)
    ps.create_sink(gas, 1, 0.1193)
    profiles = pd.DataFrame(
        {
            "load": [0.513, 0.647, 0.981, 0.877],
            "sgen": [0.931, 0.317, 0.113, 0.059],
            "sink": [0.811, 1.013, 1.171, 0.953],
            "import_price": [51.37, 62.91, 148.63, 71.19],
        },
        index=pd.date_range("2025-04-15", periods=4, freq="h"),
    )
    settings = {
        "max_export_mw": 0.0,
        "min_vm_pu": 0.95,
        "max_vm_pu": 1.05,
        "max_loading_percent": 100.0,
        "gas_price_per_mwh": 31.73,
        "max_h2_percent": 10.0,
        "min_p_bar": 2.0,
        "flow": "steady",
        "load_percent": 5.3,
        "sgen_percent": 14.7,
    }
    case = ieng.Case(power, gas, profiles, name="hamlet", **settings | keywords)
    ieng.create_electrolyser(
        case, 2, 0, max_p_mw=0.5, efficiency_percent=73, wear_cost_per_mwh=8.31, name="north"
    )
    ieng.create_fuel_cell(
        case, 1, 1, max_p_mw=0.4, efficiency_percent=60, wear_cost_per_mwh=12.47, name="south"
    )
    return case


@cache
def _halves():
    return dict(zip(("power", "gas"), ieng.split_case(joint_case()), strict=True))


def half(party):
    return _halves()[party].replace()


@cache
def in_one_process(deterministic):
    return ieng.run(joint_case(), "admm", deterministic)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition):
    deadline = monotonic() + PATIENCE_S
    while not condition():
        assert monotonic() < deadline
        sleep(0.005)


def in_thread(call, *arguments, **keywords):
    future = Future()

    def work():
        try:
            future.set_result(call(*arguments, **keywords))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=work, daemon=True).start()
    return future


class Operators:
    """Both parties of one negotiation, each with a folder of its own."""

    def __init__(self, folder, server="gas"):
        self.folder, self.server, self.port = folder, server, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._processes = []

    def out(self, party):
        return self.folder / party / "out"

    def journal(self, party):
        return self.folder / party / "out.negotiation"

    def transcript(self, party):
        """The whole lines so far."""
        for folder in (self.journal(party), self.out(party)):
            try:
                lines = (folder / "transcript.jsonl").read_bytes().split(b"\n")[:-1]
            except FileNotFoundError:
                continue
            return [json.loads(line) for line in lines]
        return []

    def kinds(self, party):
        return [line["message"]["kind"] for line in self.transcript(party)]

    def start(self, party, case=None, **options):
        defaults = {"token": TOKEN, "deterministic": True, "timeout_s": PATIENCE_S}
        options = defaults | {"out": self.out(party)} | options
        case = half(party) if case is None else case
        if party == self.server:
            return in_thread(ieng.serve, case, party, self.port, **options)
        return in_thread(ieng.connect, case, self.url, party, **options)

    def run(self, power=None, gas=None):
        """Each party's result or error, given each one's options."""
        return ends(self.start("power", **power or {}), self.start("gas", **gas or {}))

    def launch(self, party, *options):
        """As a process, in a folder that holds nothing of the other party's."""
        home = self.folder / party
        if not (home / "case").exists():
            ieng.save_case(half(party), home / "case")
        command = ["connect", "case", self.url]
        if party == self.server:
            command = ["serve", "case", "--port", str(self.port)]
        command += ["--party", party, "--out", "out", "--timeout", str(PATIENCE_S), *options]
        process = subprocess.Popen(
            [sys.executable, "-m", "ieng", *command],
            cwd=home,
            env=os.environ | {"IENG_TOKEN": TOKEN},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._processes.append(process)
        return process

    def stop(self):
        for process in self._processes:
            process.kill()
            process.wait()
            process.stdout.close()


def ends(*futures):
    return [future.exception(PATIENCE_S) or future.result() for future in futures]
