"""The parts of a case, for the code that `Case` itself calls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.case.frames import step_hours, time_table
from ieng.case.settings import Settings
from ieng.files.tables.flaws import UnitLabel
from ieng.files.tables.table_format import TableFormat
from ieng.reuse import Identity


@dataclass(frozen=True)
class Origins:
    """What to call each part of a case in a message: its file, if it came from one."""

    settings: str = "settings"
    power: str = "power net"
    gas: str = "gas net"
    profiles: str = "profiles"
    history: str = "history"
    columns: Mapping[str, str] = field(default_factory=dict)
    formats: Mapping[Path, TableFormat] = field(default_factory=dict)
    """How each table was read, so that it reads alike when it is named elsewhere."""
    units: Mapping[str, UnitLabel] = field(default_factory=dict)
    """By profile column, what its file or the user said of its unit."""
    notices: tuple[str, ...] = ()
    """What was assumed or converted in reading. It was logged then."""

    def of_column(self, name: str) -> str:
        return self.columns.get(name, self.profiles)


class CaseData:
    power: pandapowerNet | None
    gas: pandapipesNet | None
    history: pd.DataFrame | None
    settings: Settings
    origins: Origins
    step_h: float

    @property
    def profiles(self) -> pd.DataFrame:
        return self._profiles

    @profiles.setter
    def profiles(self, frame: pd.DataFrame) -> None:
        table = time_table(frame, self.origins.profiles)
        # A single step keeps the length of the steps that it was cut from.
        self.step_h = step_hours(table.index, self.origins.profiles) or self.step_h
        self._profiles = table

    @property
    def reuse_key(self) -> Identity:
        return Identity(self.power, self.gas, self.settings, self._profiles)

    @property
    def times(self) -> pd.DatetimeIndex:
        """The time at which each step starts."""
        return self.profiles.index
