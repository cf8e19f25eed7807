"""What a formulation of the power network is given and must offer, and the order of its choices.

It finds in its block: `import_mw` and `import_mvar`, which it ties to the devices' set points;
`watched_vm_squared`, which it ties to the voltages that tap controllers watch; `violation`, the
slack of its soft limits; and the parameter `load_factor`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from ieng.arrays import Floats
from ieng.devices.battery.model import BatteryModel
from ieng.devices.tap.model import TapModel
from ieng.model.power.data import Chosen, PowerData
from ieng.model.power.meter import Meter
from ieng.model.power.taps import TapControl, TapRounding
from ieng.solver.program import Program
from ieng.solver.repair import Progress, Search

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
    branch_slack_mw: Floats  # [branch, step] the part of it that is the slack of a cone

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


class Choices:
    """The order in which taps and meters are chosen. Those that the data holds stay as they are."""

    def __init__(
        self,
        data: PowerData,
        taps: TapModel,
        meter: Meter,
        formulation: Formulation,
        violations: Callable[[], Floats],
        batteries: BatteryModel | None,
    ) -> None:
        self._batteries = batteries
        self._data, self._taps, self._meter, self._formulation = data, taps, meter, formulation
        self._control, self._violations = TapControl(taps), violations
        self.are_open = False

    def reopen(self) -> None:
        """Call when the problem has changed. It restarts the formulation too."""
        if self._data.held is not None:
            self.adopt(self._data.held)
            return
        self._control.begin()
        self._meter.begin()
        self._search, self.are_open = self._in_order(), self._data.has_choices
        self._formulation.restart()

    def advance(self) -> Progress:
        return self._meter.advance() if self._data.held is None else Progress.SETTLED

    def revise(self, program: Program) -> None:
        """Learn from the last solution, and either close or set the parameters for another."""
        if self.are_open:
            self._program = program
            self.are_open = next(self._search, False) is None
            if self.are_open:
                self._formulation.restart()
                # A probe that broke a limit burnt energy, and the directions that stopped it stick.
                if self._batteries and self._violations().any():
                    self._batteries.restart()

    def made(self) -> Chosen:
        taps = self._taps
        return Chosen(taps.lower, taps.upper, taps.pinned.copy(), self._meter.exporting)

    def adopt(self, chosen: Chosen) -> None:
        """Close the choices as another model of the same problem has."""
        self._taps.pinned[:] = chosen.pinned
        self._taps.confine(chosen.lowest_tap_pos, chosen.highest_tap_pos)
        self._taps.hold_bands(np.ones(len(self._taps.groups), bool))
        self._meter.direct(chosen.exporting)
        self.are_open = False
        self._formulation.restart()

    def _in_order(self) -> Search:
        """Taps are rounded from the highest voltage down, so that lower ones can make up for it."""
        yield from self._control.follow()
        yield from self._meter.search()
        base_kv = np.array([group.base_kv for group in self._taps.groups]) * self._taps.is_scheduled
        for level in sorted(set(base_kv[base_kv > 0]), reverse=True):
            rows, memory = np.flatnonzero(base_kv == level), self._formulation.memory()
            for _ in TapRounding(self._taps, rows, self._observe, self._data.cost_scale).search():
                self._formulation.recall(memory)  # a probe that broke a limit is a poor start
                yield
        yield from self._control.follow()
        yield from self._control.finish()

    def _observe(self) -> tuple[Floats, Floats]:
        return self._taps.slopes(self._program), self._violations()
