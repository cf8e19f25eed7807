"""What became of the rules of `extend_gas` when there is no deal. They apply only with trade."""

import logging
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ieng.bargaining.position import Position
from ieng.errors import InfeasibleError
from ieng.messages import listing
from ieng.model.dispatch import GasDispatch
from ieng.model.extension import Extension
from ieng.model.gas.data import GasData

logger = logging.getLogger(__name__)


def with_rules_named(position: Position, data: GasData, extension: Extension) -> Position:
    """The position without a deal, with a notice, and with the rules that it does not meet."""
    rules: list[str] = []
    costs: list[str] = []

    def observed(block: Any) -> None:
        known = set(block.component_map(pyo.Constraint))
        extension(block)
        rules.extend(name for name in block.component_map(pyo.Constraint) if name not in known)
        costs.extend([] if block.extra_cost.polynomial_degree() == 0 else ["extra_cost"])

    dispatch = GasDispatch(data, observed)
    if not rules and not costs:
        return position
    notice = (
        f"There is no deal, and the cause may be what extend_gas adds: {listing(rules + costs)}. "
        "Run the case without extend_gas to see what the trade would be worth."
    )
    logger.warning("%s", notice)
    position = replace(position, notices=(notice,))
    try:
        dispatch.solve(data.devices.no_trade())
    except InfeasibleError:
        unmet = f"extend_gas: its rules ({listing(rules)}) are not all met without trade."
        verdict = position.forecast.validation
        verdict = replace(verdict, not_checked=[*verdict.not_checked, unmet])
        return replace(position, forecast=replace(position.forecast, validation=verdict))
    return position
