"""A tap's position is a variable, which parameters leave free or fix, with its moves and band."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ieng.arrays import Bools, Floats
from ieng.devices.link import Link
from ieng.devices.ports import Injection, Part, PowerPort
from ieng.devices.tap.spec import Taps
from ieng.solver.program import Program, add_parameter, assign, read

_NO_BAND_PU = (0.0, 2.0)


_MOVE_TIE = 1e-5  # answer: in cost scales; a move must save this much, so that noise moves no tap
SET_POINT_PU = 2e-6  # answer: how near a continuous controller's set point is met
_BAND_MARGIN_PU = 2e-5  # answer: inside a discrete controller's band, above the model's error


def add_to_power(port: PowerPort, taps: Taps) -> "TapModel":
    return TapModel(port, taps)


class TapModel(Part):
    """Arrays are [group, step]. The formulation finds `tap_pos`, and sets `watched_vm_squared`."""

    def __init__(self, port: PowerPort, taps: Taps) -> None:
        block = self._block = port.block
        self._steps, self.groups = len(block.steps), taps.groups
        self._taps, leads = taps, [group.lead for group in self.groups]
        self.lowest, self.highest = (
            np.reshape([getattr(tap, end) for tap in leads], (-1, 1)) + np.zeros(self._steps)
            for end in ("lowest", "highest")
        )
        self.is_scheduled = np.array([tap.entry is not None for tap in leads], bool)
        self.cost_per_move = self._taps.cost_per_move
        self.tie_per_move = _MOVE_TIE * port.price_scale * port.base_mw * port.step_h
        self.pinned = np.zeros_like(self.lowest, bool)  # at an end stop, where no band holds
        self._add_positions()
        self._add_moves(port)
        self._add_bands()
        for g in block.tap_groups:
            port.tap_positions.append(Injection(g, [block.tap_pos[g, t] for t in block.steps], 1.0))
        for g in np.flatnonzero(self.is_scheduled).tolist():
            port.decisions[leads[g].column] = [self._chosen(g, t) for t in block.steps]
        self._aim, self._aim_price = 0 * self.lowest, 0.0
        self.first_state = np.array([taps.start, taps.max_moves])  # with the moves that are left
        self.is_linked = bool(taps.link_steps.any())
        self.resume(self.first_state[..., None])
        self.lower = self.upper = self.start[:, None] + 0 * self.lowest
        assign(block.tap_pos, self.lower)

    def resume(self, state: Floats, trajectory: Floats | None = None) -> None:
        """A tap whose moves count stays on the trajectory, unless one move pays at once.

        Its search follows one path, so a problem with taps has only one window.
        """
        self.start, self.max_moves = state[..., 0]
        if trajectory is not None:
            linked = self._taps.link_steps
            self.start = np.where(linked, trajectory[:, 0], self.start)
            self.max_moves = np.where(linked, self.max_moves.clip(max=1), np.inf)
        assign(self._block.tap_start, self.start)

    def aim_at(self, schedule: pd.DataFrame, price: float, cost_weight: float) -> None:
        """Tell the search what the objective charges for each position away from a schedule's."""
        self._aim = (
            schedule.reindex(columns=[each.lead.column for each in self.groups]).to_numpy().T
        )
        self._aim_price, self.cost_per_move = price, cost_weight * self._taps.cost_per_move

    def cost_of_straying(self, g: int, positions: Floats) -> Floats:
        """[position, step]"""
        return self._aim_price * np.nan_to_num(np.abs(positions[:, None] - self._aim[g]))

    def trajectory(self, program: Program) -> Floats:
        return self.positions()

    def keeps_to(self, planned: Floats, found: Floats) -> Bools:
        return (found == planned)[self._taps.link_steps].all(axis=0)

    def state_after(self, state: Floats, set_points: dict[str, float]) -> Floats:
        for name, staying in self._taps.columns(state[0][:, None]).items():
            set_points.setdefault(name, float(staying[0]))
        position = np.array([set_points[group.lead.column] for group in self.groups])
        return np.array([position, state[1] - np.abs(position - state[0])])

    def confine(self, lower: Floats, upper: Floats) -> None:
        """A group that is fixed in every step is not held to its moves, so it can be probed."""
        block, self.lower, self.upper = self._block, lower, upper
        assign(block.tap_lower, lower)
        assign(block.tap_span, upper - lower)
        assign(block.tap_pos, self.positions())  # where the formulation expects it
        any_number = (self.highest - self.lowest).sum(axis=1) + 1
        is_free = (upper > lower).any(axis=1)
        assign(
            block.tap_max_moves, np.where(is_free, self.max_moves.clip(max=any_number), any_number)
        )

    def hold_bands(self, groups: Bools, but: ArrayLike = False) -> None:
        """Keep these groups' controllers at rest, `but` for some [group, step]."""
        bands = np.multiply.outer(_NO_BAND_PU, np.ones_like(self.lowest))
        for g in np.flatnonzero(groups).tolist():
            if control := self.groups[g].lead.control:
                low, high = self.band(g)
                stop = np.where(self.lower[g] == self.highest[g], 1, -1) * control.raising
                bands[0, g] = np.where(self.pinned[g] & (stop > 0), bands[0, g], low)
                bands[1, g] = np.where(self.pinned[g] & (stop < 0), bands[1, g], high)
        assign(self._block.tap_band, np.where(but, np.reshape(_NO_BAND_PU, (2, 1, 1)), bands) ** 2)

    def band(self, g: int) -> tuple[float, float]:
        """Narrower than the controller's own, which has no tolerance."""
        control = self.groups[g].lead.control
        assert control is not None
        if control.set_pu is not None:
            return control.set_pu - SET_POINT_PU, control.set_pu + SET_POINT_PU
        return control.lower_pu + _BAND_MARGIN_PU, control.upper_pu - _BAND_MARGIN_PU

    def positions(self) -> Floats:
        return read(self._block.tap_pos, self._steps).clip(self.lower, self.upper)

    def watched_vm_pu(self, g: int) -> Floats:
        squared = self._block.watched_vm_squared
        return np.sqrt([max(squared[self.groups[g].node, t].value, 0) for t in self._block.steps])

    def slopes(self, program: Program) -> Floats:
        """What one position more would add to the objective, moves aside."""
        return program.marginal_costs(self._block.tap_as_chosen).reshape(-1, self._steps)

    def columns(self) -> dict[str, Floats]:
        return self._taps.columns(self.positions())

    def _chosen(self, g: int, t: int) -> Any:
        block = self._block
        if t < 0:
            return block.tap_start[g]
        return block.tap_lower[g, t] + block.tap_span[g, t] * block.tap_share[g, t]

    def _add_positions(self) -> None:
        block = self._block
        block.tap_groups = pyo.Set(initialize=range(len(self.groups)))
        block.tap_pos = pyo.Var(block.tap_groups, block.steps)
        block.tap_share = pyo.Var(block.tap_groups, block.steps, bounds=(0, 1))
        add_parameter(block, "tap_lower", block.tap_groups, block.steps)
        add_parameter(block, "tap_span", block.tap_groups, block.steps)
        add_parameter(block, "tap_start", block.tap_groups)

        @block.Constraint(block.tap_groups, block.steps)
        def tap_as_chosen(block: pyo.Block, g: int, t: int) -> Any:
            return block.tap_pos[g, t] - self._chosen(g, t) == 0

    def _add_moves(self, port: PowerPort) -> None:
        block, scheduled = self._block, np.flatnonzero(self.is_scheduled).tolist()
        block.tap_moves = pyo.Var(scheduled, block.steps, within=pyo.NonNegativeReals)
        add_parameter(block, "tap_max_moves", block.tap_groups)
        moves = {g: sum(block.tap_moves[g, t] for t in block.steps) for g in scheduled}

        @block.Constraint(scheduled, block.steps, (-1, 1))
        def tap_move(block: pyo.Block, g: int, t: int, sign: int) -> Any:
            """Each position that is passed is one move."""
            return sign * (self._chosen(g, t) - self._chosen(g, t - 1)) <= block.tap_moves[g, t]

        block.tap_move_limit = pyo.Constraint(
            scheduled, rule=lambda block, g: moves[g] <= block.tap_max_moves[g]
        )
        port.repair_cost += self.tie_per_move * sum(moves.values())
        if self.groups:
            cost = sum(float(self.cost_per_move[g]) * moves[g] for g in scheduled)
            rows = block.tap_move, block.tap_move_limit
            port.link(Link(rows=rows, cost=port.book("tap_cost", cost), resumable=self))

    def _add_bands(self) -> None:
        block = self._block
        add_parameter(block, "tap_band", ("low", "high"), block.tap_groups, block.steps)
        controlled = [g for g, group in enumerate(self.groups) if group.node is not None]

        @block.Constraint(controlled, block.steps, ("low", "high"))
        def controller_band(block: pyo.Block, g: int, t: int, side: str) -> Any:
            excess = block.watched_vm_squared[self.groups[g].node, t] - block.tap_band[side, g, t]
            return (excess if side == "high" else -excess) <= block.violation[f"{side}_voltage", t]
