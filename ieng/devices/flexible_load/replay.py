"""Whether the power in a schedule can be split so that each session gets its energy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ieng.devices.given import Given
from ieng.steps import time_of
from ieng.verdict import DEVICE_TOLERANCE, Validation, Violation, charge

UNMET = "session_e_mwh"


def check(given: Given) -> Iterator[Validation]:
    devices, p_mw, times = given.devices, given.p_mw, given.schedule.index
    step_h, running = given.inputs.step_h, p_mw > DEVICE_TOLERANCE
    yield given.within("p_mw", p_mw, 0.0, devices.reach_mw.T, running)
    unserved_mwh, spare_mwh = (pd.DataFrame(0.0, times, p_mw.columns) for _ in range(2))
    for load, needs in zip(devices, devices.needs, strict=True):
        offered_mwh = p_mw[load.name].to_numpy().clip(min=0) * step_h
        served_mwh = needs.served(offered_mwh)
        short_mwh = needs.short_mwh(served_mwh)
        unserved_mwh[load.name] = np.bincount(needs.last_step, short_mwh, len(times))
        spare_mwh.at[times[-1], load.name] = offered_mwh.sum() - served_mwh.sum()
        unmet = tuple(
            Violation(
                f"flexible_load {load.name} ({load.session_name(needs.number[at])})",
                UNMET,
                step := int(needs.last_step[at]),
                time_of(times, step),
                float(needs.e_mwh[at] - short_mwh[at]),
                float(needs.e_mwh[at]),
            )
            for at in np.flatnonzero(short_mwh > DEVICE_TOLERANCE)
        )
        if load.unserved_cost_per_mwh is None:
            yield Validation(violations=unmet)
        else:
            yield Validation(binding=unmet)
            yield charge("power", "unserved_sessions", load.unserved_cost_per_mwh * short_mwh.sum())
    yield given.state("unserved_mwh", unserved_mwh)
    # Sessions that overlap can be left short in several ways, but the sums are always the same.
    totals = 0 * spare_mwh
    totals.iloc[-1] = unserved_mwh.sum() * np.isinf(given.each("unserved_cost_per_mwh")[0])
    yield given.within("unserved_mwh", totals, upper=0.0, binding=False)
    yield given.within("surplus_mwh", spare_mwh, upper=0.0, binding=False)
