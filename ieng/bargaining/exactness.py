"""How exact the models were for each replayed schedule, and what the relaxation lets any cost."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.bargaining.position import Position, Replay
from ieng.case.plant import has_pipes
from ieng.columns import column
from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions
from ieng.model.relaxation import Relaxation, Relaxed, Slack, by_name
from ieng.model.tuning import RelaxationTuning
from ieng.robust.bound import CUT_SHORT, Bound

logger = logging.getLogger(__name__)

ABOVE_A_SCHEDULE = "a schedule costs less than the relaxation"
_NOISE = 1e-4  # in cost scales per step: what a schedule can gain by the replay's tolerances

STANDALONE = "standalone"
FIGURES = ["residual_relaxed", "residual", "error"]
BY_STEP = ["network", "schedule", "time", *FIGURES, "cause", "node", "model", "simulator"]
BY_ELEMENT = ["network", "element", "schedule", "time", *FIGURES]

Positions = Mapping[str, Position]
"""By operator."""


@dataclass(frozen=True, eq=False)
class Exactness:
    by_step: pd.DataFrame
    by_element: pd.DataFrame
    is_tight: bool | None  # the cones before any repair; None if none were solved
    relaxed_gap: Bound  # how far the relaxation lies below the cost of both operators
    repair: dict[str, Floats] = field(default_factory=dict)  # the power cones' slack, summed up


class Examiner:
    """Of the networks that this process knows."""

    def __init__(
        self,
        power: PowerData | None,
        gas: GasData | None,
        extensions: Extensions,
        alone: Positions,
        final: Positions,
        trade: Floats,
    ) -> None:
        self._power, self._gas, self._extensions = power, gas, extensions
        self._alone, self._final, self._trade = alone, final, trade
        self._relaxed: dict[Replay, Relaxed | None] = {}
        self._of_gas: dict[bytes, list[Slack]] = {}  # by trade

    def exactness(self, by_worst_cost: bool) -> Exactness:
        """Without `by_worst_cost`, the trade was not chosen for what the relaxation bounds."""
        steps, elements, tight, repair = [], [], [], {}
        for network, name, replay, slack in self._schedules():
            own, by_element = self._account(network, replay, slack)
            steps.append(own.assign(network=network, schedule=name))
            elements.append(by_element.assign(network=network, schedule=name))
            tight += [not slack.is_loose.any()] if slack else []
            prefix = {"forecast": "", STANDALONE: "standalone_"}.get(name)
            if prefix is not None and replay.operation and (found := self._relaxed[replay]):
                repair[f"{prefix}slack_before_mw"] = found.slack_mw
                repair[f"{prefix}slack_after_mw"] = replay.operation.slack_mw
        if not self._trade.any():
            repair |= {f"standalone_{key}": each for key, each in repair.items()}
        steps = steps or [pd.DataFrame(columns=BY_STEP)]
        elements = elements or [pd.DataFrame(columns=BY_ELEMENT)]
        ranked = pd.concat(elements).sort_values(FIGURES, ascending=False, kind="stable")
        return Exactness(
            pd.concat(steps, ignore_index=True)[BY_STEP],
            ranked.drop_duplicates("element", ignore_index=True)[BY_ELEMENT],
            all(tight) if tight else None,
            self._relaxed_gap() if by_worst_cost else Bound(doubt="the criterion is a gain"),
            repair,
        )

    @cached_property
    def _relaxation(self) -> Relaxation | None:
        with_pipes = True
        if gas := self._gas:
            is_small = gas.grid.nodes.demand_mw.size <= RelaxationTuning.MOST_NODE_STEPS
            binding = (
                each for own in self._final["gas"].replays for each in own.validation.binding
            )
            with_pipes = is_small or any(each.quantity == "p_bar" for each in binding)
            with_pipes |= self._extensions.gas is not None
        if self._power:
            is_wanted = self._power.is_bounded
        else:
            assert gas is not None
            is_wanted = is_small if (asked := gas.case.settings.solver.bound) is None else asked
        if not is_wanted:
            return None
        logger.info("Solving the relaxation")
        return Relaxation(self._power, self._gas, self._extensions, with_pipes)

    def _schedules(self) -> Iterator[tuple[str, str, Replay, Slack | None]]:
        """The power network's come first, since their solves serve the gas network too."""
        sides = [("", self._final, self._trade)]
        sides += [(STANDALONE, self._alone, 0 * self._trade)] * bool(self._trade.any())
        has_cones = {"power": True, "gas": self._gas and has_pipes(self._gas.case)}
        for network in filter(has_cones.get, self._final):
            for side, positions, trade in sides:
                position = positions[network]
                names = [
                    side or "forecast",
                    *(f"{side} {name}".strip() for name in position.scenarios),
                ]
                for at, (name, replay) in enumerate(zip(names, position.replays, strict=True)):
                    if network == "power":
                        yield network, name, replay, self._power_slack(replay)
                    else:
                        yield network, name, replay, next(iter(self._gas_slack(trade)[at:]), None)

    def _power_slack(self, replay: Replay) -> Slack | None:
        made, relaxation = replay.operation, self._relaxation
        assert made is not None
        if replay not in self._relaxed:
            posed = made.trade, made.deviation, made.chosen
            self._relaxed[replay] = relaxation.at(*posed) if relaxation else None
        if found := self._relaxed[replay]:
            self._of_gas[made.trade.tobytes()] = found.gas
        return found.power if found else None

    def _gas_slack(self, trade: Floats) -> list[Slack]:
        if trade.tobytes() not in self._of_gas:
            found = self._relaxation and self._relaxation.at(trade)
            self._of_gas[trade.tobytes()] = found.gas if found else []
        return self._of_gas[trade.tobytes()]

    def _account(
        self, network: str, replay: Replay, slack: Slack | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each step, and one for each element at its worst step."""
        times, (places, names, ends) = replay.case.times, self._layout(network)
        blank = np.full(len(times), np.nan)
        model = np.array([replay.expected_state.get(name, blank) for name in places])
        simulator = replay.validation.state.reindex(columns=list(places)).to_numpy().T
        at_places = np.abs(model - simulator)
        at_nodes = np.full((max(ends.max(initial=0), *places.values()) + 1, len(times)), np.nan)
        np.fmax.at(at_nodes, list(places.values()), at_places)
        errors = by_name(names, np.fmax(*at_nodes[ends]))
        if replay.operation and (slack or self._power.formulation == "cones"):  # type: ignore[union-attr]
            left = by_name(names, replay.operation.branch_slack_mw)
        else:  # the gas model's last state is Newton's, of the true law
            left = dict.fromkeys(errors, np.zeros(len(times))) if slack else {}
        parts = (slack.by_element if slack else {}, left, errors)
        keys = [key for key in errors if network == "power" or key[0] == "pipe"]
        table = np.reshape(
            [[part.get(key, blank) for key in keys] for part in parts], (3, -1, len(times))
        )

        steps, worst = np.arange(len(times)), np.nan_to_num(at_places, nan=-1).argmax(axis=0)
        highest = np.fmax.reduce(table[:2], axis=1, initial=0.0 if slack else np.nan)
        by_step = pd.DataFrame(dict(zip(FIGURES, [*highest, at_places[worst, steps]], strict=True)))
        by_step = by_step.assign(
            time=times,
            cause=slack.cause if slack else "",
            node=[name.rpartition(".")[0] for name in np.array(list(places))[worst]],
            model=model[worst, steps],
            simulator=simulator[worst, steps],
        )
        worst = np.nan_to_num(table[0 if slack else 2], nan=-1).argmax(axis=1)
        by_element = pd.DataFrame(table[:, np.arange(len(keys)), worst].T, columns=FIGURES)
        return by_step, by_element.assign(
            element=[f"{kind}.{index}" for kind, index in keys], time=times[worst]
        )

    def _layout(self, network: str) -> tuple[dict[str, int], list[tuple[str, int]], np.ndarray]:
        """The node of each column of the state, each branch's name, and [end, branch] nodes."""
        if network == "power":
            assert self._power is not None
            grid, lines = self._power.grid, self._power.grid.branches
            places = {column("bus", bus, "vm_pu"): node for bus, node in grid.bus_node.items()}
            return places, lines.names, np.array([lines.from_node, lines.to_node])
        assert self._gas is not None
        nodes, edges = self._gas.grid.junction_node, self._gas.grid.edges
        names = list(zip(edges.table, edges.index.tolist(), strict=True))
        places = {column("junction", junction, "p_bar"): node for junction, node in nodes.items()}
        return places, names, np.array([edges.from_node, edges.to_node])

    def _relaxed_gap(self) -> Bound:
        power, gas, relaxation = self._power, self._gas, self._relaxation
        if power is None or (gas is None and power.case.settings.has_trade):
            return Bound(doubt="it takes both operators' networks")
        if relaxation is None:
            return Bound(doubt="the relaxation was not solved")
        if relaxation.obstacle:
            return Bound(doubt=relaxation.obstacle)
        alone, least = self._alone.get("gas"), np.inf
        if alone and relaxation.depends_on_a_deal:
            least = relaxation.least_alone(_dearest(self._alone["power"])[:1]) + alone.cost
        by_demand = alone.cost - alone.forecast.cost if alone else 0.0  # at the top of its band
        least = min(least, relaxation.least_cost(_dearest(self._final["power"])) + by_demand)
        cost = sum(each.cost for each in self._final.values())
        if not np.isfinite(least):
            return Bound(doubt=CUT_SHORT)
        noise = _NOISE * power.cost_scale * power.step_count
        return Bound.within(max(cost - least, 0.0)).doubted(ABOVE_A_SCHEDULE, least > cost + noise)


def _dearest(position: Position) -> list[Floats]:
    """The outcomes that bear most on the worst cost."""
    replays = sorted(
        position.scenarios.values() or [position.forecast], key=lambda each: -each.cost
    )
    made = [each.operation for each in replays if each.operation]
    distinct = {each.deviation.tobytes(): each.deviation for each in made}
    return list(distinct.values())[: RelaxationTuning.MOST_SCENARIOS]
