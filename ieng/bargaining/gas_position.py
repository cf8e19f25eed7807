"""Where the gas operator stands: one schedule, replayed on the forecast and across the band."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ieng.arrays import Floats
from ieng.bargaining.position import Position
from ieng.bargaining.replay import Replay, replay
from ieng.bargaining.saving import PowerSaving
from ieng.case.case import Case
from ieng.case.gas_demand import demand_outcomes, sink_band
from ieng.case.series import gas_price
from ieng.grids.gas.convert import gas_grid
from ieng.physics.gas.replay import replay_gas
from ieng.robust.bound import EXACT
from ieng.verdict import Violation, is_dynamic


class GasPosition(Position):
    @classmethod
    def of(
        cls,
        case: Case,
        columns: Mapping[str, Floats],
        expected_state: Mapping[str, Floats],
        extra_cost: float,
    ) -> "GasPosition":
        forecast = replay(replay_gas, case, columns, expected_state, extra_cost)
        scenarios: dict[str, Replay] = {}
        for swinging in (False, True):
            if swinging and not _is_followed_in_time([forecast, *scenarios.values()]):
                break
            for name, outcome in demand_outcomes(case, swinging).items():
                if name not in scenarios:
                    scenarios[name] = replay(replay_gas, outcome, columns, {}, extra_cost)
        return cls(forecast, scenarios)

    @property
    def worst(self) -> Replay:
        return max(self.replays, key=lambda each: each.cost)


def violations(position: Position) -> tuple[Violation, ...]:
    """The forecast's or, if it has none, those of the other outcomes, each with its name."""
    return position.forecast.validation.violations or tuple(
        replace(found, element=f"{found.element} (in scenario {name})")
        for name, each in position.scenarios.items()
        for found in each.validation.violations
    )


def band_is_covered(position: Position) -> bool:
    """Whether the scenarios are sure to be the worst: without a band, or in a steady tree."""
    case = position.forecast.case
    if not sink_band(case).any():
        return True
    grid = gas_grid(case)
    is_tree = len(grid.edges.kind) == np.isnan(grid.nodes.gate_p_bar).sum()
    return bool(is_tree and not _is_followed_in_time(position.replays))


def _is_followed_in_time(replays: Iterable[Replay]) -> bool:
    return any(is_dynamic(each.validation) for each in replays)


def gas_saving(alone: Position, trading: Position) -> PowerSaving:
    """The demand is bought with or without the trade, so the saving does not depend on it.

    The exception is linepack under a price that varies, as that shifts when the gas is bought.
    """
    case = trading.forecast.case
    savings = [alone.forecast.cost - trading.forecast.cost]
    savings += [each.cost - trading.scenarios[name].cost for name, each in alone.scenarios.items()]
    bargained = {
        "worst_cost": alone.cost - trading.cost,
        "sure_gain": min(savings),
        "expected_gain": savings[0],
    }
    varies = len(savings) > 1 and case.settings.at("gas.flow") == "dynamic"
    bound = EXACT.doubted(
        "linepack ties the saving to the demand", varies and np.ptp(gas_price(case))
    )
    return PowerSaving(bargained[case.settings.bargaining.criterion], min(savings), bound)
