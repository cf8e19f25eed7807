"""What a usable case leaves to defaults, and what is legal in it but seldom meant."""

from collections.abc import Iterator

from ieng.case import fitting, series
from ieng.case.bands import group_members, stated_band
from ieng.case.case import Case
from ieng.case.doubts import constant_elements
from ieng.case.inputs import DEFAULT_LIMITS, LIMITED_TABLES, CaseInputs, stated_limit
from ieng.case.uncertainty import sgen_capacity_mw, sink_band, uncertainty_set
from ieng.columns import in_service, numbers
from ieng.devices import KINDS
from ieng.devices.opf_data import minimises_losses
from ieng.messages import listing

_ROUNDING_MW = 1e-9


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
        if not fitting.has_group(case.history, name):
            if settings.coverage_percent is not None:
                yield f"The history has no columns for '{name}', which keeps its stated band."
            continue
        errors = fitting.relative_errors(
            case.history, name, before=case.times[0], days=settings.history_days
        )
        up, down = stated_band(case, name, None)
        if len(errors):
            covered = fitting.covered_percent(errors, up.mean(), down.mean())
            yield f"The stated band of '{name}' covers {covered:.1f} % of {len(errors)} past steps."
