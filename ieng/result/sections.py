"""The sections of report.html. Each is None for a result that it does not apply to."""

import numpy as np
import pandas as pd

from ieng.case.inputs import CaseInputs
from ieng.case.series import uses_opf_data
from ieng.devices import GAS_KINDS, TRADED_KINDS
from ieng.devices.tap.spec import moving_taps
from ieng.replay.dynamic_gas import ARRIVED_PERCENT, CHANGE_MINUTES
from ieng.result import phrases, quantities
from ieng.result.data import ResultData, Scenario
from ieng.result.guarantees import binding_rules, guarantees
from ieng.result.page import Section
from ieng.result.phrases import cost_rows, gas_use, meaning
from ieng.result.plots import figures
from ieng.result.quantities import (
    by_element,
    converter_modes,
    customers,
    follows_hydrogen,
    sold_mw,
    total,
)

_SHOWN_VIOLATIONS = 12
_LIMITED = (  # table, quantity, label, digits
    ("bus", "vm_pu", "Voltage, pu", 4),
    ("line", "loading_percent", "Line loading, %", 1),
    ("trafo", "loading_percent", "Transformer loading, %", 1),
    ("trafo3w", "loading_percent", "Three-winding transformer loading, %", 1),
    ("junction", "p_bar", "Pressure, bar", 4),
    ("junction", "h2_percent", "Hydrogen, % by volume", 2),
    ("junction", "hhv_kwh_per_m3", "Heating value, kWh/m³", 3),
    ("junction", "wobbe_kwh_per_m3", "Wobbe index, kWh/m³", 3),
    ("junction", "relative_density", "Relative density", 4),
)

_SHOWN_CUSTOMERS = 20

_SHOWN_LIMITS = 12
_LIMITS = {  # by quantity: its name, and a small easing in words and in its own unit
    "mu_loading_percent": ("loading", "1 % of the rating", 1.0),
    "mu_min_vm_pu": ("lowest voltage", "0.001 pu", 0.001),
    "mu_max_vm_pu": ("highest voltage", "0.001 pu", 0.001),
    "mu_va_diff_degree": ("angle", "0.1 degree", 0.1),
    "mu_import_mw": ("import", "1 kW", 0.001),
    "mu_export_mw": ("export", "1 kW", 0.001),
    "mu_min_q_mvar": ("lowest reactive power", "1 kvar", 0.001),
    "mu_max_q_mvar": ("highest reactive power", "1 kvar", 0.001),
    "mu_h2_percent": ("hydrogen share", "0.1 % by volume", 0.1),
    "mu_min_p_bar": ("lowest pressure", "1 mbar", 0.001),
    "mu_max_p_bar": ("highest pressure", "1 mbar", 0.001),
}
_LEAST_SAVING = 0.001  # a smaller figure would need an exponent
_LARGE_MW = 100.0  # with a supply above this, its limits are eased by 1 MW and not by 1 kW

_MOST_ROWS = 100


def violations(result: ResultData) -> Section | None:
    if not (found := result.validation.violations):
        return None
    shown = phrases.telling_violations(found, _SHOWN_VIOLATIONS)
    intro = (
        f"These are {len(shown)} of {len(found):,}. All are in validation.json and results.xlsx."
    )
    return Section("Violations", [intro] * (len(shown) < len(found)), items=list(map(str, shown)))


def costs(result: ResultData) -> Section:
    summary = result.summary
    columns = [f"{name.capitalize()} operator" for name in phrases.operators(result.case)]
    table = pd.DataFrame.from_dict(cost_rows(result), "index", columns=columns)
    paragraphs = []
    if summary["agreement"]:
        notes = meaning(result) or ["The gain is the cost avoided."]
        paragraphs.append(" ".join(["The cost with the deal includes the payment.", *notes]))
    return Section("Costs", paragraphs, [table.rename_axis(summary["currency"])])


def gain(result: ResultData) -> Section | None:
    intro = (
        "The trade and the payment are fixed in advance, so the power operator's gain moves with "
        "the outcome. Each outcome here is dispatched twice, with the trade and without."
    )
    plots = figures(result, "gain")
    return Section("Gain across outcomes", [intro], figures=plots) if plots else None


def dispatch(result: ResultData) -> Section:
    plots = figures(result, "power_dispatch", "generators", "gas_dispatch")
    intro = "On the forecast. Bars above zero feed the network, and those below draw on it."
    energy = {"Scheduled": _energy_mwh(result, result)}
    if result.summary["agreement"]:
        energy = {
            "Alone": _energy_mwh(result, result.standalone),
            "With the deal": energy["Scheduled"],
        }
        energy["Change"] = energy["With the deal"] - energy["Alone"]
    table = pd.DataFrame(energy).rename_axis("MWh")
    return Section("Dispatch", [intro], figures=plots, details=[table[table.round(2).any(axis=1)]])


def trade_and_prices(result: ResultData) -> Section | None:
    plots = figures(result, "trade", "prices")
    if not plots:
        return None
    if not result.summary["agreement"]:
        return Section("Prices", figures=plots)
    intro = (
        "The bargain fixes the total payment. The agreed prices are those nearest to the reference "
        "prices that carry it. Gas is counted at its higher heating value."
    )
    return Section("Trade and prices", [intro], figures=plots)


def storage(result: ResultData) -> Section | None:
    plots = figures(result, "batteries", "hydrogen_tanks")
    intro = "Each store ends at the level at which it starts, unless the case sets another."
    return Section("Storage", [intro], figures=plots) if plots else None


def limits(result: ResultData) -> Section:
    intro = "These values come from the nonlinear simulation of each step."
    binding = "; ".join(phrases.binding_limits(result.validation.binding))
    paragraphs = [intro, f"Limits that bind: {binding}." if binding else "No network limit binds."]
    paragraphs += [f"Your constraint {each}." for each in binding_rules(result)]
    plots = figures(result, "voltage", "loading", "pressure", "hydrogen")
    return Section("Limits", paragraphs, figures=plots, details=[_extremes(result)])


def networks(result: ResultData) -> Section:
    intro = (
        "Drawn at the step that comes closest to a limit, from the geodata or, where there is "
        "none, as a schematic."
    )
    return Section("Networks", [intro], figures=figures(result, "power_network", "gas_network"))


def worst_case(result: ResultData) -> Section | None:
    if not result.scenarios or result.case.power is None:
        return None
    summary = result.summary
    adapting = "Controllable elements" if uses_opf_data(result.case) else "Batteries"
    fixed = "The trade is fixed in advance. " * summary["agreement"]
    intro = (
        f"{fixed}{adapting}, curtailment, import and export adapt to the outcome, which they are "
        "taken to know for the whole horizon. The worst case is the outcome that costs most."
    )
    proof = guarantees(result)[1:]
    if None not in (bounds := (summary["lower_bound"], summary["upper_bound"])):
        low, high = (phrases.money(result, bound) for bound in bounds)
        span = f"is {low}" if low == high else f"lies between {low} and {high}"
        proof.append(f"The least total cost in the worst case {span}.")
    outcomes = {"forecast": (summary["forecast_cost"]["power"], result)} | {
        name: (summary["scenarios"][name]["power_cost"], scenario)
        for name, scenario in result.scenarios.items()
    }
    rows = {}
    for name, (cost, outcome) in outcomes.items():
        energy, vm_pu = _energy_mwh(result, outcome), by_element(outcome.state, "bus", "vm_pu")
        rows[name] = {
            f"Power operator's cost, {summary['currency']}": phrases.amount(cost),
            "Import, MWh": energy["Power imported"],
            "Curtailed, MWh": energy["Generation curtailed"],
            "Voltage, pu": f"{vm_pu.min().min():.4f} to {vm_pu.max().max():.4f}",
        }
        if result.case.settings.at("gas.uncertainty.sink_percent"):
            h2 = quantities.extreme(outcome.state, "junction", "h2_percent", "max")
            p_bar = quantities.extreme(outcome.state, "junction", "p_bar", "min")
            rows[name]["Most hydrogen, %"] = h2.max(axis=None)
            rows[name]["Lowest pressure, bar"] = f"{p_bar.min(axis=None):.4f}"
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Outcome")
    plots = figures(result, "worst_load", "worst_generation")
    return Section("Worst case", [intro, " ".join(proof)], figures=plots, details=[table])


def _energy_mwh(result: ResultData, outcome: ResultData | Scenario) -> pd.Series:
    case, schedule, state = result.case, outcome.schedule, outcome.state
    p_mw: dict[str, pd.Series] = {}
    if case.power is not None:
        flows = quantities.power_flows(schedule, state)
        p_mw |= {
            "Power imported": flows["Import"],
            "Power exported": -flows["Export"],
            "Generation used": flows["Generation"],
            "Generation curtailed": total(state, "sgen", "curtailed_mw"),
            "Load shed": flows["Load shed"],
        }
        for name in (kind.look.plural for kind in TRADED_KINDS if kind.product == "gas"):
            p_mw[f"Power from {phrases.in_sentence(name)}"] = flows[name]
    if case.gas is not None:
        flows = quantities.gas_flows(case, schedule, state)
        p_mw |= {
            "Natural gas bought": flows["Natural gas"],
            "Hydrogen blended": flows["Hydrogen blended"],
        }
        for kind in (each for each in GAS_KINDS if not (each.product or each.states)):
            p_mw[phrases.as_label(kind.look.use)] = total(schedule, kind.table)
    return pd.DataFrame(p_mw).sum() * case.step_h


def _extremes(result: ResultData) -> pd.DataFrame:
    """The highest and the lowest value on the forecast, where there is a limit on that side."""
    rows = []
    for table, quantity, label, digits in _LIMITED:
        values = by_element(result.state, table, quantity)
        if not (values.abs() > 0.01).any(axis=None):
            continue
        stated = quantities.limits(result.case, table, quantity)
        for side, word, end, find in (
            ("lower", "lowest", "min", np.nanargmin),
            ("upper", "highest", "max", np.nanargmax),
        ):
            values = quantities.extreme(result.state, table, quantity, end)
            step, position = divmod(int(find(values.to_numpy())), len(values.columns))
            element, value = values.columns[position], values.iat[step, position]
            if not np.isnan(limit := stated.at[element, side]):
                where = (f"{table} {element}", values.index[step])
                rows.append((label, word, f"{value:.{digits}f}", f"{limit:.{digits}f}", *where))
    return pd.DataFrame(rows, columns=["On the forecast", "", "Value", "Limit", "Where", "When"])


def hydrogen_on_its_way(result: ResultData) -> Section | None:
    if not follows_hydrogen(result):
        return None
    every = customers(result).sort_values("h2_arrival_h", kind="stable")
    arrival = result.case.times[0] + pd.to_timedelta(every["h2_arrival_h"], unit="h").dt.round(
        "min"
    )
    intro = (
        "Move the slider to follow the hydrogen. It has arrived once its share is "
        f"{ARRIVED_PERCENT:g} points above that at the start. The fastest change is the largest "
        f"within {CHANGE_MINUTES} minutes."
    )
    if len(reached := arrival.dropna()):
        intro += (
            f" Hydrogen reaches {len(reached):,} of {phrases.counted(len(every), 'customer')}, the "
            f"first at {reached.iloc[0]:%H:%M} and the last at {reached.iloc[-1]:%H:%M}."
        )
    table = pd.DataFrame(
        {
            "Junction": every["junction"],
            "Arrival": arrival,
            "Peak, % by volume": every["max_h2_percent"],
            "Fastest change, points": every["h2_change_percent"],
        }
    ).rename_axis("Customer")
    if len(table) > _SHOWN_CUSTOMERS:
        table = table.iloc[np.linspace(0, len(table) - 1, _SHOWN_CUSTOMERS).round().astype(int)]
        intro += (
            f" The table has {_SHOWN_CUSTOMERS} of them, evenly spread from the first to the last. "
            "The plot and state.csv have them all."
        )
    plots = figures(result, "hydrogen_network", "hydrogen_at_customers")
    return Section("Hydrogen on its way", [intro], figures=plots, details=[table])


def marginal_prices(result: ResultData) -> Section | None:
    if result.marginal.empty or not result.validation.passed:
        return None
    paragraphs, table = [*_places(result)], limit_costs(result)
    if len(table):
        paragraphs.append(
            "The table tells what a slightly easier limit would save over the whole horizon. A "
            "large change saves less than in proportion, since other limits then bind."
            + f" It shows the {_SHOWN_LIMITS} dearest of {len(table)}."
            * (len(table) > _SHOWN_LIMITS)
        )
    plots = figures(result, "price_map", "power_prices", "hydrogen_values")
    tables = [table.head(_SHOWN_LIMITS)] if len(table) else []
    return Section("Prices by place, and the cost of limits", paragraphs, tables, plots)


def limit_costs(result: ResultData) -> pd.DataFrame:
    """One row for each limit that has a price, the dearest first."""
    fed_mw = (total(result.state, table, "p_mw").abs().max() for table in ("gen", "ext_grid"))
    is_large = sum(fed_mw) > _LARGE_MW
    rows = []
    for name, per_hour in result.marginal.items():
        table, index, quantity = name.split(".")
        if quantity in _LIMITS:
            limit, words, amount = _LIMITS[quantity]
            if is_large and words.startswith("1 k"):
                words, amount = words.replace("k", "M"), 1.0
            saving = per_hour.sum() * result.case.step_h * amount
            rows.append((f"{table} {index}", limit, int((per_hour > 0).sum()), words, saving))
    title = f"Saves, {result.summary['currency']}"
    costs = pd.DataFrame(rows, columns=["Element", "Limit", "Steps", "Eased by", title])
    costs = costs.sort_values(title, ascending=False, ignore_index=True)
    return costs.assign(**{title: costs[title].map(_saving)})


def _saving(amount: float) -> str:
    if amount < _LEAST_SAVING:
        return f"under {_LEAST_SAVING}"
    return f"{amount:,.2f}" if amount >= 1 else f"{amount:.2g}"


def _places(result: ResultData) -> list[str]:
    unit, sentences = f"{result.summary['currency']} per MWh", []
    on_average = " on average" * (len(result.marginal) > 1)
    if len(mean := by_element(result.marginal, "bus", "lam_p").mean()):
        is_fixed = result.summary["robust"] and result.summary["agreement"]
        sentences.append(
            f"On the forecast{', with the trade as agreed' * is_fixed}, one more MWh of load costs "
            f"least at bus {mean.idxmin()} ({phrases.amount(mean.min())} {unit}{on_average}) and "
            f"most at bus {mean.idxmax()} ({phrases.amount(mean.max())}). New load, such as an "
            "electrolyser, belongs where this price is low, and new generation where it is high."
        )
    if len(mean := by_element(result.marginal, "junction", "lam_h2").mean()):
        sentences.append(
            f"One more MWh of hydrogen is worth most at junction {mean.idxmax()}: "
            f"{phrases.amount(mean.max())} {unit}{on_average}. It is worth less than the gas that "
            "it replaces where a limit of the gas network binds."
        )
    return sentences


def operating_modes(result: ResultData) -> Section | None:
    converters = converter_modes(result.case, result.state)
    if not (converters and result.summary["agreement"]):
        return None
    step_h, rows = result.case.step_h, {}
    for each in converters:
        starts = int(each.starts.sum())
        rows[each.title] = {
            "On, h": step_h * each.on.sum(),
            "Standby, h": step_h * each.standby.sum(),
            "Off, h": step_h * (~each.on & ~each.standby).sum(),
            "Starts": str(starts),
            f"Start costs, {result.summary['currency']}": starts * each.device.rules.start_cost,
        }
    if (gap := result.summary.get("commitment_gap")) is None:
        quality = "How much other times could add to the gain is not known."
    else:
        quality = f"Other times could add at most {phrases.money(result, gap)} to the sum of gains."
    intro = f"These times are fixed a day ahead, by each converter's operating rules. {quality}"
    table = pd.DataFrame.from_dict(rows, "index")
    return Section("Starts and stops", [intro], [table], figures=figures(result, "modes"))


def taps(result: ResultData) -> Section | None:
    schedule, rows = result.schedule, {}
    for tap in (each for each in moving_taps(CaseInputs(result.case)) if each.column in schedule):
        moves, positions = tap.moves(schedule), schedule[tap.column]
        row = {"Moved by": str(tap), "Positions": f"{positions.min():.3g} to {positions.max():.3g}"}
        row["Moves"] = f"{moves:.3g}"
        if result.summary["agreement"]:
            row["Moves alone"] = f"{tap.moves(result.standalone.schedule):.3g}"
        cost = moves * tap.entry.cost_per_move if tap.entry else 0.0
        row[f"Cost, {result.summary['currency']}"] = phrases.amount(cost)
        rows[f"{tap.table} {tap.index}"] = row
    if not rows:
        return None
    intro = "On the forecast. Each position that a tap passes is one move."
    if result.summary["robust"]:
        intro += " The taps follow the outcome, so other outcomes may need other positions."
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Transformer")
    return Section("Taps", [intro], [table], figures=figures(result, "taps"))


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
    table = table.set_axis(step_names(case.times)).dropna(subset=[power, gas], how="all")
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


def step_names(times: pd.DatetimeIndex) -> pd.Index:
    """As short as they can be and still differ: with the date or the offset only if needed."""
    form = "%H:%M" if times[0].date() == times[-1].date() else "%Y-%m-%d %H:%M"
    return times.strftime(f"{form} %z" if times.tz_localize(None).has_duplicates else form)
