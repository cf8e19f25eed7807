"""Values that the nets' tables must hold. Both simulators take some blanks silently as zero."""

from collections.abc import Iterator

import numpy as np

from ieng.case.case import Case
from ieng.case.limits import voltage_limits
from ieng.case.series import PROFILED, Carrier, elements
from ieng.columns import in_service, numbers
from ieng.messages import listing

_REQUIRED: dict[tuple[Carrier, str], tuple[str, ...]] = {
    **{(table.carrier, name): (*table.quantities, "scaling") for name, table in PROFILED.items()},
    ("power", "bus"): ("vn_kv",),
    ("power", "ext_grid"): ("vm_pu",),
    ("power", "line"): ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    ("power", "trafo"): ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    ("gas", "junction"): ("tfluid_k", "height_m"),
    ("gas", "pipe"): ("length_km", "inner_diameter_mm", "k_mm"),
}
_NODE_COLUMNS = {
    "bus": ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus"),
    "junction": ("junction", "from_junction", "to_junction"),
}


def net_problems(case: Case) -> Iterator[str]:
    for (carrier, table), columns in _REQUIRED.items():
        yield from _blank_values(case, carrier, table, columns)
    for carrier, table in (*_REQUIRED, ("power", "storage"), ("gas", "ext_grid")):
        yield from _loose_ends(case, carrier, table)
    if case.power is not None:
        yield from _crossed_voltage_limits(case)
    if case.gas is not None:
        yield from _missing_heating_value(case)


def _blank_values(
    case: Case, carrier: Carrier, table: str, columns: tuple[str, ...]
) -> Iterator[str]:
    rows = elements(case, carrier, table)
    for column in columns if len(rows) else ():
        blank = in_service(rows) & ~np.isfinite(numbers(rows, column))
        if blank.any():
            yield (
                f"{getattr(case.origins, carrier)}: {table} {listing(rows.index[blank])} has no "
                f"{column}. Enter a number, or take the element out of service."
            )


def _loose_ends(case: Case, carrier: Carrier, table: str) -> Iterator[str]:
    node = "bus" if carrier == "power" else "junction"
    rows, nodes = elements(case, carrier, table), elements(case, carrier, node)
    for column in rows.columns.intersection(_NODE_COLUMNS[node]):
        if (unknown := ~rows[column].isin(nodes.index)).any() and len(
            loose := rows[unknown & in_service(rows)]
        ):
            yield (
                f"{getattr(case.origins, carrier)}: {table} {listing(loose.index)} is connected to "
                f"{node} {listing(loose[column].unique())}, which is missing. Correct its {column}."
            )


def _crossed_voltage_limits(case: Case) -> Iterator[str]:
    limits = voltage_limits(case)
    crossed = (limits.min_vm_pu > limits.max_vm_pu) & in_service(elements(case, "power", "bus"))
    if crossed.any():
        yield (
            f"{case.origins.power}: at bus {listing(limits.index[crossed])}, min_vm_pu is above "
            "max_vm_pu. Correct the net, or set both under [power]."
        )


def _missing_heating_value(case: Case) -> Iterator[str]:
    assert case.gas is not None and case.settings.gas is not None
    fluid = case.gas.get("fluid")
    if not hasattr(fluid, "all_properties"):
        yield (
            f"{case.origins.gas}: the net has no fluid. Give it one with "
            "pandapipes.create_fluid_from_lib(net, 'hgas')."
        )
    elif not fluid.is_gas:
        yield f"{case.origins.gas}: the fluid '{fluid.name}' is not a gas. Name a gas network."
    elif "hhv" not in fluid.all_properties and case.settings.gas.hhv_kwh_per_kg is None:
        yield (
            f"{case.origins.gas}: the fluid '{fluid.name}' has no heating value. Set "
            "hhv_kwh_per_kg under [gas]; pandapipes has 14.62 for H-gas and 11.79 for L-gas."
        )
