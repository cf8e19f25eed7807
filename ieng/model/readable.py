"""The models that `build_model` hands out, with the paper's equations named in them.

The numbers are those of Zhang et al., arXiv 2310.05999.
"""

from collections.abc import Sequence
from dataclasses import replace

import pyomo.environ as pyo

from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions, RelaxedModel
from ieng.model.trade import TradeVariables

_SCALED = "in units of the branch's flow_scale_mva"
_DOCS = {
    "cost": "(2), (13): the cost over the horizon, in the case's currency",
    "objective": "(1), (11), (12), (25): the costs, and small terms that break ties, in currency",
    "same_trade": "(27): both operators hold the same trade, in MW",
    "electrolyser_mw": "(4), (23): the power of an electrolyser, within its rating, in MW",
    "fuel_cell_mw": "(18), (23): the power of a fuel cell, within its rating, in MW",
    "gas_balance": "(3), (5), (7): a junction's balance in MW, which holds whatever the blend",
    "gate_mw": "(2), (3): the natural gas that a gate supplies, in MW",
    "pipe_mw": "(3), (8): the energy flow from from_junction to to_junction, in MW",
    "hydrogen_mw": "(4): the hydrogen that enters the network at a junction, in MW",
    "hydrogen_balance": "(4): hydrogen that is made and not stored or sold is blended, in MW",
    "tank_mw": "(4): the hydrogen that a tank takes, in MW",
    "tank_mwh_balance": "(4): a tank's level from step to step, in MWh",
    "hydrogen_share": "(6): the limit on hydrogen, as a share of the energy that is used, in MW",
    "pressure_squared": "(8), (10): the absolute pressure, within its limits, in bar squared",
    "weymouth_cone": "(8), (9), (10): a pipe loses at least what its flow needs, in bar squared",
    "drop_price": "(11): the price on drops in pressure that closes the cones, in cost scales",
    "fuel_mw": "(18): the gas that converters burn at a junction, in MW",
    "fuel_balance": "(18): gas that is burnt is power over efficiency, in MW",
    "step_cost": "(13): the cost of one step, in the case's currency",
    "import_mw": "(13): the power that is bought from the upstream grid, in MW",
    "voltage_squared": "(14): the squared voltage of a node, in pu",
    "current_squared": f"(14): the squared current, {_SCALED} squared",
    "flow_p": f"(15), (17): the active power that enters a branch's impedance, {_SCALED}",
    "flow_q": f"(15), (20): the reactive power that enters a branch's impedance, {_SCALED}",
    "current_cone": f"(15): P^2 + Q^2 <= l v, {_SCALED} squared",
    "voltage_drop": "(14): the drop of the squared voltage along a branch, in pu",
    "min_voltage": "(16): the lowest squared voltage, in pu",
    "max_voltage": "(16): the highest squared voltage, in pu",
    "active_balance": "(17): a node's active power, in MW over its balance_scales",
    "reactive_balance": "(20): a node's reactive power, in Mvar over its balance_scales",
    "sgen_mw": "(17), (33): the generation that is used, in MW",
    "storage_mw": "(19): the power that a battery draws, in MW",
    "net_charge": "(19): that power is charge less discharge, in MW",
    "stored_mwh_balance": "(21): a battery's level from step to step, in MWh",
    "stored_mwh": "(22): the level, within its limits, in MWh",
    "charge_mw": "(23): the charging power, within its rating, in MW",
    "discharge_mw": "(23): the discharging power, within its rating, in MW",
    "no_dearer_than_worst": "(32), (34): each scenario bounds the worst cost, in cost scales",
    "offer_mw": "(27): the other operator's quantities, in MW",
    "multiplier": "(28), (29): what this operator pays for each quantity, in currency per MW",
    "penalty_per_mw2": "(28), (29): on missing the offer, in currency per MW squared",
}


def joint_model(
    scenarios: Sequence[PowerData], gas: GasData | None, extensions: Extensions
) -> pyo.ConcreteModel:
    """One trade, and a second stage for each of `scenarios`. The dearest of them counts."""
    relaxed = RelaxedModel(scenarios[0], gas, extensions)
    assert relaxed.power is not None
    for data in scenarios[1:]:
        relaxed.power.add_scenario(replace(data, formulation="relaxation"))
    return _for_readers(relaxed)


def operator_model(data: PowerData | GasData, extensions: Extensions) -> pyo.ConcreteModel:
    """One operator's step of ADMM."""
    power, gas = (data, None) if isinstance(data, PowerData) else (None, data)
    relaxed = RelaxedModel(power, gas, extensions)
    penalty = (
        data.price_scale * data.devices.step_h / float(data.devices.scale_mw.max(initial=0) or 1)
    )
    _add_terms(relaxed.model, relaxed.operators[0].trade, penalty)
    return _for_readers(relaxed)


def _add_terms(model: pyo.ConcreteModel, trade: TradeVariables, penalty: float) -> None:
    """Those of `TradeTerms`, on parameters that Pyomo's own interface can change."""
    keys = [(*key, t) for key in trade.flows for t in trade.block.steps]
    for name, start in (("offer_mw", 0.0), ("multiplier", 0.0), ("penalty_per_mw2", penalty)):
        model.add_component(name, pyo.Param(keys, initialize=start, mutable=True))
    model.objective.expr += sum(
        model.multiplier[key] * quantity
        + model.penalty_per_mw2[key] / 2 * (quantity - model.offer_mw[key]) ** 2
        for key, quantity in zip(keys, trade.flat, strict=True)
    )


def _for_readers(relaxed: RelaxedModel) -> pyo.ConcreteModel:
    if power := relaxed.power:
        names = power.data.grid.branches.names
        for scenario in power.scenarios:
            block = scenario.network.block
            block.branch_of = {name: branch for branch, name in reversed(list(enumerate(names)))}
            block.flow_scale_mva = scenario.network.data.flow_scale.tolist()
    kinds = pyo.Var, pyo.Constraint, pyo.Expression, pyo.Param, pyo.Objective, pyo.Block
    for component in reversed(list(relaxed.model.component_objects(kinds))):
        is_bare = component.ctype is pyo.Block and not any(
            len(each.component_map()) for each in component.values()
        )
        if is_bare or not len(component):
            component.parent_block().del_component(component)
        else:
            component.doc = _DOCS.get(component.local_name, component.doc)
    return relaxed.model
