"""The controllers by which a multinet converts energy, as the devices that do the same."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapipes.multinet.control.controller.multinet_control import (
    G2PControlMultiEnergy,
    P2GControlMultiEnergy,
)

from ieng.columns import in_service, numbers
from ieng.fluids import MJ_PER_KWH
from ieng.messages import listing

PREFIXES = {"electrolyser": "el", "fuel_cell": "fc"}


@dataclass(frozen=True)
class Coupling:
    """One pair of elements between which a controller converts energy."""

    controller: int
    kind: str  # the device that does the same: "electrolyser" or "fuel_cell"
    power_element: tuple[str, int]
    gas_element: tuple[str, int]
    efficiency: float
    peak_mw: float
    """The most electric power that the nets state for it, or 0."""

    def keys(self, power: Any, gas: Any) -> dict[str, Any]:
        """Of its device, but for the name and the rating."""
        (table, row), (gas_table, gas_row) = self.power_element, self.gas_element
        return {
            "bus": int(power[table].at[row, "bus"]),
            "junction": int(gas[gas_table].at[gas_row, "junction"]),
            "efficiency_percent": round(100 * self.efficiency, 9),
        }


def controller_remarks(multinet: Any, converted: tuple[Coupling, ...] = ()) -> list[str]:
    """A remark on the controllers that no device stands in for."""
    done = {coupling.controller for coupling in converted}
    names = [
        f"{index} ({type(controller).__name__})"
        for index, controller in _active(multinet).items()
        if index not in done
    ]
    if not names:
        return []
    return [
        f"the multinet's controller {listing(names)} cannot be followed. `ieng init` and "
        "ieng.from_multinet turn power-to-gas and gas-to-power controllers between the case's two "
        "nets into devices. Take any other out of service."
    ]


def couplings_between(multinet: Any, power: Any, gas: Any) -> tuple[Coupling, ...]:
    """Those that a device can replace, between two members of the multinet."""
    found: list[Coupling] = []
    for index, controller in _active(multinet).items():
        if not isinstance(controller, P2GControlMultiEnergy | G2PControlMultiEnergy):
            continue
        nets = [multinet["nets"].get(name) for name in controller.get_all_net_names()]
        if {id(net) for net in nets} == {id(power), id(gas)}:
            pairs = list(_pairs(int(index), controller, power, gas))
            taken = {each.power_element for each in found}
            if all(pair and pair.power_element not in taken for pair in pairs):
                found += filter(None, pairs)
    return tuple(found)


def by_name(couplings: tuple[Coupling, ...]) -> dict[str, Coupling]:
    return {
        f"{prefix}{number}": each
        for kind, prefix in PREFIXES.items()
        for number, each in enumerate((each for each in couplings if each.kind == kind), start=1)
    }


def retire_coupled_elements(couplings: tuple[Coupling, ...], power: Any, gas: Any) -> None:
    """The devices take their place, so they would otherwise count twice."""
    for coupling in couplings:
        for net, (table, index) in ((power, coupling.power_element), (gas, coupling.gas_element)):
            net[table].loc[index, "in_service"] = False


def _pairs(index: int, controller: Any, power: Any, gas: Any) -> Iterator[Coupling | None]:
    """None stands for a pair that no device can replace."""
    makes_gas = isinstance(controller, P2GControlMultiEnergy)
    table, gas_table = ("load", "source") if makes_gas else (controller.elm_type_power, "sink")
    columns = np.atleast_1d(controller.elm_idx_power, controller.elm_idx_gas, controller.efficiency)
    for row, gas_row, efficiency in zip(*np.broadcast_arrays(*columns), strict=True):
        is_live = _is_live(power, table, row) and _is_live(gas, gas_table, gas_row)
        if not (is_live and 0 < efficiency <= 1) or power[table].loc[row].get("slack") in (True,):
            yield None
            continue
        peak_mw = _peak(power, table, row, "p_mw")
        if not (makes_gas or controller.el_power_led):
            mj_per_kg = MJ_PER_KWH * np.ravel(controller.fluid_calorific_value)[0]
            peak_mw = _peak(gas, gas_table, gas_row, "mdot_kg_per_s") * mj_per_kg * efficiency
        rating_mw = numbers(power[table], "max_p_mw")[row]
        yield Coupling(
            index,
            "electrolyser" if makes_gas else "fuel_cell",
            (table, int(row)),
            (gas_table, int(gas_row)),
            float(efficiency),
            float(rating_mw if 0 < rating_mw < np.inf else peak_mw),
        )


def _is_live(net: Any, table: str, row: int) -> bool:
    return table in net and bool(in_service(net[table]).get(row, False))


def _peak(net: Any, table: str, row: int, column: str) -> float:
    """The element's own value, or the highest of a time series that a controller gives it."""
    values = [net[table].at[row, column]]
    for controller in _active(net):
        frame = getattr(getattr(controller, "data_source", None), "df", None)
        target = getattr(controller, "element", None), getattr(controller, "variable", None)
        if frame is not None and target == (table, column):
            rows, names = np.atleast_1d(controller.element_index, controller.profile_name)
            peaks = frame.max().rename(str) * controller.scale_factor
            values += [peaks.get(str(n)) for r, n in zip(rows, names, strict=False) if r == row]
    peak = pd.Series(values, dtype=float).max() * net[table].at[row, "scaling"]
    return float(np.fmax(peak, 0.0))


def _active(net: Any) -> pd.Series:
    controllers = net.get("controller", pd.DataFrame(columns=["object"]))
    return controllers["object"][in_service(controllers)]
