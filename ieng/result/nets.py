"""A schedule written back into copies of the user's nets, for their own pandapower scripts.

pandapipes' controllers write to tables and cannot change the fluid. But a gas enters the pipe
equation only through its density and its viscosity, and both follow the temperature, which is in
a table. So each step gets the temperatures at which the one fluid is as dense as that step's
blend, and the fluid gets a viscosity curve that gives the blend's viscosity there.
"""

import copy
import logging
import warnings
from collections.abc import Iterator
from datetime import datetime
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandapower as pp
import pandas as pd
from pandapipes import pandapipesNet, pipeflow
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from pandapipes.multinet import MultiNet, add_net_to_multinet, create_empty_multinet
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged
from pandapipes.properties.fluids import Fluid, FluidPropertyInterExtra
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import (
    LIMITED_TABLES,
    exchange_limits,
    loading_limits,
    voltage_limits,
)
from ieng.case.plant import has_pipes
from ieng.case.schedule import conform
from ieng.columns import column, in_service
from ieng.devices.given import SetPoints
from ieng.errors import InputError
from ieng.files.notices import quiet_libraries
from ieng.grids.gas.blend import QUALITIES
from ieng.grids.power.prepare import prepare_power_net
from ieng.messages import named
from ieng.replay.gas_setpoints import GasTimeSeries, gas_net_at, gas_time_series
from ieng.replay.power_flow import drop_scaling, set_points, with_controlled_taps, write_step
from ieng.result.quantities import limits

logger = logging.getLogger(__name__)

Net: TypeAlias = pp.pandapowerNet | pandapipesNet
Logs = tuple[tuple[str, str], ...]

_POWER_LOGS = (
    ("bus", "vm_pu"),
    ("bus", "va_degree"),
    ("line", "loading_percent"),
    ("trafo", "loading_percent"),
    ("trafo3w", "loading_percent"),
    ("ext_grid", "p_mw"),
    ("ext_grid", "q_mvar"),
)
_GAS_LOGS = (("junction", "p_bar"), ("pipe", "mdot_from_kg_per_s"), ("ext_grid", "mdot_kg_per_s"))


def to_nets(
    case: Case, schedule: pd.DataFrame, step: int | str | datetime
) -> tuple[pp.pandapowerNet | None, pandapipesNet | None]:
    """Copies of the nets with one step's set points, ready for `runpp` and `pipeflow`.

    `step` is a position or the time at which a step starts. A net that the case lacks is None.
    """
    position = _position(case.times, step)
    schedule = conform(case, schedule)
    power = None if case.power is None else _power_net(case, schedule, position)[0]
    gas = _with_gas_limits(case, gas_net_at(case, schedule, position)) if has_pipes(case) else None
    return power, gas


def to_multinet(case: Case, schedule: pd.DataFrame) -> MultiNet:
    """The nets "power" and "gas" with controllers that replay the schedule.

    It is ready for `run_timeseries(multinet, range(len(schedule)))`, and holds only the
    libraries' own classes, so a saved copy loads without ieng.
    """
    schedule = conform(case, schedule)
    members: dict[str, tuple[Net, SetPoints, Logs]] = {}
    if case.power is not None:
        members["power"] = (*_power_net(case, schedule, 0), _POWER_LOGS)
    if has_pipes(case):
        gas, points = with_one_fluid(gas_time_series(case, schedule))
        members["gas"] = (_with_gas_limits(case, gas), points, _GAS_LOGS)
    multinet = create_empty_multinet(case.name or "")
    for name, (net, points, logs) in members.items():
        _park_controllers(net, name, len(case.times))
        with quiet_libraries():
            _add_controllers(net, points)
            _add_output_writer(net, logs, len(case.times))
        add_net_to_multinet(multinet, net, name)
    _align_controller_tables(multinet)
    return multinet


def _position(times: pd.DatetimeIndex, step: int | str | datetime) -> int:
    count = len(times)
    if isinstance(step, Integral) and not isinstance(step, bool):
        if -count <= step < count:
            return int(step) % count
    elif isinstance(step, str | datetime | np.datetime64):
        matches = np.flatnonzero(_starts_at(times, step))
        if len(matches) == 1:
            return int(matches[0])
        if len(matches) > 1:
            raise InputError(f"Two steps start at {step}: add the UTC offset, or give a position.")
    raise InputError(
        f"There is no step {step!r}. Give a position from 0 to {count - 1}, or the start of a "
        f"step from {times[0]} to {times[-1]}."
    )


def _starts_at(times: pd.DatetimeIndex, moment: object) -> np.ndarray:
    """A time without an offset is read on the clock of the profiles."""
    try:
        time = pd.Timestamp(moment)
    except ValueError:
        return np.zeros(len(times), dtype=bool)
    return (times if time.tz else times.tz_localize(None)) == time


def _power_net(case: Case, schedule: pd.DataFrame, step: int) -> tuple[pp.pandapowerNet, SetPoints]:
    prepared = prepare_power_net(case)
    points = set_points(case, prepared, with_controlled_taps(case, prepared, schedule))
    drop_scaling(prepared.net, points)
    write_step(prepared.net, points, step)
    pp.reset_results(prepared.net)  # those of another operating point would mislead
    return _with_power_limits(case, prepared.net), points


def _with_power_limits(case: Case, net: pp.pandapowerNet) -> pp.pandapowerNet:
    stated = {("bus", key): values for key, values in voltage_limits(case).items()}
    for table in LIMITED_TABLES["max_loading_percent"]:
        stated[table, "max_loading_percent"] = loading_limits(case, table)
    if case.settings.at("power.max_export_mw") is not None:
        stated["ext_grid", "min_p_mw"] = 0.0 - exchange_limits(case)["max_export_mw"]
    for (table, key), values in stated.items():
        net[table][key] = values
    return net


def _with_gas_limits(case: Case, net: pandapipesNet) -> pandapipesNet:
    for quantity in ("p_bar", *QUALITIES):
        stated = limits(case, "junction", quantity).dropna(axis="columns", how="all")
        for side, values in stated.items():
            net.junction[f"{'min' if side == 'lower' else 'max'}_{quantity}"] = values
    return net


def _park_controllers(net: Net, name: str, steps: int) -> None:
    """`run_timeseries` fails on a series that lacks a row for any of its steps."""

    def can_run(controller: object) -> bool:
        source = getattr(controller, "data_source", None)
        return source is None or set(getattr(source, "df", pd.Series()).index) >= set(range(steps))

    active = net.controller["object"][in_service(net.controller)]
    if unfit := [index for index, each in active.items() if not can_run(each)]:
        net.controller.loc[unfit, "in_service"] = False
        logger.warning(
            "%s of the %s net: kept, but out of service, because its rows are not the steps 0 to "
            "%d. The schedule's own controllers set its values.",
            named("controller", unfit),
            name,
            steps - 1,
        )


def _add_controllers(net: Net, points: SetPoints) -> None:
    """They act after the user's series, and so have the last word."""
    own = net.controller[[type(each) is ConstControl for each in net.controller["object"]]]
    last = {key: max([-1, *map(np.max, own[key])]) for key in ("level", "order") if key in own}
    last["order"] = last.get("order", -1) + bool(len(own))
    for (table, quantity), values in points.items():
        if values.empty:
            continue
        index = values.columns.tolist()
        names = [column(table, key, quantity) for key in index]
        source = DFData(pd.DataFrame(values.to_numpy(), columns=names))
        ConstControl(net, table, quantity, index, profile_name=names, data_source=source, **last)


def _align_controller_tables(multinet: MultiNet) -> None:
    """`run_timeseries` stacks all controller tables, and fails unless their columns are alike."""
    nets = [multinet, *multinet.nets.values()]
    columns = list(dict.fromkeys(name for net in nets for name in net.controller))
    for net in nets:
        missing = [name for name in columns if name not in net.controller]
        net["controller"] = net.controller.assign(**dict.fromkeys(missing))[columns]


def _add_output_writer(net: Net, logs: Logs, steps: int) -> None:
    """The user's own writer also logs these. A new one keeps its results in memory."""
    variables = [(f"res_{table}", quantity) for table, quantity in logs if len(net.get(table, ()))]
    if len(net.get("output_writer", ())) == 0:
        OutputWriter(net, list(range(steps)), output_path=None, log_variables=variables)
        return
    writer = net.output_writer.iat[0, 0]
    logged = {tuple(each[:2]) for each in writer.log_variables}
    writer.log_variables = [
        *writer.log_variables,
        *(each for each in variables if each not in logged),
    ]


def with_one_fluid(series: GasTimeSeries) -> tuple[pandapipesNet, SetPoints]:
    """The net at the first step, and what to write into it at each step."""
    net, points = series.net, dict(series.points)
    densities = [_normal_density(fluid) for fluid in series.fluids]
    if np.ptp(densities) == 0:
        return net, points
    fluid = copy.deepcopy(series.fluids[int(np.argmax(densities))])
    warming = pd.DataFrame(
        [
            _density(fluid, p_abs_bar) / _density(blend, p_abs_bar)
            for blend, p_abs_bar in zip(series.fluids, _pressures(series, points), strict=True)
        ],
        columns=net.junction.index,
    )
    at_gates = warming[net.ext_grid["junction"]].set_axis(net.ext_grid.index, axis="columns")
    true_k = net.junction["tfluid_k"].to_numpy(dtype=float)
    points["junction", "tfluid_k"] = warming * true_k
    points["ext_grid", "t_k"] = at_gates * net.ext_grid["t_k"].astype(float)
    viscosity = np.array([blend.get_viscosity(true_k) for blend in series.fluids])
    fluid.all_properties["viscosity"] = _curve(warming.to_numpy() * true_k, viscosity)
    net.fluid = fluid
    write_step(net, points, 0)
    return net, points


def _pressures(series: GasTimeSeries, points: SetPoints) -> Iterator[Floats]:
    """Absolute pressures at each step. They only serve to compare two compressibilities."""
    net = copy.deepcopy(series.net)
    for step, blend in enumerate(series.fluids):
        net.fluid = blend
        write_step(net, points, step)
        p_bar = net.junction["pn_bar"]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pipeflow(net)
            p_bar = net.res_junction["p_bar"].fillna(p_bar)
        except PipeflowNotConverged:
            pass  # the time series will fail at this step too, and say so
        yield p_bar.to_numpy(dtype=float) + NORMAL_PRESSURE


def _normal_density(fluid: Fluid) -> float:
    return np.asarray(fluid.get_density(NORMAL_TEMPERATURE)).item()


def _density(fluid: Fluid, p_abs_bar: Floats) -> Floats:
    """Without the factor p / T, which is the same for every gas."""
    return _normal_density(fluid) / fluid.get_compressibility(p_abs_bar)


def _curve(temperature_k: Floats, viscosity: Floats) -> FluidPropertyInterExtra:
    """A parabola through the points, as a table of the kind that pandapipes can save."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.RankWarning)  # two blends give a line
        parabola = np.polynomial.Polynomial.fit(temperature_k.ravel(), viscosity.ravel(), 2)
    return FluidPropertyInterExtra(*parabola.linspace(50))
