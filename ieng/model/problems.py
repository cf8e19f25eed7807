"""Every optimisation problem, as a list of parts. Each part brings its share of the objective.

In the paper's Model 2 the power operator runs the gas operator's devices, with no gas network. Pure
hydrogen goes from every device that makes it to every device that takes or burns it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case.inputs import CaseInputs
from ieng.devices.ports import Horizon
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import REACH, GasOperator, add_gas_devices
from ieng.model.gas.weymouth import PipeCones
from ieng.model.power.data import PowerData
from ieng.model.power.operator import PowerOperator
from ieng.model.trade import TradeTerms
from ieng.solver.program import Program
from ieng.solver.repair import Progress, RepairedProgram


class ProblemPart(Protocol):
    objective: Any

    def advance(self, program: Program) -> Progress:
        """Judge the last solution, and set the parameters for the next solve."""


@dataclass(frozen=True)
class Extensions:
    """A user's additions to each scenario of the power operator, and to the gas operator."""

    power: Extension | None = None
    gas: Extension | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The keywords of those that are given."""
        return tuple(f"extend_{name}" for name, each in vars(self).items() if each is not None)


def power_recourse(
    data: PowerData,
    extension: Extension | None = None,
    horizon: Horizon = Horizon.WHOLE,
    past: Mapping[str, Floats] | None = None,
) -> tuple[PowerOperator, RepairedProgram]:
    """The power operator's dispatch for a given trade and outcome, after those of the `past`."""
    model = pyo.ConcreteModel()
    operator = PowerOperator(model, data, extension, fixed_trade=True, horizon=horizon)
    operator.scenarios[0].network.keep(past or {})
    return operator, compiled(model, data, operator)


def gas_recourse(
    data: GasData, extension: Extension | None, past: Mapping[str, Floats] | None = None
) -> tuple[GasOperator, RepairedProgram]:
    """The gas operator's own devices, for a given trade and after the set points of the `past`."""
    model = pyo.ConcreteModel()
    operator = GasOperator(model, data, extension, fixed_trade=True)
    operator.keep(past or {})
    return operator, compiled(model, data, operator)


def power_admm_step(
    data: PowerData, extension: Extension | None
) -> tuple[PowerOperator, TradeTerms, RepairedProgram]:
    """The trade that is best for the power operator, at a price and near a target."""
    model = pyo.ConcreteModel()
    operator = PowerOperator(model, data, extension, fixed_trade=False)
    terms = TradeTerms(model, operator.trade)
    return operator, terms, compiled(model, data, operator, terms)


def gas_admm_step(
    data: GasData, extension: Extension | None
) -> tuple[GasOperator, TradeTerms, RepairedProgram]:
    """The trade that is best for the gas operator, likewise."""
    model = pyo.ConcreteModel()
    operator = GasOperator(model, data, extension, fixed_trade=False)
    terms = TradeTerms(model, operator.trade)
    return operator, terms, compiled(model, data, operator, terms)


class JointModel:
    """The trade that is best for both: their two blocks, and links that make their trades one."""

    def __init__(self, power: PowerData, gas: GasData | None, extensions: Extensions) -> None:
        model = self.model = pyo.ConcreteModel(name="ieng")
        model.power = pyo.Block()
        self.power = PowerOperator(model.power, power, extensions.power, fixed_trade=gas is None)
        self.operators: list[Any] = [self.power]
        if gas is not None:
            model.gas = pyo.Block()
            self.operators.append(GasOperator(model.gas, gas, extensions.gas, fixed_trade=False))
        _join(model, self.operators)

    def compiled(self) -> RepairedProgram:
        return compiled(self.model, self.power.data, *self.operators)


class RelaxedModel:
    """The convex problem of both operators, or of the one that is given: the paper's own."""

    def __init__(
        self,
        power: PowerData | None,
        gas: GasData | None,
        extensions: Extensions,
        with_pipes: bool = True,
    ) -> None:
        model = self.model = pyo.ConcreteModel(name="ieng")
        self.power: PowerOperator | None = None
        self.gas: GasOperator | None = None
        if power is not None:
            model.power, power = pyo.Block(), replace(power, formulation="relaxation")
            self.power = PowerOperator(model.power, power, extensions.power, fixed_trade=False)
        if gas is not None:
            model.gas, network = pyo.Block(), partial(PipeCones, with_pipes=with_pipes)
            self.gas = GasOperator(model.gas, gas, extensions.gas, False, network)
        self.operators = [each for each in (self.power, self.gas) if each]
        _join(model, self.operators)


def _join(model: pyo.Block, operators: Sequence[Any]) -> None:
    ours, theirs = operators[0].trade.flat, operators[-1].trade.flat
    links = range(0 if theirs is ours else len(ours))
    model.same_trade = pyo.Constraint(links, rule=lambda _, i: theirs[i] - ours[i] == 0)
    model.cost = pyo.Expression(expr=sum(each.block.cost for each in operators))
    _set_objective(model, *operators)


class OwnPlantModel(JointModel):
    """The same, with a hydrogen plant in the gas operator's place."""

    def __init__(self, power: PowerData, extension: Extension | None) -> None:
        model = self.model = pyo.ConcreteModel()
        model.power, model.plant = pyo.Block(), pyo.Block()
        self.power = PowerOperator(model.power, power, extension, fixed_trade=False)
        self.plant = HydrogenPlant(model.plant, power)
        self.operators = [self.power, self.plant]
        _join(model, self.operators)


def compiled(model: pyo.Block, data: PowerData | GasData, *parts: ProblemPart) -> RepairedProgram:
    _set_objective(model, *parts)
    rounds = data.case.settings.solver.max_repair_rounds
    trades = [part.trade for part in parts if hasattr(part, "trade")]
    return RepairedProgram(model, [*parts, *trades], data.cost_scale, rounds)


def _set_objective(model: pyo.Block, *parts: ProblemPart) -> None:
    if model.component("objective") is None:
        model.objective = pyo.Objective(expr=sum(part.objective for part in parts))


class HydrogenPlant:
    """Fills `block`, and stands where a gas operator would."""

    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self.block, converters = block, data.devices
        self.trade, port = add_gas_devices(
            block, CaseInputs(data.case), converters, REACH * converters.rating_mw, data.price_scale
        )

        @block.Constraint(block.steps)
        def hydrogen_balance(block: pyo.Block, t: int) -> Any:
            return sum(each.factor * each.flow[t] for each in port.hydrogen + port.fuel) == 0

        block.cost = pyo.Expression(expr=sum(port.step_costs) + port.horizon_cost)
        self.objective = block.cost + port.penalty()
        self.port, self.advance = port, port.advance
        # The balance decides what is stored, and a price on ties would enter the marginal costs.
        port.restart(break_ties=False)
