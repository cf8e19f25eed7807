"""The uncertain groups of a case, and the band of forecast error of each."""

from typing import Any

from ieng.arrays import Floats
from ieng.case import fitting, series
from ieng.case.data import CaseData
from ieng.case.fitting import FittedBand
from ieng.case.settings import UncertainGroup, Uncertainty
from ieng.columns import in_service
from ieng.schema import fold

LOAD = "load"


def group_members(case: CaseData) -> dict[str, list[int]]:
    """Every group that could be uncertain, with its sgens. Sgens with no `profile` are "sgen"."""
    if case.power is None:
        return {}
    members: dict[str, list[int]] = {LOAD: []}
    spelling = series.column_spelling(case)
    rows = case.power.sgen.drop(series.dispatched(case, "sgen"))
    for index, name in series.profile_names(rows[in_service(rows)]).items():
        group = spelling.setdefault(fold(name), name) or "sgen"
        members.setdefault("sgen_load" if fold(group) == LOAD else group, []).append(index)
    return members


def fitted_bands(case: CaseData) -> dict[str, FittedBand]:
    """The band of each group in the case's history, from the rows before the first step."""
    settings = case.settings.uncertainty
    if settings is None or settings.coverage_percent is None or case.history is None:
        return {}
    return {
        name: fitting.fit_band(
            case.history,
            name,
            settings.coverage_percent,
            before=case.times[0],
            days=settings.history_days,
        )
        for name in group_members(case)
        if fitting.has_group(case.history, name) and group_settings(settings, name).percent is None
    }


def stated_band(case: CaseData, group: str, fit: FittedBand | None) -> tuple[Floats, Floats]:
    """Fractions up and down by step: the group's own keys, else its fit, else the general key."""
    settings = case.settings.uncertainty
    assert settings is not None
    own = group_settings(settings, group)
    general = settings.load_percent if group == LOAD else settings.sgen_percent
    up = first_given(own.up_percent, own.percent, fit.up_percent if fit else general)
    down = first_given(own.down_percent, own.percent, fit.down_percent if fit else general)
    return series.price(case, up) / 100, series.price(case, down) / 100


def first_given(*values: Any) -> Any:
    return next(value for value in values if value is not None)


def group_settings(settings: Uncertainty, group: str) -> UncertainGroup:
    by_name = {fold(name): own for name, own in settings.group.items()}
    return by_name.get(fold(group), UncertainGroup())
