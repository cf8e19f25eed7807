"""Put each controlled tap where its controller would, given what the devices do."""

import numpy as np

from ieng.arrays import Bools, Floats
from ieng.model.power.choices.samples import Search
from ieng.model.power.choices.tap_model import TapModel
from ieng.model.tuning import TapTuning as Tuning


class TapControl:
    """A discrete controller on its own is imitated: its tap is given, and has no band at first.

    Any other controlled tap is a variable that holds the band, unless it is at an end stop.
    """

    def __init__(self, taps: TapModel) -> None:
        self._taps = taps
        controlled = np.array([gang.node is not None for gang in taps.gangs], bool)
        continuous = np.array([gang.lead.is_continuous for gang in taps.gangs], bool)
        self.is_imitated = controlled & ~continuous & ~taps.is_scheduled
        self._is_held = controlled & ~self.is_imitated
        self._level = np.array([getattr(gang.lead.control, "level", 0.0) for gang in taps.gangs])

    def begin(self) -> None:
        """An imitated tap starts where it last was, and every other one is free."""
        taps, given = self._taps, self.is_imitated[:, None]
        last = taps.positions()
        taps.pinned[:] = False
        self._was_pinned = taps.pinned.copy()
        taps.confine(np.where(given, last, taps.lowest), np.where(given, last, taps.highest))
        taps.hold_bands(self._is_held)

    def follow(self) -> Search:
        """Each level acts while the higher ones are still where the step before has left them."""
        taps, levels = self._taps, np.unique(self._level[self.is_imitated])
        for _ in range(Tuning.IMITATIONS if len(levels) > 1 else 0):
            reached = taps.lower.copy()
            for level in levels[:-1]:
                later = self.is_imitated & (self._level > level)
                yield from self._put(later, np.c_[taps.start, reached[:, :-1]])
                yield from self._come_to_rest(self._level == level)
            yield from self._put(later, reached)
            yield from self._come_to_rest(later)
            if np.array_equal(taps.lower, reached):
                return
        if len(levels) < 2:
            yield from self._come_to_rest(self.is_imitated)

    def _put(self, gangs: Bools, positions: Floats) -> Search:
        taps = self._taps
        taps.confine(
            *(np.where(gangs[:, None], positions, now) for now in (taps.lower, taps.upper))
        )
        yield

    def _come_to_rest(self, acting: Bools) -> Search:
        taps = self._taps
        for number in range(Tuning.MOST_CONTROL_ROUNDS):
            lower, upper, before = taps.lower.copy(), taps.upper.copy(), taps.pinned.copy()
            for g in np.flatnonzero(self.is_imitated & acting).tolist():
                lower[g] = upper[g] = self._imitated(g, anew=number < Tuning.IMITATIONS)
            for g in np.flatnonzero(self._is_held).tolist():
                self._mind_the_stops(g, lower[g], upper[g])
            if np.array_equal([lower, upper, taps.pinned], [taps.lower, taps.upper, before]):
                return
            taps.confine(lower, upper)
            taps.hold_bands(self._is_held)
            yield

    def finish(self) -> Search:
        """From here on the devices must keep every controller at rest."""
        taps, at_rest = self._taps, True
        moves = (np.diff(np.c_[taps.start, taps.lower]) != 0) & self.is_imitated[:, None]
        overtaken = (self._level[:, None] < self._level) @ moves  # by a higher level, in that step
        for g in np.flatnonzero(self.is_imitated).tolist():
            low, high = self._beyond_band(g)
            wanted = taps.lower[g] + self._raising(g) * (1 * low - high)
            taps.pinned[g] = (wanted < taps.lowest[g]) | (wanted > taps.highest[g])
            at_rest &= not ((low | high) & ~taps.pinned[g] & ~overtaken[g]).any()
        taps.hold_bands(self._is_held | self.is_imitated, but=overtaken)
        if not at_rest:
            yield

    def _raising(self, g: int) -> int:
        control = self._taps.gangs[g].lead.control
        assert control is not None
        return control.raising

    def _beyond_band(self, g: int) -> tuple[Bools, Bools]:
        vm_pu, (low, high) = self._taps.watched_vm_pu(g), self._taps.band(g)
        return vm_pu < low, vm_pu > high

    def _imitated(self, g: int, anew: bool) -> Floats:
        """The tap moves only while the voltage is out of the band, and only as far as it must.

        Unless `anew`, each step goes on from its own last position, which ends any swinging.
        """
        taps, control = self._taps, self._taps.gangs[g].lead.control
        assert control is not None
        vm_pu, solved, (low, high) = taps.watched_vm_pu(g), taps.lower[g], taps.band(g)
        path, position = solved.copy(), taps.start[g]
        for t, per_move_pu in enumerate(vm_pu * control.step_pu):
            position = position if anew else solved[t]
            expected_pu = vm_pu[t] + control.raising * (position - solved[t]) * per_move_pu
            up, down = np.ceil(np.array([low - expected_pu, expected_pu - high]) / per_move_pu)
            position += control.raising * (max(up, 0) - max(down, 0))
            path[t] = position = np.clip(position, taps.lowest[g, t], taps.highest[g, t])
        return path

    def _mind_the_stops(self, g: int, lower: Floats, upper: Floats) -> None:
        """Pin a tap that has run into a stop, and free it for good if the band is met there."""
        taps, control = self._taps, self._taps.gangs[g].lead.control
        if not (control and control.has_stops and (upper > lower).any() | taps.pinned[g].any()):
            return
        position = taps.positions()[g]
        if taps.is_scheduled[g]:  # its rounding has the last word, so it is never freed
            freed = np.zeros_like(taps.pinned[g])
        else:
            vm_pu, (low, high) = taps.watched_vm_pu(g), taps.band(g)
            freed = taps.pinned[g] & (np.abs(vm_pu - vm_pu.clip(low, high)) < Tuning.SET_POINT_PU)
        lower[freed], upper[freed] = taps.lowest[g, freed], taps.highest[g, freed]
        taps.pinned[g] &= ~freed
        for stop in (taps.lowest[g], taps.highest[g]):
            met = (np.abs(position - stop) < Tuning.WHOLE) & ~self._was_pinned[g]
            lower[met] = upper[met] = stop[met]
            taps.pinned[g] |= met
            self._was_pinned[g] |= met
