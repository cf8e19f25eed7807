"""All limits of a dynamic gas flow, linearised at given decisions."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import ceil

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.case.settings import GasSettings
from ieng.errors import NotConvergedError
from ieng.grids.gas.arrays import TICKS, in_pieces, most_h2_at, residence_h
from ieng.model import tuning
from ieng.model.gas.limits import linear_limits
from ieng.model.gas.state import GasFlow
from ieng.model.gas.trajectory import Passages, StepCourse, Trajectory
from ieng.model.tuning import GasFlowTuning
from ieng.verdict import Validation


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


@dataclass(frozen=True, eq=False)
class Linearisation:
    decisions: Floats
    reach_mw: Floats  # how far each decision may move before this must be renewed
    groups: list[Rows]  # the blend at each injection, then pressures, gates and regulators
    linepack_cost: float  # of buying gas for the pipes at other prices than the last
    linepack_slopes: Floats  # [decision, step]
    p_bar: Floats  # [node, step] the mean

    def distance(self, decisions: Floats) -> float:
        return float((np.abs(decisions - self.decisions) / self.reach_mw).max(initial=0))


class DynamicLimits:
    """A trajectory is dear, so the latest linearisations are kept for all programs of a case."""

    def __init__(
        self, flow: GasFlow, settings: GasSettings, price: Floats, step_h: float, band: float
    ) -> None:
        """`band` is the share by which the demand may differ from that of `flow`."""
        grid = in_pieces(flow.grid)
        self.flow = flow = GasFlow(grid, flow.injections, flow.withdrawals, flow.base_mw)
        self._price, self._step_h = price, step_h
        self._initial = float(grid.blend.energy_share(settings.initial_h2_percent / 100))
        weights, self._offsets = linear_limits(flow, settings)
        self._weights = weights[:, : flow.share[0]]
        steps_held = residence_h(grid, grid.nodes.demand_mw.sum(axis=0).mean()) / step_h
        self.lags = int(np.clip(tuning.RESIDENCES * steps_held + 3, 1, tuning.MOST_LAGS))
        self.lags = min(self.lags, len(price))
        # The outcomes of the band change within one step. Gas that stays for longer can have been
        # blended at one end of the band, and be drawn at the other.
        most_h2 = most_h2_at(grid, flow.injections)
        h2 = most_h2.max(initial=0) if len(most_h2) else grid.most_h2.max()
        thinning = 1 - float(grid.blend.hhv_kwh_per_m3(h2) / grid.blend.gas.hhv_kwh_per_m3)
        unseen = 2 * band * thinning * np.exp(-1 / max(steps_held, 1e-3))
        self._safety, self._doubt = tuning.SAFETY + unseen, tuning.DOUBT + band / 2
        self._most_share = grid.blend.energy_share(most_h2)
        self.back_offs = list(tuning.BACK_OFFS)  # those that are left
        self._idle_margins: list[Floats] = []
        count = len(flow.injections) + len(flow.withdrawals)
        self._known = deque([self._linearise(np.zeros((count, len(price))))], tuning.KEPT)

    @property
    def latest(self) -> Linearisation:
        return self._known[-1]

    @property
    def _limit(self) -> Floats:
        """By injection."""
        return self._most_share * (1 - self._safety)

    def back_off(self, verdicts: Sequence[Validation]) -> None:
        """Keep more of every limit free from now on, since a replay has refuted the model."""
        self._safety += self.back_offs.pop(0)
        self._known = deque([self._linearise(self.latest.decisions)], tuning.KEPT)

    def near(self, decisions: Floats, last: Linearisation) -> Linearisation:
        """One that holds at `decisions` or, if they have no flow, part of the way from `last`."""
        nearest = min(self._known, key=lambda each: each.distance(decisions))
        if nearest.distance(decisions) <= 1:
            return nearest
        for _ in range(GasFlowTuning.HALVINGS):
            try:
                self._known.append(self._linearise(decisions))
                return self.latest
            except NotConvergedError:
                decisions = (decisions + last.decisions) / 2
        return last

    def _linearise(self, decisions: Floats) -> Linearisation:
        flow, (count, steps) = self.flow, decisions.shape
        trajectory = Trajectory(flow, decisions, self._step_h, self._initial, self.lags)
        margins, slopes, inflow_slopes, gains, gain_slopes, p_bar = [], [], [], [], [], []
        for step, part in enumerate(trajectory.steps()):
            margin, slope = self._threatened(step, part)
            margins.append(margin)
            slopes.append(slope)
            inflow_slopes.append(part.inflow_slopes)
            gains.append(part.gain_mwh)
            gain_slopes.append(part.gain_slopes.reshape(count, self.lags))
            p_bar.append(np.sqrt(part.states[:, flow.pressure].clip(min=0)).mean(axis=0))
        slope = np.stack(slopes, axis=1).reshape(count + 2, steps, count, self.lags)
        groups = self._blend_rows(trajectory, decisions, np.concatenate(inflow_slopes))
        groups.append(Rows.through(np.transpose(margins), slope, decisions))

        inflow_mw = trajectory.inflow_mw[:, flow.injections].reshape(
            steps, trajectory.sub_steps, -1
        )
        scale_mw = np.full(decisions.shape, flow.base_mw / 2)
        least_mw = inflow_mw.min(axis=1).T.clip(min=1e-3 * flow.base_mw)
        scale_mw[: len(flow.injections)] = np.c_[self._limit.clip(min=1e-3)] * least_mw
        return Linearisation(
            decisions,
            tuning.REACH * scale_mw,
            groups,
            float((self._price - self._price[-1]) @ gains),
            self._linepack_slopes(np.array(gain_slopes)),
            np.transpose(p_bar) - flow.grid.nodes.ambient_bar[:, None],
        )

    def _threatened(self, step: int, part: StepCourse) -> tuple[Floats, Floats]:
        """Of the limits that are linear in the state, those nearest to breaking, as margins.

        A share of what the decisions take from a margin is added for safety, so rest stays allowed.
        """
        margins = self._weights @ part.states.T + self._offsets[:, None]
        worst, margin = margins.argmin(axis=1), margins.min(axis=1)
        slope = np.zeros((len(margin), part.gain_slopes.size))
        for number in np.unique(worst).tolist():
            slope[worst == number] = (self._weights @ part.slopes[number])[worst == number]
        if step == len(self._idle_margins):
            self._idle_margins.append(margin)
        # The replay has judged the state at rest, with tolerances that the model does not have.
        idle = self._idle_margins[step]
        room = idle.clip(min=0)
        taken = (1 + self._safety) * (idle - margin)
        scale = room + tuning.LEAST_ROOM
        margin, slope = (room - taken) / scale, (1 + self._safety) * slope / scale[:, None]
        # The most broken, and the first to break: with more of each decision, and with more before.
        by_lag = slope.reshape(len(slope), -1, self.lags)
        threats = np.c_[by_lag[:, :, 0], by_lag[:, :, 1:].clip(max=0).sum(axis=(1, 2))]
        with np.errstate(divide="ignore", over="ignore"):
            distance = np.where(threats < 0, (margin[:, None] + 1e-9) / np.abs(threats), np.inf)
        chosen = [margin.argmin(), *distance.argmin(axis=0)]
        return margin[chosen], slope[chosen]

    def _blend_rows(
        self, trajectory: Trajectory, decisions: Floats, inflow_slopes: Floats
    ) -> list[Rows]:
        injections, least_mw = self.flow.injections, 1e-3 * self.flow.base_mw
        if not len(limited := np.flatnonzero(self._most_share < 1).tolist()):
            return []
        rows = BlendRows(trajectory, injections, origins(trajectory, injections), self._doubt)
        slopes = inflow_slopes.reshape(-1, len(injections), len(decisions), self.lags)
        return [
            rows.of(at, decisions, slopes[:, at], self._limit[at], self._initial, least_mw)
            for at in limited
        ]

    def _linepack_slopes(self, gain_slopes: Floats) -> Floats:
        """What a decision has not given back after the last lag, it gives back in the next step."""
        steps = len(self._price)
        price = np.pad(self._price, (0, self.lags), "edge")
        slopes = np.zeros((gain_slopes.shape[1], steps))
        for lag in range(self.lags):
            dearer = price[lag:steps] - price[self.lags : self.lags + steps - lag]
            slopes[:, : steps - lag] += dearer * gain_slopes[lag:, :, lag].T
        return slopes


@dataclass(frozen=True)
class Origins:
    """A sample is the gas that the pipes bring to one injection in one tick.

    Hydrogen's share of it is `weights` @ the injected MW + `initial` x the share at the start.
    """

    weights: sparse.csr_matrix  # [sample, (injection, step)]
    initial: Floats
    delay: Floats  # of that hydrogen, in ticks
    blur: Floats  # the standard deviation with which the replay's ticks spread its front


class BlendRows:
    """At an injection, limit x inflow >= injected + piped x the share that the pipes bring.

    Mixing never raises a share, so hydrogen is within its limit wherever it is so at injections.
    """

    def __init__(
        self, trajectory: Trajectory, injections: Ints, origins: Origins, doubt: float
    ) -> None:
        """`doubt` is the share of a delay by which a front may be early or late."""
        self._inflow_mw, self._origins = trajectory.inflow_mw[:, injections], origins
        self._sub_steps, self._ticks = trajectory.sub_steps, TICKS * len(trajectory.inflow_mw)
        self._outside_mw = trajectory.outside_mw[:, injections]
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


@dataclass(frozen=True)
class _Traces:
    """Parts of the samples, each at some node at some earlier time."""

    sample: Ints
    node: Ints
    time: Floats  # in sub-steps
    weight: Floats
    variance: Floats  # in ticks squared

    def only(self, chosen: Bools | Ints) -> "_Traces":
        return _Traces(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def joined(self, node_count: int, tick_count: int) -> "_Traces":
        """Parts that meet again become one, or their number would double at every loop."""
        place = (self.sample * node_count + self.node) * tick_count + (self.time * TICKS).astype(
            int
        )
        _, first, group = np.unique(place, return_index=True, return_inverse=True)
        one = self.only(first)
        return _Traces(
            one.sample,
            one.node,
            one.time,
            np.bincount(group, self.weight).astype(float),
            one.variance,
        )


def origins(trajectory: Trajectory, injections: Ints) -> Origins:
    """The samples go on past the horizon, as a front that is due then might come early."""
    passages, steps = trajectory.passages, len(trajectory.inflow_mw) // trajectory.sub_steps
    beyond = ceil(tuning.COASTING * len(trajectory.inflow_mw))
    passages.coast(beyond)
    inflow_mw = np.pad(trajectory.inflow_mw.clip(min=1e-30), ((0, beyond), (0, 0)), "edge")
    ticks, node_count = TICKS * len(inflow_mw), inflow_mw.shape[1]
    count = len(injections) * ticks
    begun = np.tile((np.arange(ticks) + 0.5) / TICKS, len(injections))
    traces = _Traces(np.arange(count), injections.repeat(ticks), begun, np.ones(count), 0 * begun)
    number = np.full(node_count, -1)
    number[injections] = np.arange(len(injections))
    walk, entries = _Walk(passages), []
    initial, found, delay, variance = np.zeros((4, count))

    def note(part: _Traces) -> None:
        found[:] += np.bincount(part.sample, part.weight, count)
        delay[:] += np.bincount(part.sample, part.weight * (begun[part.sample] - part.time), count)
        variance[:] += np.bincount(part.sample, part.weight * part.variance, count)

    inflow_mwh: Floats | None = None  # a sample is of the piped gas alone
    while len(traces.sample):
        traces = walk.back(traces, inflow_mwh)
        inflow_mwh = inflow_mw * trajectory.duration_h if inflow_mwh is None else inflow_mwh
        old = traces.only(traces.node < 0)
        initial += np.bincount(old.sample, old.weight, count)
        note(old)
        traces = traces.only((traces.node >= 0) & (traces.weight > tuning.LEAST_TRACE))
        traces = traces.joined(node_count, ticks) if walk.has_split else traces
        hit = traces.only(number[traces.node] >= 0)
        moment = hit.time.astype(int)
        source = number[hit.node] * steps + np.minimum(moment // trajectory.sub_steps, steps - 1)
        entries.append((hit.weight / inflow_mw[moment, hit.node], hit.sample, source))
        note(hit)
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    weights = sparse.csr_matrix((values, places), shape=(count, len(injections) * steps))
    found = found.clip(min=1e-30)
    return Origins(weights, initial, TICKS * delay / found, np.sqrt(variance / found))


class _Walk:
    def __init__(self, passages: Passages) -> None:
        self._passages, self.has_split = passages, False
        nodes = passages.ends.ravel()
        self._order = np.argsort(nodes, kind="stable")
        self._sorted = nodes[self._order]

    def back(self, traces: _Traces, inflow_mwh: Floats | None) -> _Traces:
        """Through every edge that feeds each trace's node. Gas of the start ends at node -1."""
        passages, labels = self._passages, self._passages.labels
        first, last = (
            np.searchsorted(self._sorted, traces.node, side) for side in ("left", "right")
        )
        parent = np.repeat(np.arange(len(first)), last - first)
        slot = first[parent] + np.arange(len(parent)) - np.searchsorted(parent, parent)
        end, edge = np.divmod(self._order[slot], passages.ends.shape[1])
        moment = traces.time[parent].astype(int)
        before, after = labels[moment, end, edge], labels[moment + 1, end, edge]
        arriving_mwh = (2 * end - 1) * (after - before)
        feeds = arriving_mwh > tuning.LEAST_ARRIVAL * passages.linepack_mwh[edge]
        parent, edge, moment, before, after, arriving_mwh = (
            each[feeds] for each in (parent, edge, moment, before, after, arriving_mwh)
        )
        self.has_split = bool((np.diff(parent) == 0).any())
        part = traces.only(parent)
        if inflow_mwh is None:
            weight = arriving_mwh / np.bincount(parent, arriving_mwh)[parent]
        else:
            weight = part.weight * np.minimum(arriving_mwh / inflow_mwh[moment, part.node], 1)
        label = before + (part.time - moment) * (after - before)
        entered, end, gone_by = passages.entry(edge, label, moment)
        time = np.minimum(entered + gone_by.clip(1e-6, 1 - 1e-6), part.time) * (entered >= 0)
        node = np.where(entered < 0, -1, passages.ends[end, edge])
        # The weight fades a little, so that gas which only circles is not followed for ever.
        weight *= 1 - tuning.LEAST_TRACE / 100
        variance = part.variance + np.minimum(TICKS * (part.time - time), 0.25)
        return _Traces(part.sample, node, time, weight, variance)
