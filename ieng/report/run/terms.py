"""The deal step by step, so that the other operator can check the payment by hand."""

import pandas as pd

from ieng.report.page import Section
from ieng.report.phrases import gas_use
from ieng.results.data import ResultData
from ieng.results.quantities import sold_mw

_MOST_ROWS = 100


def terms(result: ResultData) -> Section | None:
    case, summary = result.case, result.summary
    if not summary["agreement"]:
        return None
    currency = summary["currency"]
    power, gas = "Power, MWh", "Gas, MWh"
    payment = f"To the gas operator, {currency}"
    sold_mwh = sold_mw(case, result.schedule) * case.step_h
    power_mwh, gas_mwh = sold_mwh["power"], sold_mwh["gas"]
    power_price, gas_price = (result.prices[f"{good}_price_per_mwh"] for good in ("power", "gas"))
    table = pd.DataFrame(
        {
            power: power_mwh.where(power_mwh > 0),
            f"Power, {currency}/MWh": power_price.where(power_mwh > 0),
            gas: gas_mwh.where(gas_mwh > 0),
            f"Gas, {currency}/MWh": gas_price.where(gas_mwh > 0),
            payment: gas_mwh * gas_price - power_mwh * power_price,
        }
    )
    table = table.set_axis(_step_names(case.times)).dropna(subset=[power, gas], how="all")
    intro = (
        f"These are the power for electrolysis and the {gas_use(case)}, in each step with trade."
    )
    if len(table) > _MOST_ROWS:
        intro, table = "The terms of each step are in schedule.csv and prices.csv.", table.head(0)
    if summary["side_payment_to_gas"]:
        table.loc["Side payment", payment] = summary["side_payment_to_gas"]
    table.loc["Total", [power, gas, payment]] = (
        power_mwh.sum(),
        gas_mwh.sum(),
        summary["payment_to_gas"],
    )
    table[[power, gas]] = table[[power, gas]].map("{:,.3f}".format, na_action="ignore")
    return Section("Terms", [intro], [table.rename_axis("Step from")])


def _step_names(times: pd.DatetimeIndex) -> pd.Index:
    """As short as they can be and still differ: with the date or the offset only if needed."""
    form = "%H:%M" if times[0].date() == times[-1].date() else "%Y-%m-%d %H:%M"
    return times.strftime(f"{form} %z" if times.tz_localize(None).has_duplicates else form)
