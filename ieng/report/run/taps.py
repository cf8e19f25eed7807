"""The report's section on taps."""

import pandas as pd

from ieng.case.inputs import CaseInputs
from ieng.devices.tap.spec import moving_taps
from ieng.report import phrases
from ieng.report.page import Section
from ieng.report.plots.catalogue import figures
from ieng.results.data import ResultData


def taps(result: ResultData) -> Section | None:
    schedule, rows = result.schedule, {}
    for tap in (each for each in moving_taps(CaseInputs(result.case)) if each.column in schedule):
        moves, positions = tap.moves(schedule), schedule[tap.column]
        row = {"Moved by": str(tap), "Positions": f"{positions.min():.3g} to {positions.max():.3g}"}
        row["Moves"] = f"{moves:.3g}"
        if result.summary["agreement"]:
            row["Moves alone"] = f"{tap.moves(result.standalone.schedule):.3g}"
        cost = moves * tap.entry.cost_per_move if tap.entry else 0.0
        row[f"Cost, {result.summary['currency']}"] = phrases.amount(cost)
        rows[f"{tap.table} {tap.index}"] = row
    if not rows:
        return None
    intro = "On the forecast. Each position that a tap passes is one move."
    if result.summary["robust"]:
        intro += " The taps follow the outcome, so other outcomes may need other positions."
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("Transformer")
    return Section("Taps", [intro], [table], figures=figures(result, "taps"))
