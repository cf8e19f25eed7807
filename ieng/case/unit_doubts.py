"""Figures that are legal, but far more likely to be in another unit than their name says."""

from collections.abc import Iterator

from ieng.case.case import Case
from ieng.case.limits import stated_limit
from ieng.case.series import elements
from ieng.columns import in_service, numbers
from ieng.messages import listing

_VOLTAGES_PU = (3.0, 999.0)  # kV or percent; 2 and less, or 1000 and more, stand for no limit
_LEAST_KELVIN = 150.0  # natural gas is liquid at about 110 K, and no net is at 150 degrees Celsius
_MOST_KWH = {  # well above any natural gas, and well below the same figure in MJ
    "hhv_kwh_per_kg": 20.0,
    "min_hhv_kwh_per_m3": 20.0,
    "min_wobbe_kwh_per_m3": 25.0,
    "max_wobbe_kwh_per_m3": 25.0,
}
_LEAST_PERCENT = {  # a value between 0 and this looks like a fraction
    "power.max_loading_percent": 1.5,
    "uncertainty.load_percent": 0.5,
    "uncertainty.sgen_percent": 0.5,
    "uncertainty.coverage_percent": 1.0,
    "gas.uncertainty.sink_percent": 0.5,
}
_MJ_PER_KWH = 3.6
_PLACEHOLDER_KWH = 100.0


def unit_doubts(case: Case) -> Iterator[str]:
    for key, least in _LEAST_PERCENT.items():
        if isinstance(value := case.settings.at(key), float) and 0 < value < least:
            yield f"{key} is {value:g} %. If {100 * value:g} % was meant, write that."
    for key, most in _MOST_KWH.items():
        if most < (value := case.settings.at(f"gas.{key}") or 0.0) < _PLACEHOLDER_KWH:
            yield f"gas.{key} is {value:g}. If that is in MJ, write {value / _MJ_PER_KWH:.4g}."
    if case.power is not None:
        highest = stated_limit(case, "bus", "max_vm_pu")
        if len(buses := highest.index[highest.between(*_VOLTAGES_PU)]):
            yield (
                f"max_vm_pu is {highest[buses[0]]:g} at bus {listing(buses)}, which limits "
                "nothing. If that is in percent or kV, write it per unit, such as 1.05."
            )
    for table, column in (("junction", "tfluid_k"), ("ext_grid", "t_k")):
        rows = elements(case, "gas", table)
        if len(cold := rows.index[in_service(rows) & (numbers(rows, column) < _LEAST_KELVIN)]):
            yield (
                f"Gas {table} {listing(cold)} has a {column} below {_LEAST_KELVIN:g} K. If that is "
                "in degrees Celsius, add 273.15, or the pressures will be wrong."
            )
