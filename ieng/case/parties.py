"""Split a joint case into what each operator may hold."""

from typing import Literal

from ieng.case.case import Case, Origins
from ieng.case.series import used_columns
from ieng.case.settings import Converter
from ieng.errors import InputError

Party = Literal["power", "gas"]

_COSTS = ("wear_cost_per_mwh", "investment_per_mw", "lifetime_h")


def split_case(case: Case) -> tuple[Case, Case]:
    """The power operator's case and the gas operator's, each with nothing of the other's.

    Both keep the devices' names, ratings and efficiencies, the currency, and the terms of the
    bargaining. Fuel-cell wear and uncertainty are the power operator's; electrolyser wear is the
    gas operator's.
    """
    _require_case(case)
    if case.power is None or case.gas is None:
        raise InputError(f"{case.origins.settings}: only a case with both networks can be split.")
    halves = own_half(case, "power"), own_half(case, "gas")
    for half in halves:
        half.sources, half.origins = (), Origins()
    return halves


def own_half(case: Case, party: Party) -> Case:
    """The case without whatever it holds of the other operator's."""
    _require_case(case)
    if party not in ("power", "gas"):
        raise InputError(f"The party must be 'power' or 'gas', not {party!r}.")
    if getattr(case, party) is None:
        raise InputError(
            f"{case.origins.settings} has no [{party}] section, so it is not the {party} "
            "operator's case. Name the other party, or the other case."
        )
    if party == "power":
        return _private(case.replace(gas=None), ("junction", *_COSTS), ("junction",))
    half = _private(case.replace(power=None), ("bus",), ("bus", *_COSTS))
    half.history = None
    return half


def _require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read one with ieng.load_case.")


def _private(
    case: Case, hidden_of_electrolysers: tuple[str, ...], hidden_of_fuel_cells: tuple[str, ...]
) -> Case:
    settings = case.settings.model_copy(
        update={
            "electrolyser": _without(case.settings.electrolyser, hidden_of_electrolysers),
            "fuel_cell": _without(case.settings.fuel_cell, hidden_of_fuel_cells),
        }
    )
    return case.replace(settings=settings, profiles=case.profiles[used_columns(case)])


def _without(devices: tuple[Converter, ...], keys: tuple[str, ...]) -> tuple[Converter, ...]:
    return tuple(device.model_copy(update=dict.fromkeys(keys)) for device in devices)
