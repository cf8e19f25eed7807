"""Every plot of a result, by the name that users call it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import plotly.graph_objects as go

from ieng.errors import InputError
from ieng.report import limit_plots, maps, method_plots, operation_plots

if TYPE_CHECKING:
    from ieng.results.result import Result

PLOTS: dict[str, Callable[["Result"], go.Figure | None]] = {
    "power_dispatch": operation_plots.power_dispatch,
    "gas_dispatch": operation_plots.gas_dispatch,
    "trade": operation_plots.trade,
    "prices": operation_plots.prices,
    "batteries": operation_plots.batteries,
    "hydrogen_tanks": operation_plots.hydrogen_tanks,
    "voltage": limit_plots.voltage,
    "loading": limit_plots.loading,
    "pressure": limit_plots.pressure,
    "hydrogen": limit_plots.hydrogen,
    "power_network": maps.power_network,
    "gas_network": maps.gas_network,
    "worst_load": method_plots.worst_load,
    "worst_generation": method_plots.worst_generation,
    "cone_slack": method_plots.cone_slack,
    "admm": method_plots.admm,
    "robust_search": method_plots.robust_search,
}


def plot(result: "Result", name: str) -> go.Figure:
    if name in PLOTS and (figure := PLOTS[name](result)) is not None:
        return figure
    offered = [other for other, draw in PLOTS.items() if draw(result) is not None]
    raise InputError(f"This result has no plot {name!r}. It has {', '.join(offered)}.")


def figures(result: "Result", *names: str) -> list[go.Figure]:
    """Those of the named plots that this result has."""
    return [figure for name in names if (figure := PLOTS[name](result)) is not None]
