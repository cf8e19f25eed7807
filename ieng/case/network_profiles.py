"""The year of profiles that a SimBench net carries."""

import pandas as pd
from pandapower import pandapowerNet

from ieng.errors import InputError
from ieng.files.networks.read import mend_simbench_habits, simbench_profiles
from ieng.files.profiles import combine_profiles
from ieng.names import fold

_TABLES = ("load", "sgen", "gen")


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
