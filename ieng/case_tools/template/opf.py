"""A new case for a net that is set up for `runopp`."""

from dataclasses import replace

import pandas as pd
from pandapower import pandapowerNet

from ieng.case.case import Case, Origins
from ieng.case.checks import check_case
from ieng.case.series import profile_names, used_columns
from ieng.case.uncertainty import LOAD_TABLES
from ieng.case_tools.base_case import total_mw
from ieng.case_tools.template.profiles import Profiles, power_profiles
from ieng.case_tools.template.survey import Survey, battery_keys, power_limits
from ieng.case_tools.template.toml import Key, values
from ieng.columns import numbers
from ieng.grids.power.convert import power_grid, power_notices
from ieng.verdict import Validation

_LEAST_LOAD = 0.8  # of the tables' values. Far below them, gens often cannot hold their limits


def has_opf_costs(net: pandapowerNet) -> bool:
    """Whether anything but a slack has a cost."""
    slack_gens = net.gen.index[numbers(net.gen, "slack") == 1]
    return any(
        table != "ext_grid" and not (table == "gen" and index in slack_gens)
        for costs in (net.poly_cost, net.pwl_cost)
        for table, index in zip(costs["et"], costs["element"], strict=True)
    )


def has_controllable_gens(net: pandapowerNet) -> bool:
    """Then the set points in the tables are only a start, and may break limits."""
    return any((numbers(net[table], "controllable") == 1).any() for table in ("gen", "ext_grid"))


def opf_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> Profiles:
    """A profile would cap a controllable generator, so only those that name one get one."""
    usual = power_profiles(net, times)
    if isinstance(net.get("profiles"), dict):
        return usual
    named = {name for table in ("load", "sgen", "gen") for name in profile_names(net[table])}
    shape = usual.shape("load")
    shallow = 1 - (1 - _LEAST_LOAD) * (shape.max() - shape) / ((shape.max() - shape.min()) or 1)
    text = (
        f"loads follow an invented day, from {_LEAST_LOAD:.0%} of their values in the network to "
        "100% in the evening. Generators follow an invented profile only if they name one."
    )
    return replace(
        usual,
        demand={name: shallow for name in usual.demand if name in named or name == "load"},
        others={name: each for name, each in usual.others.items() if name in named},
        assumptions=[text],
    )


def survey_opf(net: pandapowerNet, profiles: Profiles, source: str) -> Survey:
    """The tables' set points are no schedule, so a simulation of them would suggest nothing."""
    storage = [values(entry) for entry in battery_keys(net)]
    case = Case(
        net, None, profiles.frame(), use_opf_data=True, settings={"power": {"storage": storage}}
    )
    case.origins = Origins(power=source)
    check_case(case)
    loads = net.load[net.load["bus"].isin(list(power_grid(case).bus_node))]
    buses = loads.sort_values("p_mw", ascending=False)["bus"].tolist() + net.bus.index.tolist()
    return Survey(
        case.profiles[used_columns(case)],
        (Key("use_opf_data", True), *power_limits(case, Validation())),
        tuple(profiles.assumptions),
        tuple(power_notices(case)),
        (),
        float(total_mw(case, *LOAD_TABLES).max()),
        int(buses[0]),
    )
