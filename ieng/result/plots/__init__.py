"""Every plot of a result, by the name that users call it. None is nothing to show."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.case.case import Case
from ieng.case.uncertainty import sink_band, uncertainty_set
from ieng.errors import InputError
from ieng.grids.gas.blend import h2_allowed
from ieng.grids.gas.convert import gas_grid, gas_side
from ieng.result.data import ResultData
from ieng.result.plots import maps, method, operation, style
from ieng.result.plots.maps import (
    hydrogen_at_customers,
    hydrogen_network,
    hydrogen_values,
    power_prices,
    price_map,
)
from ieng.result.plots.operation import modes, taps
from ieng.result.quantities import LOADED_TABLES, available_mw, extreme, limits, load_mw

_COLOURS = {"power": style.POWER, "gas": style.GAS}
_DAYS = "Days planned for"

_MOST_LIMITS = 4  # on each side, where elements have limits of their own


def gain_by_outcome(result: ResultData) -> go.Figure | None:
    """Bars for the outcomes that have a name, and a point for each day of a mean."""
    if (gains := result.history.get("gain")) is None:
        return None
    is_day = gains.index.str.startswith("day ")
    named, days = gains[~is_day].sort_values("power", kind="stable"), gains[is_day]
    title = "Gain against no trade under the same outcome"
    figure = style.new_figure(title, "", result.summary["currency"], height=380)
    for name, colour in _COLOURS.items():
        if name not in gains:
            continue
        common = {"marker_color": colour, "name": f"{name.capitalize()} operator"}
        common |= {"orientation": "h", "offsetgroup": name, "legendgroup": name}
        figure.add_bar(
            x=named[name].round(2),
            y=named.index.str.capitalize(),
            texttemplate="%{x:,.2f}",
            textposition="auto",
            **common,
        )
        if len(days):
            figure.add_scatter(
                x=days[name].round(2), y=[_DAYS] * len(days), text=days.index, **common
            ).update_traces(mode="markers", opacity=0.6, showlegend=False, selector=-1)
    figure.update_xaxes(zeroline=True, zerolinecolor=style.INK)
    figure.update_yaxes(autorange="reversed", showgrid=False)
    return figure.update_layout(hovermode="closest", scattermode="group")


def worst_load(result: ResultData) -> go.Figure | None:
    return _worst(result, "Load", load_mw, style.INK)


def worst_generation(result: ResultData) -> go.Figure | None:
    return _worst(result, "Available generation", available_mw, style.POWER)


def voltage(result: ResultData) -> go.Figure | None:
    return _spread(result, "Voltage", "pu", ["bus"], "vm_pu", style.POWER)


def loading(result: ResultData) -> go.Figure | None:
    """Not for a net whose lines have no ratings."""
    if not (_values(result.state, LOADED_TABLES, "loading_percent") > 0.01).any(axis=None):
        return None
    title = "Loading of lines and transformers"
    return _spread(result, title, "%", LOADED_TABLES, "loading_percent", style.POWER)


def pressure(result: ResultData) -> go.Figure | None:
    return _spread(result, "Pressure", "bar, gauge", ["junction"], "p_bar", style.GAS)


def hydrogen_share(result: ResultData) -> go.Figure | None:
    """With the limit that binds first, which may be one on another quality of the gas."""
    case, title = result.case, "Hydrogen in the blend"
    figure = _spread(result, title, "% by volume", ["junction"], "h2_percent", style.HYDROGEN)
    if figure is None or not case.settings.electrolyser:
        return None
    allowed = h2_allowed(gas_grid(case).blend, gas_side(case)[1])
    if (key := next(iter(allowed), "max_h2_percent")) != "max_h2_percent":
        line = style.limit_lines(style.step_edges(case.times, case.step_h), [100 * allowed[key]])
        figure.add_trace(line.update(name=f"Limit by {key}", line_color=style.INK))
    return figure


PLOTS: dict[str, Callable[[ResultData], go.Figure | None]] = {
    "gain": gain_by_outcome,
    "power_dispatch": operation.power_dispatch,
    "generators": operation.generators,
    "gas_dispatch": operation.gas_dispatch,
    "power_peak": partial(operation.peak, operator="power"),
    "gas_peak": partial(operation.peak, operator="gas"),
    "flexible_demand": operation.flexible_demand,
    "heat": operation.heat,
    "trade": operation.trade,
    "modes": modes,
    "prices": operation.prices,
    "batteries": operation.batteries,
    "hydrogen_tanks": operation.hydrogen_tanks,
    "heat_stores": operation.heat_stores,
    "taps": taps,
    "voltage": voltage,
    "loading": loading,
    "pressure": pressure,
    "hydrogen": hydrogen_share,
    "power_network": maps.power_network,
    "gas_network": maps.gas_network,
    "hydrogen_network": hydrogen_network,
    "hydrogen_at_customers": hydrogen_at_customers,
    "price_map": price_map,
    "power_prices": power_prices,
    "hydrogen_values": hydrogen_values,
    "worst_load": worst_load,
    "worst_generation": worst_generation,
    "cone_slack": method.cone_slack,
    "voltage_error": method.voltage_error,
    "pressure_error": method.pressure_error,
    "admm": method.admm,
    "robust_search": method.robust_search,
    "descent": method.descent,
}


def plot(result: ResultData, name: str) -> go.Figure:
    if name in PLOTS and (figure := PLOTS[name](result)) is not None:
        return figure
    offered = [other for other, draw in PLOTS.items() if draw(result) is not None]
    raise InputError(f"This result has no plot {name!r}. It has {', '.join(offered)}.")


def figures(result: ResultData, *names: str) -> list[go.Figure]:
    """Those of the named plots that this result has."""
    return [figure for name in names if (figure := PLOTS[name](result)) is not None]


def _worst(
    result: ResultData, title: str, p_mw: Callable[[Case], pd.Series], colour: str
) -> go.Figure | None:
    case = result.case
    if "worst" not in result.scenarios or not (forecast := p_mw(case)).any():
        return None
    outcomes = uncertainty_set(case)
    low, high = (p_mw(outcomes.outcome(np.full_like(outcomes.up, side))) for side in (-1, 1))
    worst = p_mw(case.replace(profiles=result.scenarios["worst"].profiles))
    edges = style.step_edges(case.times, case.step_h)
    return style.time_figure(f"{title} in the worst case", "MW", case.times).add_traces(
        [
            *style.band(edges, low, high, "Band of forecast error", style.GREY),
            style.steps(edges, forecast, "Forecast", colour, "dot"),
            style.steps(edges, worst, "Worst case", style.LIMIT),
        ]
    )


def _spread(
    result: ResultData, title: str, unit: str, tables: Sequence[str], quantity: str, colour: str
) -> go.Figure | None:
    """From the lowest element to the highest in each step."""
    case, values = result.case, _values(result.state, tables, quantity)
    if values.empty:
        return None
    figure = style.time_figure(title, unit, case.times)
    edges = style.step_edges(case.times, case.step_h)
    if result.scenarios and ("junction" not in tables or sink_band(case).any()):
        states = [result.state, *(scenario.state for scenario in result.scenarios.values())]
        every = pd.concat([_values(state, tables, quantity) for state in states], axis="columns")
        figure.add_traces(style.band(edges, *_extremes(every), "All scenarios", style.GREY))
    bottom, top = style.band(edges, *_extremes(values), "Lowest to highest", colour)
    figure.add_traces([bottom.update(line_width=2), top.update(line_width=2)])
    stated = pd.concat([limits(case, table, quantity) for table in tables])
    levels = [
        level for _, side in stated.items() for level in side.value_counts().index[:_MOST_LIMITS]
    ]
    if levels:
        figure.add_trace(style.limit_lines(edges, levels))
    if quantity.endswith("_percent"):
        figure.update_yaxes(range=[0, None])
    return figure.add_traces(_violation_marks(result, quantity, edges))


def _values(state: pd.DataFrame, tables: Sequence[str], quantity: str) -> pd.DataFrame:
    """Each element twice: at its lowest and at its highest within the step."""
    parts = [extreme(state, table, quantity, end) for table in tables for end in ("min", "max")]
    return pd.concat(parts, axis="columns")


def _extremes(values: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return values.min(axis="columns").round(6), values.max(axis="columns").round(6)


def _violation_marks(result: ResultData, quantity: str, edges: list[str]) -> list[go.Scatter]:
    """The furthest violation of each step, on either side, in whichever schedule it was found."""
    found = [each for each in result.validation.violations if each.quantity == quantity]
    found.sort(key=lambda each: abs(each.value - each.limit))
    furthest = {(each.step or 0, each.value > each.limit): each for each in found}
    half_step = pd.Timedelta(hours=result.case.step_h / 2)
    marks = go.Scatter(
        x=[str(pd.Timestamp(edges[step]) + half_step) for step, _ in furthest],
        y=[each.value for each in furthest.values()],
        text=[style.label(each.element) for each in furthest.values()],
        name="Violation",
        mode="markers",
        marker={"symbol": "x", "color": style.LIMIT, "size": 9},
    )
    return [marks] if found else []
