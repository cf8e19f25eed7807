"""What is done in each step: dispatch, trade, prices and storage. None is nothing to show."""

import math
from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.plant import has_pipes, is_plant
from ieng.devices import KIND_OF, KINDS, TRADED_KINDS
from ieng.devices.flexible_load.spec import FLEXIBLE_LOAD
from ieng.devices.heat_pump.spec import HEAT_PUMP
from ieng.devices.tap.spec import moving_taps
from ieng.devices.tariff.spec import BOUGHT
from ieng.result import quantities
from ieng.result.data import ResultData, has_trade
from ieng.result.findings import Labels
from ieng.result.phrases import as_label, gas_use, titled
from ieng.result.plots import style
from ieng.result.quantities import by_element, converter_modes, total
from ieng.steps import spans, step_names
from ieng.verdict import DEVICE_TOLERANCE

_MOST_APART = 4  # more devices than this are drawn as their sum
FLOW_COLOURS = {
    **{kind.look.plural: kind.look.colour for kind in KINDS},
    "Import": style.POWER,
    "Load shed": style.LIMIT,
    "Export": style.GREY,
    "Backup": style.GREY,
    "Heat stores": style.STORAGE,
    "Natural gas": "#b4bec8",
    "Hydrogen blended": style.HYDROGEN,
}

_ROW_PX = 30
_OFF = "#e7ebef"

_MOST_DRAWN = 6  # those that move most; the table has them all
_MOST_TICKS = 8  # on the axis of positions, each at a whole number


def power_dispatch(result: ResultData) -> go.Figure | None:
    if result.case.power is None:
        return None
    flows = quantities.power_flows(result.case, result.schedule, result.state)
    figure = _balance(result.case, "Power dispatch", "MW", flows, "Load and losses")
    curtailed = total(result.state, "sgen", "curtailed_mw")
    if _is_used(curtailed):
        hatched = {"color": "white", "pattern": {"shape": "/", "fgcolor": style.SKY, "size": 5}}
        figure.add_trace(
            _bars(result.case, curtailed, "Curtailed", style.SKY).update(marker=hatched)
        )
    return figure


def generators(result: ResultData) -> go.Figure | None:
    """The largest that are dispatched by their costs, one by one."""
    case = result.case
    if not series.uses_opf_data(case):
        return None
    p_mw = quantities.generators_mw(result).rename(columns=Labels(case))
    if not _is_used(p_mw.abs().sum(axis="columns")):
        return None
    largest = p_mw.abs().sum().nlargest(len(style.COLOURS) - 2).index
    shown = p_mw[largest].assign(Others=p_mw.drop(columns=largest).sum(axis="columns"))
    figure = _bar_figure(case, "Controllable generators", "MW")
    for (name, values), colour in zip(shown.items(), style.COLOURS, strict=False):
        if _is_used(values):
            figure.add_trace(_bars(case, values, str(name), colour))
    return figure


def gas_dispatch(result: ResultData) -> go.Figure | None:
    case = result.case
    if case.gas is None:
        return None
    if is_plant(case):
        flows = quantities.hydrogen_flows(case, result.schedule)
        return _balance(case, "Hydrogen plant", "MW (HHV)", flows, "Left over")
    flows = quantities.gas_flows(case, result.schedule, result.state)
    return _balance(case, "Gas dispatch", "MW (HHV)", flows, "Net demand")


def peak(result: ResultData, operator: str) -> go.Figure | None:
    case, name = result.case, BOUGHT.format(operator)
    if name not in result.state:
        return None
    figure = style.time_figure(f"Peak of the {operator} bought", "MW", case.times)
    edges = style.step_edges(case.times, case.step_h)
    if result.summary["agreement"]:
        figure.add_trace(style.steps(edges, result.standalone.state[name], "Alone", style.GREY))
    figure.add_trace(style.steps(edges, result.state[name], "Scheduled", style.POWER))
    so_far = style.limit_lines(edges, [case.settings.at(f"{operator}.peak_so_far_mw")])
    return figure.add_trace(so_far.update(name="Peak so far"))


def flexible_demand(result: ResultData) -> go.Figure | None:
    case, p_mw = result.case, total(result.schedule, FLEXIBLE_LOAD.table)
    if case.power is None or not FLEXIBLE_LOAD.keys(CaseInputs(case)):
        return None
    loads, edges = FLEXIBLE_LOAD.read(CaseInputs(case)), style.step_edges(case.times, case.step_h)
    at_once_mw = FLEXIBLE_LOAD.idle(loads)["p_mw"].sum(axis=0)
    return _bar_figure(case, "Flexible loads", "MW").add_traces(
        [
            _bars(case, p_mw, "Scheduled", FLEXIBLE_LOAD.look.colour),
            style.steps(
                edges, loads.reach_mw.sum(axis=0), "What the sessions can draw", style.GREY
            ),
            style.steps(edges, at_once_mw, "Each as early as it can", style.INK, "dot"),
        ]
    )


def heat(result: ResultData) -> go.Figure | None:
    case, state = result.case, result.state
    if case.power is None or not HEAT_PUMP.keys(CaseInputs(case)):
        return None
    made, backup = (total(state, HEAT_PUMP.table, each) for each in ("heat_mw", "backup_mw"))
    stored = made + backup - HEAT_PUMP.read(CaseInputs(case)).demand_mw.sum(axis=0)
    flows = pd.DataFrame({"Heat pumps": made, "Backup": backup, "Heat stores": -stored})
    return _balance(case, "Heat", "MW", flows, "Demand")


def heat_stores(result: ResultData) -> go.Figure | None:
    if not any(pump.max_e_mwh for pump in result.case.settings.entries(HEAT_PUMP)):
        return None
    return _levels(result, "Heat store levels", HEAT_PUMP.table, HEAT_PUMP.look.colour)


def trade(result: ResultData) -> go.Figure | None:
    if not has_trade(result):
        return None
    case = result.case
    figure = _bar_figure(case, "Trade", "MW fed (+) or drawn (-)")
    for kind in TRADED_KINDS:
        p_mw = _named(by_element(result.schedule, kind.table, "p_mw"), kind.look.label)
        p_mw = p_mw.loc[:, p_mw.apply(_is_used).astype(bool)]
        for position, (name, values) in enumerate(p_mw.items()):
            shade = style.tint(kind.look.colour, 1 - position / max(len(p_mw.columns), 2))
            figure.add_trace(_bars(case, kind.power_sign * values, name, shade))
    return figure


def prices(result: ResultData) -> go.Figure | None:
    """An agreed price is drawn in the steps in which something is sold at it."""
    case, schedule = result.case, result.schedule
    if (
        case.gas is None
        and case.settings.at("power.import_price_per_mwh") is None
        and not result.summary["agreement"]
    ):
        return None
    figure = style.time_figure("Prices", f"{case.settings.currency} per MWh", case.times)
    edges = style.step_edges(case.times, case.step_h)
    if case.settings.at("power.import_price_per_mwh") is not None:
        figure.add_trace(
            style.steps(edges, series.import_price(case), "Import", style.POWER, "dot")
        )
        if (export := series.export_price(case)).any():
            figure.add_trace(style.steps(edges, export, "Export", style.GREY, "dot"))
    if has_pipes(case):
        figure.add_trace(
            style.steps(edges, series.gas_price(case), "Natural gas", style.INK, "dot")
        )
    sold_mw = quantities.sold_mw(case, schedule)
    for good, name, colour in (
        ("power", "Power for electrolysis", style.HYDROGEN),
        ("gas", as_label(gas_use(case)), style.GAS),
    ):
        if len(sold := np.flatnonzero(sold_mw[good] > DEVICE_TOLERANCE)):
            price = result.prices[f"{good}_price_per_mwh"].to_numpy()
            figure.add_scatter(
                x=[x for step in sold for x in (edges[step], edges[step + 1], edges[step + 1])],
                y=[y for step in sold for y in (price[step], price[step], None)],
                name=name,
                mode="lines",
                line={"color": colour, "width": 3},
            )
    return figure


def batteries(result: ResultData) -> go.Figure | None:
    return _levels(result, "Battery levels", "storage", style.STORAGE)


def hydrogen_tanks(result: ResultData) -> go.Figure | None:
    if not has_trade(result):
        return None
    return _levels(result, "Hydrogen tank levels", "hydrogen_tank", style.HYDROGEN)


def _levels(result: ResultData, title: str, table: str, colour: str) -> go.Figure | None:
    """In percent, so that stores of any size share one axis."""
    case, e_mwh = result.case, by_element(result.state, table, "e_mwh")
    if e_mwh.empty:
        return None
    kind, sizes = KIND_OF[table].look.label, quantities.nameplates(case)[KIND_OF[table]].fillna(0.0)
    figure = style.time_figure(title, "% of capacity", case.times)
    edges = style.step_edges(case.times, case.step_h)
    sizes = _named(sizes.T[e_mwh.columns], kind).T
    looks = [(colour, "solid"), (style.POWER, "dot"), (style.GAS, "dashdot"), (style.INK, "dot")]
    percent = 100 / sizes["max_e_mwh"].where(sizes["max_e_mwh"] > 0)
    for (name, values), (shade, dash) in zip(_named(e_mwh, kind).items(), looks, strict=False):
        figure.add_scatter(
            x=edges,
            y=np.append(sizes.at[name, "start_e_mwh"], values) * percent[name],
            name=style.label(f"{name}, {sizes.at[name, 'max_e_mwh']:.4g} MWh"),
            mode="lines",
            line={"color": shade, "dash": dash, "width": 2.5},
        )
    lowest = (sizes["min_e_mwh"] * percent).dropna().round(6).unique()
    figure.add_trace(style.limit_lines(edges, [*lowest, 100]))
    return figure.update_yaxes(range=[-4, 104])


def _named(values: pd.DataFrame, kind: str) -> pd.DataFrame:
    if len(values.columns) > _MOST_APART:
        return values.sum(axis="columns").to_frame(f"{kind}s, all {len(values.columns)}")
    return values.rename(columns=lambda key: titled(kind, key))


def _balance(case: Case, title: str, unit: str, flows: pd.DataFrame, rest: str) -> go.Figure:
    figure = _bar_figure(case, title, unit)
    for name, values in flows.items():
        if _is_used(values):
            figure.add_trace(_bars(case, values, name, FLOW_COLOURS[name]))
    edges = style.step_edges(case.times, case.step_h)
    return figure.add_trace(style.steps(edges, flows.sum(axis=1, skipna=False), rest, style.INK))


def _bar_figure(case: Case, title: str, unit: str) -> go.Figure:
    edges = style.step_edges(case.times, case.step_h)
    figure = style.time_figure(title, unit, case.times)
    return figure.update_layout(barmode="relative", xaxis_range=[edges[0], edges[-1]])


def _bars(case: Case, values: pd.Series, name: str, colour: str) -> go.Bar:
    step_ms = case.step_h * 3_600_000
    gap_ms = 0.05 * step_ms * (len(values) <= 48)
    return go.Bar(
        x=style.step_edges(case.times, case.step_h)[:-1],
        y=values.to_numpy().round(6),
        offset=gap_ms,
        width=step_ms - 2 * gap_ms,
        name=style.label(name),
        marker={"color": colour, "line": {"width": 0}},
    )


def _is_used(p_mw: pd.Series) -> bool:
    return bool((p_mw.abs() > DEVICE_TOLERANCE).any())


def modes(result: ResultData) -> go.Figure | None:
    if not (converters := converter_modes(result.case, result.state)):
        return None
    case, step_ms = result.case, result.case.step_h * 3_600_000
    edges = np.array(style.step_edges(case.times, case.step_h))
    figure = style.time_figure("On, standby and off", "", case.times)
    shown: set[str] = set()
    for each in converters:
        name, colour = style.label(each.title), each.kind.look.colour
        for label, steps, shade in (
            (f"{each.kind.look.label} on", each.on, colour),
            ("Standby", each.standby, style.SKY),
            ("Off", ~each.on & ~each.standby, _OFF),
        ):
            begins, ends = np.flatnonzero(np.diff([0, *steps.astype(int), 0])).reshape(-1, 2).T
            if len(begins):
                figure.add_bar(
                    y=[name] * len(begins),
                    x=(ends - begins) * step_ms,
                    base=edges[begins],
                    orientation="h",
                    name=label,
                    legendgroup=label,
                    showlegend=label not in shown,
                    marker={"color": shade, "line": {"width": 0}},
                    hovertext=[
                        f"{label}: {spans(range(a, b), step_names(case.times))}"
                        for a, b in zip(begins, ends, strict=True)
                    ],
                    hoverinfo="text",
                )
                shown.add(label)
    starts = [(each, step) for each in converters for step in np.flatnonzero(each.starts)]
    figure.add_scatter(
        x=[edges[step] for _, step in starts],
        y=[style.label(each.title) for each, _ in starts],
        name="Start",
        mode="markers",
        marker={"symbol": "triangle-right", "size": 11, "color": style.INK},
    )
    return figure.update_layout(
        barmode="overlay",
        bargap=0.35,
        hovermode="closest",
        height=max(180 + _ROW_PX * len(converters), 270),
        xaxis_range=[edges[0], edges[-1]],
        yaxis={"type": "category", "autorange": "reversed"},
    )


def taps(result: ResultData) -> go.Figure | None:
    case, schedule = result.case, result.schedule
    moving = [tap for tap in moving_taps(CaseInputs(case)) if tap.column in schedule]
    if not moving:
        return None
    figure = style.time_figure("Tap positions", "tap_pos", case.times)
    edges = style.step_edges(case.times, case.step_h)
    drawn = sorted(moving, key=lambda tap: -tap.moves(schedule))[:_MOST_DRAWN]
    colours = cycle((style.POWER, style.GAS, style.HYDROGEN, style.STORAGE))
    for tap, colour, dash in zip(drawn, colours, cycle(("solid", "dot", "dashdot")), strict=False):
        line = style.steps(edges, schedule[tap.column], f"{tap.table} {tap.index}", colour, dash)
        figure.add_trace(line.update(x=[edges[0], *edges], y=np.append(tap.start, line.y)))
    stops = {stop for tap in drawn for stop in (tap.lowest, tap.highest)}
    figure.add_trace(style.limit_lines(edges, sorted(stops)))
    return figure.update_yaxes(dtick=math.ceil((max(stops) - min(stops)) / _MOST_TICKS))
