"""Judging the gas side of a schedule by nonlinear gas flow.

Steady flow comes first. Dynamic flow follows if the time that hydrogen takes through the pipes can
break a limit. Each test for that errs on the side of yes.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.plant import is_plant
from ieng.case.series import element_values, gas_price
from ieng.columns import numbers
from ieng.devices.tariff.replay import tariff_charges
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import EdgeKind, residence_h
from ieng.grids.gas.blend import QUALITIES, most_h2
from ieng.grids.gas.convert import gas_side, quality_limits
from ieng.grids.gas.layout import WITHDRAWAL_SIGN, gates, rows
from ieng.replay.devices import NO_HYDROGEN_MW, GasDevices, check_stated_limits
from ieng.replay.dynamic_gas import dynamic_day
from ieng.replay.gas_setpoints import GasSetpoints
from ieng.replay.steady_gas import GasDay, steady_day
from ieng.steps import time_of
from ieng.verdict import Validation, Violation, charge, check_limits, findings, merge, state_columns

PRESSURE_TOLERANCE_BAR = 1e-3
H2_TOLERANCE_PERCENT = 0.01
FLOW_TOLERANCE_MW = 1e-3
QUALITY_TOLERANCE_KWH_PER_M3 = 1e-3  # about what the tolerance on hydrogen does to heating value
_DYNAMIC_BINDING = 0.015  # of a limit's span: an optimised schedule keeps about this far away
_QUALITY_TOLERANCE = {
    "h2_percent": H2_TOLERANCE_PERCENT,
    "hhv_kwh_per_m3": QUALITY_TOLERANCE_KWH_PER_M3,
    "wobbe_kwh_per_m3": QUALITY_TOLERANCE_KWH_PER_M3,
    "relative_density": 5e-5,  # likewise
}

_PROMPT_H = 1 / 60  # the dynamic replay would hardly see a shorter delay


def replay_gas(case: Case, schedule: pd.DataFrame) -> Validation:
    """Simulate every step, and check the gas network, and the devices on it.

    Limits hold at every moment of a step. A step that cannot be solved is a violation.
    """
    if is_plant(case):
        return _replay_plant(case, schedule)
    setpoints = GasSetpoints(case, schedule)
    flow = gas_side(case)[1].flow
    replay = _Replay(setpoints, is_dynamic=flow == "dynamic")
    day = replay.day
    # No energy is lost in a pipe, so the gates supply the balance even of an unsolved step.
    used_mw = setpoints.demand_mw - setpoints.grid.nodes.source_mw - setpoints.hydrogen_mw
    bought_mw = used_mw.sum(axis=0) + day.packing_mw
    bought_mw[-1] -= day.packing_mw.sum()  # what the pipes have gained keeps its value
    return merge(
        replay.convergence(),
        replay.pressures(),
        replay.gas_quality(),
        _in_time(setpoints, day) if flow == "auto" else Validation(_dynamic=flow == "dynamic"),
        replay.within_steps(),
        replay.pipes(),
        replay.gates(),
        replay.controls(),
        replay.unsupplied(),
        check_stated_limits(case, "gas", replay.figures),
        setpoints.devices.check(),
        charge("gas", "natural_gas_cost", gas_price(case) @ bought_mw * case.step_h),
        tariff_charges(CaseInputs(case), "gas", bought_mw),
    )


def _replay_plant(case: Case, schedule: pd.DataFrame) -> Validation:
    devices = GasDevices.of(case, schedule)
    left_over = check_limits(
        "hydrogen",
        "surplus_mw",
        devices.hydrogen_mw().sum(axis="columns").to_frame("plant"),
        upper=0.0,
        tolerance=FLOW_TOLERANCE_MW,
        size=sum(each.max_p_mw for each in case.settings.electrolyser),
        binding=False,
    )
    no_gas = Validation(state=pd.DataFrame(index=case.times))
    return merge(devices.check(), left_over, charge("gas", "natural_gas_cost", 0.0), no_gas)


def _in_time(setpoints: GasSetpoints, steady: GasDay) -> Validation:
    """The limits that hydrogen can break on its way, judged by dynamic flow. It adds no state."""
    if not travel_matters(setpoints, steady):
        return Validation()
    replay = _Replay(setpoints, is_dynamic=True)
    verdict = merge(replay.convergence(), replay.gas_quality())
    pressures = replay.pressures()
    low = tuple(each for each in pressures.violations if each.value < each.limit)
    return Validation((*verdict.violations, *low), merge(verdict, pressures).binding, _dynamic=True)


class _Replay:
    """The flows of all steps. Each public method checks one thing and gives its state columns."""

    def __init__(self, setpoints: GasSetpoints, is_dynamic: bool) -> None:
        self.setpoints, self.grid, self.times = setpoints, setpoints.grid, setpoints.case.times
        self.net, self.settings = gas_side(setpoints.case)
        self._is_dynamic, self._simulate = is_dynamic, dynamic_day if is_dynamic else steady_day
        self.day = self._simulate(setpoints)
        gate_bar = np.nanmax(self.grid.nodes.gate_p_bar)
        self._size = {"mw": setpoints.demand_mw.sum(axis=0).max(), "bar": gate_bar}

    def convergence(self) -> Validation:
        failed = [
            Violation("gas network", "converged", step, time_of(self.times, step), 0.0, 1.0)
            for step in np.flatnonzero(~self.day.solved).tolist()
        ]
        figures = {f"gas.network.{name}": each for name, each in self.day.of_network.items()}
        return Validation(tuple(failed), state=pd.DataFrame(figures, self.times))

    def pressures(self) -> Validation:
        day, limits = self.day, self.grid.p_limits.reindex(self.net.junction.index)
        p_bar = self._by_junction(day.mean.p_bar)
        verdict = self._check_junctions(
            "p_bar",
            (day.lowest.p_bar, day.highest.p_bar),
            (self._floor_bar(limits), limits["max_p_bar"]),
            PRESSURE_TOLERANCE_BAR,
            abs(np.nanmax(self.grid.nodes.gate_p_bar) - limits["min_p_bar"].max()),
        )
        supplied = p_bar.columns.isin(list(self.grid.junction_node))
        blank = p_bar.isna() & day.solved[:, None] & supplied
        unknown = findings("junction", "p_bar", p_bar, limits["min_p_bar"], where=blank)
        return merge(verdict, Validation(tuple(unknown)), _state("junction", "p_bar", p_bar))

    def gas_quality(self) -> Validation:
        """Limits hold where gas flows. The gas in a dead end reaches nobody."""
        day, blend, parts = self.day, self.grid.blend, []
        flowing = day.highest.throughput_mw > NO_HYDROGEN_MW / 2
        h2 = [np.where(flowing, flow.h2, np.nan) for flow in (day.lowest, day.highest)]
        allowed = np.array([0, most_h2(blend, self.settings)])
        for quantity, quality in QUALITIES.items():
            extremes = quality.extremes(blend, *h2)
            limits = quality_limits(self.net, self.settings, quantity)
            tolerance, span = _QUALITY_TOLERANCE[quantity], np.ptp(quality.of(blend, allowed))
            parts += [
                _state("junction", quantity, self._by_junction(quality.of(blend, day.mean.h2))),
                self._check_junctions(quantity, extremes, limits, tolerance, span),
            ]
        return merge(*parts)

    def within_steps(self) -> Validation:
        figures = self.day.of_nodes.items()
        return merge(*(_state("junction", name, self._by_junction(each)) for name, each in figures))

    def pipes(self) -> Validation:
        edges = self.grid.edges
        in_pipe = np.flatnonzero([table == "pipe" for table in edges.table])
        pipes, first = np.unique(edges.index[in_pipe], return_index=True)
        mdot = pd.DataFrame(self.day.mean.mdot_kg_per_s[in_pipe[first]].T, self.times, pipes)
        every_pipe = mdot.reindex(columns=rows(self.net, "pipe").index, fill_value=0.0)
        return _state("pipe", "mdot_kg_per_s", every_pipe)

    def gates(self) -> Validation:
        """ext_grids at one junction share its supply equally."""
        node = gates(self.net).junction.map(self.grid.junction_node).dropna().astype(int)
        sharing = node.map(node.value_counts()).to_numpy()
        p_mw, least_mw = (
            pd.DataFrame(flow.gate_mw[node].T / sharing, self.times, node.index)
            for flow in (self.day.mean, self.day.lowest)
        )
        verdict = check_limits(
            "gas_ext_grid",
            "gas_export_mw",
            -least_mw,
            upper=self.settings.max_export_mw,
            tolerance=FLOW_TOLERANCE_MW,
            size=self._size["mw"],
        )
        every_gate = p_mw.reindex(columns=self.net.ext_grid.index, fill_value=0.0)
        return merge(verdict, _state("gas_ext_grid", "p_mw", every_gate))

    def controls(self) -> Validation:
        """pandapipes lets a control do anything. A real one only throttles, and only forward."""
        edges, day = self.grid.edges, self.day
        least_bar, rise_bar = day.rise_bar
        along_bar = np.where(edges.set_point[:, None] < 0, -least_bar, rise_bar)
        mj_per_kg = self.grid.blend.hhv_kwh_per_kg(day.mean.h2[edges.to_node]) * MJ_PER_KWH
        reverse_mw = -day.lowest.mdot_kg_per_s * mj_per_kg
        regulator = edges.kind == EdgeKind.PRESSURE_CONTROL
        throttle = (edges.kind == EdgeKind.FLOW_CONTROL) & (edges.set_point != 0)
        checks = (
            ("press_control", regulator, "p_rise_bar", rise_bar, PRESSURE_TOLERANCE_BAR),
            ("press_control", regulator, "reverse_flow_mw", reverse_mw, FLOW_TOLERANCE_MW),
            ("flow_control", throttle, "p_rise_bar", along_bar, PRESSURE_TOLERANCE_BAR),
        )
        verdicts = []
        for table, chosen, quantity, values, tolerance in checks:
            frame = pd.DataFrame(values[chosen].T, self.times, edges.index[chosen])
            verdicts.append(
                check_limits(
                    table,
                    quantity,
                    frame,
                    upper=0.0,
                    tolerance=tolerance,
                    size=self._size[quantity.rpartition("_")[2]],
                )
            )
        return merge(*verdicts)

    def unsupplied(self) -> Validation:
        """Demand that no gate reaches. pipeflow converges without it."""
        found = []
        for table, p_mw in self.setpoints.own_mw.items():
            cut_off = ~self.net[table].junction.isin(list(self.grid.junction_node)).to_numpy()
            draws = WITHDRAWAL_SIGN[table] * p_mw.to_numpy() > 0
            found += findings(table, "unsupplied", p_mw, 0.0, where=cut_off & draws)
        return Validation(tuple(found))

    def figures(self, table: str, quantity: str) -> pd.DataFrame:
        """What limits outside the optimiser's reach are compared with: a storage's level."""
        case = self.setpoints.case
        filled_kg = element_values(case, "gas", table, "mdot_kg_per_s") * case.step_h * 3600
        return filled_kg.cumsum() + numbers(self.net[table], "init_m_stored_kg").fillna(0.0)

    def _floor_bar(self, limits: pd.DataFrame) -> ArrayLike:
        """A floor that nobody states yields to the pressure that the net has without trade."""
        least, usual = limits["least_p_bar"].to_numpy(), limits["min_p_bar"].to_numpy()
        if not ((self._by_junction(self.day.lowest.p_bar) < usual) & (least < usual)).any(
            axis=None
        ):
            return usual
        idle = self._simulate(GasSetpoints(self.setpoints.case, 0 * self.setpoints.schedule))
        return np.fmax(np.fmin(self._by_junction(idle.lowest.p_bar).to_numpy(), usual), least)

    def _check_junctions(
        self,
        quantity: str,
        extremes: tuple[Floats, Floats],
        limits: tuple[ArrayLike, ArrayLike],
        tolerance: float,
        span: float,
    ) -> Validation:
        """Both pairs have the lower side first. `span` is how far the limits let the value go."""
        lowest, highest = map(self._by_junction, extremes)

        near = _DYNAMIC_BINDING * span if self._is_dynamic else 0.0
        return merge(
            check_limits(
                "junction", quantity, lowest, lower=limits[0], tolerance=tolerance, near=near
            ),
            check_limits(
                "junction", quantity, highest, upper=limits[1], tolerance=tolerance, near=near
            ),
        )

    def _by_junction(self, by_node: Floats) -> pd.DataFrame:
        """Time by every junction of the net, with NaN for those that are cut off."""
        node = self.grid.junction_node
        supplied = pd.DataFrame(by_node[list(node.values())].T, self.times, list(node))
        return supplied.reindex(columns=self.net.junction.index)


def _state(table: str, quantity: str, values: pd.DataFrame) -> Validation:
    return Validation(state=state_columns(table, quantity, values))


def travel_matters(setpoints: GasSetpoints, steady: GasDay) -> bool:
    grid, blend = setpoints.grid, setpoints.grid.blend
    injections = np.flatnonzero((setpoints.hydrogen_mw > NO_HYDROGEN_MW).any(axis=1))
    if not len(injections) or not steady.solved.all():
        return False
    if residence_h(grid, setpoints.demand_mw.sum(axis=0).min()) < _PROMPT_H:
        return False
    # The flow past an injection lags behind the demand, so it may still be an earlier, lower one.
    least_mw = np.minimum.accumulate(steady.mean.throughput_mw[injections], axis=1)
    shares = setpoints.hydrogen_mw[injections] / least_mw.clip(min=NO_HYDROGEN_MW)
    # Every injection's richest gas may meet every other's.
    richest = blend.volume_share(min(shares.max(axis=1).sum(), 1.0))
    # Customers who still get natural gas draw less volume, so less gas dilutes the hydrogen.
    swelling = float(blend.gas.hhv_kwh_per_m3 / blend.hhv_kwh_per_m3(richest))
    limit = grid.most_h2.min()
    at_injection = np.isin([grid.edges.from_node, grid.edges.to_node], injections).any(axis=0)
    mdot = steady.mean.mdot_kg_per_s[at_injection]
    passes_twice = ((mdot > 0).any(axis=1) & (mdot < 0).any(axis=1)).any()
    if limit < 1 and (passes_twice or richest * swelling > limit):
        return True
    return _nears_floor(setpoints, steady.mean.p_bar, swelling)


def _nears_floor(setpoints: GasSetpoints, p_bar: Floats, swelling: float) -> bool:
    """Hydrogen that is still in the pipes raises their losses by less than the volume's square."""
    grid = setpoints.grid
    p_bar = p_bar[list(grid.junction_node.values())]
    top_bar, floor_bar = p_bar.max(), np.c_[grid.p_limits["min_p_bar"]]
    return bool((top_bar**2 - swelling**2 * (top_bar**2 - p_bar**2) < floor_bar**2).any())
