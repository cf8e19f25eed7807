"""The sections of report.html on outputs and prices by place, and on what each limit costs."""

import pandas as pd

from ieng.case.series import slacks_generate, uses_opf_data
from ieng.columns import numbers
from ieng.result import phrases
from ieng.result.data import ResultData
from ieng.result.findings import Labels, split_element
from ieng.result.page import Section
from ieng.result.plots import figures
from ieng.result.quantities import by_element, generators_mw, total

_MOST_ROWS = 400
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
_OF_A_GENERATOR = {"import": "highest output", "export": "lowest output"}
_LEAST_SAVING = 0.001  # a smaller figure would need an exponent
_LARGE_MW = 100.0  # with a supply above this, its limits are eased by 1 MW and not by 1 kW


def outputs(result: ResultData) -> Section | None:
    """Of an optimal power flow, as its own programs print it."""
    if not uses_opf_data(result.case) or (p_mw := generators_mw(result)).empty:
        return None
    labels, q_mvar, rows = Labels(result.case), generators_mw(result, "q_mvar"), []
    for element, values in p_mw.items():
        table, index, _ = split_element(element)
        own = labels.rows(table).loc[[index]]
        bounds = (numbers(own, key).item() for key in ("min_p_mw", "max_p_mw"))
        order = numbers(own, "matpower_row", absent=0.0).item()
        bus = labels(f"bus {own['bus'].item()}")
        rows.append((order, labels(element), bus, values.mean(), q_mvar[element].mean(), *bounds))
    columns = ["Generator", "At", "P, MW", "Q, Mvar", "Least P, MW", "Most P, MW"]
    generators = [row[1:] for row in sorted(rows, key=lambda row: row[0])]
    buses = pd.DataFrame(
        {
            "Voltage, pu": by_element(result.state, "bus", "vm_pu").mean().map("{:.4f}".format),
            "Angle, degrees": by_element(result.state, "bus", "va_degree").mean(),
            f"Price, {result.summary['currency']}/MWh": by_element(
                result.marginal, "bus", "lam_p"
            ).mean(),
        }
    ).dropna(axis="columns", how="all")
    buses = buses.head(_MOST_ROWS).rename(lambda bus: labels(f"bus {bus}")).rename_axis("Bus")
    notes = ["Each figure is the mean of all steps."] * (len(p_mw) > 1)
    if max(len(rows), len(labels.rows("bus"))) > _MOST_ROWS:
        notes.append(f"A table has at most {_MOST_ROWS} rows. results.xlsx has them all.")
    tables = [pd.DataFrame(generators[:_MOST_ROWS], columns=columns), buses]
    return Section("Generators and buses", notes, tables)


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
    rows, labels = [], Labels(result.case)
    for name, per_hour in result.marginal.items():
        table, index, quantity = name.split(".")
        if quantity in _LIMITS:
            limit, words, amount = _LIMITS[quantity]
            limit = _OF_A_GENERATOR.get(limit, limit) if slacks_generate(result.case) else limit
            if is_large and words.startswith("1 k"):
                words, amount = words.replace("k", "M"), 1.0
            saving = per_hour.sum() * result.case.step_h * amount
            rows.append(
                (labels(f"{table} {index}"), limit, int((per_hour > 0).sum()), words, saving)
            )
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
        least, most = (Labels(result.case)(f"bus {at}") for at in (mean.idxmin(), mean.idxmax()))
        is_fixed = result.summary["robust"] and result.summary["agreement"]
        sentences.append(
            f"On the forecast{', with the trade as agreed' * is_fixed}, one more MWh of load costs "
            f"least at {least} ({phrases.amount(mean.min())} {unit}{on_average}) and "
            f"most at {most} ({phrases.amount(mean.max())}). New load, such as an "
            "electrolyser, belongs where this price is low, and new generation where it is high."
        )
    if len(mean := by_element(result.marginal, "junction", "lam_h2").mean()):
        sentences.append(
            f"One more MWh of hydrogen is worth most at junction {mean.idxmax()}: "
            f"{phrases.amount(mean.max())} {unit}{on_average}. It is worth less than the gas that "
            "it replaces where a limit of the gas network binds."
        )
    return sentences
