"""What the two operators trade, as both of them see it.

A trade is an array [device, step] of electric MW: the electrolysers by name, then the fuel cells.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.settings import Converter
from ieng.columns import column
from ieng.solver.values import add_parameter, assign, read

_NOISE = 1e-5  # of a rating: an interior-point solver stops this close to a bound


@dataclass(frozen=True)
class Devices:
    electrolysers: tuple[Converter, ...]
    fuel_cells: tuple[Converter, ...]
    step_count: int
    step_h: float

    @classmethod
    def of(cls, case: Case) -> "Devices":
        settings = case.settings
        return cls(
            tuple(sorted(settings.electrolyser, key=lambda device: device.name)),
            tuple(sorted(settings.fuel_cell, key=lambda device: device.name)),
            len(case.times),
            case.step_h,
        )

    @property
    def keys(self) -> list[tuple[str, str]]:
        return [("electrolyser", device.name) for device in self.electrolysers] + [
            ("fuel_cell", device.name) for device in self.fuel_cells
        ]

    @property
    def rating_mw(self) -> Floats:
        """As a column, to broadcast over the steps."""
        ratings = [device.max_p_mw for device in (*self.electrolysers, *self.fuel_cells)]
        return np.array(ratings, float).reshape(-1, 1)

    def no_trade(self) -> Floats:
        return np.zeros((len(self.keys), self.step_count))

    def rounded(self, trade: Floats) -> Floats:
        """The trade within the ratings, with idle and full load made exact."""
        rating = self.rating_mw
        trade = np.where(trade < _NOISE * rating, 0.0, trade)
        return np.where(trade > (1 - _NOISE) * rating, rating, trade)

    def energy_mwh(self, trade: Floats) -> Floats:
        """[2, step]: the power sold for electrolysis, and the gas sold for fuel cells."""
        count = len(self.electrolysers)
        efficiency = np.array([device.efficiency for device in self.fuel_cells]).reshape(-1, 1)
        sold = [trade[:count].sum(axis=0), (trade[count:] / efficiency).sum(axis=0)]
        return self.step_h * np.array(sold)

    def columns(self, trade: Floats) -> dict[str, Floats]:
        return {column(*key, "p_mw"): row for key, row in zip(self.keys, trade, strict=True)}


class TradeVariables:
    """One operator's copy of the trade: `block.electrolyser_mw` and `block.fuel_cell_mw`."""

    def __init__(
        self, block: pyo.Block, devices: Devices, reach: dict[tuple[str, str], float] | None
    ) -> None:
        """`reach` is the share of its rating open to each device. With None the trade is fixed."""
        self._block, self._devices = block, devices
        rating = dict(zip(devices.keys, devices.rating_mw.ravel().tolist(), strict=True))
        for kind in ("electrolyser", "fuel_cell"):
            names = [name for each_kind, name in devices.keys if each_kind == kind]
            add_parameter(block, f"{kind}_mw", names, block.steps)
            if reach is not None:
                for (name, _), power in block.component(f"{kind}_mw").items():
                    power.fixed = False
                    power.bounds = (0, rating[kind, name] * reach.get((kind, name), 0))
        self.flat = [*block.electrolyser_mw.values(), *block.fuel_cell_mw.values()]

    def read(self) -> Floats:
        steps = self._devices.step_count
        return np.vstack(
            [read(self._block.electrolyser_mw, steps), read(self._block.fuel_cell_mw, steps)]
        )

    def assign(self, trade: Floats) -> None:
        count = len(self._devices.electrolysers)
        assign(self._block.electrolyser_mw, trade[:count])
        assign(self._block.fuel_cell_mw, trade[count:])


class TradeTerms:
    """ADMM's terms, `block.terms`: price x + penalty (x - target)^2 / 2 for each traded x."""

    def __init__(self, block: pyo.Block, trade: TradeVariables) -> None:
        self._block = block
        entries = range(len(trade.flat))
        for name in ("trade_price", "trade_stiffness", "trade_target"):
            add_parameter(block, name, entries)
        block.trade_strain = pyo.Var(entries)

        @block.Constraint(entries)
        def strain(block: pyo.Block, i: int) -> object:
            distance = trade.flat[i] - block.trade_target[i]
            return block.trade_strain[i] == block.trade_stiffness[i] * distance

        block.trade_value = pyo.Expression(
            expr=sum(block.trade_price[i] * trade.flat[i] for i in entries)
        )
        strain_cost = sum(0.5 * block.trade_strain[i] ** 2 for i in entries)
        block.terms = pyo.Expression(expr=block.trade_value + strain_cost)

    def relax(self) -> None:
        """Keep the prices and drop the penalty."""
        assign(self._block.trade_stiffness, np.zeros(len(self._block.trade_stiffness)))

    def set(self, price: Floats, penalty: Floats, target: Floats) -> None:
        assign(self._block.trade_price, price)
        assign(self._block.trade_stiffness, np.sqrt(penalty))
        assign(self._block.trade_target, target)
