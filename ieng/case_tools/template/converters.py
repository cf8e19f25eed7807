"""The electrolysers and fuel cells of a new case: a multinet's own, or else one of each."""

from collections.abc import Iterator
from typing import Any

from ieng.case_tools.template.survey import Survey, rounded
from ieng.case_tools.template.toml import Block, Key
from ieng.files.networks.couplings import Coupling

_SHARE_OF_DEMAND = 0.1
_PREFIXES = {"electrolyser": "el", "fuel_cell": "fc"}
_EFFICIENCY_PERCENT = {"electrolyser": 73.0, "fuel_cell": 55.0}
_WEAR_COST_PER_MWH = {"electrolyser": 8.0, "fuel_cell": 12.0}


def retire_coupled_elements(couplings: tuple[Coupling, ...], power: Any, gas: Any) -> None:
    """The devices take their place, so they would otherwise count twice."""
    for coupling in couplings:
        for net, (table, index) in ((power, coupling.power_element), (gas, coupling.gas_element)):
            net[table].loc[index, "in_service"] = False


def guessed_converters(power: Survey, gas: Survey) -> Iterator[Block]:
    for kind, prefix in _PREFIXES.items():
        keys = (
            Key("name", f"{prefix}1"),
            Key("bus", power.best_node, "the load bus with the highest voltage"),
            Key("junction", gas.best_node, "the gate that supplies most gas"),
            _guessed_size(power, gas),
            Key("efficiency_percent", _EFFICIENCY_PERCENT[kind], "on the higher heating value"),
            _guessed_wear(kind),
        )
        yield Block(f"[[{kind}]]", keys)


def coupled_converters(
    couplings: tuple[Coupling, ...], power: Any, gas: Any, surveys: list[Survey]
) -> Iterator[Block]:
    for kind, prefix in _PREFIXES.items():
        for number, each in enumerate((c for c in couplings if c.kind == kind), start=1):
            (table, row), (gas_table, gas_row) = each.power_element, each.gas_element
            size = Key(
                "max_p_mw", float(f"{each.peak_mw:.6g}"), "the most that the multinet states"
            )
            keys = (
                Key("name", f"{prefix}{number}"),
                Key("bus", int(power[table].at[row, "bus"])),
                Key("junction", int(gas[gas_table].at[gas_row, "junction"])),
                size if each.peak_mw > 0 else _guessed_size(*surveys),
                Key("efficiency_percent", round(100 * each.efficiency, 9)),
                _guessed_wear(kind),
            )
            origin = (
                f"From the multinet's controller {each.controller}. It replaces {table} {row} and "
                f"{gas_table} {gas_row}, which are out of service in this case's networks."
            )
            if kind == "electrolyser":
                origin += " It makes hydrogen, where the controller made the network's own gas."
            yield Block(f"[[{kind}]]", keys, (origin,))


def _guessed_size(power: Survey, gas: Survey) -> Key:
    peaks_mw = [peak for peak in (power.peak_mw, gas.peak_mw) if peak > 0]
    size_mw = rounded(_SHARE_OF_DEMAND * min(peaks_mw, default=1.0))
    return Key("max_p_mw", size_mw, "a tenth of the smaller network's peak demand")


def _guessed_wear(kind: str) -> Key:
    return Key("wear_cost_per_mwh", _WEAR_COST_PER_MWH[kind], "per MWh of electricity")
