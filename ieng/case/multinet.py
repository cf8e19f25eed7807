"""A pandapipes multinet as a case."""

import copy
from datetime import date
from typing import Any

import pandas as pd
from pandapipes import pandapipesNet
from pandapipes.multinet.multinet import MultiNet
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.devices import create_electrolyser, create_fuel_cell
from ieng.errors import InputError
from ieng.files.networks.couplings import (
    by_name,
    controller_remarks,
    couplings_between,
    retire_coupled_elements,
)
from ieng.files.networks.read import member_of
from ieng.files.notices import OMISSIONS, set_remarks
from ieng.messages import raise_problems


def from_multinet(
    multinet: MultiNet,
    step_minutes: float,
    start: pd.Timestamp | date | str | None = None,
    **keys: Any,
) -> Case:
    """A case of the multinet's power net and gas net, which are left as they are.

    Its couplings become electrolysers and fuel cells, and its time series become profiles.
    `keys` are those of `Case`.
    """
    if not isinstance(multinet, MultiNet):
        raise InputError(f"Expected a MultiNet, not a {type(multinet).__name__}. Use ieng.Case.")
    multinet = copy.deepcopy(multinet)
    power, gas = (member_of(multinet, kind, "This") for kind in (pandapowerNet, pandapipesNet))
    couplings = couplings_between(multinet, power, gas)
    unrated = [
        f"the multinet's controller {each.controller} has no rating. Give "
        f"{each.power_element[0]} {each.power_element[1]} a max_p_mw."
        for each in couplings
        if not each.peak_mw > 0
    ]
    raise_problems([*controller_remarks(multinet, couplings), *unrated])
    retire_coupled_elements(couplings, power, gas)
    for net in (power, gas):
        set_remarks(net, (), OMISSIONS)
    keys.setdefault("name", multinet.get("name") or "case")
    case = Case(power, gas, step_minutes=step_minutes, start=start, **keys)
    for name, each in by_name(couplings).items():
        create = create_electrolyser if each.kind == "electrolyser" else create_fuel_cell
        create(case, name=name, max_p_mw=each.peak_mw, **each.keys(power, gas))
    return case
