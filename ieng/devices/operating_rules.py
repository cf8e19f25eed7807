"""The operating rules of a converter as data: what a case may state, and what follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from ieng.arrays import Floats
from ieng.schema import Percent, as_percent

KEYS = (
    *("min_p_mw", "max_ramp_mw_per_h", "start_cost", "min_up_h", "min_down_h"),
    *("initial_p_mw", "initial_h", "availability", "technology"),
)
"""Those that only the owner needs to know."""

MODES = ("on", "standby", "start")
"""The columns of a state that the rules add, each 0 or 1."""

Points = tuple[tuple[float, float], ...]

# A schedule shows that a device is on only by its power, so "on" must be clearly above "off".
_LEAST_LOAD, _LEAST_MW = 1e-3, 1e-4
_ROUNDING = 1e-9


def _rising_loads(points: Points) -> Points:
    loads = [load for load, _ in points]
    if sorted(set(loads)) != loads:
        raise ValueError("must list its loads in rising order, each once")
    if loads[-1] != 100:
        raise ValueError("must end at a load of 100; both figures of a point are in percent")
    if any(load and not efficiency for load, efficiency in points):
        raise ValueError("must have an efficiency above 0 at every load above 0")
    if max(efficiency for _, efficiency in points) <= 1:
        return tuple((load, as_percent(efficiency)) for load, efficiency in points)
    return points


Curve = Annotated[
    tuple[tuple[Percent, Percent], ...], Field(min_length=1), AfterValidator(_rising_loads)
]


@dataclass(frozen=True)
class Technology:
    """Published defaults. The manual's page on operating rules credits them."""

    min_load_percent: float
    standby_percent: float = 0.0
    start_cost_per_mw: float = 0.0  # in euros
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    efficiency_curve: Points | None = None


@dataclass(frozen=True)
class Rules:
    """The stated keys over the defaults of a technology. A rule that is absent never binds."""

    max_p_mw: float
    min_p_mw: float = 0.0
    standby_p_mw: float = 0.0
    max_ramp_mw_per_h: float = np.inf
    start_cost: float = 0.0
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    initial_p_mw: float = 0.0
    initial_h: float = np.inf  # for which it has been on, or off, before the first step
    availability: float | str = 1.0
    efficiency_curve: Points | None = None

    @property
    def apply(self) -> bool:
        none = Rules(self.max_p_mw, initial_p_mw=self.initial_p_mw, initial_h=self.initial_h)
        return self.max_p_mw > 0 and self != none

    @property
    def switches(self) -> bool:
        """Whether being off differs from running at a very low load."""
        limits = (self.min_p_mw, self.standby_p_mw, self.start_cost, self.min_up_h, self.min_down_h)
        return any(limits)

    @property
    def is_discrete(self) -> bool:
        """Whether the owner has a choice that no convex problem can make."""
        bends = sum(load > 0 for load, _ in self.efficiency_curve or ()) > 1
        return self.max_p_mw > 0 and (self.switches or bends)

    @property
    def lowest_mw(self) -> float:
        """The least power at which a device is scheduled while it is on."""
        least_mw = self.standby_p_mw + max(_LEAST_LOAD * self.max_p_mw, _LEAST_MW)
        return min(max(self.min_p_mw, least_mw), self.max_p_mw) if self.switches else 0.0

    @property
    def was_on(self) -> bool:
        return self.initial_p_mw > self.standby_p_mw + _ROUNDING

    def ramps_mw(self, step_h: float) -> tuple[float, float]:
        """The most that the power may change in a step: while on, and at a start or a stop."""
        ramp_mw = min(self.max_ramp_mw_per_h * step_h, self.max_p_mw)
        return ramp_mw, max(ramp_mw, self.lowest_mw)

    @property
    def links_days(self) -> bool:
        """Whether the end of one day limits, or prices, the start of the next."""
        carried = (self.standby_p_mw, self.start_cost, self.min_up_h, self.min_down_h)
        return self.apply and (any(carried) or self.max_ramp_mw_per_h < np.inf)

    def held_steps(self, step_h: float) -> int:
        """For how many more steps a minimum time keeps it on, or off, as it begins."""
        least_h = self.min_up_h if self.was_on else 0.0 if self.initial_p_mw else self.min_down_h
        return (
            whole_steps(least_h - self.initial_h, step_h)
            if least_h > self.initial_h + _ROUNDING
            else 0
        )

    def run_down_mw(self, step_h: float, step_count: int) -> Floats:
        """The least power in each step, on the quickest way from the initial one to a stop."""
        ramp_mw, jump_mw = self.ramps_mw(step_h)
        before = self.initial_p_mw - ramp_mw * np.arange(step_count)
        is_held = np.arange(step_count) < min(self.held_steps(step_h), step_count)
        must_run = self.was_on & ((before > jump_mw + _ROUNDING) | is_held)
        return np.where(must_run, np.maximum(before - ramp_mw, self.lowest_mw), 0.0)

    def faults(self) -> Iterator[str]:
        for key in ("min_p_mw", "initial_p_mw"):
            if (value := getattr(self, key)) > self.max_p_mw:
                yield f"{key} ({value:g}) is above max_p_mw ({self.max_p_mw:g})"
        standby, ceiling = self.standby_p_mw, self.min_p_mw or self.max_p_mw
        if standby > ceiling or 0 < standby == self.max_p_mw:
            key = "min_p_mw" if self.min_p_mw else "max_p_mw"
            yield f"standby_p_mw ({standby:g}) must be below {key} ({ceiling:g})"
        is_a_state = np.isclose(self.initial_p_mw, [0, standby, self.min_p_mw]).any()
        if not is_a_state and self.initial_p_mw < max(self.min_p_mw, standby):
            yield (
                f"initial_p_mw ({self.initial_p_mw:g}) is below the minimum load; give 0, the "
                f"standby power, or at least {max(self.min_p_mw, standby):g}"
            )
        if not isinstance(self.availability, str) and not 0 <= self.availability <= 1:
            yield f"availability ({self.availability:g}) must be a share, from 0 to 1"


def whole_steps(hours: float, step_h: float) -> int:
    """How many steps it takes to last that long: at least one."""
    return max(ceil(hours / step_h - _ROUNDING), 1)
