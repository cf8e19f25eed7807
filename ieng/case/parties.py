"""Split a joint case into what each operator may hold."""

from ieng.case.case import Case, Origins
from ieng.case.series import used_columns
from ieng.case.settings import Converter
from ieng.errors import InputError

_COSTS = ("wear_cost_per_mwh", "investment_per_mw", "lifetime_h")


def split_case(case: Case) -> tuple[Case, Case]:
    """The power operator's case and the gas operator's, each with nothing of the other's.

    Both keep the devices' names, ratings and efficiencies, the currency, and the terms of the
    bargaining. Fuel-cell wear and uncertainty are the power operator's; electrolyser wear is the
    gas operator's.
    """
    if case.power is None or case.gas is None:
        raise InputError(f"{case.origins.settings}: only a case with both networks can be split.")
    power = _private(case.replace(gas=None), ("junction", *_COSTS), ("junction",))
    gas = _private(case.replace(power=None), ("bus",), ("bus", *_COSTS))
    gas.history = None
    return power, gas


def _private(
    case: Case, hidden_of_electrolysers: tuple[str, ...], hidden_of_fuel_cells: tuple[str, ...]
) -> Case:
    settings = case.settings.model_copy(
        update={
            "electrolyser": _without(case.settings.electrolyser, hidden_of_electrolysers),
            "fuel_cell": _without(case.settings.fuel_cell, hidden_of_fuel_cells),
        }
    )
    party = case.replace(settings=settings, profiles=case.profiles[used_columns(case)])
    party.sources, party.origins = (), Origins()
    return party


def _without(devices: tuple[Converter, ...], keys: tuple[str, ...]) -> tuple[Converter, ...]:
    return tuple(device.model_copy(update=dict.fromkeys(keys)) for device in devices)
