"""One operator's peak charge and CO2, as the case states them."""

from collections.abc import Iterator
from dataclasses import dataclass

from ieng.arrays import Floats
from ieng.devices.kind import Inputs, Party

BOUGHT, CO2 = "{}.network.import_mw", "{}.network.co2_t"
"""Columns of the state, by operator."""

_MOST_T_PER_MWH = 2.0  # lignite has 1.2


@dataclass(frozen=True)
class Peak:
    price_per_mw: float
    so_far_mw: float


def peak_of(inputs: Inputs, party: Party) -> Peak | None:
    price = inputs.setting(f"{party}.peak_price_per_mw")
    return Peak(price, inputs.setting(f"{party}.peak_so_far_mw")) if price else None


def co2_t_per_mwh(inputs: Inputs, party: Party) -> Floats | None:
    stated = inputs.setting(f"{party}.co2_t_per_mwh")
    return None if stated is None else inputs.series(stated)


def co2_cost_per_mwh(inputs: Inputs, party: Party) -> Floats:
    if (factor := co2_t_per_mwh(inputs, party)) is None:
        return inputs.series(0.0)
    return factor * inputs.series(inputs.setting("co2_price_per_t"))


def tariff_problems(inputs: Inputs) -> Iterator[str]:
    parties: tuple[Party, ...] = ("power", "gas")
    for party in parties:
        factor = co2_t_per_mwh(inputs, party)
        if factor is not None and (odd := (factor < 0) | (factor > _MOST_T_PER_MWH)).any():
            yield (
                f"co2_t_per_mwh under [{party}] is {factor[odd][0]:g} in step {odd.argmax()}. Give "
                "tonnes for each MWh: 400 g/kWh is 0.4."
            )
    if inputs.setting("co2_price_per_t"):
        if (inputs.series(inputs.setting("co2_price_per_t")) < 0).any():
            yield "co2_price_per_t is negative. Enter 0 or more."
        is_half = not all(map(inputs.setting, parties)) and inputs.setting("has_trade")
        if not is_half and all(co2_t_per_mwh(inputs, party) is None for party in parties):
            yield "co2_price_per_t has nothing to price. Set co2_t_per_mwh under [power] or [gas]."
    if peak_of(inputs, "gas"):
        if inputs.setting("gas.flow") == "dynamic":
            yield 'peak_price_per_mw under [gas] cannot be planned with flow = "dynamic". Drop one.'
        if inputs.setting("gas.uncertainty.sink_percent"):
            yield "peak_price_per_mw under [gas] cannot be planned with sink_percent. Drop one."
