"""Changes that let `runpp` solve a net as its author meant it. Each returns notices on itself."""

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.columns import in_service, numbers
from ieng.grids.inventory.power import DC, FACTS
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.elements import named
from ieng.grids.power.ratings import PLACEHOLDER_KA, derating, rated_switch_ka

SHARE_COLUMNS = (
    "const_i_p_percent",
    "const_i_q_percent",
    "const_z_p_percent",
    "const_z_q_percent",
)
HONOURED_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
_TINY_X_PER_R = 1e-6
_LEAST_Z_PU = 2e-7  # below it, the rounding error of a flow exceeds runpp's tolerance of 1e-8
_SWITCH_Z_PU = 1e-6  # so that its reactance, which is less than half, stays above that


def mend(net: pp.pandapowerNet) -> list[str]:
    """Mend `net` in place."""
    for name in (*FACTS, *DC):  # even out of service, these change how runpp solves
        net[name] = net[name].iloc[:0]
    for column in SHARE_COLUMNS:
        net.load[column] = numbers(net.load, column).fillna(0.0)
    for name in ("line", "trafo"):
        net[name]["df"] = derating(net[name])
    _unfuse_rated_switches(net)
    _lengthen_lines(net)
    return [
        *_keep_network_options(net),
        *_lift_near_zero(net),
        *_add_reactance(net),
    ]


def settle_voltage_dependence(net: pp.pandapowerNet, circuit: Circuit) -> list[str]:
    """Name the loads whose own voltage dependence `runpp` replaces by one for their node.

    Among fused buses it takes the mean of whichever bus it visits last. That one is written to
    all their loads, so that adding an element elsewhere cannot change the choice.
    """
    loads = circuit.supplied(net.load)
    stated = loads[list(SHARE_COLUMNS)].to_numpy()
    if not stated.any() or not net.user_pf_options.get("voltage_depend_loads", True):
        return []
    node = circuit.nodes_of(loads)
    current, impedance = circuit.constant_current[node], circuit.constant_impedance[node]
    applied = 100 * np.column_stack([current.real, current.imag, impedance.real, impedance.imag])
    overruled = ~np.isclose(stated, applied).all(axis=1)
    if not overruled.any():
        return []
    fused = loads["bus"].groupby(node).transform("nunique").to_numpy() > 1
    net.load.loc[loads.index[fused], list(SHARE_COLUMNS)] = applied[fused]
    return [
        f"{named('load', loads.index[overruled])}: loads at one bus differ in voltage dependence. "
        "As in runpp, one unweighted mean applies to all demand there."
    ]


def _keep_network_options(net: pp.pandapowerNet) -> list[str]:
    stored = dict(net.get("user_pf_options") or {})
    net["user_pf_options"] = {key: stored[key] for key in stored if key in HONOURED_OPTIONS}
    others = [f"{key}={stored[key]!r}" for key in stored if key not in HONOURED_OPTIONS]
    if not others:
        return []
    return [f"The net's user_pf_options {', '.join(others)} are not applied."]


def _unfuse_rated_switches(net: pp.pandapowerNet) -> None:
    """runpp gives no current for a switch between buses unless it has an impedance."""
    switch = net.switch
    fused = (switch["et"] == "b") & ~(numbers(switch, "z_ohm") > 0)
    if (rated := fused & (rated_switch_ka(switch) < PLACEHOLDER_KA)).any():
        base_ohm = switch["bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva
        switch["z_ohm"] = numbers(switch, "z_ohm").mask(rated, _SWITCH_Z_PU * base_ohm)


def _lengthen_lines(net: pp.pandapowerNet) -> None:
    """A line of no length is a line of no impedance."""
    if (short := net.line["length_km"] == 0).any():
        net.line.loc[short, ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
        net.line.loc[short, "length_km"] = 1.0


def _lift_near_zero(net: pp.pandapowerNet) -> list[str]:
    """Files often stand in for a switch by a tiny impedance. The branch keeps its rating."""
    line, trafo, impedance = net.line, net.trafo, net.impedance
    base_ohm = line["from_bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva
    notices = []
    for name, sizes, reactances, one_pu in (
        (
            "line",
            ("r_ohm_per_km", "x_ohm_per_km"),
            ["x_ohm_per_km"],
            base_ohm * line["parallel"] / line["length_km"],
        ),
        (
            "trafo",
            ("vk_percent",),
            ["vk_percent"],
            100 * trafo["sn_mva"] * trafo["parallel"] / net.sn_mva,
        ),
        ("impedance", ("rft_pu", "xft_pu"), ["xft_pu", "xtf_pu"], impedance["sn_mva"] / net.sn_mva),
    ):
        if (table := net[name]).empty:
            continue
        least = _LEAST_Z_PU * one_pu.astype(float)
        size = np.sqrt(sum(numbers(table, column) ** 2 for column in sizes))
        tiny = in_service(table) & ((size > 0) | (name == "line")) & (size < least)
        if tiny.any():
            for column in reactances:
                table[column] = table[column].mask(tiny, least)
            notices.append(
                f"{named(name, table.index[tiny])}: the impedance is too near zero for runpp. "
                f"A reactance of {_LEAST_Z_PU:g} pu is used."
            )
    return notices


def _add_reactance(net: pp.pandapowerNet) -> list[str]:
    """The DC power flow that `runpp` starts from divides by every branch's reactance."""
    notices = []
    for name, r, x in (
        ("line", "r_ohm_per_km", "x_ohm_per_km"),
        ("impedance", "rft_pu", "xft_pu"),
        ("xward", "r_ohm", "x_ohm"),
    ):
        table: pd.DataFrame = net[name]
        resistive = in_service(table) & (table[x] == 0) & (table[r] != 0)
        if resistive.any():
            table[x] = table[x].mask(resistive, _TINY_X_PER_R * table[r])
            notices.append(
                f"{named(name, table.index[resistive])}: no reactance, which runpp cannot start "
                "from. A millionth of the resistance is used."
            )
    return notices
