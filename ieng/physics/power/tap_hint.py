"""A tap that would mend a broken voltage limit, found by power flows of the worst step."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import calc_distance_to_bus

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import voltage_limits
from ieng.columns import numbers
from ieng.devices.tap.spec import TapChanger, moving_taps, spare_taps
from ieng.grids.power.prepare import prepare_power_net
from ieng.grids.power.quiet import quiet_pandapower
from ieng.physics.power.setpoints import drop_scaling, set_points, write_step
from ieng.verdict import Violation

_TRIED_TAPS = 2  # the nearest ones, since each position takes a power flow
_HELPFUL = 0.9  # of the excess before, summed over the buses


def tap_hint(case: Case, schedule: pd.DataFrame, violations: Sequence[Violation]) -> str:
    """A further paragraph for a diagnosis, or nothing."""
    inputs, found = CaseInputs(case), [each for each in violations if each.quantity == "vm_pu"]
    limited = [tap.entry for tap in moving_taps(inputs) if tap.entry and not tap.control]
    entries = spare_taps(inputs) + [each for each in limited if each.max_moves is not None]
    if not (found and entries):
        return ""
    worst = max(found, key=lambda each: np.nan_to_num(abs(each.value - each.limit)))
    bus, prepared = int(worst.element.split()[1]), prepare_power_net(case)
    net, points = prepared.net, set_points(case, prepared, schedule)
    drop_scaling(net, points)
    write_step(net, points, worst.step or 0)
    distance = calc_distance_to_bus(net, bus, weight=None)

    def away(entry: TapChanger) -> float:
        table, index = entry.key
        return distance.get(net[table].at[index, "lv_bus"], np.inf)

    for entry in sorted(entries, key=away)[:_TRIED_TAPS]:
        if better := _better_position(net, voltage_limits(case), *entry.key, bus):
            table, index = entry.key
            remedy = (
                f"Schedule it with a [[power.tap_changer]] that has {table} = {index}."
                if entry.max_moves is None
                else "Raise its max_moves."
            )
            return (
                f"\n- A tap would help: with {table} {index} at tap_pos {better[0]}, "
                f"{worst.element} has {better[1]:.4f} pu in step {worst.step}.\n  {remedy}"
            )
    return ""


def _better_position(
    net: pp.pandapowerNet, limits: pd.DataFrame, table: str, index: int, bus: int
) -> tuple[int, float] | None:
    """Where the buses pass their limits least, and the voltage of `bus` there."""
    rows = net[table]
    start = int(numbers(rows, "tap_pos").fillna(rows["tap_neutral"])[index])

    def tried(position: int) -> tuple[float, int, float]:
        rows.loc[index, "tap_pos"] = position
        try:
            with quiet_pandapower():
                pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return np.inf, position, np.nan
        vm_pu = net.res_bus["vm_pu"][limits.index]
        excess = (vm_pu - vm_pu.clip(limits["min_vm_pu"], limits["max_vm_pu"])).abs().sum()
        return excess, position, vm_pu[bus]

    best = before = tried(start)
    for move in (-1, 1):
        while best[0] and rows.at[index, "tap_min"] <= best[1] + move <= rows.at[index, "tap_max"]:
            if (further := tried(best[1] + move))[0] >= best[0]:
                break
            best = further
    rows.loc[index, "tap_pos"] = start
    return best[1:] if best[0] < _HELPFUL * before[0] else None
