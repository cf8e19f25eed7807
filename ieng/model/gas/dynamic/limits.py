"""All limits of a dynamic gas flow, linearised at given decisions."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.case.settings import GasSettings
from ieng.errors import NotConvergedError
from ieng.grids.gas.pieces import in_pieces, residence_h
from ieng.grids.gas.quality import most_h2
from ieng.model.gas.dynamic import tuning
from ieng.model.gas.dynamic.course import Course, StepCourse
from ieng.model.gas.dynamic.origins import origins
from ieng.model.gas.dynamic.rows import BlendRows, Rows
from ieng.model.gas.limits import linear_limits
from ieng.model.gas.state import GasFlow
from ieng.model.tuning import GasFlowTuning
from ieng.verdict import Validation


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
    """A course is dear, so the latest linearisations are kept for all programs of a case."""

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
        h2 = most_h2(grid.blend, settings)
        thinning = 1 - float(grid.blend.hhv_kwh_per_m3(h2) / grid.blend.gas.hhv_kwh_per_m3)
        unseen = 2 * band * thinning * np.exp(-1 / max(steps_held, 1e-3))
        self._safety, self._doubt = tuning.SAFETY + unseen, tuning.DOUBT + band / 2
        self._most_share = float(grid.blend.energy_share(h2))
        self.retreats = list(tuning.RETREATS)  # those that are left
        self._idle_margins: list[Floats] = []
        count = len(flow.injections) + len(flow.withdrawals)
        self._known = deque([self._linearise(np.zeros((count, len(price))))], tuning.KEPT)

    @property
    def latest(self) -> Linearisation:
        return self._known[-1]

    @property
    def _limit(self) -> float:
        return self._most_share * (1 - self._safety)

    def retreat(self, verdicts: Sequence[Validation]) -> None:
        """Keep more of every limit free from now on, since a replay has refuted the model."""
        self._safety += self.retreats.pop(0)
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
        course = Course(flow, decisions, self._step_h, self._initial, self.lags)
        margins, slopes, inflow_slopes, gains, gain_slopes, p_bar = [], [], [], [], [], []
        for step, part in enumerate(course.steps()):
            margin, slope = self._threatened(step, part)
            margins.append(margin)
            slopes.append(slope)
            inflow_slopes.append(part.inflow_slopes)
            gains.append(part.gain_mwh)
            gain_slopes.append(part.gain_slopes.reshape(count, self.lags))
            p_bar.append(np.sqrt(part.states[:, flow.pressure].clip(min=0)).mean(axis=0))
        slope = np.stack(slopes, axis=1).reshape(count + 2, steps, count, self.lags)
        groups = self._blend_rows(course, decisions, np.concatenate(inflow_slopes))
        groups.append(Rows.through(np.transpose(margins), slope, decisions))

        inflow_mw = course.inflow_mw[:, flow.injections].reshape(steps, course.sub_steps, -1)
        scale_mw = np.full(decisions.shape, flow.base_mw / 2)
        least_mw = inflow_mw.min(axis=1).T.clip(min=1e-3 * flow.base_mw)
        scale_mw[: len(flow.injections)] = max(self._limit, 1e-3) * least_mw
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

    def _blend_rows(self, course: Course, decisions: Floats, inflow_slopes: Floats) -> list[Rows]:
        injections, least_mw = self.flow.injections, 1e-3 * self.flow.base_mw
        if not len(injections) or self._most_share >= 1:
            return []
        rows = BlendRows(course, injections, origins(course, injections), self._doubt)
        slopes = inflow_slopes.reshape(-1, len(injections), len(decisions), self.lags)
        return [
            rows.of(at, decisions, slopes[:, at], self._limit, self._initial, least_mw)
            for at in range(len(injections))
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
