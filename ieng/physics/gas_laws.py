"""How each edge of a gas network relates its flow to the pressures at its ends.

These are pandapipes' laws, applied to the gas that is in the edge. Flows are energy, in MW, and
pressures are absolute and squared, in bar², because then the laws are close to linear.
"""

from dataclasses import dataclass

import numpy as np
from pandapipes.constants import (
    GRAVITATION_CONSTANT,
    NORMAL_PRESSURE,
    NORMAL_TEMPERATURE,
    P_CONVERSION,
)

from ieng.arrays import Floats
from ieng.grids.blend import MJ_PER_KWH
from ieng.grids.gas import EdgeKind, GasGrid

# Below this flow an edge holds gas from both of its ends. Light gas can then rest on top of
# heavy gas in a sloping pipe, which has no solution if the pipe must hold one or the other.
CREEPING_MW = 1e-6
# Below this Reynolds number the loss is linear in the flow. Swamee and Jain's formula has a pole
# at 7, and Colebrook's loss does not vanish with the flow.
_LOWEST_REYNOLDS = 20.0
# In bar² per MW. It shares the flow between lossless edges in parallel.
_LEAST_RESISTANCE = 1e-12
_LOWEST_SQUARED_BAR = 1e-4
_COLEBROOK_ITERATIONS = 6


@dataclass(frozen=True)
class Tangent:
    """Each edge's law as `error = 0`, with the derivatives of the error."""

    error: Floats
    by_from: Floats
    by_to: Floats
    by_flow: Floats


class EdgeLaws:
    def __init__(self, grid: GasGrid) -> None:
        self.grid = grid
        nodes, edges = grid.nodes, grid.edges
        self.ends = np.array([edges.from_node, edges.to_node])
        self.end_temperature_k = nodes.temperature_k[self.ends]
        self.temperature_k = self.end_temperature_k.mean(axis=0)
        self.fall_m = nodes.height_m[edges.from_node] - nodes.height_m[edges.to_node]
        self.area_m2 = np.pi * edges.diameter_m**2 / 4
        self.extra_ratio = np.where(edges.kind == EdgeKind.COMPRESSOR, edges.set_point - 1, 0.0)

    def h2(self, flow_mw: Floats, energy_share: Floats) -> Floats:
        """The hydrogen share by volume in each edge: that of the node it is fed from."""
        at_from, at_to = energy_share[self.ends]
        forward = np.clip(0.5 + flow_mw / (2 * CREEPING_MW), 0, 1)
        return self.grid.blend.volume_share(at_to + forward * (at_from - at_to))

    def mj_per_kg(self, h2: Floats) -> Floats:
        return self.grid.blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH

    def tangent(self, squared_bar: Floats, flow_mw: Floats, energy_share: Floats) -> Tangent:
        """Linearise `p_from² - p_to² + lift + weight - friction = 0` by finite differences."""
        at_from, at_to = squared_bar[self.ends]
        point = np.array([at_from, at_to, flow_mw])
        nudge = 1e-7 * np.abs(point) + CREEPING_MW / 100
        nudge[2] *= np.where(flow_mw < 0, -1, 1)
        probes = point[:, None] + np.eye(3, 4, k=1)[:, :, None] * nudge[:, None]
        terms = self._terms(probes[:2], probes[2], energy_share)
        # Term by term, so that the rounding of a large one does not swamp a small one.
        by_from, by_to, by_flow = sum(term[1:] - term[0] for term in terms) / nudge
        # Only a pump's curve may rise with the flow; heavy gas above light gas only seems to.
        by_flow = np.where(self.grid.edges.kind == EdgeKind.PUMP, by_flow, -np.abs(by_flow))
        return Tangent(
            error=at_from - at_to + sum(term[0] for term in terms) - _LEAST_RESISTANCE * flow_mw,
            by_from=by_from + 1,
            by_to=by_to - 1,
            by_flow=by_flow - _LEAST_RESISTANCE,
        )

    def _terms(self, squared_bar: Floats, flow_mw: Floats, energy_share: Floats) -> list[Floats]:
        h2 = self.h2(flow_mw, energy_share)
        mdot = flow_mw / self.mj_per_kg(h2)
        # An iterate may pass through a vacuum on its way to a solution.
        p_from, p_to = np.sqrt(np.maximum(squared_bar, _LOWEST_SQUARED_BAR))
        inlet = self._density(h2, p_from, self.end_temperature_k[0])
        outlet = self._density(h2, p_to, self.end_temperature_k[1])
        weight_bar = (inlet + outlet) / 2 * GRAVITATION_CONSTANT * self.fall_m / P_CONVERSION
        lift_bar = np.where(flow_mw < -CREEPING_MW, 0.0, self._lift_bar(p_from, mdot / inlet))
        mean_bar = 2 / 3 * (p_from + p_to - p_from * p_to / (p_from + p_to))
        return [
            lift_bar * (2 * p_from + lift_bar),
            weight_bar * (p_from + lift_bar + p_to),
            -self._friction(h2, mdot, mean_bar),
        ]

    def _density(self, h2: Floats, p_abs_bar: Floats, temperature_k: Floats) -> Floats:
        blend = self.grid.blend
        compression = p_abs_bar / NORMAL_PRESSURE * NORMAL_TEMPERATURE / temperature_k
        return blend.normal_density(h2) * compression / blend.compressibility(h2, p_abs_bar)

    def _lift_bar(self, p_from: Floats, inlet_m3_per_s: Floats) -> Floats:
        """What compressors and pumps add in forward flow. Reverse flow bypasses them."""
        lift = self.extra_ratio * p_from
        for edge, curve in self.grid.edges.pump_curves.items():
            m3_per_h = 3600 * np.maximum(inlet_m3_per_s[:, edge], 0)
            lift[:, edge] = np.maximum(np.polyval(curve, m3_per_h), 0)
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
            return 64 / reynolds + (1.14 - 2 * np.log10(relative_roughness)) ** -2.0
    inverse_root = -2 * np.log10(relative_roughness / 3.7 + 5.74 / reynolds**0.9)
    if model == "colebrook":
        # Newton's method, from Swamee and Jain's approximation.
        for _ in range(_COLEBROOK_ITERATIONS):
            inner = 2.51 * inverse_root / reynolds + relative_roughness / 3.71
            slope = 1 + 2 * 2.51 / (np.log(10) * reynolds * inner)
            inverse_root = inverse_root - (inverse_root + 2 * np.log10(inner)) / slope
    return inverse_root**-2.0
