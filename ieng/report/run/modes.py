"""The report's section on when the converters run."""

import pandas as pd

from ieng.report import phrases
from ieng.report.page import Section
from ieng.report.plots.catalogue import figures
from ieng.results.data import ResultData
from ieng.results.modes import converter_modes


def operating_modes(result: ResultData) -> Section | None:
    converters = converter_modes(result.case, result.state)
    if not (converters and result.summary["agreement"]):
        return None
    step_h, rows = result.case.step_h, {}
    for each in converters:
        starts = int(each.starts.sum())
        rows[each.title] = {
            "On, h": step_h * each.on.sum(),
            "Standby, h": step_h * each.standby.sum(),
            "Off, h": step_h * (~each.on & ~each.standby).sum(),
            "Starts": str(starts),
            f"Start costs, {result.summary['currency']}": starts * each.device.rules.start_cost,
        }
    if (gap := result.summary.get("commitment_gap")) is None:
        quality = "How much other times could add to the gain is not known."
    else:
        quality = f"Other times could add at most {phrases.money(result, gap)} to the sum of gains."
    intro = f"These times are fixed a day ahead, by each converter's operating rules. {quality}"
    table = pd.DataFrame.from_dict(rows, "index")
    return Section("Starts and stops", [intro], [table], figures=figures(result, "modes"))
