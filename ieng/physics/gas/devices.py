"""What a schedule asks of electrolysers, tanks and fuel cells, and whether they can do it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.settings import Converter, HydrogenTank
from ieng.columns import column
from ieng.errors import InputError
from ieng.grids.gas.convert import gas_side
from ieng.verdict import (
    DEVICE_TOLERANCE,
    Validation,
    check_limits,
    findings,
    merge,
    state_columns,
)

NO_HYDROGEN_MW = 1e-7  # less is an optimiser's rounding, and would read as 100 % in an idle net


@dataclass(frozen=True)
class GasDevices:
    """Set points in MW, time by device name."""

    case: Case
    electrolyser: pd.DataFrame
    fuel_cell: pd.DataFrame
    hydrogen_tank: pd.DataFrame

    @classmethod
    def of(cls, case: Case, schedule: pd.DataFrame) -> "GasDevices":
        return cls(
            case,
            _set_points(case, schedule, "electrolyser", case.settings.electrolyser),
            _set_points(case, schedule, "fuel_cell", case.settings.fuel_cell),
            _set_points(case, schedule, "hydrogen_tank", gas_side(case)[1].hydrogen_tank),
        )

    def fuel_mw(self) -> pd.DataFrame:
        """The gas that each fuel cell burns."""
        return self.fuel_cell.clip(lower=0) / _each(self.case.settings.fuel_cell, "efficiency")

    def hydrogen_mw(self) -> pd.DataFrame:
        """The hydrogen that enters the pipes, time by junction."""
        spare = self._spare_hydrogen_mw()
        return spare.where(spare >= NO_HYDROGEN_MW, 0.0)

    def wear_cost(self) -> float:
        wear = self.electrolyser * _each(self.case.settings.electrolyser, "wear_per_mwh")
        return float(wear.to_numpy().sum()) * self.case.step_h

    def tank_cost(self) -> float:
        """Tanks belong to the deal: an operator who stands alone does not pay for them."""
        set_points = np.hstack([self.electrolyser, self.fuel_cell, self.hydrogen_tank])
        if not (np.abs(set_points) > DEVICE_TOLERANCE).any():
            return 0.0
        days = len(self.case.times) * self.case.step_h / 24
        return days * sum(tank.daily_cost for tank in self._tanks)

    def check(self, supplied_junctions: Collection[int]) -> Validation:
        """Ratings, tank levels and hydrogen balances, from the set points alone."""
        settings = self.case.settings
        return merge(
            _check_rating("electrolyser", self.electrolyser, settings.electrolyser),
            _check_rating("fuel_cell", self.fuel_cell, settings.fuel_cell),
            check_limits(
                "junction",
                "hydrogen_mw",
                self._spare_hydrogen_mw(),
                lower=0.0,
                tolerance=DEVICE_TOLERANCE,
                binding=False,
            ),
            self._check_tanks(),
            self._check_supply(supplied_junctions),
        )

    @property
    def _tanks(self) -> Sequence[HydrogenTank]:
        return gas_side(self.case)[1].hydrogen_tank

    def _spare_hydrogen_mw(self) -> pd.DataFrame:
        """Made at each junction and not stored. Below zero, a tank would fill from the pipes."""
        electrolysers = self.case.settings.electrolyser
        made = self.electrolyser.to_numpy() * _each(electrolysers, "efficiency")
        by_device = pd.DataFrame(
            np.hstack([made, -self.hydrogen_tank.to_numpy()]).T,
            index=[each.junction for each in electrolysers]
            + [each.junction for each in self._tanks],
            columns=self.case.times,
        )
        return by_device.groupby(level=0).sum().T

    def _check_tanks(self) -> Validation:
        table, p_mw = "hydrogen_tank", self.hydrogen_tank
        rating = np.nan_to_num(_each(self._tanks, "max_p_mw"), nan=np.inf, posinf=np.inf)
        start, capacity = _each(self._tanks, "start_e_mwh"), _each(self._tanks, "max_e_mwh")
        e_mwh = p_mw.cumsum() * self.case.step_h + start
        last_step = (np.arange(len(e_mwh)) == len(e_mwh) - 1)[:, None]
        missed = last_step & (np.abs(e_mwh.to_numpy() - start) > DEVICE_TOLERANCE)
        return merge(
            check_limits(
                table, "p_mw", p_mw, lower=-rating, upper=rating, tolerance=DEVICE_TOLERANCE
            ),
            check_limits(
                table, "e_mwh", e_mwh, lower=0, upper=capacity, tolerance=DEVICE_TOLERANCE
            ),
            Validation(
                tuple(findings(table, "end_e_mwh", e_mwh, start, where=missed)),
                state=state_columns(table, "e_mwh", e_mwh),
            ),
        )

    def _check_supply(self, supplied_junctions: Collection[int]) -> Validation:
        found = []
        for table, devices, p_mw in (
            ("electrolyser", self.case.settings.electrolyser, self.electrolyser),
            ("fuel_cell", self.case.settings.fuel_cell, self.fuel_cell),
            ("hydrogen_tank", self._tanks, self.hydrogen_tank),
        ):
            cut_off = np.array([each.junction not in supplied_junctions for each in devices], bool)
            running = np.abs(p_mw.to_numpy()) > DEVICE_TOLERANCE
            found += findings(table, "unsupplied", p_mw, 0.0, where=cut_off & running)
        return Validation(tuple(found))


def _set_points(
    case: Case, schedule: pd.DataFrame, table: str, devices: Sequence[Converter | HydrogenTank]
) -> pd.DataFrame:
    columns = [column(table, device.name, "p_mw") for device in devices]
    if missing := [name for name in columns if name not in schedule]:
        raise InputError(f"The schedule has no column {', '.join(missing)}.")
    if len(schedule) != len(case.times):
        raise InputError(f"The schedule has {len(schedule)} steps and the case {len(case.times)}.")
    values = schedule[columns].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    for step, device in np.argwhere(~np.isfinite(values)):
        raise InputError(f"The schedule's {columns[device]} is not a number in step {step}.")
    return pd.DataFrame(values, index=case.times, columns=[device.name for device in devices])


def _each(devices: Sequence[Converter | HydrogenTank], attribute: str) -> Floats:
    return np.array([getattr(device, attribute) for device in devices], dtype=float)


def _check_rating(table: str, p_mw: pd.DataFrame, devices: Sequence[Converter]) -> Validation:
    return check_limits(
        table,
        "p_mw",
        p_mw,
        lower=0.0,
        upper=_each(devices, "max_p_mw"),
        tolerance=DEVICE_TOLERANCE,
        binding=p_mw > DEVICE_TOLERANCE,  # standing still is no limit worth telling
    )
