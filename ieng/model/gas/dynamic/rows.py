"""The limits of each step as linear rows in the decisions of that step and of those before it."""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats, Ints
from ieng.grids.gas.pieces import TICKS
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.dynamic.course import Course
from ieng.model.gas.dynamic.origins import Origins


@dataclass(frozen=True)
class Rows:
    """at_rest + slope . decisions >= 0. A margin of 0.01 is about 1 % of what the limit allows."""

    at_rest: Floats  # [place, step]
    slope: Floats  # [place, step, decision, lag]

    @classmethod
    def through(cls, margin: Floats, slope: Floats, decisions: Floats) -> "Rows":
        return cls(2 * margin - cls(margin, slope).at(decisions), slope)

    @classmethod
    def empty(cls, places: int, like: "Rows") -> "Rows":
        shape = like.slope.shape[1:]
        return cls(np.ones((places, shape[0])), np.zeros((places, *shape)))

    def at(self, decisions: Floats) -> Floats:
        """[place, step]"""
        lags = self.slope.shape[-1]
        padded = np.pad(decisions, ((0, 0), (lags - 1, 0)))
        past = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=1)[..., ::-1]
        return self.at_rest + np.einsum("ptdl,dtl->pt", self.slope, past)


class BlendRows:
    """At an injection, limit x inflow >= injected + piped x the share that the pipes bring.

    Mixing never raises a share, so hydrogen is within its limit wherever it is so at injections.
    """

    def __init__(self, course: Course, injections: Ints, origins: Origins, doubt: float) -> None:
        """`doubt` is the share of a delay by which a front may be early or late."""
        self._inflow_mw, self._origins = course.inflow_mw[:, injections], origins
        self._sub_steps, self._ticks = course.sub_steps, TICKS * len(course.inflow_mw)
        self._outside_mw = course.outside_mw[:, injections]
        self._leeway = np.minimum(doubt * origins.delay + tuning.BLURS * origins.blur, self._ticks)

    def of(
        self,
        at: int,
        decisions: Floats,
        slopes: Floats,
        limit: float,
        initial: float,
        least_mw: float,
    ) -> Rows:
        """For one injection. `slopes` [sub-step, decision, lag] are those of its inflow."""
        steps, lags = decisions.shape[1], slopes.shape[-1]
        sample, moment = self._pairs(at)
        step, weights = moment // self._sub_steps, self._origins.weights[sample]
        injected_mw = decisions[: weights.shape[1] // steps].ravel()
        brought = weights @ injected_mw + min(initial, limit) * self._origins.initial[sample]
        inflow_mw = self._inflow_mw[moment, at]
        piped_mw = (inflow_mw - self._outside_mw[moment, at]).clip(min=0)
        scale = max(limit, 1e-3) * inflow_mw.clip(min=least_mw)
        margin = (limit * inflow_mw - decisions[at, step] - piped_mw * brought) / scale

        # Ticks whose gas has the same origins are nearly the same row, so only the worst counts.
        by_step = np.random.default_rng(0).integers(1 << 40, size=weights.shape[1])
        kind = 2 * ((weights > 0) @ by_step) + (moment % self._sub_steps == 0)
        reach = piped_mw * np.asarray(weights.sum(axis=1)).ravel()
        chosen = _worst_of_each_kind(step, kind, margin - 1e-3 * reach, steps)

        used, pick = chosen >= 0, chosen.ravel()
        slope = (limit - brought[pick])[:, None, None] * slopes[moment[pick]]
        slope[:, at, 0] -= 1 - brought[pick]
        earlier = weights[pick].tocoo()
        source, when = np.divmod(earlier.col, steps)
        lag = (step[pick][earlier.row] - when).clip(min=0)
        near = lag < lags
        added = piped_mw[pick][earlier.row] * earlier.data
        np.subtract.at(slope, (earlier.row[near], source[near], lag[near]), added[near])
        slope *= (used.ravel() / scale[pick])[:, None, None]
        slope = slope.reshape(*chosen.shape, *slope.shape[1:])
        return Rows.through(np.where(used, margin[chosen], 1.0), slope, decisions)

    def _pairs(self, at: int) -> tuple[Ints, Ints]:
        """Samples, each with a sub-step that it may meet: its own, or one of a step beside it."""
        count, per_step = len(self._leeway) // self._inflow_mw.shape[1], TICKS * self._sub_steps
        tick = np.arange(count)
        sample = at * count + tick
        leeway, delay = self._leeway[sample], self._origins.delay[sample]
        samples, ticks = [sample[: self._ticks]], [tick[: self._ticks]]
        for away in range(int(leeway.max() // per_step) + 2):
            later = (tick // per_step + 1 + away) * per_step
            earlier = (tick // per_step - away) * per_step - 1
            may_be_late = later - tick - 0.9 < leeway
            may_be_early = tick - earlier < np.minimum(leeway + 1, delay)
            for met, may in ((later, may_be_late), (earlier, may_be_early)):
                within = may & (met >= 0) & (met < self._ticks)
                samples.append(sample[within])
                ticks.append(met[within])
        return np.concatenate(samples), np.concatenate(ticks) // TICKS


def _worst_of_each_kind(step: Ints, kind: Ints, margin: Floats, steps: int) -> Ints:
    """[place, step]: the candidates with the least margins, no two of a kind, or -1 for none."""
    order = np.lexsort([margin, kind, step])
    is_first = np.append(True, (np.diff(kind[order]) != 0) | (np.diff(step[order]) != 0))
    worst = order[is_first]
    worst = worst[np.lexsort([margin[worst], step[worst]])]
    place = np.arange(len(worst)) - np.searchsorted(step[worst], step[worst])
    chosen, fits = np.full((tuning.BLEND_PLACES, steps), -1), place < tuning.BLEND_PLACES
    chosen[place[fits], step[worst[fits]]] = worst[fits]
    return chosen
