"""Why a case cannot be scheduled: the limits that its best schedule breaks, or a forced trade."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ieng.case.case import Case
from ieng.case.series import Carrier, elements
from ieng.columns import numbers
from ieng.devices import TRADED_KINDS
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.messages import listing
from ieng.verdict import Violation

_SHOWN_ELEMENTS = 6
# By quantity and whether it is too high: the setting that would allow it, and its decimals.
_SETTINGS = {
    ("vm_pu", False): ("min_vm_pu under [power]", 4),
    ("vm_pu", True): ("max_vm_pu under [power]", 4),
    ("loading_percent", True): ("max_loading_percent under [power]", 1),
    ("export_mw", True): ("max_export_mw under [power]", 3),
    ("import_mw", True): ("max_p_mw of the ext_grid", 3),
    ("import_mvar", False): ("min_q_mvar of the slack", 3),
    ("import_mvar", True): ("max_q_mvar of the slack", 3),
    ("q_mvar", False): ("min_q_mvar of the gen", 3),
    ("q_mvar", True): ("max_q_mvar of the gen", 3),
    ("s_mva", True): ("sn_mva of that element", 3),
    ("va_diff_degree", False): ("min_va_diff_degree of the branch", 2),
    ("va_diff_degree", True): ("max_va_diff_degree of the branch", 2),
    ("p_bar", False): ("min_p_bar under [gas]", 3),
    ("p_bar", True): ("max_p_bar under [gas]", 3),
    ("gas_export_mw", True): ("max_export_mw under [gas]", 3),
    ("hhv_kwh_per_m3", False): ("min_hhv_kwh_per_m3 under [gas]", 2),
    ("wobbe_kwh_per_m3", False): ("min_wobbe_kwh_per_m3 under [gas]", 2),
    ("wobbe_kwh_per_m3", True): ("max_wobbe_kwh_per_m3 under [gas]", 2),
    ("relative_density", False): ("min_relative_density under [gas]", 3),
    ("relative_density", True): ("max_relative_density under [gas]", 3),
}
_EASED_BY_SHEDDING = {
    ("vm_pu", False),
    *((quantity, True) for quantity in ("loading_percent", "import_mw", "import_mvar")),
}
_REMEDIES = {
    "controlled_vm_pu": "Widen the band of its tap controller, or raise the tap's max_moves.",
    "unsupplied": "Connect it, or take it out of service; its demand is not counted as saved.",
    "converged": "The network cannot carry this demand. Check its units, scaling and profiles.",
}

AT_A_LOSS = "The trade saves nothing, but"  # how the notice of a forced deal begins


def diagnose(case: Case, headline: str, violations: Sequence[Violation]) -> str:
    """One paragraph for each kind of limit: the worst case, its extent, and the change needed."""
    kinds: dict[tuple[str, bool], list[Violation]] = defaultdict(list)
    for violation in violations:
        kinds[violation.quantity, violation.value > violation.limit].append(violation)
    lines = [headline]
    for kind, found in kinds.items():
        worst = max(found, key=lambda each: abs(each.value - each.limit))
        lines += [f"- {worst}", f"  {_extent(found)}", f"  {_remedy(case, kind, found)}"]
    if (
        kinds.keys() & _EASED_BY_SHEDDING
        and case.settings.at("power.lost_load_cost_per_mwh") is None
    ):
        lines.append(
            "If too much load is the cause, you can instead set lost_load_cost_per_mwh under "
            "[power]. Load is then shed at that price, and a deal is worth the load that it saves."
        )
    return "\n".join(lines)


def _extent(found: list[Violation]) -> str:
    elements = list(dict.fromkeys(each.element for each in found))
    names = ", ".join(elements[:_SHOWN_ELEMENTS])
    if len(elements) > _SHOWN_ELEMENTS:
        names += f" and {len(elements) - _SHOWN_ELEMENTS} more"
    steps = sorted({each.step for each in found if each.step is not None})
    if len(steps) > 1:
        return f"It concerns {names}, in {len(steps)} steps from step {steps[0]} to {steps[-1]}."
    return f"It concerns {names}."


def _remedy(case: Case, kind: tuple[str, bool], found: list[Violation]) -> str:
    quantity, too_high = kind
    values = [each.value for each in found]
    if kind not in _SETTINGS:
        return _REMEDIES.get(quantity, "No setting allows this: change the element or its load.")
    if quantity == "p_bar" and min(values) < 0:
        return "No setting allows a pressure below zero: lower the demand or raise the supply."
    setting, decimals = _SETTINGS[kind]
    if quantity == "export_mw" and case.settings.at("power.max_export_mw") is None:
        setting, too_high, values = "min_p_mw of the slack", False, [-each for each in values]
    elif own := _own_limits(case, setting, found):
        setting = f"{setting.split()[0]} of {listing(own)} in the net"
    scale = 10**decimals
    needed = math.ceil(max(values) * scale) if too_high else math.floor(min(values) * scale)
    return f"The smallest change that would do: set {setting} to {needed / scale:g}."


def _own_limits(case: Case, setting: str, found: list[Violation]) -> list[str]:
    """The elements that state this limit themselves. The key would widen it for all others too."""
    key, _, section = setting.removesuffix("]").partition(" under [")
    if not section or case.settings.at(f"{section}.{key}") is not None:
        return []
    carrier: Carrier = "gas" if section == "gas" else "power"
    places = (each.element.split()[:2] for each in found)
    return [
        f"{table} {index}"
        for table, index in dict.fromkeys(map(tuple, places))
        if numbers(elements(case, carrier, table), key).get(int(index), 0) > 0
    ]


@contextmanager
def naming_forced_trade(case: Case) -> Iterator[None]:
    """Without these causes some trade is always feasible, so they are the first suspects."""
    try:
        yield
    except (InfeasibleError, NotConvergedError) as error:
        if new := [each for each in _forced_causes(case) if each not in str(error)]:
            error.args = ("\n- ".join([str(error), *new]),)
        raise


def _forced_causes(case: Case) -> list[str]:
    return [
        f"{subject}, which a network or its own limits may not allow. {remedy}"
        for _, subject, remedy in _forcing(case)
    ]


def forcing_owners(case: Case) -> dict[str, str]:
    """The operators whose own rules force a trade, each with one of these rules."""
    return {owner: subject for owner, subject, _ in _forcing(case)}


def at_rest(case: Case) -> Case:
    """The case without what forces a trade. Gains are measured against its idle schedule."""
    if not forcing_owners(case):
        return case
    tanks = [tank.without_trade() for tank in case.settings.entries(HYDROGEN_TANK)]
    settings = case.settings.with_entries(HYDROGEN_TANK, tanks) if tanks else case.settings
    for kind in TRADED_KINDS:
        stopped = {"initial_p_mw": 0.0, "initial_h": None}
        entries = (each.model_copy(update=stopped) for each in settings.entries(kind))
        settings = settings.with_entries(kind, entries)
    return case.replace(settings=settings)


def _forcing(case: Case) -> Iterator[tuple[str, str, str]]:
    for kind in TRADED_KINDS:
        for device in case.settings.entries(kind):
            if device.rules.run_down_mw(case.step_h, 1).any():
                subject = (
                    f"{kind.table} '{device.name}' must ramp down from its initial_p_mw, or stay "
                    "on for its min_up_h"
                )
                yield kind.owner, subject, "Lower initial_p_mw, or ease that rule."
    for tank in case.settings.entries(HYDROGEN_TANK):
        if tank.end_e_mwh > tank.start_e_mwh:
            yield "gas", f"hydrogen_tank '{tank.name}' must be filled", "Lower its end_soc_percent."
