"""What a formulation of the power network is given, and what it must offer.

It finds in its block: `import_mw` and `import_mvar`, which it ties to the devices' set points;
`watched_vm_squared`, which it ties to the voltages that tap controllers watch; `violation`, the
slack of its soft limits; and the parameter `load_factor`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

from ieng.arrays import Floats
from ieng.solver.program import Program
from ieng.solver.repair import Progress

LIMITS = ("low_voltage", "high_voltage", "loading", "exchange")
BEYOND_REACH = 1e3  # a limit this many times the scale of what it limits is a placeholder

Memory = Any
"""Where a formulation's repair ended: a record of arrays whose last axis is the step."""


class Quantity(IntEnum):
    P_MW = 0
    Q_MVAR = 1
    VM_SQUARED = 2  # takes the place of the set point of a node that holds its voltage
    TAP_POS = 3  # its "node" is the number of a group of taps


@dataclass(frozen=True)
class Feed:
    """A device gives `factor` times `flow` to a node."""

    node: int
    quantity: Quantity
    factor: float
    flow: Sequence[Any]  # a Pyomo variable or parameter for each step


@dataclass(frozen=True)
class Duals:
    """What a little more costs, or a little easier limit saves, by node or branch and step."""

    load: Floats  # per MW
    low_voltage: Floats  # per unit of the squared limit
    high_voltage: Floats
    loading: Floats  # per unit of the rating's logarithm
    angle: Floats  # per radian


class Formulation(Protocol):
    penalty: Any  # what the repair adds to the objective
    slack_mw: Floats  # [step] power that the last solution had and the physics has not

    def advance(self, program: Program) -> Progress:
        """Compare the last solution with the physics, and prepare the next solve."""

    def restart(self) -> None:
        """Call when the problem has changed."""

    def memory(self) -> Memory: ...

    def recall(self, memory: Memory) -> None:
        """Go on from where a like problem ended."""

    def duals(self, program: Program) -> Duals:
        """Of the last solve."""

    def vm_pu(self) -> Floats:
        """[node, step] of the last solution."""
