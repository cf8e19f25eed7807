"""What the two operators trade, as both of them see it.

A trade is an array [device, step] of electric MW: the traded kinds in their order, each by name.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.case.case import Case
from ieng.columns import column
from ieng.devices import TRADED_KINDS
from ieng.devices.converter import Converter
from ieng.devices.kind import DeviceKind
from ieng.solver.program import Program
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign

_NOISE = 1e-5  # answer: of a device's scale; an interior-point solver stops this close to a bound


@dataclass(frozen=True)
class Converters:
    """The rows of a trade. Figures by device are columns, to broadcast over the steps."""

    rows: tuple[tuple[DeviceKind, Converter], ...]
    rating_mw: Floats
    scale_mw: Floats  # the rating, unless that is a placeholder far above what can flow
    step_count: int
    step_h: float

    @classmethod
    def of(cls, case: Case) -> "Converters":
        rows = tuple(
            (kind, device)
            for kind in TRADED_KINDS
            for device in sorted(case.settings.entries(kind), key=lambda device: device.name)
        )
        rating_mw = np.reshape([device.max_p_mw for _, device in rows], (-1, 1))
        return cls(rows, rating_mw, rating_mw, len(case.times), case.step_h)

    @property
    def keys(self) -> list[tuple[str, str]]:
        return [(kind.table, device.name) for kind, device in self.rows]

    @property
    def buys_gas(self) -> Bools:
        """[device]: the others buy power."""
        return np.array([kind.product == "gas" for kind, _ in self.rows], bool)

    def no_trade(self) -> Floats:
        return np.zeros((len(self.rows), self.step_count))

    def rounded(self, trade: Floats) -> Floats:
        """The trade within the ratings, with idle and full load made exact."""
        noise = _NOISE * self.scale_mw
        trade = np.where(trade < noise, 0.0, trade)
        return np.where(trade > self.rating_mw - noise, self.rating_mw, trade)

    def energy_mwh(self, trade: Floats) -> Floats:
        """[2, step]: the power that is sold to the gas operator, and the gas that it sells."""
        efficiency = np.array([device.efficiency for _, device in self.rows])
        return self.step_h * np.array([~self.buys_gas, self.buys_gas / efficiency]) @ trade

    def columns(self, trade: Floats) -> dict[str, Floats]:
        return {column(*key, "p_mw"): row for key, row in zip(self.keys, trade, strict=True)}


class TradeVariables:
    """One operator's copy of the trade: `block.<kind>_mw[name, step]` for each traded kind."""

    def __init__(self, block: pyo.Block, converters: Converters, most_mw: Floats | None) -> None:
        """`most_mw` is the upper bound by device. With None the trade is fixed."""
        self._block, self._steps = block, converters.step_count
        for kind in TRADED_KINDS:
            names = [device.name for each, device in converters.rows if each is kind]
            add_parameter(block, f"{kind.table}_mw", names, block.steps)
        self.flows = {
            (table, name): [block.component(f"{table}_mw")[name, t] for t in block.steps]
            for table, name in converters.keys
        }
        self.flat = [each for flow in self.flows.values() for each in flow]
        if most_mw is not None:
            for each, most in zip(self.flat, most_mw.repeat(self._steps).tolist(), strict=True):
                each.fixed, each.bounds = False, (0, most)

    def show_in(self, block: pyo.Block) -> None:
        """As plain dictionaries, so that extensions find the trade there and Pyomo sees it once."""
        for kind in TRADED_KINDS:
            name = f"{kind.table}_mw"
            setattr(block, name, dict(self._block.component(name).items()))

    def read(self) -> Floats:
        return np.reshape([each.value for each in self.flat], (-1, self._steps))

    def ceiling_mw(self) -> Floats:
        """The upper bounds, which this operator's own devices may have lowered."""
        return np.reshape([each.ub for each in self.flat], (-1, self._steps))

    def assign(self, trade: Floats) -> None:
        for each, value in zip(self.flat, trade.ravel().tolist(), strict=True):
            each.set_value(value, skip_validation=True)


class TradeTerms:
    """ADMM's terms, `objective`: price x + penalty (x - target)^2 / 2 for each traded x."""

    def __init__(self, block: pyo.Block, trade: TradeVariables) -> None:
        self._block = block
        entries = range(len(trade.flat))
        for name in ("trade_price", "sqrt_rho", "trade_target"):
            add_parameter(block, name, entries)
        block.scaled_residual = pyo.Var(entries)

        @block.Constraint(entries)
        def residual(block: pyo.Block, i: int) -> object:
            distance = trade.flat[i] - block.trade_target[i]
            return block.scaled_residual[i] == block.sqrt_rho[i] * distance

        block.trade_value = pyo.Expression(
            expr=sum(block.trade_price[i] * trade.flat[i] for i in entries)
        )
        augmentation = sum(0.5 * block.scaled_residual[i] ** 2 for i in entries)
        self.objective = block.trade_value + augmentation

    def advance(self, program: Program) -> Progress:
        return Progress.SETTLED

    def relax(self) -> None:
        """Keep the prices and drop the penalty."""
        assign(self._block.sqrt_rho, np.zeros(len(self._block.sqrt_rho)))

    def set(self, price: Floats, penalty: Floats, target: Floats) -> None:
        assign(self._block.trade_price, price)
        assign(self._block.sqrt_rho, np.sqrt(penalty))
        assign(self._block.trade_target, target)
