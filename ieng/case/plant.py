"""A hydrogen plant without a gas net.

Its devices share one header. That is the only junction in use of a stand-in net, so the plant is a
gas operator like any other. No gas flows in that net, and neither a result nor a file shows it.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import pandapipes

from ieng.case.data import CaseData
from ieng.case.settings import Settings
from ieng.devices import GAS_KINDS

HEADER = 0
_MARK = "is_hydrogen_plant"
_DEVICES = {"hydrogen_tank", "hydrogen_offtake"}


def plant_net() -> pandapipes.pandapipesNet:
    net = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(net, 2, 1.0, 283.15)
    pandapipes.create_ext_grid(net, HEADER, 1.0, 283.15)
    pandapipes.create_pipe_from_parameters(net, 0, 1, 0.001, inner_diameter_mm=100.0)
    net[_MARK] = True
    return net


def is_plant(case: CaseData) -> bool:
    return case.gas is not None and _MARK in case.gas


def has_pipes(case: CaseData) -> bool:
    return case.gas is not None and _MARK not in case.gas


def describes_plant(keys: Any) -> bool:
    """Whether these keys of `[gas]` have devices."""
    return isinstance(keys, Mapping) and any(keys.get(name) for name in _DEVICES)


def at_one_header(settings: Settings) -> Settings:
    for kind in GAS_KINDS:
        joined = (each.model_copy(update={"junction": HEADER}) for each in settings.entries(kind))
        settings = settings.with_entries(kind, joined)
    return settings


def plant_problems(case: CaseData) -> Iterator[str]:
    if not is_plant(case) or (gas := case.settings.gas) is None:
        return
    stated = gas.model_dump(exclude={*_DEVICES, "price_per_mwh"}, exclude_defaults=True)
    needs = [f"{key} under [gas]" for key in stated if (key, gas.flow) != ("flow", "steady")]
    needs += [
        f"{kind.table} '{device.name}'"
        for kind in GAS_KINDS
        for device in case.settings.entries(kind)
        if kind.gas == "fuel"
    ]
    for each in needs:
        yield f"{each} needs a gas network. Name one with network under [gas], or remove it."
