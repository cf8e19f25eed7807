"""The sections of report.html. Each is None for a result that it does not apply to."""

import numpy as np
import pandas as pd

from ieng.case.series import uses_opf_data
from ieng.devices import GAS_KINDS, TRADED_KINDS
from ieng.report import gains, phrases
from ieng.report.page import Section
from ieng.report.plots.catalogue import figures
from ieng.results import quantities
from ieng.results.data import ResultData, Scenario
from ieng.results.quantities import by_element, total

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
    table = pd.DataFrame.from_dict(gains.cost_rows(result), "index", columns=columns)
    paragraphs = []
    if summary["agreement"]:
        notes = gains.meaning(result) or ["The gain is the cost avoided."]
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
    errors = [
        f"{error:.1g} {unit}"
        for key, unit in (("max_vm_error_pu", "pu"), ("max_p_error_bar", "bar"))
        if (error := result.summary["validation"][key])
    ]
    if errors:
        intro += f" The optimiser's own differ by at most {' and '.join(errors)}."
    binding = "; ".join(phrases.binding_limits(result.validation.binding))
    paragraphs = [intro, f"Limits that bind: {binding}." if binding else "No network limit binds."]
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
    proof = gains.guarantee(result)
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


def repair(result: ResultData) -> Section | None:
    if (slack := result.history.get("repair")) is None:
        return None
    mwh = slack.sum() * result.case.step_h

    def removed(prefix: str) -> str:
        before, after = (mwh[f"{prefix}slack_{when}_mw"] for when in ("before", "after"))
        return f"{before:z,.3f} MWh before the repair and {after:z,.3f} MWh after it"

    text = (
        "The optimiser relaxes the power flow to cones. A slack cone burns power in losses that "
        f"do not exist, so ieng repairs it. On the forecast such losses are {removed('')}."
    )
    if result.summary["agreement"]:
        text += f" Without trade they are {removed('standalone_')}."
    return Section("Cone slack", [text], figures=figures(result, "cone_slack"))


def convergence(result: ResultData) -> Section | None:
    if not phrases.has_devices(result.case):
        return None
    if rounds := result.summary["admm_rounds"]:
        text = f"The operators exchanged offers in {phrases.counted(rounds, 'round')} of ADMM."
    elif result.summary["method"] == "central":
        text = "One model held both networks, so no offers were exchanged."
    else:
        text = "No offers were exchanged."
    if (search := result.history.get("robust")) is not None:
        took = phrases.counted(len(search), "round")
        text += f" The search for a trade that survives its worst case took {took}."
        text += (
            " It values the gas operator's side at marginal cost, so its estimate can differ from "
            "the sum of the gains."
        ) * (len(search) > 1)
    return Section("Convergence", [text], figures=figures(result, "admm", "robust_search"))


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
