"""What a simulator finds over the steps, in the form in which the replay judges it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.grids.gas.arrays import GasGrid
from ieng.physics.gas.mixing.solver import GasFlow


@dataclass(frozen=True)
class GasDay:
    """Time is the last axis of every array, with NaN at the steps that have no solution."""

    solved: Bools
    mean: GasFlow
    lowest: GasFlow  # of each value within each step
    highest: GasFlow
    rise_bar: tuple[Floats, Floats]  # along each edge, at its lowest and at its highest
    packing_mw: Floats  # the energy that stays in the pipes
    of_network: dict[str, Floats]  # further quantities of the state
    of_nodes: dict[str, Floats] = field(default_factory=dict)


def stacked(grid: GasGrid, flows: Sequence[GasFlow | None]) -> GasFlow:
    nowhere = np.full(len(grid.nodes.junction), np.nan)
    unsolved = GasFlow(nowhere, nowhere, nowhere, nowhere, np.full(len(grid.edges.kind), np.nan))
    return GasFlow(
        *(
            np.stack([getattr(flow or unsolved, each.name) for flow in flows], axis=-1)
            for each in fields(GasFlow)
        )
    )


def rise_bar(grid: GasGrid, p_bar: Floats) -> Floats:
    """[edge, time]: the absolute pressure at the to-end less that at the from-end."""
    p_abs_bar = p_bar + grid.nodes.ambient_bar[:, None]
    return p_abs_bar[grid.edges.to_node] - p_abs_bar[grid.edges.from_node]
