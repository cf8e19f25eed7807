"""A case as the kinds of device and the grids read it, and the power net's limits."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.data import CaseData
from ieng.case.series import controllable, elements, uses_opf_data
from ieng.columns import in_service, numbers
from ieng.devices.kind import Device, once_per_case

DEFAULT_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "max_loading_percent": 100.0}
LIMITED_TABLES = {
    "min_vm_pu": ("bus",),
    "max_vm_pu": ("bus",),
    "max_loading_percent": ("line", "trafo", "trafo3w"),
}
# What pandapower writes into the rows that were created without a limit, or reads as none.
_FILLERS = {"min_vm_pu": [0.0], "max_vm_pu": [0.0, 2.0], "max_loading_percent": [0.0]}


@dataclass(frozen=True)
class CaseInputs:
    """Implements `Inputs`. Given the supplied buses or junctions, it leaves out what is cut off."""

    case: CaseData
    buses: Collection[int] | None = None
    junctions: Collection[int] | None = None

    def worked_out(self, key: Hashable, work: Callable[[], Any]) -> Any:
        nodes = (each if each is None else frozenset(each) for each in (self.buses, self.junctions))
        return self.case.worked_out((key, *nodes), work)

    @property
    def step_h(self) -> float:
        return self.case.step_h

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.case.times

    @property
    def enforces_q_lims(self) -> bool:
        return enforces_q_lims(self.case)

    def setting(self, key: str) -> Any:
        return self.case.settings.at(key)

    def series(self, value: float | str) -> Floats:
        return series.price(self.case, value)

    def rows(self, table: str) -> pd.DataFrame:
        return series.elements(self.case, "power", table)

    @once_per_case
    def working_rows(self, table: str) -> pd.DataFrame:
        rows = self.rows(table)
        works = in_service(rows).to_numpy()
        if self.buses is not None:
            works = works & rows["bus"].isin(list(self.buses)).to_numpy()
        return rows.copy() if works.all() else rows[works]

    def controllable(self, table: str) -> pd.Index:
        return series.controllable(self.case, table)

    def following(self, table: str) -> pd.Index:
        return series.following(self.case, table)

    def is_supplied(self, device: Device) -> bool:
        return all(
            nodes is None or getattr(device, node) in nodes
            for node, nodes in (("bus", self.buses), ("junction", self.junctions))
        )

    def values(self, table: str, column: str) -> pd.DataFrame:
        return series.element_values(self.case, "power", table, column)


def voltage_limits(case: CaseData) -> pd.DataFrame:
    """`min_vm_pu` and `max_vm_pu` by bus."""
    limits = pd.DataFrame({key: _limit(case, "bus", key) for key in ("min_vm_pu", "max_vm_pu")})
    if uses_opf_data(case):  # a given set point overrules a default, but no stated limit
        given = given_voltages(case).reindex(limits.index)
        for key, widen in (("min_vm_pu", np.fmin), ("max_vm_pu", np.fmax)):
            limits[key] = stated_limit(case, "bus", key).fillna(widen(limits[key], given))
    return limits


def given_voltages(case: CaseData) -> pd.Series:
    """By bus, the set points of the gens and ext_grids in service that are not controllable."""
    parts = []
    for table in ("ext_grid", "gen"):
        rows = elements(case, "power", table).drop(controllable(case, table))
        parts += rows.loc[in_service(rows), ["bus", "vm_pu"]].to_numpy().tolist()
    return pd.Series({int(bus): vm_pu for bus, vm_pu in parts}, dtype=float)


def loading_limits(case: CaseData, table: str) -> pd.Series:
    """The highest loading in percent, by element of `line`, `trafo` or `trafo3w`."""
    return _limit(case, table, "max_loading_percent")


def exchange_limits(case: CaseData) -> pd.DataFrame:
    """`max_import_mw` and `max_export_mw` by ext_grid; infinite where there is no limit."""
    assert case.settings.power is not None
    rows = elements(case, "power", "ext_grid")
    export = 0.0 - numbers(rows, "min_p_mw")
    if case.settings.power.max_export_mw is not None:
        export[:] = case.settings.power.max_export_mw
    limits = pd.DataFrame({"max_import_mw": numbers(rows, "max_p_mw"), "max_export_mw": export})
    return limits.fillna(np.inf)


def is_loaded_by_power(case: CaseData) -> bool:
    """Whether lines and transformers are rated in MVA, as MATPOWER rates them, or by current."""
    assert case.power is not None and case.settings.power is not None
    if case.settings.power.loading is not None:
        return case.settings.power.loading == "power"
    return case.settings.power.use_opf_data and case.power.get("source_format") == "matpower"


def angle_limits(case: CaseData, table: str) -> pd.DataFrame:
    """The lowest and highest angle across each `line` or `trafo`; infinite where none is set."""
    rows = elements(case, "power", table)
    blanks = {"min_va_diff_degree": -np.inf, "max_va_diff_degree": np.inf}
    return pd.DataFrame({key: numbers(rows, key).fillna(blanks[key]) for key in blanks})


def enforces_q_lims(case: CaseData) -> bool:
    """Whether a gen at its reactive limit lets its voltage go, as in runpp with that option.

    Unless the net has the option, it does so where it states a limit and nothing schedules it.
    """
    if case.power is None:
        return False
    if (stated := (case.power.get("user_pf_options") or {}).get("enforce_q_lims")) is not None:
        return bool(stated)
    gens = case.power.gen
    if gens.empty or uses_opf_data(case):
        return False
    is_limited = numbers(gens, "reactive_capability_curve") == 1
    is_limited |= np.isfinite(numbers(gens, "min_q_mvar")) | np.isfinite(
        numbers(gens, "max_q_mvar")
    )
    return bool((is_limited & in_service(gens) & (numbers(gens, "slack") != 1)).any())


def stated_limit(case: CaseData, table: str, key: str) -> pd.Series:
    """A limit by element, NaN where neither the case nor the net gives it."""
    own, override = own_limit(case, table, key), getattr(case.settings.power, key)
    return own if override is None else pd.Series(override, own.index, dtype=float, name=key)


def own_limit(case: CaseData, table: str, key: str) -> pd.Series:
    """The net's column, NaN where it states nothing."""
    stated = numbers(elements(case, "power", table), key).rename(key)
    return stated.mask(stated.isin(_FILLERS[key]))


def _limit(case: CaseData, table: str, key: str) -> pd.Series:
    return stated_limit(case, table, key).fillna(DEFAULT_LIMITS[key])
