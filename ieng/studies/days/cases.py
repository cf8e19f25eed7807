"""A long case as one case for each day, with a fingerprint of all that the day depends on."""

import hashlib
from datetime import date
from importlib.metadata import version
from uuid import uuid4

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.devices.tap.controllers import is_tap_controller
from ieng.files.networks.read import net_text
from ieng.studies.days.midnight import Carried, beginning_as

_PACKAGES = ("ieng", "pandapower", "pandapipes", "clarabel")


class DailyCases:
    def __init__(self, case: Case, is_extended: bool = False) -> None:
        self._case = case = _portable(case)
        self.starts: dict[date, Carried] = {}  # as the day before has ended
        local_days = case.times.tz_localize(None).normalize()
        positions = pd.Series(np.arange(len(local_days))).groupby(local_days).indices
        self._rows = {day.date(): rows for day, rows in positions.items()}
        self._whole = set(case.days())
        nets = [net_text(case.power)]
        nets += [] if case.gas is None else [net_text(case.gas)]
        parts = [*nets, case.settings.model_dump_json(), str(case.step_h), *map(version, _PACKAGES)]
        parts += [uuid4().hex] * is_extended  # nothing shows whether a function has changed
        self._shared = hashlib.sha256("\0".join(parts).encode())

    @property
    def days(self) -> list[date]:
        return sorted(self._rows)

    def is_whole(self, day: date) -> bool:
        return day in self._whole

    def hours(self, day: date) -> float:
        return self._case.step_h * len(self._rows[day])

    def case(self, day: date) -> Case:
        """Not yet checked, since a gap is to fail its own day only."""
        case = self._case.replace(profiles=self._case.profiles.iloc[self._rows[day]])
        return beginning_as(case, self.starts.get(day, {}))

    def fingerprint(self, day: date) -> str:
        profiles, digest = self._case.profiles.iloc[self._rows[day]], self._shared.copy()
        digest.update(repr(self.starts.get(day, {})).encode())
        tables = [profiles]
        if (history := self._case.history) is not None and self._case.settings.uncertainty:
            # Bands are fitted on earlier rows only. The day to spare covers any time zone.
            end = pd.Timestamp(day) + pd.Timedelta(days=1)
            tables.append(history[history.index.tz_localize(None) < end])
        for table in tables:
            digest.update(repr((list(table.columns), str(table.index.tz))).encode())
            digest.update(table.index.asi8.tobytes() + table.to_numpy().tobytes())
        return digest.hexdigest()


def _portable(case: Case) -> Case:
    """Without what ieng never reads, and a worker may be unable to: the user's own classes."""
    case = case.replace(power=case.power, gas=case.gas)
    for net in (case.power, case.gas):
        if net is not None:
            net.pop("profiles", None)
            for table in {"controller", "output_writer"}.intersection(net):
                objects = net[table]["object"]
                kept = [each if is_tap_controller(each) else None for each in objects]
                net[table]["object"] = pd.Series(kept, objects.index, object)
    return case
