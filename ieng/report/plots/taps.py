"""Where the taps stand in each step."""

import math
from itertools import cycle

import numpy as np
import plotly.graph_objects as go

from ieng.case.inputs import CaseInputs
from ieng.devices.tap.spec import moving_taps
from ieng.report.plots import style
from ieng.results.data import ResultData

_MOST_DRAWN = 6  # those that move most; the table has them all
_MOST_TICKS = 8  # on the axis of positions, each at a whole number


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
