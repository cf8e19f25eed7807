"""Where the gas that reaches an injection has come from, found by following it back in time."""

from dataclasses import dataclass, fields
from math import ceil

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.grids.gas.pieces import TICKS
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.dynamic.course import Course
from ieng.model.gas.dynamic.passages import Passages


@dataclass(frozen=True)
class Origins:
    """A sample is the gas that the pipes bring to one injection in one tick.

    Hydrogen's share of it is `weights` @ the injected MW + `initial` x the share at the start.
    """

    weights: sparse.csr_matrix  # [sample, (injection, step)]
    initial: Floats
    delay: Floats  # of that hydrogen, in ticks
    blur: Floats  # the standard deviation with which the replay's ticks spread its front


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


def origins(course: Course, injections: Ints) -> Origins:
    """The samples go on past the horizon, as a front that is due then might come early."""
    passages, steps = course.passages, len(course.inflow_mw) // course.sub_steps
    beyond = ceil(tuning.COASTING * len(course.inflow_mw))
    passages.coast(beyond)
    inflow_mw = np.pad(course.inflow_mw.clip(min=1e-30), ((0, beyond), (0, 0)), "edge")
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
        inflow_mwh = inflow_mw * course.duration_h if inflow_mwh is None else inflow_mwh
        old = traces.only(traces.node < 0)
        initial += np.bincount(old.sample, old.weight, count)
        note(old)
        traces = traces.only((traces.node >= 0) & (traces.weight > tuning.LEAST_TRACE))
        traces = traces.joined(node_count, ticks) if walk.has_split else traces
        hit = traces.only(number[traces.node] >= 0)
        moment = hit.time.astype(int)
        source = number[hit.node] * steps + np.minimum(moment // course.sub_steps, steps - 1)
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
