"""What keeps a converter from running where the prices would pay it. The simulators name it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.gas_position import GasPosition, violations
from ieng.bargaining.position import PowerPosition
from ieng.bargaining.power_agent import PowerAgent
from ieng.case import series
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.grids.gas.quality import h2_allowed
from ieng.messages import listing
from ieng.verdict import Violation

_SMALL_DEAL = 0.1  # of its rating: a device that runs less where it would pay counts as throttled
_NUDGE = 0.02  # of its rating: so much more shows which limit it is up against
_CLEAR_MARGIN = 0.01  # of the price scale: less does not tell that a device would pay
_NAMED = 3


def throttling_limits(power: PowerAgent, gas: GasAgent, position: PowerPosition) -> list[Violation]:
    """The limits that break if each converter that hardly runs, though it would pay, runs more."""
    devices, trade = power.data.devices, position.plan.search.trade
    pays, more = _paying(power, position), trade.copy()
    for row, (_, device) in enumerate(devices.rows):
        if trade[row, pays[row]].sum() < _SMALL_DEAL * device.max_p_mw * pays[row].sum():
            raised = np.maximum(trade[row] + _NUDGE * device.max_p_mw, device.rules.lowest_mw)
            more[row, pays[row]] = raised.clip(max=device.max_p_mw)[pays[row]]
    if (more == trade).all():
        return []
    found = list(violations(GasPosition.of(gas.case, devices.columns(more), {}, 0.0)))
    with suppress(InfeasibleError, NotConvergedError):
        if not found and (tried := power.dispatch.solve(more, power.data.forecast())).breach:
            found += power.replay(tried).validation.violations
    own = {f"{kind.table} {device.name}" for kind, device in devices.rows}
    # A nudge can pass several limits on the blend, of which only the first holds the device back.
    allowed = h2_allowed(gas.data.grid.blend, gas.case.settings.at("gas"))
    later = [key.partition("_")[2] for key in list(allowed)[1:]]
    return [
        each
        for each in found
        if each.element.split(" (")[0] not in own
        and "tank" not in each.element
        and each.quantity not in later
    ]


def no_deal_reason(
    power: PowerAgent, alone: PowerPosition, limits: list[Violation], surplus: float
) -> str:
    """`surplus` is that of the best trade, with the fixed costs that it would bring."""
    case = power.case
    tanks = [each for each in case.settings.entries(HYDROGEN_TANK) if each.daily_cost]
    fixed = sum(each.daily_cost or 0 for each in tanks) * len(case.times) * case.step_h / 24
    if -fixed < surplus < 0:
        names = listing(repr(each.name) for each in tanks)
        saving = f"{surplus + fixed:,.2f} {case.settings.currency}"
        return f"trade would save {saving}, less than the daily cost of hydrogen_tank {names}"
    if limits:
        first = {(each.quantity, each.limit): each for each in reversed(limits)}
        named = "; ".join(map(str, list(first.values())[:_NAMED]))
        return f"the least trade that would pay breaks a limit ({named})"
    if paying := list(_paying_names(power, alone)):
        costs = "its starts, its rules or the forecast errors"
        return f"{listing(paying)} would pay in some steps of the forecast, but not after {costs}"
    return "trade would save nothing, since no converter earns its losses and wear at these prices"


def _paying_names(power: PowerAgent, position: PowerPosition) -> Iterator[str]:
    for (kind, device), pays in zip(power.data.devices.rows, _paying(power, position), strict=True):
        if pays.any():
            yield f"{kind.table} '{device.name}'"


def _paying(power: PowerAgent, position: PowerPosition) -> Bools:
    """[converter, step]: whether a first MW would pay at the prices of the forecast."""
    case, data = power.case, power.data
    prices, gas_price = position.plan.search.visit(data.forecast()).marginal, series.gas_price(case)
    margins: list[Floats] = []
    for _, device in data.devices.rows:
        at_bus = prices.get(f"bus.{device.bus}.lam_p", data.import_price)
        if device.burns_gas:
            margin = at_bus - gas_price / device.efficiency
        else:
            margin = gas_price * device.efficiency - at_bus
        margins.append(margin - device.wear_per_mwh)
    return np.array(margins) > _CLEAR_MARGIN * data.price_scale
