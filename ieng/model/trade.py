"""What the two operators trade, as both of them see it.

A trade is an array [device, step] of electric MW: the traded kinds in their order, each by name.
A converter that burns gas by an efficiency curve has its nominal power there: see `Characteristic`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.columns import column
from ieng.devices import TRADED_KINDS
from ieng.devices.converter.model import Characteristic, Operation
from ieng.devices.converter.spec import Converter
from ieng.devices.kind import DeviceKind, Party
from ieng.devices.link import Flow
from ieng.devices.ports import ConverterFlows
from ieng.solver.program import Program, add_parameter, assign
from ieng.solver.repair import Progress

_NOISE = 1e-5  # answer: of a device's scale; an interior-point solver stops this close to a bound


@dataclass(frozen=True)
class Converters:
    """The rows of a trade. Figures by device are columns, to broadcast over the steps."""

    rows: tuple[tuple[DeviceKind, Converter], ...]
    rating_mw: Floats
    scale_mw: Floats  # the rating, unless that is a placeholder far above what can flow
    step_count: int
    step_h: float
    available_mw: Floats  # [device, step], as far as this case knows

    @classmethod
    def of(cls, case: Case) -> "Converters":
        rows = tuple(
            (kind, device)
            for kind in TRADED_KINDS
            for device in sorted(case.settings.entries(kind), key=lambda device: device.name)
        )
        rating_mw = np.reshape([device.max_p_mw for _, device in rows], (-1, 1))
        shares = [
            series.price(case, device.rules.availability if case.settings.at(kind.owner) else 1.0)
            for kind, device in rows
        ]
        available_mw = rating_mw * np.reshape(shares, (len(rows), len(case.times)))
        return cls(rows, rating_mw, rating_mw, len(case.times), case.step_h, available_mw)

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
        """The electric powers, named as in a schedule."""
        return {
            column(kind.table, device.name, "p_mw"): _electric_mw(device, row)
            for (kind, device), row in zip(self.rows, trade, strict=True)
        }

    def trade_of(self, schedule: pd.DataFrame) -> Floats:
        trade = self.no_trade()
        for row, (kind, device) in zip(trade, self.rows, strict=True):
            p_mw = schedule[column(kind.table, device.name, "p_mw")].to_numpy(float)
            row[:] = Characteristic.of(device).nominal(p_mw) if device.burns_gas else p_mw
        return trade

    def are_committed_by(self, party: Party) -> bool:
        return any(kind.owner == party and device.rules.is_discrete for kind, device in self.rows)


class TradeVariables:
    """One operator's copy of the trade, with the operating rules of the converters that it owns.

    Its block gains `<kind>_mw[name, step]` for each traded kind.
    """

    def __init__(
        self,
        block: pyo.Block,
        converters: Converters,
        most_mw: Floats | None,
        party: Party = "power",
    ) -> None:
        """`most_mw` is the upper bound by device. With None the trade is fixed."""
        self.block, self._converters, self._steps = block, converters, converters.step_count
        for kind in TRADED_KINDS:
            names = [device.name for each, device in converters.rows if each is kind]
            add_parameter(block, f"{kind.table}_mw", names, block.steps)
        self._ruled = [
            row
            for row, (kind, device) in enumerate(converters.rows)
            if kind.owner == party and device.rules.apply
        ]
        self.is_ruled = np.isin(range(len(converters.rows)), self._ruled)
        add_parameter(block, "nominal_mw", self._bent_rows(), block.steps)
        switching = [row for row in self._ruled if converters.rows[row][1].rules.switches]
        add_parameter(block, "starts", switching, block.steps)
        self.flows = {key: self._flows(row) for row, key in enumerate(converters.keys)}
        self.flat = [
            each
            for flows, buys_gas in zip(self.flows.values(), converters.buys_gas, strict=True)
            for each in (flows.nominal_mw if buys_gas else flows.p_mw)
        ]
        self.operations: list[Operation] = []
        self.variables: list[Any] = []  # what an integer program has to know beside the modes
        if most_mw is not None:
            self._set_free(most_mw)

    def show_in(self, block: pyo.Block) -> None:
        """As plain dictionaries, so that extensions find the trade there and Pyomo sees it once."""
        for kind in TRADED_KINDS:
            name = f"{kind.table}_mw"
            setattr(block, name, dict(self.block.component(name).items()))

    def read(self) -> Floats:
        return np.reshape([each.value for each in self.flat], (-1, self._steps))

    def ceiling_mw(self) -> Floats:
        """The upper bounds, which this operator's own devices may have lowered."""
        return np.reshape([each.ub for each in self.flat], (-1, self._steps))

    def assign(self, trade: Floats) -> None:
        _set(self.flat, trade)
        for row in self._ruled:
            (_, device), flows = self._converters.rows[row], self.flows[self._converters.keys[row]]
            curve = Characteristic.of(device)
            p_mw = _electric_mw(device, trade[row])
            _set(flows.nominal_mw, curve.nominal(p_mw))
            _set(flows.p_mw, p_mw)
            if flows.starts:
                _set(flows.starts, curve.starts(p_mw, device.rules.initial_p_mw))

    def hold_modes_of(self, trade: Floats) -> None:
        for row, operation in zip(self._ruled, self.operations, strict=True):
            operation.hold_as_in(_electric_mw(self._converters.rows[row][1], trade[row]))

    def advance(self, program: Program) -> Progress:
        return min([each.advance() for each in self.operations], default=Progress.SETTLED)

    def _bent_rows(self) -> list[int]:
        rows = self._converters.rows
        return [row for row in self._ruled if not Characteristic.of(rows[row][1]).is_plain]

    def _flows(self, row: int) -> ConverterFlows:
        block, (table, name) = self.block, self._converters.keys[row]
        p_mw = [block.component(f"{table}_mw")[name, t] for t in block.steps]
        nominal_mw, starts = (
            [each[row, t] for t in block.steps if (row, t) in each]
            for each in (block.nominal_mw, block.starts)
        )
        return ConverterFlows(p_mw, nominal_mw or p_mw, starts)

    def _set_free(self, most_mw: Floats) -> None:
        block, converters = self.block, self._converters
        for each in (*block.nominal_mw.values(), *block.starts.values()):
            each.fixed, each.bounds = False, (0, None)
        for flows in self.flows.values():
            self.variables += [*flows.p_mw, *flows.nominal_mw, *flows.starts]
            for each in flows.p_mw:
                each.fixed = False
        for each, most in zip(self.flat, most_mw.repeat(self._steps).tolist(), strict=True):
            each.bounds = 0, most
        block.rules = pyo.Block(self._ruled)
        for row in self._ruled:
            device, flows = converters.rows[row][1], self.flows[converters.keys[row]]
            available_mw = converters.available_mw[row]
            operation = Operation(block.rules[row], device, flows, available_mw, converters.step_h)
            self.operations.append(operation)
            self.variables += operation.variables


def _electric_mw(device: Converter, traded_mw: Floats) -> Floats:
    return Characteristic.of(device).electric(traded_mw) if device.burns_gas else traded_mw


def _set(flow: Flow, values: Floats) -> None:
    for each, value in zip(flow, values.ravel().tolist(), strict=True):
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

    @property
    def components(self) -> list[Any]:
        """All that these terms add to a program."""
        added = (self._block.trade_price, self._block.scaled_residual, self._block.residual)
        return [each for component in added for each in component.values()]

    def set(self, price: Floats, penalty: Floats, target: Floats) -> None:
        assign(self._block.trade_price, price)
        assign(self._block.sqrt_rho, np.sqrt(penalty))
        assign(self._block.trade_target, target)
