"""The gas operator's problem: its devices and the gas that it buys, within the network's limits.

Its duals say what hydrogen is worth. Where none is made, any value between its best use and its
cost of making fits them. A small gift of hydrogen at each junction picks the lower end.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numvalue import is_constant

from ieng.arrays import Floats
from ieng.case.inputs import CaseInputs
from ieng.case.plant import is_plant
from ieng.columns import column
from ieng.devices import GAS_KINDS
from ieng.devices.ports import GasPort, Injection
from ieng.devices.tariff.model import add_gas_peak
from ieng.devices.tariff.spec import peak_of
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.extension import Extension, rule_prices
from ieng.model.gas.data import GasData
from ieng.model.gas.network import GasNetwork
from ieng.model.gas.plant import NoPipes
from ieng.model.trade import Converters, TradeTerms, TradeVariables
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress, RepairedProgram
from ieng.verdict import Entry

# The power operator holds the ratings. Left slack here, they do not blur the marginal costs.
REACH = 1.5
_TRICKLE_MW = 1e-6  # solver noise, which would count as pure hydrogen where no gas flows

_GIFT = 3e-4  # of the largest trade: well above the solver's noise
_NO_ROOM = 30.0  # in price scales: a value this far below zero is that of a limit giving way


class GasOperator:
    """Fills `block`. `block.cost` is the operator's, and `block.penalty` steers the repair."""

    def __init__(
        self,
        block: pyo.Block,
        data: GasData,
        extension: Extension | None,
        fixed_trade: bool,
        network: Callable[[pyo.Block, GasData], Any] = GasNetwork,
    ) -> None:
        """`network` may also make `PipeCones`, which nothing repairs."""
        self.block, self._data = block, data
        with PauseGC():
            most_mw = None if fixed_trade else REACH * data.most_mw
            self.trade, self.port = add_gas_devices(
                block, data.inputs, data.devices, most_mw, data.price_scale
            )
            _add_balances(block, self.port, data)
            self.trade.variables += [*block.hydrogen_mw.values(), *block.fuel_mw.values()]
            self.network = (NoPipes if is_plant(data.case) else network)(block, data)
            _add_cost(block, self.port, data, self.network.linepack_cost)
            self.objective = block.cost + block.penalty + self.port.penalty()
            self.rules = self.network.extend(extension) if extension else []

    def advance(self, program: Program) -> Progress:
        devices = self.port.advance(program)
        return devices if self.network.advance() else Progress.UNPHYSICAL

    def ledger(self) -> list[Entry]:
        return self.port.ledger("gas")

    def keep(self, past: Mapping[str, Floats]) -> None:
        self.port.keep(past)

    @property
    def has_fixed_cost(self) -> bool:
        """Whether any cost belongs to no step, as that of a tank."""
        return not is_constant(self.port.horizon_cost) or bool(self.port.horizon_cost)

    def break_ties(self, wanted: bool) -> None:
        self.port.restart(wanted)

    def columns(self) -> dict[str, Floats]:
        """The set points of the operator's own devices, named as in a schedule."""
        data, columns = self._data, self.port.columns()
        entering = read(self.block.hydrogen_mw, data.devices.step_count)
        trickle_mw = dict(
            zip(
                data.injection_junctions, np.where(entering < _TRICKLE_MW, entering, 0), strict=True
            )
        )
        for kind in GAS_KINDS:
            for device in () if kind.product else kind.read(data.inputs):
                name = column(kind.table, device.name, "p_mw")
                if kind.gas == "hydrogen" and name in columns:
                    columns[name] += trickle_mw.pop(device.junction, 0.0)
        return columns


def add_gas_devices(
    block: pyo.Block,
    inputs: CaseInputs,
    converters: Converters,
    most_mw: Floats | None,
    price_scale: float,
) -> tuple[TradeVariables, GasPort]:
    block.steps = pyo.RangeSet(0, converters.step_count - 1)
    trade = TradeVariables(block, converters, most_mw, "gas")
    port = GasPort(block, converters.step_h, price_scale, inputs.series, trade.flows)
    for kind in GAS_KINDS:
        if part := kind.module("model").add_to_gas(port, kind.read(inputs)):
            port.parts[kind.table] = part
    trade.variables += [each for injection in port.hydrogen for each in injection.flow]
    return trade, port


def _add_balances(block: pyo.Block, port: GasPort, data: GasData) -> None:
    block.hydrogen_mw = pyo.Var(data.injection_junctions, block.steps, within=pyo.NonNegativeReals)
    add_parameter(block, "gift_mw")  # of hydrogen, by which its marginal value is found
    block.fuel_mw = pyo.Var(data.withdrawal_junctions, block.steps)
    fed = {each.node for each in port.hydrogen}

    def given(injections: list[Injection], junction: int, t: int) -> Any:
        return sum(each.factor * each.flow[t] for each in injections if each.node == junction)

    @block.Constraint(data.injection_junctions, block.steps)
    def hydrogen_balance(block: pyo.Block, junction: int, t: int) -> Any:
        """What the devices make and do not take enters the network."""
        gift_mw = block.gift_mw if junction in fed else 0
        return block.hydrogen_mw[junction, t] == given(port.hydrogen, junction, t) + gift_mw

    @block.Constraint(data.withdrawal_junctions, block.steps)
    def fuel_balance(block: pyo.Block, junction: int, t: int) -> Any:
        return block.fuel_mw[junction, t] == -given(port.fuel, junction, t)


def _add_cost(block: pyo.Block, port: GasPort, data: GasData, linepack_cost: Any) -> None:
    """The gates supply the fuel, and the hydrogen replaces some of what they supply.

    Where the gates have variables, these carry the price, so that a balance's dual has it too.
    """
    gates = block.component("gate_mw")
    bought = [(block.fuel_mw, 1), (block.hydrogen_mw, -1)] if gates is None else [(gates, 1)]
    for variable, sign in bought:
        for junction in sorted({junction for junction, _ in variable}):
            flow = [variable[junction, t] for t in block.steps]
            port.add_cost(flow, sign * data.price, "natural_gas_cost")
    if peak := peak_of(data.inputs, "gas"):
        bought_mw = [
            demand_mw
            + sum(block.fuel_mw[at, t] for at in data.withdrawal_junctions)
            - sum(block.hydrogen_mw[at, t] for at in data.injection_junctions)
            for t, demand_mw in enumerate(data.net_demand_mw.tolist())
        ]
        add_gas_peak(port, peak, bought_mw)
    block.extra_cost = pyo.Expression(expr=0)
    given = data.standalone_cost if gates is None else 0.0
    demand_cost = port.book("natural_gas_cost", given + linepack_cost)
    running = sum(port.step_costs) + port.horizon_cost
    block.cost = pyo.Expression(expr=demand_cost + running + block.extra_cost)


def gas_marginal_values(
    data: GasData,
    operator: GasOperator,
    terms: TradeTerms,
    solver: RepairedProgram,
    trade: Floats,
    marginal_cost: Floats,
) -> tuple[dict[str, Floats], dict[str, float]]:
    """The columns, and the prices of the user's rules.

    The trade may adapt to the gift, at the `marginal_cost` of each MW that both agreed on.
    """
    if not (data.injection_junctions or operator.rules):
        return {}, {}
    block, step_h = operator.block, data.devices.step_h
    size_mw = float(trade.max()) or min(float(data.most_mw.max()), data.base_mw) or data.base_mw
    operator.trade.hold_modes_of(trade)  # where a converter is off, its marginal cost is arbitrary
    terms.set(-marginal_cost, np.full(trade.shape, data.price_scale * step_h / size_mw), trade)
    assign(block.gift_mw, _GIFT * size_mw)
    try:
        # The rows of a dynamic flow are dear to renew, and are already those of the trade.
        (solver.program if data.case.settings.at("gas.flow") == "dynamic" else solver).solve()
    except (InfeasibleError, NotConvergedError):  # a user's own constraint may forbid the gift
        return {}, {}
    finally:
        assign(block.gift_mw, 0.0)
    values = -solver.program.marginal_costs(block.hydrogen_balance) / step_h
    fed = sorted({each.node for each in operator.port.hydrogen if each.node is not None})
    values = values.reshape(-1, len(block.steps))[np.isin(data.injection_junctions, fed)]
    has_room = values > -_NO_ROOM * data.price_scale
    names = (column("junction", junction, "lam_h2") for junction in fed)
    costs = operator.network.limit_costs(solver.program)
    columns = dict(zip(names, values * has_room, strict=True))
    columns |= {name: cost * has_room.all(axis=0) for name, cost in costs.items()}
    return columns, rule_prices(solver.program, operator.rules)
