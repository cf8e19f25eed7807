"""A flexible load's data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat

from ieng.arrays import Floats
from ieng.devices.flexible_load.sessions import Needs, Session
from ieng.devices.kind import Device, DeviceKind, Inputs, Look, once_per_case
from ieng.messages import listing
from ieng.steps import is_dated

_ROUNDING = 1e-7  # of a session's energy
_MOST_NAMED = 10


class FlexibleLoad(Device):
    bus: int
    """An index of `net.bus`."""
    max_p_mw: NonNegativeFloat
    """The most that all its sessions draw together."""
    sessions: tuple[Session, ...] = ()
    """A list of sessions, or a file with a row for each."""
    unserved_cost_per_mwh: NonNegativeFloat | None = None
    """For energy that a session does not get. Default: every session must be met."""

    def session_name(self, number: int) -> str:
        return f"session {number + 1}, {self.sessions[number]}"


@dataclass(frozen=True)
class FlexibleLoads:
    loads: tuple[FlexibleLoad, ...]
    needs: tuple[Needs, ...]
    reach_mw: Floats  # [load, step] what its sessions can draw
    step_h: float

    def __iter__(self) -> Iterator[FlexibleLoad]:
        return iter(self.loads)

    def at_full_power(self) -> Iterator[tuple[FlexibleLoad, Needs, Floats]]:
        """Each load, with what its sessions get if nothing but its rating holds them back."""
        for load, needs, reach_mw in zip(self.loads, self.needs, self.reach_mw, strict=True):
            yield load, needs, needs.served(reach_mw * self.step_h)


@once_per_case
def _flexible_loads(inputs: Inputs) -> FlexibleLoads:
    loads, step_h = tuple(DeviceKind.read(FLEXIBLE_LOAD, inputs)), inputs.step_h
    needs = tuple(Needs.of(each.sessions, each.max_p_mw, inputs.times, step_h) for each in loads)
    reach_mw = np.zeros((len(loads), len(inputs.times)))
    for row, load, own in zip(reach_mw, loads, needs, strict=True):
        row[:] = (np.bincount(own.step, own.most_mwh, len(row)) / step_h).clip(max=load.max_p_mw)
    return FlexibleLoads(loads, needs, reach_mw, step_h)


class _FlexibleLoads(DeviceKind):
    def read(self, inputs: Inputs) -> FlexibleLoads:
        return _flexible_loads(inputs)

    def working_keys(self, inputs: Inputs) -> list[str]:
        return [load.name for load in super().read(inputs)]

    def idle(self, devices: FlexibleLoads) -> dict[str, Floats]:
        """Each session draws as early as it can."""
        p_mw = np.zeros_like(devices.reach_mw)
        for row, (_, needs, served_mwh) in zip(p_mw, devices.at_full_power(), strict=True):
            row[:] = np.bincount(needs.step, served_mwh, len(row)) / devices.step_h
        return {"p_mw": p_mw}

    def dearest_price(self, inputs: Inputs) -> float:
        return max([0.0, *(each.unserved_cost_per_mwh or 0.0 for each in self.entries(inputs))])

    def horizon_problems(self, inputs: Inputs) -> Iterator[str]:
        for load, needs, served_mwh in self.read(inputs).at_full_power():
            name, short_mwh = f"flexible_load '{load.name}'", needs.short_mwh(served_mwh)
            if load.sessions and not is_dated(inputs.times):
                yield f"{name} has sessions, but the steps have no dates. Give the profiles times."
            elif inputs.times.tz is None and any(each.start.tzinfo for each in load.sessions):
                yield f"the sessions of {name} have a time zone, and the steps none. Set timezone."
            elif load.unserved_cost_per_mwh is None:
                unmet = np.flatnonzero(short_mwh > _ROUNDING * needs.e_mwh.max(initial=0))
                for at in unmet[:_MOST_NAMED]:
                    yield (
                        f"{name} cannot meet its {load.session_name(needs.number[at])}. Its "
                        f"ratings leave it {short_mwh[at]:.4g} MWh short of {needs.e_mwh[at]:.4g}. "
                        "Correct the session, raise max_p_mw, or set unserved_cost_per_mwh."
                    )
                if len(unmet) > _MOST_NAMED:
                    yield f"{name} cannot meet {len(unmet) - _MOST_NAMED:,} more sessions."

    def notices(self, inputs: Inputs) -> Iterator[str]:
        devices = self.read(inputs)
        needs = {f"'{load.name}'": own for load, own in zip(devices, devices.needs, strict=True)}
        if idle := [name for name, own in needs.items() if not len(own.number)]:
            yield f"flexible_load {listing(idle)} has no session within the horizon."
        if cut := [name for name, own in needs.items() if own.is_cut.any()]:
            yield (
                f"flexible_load {listing(cut)} has a session that reaches beyond the horizon. It "
                "gets the same share of its energy as of its time."
            )


FLEXIBLE_LOAD = _FlexibleLoads(
    package="ieng.devices.flexible_load",
    table="flexible_load",
    key="power.flexible_load",
    owner="power",
    nets=("power",),
    power_table="load",
    states=("unserved_mwh",),
    look=Look("Flexible load", "Flexible loads", "#6f4c9b", "hexagon", "power drawn"),
)
