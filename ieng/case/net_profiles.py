"""The time series that a net carries: those of its `ConstControl`s, and SimBench's year."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.data import CaseData
from ieng.columns import column, in_service, numbers
from ieng.devices.tap.controllers import is_tap_controller
from ieng.errors import InputError
from ieng.files.networks.read import mend_simbench_habits, simbench_profiles
from ieng.files.profiles import combine_profiles
from ieng.messages import listing
from ieng.schema import fold

_Target = tuple[str, int, str]  # table, index and quantity
_CARRIERS: tuple[series.Carrier, ...] = ("power", "gas")

_TABLES = ("load", "sgen", "gen")


def with_controller_series(case: CaseData) -> pd.DataFrame:
    """The profiles, with a column for each series that fits them. The user's own columns win."""
    added: dict[str, Floats | float] = {}
    for carrier in _CARRIERS:
        for _, controller, targets in _open_series(case, carrier):
            if (values := _on_steps(case, controller)) is None:
                continue
            for (table, index, quantity), name in targets.items():
                quantities = series.PROFILED[table].quantities if table in series.PROFILED else ()
                if quantity not in quantities:
                    continue
                row = series.elements(case, carrier, table).loc[[index]]
                scaling = numbers(row, "scaling", absent=1.0).item()
                for other in quantities:  # pandapower leaves them as they are
                    added.setdefault(column(table, index, other), row[other].item() * scaling)
                added[column(table, index, quantity)] = values[name].to_numpy() * scaling
    spelling = series.column_spelling(case)
    new = {name: values for name, values in added.items() if name not in spelling}
    return case.profiles.join(pd.DataFrame(new, case.times)) if new else case.profiles


def controller_steps(case: CaseData) -> pd.Index:
    """The rows of the longest series that a controller has, or one step if there is none."""
    sources: Iterator[Any] = (
        getattr(each, "data_source", None)
        for carrier in _CARRIERS
        for each in _active(case, carrier).values()
    )
    rows = max((each.df.index for each in sources if type(each) is DFData), key=len, default=[0])
    return rows if isinstance(rows, pd.DatetimeIndex) else pd.RangeIndex(len(rows))


def controller_problems(case: CaseData) -> Iterator[str]:
    """A schedule that is made without a controller would not hold once that controller acts."""
    for carrier in _CARRIERS:
        origin, controllers = getattr(case.origins, carrier), _active(case, carrier)
        if foreign := [
            f"{number} ({type(each).__name__})"
            for number, each in controllers.items()
            if type(each) is not ConstControl and not is_tap_controller(each)
        ]:
            yield (
                f"{origin}: controller {listing(foreign)} cannot be followed, as ieng knows only "
                "pandapower's ConstControl and its discrete and continuous tap controllers. Take "
                "it out of service, and state what it sets in the tables or in the profiles."
            )
        for number, _, targets in _open_series(case, carrier):
            yield (
                f"{origin}: controller {number} (ConstControl) sets "
                f"{listing(column(*each) for each in targets)} by a series that ieng cannot use. "
                "It must be a DFData of the power of loads or generators, or of a gas flow, with a "
                f"row for each of the case's {len(case.times)} steps. Give those elements a "
                "profile, or take the controller out of service."
            )


def _active(case: CaseData, carrier: series.Carrier) -> dict[int, Any]:
    rows = series.elements(case, carrier, "controller")
    return dict(rows["object"][in_service(rows)].dropna().items()) if len(rows) else {}


def _open_series(
    case: CaseData, carrier: series.Carrier
) -> Iterator[tuple[int, Any, dict[_Target, Any]]]:
    """Each ConstControl with the targets that no profile or schedule sets, and their series."""
    followers = None
    for number, each in _active(case, carrier).items():
        if type(each) is not ConstControl or each.data_source is None:
            continue
        if (each.element, each.variable) == ("storage", "p_mw") and not series.uses_opf_data(case):
            continue
        followers = followers or {(f.table, f.index): f for f in series.all_followers(case)}
        is_live, targets = in_service(series.elements(case, carrier, each.element)), {}
        indices, names = np.atleast_1d(each.element_index, each.profile_name)
        for index, name in zip(indices.tolist(), np.resize(names, len(indices)), strict=True):
            follower = followers.get((each.element, index))
            is_given = follower is not None and bool(follower.factor or follower.absolute)
            is_given = is_given and each.variable in series.PROFILED[each.element].quantities
            if is_live.get(index, False) and not is_given:
                targets[each.element, index, each.variable] = name
        if targets:
            yield number, each, targets


def _on_steps(case: CaseData, controller: Any) -> pd.DataFrame | None:
    """Rows with times are matched by those, and numbered rows are the case's steps in order."""
    if type(controller.data_source) is not DFData:
        return None
    table, times = controller.data_source.df, case.times
    with suppress(InputError, KeyError, TypeError, ValueError):
        table = table[pd.unique(np.atleast_1d(controller.profile_name))].astype(float)
        if isinstance(table.index, pd.DatetimeIndex):
            table = combine_profiles({"": table}, needed=(), step_minutes=60 * case.step_h)
            if table.index.tz is None or times.tz is None:
                table, times = table.tz_localize(None), times.tz_localize(None)
            table = table.loc[times]
        if len(table) == len(times):
            return table.sort_index(kind="stable") * controller.scale_factor
    return None


def carries_profiles(net: pandapowerNet | None) -> bool:
    return net is not None and isinstance(net.get("profiles"), dict)


def drop_profiles(net: pandapowerNet) -> None:
    """Remove the year, and each element's reference to it."""
    net.pop("profiles", None)
    for table in _TABLES:
        net[table] = net[table].drop(columns="profile", errors="ignore")


def take_profiles(net: pandapowerNet, given: pd.DataFrame | None = None) -> pd.DataFrame:
    """Take the year out of the net, which is copied often, and join it to the given profiles.

    An element for which those have a column follows that instead.
    """
    mend_simbench_habits(net)
    waiting = set() if given is None else _without_column(net, given)
    year = simbench_profiles(net) if given is None or waiting else None
    del net["profiles"]
    if given is None or year is None:
        return year if given is None else given
    spelt = set(given.columns.map(fold))
    needed = [name for name in year if name.rpartition(".")[0] in waiting and name not in spelt]
    try:
        return combine_profiles({"the SimBench net": year[needed], "profiles": given}, needed=())
    except InputError as error:
        raise InputError(
            f"{error} To do without the net's own year, pass use_network_profiles=False."
        ) from None


def _without_column(net: pandapowerNet, given: pd.DataFrame) -> set[str]:
    """The elements, such as "load.3", that name a profile which only the net has."""
    columns = set(given.columns.map(fold))
    return {
        f"{table}.{index}"
        for table in _TABLES
        for index, name in net[table].get("profile", pd.Series()).dropna().items()
        if net[table].at[index, "in_service"]
        and not {fold(str(name)), f"{table}.{index}.p_mw"} & columns
    }
