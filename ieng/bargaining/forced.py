"""What makes a trade of nothing break the rules of a deal, to be named when no trade is found."""

from collections.abc import Iterator
from contextlib import contextmanager

from ieng.case.case import Case
from ieng.devices import TRADED_KINDS
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, NotConvergedError


@contextmanager
def naming_forced_trade(case: Case) -> Iterator[None]:
    """Without these causes some trade is always feasible, so they are the first suspects."""
    try:
        yield
    except (InfeasibleError, NotConvergedError) as error:
        if new := [each for each in _causes(case) if each not in str(error)]:
            error.args = ("\n- ".join([str(error), *new]),)
        raise


def _causes(case: Case) -> Iterator[str]:
    for kind in TRADED_KINDS:
        for device in case.settings.entries(kind):
            if device.rules.run_down_mw(case.step_h, 1).any():
                yield (
                    f"Under a deal, {kind.table} '{device.name}' must ramp down from its "
                    "initial_p_mw, which a network or its own limits may not allow. Lower "
                    "initial_p_mw, or raise max_ramp_mw_per_h."
                )
    for tank in case.settings.entries(HYDROGEN_TANK):
        if tank.end_e_mwh > tank.start_e_mwh:
            yield (
                f"Under a deal, hydrogen_tank '{tank.name}' must be filled, which its "
                "electrolysers may not allow. Lower its end_soc_percent."
            )
