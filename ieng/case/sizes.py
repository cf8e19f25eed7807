"""The sizes of a case that would fill the memory or never end, checked before any work."""

from collections.abc import Iterator

import pandas as pd

from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.columns import in_service, numbers
from ieng.devices import KINDS, TRADED_KINDS
from ieng.devices.tap.spec import moving_taps
from ieng.files import limits

# A weekend is still a usual horizon. Beyond that, the whole file was more likely taken by mistake.
_USUAL_HOURS = 73
# For these tables, a simulator keeps an array as long as the highest index.
_INDEXED_BY_ARRAYS: dict[series.Carrier, tuple[str, ...]] = {
    "power": ("bus", "ext_grid", "gen", "xward"),
    "gas": ("junction", "pipe", "valve"),
}


def size_problems(case: Case) -> Iterator[str]:
    """Of the nets and the settings, whatever the steps."""
    inputs, origins = CaseInputs(case), case.origins
    for carrier, tables in _INDEXED_BY_ARRAYS.items():
        for name in tables:
            index = pd.to_numeric(series.elements(case, carrier, name).index, errors="coerce")
            subject = f"{getattr(origins, carrier)}: the table {name}"
            yield from limits.INDEX.problems(abs(index).max(), subject)
    pipes = series.elements(case, "gas", "pipe")
    if len(sections := numbers(pipes, "sections")[in_service(pipes)].dropna()):
        pipe = f"{origins.gas}: pipe {sections.idxmax()}"
        yield from limits.PIPE_SECTIONS.problems(sections.max(), pipe)
    length_km = numbers(pipes, "length_km")[in_service(pipes)].sum()
    yield from limits.PIPE_KM.problems(length_km, f"{origins.gas}: the table pipe")
    for kind in TRADED_KINDS:
        for device in kind.entries(inputs):
            subject = f"{origins.settings}: the efficiency_curve of '{device.name}'"
            yield from limits.CURVE_POINTS.problems(len(device.efficiency_curve or ()), subject)
    for tap in moving_taps(inputs):
        subject = f"{origins.power}: the tap range of {tap.table} {tap.index}"
        yield from limits.TAP_POSITIONS.problems(tap.highest - tap.lowest + 1, subject)
    names = [each.name for kind in KINDS if not kind.in_net for each in kind.entries(inputs)]
    for name in (*names, case.settings.currency):
        subject = f"{origins.settings}: the name '{name[:20]}...'"
        yield from limits.NAME_LENGTH.problems(len(name), subject)


def require_tables_fit(case: Case) -> None:
    """Every element and node gets a value for each step."""
    tables = [(each.carrier, each.name) for each in series.PROFILED.values()]
    widest = max(len(series.elements(case, *table)) for table in tables)
    limits.CELLS.require(len(case.times) * max(widest, _nodes(case)), _described(case))


def require_solvable(case: Case) -> None:
    limits.NODE_STEPS.require(len(case.times) * _nodes(case), _described(case))


def horizon_notices(case: Case) -> list[str]:
    steps = len(case.times)
    if steps * case.step_h <= _USUAL_HOURS:
        return []
    return [
        f"The horizon has {steps:,} steps over {steps * case.step_h / 24:,.0f} days. They are "
        f"solved as one problem, which may take much time and memory. {limits.NODE_STEPS.remedy}"
    ]


def _nodes(case: Case) -> int:
    return len(series.elements(case, "power", "bus")) + len(
        series.elements(case, "gas", "junction")
    )


def _described(case: Case) -> str:
    return f"{case.origins.settings}: the horizon of {len(case.times):,} steps"
