"""A case as ieng understands it, in the words that `ieng check` and the report share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import (
    CaseInputs,
    enforces_q_lims,
    exchange_limits,
    is_loaded_by_power,
    loading_limits,
    voltage_limits,
)
from ieng.case.plant import has_pipes
from ieng.case.series import controllable, uses_opf_data
from ieng.case.uncertainty import LOAD_TABLES, sink_band, uncertainty_set
from ieng.columns import in_service, numbers
from ieng.devices.battery.figures import battery_table
from ieng.devices.kind import Party
from ieng.devices.opf_data import COSTED_TABLES, costs_of, minimises_losses
from ieng.devices.tap.spec import moving_taps
from ieng.devices.tariff.spec import co2_t_per_mwh, peak_of
from ieng.grids.gas.arrays import sub_step_count
from ieng.grids.gas.blend import h2_allowed
from ieng.grids.gas.convert import gas_grid
from ieng.grids.gas.layout import MODELLED_TABLES
from ieng.grids.inventory import MODELLED
from ieng.messages import listing, moment
from ieng.result.phrases import counted
from ieng.result.quantities import nameplates, place
from ieng.steps import is_dated

Row = tuple[str, str]


_FIGURES = {
    "max_p_mw": "{:g} MW",
    "efficiency": "{:.1%} efficient",
    "wear_per_mwh": "wear {:.4g} per MWh",
    "max_e_mwh": "{:g} MWh",
    "start_e_mwh": "starting at {:g}",
}


_AS_FIGURES = ("efficiency_percent", "wear_cost_per_mwh", "soc_percent")


def describe(case: Case) -> dict[str, list[Row]]:
    """By title. A part that the case does not have is left out."""
    parts = {
        "Case": [*element_counts(case), *_steps(case)],
        "Power": [] if case.power is None else [*_power(case), *_tariff(case, "power")],
        "Gas": [*_gas(case), *_tariff(case, "gas")] if has_pipes(case) else [],
        "Devices": [*_devices(case)],
        "Uncertainty": [*_uncertainty(case)],
    }
    return {title: rows for title, rows in parts.items() if rows}


def element_counts(case: Case) -> Iterator[Row]:
    if case.power is not None:
        yield "Power network", _counts(case, "power", MODELLED)
    if case.gas is not None:
        plant = "none: a hydrogen plant"
        yield "Gas network", _counts(case, "gas", MODELLED_TABLES) if has_pipes(case) else plant


def _steps(case: Case) -> Iterator[Row]:
    times, step = case.times, pd.Timedelta(hours=case.step_h)
    span = f", from {moment(times[0])} to {moment(times[-1] + step)}" * is_dated(times)
    yield "Steps", f"{len(times)} of {case.step_h * 60:g} min{span}"
    yield "Profiles", f"{len(series.used_columns(case))} of {case.profiles.shape[1]} columns read"


def _counts(case: Case, carrier: series.Carrier, tables: tuple[str, ...]) -> str:
    counts = []
    for table in tables:
        active = in_service(series.elements(case, carrier, table))
        if len(active):
            off = f" ({(~active).sum()} out of service)" if not active.all() else ""
            counts.append(counted(len(active), table) + off)
    return ", ".join(counts)


def _power(case: Case) -> Iterator[Row]:
    assert case.power is not None
    per_mwh = f"{case.settings.currency}/MWh"
    yield "Load", _peak_and_energy(case, total_mw(case, *LOAD_TABLES))
    for label, table in (("Available generation", "sgen"), ("Fixed generation", "gen")):
        if len(case.power[table]) > len(series.dispatched(case, table)):
            yield label, _peak_and_energy(case, total_mw(case, table))
    yield from _opf_rows(case)
    if case.settings.at("power.import_price_per_mwh") is not None:
        yield "Import price", span(series.import_price(case), per_mwh)
        yield "Export price", span(series.export_price(case), per_mwh)
    yield "Curtailment cost", span(series.curtailment_cost(case), per_mwh)
    if (lost := case.settings.at("power.lost_load_cost_per_mwh")) is not None:
        yield "Cost of lost load", span(series.price(case, lost), per_mwh)
    voltage, exchange = voltage_limits(case), exchange_limits(case)
    loading = [loading_limits(case, table) for table in ("line", "trafo", "trafo3w")]
    yield "Lowest voltage", span(voltage["min_vm_pu"], "pu")
    yield "Highest voltage", span(voltage["max_vm_pu"], "pu")
    yield "Highest loading", span(np.concatenate(loading), "%")
    if series.slacks_generate(case):
        yield "Highest output of the slack", span(exchange["max_import_mw"], "MW")
        yield "Lowest output of the slack", span(0.0 - exchange["max_export_mw"], "MW")
    else:
        yield "Import limit", span(exchange["max_import_mw"], "MW")
        yield "Export limit", span(exchange["max_export_mw"], "MW")
    if (formulation := case.settings.solver.formulation) != "auto":
        yield "Formulation", formulation
    for each in case.settings.at("power.redispatch"):
        weights = f"{each.up_cost_per_mwh:g} up, {each.down_cost_per_mwh:g} down"
        yield f"Redispatch of {each.element}", weights


def _gas(case: Case) -> Iterator[Row]:
    settings, grid = case.settings.gas, gas_grid(case)
    assert settings is not None
    gas = grid.blend.gas
    yield "Fluid", f"{gas.fluid.name}, {gas.hhv_kwh_per_kg:.4g} kWh/kg (higher heating value)"
    yield "Demand", _peak_and_energy(case, grid.nodes.demand_mw.sum(axis=0))
    if grid.nodes.source_mw.any():
        yield "Sources", _peak_and_energy(case, grid.nodes.source_mw.sum(axis=0))
    yield "Price", span(series.gas_price(case), f"{case.settings.currency}/MWh")
    for label, key in (("Lowest", "min_p_bar"), ("Highest", "max_p_bar")):
        p_bar = grid.p_limits[key]
        if len(stated := p_bar[np.isfinite(p_bar)].to_numpy()):
            yield f"{label} pressure", span(stated, "bar")
    for label, limit, unit in (
        ("Most hydrogen", settings.max_h2_percent, "% by volume"),
        ("Lowest heating value", settings.min_hhv_kwh_per_m3, "kWh/m3"),
        ("Lowest Wobbe index", settings.min_wobbe_kwh_per_m3, "kWh/m3"),
        ("Highest Wobbe index", settings.max_wobbe_kwh_per_m3, "kWh/m3"),
        ("Lowest relative density", settings.min_relative_density, ""),
        ("Highest relative density", settings.max_relative_density, ""),
    ):
        if limit is not None:
            yield label, span(limit, unit).rstrip()
    if len(own := numbers(series.elements(case, "gas", "junction"), "max_h2_percent").dropna()):
        yield f"Most hydrogen at junction {listing(own.index)}", span(own, "% by volume")
    allowed = h2_allowed(grid.blend, settings)
    if shares := [f"{key} at {100 * h2:.1f} % hydrogen" for key, h2 in allowed.items()]:
        yield "Binds first", ", then ".join(shares)
    if settings.flow == "dynamic":
        minutes = 60 * case.step_h / sub_step_count(grid, case.step_h)
        start = f"{settings.initial_h2_percent:g} % hydrogen in the pipes at the start"
        yield "Flow", f"dynamic, in sub-steps of {minutes:.3g} min, with {start}"
    elif settings.flow == "auto":
        yield "Flow", "steady, and also dynamic where hydrogen on its way can break a limit"
    else:
        yield "Flow", "steady, without linepack"


def _tariff(case: Case, party: Party) -> Iterator[Row]:
    inputs, currency = CaseInputs(case), case.settings.currency
    if peak := peak_of(inputs, party):
        price = span(peak.price_per_mw, f"{currency}/MW")
        yield "Peak charge", f"{price} above {span(peak.so_far_mw, 'MW')}"
    if (factor := co2_t_per_mwh(inputs, party)) is not None:
        price = span(inputs.series(case.settings.co2_price_per_t), f"{currency}/t")
        yield "CO2", f"{span(factor, 't/MWh')} at {price}"


def _devices(case: Case) -> Iterator[Row]:
    """Each entry of case.toml with the keys that it states, and the batteries in sum."""
    for kind, plates in nameplates(case).items():
        for device in () if kind.in_net else case.settings.entries(kind):
            plate = plates.loc[device.name]
            figures = [
                text.format(value)
                for key, text in _FIGURES.items()
                if not np.isnan(value := plate[key])
            ]
            stated = device.model_dump(
                exclude={"name", *plate.index, *_AS_FIGURES}, exclude_defaults=True
            )
            if sessions := stated.pop("sessions", ()):
                figures.append(counted(len(sessions), "session"))
            others = (
                f"{key} = {_number(value) if isinstance(value, float) else value}"
                for key, value in stated.items()
            )
            yield f"{kind.table} {device.name}", ", ".join([*figures, place(plate), *others])
    for tap in moving_taps(CaseInputs(case)):
        where = f"at {tap.start:g} of {tap.lowest} to {tap.highest}"
        yield f"tap of {tap.table} {tap.index}", f"{where}, moved by {tap}"
    if len(batteries := battery_table(CaseInputs(case))):
        total = batteries.sum()
        size = f"{total['max_e_mwh']:.4g} MWh and {total['max_discharge_mw']:.4g} MW in all"
        yield (
            "storage",
            f"{len(batteries)} with {size}, {span(100 * batteries['efficiency'], '%')}",
        )
        for label, name in (("start", "start_e_mwh"), ("end", "end_e_mwh")):
            percent = 100 * batteries[name] / batteries["max_e_mwh"]
            yield f"storage at the {label}", span(percent, "% full")
        if batteries["fee_per_mwh"].any():
            yield "storage's fees", span(batteries["fee_per_mwh"], "per MWh charged")
        if batteries["self_discharge"].any():
            yield "storage at rest", f"loses {span(100 * batteries['self_discharge'], '%')} a day"


def _uncertainty(case: Case) -> Iterator[Row]:
    outcomes = uncertainty_set(case)
    if band := sink_band(case).max():
        yield "gas demand", f"up to {100 * band:.3g} % on each side of the forecast, in any step"
    elif not outcomes.groups:
        yield "None", "the plan is made for the forecast"
    for group, up, down, budget in zip(
        outcomes.groups, outcomes.up, outcomes.down, outcomes.budget, strict=True
    ):
        band = f"up to {100 * down.max():.3g} % below and {100 * up.max():.3g} % above the forecast"
        yield group, f"{band}, in {'any step' if budget >= len(up) else f'at most {budget} steps'}"
    if (settings := case.settings.uncertainty) and case.settings.has_trade:
        criterion = case.settings.bargaining.criterion
        days = f", over {settings.scenarios} days of errors" * (criterion == "expected_gain")
        yield "Criterion", criterion + days


def _peak_and_energy(case: Case, p_mw: np.ndarray) -> str:
    step = int(p_mw.argmax())
    when = f"at {moment(case.times[step])}" if is_dated(case.times) else f"in step {step}"
    peak = f"peak {_number(p_mw.max())} MW {when}"
    return f"{peak}, {_number(p_mw.sum() * case.step_h)} MWh"


def span(values: ArrayLike, unit: str) -> str:
    """The range of the finite values, such as "0.95 to 1.03 pu"."""
    every = np.asarray(values, dtype=float).ravel()
    finite = every[np.isfinite(every)]
    if not finite.size:
        return "none"
    ends = dict.fromkeys(_number(end) for end in (finite.min(), finite.max()))
    return f"{' to '.join(ends)} {unit}"


def _number(value: float) -> str:
    """Four significant digits at least, and never an exponent."""
    if abs(value) >= 1000:
        return f"{value:.0f}"
    rounded = round(value, 6) + 0.0
    return np.format_float_positional(rounded, precision=4, fractional=False, trim="-")


def total_mw(case: Case, *tables: str) -> Floats:
    """[step] the active power of the elements in these tables that are not dispatched."""
    return np.sum(
        [
            series.element_values(case, "power", table, quantity)
            .drop(columns=series.dispatched(case, table))
            .to_numpy()
            .sum(axis=1)
            for table in tables
            for quantity in series.PROFILED[table].quantities
            if quantity.startswith("p_")
        ],
        axis=0,
    )


def _opf_rows(case: Case) -> Iterator[tuple[str, str]]:
    if uses_opf_data(case):
        inputs = CaseInputs(case)
        decided = {table: len(controllable(case, table)) for table in COSTED_TABLES}
        costed = {
            table: len({*costs_of(inputs, table, "p_mw"), *costs_of(inputs, table, "q_mvar")})
            for table in COSTED_TABLES
        }
        yield "Controllable (use_opf_data)", _by_table(decided)
        yield "Own costs", "1 per MWh generated" if minimises_losses(inputs) else _by_table(costed)
    if is_loaded_by_power(case):
        yield "Loading", "by apparent power, in MVA"
    if enforces_q_lims(case):
        yield "Gens at a reactive limit", "let go of their voltage (enforce_q_lims)"


def _by_table(by_table: dict[str, int]) -> str:
    return (
        ", ".join(f"{count} in net.{table}" for table, count in by_table.items() if count) or "none"
    )
