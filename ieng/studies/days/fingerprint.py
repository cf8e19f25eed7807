"""The settings as a saved day's fingerprint takes them, in study format 1."""

from typing import Any

from pydantic_core import to_json

from ieng.schema import Section

_CONVERTER = (
    "name bus junction max_p_mw efficiency_percent wear_cost_per_mwh investment_per_mw lifetime_h"
)
# By table, the keys that every fingerprint has, in this order. This never changes. Any other key
# counts only where it differs from its default, so a new key makes no saved day look changed.
_FIRST_KEYS = {
    "settings": "currency power gas electrolyser fuel_cell uncertainty bargaining solver",
    "power": "import_price_per_mwh export_price_per_mwh max_export_mw curtailment_cost_per_mwh "
    "min_vm_pu max_vm_pu max_loading_percent fixed_sgens storage",
    "storage": "index efficiency_percent wear_cost_per_mwh investment_per_mwh investment_per_mw "
    "cycle_life max_e_mwh min_e_mwh soc_percent max_p_mw min_p_mw",
    "gas": "price_per_mwh max_h2_percent min_p_bar max_p_bar hhv_kwh_per_kg min_hhv_kwh_per_m3 "
    "min_wobbe_kwh_per_m3 max_export_mw hydrogen_tank",
    "hydrogen_tank": "name junction max_e_mwh soc_percent max_p_mw daily_cost investment_per_mwh "
    "lifetime_years",
    "electrolyser": _CONVERTER,
    "fuel_cell": _CONVERTER,
    "uncertainty": "load_percent sgen_percent budget group coverage_percent history_days "
    "gap_percent time_limit_s",
    "group": "percent up_percent down_percent budget",
    "bargaining": "power_weight reference_power_price_per_mwh reference_gas_price_per_mwh "
    "min_price_per_mwh max_price_per_mwh",
    "solver": "max_admm_rounds max_repair_rounds max_robust_rounds",
}


def settings_text(settings: Section, table: str = "settings") -> str:
    return to_json(_counted(settings, table)).decode()


def _counted(value: Any, table: str) -> Any:
    if isinstance(value, tuple):
        return [_counted(item, table) for item in value]
    if isinstance(value, dict):
        return {name: _counted(item, table) for name, item in value.items()}
    if not isinstance(value, Section):
        return value
    # Two tables can share a name and no key, as [uncertainty] and [gas.uncertainty] do.
    first = [key for key in _FIRST_KEYS.get(table, "").split() if key in type(value).model_fields]
    later = sorted(value.model_dump(exclude_defaults=True).keys() - first)
    return {key: _counted(getattr(value, key), key) for key in (*first, *later)}
