"""A tap's position as a variable, which parameters leave free or fix, with its moves and band."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ieng.arrays import Bools, Floats
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Feed, Quantity
from ieng.model.tuning import TapTuning as Tuning
from ieng.solver.program import Program
from ieng.solver.values import add_parameter, assign, read

_NO_BAND_PU = (0.0, 2.0)


class TapModel:
    """Arrays are [gang, step]. The formulation finds `tap_pos`, and sets `watched_vm_squared`."""

    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self._block, self._steps, self.gangs = block, data.step_count, data.grid.taps.gangs
        self._taps, leads = data.grid.taps, [gang.lead for gang in self.gangs]
        self.lowest, self.highest = (
            np.reshape([getattr(tap, end) for tap in leads], (-1, 1)) + np.zeros(self._steps)
            for end in ("lowest", "highest")
        )
        self.is_scheduled = np.array([tap.entry is not None for tap in leads], bool)
        self.cost_per_move = self._taps.cost_per_move
        self.tie_per_move = Tuning.MOVE_TIE * data.cost_scale
        self.pinned = np.zeros_like(self.lowest, bool)  # at an end stop, where no band holds
        self._add_positions()
        self._add_moves()
        self._add_bands()
        self.resume(self._taps.start, self._taps.max_moves)
        self.lower = self.upper = self.start[:, None] + 0 * self.lowest
        assign(block.tap_pos, self.lower)

    def resume(self, start: Floats, max_moves: Floats) -> None:
        """[gang]: the position before the first step, and the moves that are left."""
        self.start, self.max_moves = start, max_moves
        assign(self._block.tap_start, start)

    def feeds(self) -> list[Feed]:
        block = self._block
        return [
            Feed(g, Quantity.TAP_POS, 1.0, [block.tap_pos[g, t] for t in block.steps])
            for g in block.gangs
        ]

    def confine(self, lower: Floats, upper: Floats) -> None:
        """A gang that is fixed in every step is not held to its moves, so that it can be probed."""
        block, self.lower, self.upper = self._block, lower, upper
        assign(block.tap_lower, lower)
        assign(block.tap_span, upper - lower)
        assign(block.tap_pos, self.positions())  # where the formulation expects it
        any_number = (self.highest - self.lowest).sum(axis=1) + 1
        is_free = (upper > lower).any(axis=1)
        assign(
            block.tap_max_moves, np.where(is_free, self.max_moves.clip(max=any_number), any_number)
        )

    def hold_bands(self, gangs: Bools, but: ArrayLike = False) -> None:
        """Keep these gangs' controllers at rest, `but` for some [gang, step]."""
        bands = np.multiply.outer(_NO_BAND_PU, np.ones_like(self.lowest))
        for g in np.flatnonzero(gangs).tolist():
            if control := self.gangs[g].lead.control:
                low, high = self.band(g)
                stop = np.where(self.lower[g] == self.highest[g], 1, -1) * control.raising
                bands[0, g] = np.where(self.pinned[g] & (stop > 0), bands[0, g], low)
                bands[1, g] = np.where(self.pinned[g] & (stop < 0), bands[1, g], high)
        assign(self._block.tap_band, np.where(but, np.reshape(_NO_BAND_PU, (2, 1, 1)), bands) ** 2)

    def band(self, g: int) -> tuple[float, float]:
        """Narrower than the controller's own, which has no tolerance."""
        control = self.gangs[g].lead.control
        assert control is not None
        if control.set_pu is not None:
            return control.set_pu - Tuning.SET_POINT_PU, control.set_pu + Tuning.SET_POINT_PU
        return control.lower_pu + Tuning.BAND_MARGIN_PU, control.upper_pu - Tuning.BAND_MARGIN_PU

    def positions(self) -> Floats:
        return read(self._block.tap_pos, self._steps).clip(self.lower, self.upper)

    def watched_vm_pu(self, g: int) -> Floats:
        squared = self._block.watched_vm_squared
        return np.sqrt([max(squared[self.gangs[g].node, t].value, 0) for t in self._block.steps])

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
        block.gangs = pyo.Set(initialize=range(len(self.gangs)))
        block.tap_pos = pyo.Var(block.gangs, block.steps)
        block.tap_share = pyo.Var(block.gangs, block.steps, bounds=(0, 1))
        add_parameter(block, "tap_lower", block.gangs, block.steps)
        add_parameter(block, "tap_span", block.gangs, block.steps)
        add_parameter(block, "tap_start", block.gangs)

        @block.Constraint(block.gangs, block.steps)
        def tap_as_chosen(block: pyo.Block, g: int, t: int) -> Any:
            return block.tap_pos[g, t] - self._chosen(g, t) == 0

    def _add_moves(self) -> None:
        block, scheduled = self._block, np.flatnonzero(self.is_scheduled).tolist()
        block.tap_moves = pyo.Var(scheduled, block.steps)
        add_parameter(block, "tap_max_moves", block.gangs)
        moves = {g: sum(block.tap_moves[g, t] for t in block.steps) for g in scheduled}

        @block.Constraint(scheduled, block.steps, (-1, 1))
        def tap_move(block: pyo.Block, g: int, t: int, sign: int) -> Any:
            """Each position that is passed is one move."""
            return sign * (self._chosen(g, t) - self._chosen(g, t - 1)) <= block.tap_moves[g, t]

        block.tap_move_limit = pyo.Constraint(
            scheduled, rule=lambda block, g: moves[g] <= block.tap_max_moves[g]
        )
        self.cost = sum(float(self.cost_per_move[g]) * moves[g] for g in scheduled)
        self.penalty = self.tie_per_move * sum(moves.values())

    def _add_bands(self) -> None:
        block = self._block
        add_parameter(block, "tap_band", ("low", "high"), block.gangs, block.steps)
        controlled = [g for g, gang in enumerate(self.gangs) if gang.node is not None]

        @block.Constraint(controlled, block.steps, ("low", "high"))
        def controller_band(block: pyo.Block, g: int, t: int, side: str) -> Any:
            excess = block.watched_vm_squared[self.gangs[g].node, t] - block.tap_band[side, g, t]
            return (excess if side == "high" else -excess) <= block.breach[f"{side}_voltage", t]
