"""Schedule a day on each of the libraries' networks, and on any network files given.

    python validation/census.py [FILE ...] [--only TEXT]

Each network is joined to a small one of the other carrier by an electrolyser and a fuel cell, and
keeps its own limits. A diagnosis is confirmed twice: the simulator finds the same kind of limit
broken when nothing is scheduled, and the day is valid once the limits are eased as it advises.
Prints the table of docs/evidence/census.md, and exits with 1 if any network ends otherwise.
"""

import argparse
import copy
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandapipes
import pandapower
import pandas as pd
from census_networks import NETWORKS
from easing import ADVICE, eased

import ieng
from ieng.case import schedule, series
from ieng.columns import column
from ieng.files.networks.read import read_gas_net, read_power_net, simbench_profiles
from ieng.tasks.init.survey import battery_keys

_HHV_MJ_PER_KG = 45.0  # assumed for fluids that state none
_HOURS = np.arange(24)
_DAY = pd.DataFrame(
    {
        "load": 0.7 - 0.3 * np.cos((_HOURS - 6) * np.pi / 12),
        "sgen": np.sin((_HOURS - 6) * np.pi / 12).clip(min=0).round(6),
        "sink": 0.8 + 0.2 * np.cos((_HOURS - 7) * np.pi / 6),
        "import_price": np.select([abs(_HOURS - 12) < 2, _HOURS < 6], [-10, 15], 60 + 5 * _HOURS),
    },
    index=pd.date_range("2016-06-21", periods=24, freq="h", name="time"),
)


def power_case(net: Any) -> ieng.Case:
    """The devices and a battery stand at the largest load, each a third of its size."""
    profiles = _DAY
    if "profiles" in net:
        own = simbench_profiles(net).loc["2016-06-21"].resample("h").mean().tz_localize(None)
        profiles = own.join(_DAY[["sink", "import_price"]])
    table = net.load if len(net.load) else net.asymmetric_load
    demand = table.filter(regex=r"^p_(\w_)?mw$").sum(axis=1)
    bus, size_mw = int(table.bus[demand.idxmax()]), max(float(demand.max()) / 3, 1e-3)
    gas = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
    pandapipes.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    pandapipes.create_pipe_from_parameters(gas, 0, 1, 1.0, 100 + 100 * size_mw**0.4, k_mm=0.1)
    pandapipes.create_sink(gas, 1, 0.3 * size_mw)
    storage = [{key.name: key.value for key in keys} for keys in battery_keys(net)]
    case = _joined(net, gas, profiles, {"power": {"storage": storage}}, bus, (0, 1), size_mw)
    ieng.create_battery(case, bus, max_p_mw=size_mw, max_e_mwh=2 * size_mw, efficiency_percent=95)
    return case


def gas_case(net: Any) -> ieng.Case:
    """Hydrogen enters halfway down the list of junctions, and fuel leaves at the largest sink."""
    sinks = net.sink.mdot_kg_per_s.fillna(0) if len(net.get("sink", ())) else None
    middle = int(net.junction.index[len(net.junction) // 2])
    offtake = middle if sinks is None else int(net.sink.junction[sinks.idxmax()])
    size_mw = 0.01 if sinks is None else float(sinks.sum()) * _HHV_MJ_PER_KG / 30
    power = pandapower.create_empty_network()
    pandapower.create_buses(power, 2, 110.0 if size_mw > 0.5 else 10.0)
    pandapower.create_ext_grid(power, 0)
    pandapower.create_line_from_parameters(power, 0, 1, 1.0, 0.1, 0.1, 0.0, 10.0)
    pandapower.create_load(power, 1, 3 * size_mw)
    stated = "hhv" in net.fluid.all_properties
    settings = {} if stated else {"gas": {"hhv_kwh_per_kg": _HHV_MJ_PER_KG / 3.6}}
    return _joined(power, net, _DAY, settings, 1, (middle, offtake), size_mw)


def _joined(
    power: Any,
    gas: Any,
    profiles: pd.DataFrame,
    settings: dict[str, Any],
    bus: int,
    junctions: tuple[int, int],
    size_mw: float,
) -> ieng.Case:
    case = ieng.Case(
        power, gas, profiles, gas_price_per_mwh=35, max_h2_percent=10, settings=settings
    )
    ieng.create_electrolyser(case, bus, junctions[0], max_p_mw=size_mw, efficiency_percent=70)
    ieng.create_fuel_cell(case, bus, junctions[1], max_p_mw=size_mw, efficiency_percent=55)
    return case


def judge(case: ieng.Case) -> tuple[bool, str]:
    """Whether the case ends as it should, and how."""
    try:
        return _scheduled(case)
    except ieng.InfeasibleError as error:
        diagnosis = error
    worst = {
        each.quantity: each
        for each in sorted(diagnosis.violations, key=lambda each: abs(each.value - each.limit))
    }
    findings = "; ".join(str(each).split(" in step")[0] for each in worst.values())
    idle = ieng.validate(case, _nothing_scheduled(case)).violations
    if not worst or not set(worst) <= {each.quantity for each in idle}:
        return False, f"NOT CONFIRMED: {diagnosis}"
    if len(ADVICE.findall(str(diagnosis))) < len(worst):
        return True, f"Diagnosis: {findings}. No setting allows it"
    passed, outcome = _scheduled(eased(case, diagnosis))
    return passed, f"Diagnosis: {findings}. Eased as advised: {outcome}"


def _scheduled(case: ieng.Case) -> tuple[bool, str]:
    result = ieng.run(case)
    if not result.validation.passed:
        return False, f"NOT VALID: {result.validation.violations[0]}"
    errors = result.summary["validation"]
    vm_pu, p_bar = errors["max_vm_error_pu"], errors["max_p_error_bar"]
    deal = "deal" if result.summary["agreement"] else "no deal"
    off_pu = max(_against_runpp(result, step) for step in range(len(result.schedule)))
    outcome = f"valid, {deal}, {vm_pu:.0e} pu, {p_bar:.0e} bar, {off_pu:.0e} pu from runpp"
    return vm_pu < 1e-5 and p_bar < 1e-3 and off_pu < 1e-6, outcome


def _against_runpp(result: ieng.Result, step: int) -> float:
    """The replay solves most steps as one batch."""
    net, _ = result.to_nets(step)
    assert net is not None
    pandapower.runpp(net, numba=False)
    return float((net.res_bus["vm_pu"] - result.res_bus["vm_pu"].iloc[step]).abs().max())


def _nothing_scheduled(case: ieng.Case) -> pd.DataFrame:
    frame = pd.DataFrame(0.0, index=case.times, columns=schedule.columns(case))
    for quantity in ("p_mw", "q_mvar"):
        for index, values in series.element_values(case, "power", "sgen", quantity).items():
            frame[column("sgen", index, quantity)] = values
    return frame


def _in_file(path: Path) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A multinet holds one of each kind. A file that holds neither fails as a power net."""
    nets = {}
    for kind, read in (("power", read_power_net), ("gas", read_gas_net)):
        with suppress(ieng.InputError):
            nets[kind] = read(path)
    for kind, net in nets.items():
        yield f"{path.name}{f', {kind}' * (len(nets) > 1)}", partial(copy.deepcopy, net)
    if not nets:
        yield path.name, lambda: read_power_net(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the names to run")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    networks = NETWORKS | dict(each for path in arguments.files for each in _in_file(path))
    print("| Network | Nodes | Outcome |\n|---|---|---|")
    failures = 0
    for name, build in networks.items():
        if not re.search(arguments.only, name):
            continue
        nodes: int | str = ""
        try:
            net = build()
            is_power = isinstance(net, pandapower.pandapowerNet)
            nodes = len(net.bus if is_power else net.junction)
            passed, outcome = judge(power_case(net) if is_power else gas_case(net))
        except ieng.IengError as error:
            passed, outcome = False, f"FAILED: {error}"
        failures += not passed
        print(f"| {name} | {nodes} | {outcome[0].upper()}{outcome[1:]} |", flush=True)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
