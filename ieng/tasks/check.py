"""What ieng understands of a case, before anything is optimised."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.checks import case_notices, case_problems, refusals
from ieng.case.inputs import CaseInputs, exchange_limits, loading_limits, voltage_limits
from ieng.case.uncertainty import LOAD_TABLES, sink_band, uncertainty_set
from ieng.columns import in_service
from ieng.devices.battery.figures import battery_table
from ieng.devices.tap.spec import moving_taps
from ieng.errors import InputError
from ieng.grids.gas.arrays import sub_step_count
from ieng.grids.gas.blend import h2_allowed
from ieng.grids.gas.convert import gas_grid, gas_notices
from ieng.grids.gas.layout import MODELLED_TABLES, check_gas_net
from ieng.grids.idle import idle_schedule
from ieng.grids.inventory import MODELLED
from ieng.grids.power.convert import power_notices
from ieng.grids.power.prepare import power_net_problems
from ieng.messages import moment, problems_in
from ieng.replay import validate
from ieng.result.phrases import counted, opf_rows
from ieng.result.quantities import nameplates, place
from ieng.verdict import Validation, Violation

Row = tuple[str, str]

_FLOW_RANGES = (
    ("Voltage", "bus", "vm_pu", "pu"),
    ("Line loading", "line", "loading_percent", "%"),
    ("Transformer loading", "trafo|trafo3w", "loading_percent", "%"),
    ("Import", "ext_grid", "p_mw", "MW"),
    ("Pressure", "junction", "p_bar", "bar"),
    ("Gas import", "gas_ext_grid", "p_mw", "MW"),
)
_FIGURES = {
    "max_p_mw": "{:g} MW",
    "efficiency": "{:.1%} efficient",
    "wear_per_mwh": "wear {:.4g} per MWh",
    "max_e_mwh": "{:g} MWh",
    "start_e_mwh": "starting at {:g}",
}
_AS_FIGURES = ("efficiency_percent", "wear_cost_per_mwh", "soc_percent")

_MAX_STEPS = 200  # about two days of quarter-hours


@dataclass(frozen=True)
class Section:
    title: str
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Overview:
    """A case with `problems` cannot run, and gets only a count of its elements."""

    name: str
    sections: tuple[Section, ...]
    problems: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    base_case: Validation | None = None  # with idle devices and all available generation


def overview(case: Case, reading_problems: Sequence[str] = ()) -> Overview:
    """Describe a case, or what `read_case` made of it. Faults are listed, not raised."""
    problems = reading_problems or case_problems(case) or refusals(case)
    grid_problems, grid_notices = _read_grids(case, fully=not problems)
    if problems or grid_problems:
        elements = Section("Case", tuple(_elements(case)))
        return Overview(case.name, (elements,), problems=(*problems, *grid_problems))
    sections = [Section("Case", (*_elements(case), *_steps(case)))]
    if case.power is not None:
        sections.append(Section("Power", tuple(_power(case))))
    if case.gas is not None:
        sections.append(Section("Gas", tuple(_gas(case))))
    day = base_case_day(case)
    base_case = simulate_base_case(day)
    sections += [
        Section("Devices", tuple(_devices(case))),
        Section("Uncertainty", tuple(_uncertainty(case))),
        Section("Base case", tuple(_flows(case, day, base_case.state))),
    ]
    return Overview(
        case.name,
        tuple(section for section in sections if section.rows),
        notices=(*case_notices(case), *grid_notices),
        base_case=base_case,
    )


def _read_grids(case: Case, *, fully: bool) -> tuple[list[str], list[str]]:
    """Problems and notices of both nets. A faulty case allows only a look at their tables."""
    problems: list[str] = []
    notices: list[str] = []
    if case.power is not None:
        problems += [f"{case.origins.power}: {each}" for each in power_net_problems(case.power)]
    readers = [power_notices] if fully and not problems else []
    for read in (*readers, gas_notices if fully else _check_gas_tables):
        try:
            notices += read(case)
        except InputError as error:
            problems += problems_in(error)
    return problems, notices


def _check_gas_tables(case: Case) -> list[str]:
    if case.gas is not None:
        # A missing heating value is among the case's own problems.
        check_gas_net(case.gas, hhv_kwh_per_kg=1.0)
    return []


def _elements(case: Case) -> Iterator[Row]:
    if case.power is not None:
        yield "Power network", _counts(case, "power", MODELLED)
    if case.gas is not None:
        yield "Gas network", _counts(case, "gas", MODELLED_TABLES)


def _steps(case: Case) -> Iterator[Row]:
    times, step = case.times, pd.Timedelta(hours=case.step_h)
    span = f"from {moment(times[0])} to {moment(times[-1] + step)}"
    yield "Steps", f"{len(times)} of {case.step_h * 60:g} min, {span}"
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
    yield from opf_rows(case)
    if case.settings.at("power.import_price_per_mwh") is not None:
        yield "Import price", _span(series.import_price(case), per_mwh)
        yield "Export price", _span(series.export_price(case), per_mwh)
    yield "Curtailment cost", _span(series.curtailment_cost(case), per_mwh)
    if (lost := case.settings.at("power.lost_load_cost_per_mwh")) is not None:
        yield "Cost of lost load", _span(series.price(case, lost), per_mwh)
    voltage, exchange = voltage_limits(case), exchange_limits(case)
    loading = [loading_limits(case, table) for table in ("line", "trafo", "trafo3w")]
    yield "Lowest voltage", _span(voltage["min_vm_pu"], "pu")
    yield "Highest voltage", _span(voltage["max_vm_pu"], "pu")
    yield "Highest loading", _span(np.concatenate(loading), "%")
    yield "Import limit", _span(exchange["max_import_mw"], "MW")
    yield "Export limit", _span(exchange["max_export_mw"], "MW")
    if (formulation := case.settings.solver.formulation) != "auto":
        yield "Formulation", formulation


def _gas(case: Case) -> Iterator[Row]:
    settings, grid = case.settings.gas, gas_grid(case)
    assert settings is not None
    gas = grid.blend.gas
    yield "Fluid", f"{gas.fluid.name}, {gas.hhv_kwh_per_kg:.4g} kWh/kg (higher heating value)"
    yield "Demand", _peak_and_energy(case, grid.nodes.demand_mw.sum(axis=0))
    if grid.nodes.source_mw.any():
        yield "Sources", _peak_and_energy(case, grid.nodes.source_mw.sum(axis=0))
    yield "Price", _span(series.gas_price(case), f"{case.settings.currency}/MWh")
    for label, key in (("Lowest", "min_p_bar"), ("Highest", "max_p_bar")):
        p_bar = grid.p_limits[key]
        if len(stated := p_bar[np.isfinite(p_bar)].to_numpy()):
            yield f"{label} pressure", _span(stated, "bar")
    for label, limit, unit in (
        ("Most hydrogen", settings.max_h2_percent, "% by volume"),
        ("Lowest heating value", settings.min_hhv_kwh_per_m3, "kWh/m3"),
        ("Lowest Wobbe index", settings.min_wobbe_kwh_per_m3, "kWh/m3"),
        ("Highest Wobbe index", settings.max_wobbe_kwh_per_m3, "kWh/m3"),
        ("Lowest relative density", settings.min_relative_density, ""),
        ("Highest relative density", settings.max_relative_density, ""),
    ):
        if limit is not None:
            yield label, _span(limit, unit).rstrip()
    allowed = h2_allowed(grid.blend, settings)
    if shares := [f"{key} at {100 * h2:.1f} % hydrogen" for key, h2 in allowed.items()]:
        yield "Binds first", ", then ".join(shares)
    if settings.flow == "dynamic":
        minutes = 60 * case.step_h / sub_step_count(grid, case.step_h)
        start = f"{settings.initial_h2_percent:g} % hydrogen in the pipes at the start"
        yield "Flow", f"dynamic, in sub-steps of {minutes:.3g} min, with {start}"
    elif settings.flow == "auto":
        yield "Flow", "steady, and also dynamic where hydrogen on its way can break a limit"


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
            others = (f"{key} = {value}" for key, value in stated.items())
            yield f"{kind.table} {device.name}", ", ".join([*figures, place(plate), *others])
    for tap in moving_taps(CaseInputs(case)):
        where = f"at {tap.start:g} of {tap.lowest} to {tap.highest}"
        yield f"tap of {tap.table} {tap.index}", f"{where}, moved by {tap}"
    if len(batteries := battery_table(CaseInputs(case))):
        total = batteries.sum()
        size = f"{total['max_e_mwh']:.4g} MWh and {total['max_discharge_mw']:.4g} MW in all"
        yield (
            "storage",
            f"{len(batteries)} with {size}, {_span(100 * batteries['efficiency'], '%')}",
        )
        for label, name in (("start", "start_e_mwh"), ("end", "end_e_mwh")):
            percent = 100 * batteries[name] / batteries["max_e_mwh"]
            yield f"storage at the {label}", _span(percent, "% full")
        if batteries["self_discharge"].any():
            yield "storage at rest", f"loses {_span(100 * batteries['self_discharge'], '%')} a day"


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


def _flows(case: Case, day: Case, state: pd.DataFrame) -> Iterator[Row]:
    scope = "every step" if day is case else f"only {day.times[0]:%Y-%m-%d}, the day of peak demand"
    yield "Simulated", f"{scope}, with idle devices and all available generation"
    for label, tables, quantity, unit in _FLOW_RANGES:
        values = state.filter(regex=rf"^({tables})\.[^.]+\.{quantity}$")
        if values.notna().to_numpy().any():
            if quantity == "p_mw":
                values = values.sum(axis="columns", min_count=1)
            yield label, _span(values.round(1) if unit == "%" else values, unit)


def _peak_and_energy(case: Case, p_mw: np.ndarray) -> str:
    peak = f"peak {_number(p_mw.max())} MW at {moment(case.times[p_mw.argmax()])}"
    return f"{peak}, {_number(p_mw.sum() * case.step_h)} MWh"


def _span(values: ArrayLike, unit: str) -> str:
    """The range of the finite values, such as "0.95 to 1.03 pu"."""
    numbers = np.asarray(values, dtype=float).ravel()
    finite = numbers[np.isfinite(numbers)]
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


def simulate_base_case(case: Case) -> Validation:
    """Replay idle devices and all the generation that is available.

    An idle store may miss its level, which says nothing about the networks.
    """
    verdict = validate(case, idle_schedule(case))
    kept = (each for each in verdict.violations if not each.quantity.endswith("e_mwh"))
    return replace(verdict, violations=tuple(kept))


def base_case_day(case: Case) -> Case:
    """The case itself or, if it is too long to simulate in a moment, its day of peak demand."""
    if len(case.times) <= _MAX_STEPS:
        return case
    if case.power is not None:
        demand_mw = total_mw(case, *LOAD_TABLES)
    else:
        demand_mw = gas_grid(case).nodes.demand_mw.sum(axis=0)
    return case.on_day(case.times[demand_mw.argmax()].date())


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


def worst_of_each_kind(violations: Iterable[Violation]) -> list[str]:
    """One sentence for each kind of broken limit: the worst case, and how widespread it is."""
    kinds = defaultdict(list)
    for each in violations:
        kinds[each.element.split()[0], each.quantity, each.value > each.limit].append(each)
    sentences = []
    for found in kinds.values():
        worst = max(found, key=lambda each: abs(each.value - each.limit))
        elements, steps = {each.element for each in found}, {each.step for each in found}
        extent = f"{counted(len(steps), 'step')} at {counted(len(elements), 'element')}"
        spread = f" This is the worst, of {extent}."
        sentences.append(f"{worst}.{spread if len(found) > 1 else ''}")
    return sentences
