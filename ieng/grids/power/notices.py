"""What a power net holds that looks as if it counted, and does not."""

import pandas as pd
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.columns import in_service, numbers
from ieng.devices import POWER_KINDS
from ieng.grids.inventory.lookup import column_notices
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.elements import named
from ieng.grids.power.prepare import PreparedNet
from ieng.grids.power.ratings import rated_line_ka

DEMAND_TABLES = ("load", "motor", "asymmetric_load", "ward", "xward")
_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def traps(case: Case, prepared: PreparedNet) -> list[str]:
    net = case.power
    return [
        *_cut_off(case, prepared.circuit),
        *_ignored_taps(net),
        *_missing_ratings(prepared.net),
        *_half_ranges(net),
        *column_notices(case, "power"),
    ]


def _cut_off(case: Case, circuit: Circuit) -> list[str]:
    assert case.power is not None
    notices = []
    for name in (*DEMAND_TABLES, "sgen", "storage", "gen", "asymmetric_sgen"):
        table = case.power[name]
        dead = table.index[in_service(table) & ~table["bus"].isin(circuit.bus_node.index)]
        if len(dead):
            outcome = "cannot be served" if name in DEMAND_TABLES else "cannot run"
            notices.append(f"{named(name, dead)}: cut off from every slack, and {outcome}.")
    for kind in POWER_KINDS:
        devices = () if kind.in_net else case.settings.entries(kind)
        if names := [each.name for each in devices if each.bus not in circuit.bus_node.index]:
            notices.append(f"{named(kind.table, names)}: cut off from every slack, and cannot run.")
    return notices


def _ignored_taps(net: pandapowerNet) -> list[str]:
    notices = []
    for name, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        table = net[name]
        position, neutral = numbers(table, f"{tap}_pos"), numbers(table, f"{tap}_neutral")
        moved = in_service(table) & position.notna() & (position != neutral.fillna(0))
        if not moved.any():
            continue
        blank = pd.Series(None, index=table.index, dtype=object)
        step = numbers(table, f"{tap}_step_percent").fillna(numbers(table, f"{tap}_step_degree"))
        stepped = table.get(f"{tap}_changer_type", blank).isin(_TAP_CHANGERS)
        stepped &= step.notna() & neutral.notna()
        tabulated = table.get(f"{tap}_dependency_table", blank).isin([True])
        sided = table.get(f"{tap}_side", blank).isin(["hv", "mv", "lv"])
        ignored = moved & ~(sided & (stepped | tabulated))
        if ignored.any():
            notices.append(
                f"{named(name, table.index[ignored])}: pandapower ignores {tap}_pos, and so does "
                f'ieng. To apply it, set {tap}_changer_type (usually "Ratio"), {tap}_side, '
                f"{tap}_neutral and {tap}_step_percent."
            )
    return notices


def _missing_ratings(net: pandapowerNet) -> list[str]:
    unrated = net.line.index[in_service(net.line) & rated_line_ka(net.line).isna()]
    if unrated.empty:
        return []
    return [f"{named('line', unrated)}: max_i_ka is blank or 0, so loading is not limited."]


def _half_ranges(net: pandapowerNet) -> list[str]:
    stated = [numbers(net.sgen, f"{side}_q_mvar").notna() for side in ("min", "max")]
    halved = net.sgen.index[in_service(net.sgen) & (stated[0] != stated[1])]
    if halved.empty:
        return []
    return [
        f"{named('sgen', halved)}: only one of min_q_mvar and max_q_mvar is given, so reactive "
        "power follows the profile."
    ]
