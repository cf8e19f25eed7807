"""What keeps a power net from being scheduled."""

from collections.abc import Iterator

import pandapower as pp

from ieng.columns import in_service, numbers
from ieng.grids.power.elements import named, refusals
from ieng.grids.power.ratings import SWITCH_ELEMENTS
from ieng.messages import listing

_NOT_NEGATIVE = {  # a negative rating gives a negative loading, which would pass every limit
    "line": ("length_km", "max_i_ka", "df"),
    "trafo": ("sn_mva",),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    "switch": ("in_ka",),
}


def power_net_problems(net: pp.pandapowerNet) -> list[str]:
    """What is not modelled, and what pandapower solves without meaning or refuses namelessly."""
    problems = refusals(net)
    live = net.bus.index[in_service(net.bus)]
    slacks = (net.ext_grid, net.gen[net.gen["slack"].astype(bool)])
    if not any((in_service(table) & table["bus"].isin(live)).any() for table in slacks):
        problems.append("no slack is in service. Add an ext_grid, or a gen with slack=True.")
    for name, columns in _NOT_NEGATIVE.items():
        for column in columns:
            if (negative := in_service(net[name]) & (numbers(net[name], column) < 0)).any():
                rows = named(name, negative.index[negative])
                problems.append(f"{rows}: {column} is negative. Correct the row.")
    problems += _switch_problems(net)
    for name, faulty, remedy in (
        ("trafo", net.trafo["df"] <= 0, "df must be above 0"),
        ("gen", in_service(net.gen) & net.gen["vm_pu"].isna(), "vm_pu is blank"),
    ):
        if faulty.any():
            problems.append(f"{named(name, faulty.index[faulty])}: {remedy}. Correct the row.")
    return problems


def _switch_problems(net: pp.pandapowerNet) -> Iterator[str]:
    """runpp passes over a switch of an unknown kind, and opens the wrong end for a stray one."""
    switches = net.switch
    if len(unknown := switches.index[~switches["et"].isin(list(SWITCH_ELEMENTS))]):
        kinds = listing(SWITCH_ELEMENTS)
        yield f"{named('switch', unknown)}: et must be one of {kinds}. Correct it."
    for kind, rows in switches[switches["et"].isin(list(SWITCH_ELEMENTS))].groupby("et"):
        table = SWITCH_ELEMENTS[str(kind)]
        found = rows["element"].isin(net[table].index) & rows["bus"].isin(net.bus.index)
        if not found.all():
            yield (
                f"{named('switch', rows.index[~found])}: its bus or its {table} is missing. "
                "Correct bus and element."
            )
        elif table != "bus":
            ends = net[table].filter(regex="^(from|to|[hml]v)_bus$").loc[rows["element"]]
            at_end = (ends.to_numpy() == rows[["bus"]].to_numpy()).any(axis=1)
            if len(stray := rows.index[~at_end & ~rows["closed"].astype(bool)]):
                yield f"{named('switch', stray)}: its bus is no end of its {table}. Correct bus."
