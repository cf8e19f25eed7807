"""The cone relaxation of both networks: its slack for a schedule, and its least cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.gas.data import GasData
from ieng.model.power.cuts import Cuts, Rows, obstacle
from ieng.model.power.data import Chosen, PowerData
from ieng.model.power.network import PowerNetwork
from ieng.model.problems import Extensions, RelaxedModel
from ieng.model.tuning import RelaxationTuning as Tuning
from ieng.solver.clarabel_call import Problem
from ieng.solver.conic_form import Cone
from ieng.solver.intervals import Intervals
from ieng.solver.program import Program, read

_DUAL_NOISE = 1e-4  # in cost scales


@dataclass(frozen=True)
class Slack:
    """Of one network's cones under one outcome."""

    by_element: dict[tuple[str, int], Floats]  # MW of a branch, or bar of a pipe
    is_loose: Bools  # [step]
    cause: Sequence[str]  # [step] what makes slack pay there


@dataclass(frozen=True)
class Relaxed:
    """What the plain relaxation claims for a given trade."""

    power: Slack | None
    gas: list[Slack]  # by outcome of the demand, unless the pipes are left out
    slack_mw: Floats  # [step] of all branches together
    columns: dict[str, Floats]  # the power operator's set points


class Relaxation:
    """Of the operators that are given. Ask for the bounds last, since they add scenarios."""

    def __init__(
        self,
        power: PowerData | None,
        gas: GasData | None,
        extensions: Extensions,
        with_pipes: bool = True,
    ) -> None:
        self._model = RelaxedModel(power, gas, extensions, with_pipes)
        self._power, self._gas, self._with_pipes = power, gas, with_pipes
        self._extensions = extensions
        self._program = Program(
            self._model.model, max(each.cost_scale for each in (power, gas) if each)
        )

    @property
    def obstacle(self) -> str:
        """Why it bounds nothing, if so."""
        gas = self._gas
        if gas and gas.case.settings.at("gas.flow") == "dynamic" and np.ptp(gas.price):
            return "linepack under a gas price that varies has no relaxation"
        return obstacle(self._power) if self._power else ""

    def at(
        self, trade: Floats, deviation: Floats | None = None, chosen: Chosen | None = None
    ) -> Relaxed | None:
        """With the trade, the taps and the meters as given. None if a rule forbids that trade."""
        power, gas = self._model.power, self._model.gas
        network = power.scenarios[0].network if power else None
        if network and power:
            network.set_outcome(power.data.forecast() if deviation is None else deviation)
            if chosen is not None:
                network.choices.adopt(chosen)
            network.release()
        if gas:
            gas.network.price_drops(Tuning.FIRMLY)
        try:
            # Huge invented losses cost the solver its last digits, and need none to be seen.
            for roughly in (True, False):
                self._program.solve(roughly, lambda problem: self._holding(problem, trade))
                if network:
                    network.cones.advance(self._program)
                if self._program.was_exact or (network and self._is_far_from_tight(network)):
                    break
        except (InfeasibleError, NotConvergedError):
            return None
        outcomes = gas.network.outcomes if gas and self._with_pipes else []
        return Relaxed(
            self._power_slack(network) if network else None,
            [_gas_slack(each.slack_bar(), trade.shape[1]) for each in outcomes],
            network.cones.slack_mw if network else np.zeros(0),
            network.columns() if network else {},
        )

    @property
    def depends_on_a_deal(self) -> bool:
        """Whether the gas operator has costs or rules that it is spared without trade."""
        gas = self._model.gas
        return bool(gas and (gas.has_fixed_cost or self._extensions.gas))

    def least_cost(self, deviations: Sequence[Floats]) -> float:
        """No valid deal costs both operators less, in the dearest of these outcomes.

        It is minus infinity where the solver fails.
        """
        return self._least(deviations, alone=False)

    def least_alone(self, deviations: Sequence[Floats]) -> float:
        """Likewise for the power operator without trade. Infinite if its rules forbid that."""
        return self._least(deviations, alone=True)

    def _least(self, deviations: Sequence[Floats], alone: bool) -> float:
        power, gas = self._model.power, self._model.gas
        assert power is not None
        if len(power.scenarios) < len(deviations):
            for _ in deviations[len(power.scenarios) :]:
                power.add_scenario()
            self._program.compile_additions()
        for at, scenario in enumerate(power.scenarios):
            scenario.set_outcome(deviations[at % len(deviations)])
            scenario.network.release()
        if gas:
            gas.break_ties(False)
            gas.network.price_drops(0.0)
        cuts = [Cuts(each.network, power.data, self._program) for each in power.scenarios]
        for with_envelopes in (True, False):  # without them, the solver has an easier time
            try:
                cost = self._program.solve(
                    restate=partial(self._bounding, cuts=cuts, alone=alone, tight=with_envelopes)
                )
            except (InfeasibleError, NotConvergedError) as error:
                if alone and not with_envelopes and isinstance(error, InfeasibleError):
                    return np.inf
                continue
            if self._program.was_exact:
                return pyo.value(power.objective) if alone else cost
        return -np.inf

    def _holding(self, problem: Problem, trade: Floats) -> Problem:
        traded = self._program.selection(self._model.operators[0].trade.flat)
        return problem.with_rows(Cone.ZERO, traded, trade.ravel())

    def _bounding(self, problem: Problem, cuts: list[Cuts], alone: bool, tight: bool) -> Problem:
        local = [row for each in cuts for row in each.local_rows()]
        local += self._model.gas.network.local_rows() if self._model.gas else []
        to_far = sparse.identity(problem.matrix.shape[1]) + sum(each.losses() for each in cuts)
        rows = (problem.matrix @ to_far).tocsr()
        sums = sparse.vstack([each.path_sums(rows) for each in cuts])
        implied = sums @ problem.matrix, sums @ problem.constants
        local += self._model.model.same_trade.values() if alone else ()
        problem = problem.without(self._program.rows(local))
        if alone and self._power:
            problem = self._holding(problem, self._power.devices.no_trade())
        problem = _with(problem, [rows for each in cuts for rows in each.choices()])
        box = _narrowed(problem.with_rows(Cone.ZERO, *implied), to_far, cuts)
        chords = [each.chords(box) for each in cuts]
        if None in chords:
            raise NotConvergedError("The exchange under a feed-in tariff has no bounds.")
        envelopes = [rows for each in cuts if tight for rows in each.envelopes(box)]
        return _with(problem, [*filter(None, chords), *envelopes])

    def _is_far_from_tight(self, network: PowerNetwork) -> bool:
        assert self._power is not None
        return bool(network.cones.slack_mw.max() > Tuning.PLAIN_SLACK * self._power.base_mw)

    def _power_slack(self, network: PowerNetwork) -> Slack:
        data, block, cones = self._power, network.block, network.cones
        assert data is not None
        duals, noise = cones.duals(self._program), _DUAL_NOISE * data.cost_scale
        imported_mw = read(block.import_mw, data.step_count)
        at_limit = (
            imported_mw + np.c_[data.grid.slacks.max_export_mw]
            < Tuning.PLAIN_SLACK**2 * data.base_mw
        )
        price = np.where(imported_mw.sum(axis=0) > 0, data.import_price, data.export_price)
        causes = {
            "a negative price": (price < 0) & ~at_limit.all(axis=0),
            "a voltage limit": (duals.high_voltage > noise).any(axis=0),
            "a loading limit": (duals.loading > noise).any(axis=0),
            "an export limit": at_limit.any(axis=0),
            "power that is worth nothing": price <= 0,
        }
        cause = np.select(list(causes.values()), list(causes), "another limit")
        by_element = by_name(data.grid.branches.names, cones.branch_slack_mw)
        return Slack(by_element, cones.loose, np.where(cones.loose, cause, "").tolist())


def by_name(names: Sequence[tuple[str, int]], values: Floats) -> dict[tuple[str, int], Floats]:
    """The highest of each element's rows, since a three-winding transformer has several."""
    found: dict[tuple[str, int], Floats] = {}
    for name, row in zip(names, values, strict=True):
        found[name] = np.fmax(found.get(name, row), row)
    return found


def _gas_slack(by_pipe: dict[int, Floats], steps: int) -> Slack:
    is_loose = (
        np.reshape(list(by_pipe.values()), (-1, steps)).max(axis=0, initial=0) > Tuning.TIGHT_BAR
    )
    cause = np.where(is_loose, "a loop or a held pressure", "").tolist()
    return Slack({("pipe", index): each for index, each in by_pipe.items()}, is_loose, cause)


def _with(problem: Problem, rows: list[Rows]) -> Problem:
    matrices, constants = zip(*rows, strict=True)
    return problem.with_rows(Cone.NONNEGATIVE, sparse.vstack(matrices), np.concatenate(constants))


def _narrowed(problem: Problem, to_far: sparse.spmatrix, cuts: list[Cuts]) -> Intervals:
    """The range of every variable, with the flows at the branches' far ends for their own."""
    matrix, constants = problem.inequalities()
    box = Intervals(matrix @ to_far, constants)
    for each in cuts:
        each.hold_limits(box)
    for _ in range(Tuning.MOST_PASSES):
        gain = box.narrow()
        for each in cuts:
            each.narrow(box)
        if gain < Tuning.STILL:
            break
    return box
