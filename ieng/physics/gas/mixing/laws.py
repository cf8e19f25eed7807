"""How each edge of a gas network relates its flow to the pressures at its ends.

These are pandapipes' laws, applied to the gas that is in the edge. Flows are energy, in MW, and
pressures are absolute and squared, in bar², because then the laws are close to linear.
"""

import numpy as np
from pandapipes.constants import (
    GRAVITATION_CONSTANT,
    NORMAL_PRESSURE,
    NORMAL_TEMPERATURE,
    P_CONVERSION,
)

from ieng.arrays import Bools, Floats
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.blend import MJ_PER_KWH
from ieng.grids.gas.releases import NIKURADSE_OFFSET
from ieng.physics.gas.mixing.shares import CREEP_MW, forward_share

FLOW = 2  # its row among the variables of the laws
# Below this Reynolds number the loss is linear in the flow. Swamee and Jain's formula has a pole
# at 7, and Colebrook's loss does not vanish with the flow.
_LOWEST_REYNOLDS = 20.0
# In bar² per MW. It shares the flow between lossless edges in parallel.
_LEAST_RESISTANCE = 1e-12
_LOWEST_SQUARED_BAR = 1e-4
_COLEBROOK_ITERATIONS = 6


class EdgeLaws:
    """The laws of all edges. `bypassed` marks the compressors and pumps that add no pressure."""

    def __init__(self, grid: GasGrid, bypassed: Bools) -> None:
        self.grid, self.bypassed = grid, bypassed
        nodes, edges = grid.nodes, grid.edges
        holds_pressure = edges.kind == EdgeKind.PRESSURE_CONTROL
        self.holds_flow = edges.kind == EdgeKind.FLOW_CONTROL
        self.uncontrolled = ~(holds_pressure | self.holds_flow)
        self.ends = np.array([edges.from_node, edges.to_node])
        # The law of a pressure control is about its controlled node, which may be remote.
        far_node = np.where(holds_pressure, edges.controlled_node, edges.to_node)
        self.pressure_nodes = np.array([edges.from_node, far_node])
        self.linear = np.outer([1, -1, -_LEAST_RESISTANCE, 0, 0], self.uncontrolled)
        self.linear[1, holds_pressure] = 1.0
        self.target = np.select(
            [holds_pressure, self.holds_flow],
            [(edges.set_point + nodes.ambient_bar[far_node]) ** 2, edges.set_point],
        )
        self.end_temperature_k = nodes.temperature_k[self.ends]
        self.temperature_k = self.end_temperature_k.mean(axis=0)
        self.fall_m = nodes.height_m[edges.from_node] - nodes.height_m[edges.to_node]
        self.area_m2 = np.pi * edges.diameter_m**2 / 4
        self.extra_ratio = np.where(edges.kind == EdgeKind.COMPRESSOR, edges.set_point - 1, 0.0)

    def variables(self, squared_bar: Floats, flow_mw: Floats, energy_share: Floats) -> Floats:
        """What the laws depend on, [variable, edge]: two pressures, the flow and two shares."""
        return np.array([*squared_bar[self.pressure_nodes], flow_mw, *energy_share[self.ends]])

    def mdot_kg_per_s(self, variables: Floats) -> Floats:
        return self._gas(variables)[1]

    def error(self, variables: Floats) -> Floats:
        """By how much each edge misses its law."""
        linear = (self.linear * variables).sum(axis=0) - self.target
        return linear + sum(self._terms(variables))

    def slopes(self, variables: Floats) -> Floats:
        """The derivatives of `error`, [variable, edge], by finite differences."""
        nudge = 1e-7 * np.abs(variables) + 1e-8
        nudge[FLOW] = np.copysign(1e-7 * np.abs(variables[FLOW]) + 1e-4 * CREEP_MW, variables[FLOW])
        probes = variables[:, None] + np.eye(5, 6, k=1)[:, :, None] * nudge[:, None]
        # Term by term, so that the rounding of a large one does not swamp a small one.
        changes = sum(term[1:] - term[0] for term in self._terms(probes))
        return self.linear + changes / nudge

    def _gas(self, variables: Floats) -> tuple[Floats, Floats]:
        """The hydrogen share by volume of the node that feeds each edge, and the mass flow."""
        flow_mw, at_from, at_to = variables[FLOW:]
        blend = self.grid.blend
        h2 = blend.volume_share(at_to + forward_share(flow_mw) * (at_from - at_to))
        return h2, flow_mw / (blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH)

    def _terms(self, variables: Floats) -> list[Floats]:
        """The nonlinear terms of `p_from² - p_to² + lift + weight - friction = 0`.

        A control has its set point in place of this law.
        """
        h2, mdot = self._gas(variables)
        # An iterate may pass through a vacuum on its way to a solution.
        p_from, p_to = np.sqrt(np.maximum(variables[:FLOW], _LOWEST_SQUARED_BAR))
        inlet = self._density(h2, p_from, self.end_temperature_k[0])
        outlet = self._density(h2, p_to, self.end_temperature_k[1])
        weight_bar = (inlet + outlet) / 2 * GRAVITATION_CONSTANT * self.fall_m / P_CONVERSION
        lift_bar = np.where(self.bypassed, 0.0, self._lift_bar(p_from, mdot / inlet))
        mean_bar = 2 / 3 * (p_from + p_to - p_from * p_to / (p_from + p_to))
        return [
            lift_bar * (2 * p_from + lift_bar),
            self.uncontrolled * weight_bar * (p_from + lift_bar + p_to),
            -self._friction(h2, mdot, mean_bar),
            self.holds_flow * mdot,
        ]

    def _density(self, h2: Floats, p_abs_bar: Floats, temperature_k: Floats) -> Floats:
        blend = self.grid.blend
        compression = p_abs_bar / NORMAL_PRESSURE * NORMAL_TEMPERATURE / temperature_k
        return blend.pipeflow_density(h2) * compression / blend.compressibility(h2, p_abs_bar)

    def _lift_bar(self, p_from: Floats, inlet_m3_per_s: Floats) -> Floats:
        """What compressors and pumps add while they run."""
        lift = self.extra_ratio * p_from
        for edge, curve in self.grid.edges.pump_curves.items():
            m3_per_h = 3600 * np.maximum(inlet_m3_per_s[..., edge], 0)
            lift[..., edge] = np.maximum(np.polyval(curve, m3_per_h), 0)
        return lift

    def _friction(self, h2: Floats, mdot: Floats, mean_bar: Floats) -> Floats:
        """Weymouth's loss of squared pressure, `(lambda L / D + zeta) p / rho m|m| / A²`."""
        edges = self.grid.edges
        viscosity = self.grid.blend.viscosity(h2, self.temperature_k)
        mdot_per_reynolds = viscosity * self.area_m2 / edges.diameter_m
        reynolds = np.maximum(np.abs(mdot) / mdot_per_reynolds, _LOWEST_REYNOLDS)
        factor = friction_factor(
            self.grid.friction_model, reynolds, edges.roughness_m / edges.diameter_m
        )
        losses = factor * edges.length_m / edges.diameter_m + edges.loss_coefficient
        bar_per_density = mean_bar / self._density(h2, mean_bar, self.temperature_k)
        squared_flux = mdot * reynolds * mdot_per_reynolds / self.area_m2**2
        return losses * bar_per_density * squared_flux / P_CONVERSION


def friction_factor(model: str, reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Darcy's friction factor as pandapipes computes it for a gas."""
    if model == "nikuradse":
        with np.errstate(divide="ignore"):  # a smooth pipe has no turbulent part
            return 64 / reynolds + (NIKURADSE_OFFSET - 2 * np.log10(relative_roughness)) ** -2.0
    inverse_root = -2 * np.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9)
    if model == "colebrook":
        # Newton's method, from Swamee and Jain's approximation.
        for _ in range(_COLEBROOK_ITERATIONS):
            inner = 2.51 * inverse_root / reynolds + relative_roughness / 3.71
            slope = 1 + 2 * 2.51 / (np.log(10) * reynolds * inner)
            inverse_root = inverse_root - (inverse_root + 2 * np.log10(inner)) / slope
    return inverse_root**-2.0
