"""What a schedule and the profiles write into the tables of the prepared power net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ieng.case import lost_load
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.series import PROFILED, element_values, elements
from ieng.columns import column, numbers, scheduled
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.devices.tap.spec import moving_taps
from ieng.grids.power.prepare import PreparedNet

SetPoints = dict[tuple[str, str], pd.DataFrame]
"""(table, column) -> time x every row of that table, in its order. The values are actual ones."""

_GIVEN = {
    **{table: PROFILED[table].quantities for table in ("load", "asymmetric_load", "gen")},
    "storage": ("p_mw", "q_mvar"),
}


def set_points(case: Case, prepared: PreparedNet, schedule: pd.DataFrame) -> SetPoints:
    """`schedule` must conform to the case, and have a column for every tap that moves."""
    assert case.power is not None
    values = {
        (table, quantity): element_values(case, "power", table, quantity)
        for table, quantities in _GIVEN.items()
        for quantity in quantities
        if len(prepared.net[table])
    }
    for kind in (each for each in POWER_KINDS if each.in_net):
        columns = kind.columns(CaseInputs(case))
        for quantity in kind.set_points:
            if keys := [key for key, name in columns if name == quantity]:
                decided = scheduled(schedule, kind.table, keys, quantity)
                values[kind.table, quantity] = _with_the_rest(case, kind.table, quantity, decided)
    if len(shed := lost_load.sheddable(case)):
        shed_mw, (_, mvar_per_mw) = lost_load.shed_mw(case, schedule), lost_load.demand(case)
        for quantity, less in (("p_mw", shed_mw), ("q_mvar", shed_mw * mvar_per_mw)):
            values["load", quantity] = values["load", quantity].sub(less[shed], fill_value=0.0)
    points = {
        (table, quantity): frame.reindex(columns=prepared.net[table].index, fill_value=0.0)
        for (table, quantity), frame in values.items()
        if len(prepared.net[table])
    }
    for table in {KIND_OF[kind].power_table for kind, _ in prepared.device_index}:
        for quantity in ("p_mw", "q_mvar"):
            idle = pd.DataFrame(0.0, case.times, prepared.net[table].index)
            points.setdefault((str(table), quantity), idle)
    for (table, name), row in prepared.device_index.items():
        kind = KIND_OF[table]
        for quantity in kind.set_points:
            points[str(kind.power_table), quantity][row] = schedule[column(table, name, quantity)]
    for tap in moving_taps(CaseInputs(case)):
        given = numbers(prepared.net[tap.table], "tap_pos")
        every_row = pd.DataFrame(np.tile(given, (len(case.times), 1)), case.times, given.index)
        points.setdefault((tap.table, "tap_pos"), every_row)[tap.index] = schedule[tap.column]
    return {key: frame.astype(float) for key, frame in points.items()}


def write_step(net: pandapowerNet, points: SetPoints, step: int) -> None:
    for (table, quantity), frame in points.items():
        net[table][quantity] = frame.to_numpy()[step].copy()


def drop_scaling(net: pandapowerNet, points: SetPoints) -> None:
    """Set points are actual values, which a scaling would change, or at 0 wipe out."""
    for table, _ in points:
        if "scaling" in net[table]:
            net[table]["scaling"] = 1.0


def _with_the_rest(case: Case, table: str, quantity: str, decided: pd.DataFrame) -> pd.DataFrame:
    """A row that has no column in the schedule stays as in the net."""
    rest = elements(case, "power", table).index.difference(decided.columns)
    if rest.empty:
        return decided
    return pd.concat([decided, element_values(case, "power", table, quantity)[rest]], axis=1)
