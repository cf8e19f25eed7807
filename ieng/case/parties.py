"""Split a joint case into what each operator may hold."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower.timeseries import DFData

from ieng.case import fitting
from ieng.case.bands import group_members
from ieng.case.case import Case, require_case
from ieng.case.data import Origins
from ieng.case.series import used_columns
from ieng.case.settings import Settings
from ieng.devices import TRADED_KINDS
from ieng.devices.kind import NODE, Party
from ieng.errors import InputError
from ieng.schema import fold

_LEADERS_KEYS = {
    "solver": {"formulation"},
    "bargaining": {"reference_power_price_per_mwh", "reference_gas_price_per_mwh"},
}


def split_case(case: Case) -> tuple[Case, Case]:
    """The power operator's case and the gas operator's, each with nothing of the other's.

    Both keep the devices' names, ratings and efficiencies, the currency, and the terms of the
    bargaining. A device's costs are its owner's, and each operator's uncertainty is its own.
    """
    require_case(case)
    if case.power is None or case.gas is None:
        raise InputError(f"{case.origins.settings}: only a case with both networks can be split.")
    halves = own_half(case, "power"), own_half(case, "gas")
    for half in halves:
        units = {name: unit for name, unit in case.origins.units.items() if name in half.profiles}
        half.sources, half.origins = (), Origins(units=units)
    return halves


def own_half(case: Case, party: Party) -> Case:
    """The case without whatever it holds of the other operator's."""
    require_case(case)
    if party not in ("power", "gas"):
        raise InputError(f"The party must be 'power' or 'gas', not {party!r}.")
    if getattr(case, party) is None:
        raise InputError(
            f"{case.origins.settings} has no [{party}] section, so it is not the {party} "
            "operator's case. Name the other party, or the other case."
        )
    other: Party = "gas" if party == "power" else "power"
    half = case.replace(gas=None) if party == "power" else case.replace(power=None)
    settings = half.settings
    for kind in TRADED_KINDS:
        hidden = dict.fromkeys((NODE[other], *(kind.private if kind.owner == other else ())))
        known = (device.model_copy(update=hidden) for device in settings.entries(kind))
        settings = settings.with_entries(kind, known)
    half = half.replace(
        settings=_without_the_leaders_keys(settings) if party == "gas" else settings
    )
    half.profiles = half.profiles[used_columns(half)]
    half.history = _own_history(half)
    if getattr(case, other) is not None:
        setattr(half, party, _with_own_series(getattr(half, party)))
    return half


def _without_the_leaders_keys(settings: Settings) -> Settings:
    """Only the power operator reads these, and a reference price may name its own prices."""
    sections = {
        name: type(section)(**section.model_dump(exclude=keys, exclude_unset=True))
        for name, keys in _LEADERS_KEYS.items()
        if (section := getattr(settings, name)).model_fields_set & keys
    }
    return settings.model_copy(update=sections)


def _own_history(half: Case) -> pd.DataFrame | None:
    """One file often serves as the history and as the profiles of both operators."""
    if half.history is None or half.power is None:
        return None
    own = {name for group in group_members(half) for name in fitting.column_names(group)}
    return half.history[[name for name in half.history if fold(name) in own]]


def _with_own_series(net: Any) -> Any:
    """The controllers of both nets may read one table. Each keeps only its own columns."""
    if not any(map(_reads_a_table, net.controller["object"])):
        return net
    net = copy.deepcopy(net)
    for controller in filter(_reads_a_table, net.controller["object"]):
        table, names = controller.data_source.df, getattr(controller, "profile_name", [])
        read = table.columns.isin(np.atleast_1d(names).tolist())
        controller.data_source = DFData(table.loc[:, read])
    return net


def _reads_a_table(controller: object) -> bool:
    return isinstance(getattr(controller, "data_source", None), DFData)
