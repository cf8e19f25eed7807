"""Everything that makes a case unusable, found in one pass."""

from collections import Counter
from collections.abc import Iterator

from ieng.case import fitting, lost_load, series
from ieng.case.assumptions import assumption_notices
from ieng.case.bands import group_members
from ieng.case.case import Case
from ieng.case.column_doubts import misread_columns
from ieng.case.controller_series import controller_problems
from ieng.case.inputs import CaseInputs
from ieng.case.net_checks import net_problems
from ieng.case.net_doubts import unheeded_statements
from ieng.case.notices import notices
from ieng.case.profile_checks import column_problems, step_problems
from ieng.case.sizes import require_tables_fit, size_problems
from ieng.case.unit_doubts import unit_problems
from ieng.devices import KINDS, TRADED_KINDS
from ieng.devices.battery import checks as battery
from ieng.devices.controllable import stated_prices
from ieng.devices.converter import ConverterKind
from ieng.devices.hydrogen_tank import spec as tank
from ieng.devices.kind import NODE, Device, Party
from ieng.devices.tap.checks import tap_problems
from ieng.files.networks.remarks import OMISSIONS, remarks_of
from ieng.messages import listing, raise_problems, suggestion
from ieng.names import fold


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
        *(() if allow_gaps else (*step_problems(case), *_horizon_problems(case))),
    ]


def equipment_problems(case: Case) -> list[str]:
    """The problems that can be told without the profiles."""
    return [
        *net_problems(case),
        *_device_problems(case),
        *_index_problems(case),
        *(f"{case.origins.settings}: {each}" for each in tap_problems(CaseInputs(case))),
    ]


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


def _horizon_problems(case: Case) -> Iterator[str]:
    for kind in TRADED_KINDS if not any(column_problems(case)) else ():
        assert isinstance(kind, ConverterKind)
        for problem in kind.series_problems(CaseInputs(case)):
            yield f"{case.origins.settings}: {problem}"
    for store in (battery, tank):
        for problem in store.unreachable_ends(CaseInputs(case)):
            yield f"{case.origins.settings}: {problem}"
    yield from _cheap_lost_load(case)


def _cheap_lost_load(case: Case) -> Iterator[str]:
    """Against the costs in the net, which can be read only if it and the columns are sound."""
    applies = series.uses_opf_data(case) and len(lost_load.sheddable(case))
    if applies and not (equipment_problems(case) or any(column_problems(case))):
        peak_mw = lost_load.demand(case)[0].sum(axis="columns").max()
        dearest = series.price(case, max(stated_prices(CaseInputs(case), peak_mw), default=0.0))
        yield from lost_load.undercut(case, "the highest marginal cost in the net", dearest)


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
    elif not any(fitting.has_group(case.history, name) for name in groups):
        yield (
            f"{case.origins.history}: no group has both its columns. Add <group>_forecast and "
            f"<group>_actual for any of: {listing(groups)}."
        )
    elif not any(
        (settings.coverage_percent, settings.load_percent, settings.sgen_percent, settings.group)
    ):
        yield f"{file}: to fit bands to the history, add coverage_percent under [uncertainty]."
