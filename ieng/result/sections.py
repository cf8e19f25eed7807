"""The sections of report.html. Each is None for a result that it does not apply to."""

import numpy as np
import pandas as pd

from ieng.case.inputs import CaseInputs
from ieng.case.plant import has_pipes
from ieng.case.series import uses_opf_data
from ieng.devices import GAS_KINDS, POWER_KINDS, TRADED_KINDS
from ieng.devices.tap.spec import moving_taps
from ieng.replay.dynamic_gas import ARRIVED_PERCENT, CHANGE_MINUTES
from ieng.result import phrases, quantities
from ieng.result.data import ResultData, Scenario, has_trade, is_mended
from ieng.result.findings import (
    Labels,
    binding_groups,
    binding_table,
    change_table,
    grouped,
    telling,
    violation_table,
)
from ieng.result.guarantees import binding_rules, guarantees
from ieng.result.page import Section
from ieng.result.phrases import cost_rows, gas_use, meaning
from ieng.result.plots import figures
from ieng.result.plots.limit_marks import MOST_MAPS
from ieng.result.plots.maps import limit_maps
from ieng.result.quantities import (
    Modes,
    by_element,
    converter_modes,
    customers,
    follows_hydrogen,
    sold_mw,
    total,
)
from ieng.result.remarks import emissions
from ieng.steps import is_dated, step_names

_SHOWN_FINDINGS = 60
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
_CENT = 0.005
_ITEMS = {
    "grid_cost": "Power bought, less power sold",
    "co2_cost": "CO2",
    "chp_wear": "CHP wear",
    "payment": "Payment between the operators",
}


_MOST_ROWS, _MOST_EVENTS = 100, 200
_MODE_CHANGES = {  # by the new mode, and whether it was warm before
    (0, True): "stops",
    (1, True): "goes to standby",
    (1, False): "goes to standby",
    (2, True): "leaves standby",
    (2, False): "starts",
}


def violations(result: ResultData) -> Section | None:
    if not (groups := grouped(result.validation.violations)):
        return None
    table = violation_table(Labels(result.case), telling(groups, _SHOWN_FINDINGS))
    intro = "Each limit of each element, the worst first." + _some_of(len(groups))
    return Section("Violations", [intro], [table])


def binding(result: ResultData) -> Section | None:
    groups, rules = binding_groups(result.validation.binding), binding_rules(result)
    paragraphs = [f"Your constraint {each}." for each in rules]
    if not groups:
        paragraphs += ["No network limit binds."] * result.validation.passed
        return Section("Limits that bind", paragraphs) if paragraphs else None
    table = binding_table(Labels(result.case), telling(groups, _SHOWN_FINDINGS))
    intro = "These elements are just at a limit, on the forecast." + _some_of(len(groups))
    return Section("Limits that bind", [intro, *paragraphs], [table])


def changes(result: ResultData) -> Section | None:
    if result.changes.empty:
        return None
    table = change_table(result)
    intro = (
        "The limit beside a change is the one that breaks worst if that change alone is taken "
        f"back. changes.csv has every step.{_some_of(len(table))}"
    )
    return Section("Changes", [intro], [table.head(_SHOWN_FINDINGS)])


def _some_of(count: int) -> str:
    return f" The table has {_SHOWN_FINDINGS} of {count:,}." * (count > _SHOWN_FINDINGS)


def costs(result: ResultData) -> Section:
    summary = result.summary
    columns = [f"{name.capitalize()} operator" for name in phrases.operators(result.case)]
    table = pd.DataFrame.from_dict(cost_rows(result), "index", columns=columns)
    paragraphs = []
    if summary["agreement"]:
        notes = meaning(result) or ["The gain is the cost avoided."]
        paragraphs.append(" ".join(["The cost with the deal includes the payment.", *notes]))
    return Section("Costs", paragraphs, [table.rename_axis(summary["currency"])])


def bill(result: ResultData) -> Section | None:
    if result.bill.empty or not result.validation.passed:
        return None
    titles = ("As given", "Mended") if is_mended(result) else ("Alone", "With the deal")
    is_changed = result.summary["agreement"] or not result.changes.empty
    tables = []
    for operator, rows in result.bill.groupby("operator", sort=False):
        table = rows.set_index("item")[["standalone", "with_deal"]].set_axis(titles, axis="columns")
        table = table[(table.abs() >= _CENT).any(axis="columns")]
        table = table.rename(lambda item: _ITEMS.get(item, item.replace("_", " ").capitalize()))
        table = pd.concat([table, table.sum().to_frame("Total").T])
        table["Change"] = table[titles[1]] - table[titles[0]]
        table = table if is_changed else table[[titles[1]]].set_axis(["Amount"], axis="columns")
        title = f"{str(operator).capitalize()} operator, {result.summary['currency']}"
        tables.append(table.rename_axis(title))
    intro = "As the simulation finds it, in the outcome of the costs above. Income is negative."
    return Section(
        "The bill", [intro, *emissions(result)], tables, figures(result, "power_peak", "gas_peak")
    )


def gain(result: ResultData) -> Section | None:
    intro = (
        "The trade and the payment are fixed in advance, so the power operator's gain moves with "
        "the outcome. Each outcome here is dispatched twice, with the trade and without."
    )
    plots = figures(result, "gain")
    return Section("Gain across outcomes", [intro], figures=plots) if plots else None


def dispatch(result: ResultData) -> Section:
    plots = figures(
        result, "power_dispatch", "generators", "gas_dispatch", "flexible_demand", "heat"
    )
    intro = "On the forecast. Bars above zero feed the network, and those below draw on it."
    energy = {"Scheduled": _energy_mwh(result, result)}
    if result.summary["agreement"]:
        energy = {
            "Alone": _energy_mwh(result, result.standalone),
            "With the deal": energy["Scheduled"],
        }
        energy["Change"] = energy["With the deal"] - energy["Alone"]
    if not result.changes.empty:
        energy = {"As given": _energy_mwh(result, result.standalone), "Mended": energy["Scheduled"]}
    table = pd.DataFrame(energy).rename_axis("MWh")
    return Section("Dispatch", [intro], figures=plots, details=[table[table.round(2).any(axis=1)]])


def trade_and_prices(result: ResultData) -> Section | None:
    plots = figures(result, "trade", "prices")
    if not plots:
        return None
    if not result.summary["agreement"]:
        return Section("Trade and prices" if has_trade(result) else "Prices", figures=plots)
    intro = (
        "The bargain fixes the total payment. The agreed prices are those nearest to the reference "
        "prices that carry it. Gas is counted at its higher heating value."
    )
    return Section("Trade and prices", [intro], figures=plots)


def storage(result: ResultData) -> Section | None:
    plots = figures(result, "batteries", "hydrogen_tanks", "heat_stores")
    intro = "Each store ends at the level at which it starts, unless the case sets another."
    return Section("Storage", [intro], figures=plots) if plots else None


def limits(result: ResultData) -> Section:
    intro = "These values come from the nonlinear simulation of each step."
    plots = figures(result, "voltage", "loading", "pressure", "hydrogen")
    return Section("Limits", [intro], figures=plots, details=[_extremes(result)])


def networks(result: ResultData) -> Section:
    intro = (
        "Each element whose limit binds or breaks is marked in red, in a step in which it does so. "
        f"A network gets up to {MOST_MAPS} maps for that, or else one of the step that comes "
        "closest to a limit. Without geodata, it is drawn as a schematic."
    )
    maps = [each for carrier in ("power", "gas") for each in limit_maps(result, carrier)]
    return Section("Networks", [intro], figures=maps)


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
        flows = quantities.power_flows(case, schedule, state)
        p_mw |= {
            "Power imported": flows["Import"],
            "Power exported": -flows["Export"],
            "Generation used": flows["Generation"],
            "Generation curtailed": total(state, "sgen", "curtailed_mw"),
            "Load shed": flows["Load shed"],
        }
        for name in (kind.look.plural for kind in TRADED_KINDS if kind.product == "gas"):
            p_mw[f"Power from {phrases.in_sentence(name)}"] = flows[name]
        for name in (kind.look.plural for kind in POWER_KINDS if kind.power_table == "load"):
            p_mw[f"Power for {phrases.in_sentence(name)}"] = -flows[name]
    if has_pipes(case):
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
    rows, labels = [], Labels(result.case)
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
                where = (labels(f"{table} {element}"), labels.step_names[step])
                rows.append((label, word, f"{value:.{digits}f}", f"{limit:.{digits}f}", *where))
    return pd.DataFrame(rows, columns=["On the forecast", "", "Value", "Limit", "Where", "When"])


def hydrogen_on_its_way(result: ResultData) -> Section | None:
    if not follows_hydrogen(result):
        return None
    every = customers(result).sort_values("h2_arrival_h", kind="stable")
    after = pd.to_timedelta(every["h2_arrival_h"], unit="h").dt.round("min")
    arrival = result.case.times[0] + after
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
            "Arrival": arrival if is_dated(result.case.times) else arrival.dt.strftime("%H:%M"),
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


def operating_modes(result: ResultData) -> Section | None:
    converters = converter_modes(result.case, result.state)
    if not (converters and has_trade(result)):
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
    intro = "These times are fixed a day ahead, by each converter's operating rules."
    intro += f" {quality}" * (not is_mended(result))
    table = pd.DataFrame.from_dict(rows, "index")
    events = [
        (step, each.title, _MODE_CHANGES[modes[step + 1], bool(modes[step])])
        for each in converters
        for modes in [np.r_[_first_mode(each), 2 * each.on + each.standby]]
        for step in np.flatnonzero(np.diff(modes)).tolist()
    ]
    plots, details = figures(result, "modes"), _events(result, events, "Device")
    return Section("Starts and stops", [intro], [table], plots, details=details)


def _first_mode(modes: Modes) -> int:
    """0 is off, 1 standby and 2 on."""
    rules = modes.device.rules
    return int(rules.initial_p_mw > 0) + int(rules.initial_p_mw > rules.standby_p_mw)


def _events(result: ResultData, events: list[tuple[int, str, str]], who: str) -> list[pd.DataFrame]:
    names = step_names(result.case.times)
    rows = [(names[step], *rest) for step, *rest in sorted(events)]
    if len(rows) > _MOST_EVENTS:
        rows[_MOST_EVENTS:] = [("", "", f"{len(rows) - _MOST_EVENTS:,} more are in schedule.csv")]
    return [pd.DataFrame(rows, columns=["At", who, "What"])] if rows else []


def taps(result: ResultData) -> Section | None:
    schedule, rows, events, labels = result.schedule, {}, [], Labels(result.case)
    for tap in (each for each in moving_taps(CaseInputs(result.case)) if each.column in schedule):
        moves, positions = tap.moves(schedule), schedule[tap.column]
        row = {"Moved by": str(tap), "Positions": f"{positions.min():.3g} to {positions.max():.3g}"}
        row["Moves"] = f"{moves:.3g}"
        if result.summary["agreement"]:
            row["Moves alone"] = f"{tap.moves(result.standalone.schedule):.3g}"
        cost = moves * tap.entry.cost_per_move if tap.entry else 0.0
        row[f"Cost, {result.summary['currency']}"] = phrases.amount(cost)
        rows[name := labels(f"{tap.table} {tap.index}")] = row
        path = np.r_[tap.start, positions].round(2)
        events += [
            (step, name, f"from {path[step]:zg} to {path[step + 1]:zg}")
            for step in np.flatnonzero(np.diff(path)).tolist()
        ]
    if not rows:
        return None
    intro = "On the forecast. Each position that a tap passes is one move."
    if result.summary["robust"]:
        intro += " The taps follow the outcome, so other outcomes may need other positions."
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Transformer")
    details = _events(result, events, "Transformer")
    return Section("Taps", [intro], [table], figures(result, "taps"), details=details)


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
