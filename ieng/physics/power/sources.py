"""What the gens and ext_grids give in the power flow: its reactive limits, and its cost."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.columns import column
from ieng.devices.capability import capability_curves
from ieng.devices.costs import costs_of
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.sources import SOURCES, source_table
from ieng.messages import listing, moment, raise_problems
from ieng.physics.power.flow import Flows
from ieng.verdict import Validation, charge, check_limits, findings, merge

REACTIVE_TOLERANCE_MVAR = 1e-3
_SAME_PU = 1e-9
_COST_ITEMS = {"ext_grid": "grid_cost", "gen": "generation_cost"}


def require_one_voltage(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> None:
    """No power flow exists for a voltage that is not positive, or for two at one node."""
    if not case.settings.at("power.use_opf_data"):
        return
    problems = []
    for node, rows in source_table(case, circuit).groupby("node"):
        names = [column(key[0], key[1], "vm_pu") for key in rows.index[rows["controllable"]]]
        vm_pu = schedule[names].to_numpy()
        held = vm_pu[:, :1] if rows["controllable"].all() else circuit.held_vm_pu[node]
        for wrong, remedy in (
            (vm_pu <= 0, "is not above 0. Give the voltage in pu"),
            (abs(vm_pu - held) > _SAME_PU, "is not the only set point at its bus. Make them equal"),
        ):
            if wrong.any():
                when = moment(case.times[wrong.any(axis=1).argmax()])
                problems.append(f"schedule: at {when}, {listing(names)} {remedy}.")
    raise_problems(problems)


def check_sources(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    inputs = CaseInputs(case, circuit.bus_node.index)
    return merge(_check_reactive(inputs, circuit, flows), *_costs(inputs, flows))


def _check_reactive(inputs: CaseInputs, circuit: Circuit, flows: Flows) -> Validation:
    """The gens at one node are judged together, under the index of the first."""
    sources = source_table(inputs.case, circuit)
    gens = sources[~circuit.is_slack[sources["node"].to_numpy()]].droplevel(0)
    if gens.empty:
        return Validation()
    q_mvar = flows.results["gen", "q_mvar"][gens.index]
    lower, upper = (q_mvar.fillna(0.0) * 0 + gens[f"{side}_q_mvar"] for side in ("min", "max"))
    for index, curve in capability_curves(inputs, "gen").items():
        if index in gens.index:
            lower[index], upper[index] = curve.q_range(flows.results["gen", "p_mw"][index])
    first = gens.index.to_series().groupby(gens["node"]).transform("first")
    members = (first.to_numpy()[:, None] == first.unique()).T
    total, lower, upper = (
        np.column_stack([each.to_numpy()[:, own].sum(axis=1) for own in members])
        for each in (q_mvar, lower, upper)
    )
    frame = pd.DataFrame(total, q_mvar.index, first.unique())
    blank = frame.isna() & flows.solved[:, None]
    return merge(
        Validation(tuple(findings("gen", "q_mvar", frame, upper, where=blank))),
        check_limits(
            "gen", "q_mvar", frame, lower=lower, upper=upper, tolerance=REACTIVE_TOLERANCE_MVAR
        ),
    )


def _costs(inputs: CaseInputs, flows: Flows) -> Iterator[Validation]:
    for table in SOURCES:
        for quantity in ("p_mw", "q_mvar"):
            for index, cost in costs_of(inputs, table, quantity).items():
                per_hour = cost(flows.results[table, quantity][index].to_numpy())
                yield charge("power", _COST_ITEMS[table], per_hour.sum() * inputs.step_h)
