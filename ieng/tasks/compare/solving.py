"""Solve and replay every cell of the paper's study, each distinct problem once."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.negotiation import Central, negotiate
from ieng.bargaining.payment import Terms
from ieng.bargaining.position import Position, Replay, violations
from ieng.bargaining.power_agent import PowerAgent
from ieng.case.case import Case
from ieng.case.fitting import LOAD, group_members
from ieng.case.schedule import day_ahead_columns
from ieng.case.settings import UncertainGroup
from ieng.case.uncertainty import uncertainty_set
from ieng.columns import column
from ieng.devices.lost_load.spec import shed_mwh
from ieng.devices.ports import Horizon
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.dispatch import PowerDispatch
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions, OwnPlantModel
from ieng.replay.devices import check_hydrogen_plant
from ieng.result.data import Scenario
from ieng.robust.bound import Bound
from ieng.robust.ccg import ColumnConstraintGeneration, Plan
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import CentralMaster, MasterSolution
from ieng.robust.subproblem import Subproblem
from ieng.robust.tuning import LEAST_SURPLUS
from ieng.schema import fold
from ieng.solver.program import assign
from ieng.verdict import Validation, Violation, merge

logger = logging.getLogger(__name__)

MODELS = {1: "cooperation", 2: "own hydrogen plant", 3: "batteries only"}
CASES = {1: "exact forecast", 2: "load errs", 3: "generation errs", 4: "both err"}

# Made for the run's own Case; made for Case 1; and that with the batteries held to it too.
PlanKind = Literal["robust", "deterministic", "no-redispatch"]

_DRIFT_MW = 1e-6  # how far the converters' powers may be rounded in a step


@dataclass(frozen=True, eq=False)
class Commitment:
    """What is fixed before the outcome is known, with the verdict on all but the power network."""

    trade: Floats
    validation: Validation
    tanks: pd.DataFrame = field(default_factory=pd.DataFrame)
    fuel_margin: Floats | None = None  # [device, step], as `MasterSolution.gas_marginal_cost`
    terms: Terms | None = None

    @property
    def payment_to_gas(self) -> float:
        return self.terms.payment_to_gas if self.terms else 0.0


@dataclass(frozen=True, eq=False)
class Run:
    model: int
    case: int
    plan: PlanKind
    commitment: Commitment
    position: Position
    bound: Bound  # on its worst cost

    @property
    def name(self) -> str:
        return run_name(self.model, self.case, self.plan)

    @property
    def is_distinct(self) -> bool:
        """In Case 1 the three plans are one, which goes by the first of their names."""
        return self.case > 1 or self.plan == "robust"

    @property
    def gas_cost(self) -> float:
        return self.commitment.validation.cost["gas"] - self.commitment.payment_to_gas

    @property
    def power_cost(self) -> float:
        """In the worst outcome."""
        return self.power_cost_of(self.position.worst)

    def power_cost_of(self, replay: Replay) -> float:
        plant = self.commitment.validation.cost.get("power", 0.0)
        return replay.cost + plant + self.commitment.payment_to_gas

    @property
    def replays(self) -> dict[str, Replay]:
        return {"forecast": self.position.forecast, **self.position.scenarios}

    @property
    def violations(self) -> list[tuple[str, Violation]]:
        """Each with the outcome in which it was found."""
        return [
            (outcome, violation)
            for outcome, replay in self.replays.items()
            for violation in merge(replay.validation, self.commitment.validation).violations
        ]

    @property
    def valid(self) -> bool:
        return self.position.passed and self.commitment.validation.passed

    @property
    def sheds(self) -> bool:
        return any(
            round(shed_mwh(each.schedule, each.case.step_h), 6) for each in self.position.replays
        )

    def scenario(self, replay: Replay) -> Scenario:
        """One outcome as a whole, with the tanks and the gas network."""
        schedule = replay.schedule.assign(**dict(self.commitment.tanks.items()))
        state = merge(replay.validation, self.commitment.validation).state
        return Scenario(replay.case.profiles, schedule, state)


Runs = dict[tuple[int, int, PlanKind], Run]
"""By model, Case and plan."""


def solve_study(case: Case, extensions: Extensions) -> Runs:
    """Every model in every Case, with the plan made for it and with the plan made for Case 1."""
    gas = GasAgent(case, extensions.gas)
    return gas.until_held(
        lambda: _solve_all(case, gas, extensions.power)
    )  # so all runs face the same limits


def _solve_all(case: Case, gas: GasAgent, extension: Extension | None) -> Runs:
    solved: dict[tuple[str, ...], list[Run]] = {}  # Cases in which the same groups err are one
    runs: Runs = {}
    for number in (1, 4, 2, 3):  # the widest set early: if no plan survives it, that is soon known
        variant = paper_case(case, number)
        groups = uncertainty_set(variant).groups
        try:
            if groups not in solved:
                solved[groups] = _Case(PowerAgent(variant, extension), number, gas).runs(
                    solved.get(())
                )
        except (InfeasibleError, NotConvergedError) as error:
            error.args = (f"Case {number} ({CASES[number]}): {error}",)
            raise
        runs |= {(run.model, number, run.plan): replace(run, case=number) for run in solved[groups]}
    return dict(sorted(runs.items()))


def paper_case(case: Case, number: int) -> Case:
    """The case with only the forecast errors of the paper's Case 1, 2, 3 or 4."""
    uncertainty = None if number == 1 else case.settings.uncertainty
    if uncertainty is not None and number != 4:
        exact = {fold(name) for name in group_members(case) if (name == LOAD) == (number == 3)}
        groups = {name: own for name, own in uncertainty.group.items() if fold(name) not in exact}
        groups |= dict.fromkeys(sorted(exact), UncertainGroup(percent=0.0))
        uncertainty = uncertainty.model_copy(update={"group": groups})
    return case.replace(settings=case.settings.model_copy(update={"uncertainty": uncertainty}))


class _Case:
    """One uncertainty set. Its models share their second stage and the plan without trade."""

    def __init__(self, power: PowerAgent, number: int, gas: GasAgent) -> None:
        self._number, self._gas, self._power = number, gas, power
        batteries = self._power.data.grid.batteries.index.tolist()
        self._storages = [column("storage", index, "p_mw") for index in batteries]
        self._scenarios: list[Floats] = []  # the outcomes that shaped this Case's own plans

    def runs(self, on_forecast: list[Run] | None) -> list[Run]:
        """`on_forecast` holds the runs of Case 1, unless this is Case 1."""
        robust = self._robust_runs()
        if on_forecast is None:
            return [replace(run, plan=plan) for run in robust for plan in get_args(PlanKind)]

        adapted = {run.commitment.trade.tobytes(): (run.position, run.bound) for run in robust}
        held: dict[bytes, tuple[Position, Bound]] = {}
        runs = list(robust)
        for run in on_forecast:
            if run.plan != "deterministic":
                continue
            self._tell(f"Model {run.model} on its deterministic plan")
            key = run.commitment.trade.tobytes()
            if key not in adapted:
                adapted[key] = self._with_redispatch(run)
            if key not in held:
                held[key] = self._without_redispatch(run) if self._storages else adapted[key]
            runs += [
                Run(run.model, self._number, "deterministic", run.commitment, *adapted[key]),
                Run(run.model, self._number, "no-redispatch", run.commitment, *held[key]),
            ]
        return runs

    def _robust_runs(self) -> list[Run]:
        power, gas = self._power, self._gas
        self._tell("Models 1 and 3")
        negotiation = negotiate(power, Central(power, gas))
        alone, terms = negotiation.alone, negotiation.terms
        idle = Commitment(power.data.devices.no_trade(), gas.alone.forecast.validation)
        third = Run(3, self._number, "robust", idle, alone, alone.plan.worst)
        first, second = replace(third, model=1), replace(third, model=2)
        plans = [alone.plan]
        if terms is not None:
            plan, position = negotiation.outcome.plan, negotiation.outcome
            piped = gas.position.forecast
            tanks = piped.schedule[day_ahead_columns(power.case)]
            verdict = replace(piped.validation, violations=violations(gas.position))
            deal = Commitment(terms.trade, verdict, tanks, plan.gas_marginal_cost, terms)
            first = replace(first, commitment=deal, position=position, bound=plan.worst)
            plans.append(plan)
        self._tell("Model 2")
        if plant := run_own_plant(power, alone.plan.search):
            plan, verdict = plant.plan, merge(plant.validation, idle.validation)
            own = Commitment(
                plan.search.trade,
                verdict,
                plant.schedule[day_ahead_columns(power.case)],
                plan.gas_marginal_cost,
            )
            second = replace(second, commitment=own, position=plant.position, bound=plan.worst)
            plans.append(plan)
        self._scenarios = [deviation for plan in plans for deviation in plan.scenarios]
        return [first, second, third]

    def _with_redispatch(self, run: Run) -> tuple[Position, Bound]:
        subproblem = self._power.subproblem
        search = subproblem.search(run.commitment.trade, self._scenarios)
        plan = ColumnConstraintGeneration(subproblem, search).standalone_plan()
        return self._position(run.position.forecast, search), plan.worst

    def _without_redispatch(self, run: Run) -> tuple[Position, Bound]:
        subproblem, held_mw = self._held_batteries
        assign(held_mw, run.position.forecast.schedule[self._storages].to_numpy().T)
        search = subproblem.search(run.commitment.trade, self._scenarios)
        return self._position(run.position.forecast, search), Bound()

    def _position(self, forecast: Replay, search: LocalSearch) -> Position:
        """The dearest outcome found and, if another breaks the limits further, that one too."""
        dearest = max(search.operations, key=lambda operation: operation.cost)
        found = {"worst": dearest} | ({} if search.worst is dearest else {"breach": search.worst})
        replays = self._power.replays(list(found.values()))
        return Position(forecast, dict(zip(found, replays, strict=True)))

    @cached_property
    def _held_batteries(self) -> tuple[Subproblem, pyo.Var]:
        """A second stage of curtailment and exchange alone, and its batteries' set points."""
        dispatch = PowerDispatch(self._power.data, self._power.extension, horizon=Horizon.HELD)
        return Subproblem(dispatch, extended=True), dispatch.network.block.storage_mw

    def _tell(self, subject: str) -> None:
        logger.info("Case %d (%s): %s", self._number, CASES[self._number], subject)


def run_name(model: int, case: int, plan: str) -> str:
    """Also the run's folder."""
    return f"model-{model}/case-{case}/{plan}"


@dataclass(frozen=True, eq=False)
class OwnPlant:
    plan: Plan
    position: Position  # of the power network, without the plant's cost
    schedule: pd.DataFrame  # of the converters and tanks
    validation: Validation


def run_own_plant(power: PowerAgent, alone: LocalSearch) -> OwnPlant | None:
    """The plant's best plan, or None if it does not earn its wear and its tanks."""
    data = power.data
    if data.devices.buys_gas.all():
        return None
    least_gain = LEAST_SURPLUS * data.cost_scale
    master = _PlantMaster(data, power.extension)
    loop = ColumnConstraintGeneration(power.subproblem, alone)
    criterion = loop.criterion
    # A plant that does not pay in the first scenarios needs no search of its own.
    criterion.seed(master)
    optimistic = master.solve(0.0)
    plant_cost = check_hydrogen_plant(data.case, master.schedule(optimistic.trade)).cost["power"]
    if criterion.cost(alone) - optimistic.power_cost - plant_cost < least_gain:
        return None

    plan = loop.best_plan(master)
    schedule = master.schedule(plan.search.trade)
    validation = check_hydrogen_plant(data.case, schedule)
    if criterion.cost(alone) - criterion.cost(plan.search) - validation.cost["power"] < least_gain:
        return None
    return OwnPlant(plan, power.position(plan), schedule, validation)


class _PlantMaster(CentralMaster):
    """The converters are the first stage, as in a trade, and the other devices follow from them."""

    def __init__(self, data: PowerData, extension: Extension | None) -> None:
        self._model = OwnPlantModel(data, extension)
        super().__init__(self._model)
        self._columns: dict[bytes, dict[str, Floats]] = {}

    def schedule(self, trade: Floats) -> pd.DataFrame:
        """Of a trade that was found here."""
        data = self._operator.data
        columns = data.devices.columns(trade) | self._columns[trade.tobytes()]
        return pd.DataFrame(columns, index=data.case.times)

    def _solve(self, tolerance: float) -> MasterSolution:
        rounded = super()._solve(tolerance)
        exact = self._operator.trade.read().clip(0, self._operator.data.devices.rating_mw)
        # A closed loop has no gas network to make up for rounding.
        drift_mw = np.abs(rounded.trade - exact).sum(axis=0)
        trade = np.where(drift_mw < _DRIFT_MW, rounded.trade, exact)
        self._columns[trade.tobytes()] = self._model.plant.port.columns()
        return replace(rounded, trade=trade)
