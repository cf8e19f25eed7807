"""Reading the tables of a pandapipes net, and refusing what cannot be scheduled."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet

from ieng.columns import numbers
from ieng.errors import InputError
from ieng.fluids import friction_model
from ieng.grids.gas.releases import HAS_REGULATOR_DIAMETER, USUAL_DIAMETER_MM

# The sign of each table's mass flow, counted as a withdrawal.
WITHDRAWAL_SIGN = {"sink": 1.0, "source": -1.0, "mass_storage": 1.0}
BRANCH_TABLES = ("pipe", "valve", "compressor", "pump", "press_control", "flow_control")
MODELLED_TABLES = ("junction", "ext_grid", *WITHDRAWAL_SIGN, *BRANCH_TABLES)
FRICTION_MODELS = ("nikuradse", "colebrook", "swamee-jain")

_ENDS = ("from_junction", "to_junction")
_JUNCTION_COLUMNS = {
    **dict.fromkeys(("ext_grid", "valve", *WITHDRAWAL_SIGN), ("junction",)),
    **dict.fromkeys(("pipe", "compressor", "pump", "flow_control"), _ENDS),
    "press_control": (*_ENDS, "controlled_junction"),
}
_NUMBER, _NOT_NEGATIVE, _POSITIVE = "a number", "zero or more", "above zero"
_REQUIRED_VALUES = (
    ("junction", "height_m", _NUMBER),
    ("junction", "tfluid_k", _POSITIVE),
    ("ext_grid", "p_bar", _NUMBER),
    ("pipe", "length_km", _NOT_NEGATIVE),
    ("pipe", "inner_diameter_mm", _POSITIVE),
    ("pipe", "k_mm", _NOT_NEGATIVE),
    ("pipe", "loss_coefficient", _NOT_NEGATIVE),
    ("pipe", "sections", _POSITIVE),
    ("valve", "inner_diameter_mm", _POSITIVE),
    ("valve", "loss_coefficient", _NOT_NEGATIVE),
    ("compressor", "pressure_ratio", _POSITIVE),
    ("press_control", "controlled_p_bar", _NUMBER),
    ("press_control", "loss_coefficient", _NOT_NEGATIVE),
    ("flow_control", "controlled_mdot_kg_per_s", _NUMBER),
)
_FLUID_PROPERTIES = ("density", "viscosity", "compressibility", "der_compressibility")


def rows(net: pandapipesNet, table: str) -> pd.DataFrame:
    """A table of the net. pandapipes leaves out those that were never used."""
    return net[table] if table in net else pd.DataFrame()


def active_rows(net: pandapipesNet, table: str) -> pd.DataFrame:
    """The rows that are in service, or for valves open."""
    frame = rows(net, table)
    flag = "opened" if table == "valve" else "in_service"
    active = frame[flag].to_numpy(bool) if flag in frame else np.True_
    return frame if active.all() else frame[active]


def gates(net: pandapipesNet) -> pd.DataFrame:
    """The ext_grids that hold a pressure, and so supply gas."""
    ext_grids = active_rows(net, "ext_grid")
    return ext_grids[ext_grids["type"].isin(["p", "pt"])] if len(ext_grids) else ext_grids


def name_rows(table: str, indices: pd.Index) -> str:
    """Such as "pipe 3, 4, 7", shortened where there are many."""
    shown = ", ".join(str(index) for index in indices[:8])
    return f"{table} {shown}" + (f" and {len(indices) - 8} more" if len(indices) > 8 else "")


def check_gas_net(net: pandapipesNet, hhv_kwh_per_kg: float | None) -> None:
    """Raise one InputError that lists everything in the net that cannot be used."""
    problems = [
        *_fluid_problems(net, hhv_kwh_per_kg),
        *_unmodelled_elements(net),
        *_friction_problems(net),
        *_missing_references(net),
        *_valve_problems(net),
        *_bad_values(net),
        *_ignored_diameters(net),
    ]
    if problems:
        raise InputError("\n".join(f"Gas network: {problem}" for problem in problems))


def _fluid_problems(net: pandapipesNet, hhv_kwh_per_kg: float | None) -> Iterator[str]:
    fluid = net.get("fluid")
    remedy = 'Give it a gas, such as pandapipes.create_fluid_from_lib(net, "hgas").'
    if fluid is None:
        yield f"it has no fluid. {remedy}"
        return
    if not fluid.is_gas:
        yield f"its fluid {fluid.name!r} is not a gas. {remedy}"
        return
    if missing := [name for name in _FLUID_PROPERTIES if name not in fluid.all_properties]:
        yield f"its fluid {fluid.name!r} has no {', '.join(missing)}. {remedy}"
    if hhv_kwh_per_kg is None and "hhv" not in fluid.all_properties:
        yield (
            f"its fluid {fluid.name!r} has no heating value. Set hhv_kwh_per_kg under [gas]: "
            "pandapipes' library has 14.62 for H-gas and 11.79 for L-gas."
        )


def _unmodelled_elements(net: pandapipesNet) -> Iterator[str]:
    for table in (component.table_name() for component in net.component_list):
        if table not in MODELLED_TABLES and len(found := active_rows(net, table)):
            yield (
                f"{name_rows(table, found.index)} cannot be scheduled: heat and custom elements "
                "are not modelled. Remove it or take it out of service."
            )


def _friction_problems(net: pandapipesNet) -> Iterator[str]:
    if (name := friction_model(net)) not in FRICTION_MODELS:
        nearest = get_close_matches(name.lower(), FRICTION_MODELS, n=1, cutoff=0)[0]
        yield (
            f"user_pf_options names the friction_model {name!r}, which ieng does not "
            f"know. Did you mean {nearest!r}? Known: {', '.join(FRICTION_MODELS)}."
        )


def _missing_references(net: pandapipesNet) -> Iterator[str]:
    junctions = rows(net, "junction")
    for table, columns in _JUNCTION_COLUMNS.items():
        if len(frame := rows(net, table)):
            lost = frame.index[np.any([~frame[each].isin(junctions.index) for each in columns], 0)]
            if len(lost):
                yield f"{name_rows(table, lost)} names a junction that does not exist."
    live = active_rows(net, "junction").index
    if not len(found := gates(net)) or not found.junction.isin(live).any():
        yield (
            'nothing supplies it. Add an ext_grid of type "p" or "pt", in service and at a '
            "junction in service."
        )
    if len(pumps := active_rows(net, "pump")):
        known = list(net.get("std_types", {}).get("pump", {}))
        if len(lost := pumps.index[~pumps.std_type.isin(known)]):
            yield f"{name_rows('pump', lost)} has a std_type that is not in net.std_types."


def _valve_problems(net: pandapipesNet) -> Iterator[str]:
    pipes = rows(net, "pipe")
    for valve in rows(net, "valve").itertuples():
        if valve.et == "ju":
            if valve.element not in net.junction.index:
                yield f"valve {valve.Index} leads to junction {valve.element}, which is missing."
        elif valve.et != "pi":
            yield f'valve {valve.Index} has et = {valve.et!r}. Use "ju" or "pi".'
        elif valve.element not in pipes.index:
            yield f"valve {valve.Index} sits on pipe {valve.element}, which is missing."
        elif valve.junction not in (pipes.at[valve.element, end] for end in _ENDS):
            yield (
                f"valve {valve.Index} sits at junction {valve.junction}, which is not an end of "
                f"its pipe {valve.element}."
            )


def _ignored_diameters(net: pandapipesNet) -> Iterator[str]:
    controls = active_rows(net, "press_control")
    if HAS_REGULATOR_DIAMETER or "inner_diameter_mm" not in controls:
        return
    matters = ~controls.control_active.astype(bool) & (controls.loss_coefficient > 0)
    differs = numbers(controls, "inner_diameter_mm").fillna(USUAL_DIAMETER_MM) != USUAL_DIAMETER_MM
    if len(found := controls.index[matters & differs]):
        yield (
            f"the inner_diameter_mm of {name_rows('press_control', found)} counts only from "
            "pandapipes 0.18 on. Upgrade pandapipes."
        )


def _bad_values(net: pandapipesNet) -> Iterator[str]:
    for table, column, need in _REQUIRED_VALUES:
        frame = _rows_that_matter(net, table, column)
        if not len(frame):
            continue
        values = numbers(frame, column).to_numpy()
        in_range = {_NUMBER: True, _NOT_NEGATIVE: values >= 0, _POSITIVE: values > 0}[need]
        if len(bad := frame.index[~(np.isfinite(values) & in_range)]):
            yield f"{column} of {name_rows(table, bad)} must be {need}."


def _rows_that_matter(net: pandapipesNet, table: str, column: str) -> pd.DataFrame:
    if table == "junction":  # pipeflow may put any of them back in service
        return rows(net, table)
    frame = gates(net) if table == "ext_grid" else active_rows(net, table)
    if len(frame) and column.startswith("controlled_"):
        return frame[frame.control_active.astype(bool)]
    return frame
