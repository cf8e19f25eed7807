"""Every plot of a result, by the name that users call it."""

from collections.abc import Callable

import plotly.graph_objects as go

from ieng.errors import InputError
from ieng.report.plots import (
    gains,
    hydrogen,
    limits,
    maps,
    marginal,
    method,
    modes,
    operation,
    taps,
)
from ieng.results.data import ResultData

PLOTS: dict[str, Callable[[ResultData], go.Figure | None]] = {
    "gain": gains.gain_by_outcome,
    "power_dispatch": operation.power_dispatch,
    "generators": operation.generators,
    "gas_dispatch": operation.gas_dispatch,
    "trade": operation.trade,
    "modes": modes.modes,
    "prices": operation.prices,
    "batteries": operation.batteries,
    "hydrogen_tanks": operation.hydrogen_tanks,
    "taps": taps.taps,
    "voltage": limits.voltage,
    "loading": limits.loading,
    "pressure": limits.pressure,
    "hydrogen": limits.hydrogen,
    "power_network": maps.power_network,
    "gas_network": maps.gas_network,
    "hydrogen_network": hydrogen.hydrogen_network,
    "hydrogen_at_customers": hydrogen.hydrogen_at_customers,
    "price_map": marginal.price_map,
    "power_prices": marginal.power_prices,
    "hydrogen_values": marginal.hydrogen_values,
    "worst_load": method.worst_load,
    "worst_generation": method.worst_generation,
    "cone_slack": method.cone_slack,
    "admm": method.admm,
    "robust_search": method.robust_search,
}


def plot(result: ResultData, name: str) -> go.Figure:
    if name in PLOTS and (figure := PLOTS[name](result)) is not None:
        return figure
    offered = [other for other, draw in PLOTS.items() if draw(result) is not None]
    raise InputError(f"This result has no plot {name!r}. It has {', '.join(offered)}.")


def figures(result: ResultData, *names: str) -> list[go.Figure]:
    """Those of the named plots that this result has."""
    return [figure for name in names if (figure := PLOTS[name](result)) is not None]
