"""Question 1 in one model: the two operators' blocks, and the links that make their trades one."""

from dataclasses import dataclass

import pyomo.environ as pyo

from ieng.model.extension import Extension
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import GasOperator
from ieng.model.power.data import PowerData
from ieng.model.power.operator import PowerOperator


@dataclass(frozen=True)
class Extensions:
    """A user's additions to each scenario of the power operator, and to the gas operator."""

    power: Extension | None = None
    gas: Extension | None = None


class JointModel:
    def __init__(self, power: PowerData, gas: GasData | None, extensions: Extensions) -> None:
        model = self.model = pyo.ConcreteModel(name="ieng")
        model.power = pyo.Block()
        self.power = PowerOperator(model.power, power, extensions.power, fixed_trade=gas is None)
        self.operators: list[PowerOperator | GasOperator] = [self.power]
        if gas is not None:
            model.gas = pyo.Block()
            other = GasOperator(model.gas, gas, extensions.gas, fixed_trade=False)
            self.operators.append(other)
            ours, theirs = self.power.trade.flat, other.trade.flat
            model.same_trade = pyo.Constraint(
                range(len(ours)), rule=lambda _, i: theirs[i] - ours[i] == 0
            )
        model.cost = pyo.Expression(expr=sum(each.block.cost for each in self.operators))
        penalty = sum(each.block.penalty for each in self.operators)
        model.objective = pyo.Objective(expr=model.cost + penalty)
