"""The part of a pandapower net's inventory that depends on `use_opf_data`."""

import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.series import controllable, elements, uses_opf_data
from ieng.columns import numbers
from ieng.devices.costs import COSTED_TABLES
from ieng.grids.inventory.entries import WHOLE_TABLE, Entry, Honoured, Judged, Notice

_WITH_KEY = "With `use_opf_data`"
_IF_FIXED = f"{_WITH_KEY}, where it is not controllable"


def unused(case: Case, rows: pd.DataFrame) -> bool:
    return not uses_opf_data(case)


def given(case: Case, rows: pd.DataFrame) -> pd.Series:
    """The rows that are no decisions. Only a gen is controllable where that column is blank."""
    is_marked = numbers(rows, "controllable").fillna(float("slack" in rows)) != 0
    return ~is_marked | unused(case, rows)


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


ENTRIES: tuple[Entry, ...] = (
    Honoured("poly_cost pwl_cost", WHOLE_TABLE, _WITH_KEY),
    Honoured("ext_grid gen sgen load storage", "controllable", _WITH_KEY),
    Honoured("gen load", "min_p_mw max_p_mw", f"{_WITH_KEY}, where it is controllable"),
    Honoured("load storage", "min_q_mvar max_q_mvar", f"{_WITH_KEY}, where it is controllable"),
    Honoured("gen", "min_vm_pu max_vm_pu", f"{_WITH_KEY}, where it is controllable"),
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
    Judged("sgen storage", "min_p_mw max_p_mw", _IF_FIXED, "p_mw", _fixed),
    Judged("sgen", "min_q_mvar max_q_mvar", _IF_FIXED, "q_mvar", _fixed),
    Judged("sgen", "sn_mva", _IF_FIXED, "s_mva", _fixed),
)
