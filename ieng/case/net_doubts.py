"""What a power net states and a schedule would pass over. Each is refused."""

from collections.abc import Iterator

from ieng.case.assumptions import standing
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import DEFAULT_LIMITS, LIMITED_TABLES, own_limit
from ieng.columns import in_service, numbers
from ieng.devices.tap.checks import unfollowed_controllers
from ieng.messages import listing

_OTHER_FLOWS = ("distributed_slack", "tdpf")


def unheeded_statements(case: Case) -> Iterator[str]:
    if case.power is not None:
        found = (*_options(case), *_half_limits(case), *unfollowed_controllers(CaseInputs(case)))
        yield from (f"{case.origins.power}: {each}" for each in found)
        yield from (f"{case.origins.settings}: {each}" for each in _widened_limits(case))


def _options(case: Case) -> Iterator[str]:
    assert case.power is not None
    options = case.power.get("user_pf_options") or {}
    for name in filter(options.get, _OTHER_FLOWS):
        yield (
            f"its user_pf_options set {name}, which gives another power flow than the one that "
            "ieng schedules. Remove that option."
        )
    if options.get("trafo_loading") == "power" and case.settings.at("power.loading") is None:
        yield (
            'its user_pf_options set trafo_loading = "power". Set loading under [power] to "power" '
            'or "current", for lines and transformers alike.'
        )


def _half_limits(case: Case) -> Iterator[str]:
    assert case.power is not None
    lines = case.power.line
    is_unrated = numbers(lines, "max_i_ka").isna() & (numbers(lines, "max_loading_percent") > 0)
    if (is_unrated := is_unrated & in_service(lines)).any():
        yield (
            f"line {listing(lines.index[is_unrated])} has a max_loading_percent and no max_i_ka, "
            "so that limit cannot be judged. Give its max_i_ka, or 0 for a line without a limit."
        )


def _widened_limits(case: Case) -> Iterator[str]:
    """A key may overrule the net's limits. A guess may not."""
    for guess in standing(case.assumptions, case.settings):
        if guess.key[:1] != ("power",) or (key := str(guess.key[-1])) not in DEFAULT_LIMITS:
            continue
        sign = -1 if key.startswith("min_") else 1
        for table in LIMITED_TABLES[key]:
            own = own_limit(case, table, key)
            own = own if table == "bus" else own.fillna(DEFAULT_LIMITS[key])  # the rating itself
            if len(widened := own.index[sign * (guess.value - own) > 0]):
                yield (
                    f"{key} = {guess.value:g} is marked ASSUMED, and is wider than the net's own "
                    f"limit of {table} {listing(widened)}. Delete the key, or its mark."
                )
