"""The checks of a whole case: the problems that make it unusable, and the notices on the rest."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ieng.case import series
from ieng.case.assumptions import assumption_notices
from ieng.case.case import Case
from ieng.case.doubts import constant_elements, misread_columns, unheeded_statements, unit_problems
from ieng.case.fitting import (
    covered_percent,
    group_members,
    has_group,
    relative_errors,
    stated_band,
)
from ieng.case.inputs import (
    DEFAULT_LIMITS,
    LIMITED_TABLES,
    CaseInputs,
    stated_limit,
    voltage_limits,
)
from ieng.case.net_profiles import controller_problems
from ieng.case.plant import has_pipes, plant_problems
from ieng.case.profile_checks import column_problems, step_problems
from ieng.case.schedule import redispatch_weights
from ieng.case.series import PROFILED, Carrier, elements
from ieng.case.uncertainty import sgen_capacity_mw, sink_band, uncertainty_set
from ieng.columns import in_service, numbers
from ieng.devices import KINDS, TRADED_KINDS
from ieng.devices.kind import NODE, Device, Party
from ieng.devices.opf_data import minimises_losses
from ieng.devices.tap.spec import moving_taps
from ieng.errors import InputError
from ieng.files.notices import OMISSIONS, remarks_of
from ieng.files.raw import (
    CELLS,
    CURVE_POINTS,
    INDEX,
    NAME_LENGTH,
    NODE_STEPS,
    PIPE_KM,
    PIPE_SECTIONS,
    TAP_POSITIONS,
)
from ieng.messages import listing, raise_problems, suggestion
from ieng.schema import fold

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

# A weekend is still a usual horizon. Beyond that, the whole file was more likely taken by mistake.
_USUAL_HOURS = 73
# For these tables, a simulator keeps an array as long as the highest index.
_INDEXED_BY_ARRAYS: dict[series.Carrier, tuple[str, ...]] = {
    "power": ("bus", "ext_grid", "gen", "xward"),
    "gas": ("junction", "pipe", "valve"),
}

_ROUNDING_MW = 1e-9


def check_case(case: Case, *, allow_gaps: bool = False) -> None:
    """Raise one InputError that lists every problem of the case."""
    raise_problems(case_problems(case, allow_gaps=allow_gaps) or refusals(case))


def refusals(case: Case) -> list[str]:
    """Why a case without problems is not run: it is too large, or its result could be wrong.

    Such a case still opens, so that it can be corrected, and so does a result that holds one.
    """
    omissions = {
        text: getattr(case.origins, carrier)
        for carrier in ("gas", "power")
        for text in remarks_of(getattr(case, carrier) or {}, OMISSIONS)
    }
    return [
        *size_problems(case),
        *(f"{origin}: {text}" for text, origin in omissions.items()),
        *unheeded_statements(case),
        *controller_problems(case),
        *unit_problems(case),
        *misread_columns(case),
    ]


def case_problems(case: Case, *, allow_gaps: bool = False) -> list[str]:
    """Each problem names its file, its element and a remedy."""
    if not allow_gaps:
        require_tables_fit(case)
    return [
        *equipment_problems(case),
        *column_problems(case),
        *_uncertainty_problems(case),
        *_redispatch_problems(case),
        *(() if allow_gaps else step_problems(case)),
    ]


def equipment_problems(case: Case) -> list[str]:
    """The problems that can be told without the profiles."""
    return [
        *net_problems(case),
        *_device_problems(case),
        *_blend_problems(case),
        *(f"{case.origins.settings}: {each}" for each in plant_problems(case)),
        *_index_problems(case),
    ]


def _redispatch_problems(case: Case) -> list[str]:
    try:
        if case.settings.at("power.redispatch") and not equipment_problems(case):
            redispatch_weights(case)
    except InputError as error:
        return [str(error)]
    return []


def case_notices(case: Case) -> list[str]:
    """What was assumed, and what is legal but seldom meant. The case must have no problems."""
    nets = [net for net in (case.power, case.gas) if net is not None]
    remarks = dict.fromkeys(remark for net in nets for remark in remarks_of(net))
    return [*assumption_notices(case.assumptions, case.settings), *remarks, *notices(case)]


def _device_problems(case: Case) -> Iterator[str]:
    inputs, file = CaseInputs(case), case.origins.settings
    made_at = {
        device.junction
        for kind in TRADED_KINDS
        for device in kind.entries(inputs)
        if kind.gas == "hydrogen"
    }
    for kind in KINDS:
        origin = case.origins.power if kind.in_net else file
        yield from (f"{origin}: {problem}" for problem in kind.problems(inputs))
        devices = () if kind.in_net else kind.entries(inputs)
        for name, count in Counter(fold(device.name) for device in devices).items():
            if count > 1:
                yield f"{file}: {count} of {kind.table} are named '{name}'. Give each its own name."
        for device in devices:
            for net in kind.nets:
                yield from _place_problems(case, net, kind.table, device)
            if kind.gas == "hydrogen" and device.junction not in made_at:
                yield (
                    f"{file}: {kind.table} '{device.name}' is at junction {device.junction}, where "
                    "no electrolyser can fill it. Move it to the junction of one, or remove it."
                )


def _blend_problems(case: Case) -> Iterator[str]:
    if has_pipes(case) and case.settings.at("gas.max_h2_percent") is None:
        own = numbers(elements(case, "gas", "junction"), "max_h2_percent")
        if any(pd.isna(own.get(each.junction)) for each in case.settings.electrolyser):
            yield (
                f"{case.origins.settings}: an electrolyser needs a hydrogen limit. Set "
                "max_h2_percent under [gas], by volume; 2, 10 and 20 are usual."
            )


def _place_problems(case: Case, net: Party, kind: str, device: Device) -> Iterator[str]:
    table = NODE[net]
    index, known = getattr(device, table), series.elements(case, net, table).index
    if getattr(case, net) is not None and index not in known:
        place = f"has no {table}" if index is None else f"is at {table} {index}, which is missing"
        yield (
            f"{case.origins.settings}: {kind} '{device.name}' {place}. Give a {table} index of "
            f"{getattr(case.origins, net)}: {listing(known)}."
        )


def _index_problems(case: Case) -> Iterator[str]:
    power, file = case.settings.power, case.origins.settings
    if power is None:
        return
    storages = [index for entry in power.storage for index in entry.indices or ()]
    for key, table, indices in (
        ("power.storage", "storage", storages),
        ("power.fixed_sgens", "sgen", power.fixed_sgens),
    ):
        known = series.elements(case, "power", table).index
        if unknown := [index for index in indices if index not in known]:
            yield (
                f"{file}: {key} names {table} {listing(unknown)}, which is missing. "
                f"Give a {table} index of {case.origins.power}: {listing(known)}."
            )


def _uncertainty_problems(case: Case) -> Iterator[str]:
    settings, file = case.settings.uncertainty, case.origins.settings
    if settings is None:
        return
    groups = group_members(case)
    for name in settings.group:
        if fold(name) not in map(fold, groups):
            yield (
                f"{file}: uncertainty.group.{name} is neither 'load' nor the profile of an sgen. "
                + suggestion(name, groups)
            )
    if case.history is None:
        if settings.coverage_percent is not None or settings.history_days is not None:
            yield f"{file}: a fitted band needs past forecasts. Add history under [uncertainty]."
    elif not any(has_group(case.history, name) for name in groups):
        yield (
            f"{case.origins.history}: no group has both its columns. Add <group>_forecast and "
            f"<group>_actual for any of: {listing(groups)}."
        )
    elif not any(
        (settings.coverage_percent, settings.load_percent, settings.sgen_percent, settings.group)
    ):
        yield f"{file}: to fit bands to the history, add coverage_percent under [uncertainty]."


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
        blank = ~np.isfinite(numbers(rows, column).to_numpy())
        if blank.any() and (blank := blank & in_service(rows)).any():
            yield (
                f"{getattr(case.origins, carrier)}: {table} {listing(rows.index[blank])} has no "
                f"{column}. Enter a number, or take the element out of service."
            )


def _loose_ends(case: Case, carrier: Carrier, table: str) -> Iterator[str]:
    node = "bus" if carrier == "power" else "junction"
    rows, nodes = elements(case, carrier, table), elements(case, carrier, node)
    for column in (each for each in _NODE_COLUMNS[node] if len(rows) and each in rows):
        unknown = nodes.index.get_indexer_for(rows[column].unique()) < 0
        if unknown.any() and len(loose := rows[~rows[column].isin(nodes.index) & in_service(rows)]):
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


def size_problems(case: Case) -> Iterator[str]:
    """Of the nets and the settings, whatever the steps."""
    inputs, origins = CaseInputs(case), case.origins
    for carrier, tables in _INDEXED_BY_ARRAYS.items():
        for name in tables:
            index = pd.to_numeric(series.elements(case, carrier, name).index, errors="coerce")
            subject = f"{getattr(origins, carrier)}: the table {name}"
            yield from INDEX.problems(abs(index).max(), subject)
    pipes = series.elements(case, "gas", "pipe")
    if len(sections := numbers(pipes, "sections")[in_service(pipes)].dropna()):
        pipe = f"{origins.gas}: pipe {sections.idxmax()}"
        yield from PIPE_SECTIONS.problems(sections.max(), pipe)
    length_km = numbers(pipes, "length_km")[in_service(pipes)].sum()
    yield from PIPE_KM.problems(length_km, f"{origins.gas}: the table pipe")
    for kind in TRADED_KINDS:
        for device in kind.entries(inputs):
            subject = f"{origins.settings}: the efficiency_curve of '{device.name}'"
            yield from CURVE_POINTS.problems(len(device.efficiency_curve or ()), subject)
    for tap in moving_taps(inputs):
        subject = f"{origins.power}: the tap range of {tap.table} {tap.index}"
        yield from TAP_POSITIONS.problems(tap.highest - tap.lowest + 1, subject)
    names = [each.name for kind in KINDS if not kind.in_net for each in kind.entries(inputs)]
    for name in (*names, case.settings.currency):
        subject = f"{origins.settings}: the name '{name[:20]}...'"
        yield from NAME_LENGTH.problems(len(name), subject)


def require_tables_fit(case: Case) -> None:
    """Every element and node gets a value for each step."""
    tables = [(each.carrier, each.name) for each in series.PROFILED.values()]
    widest = max(len(series.elements(case, *table)) for table in tables)
    CELLS.require(len(case.times) * max(widest, _nodes(case)), _described(case))


def require_solvable(case: Case) -> None:
    NODE_STEPS.require(len(case.times) * _nodes(case), _described(case))


def horizon_notices(case: Case) -> list[str]:
    steps = len(case.times)
    if steps * case.step_h <= _USUAL_HOURS:
        return []
    return [
        f"The horizon has {steps:,} steps over {steps * case.step_h / 24:,.0f} days. They are "
        f"solved as one problem, which may take much time and memory. {NODE_STEPS.remedy}"
    ]


def _nodes(case: Case) -> int:
    return len(series.elements(case, "power", "bus")) + len(
        series.elements(case, "gas", "junction")
    )


def _described(case: Case) -> str:
    return f"{case.origins.settings}: the horizon of {len(case.times):,} steps"


def notices(case: Case) -> list[str]:
    return [
        *_default_limits(case),
        *_opf_data(case),
        *_zero_scaling(case),
        *_profile_use(case),
        *_generation(case),
        *(notice for kind in KINDS for notice in kind.notices(CaseInputs(case))),
        *_uncertainty(case),
    ]


def _default_limits(case: Case) -> Iterator[str]:
    for key, tables in LIMITED_TABLES.items():
        counts = []
        for table in tables if case.power is not None else ():
            active = in_service(series.elements(case, "power", table))
            if unstated := (stated_limit(case, table, key).isna() & active).sum():
                counts.append(f"{unstated} of {active.sum()} in net.{table}")
        if counts:
            default = DEFAULT_LIMITS[key]
            yield f"{key} is taken as {default:g} for {listing(counts)}. Set it under [power]."


def _opf_data(case: Case) -> Iterator[str]:
    if not series.uses_opf_data(case):
        return
    if minimises_losses(CaseInputs(case)):
        yield (
            "Neither the net has a cost nor the case a price. As in runopp, each MWh that is "
            "generated costs 1, so the losses are minimised."
        )
    for table in ("gen", "sgen", "load"):
        rows = series.elements(case, "power", table).loc[series.dispatched(case, table)]
        blank = numbers(rows, "min_p_mw").isna() | numbers(rows, "max_p_mw").isna()
        if (blank := blank & (numbers(rows, "slack") != 1)).any():
            yield (
                f"{table} {listing(rows.index[blank])} is controllable, and lacks min_p_mw or "
                "max_p_mw. As in runopp, it has no limit on that side."
            )


def _zero_scaling(case: Case) -> Iterator[str]:
    for name, table in series.PROFILED.items():
        scaling = numbers(series.elements(case, table.carrier, name), "scaling")
        silent = [
            element.index
            for element in series.followers(case, name)
            if not element.absolute and scaling[element.index] == 0
        ]
        if silent:
            yield (
                f"{name} {listing(silent)} has a scaling of 0, so it is 0 whatever its profile. "
                "Set scaling in the net, or give absolute values."
            )


def _profile_use(case: Case) -> Iterator[str]:
    if unused := case.profiles.columns.difference(series.used_columns(case), sort=False).tolist():
        yield f"Nothing reads the profile column {listing(repr(name) for name in unused)}."
    for table in ("load", "sgen", "sink"):
        if len(case.times) > 1 and (constant := constant_elements(case, table)):
            yield f"{table} {listing(constant)} is constant. A column '{table}' would vary it."


def _generation(case: Case) -> Iterator[str]:
    raw, used = (
        values(case, "power", "sgen", "p_mw").drop(columns=series.dispatched(case, "sgen"))
        for values in (series.raw_values, series.element_values)
    )
    if (raised := (raw < used).any()).any():
        yield (
            f"sgen {listing(raw.columns[raised])} is slightly negative at times (down to "
            f"{(raw - used).min(axis=None):.3g} MW), which is taken as 0."
        )
    if (above := used.max() > sgen_capacity_mw(case)[used.columns] + _ROUNDING_MW).any():
        yield (
            f"sgen {listing(raw.columns[above])} is forecast above its max_p_mw or sn_mva. It is "
            "held to those, and no outcome goes above the forecast."
        )


def _uncertainty(case: Case) -> Iterator[str]:
    settings = case.settings.uncertainty
    if settings is None:
        return
    outcomes = uncertainty_set(case)
    if not outcomes.groups and not sink_band(case).any():
        yield "Nothing can deviate under [uncertainty], so the plan holds for the forecast only."
    for name, fit in outcomes.fitted.items():
        yield (
            f"The band of '{name}' is fitted as -{fit.down_percent:.1f} % to "
            f"+{fit.up_percent:.1f} %. It covers {fit.coverage_percent:.1f} % of {fit.rows} past "
            f"steps. Fitted on their first three quarters, it covers "
            f"{fit.held_out_coverage_percent:.1f} % of the rest."
        )
    for name in group_members(case):
        if case.history is None or name in outcomes.fitted:
            continue
        if not has_group(case.history, name):
            if settings.coverage_percent is not None:
                yield f"The history has no columns for '{name}', which keeps its stated band."
            continue
        errors = relative_errors(
            case.history, name, before=case.times[0], days=settings.history_days
        )
        up, down = stated_band(case, name, None)
        if len(errors):
            covered = covered_percent(errors, up.mean(), down.mean())
            yield f"The stated band of '{name}' covers {covered:.1f} % of {len(errors)} past steps."
