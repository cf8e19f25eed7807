"""What the simulators found, against the limits. None is nothing to show."""

from collections.abc import Sequence

import pandas as pd
import plotly.graph_objects as go

from ieng.case.gas_demand import sink_band
from ieng.report.plots import style
from ieng.results.data import ResultData
from ieng.results.quantities import LOADED_TABLES, extreme, limits

_MOST_LIMITS = 4  # on each side, where elements have limits of their own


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


def hydrogen(result: ResultData) -> go.Figure | None:
    if not result.case.settings.electrolyser:
        return None
    title = "Hydrogen in the blend"
    return _spread(result, title, "% by volume", ["junction"], "h2_percent", style.HYDROGEN)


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
