"""The numbers behind the plots and tables, taken from a schedule and its replay."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Bools
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs, loading_limits, voltage_limits
from ieng.case.series import controllable, dispatched, element_values, elements, slacks_generate
from ieng.case.uncertainty import LOAD_TABLES
from ieng.columns import column
from ieng.devices import KIND_OF, KINDS, POWER_KINDS, TRADED_KINDS
from ieng.devices.converter.spec import MODES, Converter
from ieng.devices.kind import DeviceKind
from ieng.grids.gas.blend import QUALITIES
from ieng.grids.gas.convert import gas_grid, quality_limits
from ieng.model.trade import Converters
from ieng.replay.devices import GasDevices
from ieng.result.data import ResultData

LOADED_TABLES = ("line", "trafo", "trafo3w")

_OF_JUNCTION = {"h2_arrival_h": "min", "max_h2_percent": "max", "h2_change_percent": "max"}

_WITHIN_STEPS = ("min_p_bar", "max_p_bar", "max_h2_percent", "h2_change_percent", "h2_arrival_h")
QUANTITIES = {
    "bus": ("vm_pu", "va_degree", "lam_p"),
    "line": ("loading_percent",),
    "trafo": ("loading_percent", "tap_pos"),
    "trafo3w": ("loading_percent", "tap_pos"),
    "switch": ("loading_percent",),
    **{
        kind.table: (*kind.set_points, *kind.states, *("q_mvar", *MODES) * bool(kind.product))
        for kind in KINDS
        if kind.set_points
    },
    "load": ("p_mw", "q_mvar", "shed_mw"),
    "ext_grid": ("p_mw", "q_mvar", "vm_pu"),
    "gen": ("p_mw", "q_mvar", "vm_pu"),
    "junction": ("p_bar", *QUALITIES, *_WITHIN_STEPS, "lam_h2"),
    "pipe": ("mdot_kg_per_s",),
    "gas_ext_grid": ("p_mw",),
}


def by_element(frame: pd.DataFrame, table: str, quantity: str) -> pd.DataFrame:
    """The columns `<table>.<key>.<quantity>`, as time by index or by a device's name."""
    start, end = f"{table}.", f".{quantity}"
    names = [name for name in frame.columns if name.startswith(start) and name.endswith(end)]
    keys = [name[len(start) : -len(end)] for name in names]
    if table in KIND_OF and not KIND_OF[table].in_net:
        return frame[names].set_axis(pd.Index(keys, dtype=object), axis="columns")
    return frame[names].set_axis(pd.Index(list(map(int, keys)), dtype="int64"), axis="columns")


def extreme(state: pd.DataFrame, table: str, quantity: str, end: str) -> pd.DataFrame:
    """The "min" or the "max" within each step, where the state has it, or else the step's value."""
    within = by_element(state, table, f"{end}_{quantity}")
    return by_element(state, table, quantity) if within.empty else within


def total(frame: pd.DataFrame, table: str, quantity: str = "p_mw") -> pd.Series:
    return by_element(frame, table, quantity).sum(axis="columns")


def generators_mw(result: ResultData, quantity: str = "p_mw") -> pd.DataFrame:
    """Of those that are dispatched by their costs, with columns such as "gen 3"."""
    case = result.case
    parts = [
        by_element(frame, table, quantity)[controllable(case, table)].add_prefix(f"{table} ")
        for frame, table in ((result.state, "gen"), (result.schedule, "sgen"))
    ]
    slacks = by_element(result.state, "ext_grid", quantity).add_prefix("ext_grid ")
    return pd.concat([slacks] * slacks_generate(case) + parts, axis="columns")


def power_flows(case: Case, schedule: pd.DataFrame, state: pd.DataFrame) -> pd.DataFrame:
    """MW into the power network by kind. Their sum is its load and losses."""
    exchange, generated = by_element(state, "ext_grid", "p_mw"), total(state, "gen")
    if slacks_generate(case):
        exchange, generated = 0 * exchange, generated + exchange.sum(axis="columns")
    flows = {
        kind.look.plural: kind.power_sign * total(schedule, kind.table)
        for kind in POWER_KINDS
        if kind.set_points and kind.table not in ("gen", "ext_grid")  # the state has all of these
    }
    return pd.DataFrame(
        {
            "Generation": flows.pop("Generation") + generated,
            "Import": exchange.clip(lower=0).sum(axis="columns"),
            **flows,
            "Load shed": total(schedule, "load", "shed_mw"),
            "Export": exchange.clip(upper=0).sum(axis="columns"),
        }
    )


def gas_flows(case: Case, schedule: pd.DataFrame, state: pd.DataFrame) -> pd.DataFrame:
    """MW into the gas network by kind. Their sum is its net demand, and what the pipes keep."""
    devices = GasDevices.of(case, schedule)
    burnt = devices.fuel_mw().T.groupby(level="table", sort=False).sum()
    return pd.DataFrame(
        {
            "Natural gas": total(state, "gas_ext_grid"),
            "Hydrogen blended": devices.hydrogen_mw().sum(axis="columns"),
            **{KIND_OF[table].look.plural: -p_mw for table, p_mw in burnt.iterrows()},
        }
    )


def hydrogen_flows(case: Case, schedule: pd.DataFrame) -> pd.DataFrame:
    """MW that each kind of a plant gives."""
    by_kind = GasDevices.of(case, schedule).flows.T.groupby(level="table", sort=False).sum()
    return by_kind.rename(lambda table: KIND_OF[table].look.plural).T


def sold_mw(case: Case, schedule: pd.DataFrame) -> pd.DataFrame:
    """The "power" and the "gas" that each operator sells to the other."""
    converters = Converters.of(case)
    energy_mwh = converters.energy_mwh(converters.trade_of(schedule)).T
    return pd.DataFrame(energy_mwh / case.step_h, schedule.index, ["power", "gas"])


def nameplates(case: Case) -> dict[DeviceKind, pd.DataFrame]:
    """Those of each kind that the case has."""
    inputs = CaseInputs(case)
    return {kind: kind.nameplates(inputs) for kind in KINDS if kind.working_keys(inputs)}


def place(nameplate: pd.Series) -> str:
    """Such as "bus 3, junction 7"."""
    return ", ".join(
        f"{node} {at:.0f}" for node, at in nameplate[["bus", "junction"]].dropna().items()
    )


def load_mw(case: Case) -> pd.Series:
    balanced, asymmetric = LOAD_TABLES
    given = element_values(case, "power", balanced, "p_mw")
    parts = [given.drop(columns=controllable(case, balanced))]
    parts += [element_values(case, "power", asymmetric, f"p_{phase}_mw") for phase in "abc"]
    return pd.concat(parts, axis="columns").sum(axis="columns")


def available_mw(case: Case) -> pd.Series:
    """What the sgens with a forecast could give if none were curtailed."""
    forecast = element_values(case, "power", "sgen", "p_mw")
    return forecast.drop(columns=dispatched(case, "sgen")).sum(axis="columns")


def limits(case: Case, table: str, quantity: str) -> pd.DataFrame:
    """The columns "lower" and "upper" by element, with NaN where there is no such limit."""
    if table == "bus":
        return voltage_limits(case).set_axis(["lower", "upper"], axis="columns")
    if table in LOADED_TABLES:
        return pd.DataFrame({"lower": None, "upper": loading_limits(case, table)}, dtype=float)
    settings = case.settings.gas
    assert case.gas is not None and settings is not None
    if quantity == "p_bar":
        stated = (
            gas_grid(case).p_limits[["min_p_bar", "max_p_bar"]].reindex(case.gas.junction.index)
        )
        return stated.where(np.isfinite(stated)).set_axis(["lower", "upper"], axis="columns")
    lower, upper = quality_limits(case.gas, settings, quantity)
    return pd.DataFrame({"lower": lower, "upper": upper}).replace([-np.inf, np.inf], np.nan)


@dataclass(frozen=True)
class Modes:
    kind: DeviceKind
    device: Converter
    on: Bools
    standby: Bools
    starts: Bools

    @property
    def title(self) -> str:
        return f"{self.kind.look.label} {self.device.name}"


def converter_modes(case: Case, state: pd.DataFrame) -> list[Modes]:
    """Of each converter whose rules tell on from off, as far as this side knows them."""
    return [
        Modes(kind, device, *(state[names].to_numpy().T > 0))
        for kind in TRADED_KINDS
        for device in case.settings.entries(kind)
        if (names := [column(kind.table, device.name, each) for each in MODES])[0] in state
    ]


def follows_hydrogen(result: ResultData) -> bool:
    """Whether the replay was dynamic, and there was hydrogen to follow."""
    return bool((by_element(result.state, "junction", "max_h2_percent") > 0.01).any(axis=None))


def customers(result: ResultData) -> pd.DataFrame:
    """Every sink that draws gas and every gas-fired device, with the figures of the horizon."""
    case = result.case
    sinks, draws = (
        elements(case, "gas", "sink"),
        element_values(case, "gas", "sink", "mdot_kg_per_s"),
    )
    junction = {}
    for sink in sinks[(draws > 0).any()].itertuples():
        name = "" if pd.isna(sink.name) else sink.name
        junction[f"sink {sink.Index} {name}".strip()] = sink.junction
    for kind, plates in nameplates(case).items():
        if kind.gas == "fuel":
            junction |= {f"{kind.table} {key}": at for key, at in plates["junction"].items()}
    table = pd.DataFrame({"junction": pd.Series(junction, dtype="int64")})
    for quantity, extreme in _OF_JUNCTION.items():
        values = by_element(result.state, "junction", quantity)
        table[quantity] = table["junction"].map(values.agg(extreme))
    return table.rename_axis("customer")


def res_table(result: ResultData, table: str) -> pd.DataFrame:
    """Time by (quantity, element). It has no column if there is no such element."""
    schedule = result.schedule.drop(columns=result.state.columns, errors="ignore")
    both = pd.concat(
        [schedule, result.state, result.marginal.reindex(schedule.index)], axis="columns"
    )
    parts = {
        quantity: by_element(both, table, quantity) for quantity in QUANTITIES.get(table, ("p_mw",))
    }
    return pd.concat(parts, axis="columns", names=["quantity", table])
