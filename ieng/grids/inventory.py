"""What becomes of each column of the nets' tables, and the rows of a case that this concerns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.series import Carrier, controllable, element_values, elements, uses_opf_data
from ieng.columns import in_service, numbers
from ieng.devices.opf_data import COSTED_TABLES
from ieng.messages import listing, raise_problems

_LIKE_A_LIMIT = re.compile(r"(?i)(min|max)[_ .]")
_OF_A_FLOW = re.compile(
    r"(?i).*_(m?var|[km]?va|[km]?w|k?a|k?v|pu|percent|m?bar|(m|kg|m3)_per_[sh])"
)

WHOLE_TABLE = "*"

Selector = Callable[[Case, pd.DataFrame], pd.Series | bool]
"""Marks, among the rows of a table that are in service, those that an entry speaks of.

It sees the case, so a setting that honours a column simply leaves that column's rows unmarked.
"""

MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen"),
    *("storage", "load", "motor", "asymmetric_load", "asymmetric_sgen", "shunt", "ward", "xward"),
)
FACTS = ("svc", "tcsc", "ssc")
DC = ("dcline", "bus_dc", "line_dc", "load_dc", "source_dc", "vsc", "b2b_vsc", "bi_vsc")

_AT_A_BUS = "ext_grid gen sgen storage load motor asymmetric_load asymmetric_sgen shunt ward xward"
_ASYMMETRIC = "asymmetric_load asymmetric_sgen"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic curve_style"
_P_RANGE, _Q_RANGE = "min_p_mw max_p_mw", "min_q_mvar max_q_mvar"
_TAP = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type"
_AS_IN_RUNPP = "As in `runpp`"
_SHORT_CIRCUIT = "For short circuits and unbalanced flows"
_IF_GIVEN = "Where the value is given, it must lie within"
_LABEL = "A label"

_WITH_KEY = "With `use_opf_data`"
_IF_FIXED = f"{_WITH_KEY}, where it is not controllable"

_AS_IN_PIPEFLOW = "As in `pipeflow`"
_FLOWS = "sink source mass_storage"
_BETWEEN_JUNCTIONS = "pipe compressor pump press_control flow_control"


@dataclass(frozen=True)
class Listed:
    """`tables` and `columns` are names with spaces between. `text` is for the user to read."""

    use: ClassVar[str]
    tables: str
    columns: str
    text: str


class Honoured(Listed):
    """The optimiser and the judge both follow it."""

    use = "honoured"


class NoEffect(Listed):
    """It neither changes nor limits a flow."""

    use = "no effect"


class Refused(Listed):
    """A row in service is an error."""

    use = "refused"


def every_row(case: Case, rows: pd.DataFrame) -> bool:
    return True


@dataclass(frozen=True)
class Notice(Listed):
    """An intent that is not followed. `text` is a notice on the rows that `where` marks."""

    use = "notice"
    where: Selector = every_row


class Unchecked(Notice):
    """What the simulators do not compute. `text` is a sentence of `Validation.not_checked`."""

    use = "not checked"


@dataclass(frozen=True)
class Judged(Listed):
    """A limit that the replay alone watches, on the rows that state it and that `where` marks.

    `columns` are the upper limit of `quantity`, or the lower and the upper.
    """

    use = "judged"
    quantity: str
    where: Selector = every_row


def _controllable(case: Case, rows: pd.DataFrame) -> pd.Series:
    return (numbers(rows, "controllable") == 1) & unused(case, rows)


def _not_controllable(case: Case, rows: pd.DataFrame) -> pd.Series:
    return (numbers(rows, "controllable") == 0) & unused(case, rows)


def _curtailed_though_not_controllable(case: Case, sgens: pd.DataFrame) -> pd.Series:
    assert case.settings.power is not None
    curtailable = ~sgens.index.isin(case.settings.power.fixed_sgens)
    return _not_controllable(case, sgens) & curtailable & (_peak_mw(case, sgens) > 0)


def _never_at_its_maximum(case: Case, sgens: pd.DataFrame) -> pd.Series:
    return _controllable(case, sgens) & (numbers(sgens, "max_p_mw") > numbers(sgens, "p_mw"))


def _never_producing(case: Case, sgens: pd.DataFrame) -> pd.Series:
    """A scaling of 0 has a notice of its own."""
    idle = (_peak_mw(case, sgens) == 0) & (numbers(sgens, "scaling") != 0)
    return (idle | (numbers(sgens, "max_p_mw") == 0)) & unused(case, sgens)


def _given_and_no_slack(case: Case, rows: pd.DataFrame) -> pd.Series:
    return given(case, rows) & _no_slack(case, rows)


def _unbalanced(case: Case, rows: pd.DataFrame) -> pd.Series:
    p, q = (rows.filter(regex=f"^{kind}_[abc]_").nunique(axis="columns") for kind in "pq")
    return (p > 1) | (q > 1)


def given(case: Case, rows: pd.DataFrame) -> pd.Series:
    """The rows that are no decisions. Only a gen is controllable where that column is blank."""
    is_marked = numbers(rows, "controllable").fillna(float("slack" in rows)) != 0
    return ~is_marked | unused(case, rows)


def unused(case: Case, rows: pd.DataFrame) -> bool:
    return not uses_opf_data(case)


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


ENTRIES: tuple[Listed, ...] = (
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


POWER: tuple[Listed, ...] = (
    Honoured(" ".join(name for name in MODELLED if name != "switch"), "in_service", _AS_IN_RUNPP),
    Honoured(_AT_A_BUS, "bus", _AS_IN_RUNPP),
    Honoured("bus", "vn_kv", _AS_IN_RUNPP),
    Honoured("bus", "min_vm_pu max_vm_pu", "Limits. The fillers 0 and 2 state nothing"),
    Honoured("line trafo trafo3w", "max_loading_percent", "A limit. The filler 0 states nothing"),
    Honoured("line", "from_bus to_bus length_km parallel r_ohm_per_km x_ohm_per_km", _AS_IN_RUNPP),
    Honoured("line", "c_nf_per_km g_us_per_km max_i_ka df", _AS_IN_RUNPP),
    Honoured("line", "alpha temperature_degree_celsius", "With `consider_line_temperature`"),
    Honoured("trafo trafo3w", "hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent", _AS_IN_RUNPP),
    Honoured("trafo trafo3w", f"{_TAP} tap_dependency_table id_characteristic_table", _AS_IN_RUNPP),
    Honoured("trafo", "sn_mva vk_percent vkr_percent shift_degree parallel df", _AS_IN_RUNPP),
    Honoured("trafo", "leakage_resistance_ratio_hv leakage_reactance_ratio_hv", _AS_IN_RUNPP),
    Honoured("trafo", _TAP.replace("tap_", "tap2_"), _AS_IN_RUNPP),
    Honoured("trafo3w", "mv_bus vn_mv_kv shift_mv_degree shift_lv_degree", _AS_IN_RUNPP),
    Honoured("trafo3w", "vk_hv_percent vk_mv_percent vk_lv_percent", _AS_IN_RUNPP),
    Honoured("trafo3w", "vkr_hv_percent vkr_mv_percent vkr_lv_percent", _AS_IN_RUNPP),
    Honoured("trafo3w", "tap_at_star_point", _AS_IN_RUNPP),
    Honoured("trafo3w", "sn_hv_mva sn_mv_mva sn_lv_mva", "Each winding has its own limit"),
    Honoured("impedance", "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu", _AS_IN_RUNPP),
    Honoured("impedance", "gf_pu bf_pu gt_pu bt_pu", _AS_IN_RUNPP),
    Honoured("switch", "bus element et closed z_ohm", _AS_IN_RUNPP),
    Honoured("switch", "in_ka", "A limit"),
    Honoured("ext_grid", "vm_pu va_degree", _AS_IN_RUNPP),
    Honoured("ext_grid", f"{_P_RANGE} {_Q_RANGE}", "Limits. Those at one node add up"),
    Honoured("gen", "p_mw vm_pu slack", _AS_IN_RUNPP),
    Honoured("gen", f"{_P_RANGE} {_Q_RANGE}", "Limits of a slack gen, as of an `ext_grid`"),
    Honoured("gen sgen storage load motor " + _ASYMMETRIC, "scaling", _AS_IN_RUNPP),
    Honoured("sgen", "p_mw q_mvar", "What is available, before its profile"),
    Honoured("sgen", f"{_P_RANGE} {_Q_RANGE} {_CURVE}", "Limits, as far as power is available"),
    Honoured("sgen", "q_mvar_per_mw", "Ties scheduled reactive power to the active power"),
    Honoured("sgen storage impedance", "sn_mva", "A limit on apparent power"),
    Honoured("gen", "sn_mva", "A limit on apparent power, where it is controllable"),
    Honoured("gen", f"{_Q_RANGE} reactive_capability_curve", "At a limit it lets its voltage go"),
    Honoured("line trafo", "min_va_diff_degree max_va_diff_degree", "Limits, as in MATPOWER"),
    Honoured("storage", f"{_P_RANGE} min_e_mwh max_e_mwh soc_percent", "A battery's limits"),
    Honoured("storage", "efficiency_percent", "One way. The column is SimBench's"),
    Honoured("storage", "self-discharge_percent_per_day", "The column is SimBench's"),
    Honoured("load asymmetric_load sgen gen", "profile", "The profile that it follows"),
    Honoured("storage", "p_mw", "Replaced by the schedule"),
    Honoured("storage", "q_mvar", _AS_IN_RUNPP),
    Honoured("load shunt", "p_mw q_mvar", _AS_IN_RUNPP),
    Honoured("load", "const_z_p_percent const_i_p_percent", _AS_IN_RUNPP),
    Honoured("load", "const_z_q_percent const_i_q_percent", _AS_IN_RUNPP),
    Honoured("motor", "pn_mech_mw loading_percent cos_phi efficiency_percent", _AS_IN_RUNPP),
    Honoured(_ASYMMETRIC, _PHASES, _AS_IN_RUNPP),
    Honoured("shunt", "vn_kv step step_dependency_table id_characteristic_table", _AS_IN_RUNPP),
    Honoured("ward xward", "ps_mw qs_mvar pz_mw qz_mvar", _AS_IN_RUNPP),
    Honoured("xward", "r_ohm x_ohm vm_pu", _AS_IN_RUNPP),
    Honoured("trafo_characteristic_table shunt_characteristic_table", WHOLE_TABLE, _AS_IN_RUNPP),
    Honoured(
        "q_capability_curve_table q_capability_characteristic",
        WHOLE_TABLE,
        "The points of the curves",
    ),
    *ENTRIES,
    Honoured(
        "controller",
        WHOLE_TABLE,
        "Tap controllers are followed, and a `ConstControl` is a profile. Others are refused",
    ),
    Notice(
        "load gen ext_grid",
        "controllable",
        "controllable is true, but its set points stay as given. To schedule it, set "
        "use_opf_data = true under [power]",
        _controllable,
    ),
    Notice(
        "storage",
        "controllable",
        "controllable is false, but ieng schedules every storage in service",
        _not_controllable,
    ),
    Notice(
        "sgen",
        "controllable",
        "controllable is false, but ieng may curtail it. To forbid that, list it in fixed_sgens "
        "under [power]",
        _curtailed_though_not_controllable,
    ),
    Notice(
        "sgen",
        "controllable",
        "controllable is true, but p_mw and the profile say what is available, not max_p_mw. "
        "use_opf_data = true under [power] changes that",
        _never_at_its_maximum,
    ),
    Notice(
        "sgen",
        "p_mw max_p_mw",
        "can never produce, because its p_mw, its profile or its max_p_mw is 0",
        _never_producing,
    ),
    Judged("gen", "min_vm_pu max_vm_pu", _IF_GIVEN, "vm_pu", given),
    Judged("gen load", _P_RANGE, _IF_GIVEN, "p_mw", _given_and_no_slack),
    Judged("load storage", _Q_RANGE, _IF_GIVEN, "q_mvar", given),
    Judged("gen storage asymmetric_sgen impedance", "sn_mva", "A rating", "s_mva"),
    Judged("trafo trafo3w", "tap_min tap_max", _IF_GIVEN, "tap_pos"),
    Judged("trafo", "tap2_min tap2_max", _IF_GIVEN, "tap2_pos"),
    Judged("shunt", "max_step", _IF_GIVEN, "step"),
    Unchecked(
        _ASYMMETRIC,
        "p_a_mw",
        "the phases differ, and voltages and currents are judged only in the balanced flow",
        _unbalanced,
    ),
    NoEffect(" ".join(MODELLED), "name", _LABEL),
    NoEffect(f"bus line switch gen sgen storage load {_ASYMMETRIC}", "type", _LABEL),
    NoEffect("bus load", "zone", _LABEL),
    NoEffect("line trafo trafo3w", "std_type", "Its values are in the other columns"),
    NoEffect("bus line", "geo", "Only for the map"),
    NoEffect("load asymmetric_load", "sn_mva", "A consumer's nameplate, which limits nothing"),
    NoEffect("gen", "id_q_capability_characteristic curve_style", "They describe its curve"),
    NoEffect("ext_grid gen xward", "slack_weight", "For `distributed_slack`, which is not applied"),
    NoEffect(
        "line",
        "tdpf air_temperature_degree_celsius reference_temperature_degree_celsius emissivity "
        "conductor_outer_diameter_m mc_joule_per_m_k r_theta_kelvin_per_mw solar_absorptivity "
        "solar_radiation_w_per_sq_m wind_angle_degree wind_speed_m_per_s",
        "For the option `tdpf`, which is not applied",
    ),
    NoEffect("line", "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km", _SHORT_CIRCUIT),
    NoEffect("line", "endtemp_degree", _SHORT_CIRCUIT),
    NoEffect("trafo trafo3w", "vector_group", _SHORT_CIRCUIT),
    NoEffect("trafo", "vk0_percent vkr0_percent mag0_percent mag0_rx xn_ohm", _SHORT_CIRCUIT),
    NoEffect("trafo", "si0_hv_partial oltc power_station_unit pt_percent", _SHORT_CIRCUIT),
    NoEffect("trafo3w", "vk0_x vk0_hv_percent vk0_mv_percent vk0_lv_percent", _SHORT_CIRCUIT),
    NoEffect("trafo3w", "vkr0_x vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent", _SHORT_CIRCUIT),
    NoEffect("impedance", "rft0_pu xft0_pu rtf0_pu xtf0_pu", _SHORT_CIRCUIT),
    NoEffect("impedance", "gf0_pu bf0_pu gt0_pu bt0_pu", _SHORT_CIRCUIT),
    NoEffect("ext_grid", "s_sc_min_mva s_sc_max_mva rx_min rx_max", _SHORT_CIRCUIT),
    NoEffect("ext_grid", "r0x0_max x0x_max", _SHORT_CIRCUIT),
    NoEffect("gen", "vn_kv xdss_pu rdss_ohm cos_phi pg_percent", _SHORT_CIRCUIT),
    NoEffect("gen", "power_station_trafo", _SHORT_CIRCUIT),
    NoEffect("sgen", "k rx kappa lrc_pu max_ik_ka generator_type", _SHORT_CIRCUIT),
    NoEffect("sgen asymmetric_sgen", "current_source", _SHORT_CIRCUIT),
    NoEffect("motor", "cos_phi_n efficiency_n_percent lrc_pu rx vn_kv", _SHORT_CIRCUIT),
    NoEffect("measurement group", WHOLE_TABLE, "No part of a power flow"),
    Refused(" ".join(FACTS), WHOLE_TABLE, "FACTS devices"),
    Refused(" ".join(DC), WHOLE_TABLE, "DC elements"),
)

GAS: tuple[Listed, ...] = (
    Honoured(f"junction ext_grid {_FLOWS} {_BETWEEN_JUNCTIONS}", "in_service", _AS_IN_PIPEFLOW),
    Honoured(f"ext_grid valve {_FLOWS}", "junction", _AS_IN_PIPEFLOW),
    Honoured(_BETWEEN_JUNCTIONS, "from_junction to_junction", _AS_IN_PIPEFLOW),
    Honoured("junction", "tfluid_k height_m", _AS_IN_PIPEFLOW),
    Honoured("ext_grid", "p_bar t_k type", _AS_IN_PIPEFLOW),
    Honoured(_FLOWS, "mdot_kg_per_s scaling", _AS_IN_PIPEFLOW),
    Honoured("sink source", "profile", "The profile that it follows"),
    Honoured("pipe", "length_km k_mm sections", _AS_IN_PIPEFLOW),
    Honoured("pipe valve press_control", "inner_diameter_mm", _AS_IN_PIPEFLOW),
    Honoured("pipe valve press_control", "loss_coefficient", _AS_IN_PIPEFLOW),
    Honoured("valve", "element et opened", _AS_IN_PIPEFLOW),
    Honoured("compressor", "pressure_ratio", _AS_IN_PIPEFLOW),
    Honoured("pump", "std_type", _AS_IN_PIPEFLOW),
    Honoured("press_control flow_control", "control_active", _AS_IN_PIPEFLOW),
    Honoured("press_control", "controlled_junction controlled_p_bar", _AS_IN_PIPEFLOW),
    Honoured("flow_control", "controlled_mdot_kg_per_s", _AS_IN_PIPEFLOW),
    Honoured("mass_storage", "init_m_stored_kg", "Where its level starts"),
    Honoured("junction", "min_p_bar max_p_bar", "Limits, in gauge pressure"),
    Honoured("junction", "max_h2_percent", "A limit, by volume"),
    Honoured("controller", WHOLE_TABLE, "A `ConstControl` is a profile. Others are refused"),
    Judged(
        "mass_storage",
        "min_m_stored_kg max_m_stored_kg",
        "Its flow is given, and must keep its level within them",
        "m_stored_kg",
    ),
    NoEffect(f"junction ext_grid {_FLOWS} valve {_BETWEEN_JUNCTIONS}", "name", "A label"),
    NoEffect(f"junction pipe valve pump press_control flow_control {_FLOWS}", "type", "A label"),
    NoEffect("junction", "pn_bar", "Where `pipeflow` starts its search. It is no limit"),
    NoEffect("pipe", "std_type", "Its values are in the other columns"),
    NoEffect("pipe", "outer_diameter_mm u_w_per_m2k text_k", "For heat transfer"),
    NoEffect("junction_geodata pipe_geodata", WHOLE_TABLE, "Only for the map"),
    Refused(
        "heat_exchanger heat_consumer circ_pump_mass circ_pump_pressure",
        WHOLE_TABLE,
        "They belong to heating networks",
    ),
)

INVENTORY = {"power": POWER, "gas": GAS}

_Reported = TypeVar("_Reported", Notice, Judged)


def column_notices(case: Case, carrier: Carrier) -> list[str]:
    """What the net asks for and does not get."""
    raise_problems(list(_unknown_flow_limits(case, carrier)))
    return [
        sentence(carrier, table, rows.index, entry.text)
        for entry, table, rows in marked_rows(case, carrier, Notice)
    ]


def marked_rows(
    case: Case, carrier: Carrier, kind: type[_Reported]
) -> Iterator[tuple[_Reported, str, pd.DataFrame]]:
    """Each entry of one kind, with a table and those of its rows in service that it marks."""
    for entry in INVENTORY[carrier]:
        if type(entry) is not kind:
            continue
        for table in entry.tables.split():
            rows = elements(case, carrier, table)
            present = any(name in rows for name in entry.columns.split())
            if len(rows) and (present or entry.columns == WHOLE_TABLE):
                rows = rows[in_service(rows)]
                rows = rows[pd.Series(entry.where(case, rows), index=rows.index, dtype=bool)]
                if len(rows):
                    yield entry, table, rows


def not_checked(case: Case, carrier: Carrier) -> list[str]:
    """What lies outside the simulators' reach. An unknown limit on a flow is an `InputError`."""
    raise_problems(list(_unknown_flow_limits(case, carrier)))
    text = "the column {} looks like a limit, but ieng does not know it"
    return [
        *(
            sentence(carrier, table, rows.index, entry.text)
            for entry, table, rows in marked_rows(case, carrier, Unchecked)
        ),
        *(
            sentence(carrier, table, index, text.format(name))
            for table, name, index in _unknown_limits(case, carrier)
        ),
    ]


def _unknown_flow_limits(case: Case, carrier: Carrier) -> Iterator[str]:
    for table, name, index in _unknown_limits(case, carrier):
        if _OF_A_FLOW.fullmatch(name):
            text = (
                f"the column {name} states a limit that ieng cannot hold. State it in a column "
                "that the manual lists for this table, or delete the column"
            )
            yield f"{getattr(case.origins, carrier)}: {sentence(carrier, table, index, text)}"


def _unknown_limits(case: Case, carrier: Carrier) -> Iterator[tuple[str, str, pd.Index]]:
    """Table, column and rows, for each column that is named like a limit and is no library's."""
    known: dict[str, set[str]] = {}
    for entry in INVENTORY[carrier]:
        for table in entry.tables.split():
            known.setdefault(table, set()).update(entry.columns.split())
    for table, columns in known.items():
        rows = elements(case, carrier, table)
        for name in () if WHOLE_TABLE in columns else rows.columns:
            if name not in columns and _LIKE_A_LIMIT.match(str(name)):
                stated = rows.index[in_service(rows) & np.isfinite(numbers(rows, name))]
                if len(stated):
                    yield table, str(name), stated


def sentence(carrier: Carrier, table: str, keys: pd.Index | list[str], text: str) -> str:
    """Such as "gen 3, 4: it cannot run."."""
    return f"{'Gas ' * (carrier == 'gas')}{table} {listing(keys)}: {text}."


def _peak_mw(case: Case, sgens: pd.DataFrame) -> pd.Series:
    return element_values(case, "power", "sgen", "p_mw")[sgens.index].abs().max()


def _no_slack(case: Case, gens: pd.DataFrame) -> pd.Series:
    return numbers(gens, "slack") != 1
