"""What a converter carries from one day into the next: its power, and its time in that mode."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.columns import column
from ieng.devices import TRADED_KINDS
from ieng.verdict import DEVICE_TOLERANCE

Carried = dict[str, dict[str, float]]
"""By a converter's column, the keys with which it begins the next day."""


def links_days(case: Case) -> bool:
    entries = (device for kind in TRADED_KINDS for device in case.settings.entries(kind))
    return any(device.rules.links_days for device in entries)


def ends_of(case: Case, schedule: pd.DataFrame) -> Carried:
    ends = {}
    for kind in TRADED_KINDS:
        for device in (each for each in case.settings.entries(kind) if each.rules.links_days):
            rules, name = device.rules, column(kind.table, device.name, "p_mw")
            p_mw = np.r_[rules.initial_p_mw, schedule[name]]
            mode = np.digitize(p_mw - DEVICE_TOLERANCE, [0, rules.standby_p_mw])  # off, standby, on
            changes = np.flatnonzero(np.diff(mode))
            steps = len(schedule) - (changes[-1] if len(changes) else 0)
            hours = steps * case.step_h + (0 if len(changes) else rules.initial_h)
            last_mw = (0.0, rules.standby_p_mw, np.clip(p_mw[-1], rules.lowest_mw, rules.max_p_mw))
            ends[name] = {
                "initial_p_mw": float(last_mw[mode[-1]]),
                "initial_h": float(min(hours, max(rules.min_up_h, rules.min_down_h))),
            }
    return ends


def beginning_as(case: Case, ends: Carried) -> Case:
    settings = case.settings
    for kind in TRADED_KINDS if ends else ():
        entries = (
            each.model_copy(update=ends.get(column(kind.table, each.name, "p_mw")))
            for each in settings.entries(kind)
        )
        settings = settings.with_entries(kind, entries)
    return case.replace(settings=settings)
