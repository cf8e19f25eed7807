"""Where pandapower's own controllers put the taps of which a schedule says nothing."""

import copy
from contextlib import suppress

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.devices.tap.spec import moving_taps
from ieng.grids.power.prepare import MAX_ITERATIONS, PreparedNet
from ieng.grids.power.quiet import quiet_pandapower
from ieng.physics.power.setpoints import drop_scaling, set_points, write_step

_FAILURES = (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged)


def with_controlled_taps(case: Case, prepared: PreparedNet, schedule: pd.DataFrame) -> pd.DataFrame:
    """The conformed schedule, with a column for every tap that moves."""
    taps = [tap for tap in moving_taps(CaseInputs(case)) if tap.column not in schedule]
    if not taps:
        return schedule
    schedule = schedule.assign(**{tap.column: tap.start for tap in taps})
    net, points = copy.deepcopy(prepared.net), set_points(case, prepared, schedule)
    drop_scaling(net, points)
    running = [tap.control.controller for tap in taps if tap.control]
    net.controller["in_service"] = net.controller.index.isin(running)
    rows = [[tap.start for tap in taps]]
    with quiet_pandapower():
        for step in range(len(schedule)):
            write_step(net, points, step)
            for tap, position in zip(taps, rows[-1], strict=True):
                net[tap.table].loc[tap.index, "tap_pos"] = position
            with suppress(*_FAILURES):  # the replay meets the same, and reports it
                pp.runpp(net, run_control=True, max_iteration=MAX_ITERATIONS, numba=False)
            rows.append([net[tap.table].at[tap.index, "tap_pos"] for tap in taps])
    schedule[[tap.column for tap in taps]] = rows[1:]
    return schedule
