"""Judging the gas side of a schedule by nonlinear gas flow."""

import logging
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.series import element_values, gas_price
from ieng.columns import numbers
from ieng.grids.gas.arrays import EdgeKind
from ieng.grids.gas.blend import MJ_PER_KWH
from ieng.grids.gas.convert import gas_side
from ieng.grids.gas.tables import WITHDRAWAL_SIGN, gates, rows
from ieng.physics.devices import NO_HYDROGEN_MW
from ieng.physics.gas.mixing.solver import GasFlow, solve_gas_flow
from ieng.physics.gas.pipeflow import run_pipeflows
from ieng.physics.gas.setpoints import GasSetpoints
from ieng.physics.unchecked import unchecked_limits
from ieng.verdict import Validation, Violation, charge, check_limits, findings, merge, state_columns

logger = logging.getLogger(__name__)

PRESSURE_TOLERANCE_BAR = 1e-3
H2_TOLERANCE_PERCENT = 0.01
FLOW_TOLERANCE_MW = 1e-3
QUALITY_TOLERANCE_KWH_PER_M3 = 1e-3  # about what the tolerance on hydrogen does to heating value
_UNIFORM_SPREAD = 1e-6  # of the hydrogen share


def replay_gas(case: Case, schedule: pd.DataFrame) -> Validation:
    """Simulate every step, and check the gas network, and the devices on it.

    pipeflow judges each step whose blend is the same everywhere, and the mixing solver the rest.
    A step that cannot be solved is a violation.
    """
    setpoints = GasSetpoints(case, schedule)
    replay = _Replay(setpoints)
    # No energy is lost in a pipe, so the gates supply the balance even of an unsolved step.
    bought_mw = setpoints.demand_mw - setpoints.grid.nodes.source_mw - setpoints.hydrogen_mw
    gas_cost = float(gas_price(case) @ bought_mw.sum(axis=0)) * case.step_h
    return merge(
        replay.convergence(),
        replay.pressures(),
        replay.gas_quality(),
        replay.pipes(),
        replay.gates(),
        replay.controls(),
        replay.unsupplied(),
        unchecked_limits(case, "gas", replay.figures),
        setpoints.devices.check(),
        charge("gas", "natural_gas_cost", gas_cost),
    )


def _solve_steps(setpoints: GasSetpoints) -> list[tuple[GasFlow | None, bool]]:
    """Each step's flow, if there is one, and whether it is pipeflow that found it."""
    grid, steps = setpoints.grid, range(len(setpoints.case.times))
    mixed = {
        step: solve_gas_flow(grid, setpoints.injections(step))
        for step in steps
        if not setpoints.is_plainly_uniform(step)
    }
    uneven = {
        step for step, flow in mixed.items() if flow is None or np.ptp(flow.h2) > _UNIFORM_SPREAD
    }
    h2 = {step: setpoints.mean_h2(step, mixed.get(step)) for step in steps if step not in uneven}
    judged = run_pipeflows(setpoints, h2)
    # pipeflow also fails on some sound nets, such as one with an idle pump.
    for step in (step for step, flow in judged.items() if flow is None):
        mixed[step] = mixed.get(step) or solve_gas_flow(grid, setpoints.injections(step))
        if mixed[step]:
            logger.warning(
                "pipeflow does not converge in step %d: the mixing solver judges it.", step
            )
    return [(judged[step], True) if judged.get(step) else (mixed[step], False) for step in steps]


class _Replay:
    """The flows of all steps. Each public method checks one thing and gives its state columns."""

    def __init__(self, setpoints: GasSetpoints) -> None:
        self.setpoints, self.grid, self.times = setpoints, setpoints.grid, setpoints.case.times
        self.net, self.settings = gas_side(setpoints.case)
        steps = _solve_steps(setpoints)
        self.flows = [flow for flow, _ in steps]
        self.by_pipeflow = [by_pipeflow for _, by_pipeflow in steps]
        self.day = self._stack(self.flows)

    def convergence(self) -> Validation:
        failed = [
            Violation("gas network", "converged", step, self.times[step], 0.0, 1.0)
            for step, flow in enumerate(self.flows)
            if flow is None
        ]
        judge = {"gas.network.by_pipeflow": self.by_pipeflow}
        return Validation(tuple(failed), state=pd.DataFrame(judge, self.times, dtype=float))

    def pressures(self) -> Validation:
        p_bar = self._by_junction(self.day.p_bar)
        verdict = check_limits(
            "junction",
            "p_bar",
            p_bar,
            lower=self.settings.min_p_bar,
            upper=_or(self.settings.max_p_bar, np.inf),
            tolerance=PRESSURE_TOLERANCE_BAR,
        )
        solved = np.array([flow is not None for flow in self.flows])[:, None]
        blank = p_bar.isna() & solved & p_bar.columns.isin(list(self.grid.junction_node))
        unknown = findings("junction", "p_bar", p_bar, self.settings.min_p_bar, where=blank)
        return merge(verdict, Validation(tuple(unknown)), _state("junction", "p_bar", p_bar))

    def gas_quality(self) -> Validation:
        """Limits hold where gas flows. The gas in a dead end reaches nobody."""
        h2, blend, settings = self.day.h2, self.grid.blend, self.settings
        flowing = self._by_junction(self.day.throughput_mw) > NO_HYDROGEN_MW / 2
        percent = self._by_junction(100 * h2)
        parts = [
            _state("junction", "h2_percent", percent),
            check_limits(
                "junction",
                "h2_percent",
                percent.where(flowing),
                upper=_or(settings.max_h2_percent, np.inf),
                tolerance=H2_TOLERANCE_PERCENT,
            ),
        ]
        for quantity, values, least in (
            ("hhv_kwh_per_m3", blend.hhv_kwh_per_m3(h2), settings.min_hhv_kwh_per_m3),
            ("wobbe_kwh_per_m3", blend.wobbe_kwh_per_m3(h2), settings.min_wobbe_kwh_per_m3),
        ):
            frame = self._by_junction(values)
            verdict = check_limits(
                "junction",
                quantity,
                frame.where(flowing),
                lower=_or(least, -np.inf),
                tolerance=QUALITY_TOLERANCE_KWH_PER_M3,
            )
            parts += [_state("junction", quantity, frame), verdict]
        return merge(*parts)

    def pipes(self) -> Validation:
        edges = self.grid.edges
        in_pipe = np.flatnonzero([table == "pipe" for table in edges.table])
        pipes, first = np.unique(edges.index[in_pipe], return_index=True)
        mdot = pd.DataFrame(self.day.mdot_kg_per_s[in_pipe[first]].T, self.times, pipes)
        every_pipe = mdot.reindex(columns=rows(self.net, "pipe").index, fill_value=0.0)
        return _state("pipe", "mdot_kg_per_s", every_pipe)

    def gates(self) -> Validation:
        """ext_grids at one junction share its supply equally."""
        node = gates(self.net).junction.map(self.grid.junction_node).dropna().astype(int)
        sharing = node.map(node.value_counts()).to_numpy()
        p_mw = pd.DataFrame(self.day.gate_mw[node].T / sharing, self.times, node.index)
        verdict = check_limits(
            "gas_ext_grid",
            "gas_export_mw",
            -p_mw,
            upper=self.settings.max_export_mw,
            tolerance=FLOW_TOLERANCE_MW,
        )
        every_gate = p_mw.reindex(columns=self.net.ext_grid.index, fill_value=0.0)
        return merge(verdict, _state("gas_ext_grid", "p_mw", every_gate))

    def controls(self) -> Validation:
        """pandapipes lets a control do anything. A real one only throttles, and only forward."""
        edges, day = self.grid.edges, self.day
        p_abs_bar = day.p_bar + self.grid.nodes.ambient_bar[:, None]
        rise_bar = p_abs_bar[edges.to_node] - p_abs_bar[edges.from_node]
        mj_per_kg = self.grid.blend.hhv_kwh_per_kg(day.h2[edges.to_node]) * MJ_PER_KWH
        reverse_mw = -day.mdot_kg_per_s * mj_per_kg
        along_flow = np.sign(edges.set_point)[:, None]
        regulator = edges.kind == EdgeKind.PRESSURE_CONTROL
        throttle = (edges.kind == EdgeKind.FLOW_CONTROL) & (edges.set_point != 0)
        checks = (
            ("press_control", regulator, "p_rise_bar", rise_bar, PRESSURE_TOLERANCE_BAR),
            ("press_control", regulator, "reverse_flow_mw", reverse_mw, FLOW_TOLERANCE_MW),
            ("flow_control", throttle, "p_rise_bar", rise_bar * along_flow, PRESSURE_TOLERANCE_BAR),
        )
        verdicts = []
        for table, chosen, quantity, values, tolerance in checks:
            frame = pd.DataFrame(values[chosen].T, self.times, edges.index[chosen])
            verdicts.append(check_limits(table, quantity, frame, upper=0.0, tolerance=tolerance))
        return merge(*verdicts)

    def unsupplied(self) -> Validation:
        """Demand that no gate reaches. pipeflow converges without it."""
        found = []
        for table, p_mw in self.setpoints.own_mw.items():
            cut_off = ~self.net[table].junction.isin(list(self.grid.junction_node)).to_numpy()
            draws = WITHDRAWAL_SIGN[table] * p_mw.to_numpy() > 0
            found += findings(table, "unsupplied", p_mw, 0.0, where=cut_off & draws)
        return Validation(tuple(found))

    def figures(self, table: str, quantity: str) -> pd.DataFrame | None:
        """What limits outside the optimiser's reach are compared with: a storage's level."""
        if quantity != "m_stored_kg":
            return None
        case = self.setpoints.case
        filled_kg = element_values(case, "gas", table, "mdot_kg_per_s") * case.step_h * 3600
        return filled_kg.cumsum() + numbers(self.net[table], "init_m_stored_kg").fillna(0.0)

    def _stack(self, flows: Sequence[GasFlow | None]) -> GasFlow:
        """One flow whose arrays have time as their last axis, with NaN at unsolved steps."""
        nowhere = np.full(len(self.grid.nodes.junction), np.nan)
        no_flow = np.full(len(self.grid.edges.kind), np.nan)
        unsolved = GasFlow(nowhere, nowhere, nowhere, nowhere, no_flow)
        return GasFlow(
            *(
                np.stack([getattr(flow or unsolved, field.name) for flow in flows], axis=-1)
                for field in fields(GasFlow)
            )
        )

    def _by_junction(self, by_node: Floats) -> pd.DataFrame:
        """Time by every junction of the net, with NaN for those that are cut off."""
        node = self.grid.junction_node
        supplied = pd.DataFrame(by_node[list(node.values())].T, self.times, list(node))
        return supplied.reindex(columns=self.net.junction.index)


def _state(table: str, quantity: str, values: pd.DataFrame) -> Validation:
    return Validation(state=state_columns(table, quantity, values))


def _or(limit: float | None, default: float) -> float:
    return default if limit is None else limit
