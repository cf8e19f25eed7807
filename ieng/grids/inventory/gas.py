"""The inventory of a pandapipes net."""

from ieng.grids.inventory.entries import (
    WHOLE_TABLE,
    Entry,
    Honoured,
    Judged,
    NoEffect,
    Refused,
)

_AS_IN_PIPEFLOW = "As in `pipeflow`"
_FLOWS = "sink source mass_storage"
_BETWEEN_JUNCTIONS = "pipe compressor pump press_control flow_control"

GAS: tuple[Entry, ...] = (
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
