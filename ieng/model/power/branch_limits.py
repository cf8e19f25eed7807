"""Ratings in MVA and limits on angles, in the variables of the branch-flow cones."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.model.power.data import PowerData
from ieng.model.power.formulation import BEYOND_REACH


def add_power_limits(block: pyo.Block, data: PowerData) -> None:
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
        scale, z = data.flow_scale[b], lines.impedance[b]
        if side == "start":
            node, gain, loss = lines.from_node[b], scale + 0j, 0j
            shunt = lines.from_admittance[b].conjugate() / lines.ratio[b] ** 2
        else:
            node, shunt = lines.to_node[b], lines.to_admittance[b].conjugate()
            gain = -scale * (z / lines.reverse_impedance[b]).conjugate()
            loss = -gain * z * scale
        terms = (
            (gain, block.flow_p[b, t]),
            (1j * gain, block.flow_q[b, t]),
            (loss, block.current_squared[b, t]),
            (shunt, block.voltage_squared[int(node), t]),
        )
        power = sum(float(getattr(factor, part)) * variable for factor, variable in terms)
        return power / ratings[b, side] == block.end_power[b, side, part, t]

    block.end_power_is = pyo.Constraint(
        list(ratings), ("real", "imag"), block.steps, rule=end_power
    )


def add_angle_limits(block: pyo.Block, data: PowerData) -> None:
    """A limit a quarter of a turn or more from the phase shift is never reached."""
    lines = data.grid.branches
    across = {1: lines.max_angle_rad - lines.shift_rad, -1: lines.min_angle_rad - lines.shift_rad}
    limited = [
        (b, side)
        for side, limits in across.items()
        for b in np.flatnonzero(np.abs(limits) < np.pi / 2).tolist()
    ]

    @block.Constraint(limited, block.steps)
    def max_angle(block: pyo.Block, b: int, side: int, t: int) -> Any:
        """Im(W exp(-j limit)) <= 0, where W = V_start conj(V_end) = v_start / t^2 - conj(z) S"""
        turn = complex(side * np.exp(-1j * across[side][b]))
        drop = complex(-turn * lines.impedance[b].conjugate() * data.flow_scale[b])
        sending = float(lines.ratio[b]) ** -2 * block.voltage_squared[int(lines.from_node[b]), t]
        excess = (
            turn.imag * sending + drop.imag * block.flow_p[b, t] + drop.real * block.flow_q[b, t]
        )
        return excess - block.breach["loading", t] <= 0
