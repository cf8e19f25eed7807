"""`ieng.validate` beside pandapower's time series and power-grid-model's batch."""

import copy
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import ieng
from benchmarks.measuring import Measurement, Options, measuring, side_by_side, table
from ieng.files.networks.read import read_power_net, simbench_profiles
from ieng.grids.idle import idle_schedule

_SIZES = (("1-MV-rural--2-sw", 96), ("1-MV-rural--2-sw", 2880), ("1-MVLV-rural-all-2-sw", 96))
_FIRST_STEP = 148 * 96  # 28 May 2016
_SERIES = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
_HEADER = ("buses", "steps", "validate s", "run_timeseries s", "power-grid-model s")

_Work = Callable[[], object]


def report(options: Options) -> Iterator[str]:
    yield "Every load and generator follows its own series. Each tool is timed when it is warm.\n"
    sizes = [(_SIZES[0][0], 8)] if options.quick else _SIZES
    yield from table(_HEADER, (_row(code, steps, options.repeats) for code, steps in sizes))


def _row(code: str, steps: int, repeats: int) -> list[str]:
    net = read_power_net(f"simbench:{code}")
    rows = slice(_FIRST_STEP, _FIRST_STEP + steps)
    net.profiles = {name: each[rows].reset_index(drop=True) for name, each in net.profiles.items()}
    profiles = simbench_profiles(net)
    del net["profiles"]
    net.storage = net.storage.iloc[:0]
    for name in ("load", "sgen"):
        net[name] = net[name].drop(columns="profile")
    tools = (_by_ieng, _by_time_series, _by_batch)
    runs = side_by_side(repeats, *(partial(_warm, tool, net, profiles) for tool in tools))
    return [f"{len(net.bus):,}", f"{steps:,}", *(f"{run.cpu_s:.3f}" for run in runs)]


def _warm(
    tool: Callable[[pp.pandapowerNet, pd.DataFrame], _Work],
    net: pp.pandapowerNet,
    profiles: pd.DataFrame,
) -> Measurement:
    work = tool(net, profiles)
    work()
    with measuring() as measurement:
        work()
    return measurement


def _series(net: pp.pandapowerNet, profiles: pd.DataFrame, name: str, key: str) -> pd.DataFrame:
    columns = [f"{name}.{index}.{key}" for index in net[name].index]
    return pd.DataFrame(profiles[columns].to_numpy(), columns=net[name].index)


def _by_ieng(net: pp.pandapowerNet, profiles: pd.DataFrame) -> _Work:
    case = ieng.Case(net, None, profiles, import_price_per_mwh=50)
    return partial(ieng.validate, case, idle_schedule(case))


def _by_time_series(net: pp.pandapowerNet, profiles: pd.DataFrame) -> _Work:
    net = copy.deepcopy(net)
    for name, key in _SERIES:
        source = DFData(_series(net, profiles, name, key))
        ConstControl(net, name, key, net[name].index, net[name].index, data_source=source)
    OutputWriter(net, log_variables=[("res_bus", "vm_pu"), ("res_line", "loading_percent")])
    return partial(run_timeseries, net, range(len(profiles)), verbose=False, numba=True)


def _by_batch(net: pp.pandapowerNet, profiles: pd.DataFrame) -> _Work:
    """With its conversion of the net."""
    import structlog
    from power_grid_model import PowerGridModel, initialize_array
    from power_grid_model_io.converters import PandaPowerConverter

    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    net = pp.from_json_string(pp.to_json(net))  # its converter fails on a net that was pickled
    watts = {each: 1e6 * _series(net, profiles, *each).to_numpy() for each in _SERIES}

    def work() -> object:
        data, _ = PandaPowerConverter().load_input_data(net, make_extra_info=False)
        update = {}
        for name, component in (("load", "sym_load"), ("sgen", "sym_gen")):
            count = len(net[name])  # the rows of constant power come first
            rows = update[component] = initialize_array("update", component, (len(profiles), count))
            rows["id"] = data[component]["id"][:count]
            rows["p_specified"] = watts[name, "p_mw"]
            rows["q_specified"] = watts.get((name, "q_mvar"), np.nan)
        return PowerGridModel(data).calculate_power_flow(
            update_data=update, output_component_types=["node", "line", "transformer", "source"]
        )

    return work
