"""The law of each edge of a gas network, in the optimiser's terms: energy and squared pressure."""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.grids.gas.releases import NIKURADSE_OFFSET

_NORMAL_BAR, _NORMAL_K = 1.01325, 273.15
_LOWEST_SQUARED_BAR = 1e-4  # an overloaded trial point may fall below vacuum
_LOWEST_REYNOLDS = 30.0  # the turbulent formulas have poles below this


@dataclass(frozen=True)
class EdgeState:
    """The arguments of the law, each as [edge, step]."""

    flow_mw: Floats
    start_pressure: Floats  # squared absolute bar
    end_pressure: Floats
    start_share: Floats  # hydrogen's share of the energy
    end_share: Floats


def law_residual(grid: GasGrid, state: EdgeState, creep_mw: float, may_bypass: bool) -> Floats:
    """Zero where an edge obeys its law; for a pipe, p_i^2 - p_j^2 + H - K m|m| - B m.

    An edge carries its upstream blend. Below `creep_mw` it passes smoothly to the other end's.
    A pressure control is left out: its law is the pressure of the node that it controls.
    """
    edges, nodes, blend = grid.edges, grid.nodes, grid.blend
    forward = (1 + np.tanh(state.flow_mw / creep_mw)) / 2
    h2 = blend.volume_share(forward * state.start_share + (1 - forward) * state.end_share)
    mass_flow = state.flow_mw / (3.6 * blend.hhv_kwh_per_kg(h2))
    start_bar = np.sqrt(state.start_pressure.clip(min=_LOWEST_SQUARED_BAR))
    end_bar = np.sqrt(state.end_pressure.clip(min=_LOWEST_SQUARED_BAR))
    start_k = nodes.temperature_k[edges.from_node, None]
    end_k = nodes.temperature_k[edges.to_node, None]

    def density(bar: Floats, kelvin: Floats) -> Floats:
        expansion = _NORMAL_BAR * kelvin * blend.compressibility(h2, bar) / (_NORMAL_K * bar)
        return blend.pipeflow_density(h2) / expansion

    inlet_density = density(start_bar, start_k)
    fall_m = (nodes.height_m[edges.from_node] - nodes.height_m[edges.to_node])[:, None]
    lift_bar = (inlet_density + density(end_bar, end_k)) / 2 * 9.81 * fall_m / 1e5
    lift_bar += _machine_lift(grid, mass_flow / inlet_density, start_bar, may_bypass)

    mean_k, total_bar = (start_k + end_k) / 2, start_bar + end_bar
    mean_bar = 2 / 3 * (total_bar - start_bar * end_bar / total_bar)
    loss = _friction(grid, mass_flow, blend.viscosity(h2, mean_k))
    loss *= _NORMAL_BAR * mean_k * blend.compressibility(h2, mean_bar)
    loss /= _NORMAL_K * 1e5 * blend.pipeflow_density(h2)

    residual = state.start_pressure - state.end_pressure + total_bar * lift_bar - loss
    metered = edges.kind == EdgeKind.FLOW_CONTROL
    residual[metered] = edges.set_point[metered, None] - mass_flow[metered]
    residual[edges.kind == EdgeKind.PRESSURE_CONTROL] = 0
    return residual


def linepack_mwh_per_m3(grid: GasGrid, state: EdgeState) -> Floats:
    """The energy in a cubic metre of each edge at its mean pressure, with its start's blend."""
    edges, blend, h2 = grid.edges, grid.blend, grid.blend.volume_share(state.start_share)
    start_bar = np.sqrt(state.start_pressure.clip(min=_LOWEST_SQUARED_BAR))
    end_bar = np.sqrt(state.end_pressure.clip(min=_LOWEST_SQUARED_BAR))
    mean_bar = 2 / 3 * (start_bar + end_bar**2 / (start_bar + end_bar))
    kelvin = grid.nodes.temperature_k
    mean_k = (kelvin[edges.from_node, None] + kelvin[edges.to_node, None]) / 2
    expansion = _NORMAL_BAR * mean_k * blend.compressibility(h2, mean_bar) / (_NORMAL_K * mean_bar)
    return blend.linepack_kwh_per_m3(h2) / (1000 * expansion)


def _machine_lift(
    grid: GasGrid, inlet_m3_per_s: Floats, inlet_bar: Floats, may_bypass: bool
) -> Floats:
    """The pressure that compressors and pumps add. In reverse they are bypassed, if they may be."""
    edges = grid.edges
    ratio = np.where(edges.kind == EdgeKind.COMPRESSOR, edges.set_point, 1.0)
    lift = (ratio[:, None] - 1) * inlet_bar
    for edge, curve in edges.pump_curves.items():
        lift[edge] = np.polyval(curve, 3600 * inlet_m3_per_s[edge].clip(min=0)).clip(min=0)
    return np.where(may_bypass & (inlet_m3_per_s < -1e-12), 0.0, lift)


def _friction(grid: GasGrid, mass_flow: Floats, viscosity: Floats) -> Floats:
    """(lambda L / D + zeta) m |m| / A^2, by pandapipes' friction models."""
    edges = grid.edges
    diameter, length = edges.diameter_m[:, None], edges.length_m[:, None]
    roughness = np.where(length > 0, edges.roughness_m[:, None] / diameter, 1e-3)
    area = np.pi * diameter**2 / 4
    laminar: Floats | float = 0.0
    if grid.friction_model == "nikuradse":
        with np.errstate(divide="ignore"):
            factor = (NIKURADSE_OFFSET - 2 * np.log10(roughness)) ** -2
        laminar = 64 * viscosity * area * length / diameter**2 * mass_flow
    else:
        reynolds = (np.abs(mass_flow) * diameter / (viscosity * area)).clip(min=_LOWEST_REYNOLDS)
        factor = 0.25 / np.log10(roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
        if grid.friction_model == "colebrook":
            factor = _colebrook(factor, reynolds, roughness)
    resistance = factor * length / diameter + edges.loss_coefficient[:, None]
    return (resistance * mass_flow * np.abs(mass_flow) + laminar) / area**2


def _colebrook(guess: Floats, reynolds: Floats, roughness: Floats) -> Floats:
    inverse_root = guess**-0.5
    for _ in range(4):  # Newton's method, from a guess that is a few percent off
        inner = 2.51 * inverse_root / reynolds + roughness / 3.71
        slope = 1 + 2 * 2.51 / (np.log(10) * reynolds * inner)
        inverse_root = inverse_root - (inverse_root + 2 * np.log10(inner)) / slope
    return inverse_root**-2
