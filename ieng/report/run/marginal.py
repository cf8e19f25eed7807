"""The section of report.html on prices by place, and on what each binding limit costs."""

import pandas as pd

from ieng.report import phrases
from ieng.report.page import Section
from ieng.report.plots.catalogue import figures
from ieng.results.data import ResultData
from ieng.results.quantities import by_element, total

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
