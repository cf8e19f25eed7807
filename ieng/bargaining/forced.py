"""What forces a trade: a converter that cannot stop at once, and a tank that must be filled."""

from collections.abc import Iterator
from contextlib import contextmanager

from ieng.case.case import Case
from ieng.devices import TRADED_KINDS
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, NotConvergedError

AT_A_LOSS = "The trade saves nothing, but"  # how the notice of a forced deal begins


@contextmanager
def naming_forced_trade(case: Case) -> Iterator[None]:
    """Without these causes some trade is always feasible, so they are the first suspects."""
    try:
        yield
    except (InfeasibleError, NotConvergedError) as error:
        if new := [each for each in causes(case) if each not in str(error)]:
            error.args = ("\n- ".join([str(error), *new]),)
        raise


def causes(case: Case) -> list[str]:
    return [
        f"{subject}, which a network or its own limits may not allow. {remedy}"
        for _, subject, remedy in _forcing(case)
    ]


def owners(case: Case) -> dict[str, str]:
    """The operators whose own rules force a trade, each with one of these rules."""
    return {owner: subject for owner, subject, _ in _forcing(case)}


def at_rest(case: Case) -> Case:
    """The case without what forces a trade. Gains are measured against its idle schedule."""
    if not owners(case):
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
