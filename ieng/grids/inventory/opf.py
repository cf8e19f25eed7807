"""The part of a pandapower net's inventory that depends on `use_opf_data`."""

import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import stated_limit, voltage_limits
from ieng.case.series import controllable, elements, uses_opf_data
from ieng.columns import numbers
from ieng.devices.costs import COSTED_TABLES
from ieng.devices.gen.spec import has_reactive_limits
from ieng.grids.inventory.entries import WHOLE_TABLE, Entry, Honoured, Notice, Unenforced

_WITH_KEY = "With `use_opf_data`"


def unused(case: Case, rows: pd.DataFrame) -> bool:
    return not uses_opf_data(case)


def given(case: Case, rows: pd.DataFrame) -> pd.Series:
    """The rows that are no decisions. Only a gen is controllable where that column is blank."""
    is_marked = numbers(rows, "controllable").fillna(float("slack" in rows)) != 0
    return ~is_marked | unused(case, rows)


def reactive_range_ignored(case: Case, gens: pd.DataFrame) -> pd.Series:
    return (numbers(gens, "slack") != 1) & (not has_reactive_limits(CaseInputs(case)))


def slack_buses(case: Case) -> list[int]:
    gens = elements(case, "power", "gen")
    return [*elements(case, "power", "ext_grid")["bus"], *gens["bus"][numbers(gens, "slack") == 1]]


def _of_no_decision(case: Case, costs: pd.DataFrame) -> pd.Series | bool:
    if unused(case, costs):
        return False
    counted = {
        (table, index)
        for table in COSTED_TABLES
        for index in elements(case, "power", table).index
        if table in ("ext_grid", "gen") or index in controllable(case, table)
    }
    pairs = zip(costs["et"], costs["element"], strict=True)
    return pd.Series([pair not in counted for pair in pairs], costs.index)


def _fixed(case: Case, rows: pd.DataFrame) -> pd.Series:
    return given(case, rows) & uses_opf_data(case)


def _fixed_with_forecast(case: Case, sgens: pd.DataFrame) -> pd.Series:
    return _fixed(case, sgens) & sgens.index.isin(CaseInputs(case).following("sgen"))


def _overruled(case: Case, buses: pd.DataFrame) -> pd.Series | bool:
    if unused(case, buses):
        return False
    limits = voltage_limits(case).loc[buses.index]
    is_lower = limits["min_vm_pu"] < stated_limit(case, "bus", "min_vm_pu")[buses.index]
    return is_lower | (limits["max_vm_pu"] > stated_limit(case, "bus", "max_vm_pu")[buses.index])


ENTRIES: tuple[Entry, ...] = (
    Honoured("poly_cost pwl_cost", WHOLE_TABLE, _WITH_KEY),
    Honoured("ext_grid gen sgen load storage", "controllable", _WITH_KEY),
    Honoured("gen load", "min_p_mw max_p_mw", f"{_WITH_KEY}, where it is controllable"),
    Honoured("load storage", "min_q_mvar max_q_mvar", f"{_WITH_KEY}, where it is controllable"),
    Honoured("gen", "min_vm_pu max_vm_pu", f"{_WITH_KEY}, where it is controllable"),
    Honoured(
        "gen",
        "min_q_mvar max_q_mvar reactive_capability_curve",
        f"{_WITH_KEY} or `enforce_q_lims`",
    ),
    Honoured("line trafo", "min_va_diff_degree max_va_diff_degree", _WITH_KEY),
    Notice(
        "poly_cost pwl_cost",
        WHOLE_TABLE,
        "not read. Prices come from the case, and the power of sgens and gens costs nothing. To "
        "read it, set use_opf_data = true under [power]",
        unused,
    ),
    Notice(
        "poly_cost pwl_cost",
        WHOLE_TABLE,
        "not counted, as in runopp: its element is not controllable, out of service or missing",
        _of_no_decision,
    ),
    Notice(
        "storage",
        "p_mw",
        "not controllable, so it stays at its p_mw as in runopp, and its level is not followed",
        _fixed,
    ),
    Notice(
        "sgen",
        "p_mw",
        "not controllable, so as in runopp it cannot be curtailed",
        _fixed_with_forecast,
    ),
    Unenforced(
        "bus",
        "min_vm_pu max_vm_pu",
        "as in runopp, a gen or ext_grid that is not controllable holds it outside its limits",
        "vm_pu",
        _overruled,
    ),
    Unenforced(
        "sgen storage",
        "min_p_mw max_p_mw",
        "it is not controllable, and its p_mw lies outside min_p_mw and max_p_mw",
        "p_mw",
        _fixed,
    ),
    Unenforced(
        "sgen",
        "min_q_mvar max_q_mvar",
        "it is not controllable, and its q_mvar lies outside min_q_mvar and max_q_mvar",
        "q_mvar",
        _fixed,
    ),
)
