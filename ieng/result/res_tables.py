"""The `res_*` tables with every column that runpp and pipeflow give. They are made on demand."""

import copy
from collections import defaultdict
from contextlib import suppress

import pandapower as pp
import pandas as pd
from pandapipes import pipeflow
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged

from ieng.case.case import Case
from ieng.case.plant import is_plant
from ieng.files.notices import quiet_libraries
from ieng.grids.power.prepare import prepare_power_net
from ieng.replay.gas_setpoints import gas_time_series
from ieng.replay.power_flow import run_flows, set_points, write_step

POWER_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "load"),
    *("storage", "shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen"),
)
GAS_TABLES = (
    *("junction", "pipe", "gas_ext_grid", "sink", "source", "valve", "compressor", "pump"),
    *("press_control", "flow_control", "mass_storage"),
)

Tables = dict[str, dict[str, pd.DataFrame]]
"""By table and column: time by the index of the user's net."""


def power_tables(case: Case, schedule: pd.DataFrame) -> Tables:
    tables: Tables = defaultdict(dict)
    if case.power is not None:
        prepared = prepare_power_net(case)
        pp.reset_results(net := prepared.net)
        wanted = {table: list(net[f"res_{table}"]) for table in POWER_TABLES if len(net[table])}
        flows = run_flows(net, set_points(case, prepared, schedule), case.times, wanted)
        for (table, name), values in flows.results.items():
            tables[table][name] = values[case.power[table].index]
    return tables


def gas_tables(case: Case, schedule: pd.DataFrame) -> Tables:
    """Under dynamic flow, the steady figures of pipeflow do not hold, and are blank."""
    tables: Tables = defaultdict(dict)
    if case.gas is None or is_plant(case):
        return tables
    series, solved = gas_time_series(case, schedule), defaultdict[str, dict](dict)
    net, is_steady = copy.deepcopy(series.net), case.settings.at("gas.flow") != "dynamic"
    for step, fluid in enumerate(series.fluids):
        net.fluid = fluid
        write_step(net, series.points, step)
        with quiet_libraries(), suppress(PipeflowNotConverged, RuntimeError, UserWarning):
            pipeflow(net)
            for table in GAS_TABLES:
                if len(own := case.gas.get(name := table.removeprefix("gas_"), ())):
                    solved[table][step] = net[f"res_{name}"].loc[own.index].astype(float)
        if solved and not is_steady:
            break
    for table, by_step in solved.items():
        for name, values in pd.concat(by_step).items():
            wide = values.unstack().reindex(range(len(case.times))).set_axis(case.times)
            tables[table][name] = wide if is_steady else wide * float("nan")
    return tables


def completed(known: pd.DataFrame, simulated: dict[str, pd.DataFrame], table: str) -> pd.DataFrame:
    """`known` is time by (quantity, element), and its values come first."""
    parts = {name: known[name] for name in known.columns.unique("quantity")}
    for name, values in simulated.items():
        parts[name] = values.copy()
        if name in known.columns.unique("quantity"):
            parts[name][known[name].columns] = known[name]
    return pd.concat(parts, axis="columns", names=["quantity", table]) if parts else known
