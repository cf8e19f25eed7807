"""Ratings in MVA and limits on angles, in the variables of the branch-flow cones."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.model.power.branch_terms import Branch, BranchTerms
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH


def add_power_limits(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    lines = data.grid.branches
    ratings = {
        (b, side): max(rating, scale / BEYOND_REACH)
        for side, values in (("start", lines.max_from_mva), ("end", lines.max_to_mva))
        for b, (rating, scale) in enumerate(np.c_[values, data.flow_scale].tolist())
        if rating < BEYOND_REACH * scale
    }
    block.end_power = pyo.Var(list(ratings), ("real", "imag"), block.steps)  # in ratings

    @block.Constraint(list(ratings), block.steps)
    def max_power(block: pyo.Block, b: int, side: str, t: int) -> Any:
        """P^2 + Q^2 <= rating^2, for the power that enters the branch at that end"""
        parts = (block.end_power[b, side, part, t] for part in ("real", "imag"))
        return sum(each**2 for each in parts) - block.breach["loading", t] <= 1

    def end_power(block: pyo.Block, b: int, side: str, part: str, t: int) -> Any:
        power = terms.entering(b, t, side, part)
        return power / ratings[b, side] == block.end_power[b, side, part, t]

    block.end_power_is = pyo.Constraint(
        list(ratings), ("real", "imag"), block.steps, rule=end_power
    )


def add_angle_limits(block: pyo.Block, data: PowerData, terms: BranchTerms) -> None:
    """A limit a quarter of a turn or more from the phase shift is never reached."""
    lines = data.grid.branches
    across = {1: lines.max_angle_rad - lines.shift_rad, -1: lines.min_angle_rad - lines.shift_rad}
    limited = [
        (b, side)
        for side, limits in across.items()
        for b in np.flatnonzero(np.abs(limits) < np.pi / 2).tolist()
    ]

    def excess(branch: Branch, _: str, side: int, limit_rad: float) -> list[float]:
        turn = complex(side * np.exp(-1j * (limit_rad - branch.shift_rad)))
        drop = -turn * branch.z.conjugate() * branch.scale
        return [drop.imag, drop.real, 0.0, turn.imag]

    @block.Constraint(limited, block.steps)
    def max_angle(block: pyo.Block, b: int, side: int, t: int) -> Any:
        """Im(W exp(-j limit)) <= 0, where W = V_start conj(V_end) = v_start / t^2 - conj(z) S"""
        limit_rad = (lines.max_angle_rad if side > 0 else lines.min_angle_rad)[b]
        beyond = terms.combination(excess, b, t, "start", side, limit_rad)
        return beyond - block.breach["loading", t] <= 0
