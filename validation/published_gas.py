"""Compare the mixing solver with two published gas flows.

    python validation/published_gas.py --belgian NODES.csv ARCS.csv CONSTANTS.json --blend CASE.json

The Belgian transmission network is De Wolf and Smeers', Management Science 46(11), 2000. The
blend is the 8-node case of Sodwatana, Kazi, Sundar and Zlotnik, ACC 2023 (lanl-ansi/phydras).
Each is built as a pandapipes net with its authors' gas properties and friction factors.
"""

import argparse
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapipes as pp
import pandas as pd
from pandapipes.constants import MOLAR_MASS_AIR, NORMAL_PRESSURE, NORMAL_TEMPERATURE, R_UNIVERSAL
from pandapipes.properties.fluids import Fluid, create_constant_fluid

from ieng.case.case import Case
from ieng.case.settings import Settings
from ieng.errors import NotConvergedError
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.blend import Blend, Constituent
from ieng.grids.gas.convert import gas_grid
from ieng.grids.gas.layout import NIKURADSE_OFFSET
from ieng.replay.mixing import GasFlow, Injections, solve_gas_flow

# The constant in the Belgian pipe law, for mm, km, bar and million m3 a day.
_BELGIAN_LAW = 96.074830e-15


@dataclass(frozen=True)
class Comparison:
    subject: str
    error: float
    allowed: float
    unit: str


def compare_belgian(
    nodes: pd.DataFrame, arcs: pd.DataFrame, constants: dict[str, Any]
) -> list[Comparison]:
    """Supplies and demands are given, with the pressure at the first node.

    The published solution lifts the pressure along one compressor arc by an amount that it
    does not state. That arc is a pressure control here, so its outlet is not a result.
    """
    net = pp.create_empty_network(fluid=_ideal_gas(constants["delta"], 50.0, constants["z"]))
    nodes = nodes.set_index("node")
    gauge_bar = nodes.p_ref_bar - NORMAL_PRESSURE
    pp.create_junctions(net, len(nodes), 50.0, constants["T_K"], index=nodes.index)
    pp.create_ext_grid(net, nodes.index[0], gauge_bar.iloc[0], constants["T_K"])
    demand = (nodes.demand_mm3d - nodes.supply_ref_mm3d) * _kg_per_s_per_mm3d(constants["delta"])
    pp.create_sinks(net, nodes.index[1:], demand.to_numpy()[1:])
    for arc in arcs.itertuples():
        start, end = arc.from_node, arc.to_node
        if arc.compressor and gauge_bar[end] > gauge_bar[start]:
            pp.create_pressure_control(net, start, end, end, gauge_bar[end])
        else:
            friction = (2 * np.log10(3.7 * arc.diameter_mm / constants["roughness_mm"])) ** -2
            _create_pipe(net, start, end, arc.length_km, arc.diameter_mm, friction)
    grid = _grid(net)
    flow = _solve(grid, np.zeros(len(nodes)))
    error = np.abs(flow.p_bar - gauge_bar[grid.nodes.junction].to_numpy()).max()
    return [Comparison("Belgian network, pressure", error, 0.01, "bar")]


def compare_blend(data: dict[str, Any]) -> list[Comparison]:
    """Energy demands, hydrogen injections and compressor ratios are given, for each result."""
    hydrogen = Constituent.of(_ideal_gas(data["G_h2"], data["calorific_mj_kg"]["h2"]))
    comparisons = []
    for name, result in data["results"].items():
        grid = _grid(_blend_net(data, result))
        grid = replace(grid, blend=Blend(grid.blend.gas, hydrogen))
        hydrogen_mw = np.zeros(len(grid.nodes.junction))
        for key, injection in data["injections"].items():
            mdot = result["injection_flows"][key] * injection["concentration"]
            node = grid.junction_node[injection["node_id"]]
            hydrogen_mw[node] += mdot * data["calorific_mj_kg"]["h2"]
        flow = _solve(grid, hydrogen_mw)
        pascal = np.array([result["pressure"][str(at)] for at in grid.nodes.junction])
        by_mass = np.array([result["node_concentration"][str(at)] for at in grid.nodes.junction])
        p_error = np.abs((flow.p_bar + NORMAL_PRESSURE) * 1e5 / pascal - 1).max()
        h2_error = np.abs(grid.blend.mass_share(flow.h2) - by_mass).max()
        comparisons += [
            Comparison(f"8-node blend {name}, pressure", 100 * p_error, 0.1, "%"),
            Comparison(f"8-node blend {name}, hydrogen by mass", 100 * h2_error, 0.1, "points"),
        ]
    return comparisons


def _blend_net(data: dict[str, Any], result: dict[str, Any]) -> pp.pandapipesNet:
    mj_per_kg, slack = data["calorific_mj_kg"]["ng"], data["slack"]
    net = pp.create_empty_network(fluid=_ideal_gas(data["G_ng"], mj_per_kg))
    index = [int(node) for node in result["pressure"]]
    pp.create_junctions(net, len(index), 40.0, data["T_K"], index=index)
    pp.create_ext_grid(net, slack["node"], slack["pressure"] / 1e5 - NORMAL_PRESSURE, data["T_K"])
    for pipe in data["pipes"].values():
        size = pipe["length"] / 1000, pipe["diameter"] * 1000
        _create_pipe(net, pipe["from_node"], pipe["to_node"], *size, pipe["friction_factor"])
    for key, unit in data["compressors"].items():
        ratio = result["compressor_ratio"][key]
        pp.create_compressor(net, unit["from_node"], unit["to_node"], ratio)
    for key, withdrawal in data["withdrawals"].items():
        pp.create_sink(net, withdrawal["node_id"], result["withdrawal_energy"][key] / mj_per_kg)
    return net


def _normal_density(relative_density: float) -> float:
    molar_mass = relative_density * MOLAR_MASS_AIR
    return molar_mass * NORMAL_PRESSURE * 1e5 / (R_UNIVERSAL * NORMAL_TEMPERATURE)


def _ideal_gas(relative_density: float, mj_per_kg: float, z: float = 1.0) -> Fluid:
    """Both sources leave out the laminar term, so the gas has next to no viscosity."""
    return create_constant_fluid(
        "published gas",
        "gas",
        density=_normal_density(relative_density),
        viscosity=1e-12,
        compressibility=z,
        der_compressibility=0.0,
        hhv=mj_per_kg / MJ_PER_KWH,
    )


def _kg_per_s_per_mm3d(relative_density: float) -> float:
    """The mass of the Belgian cubic metre, whose reference state is only given by its pipe law.

    In SI units Weymouth's law is m² = pi² D^5 M (p1² - p2²) / (16 lambda z R T L).
    """
    si_law = np.pi**2 / 16 * relative_density * MOLAR_MASS_AIR / R_UNIVERSAL
    in_mm_km_bar = si_law * 1e-3**5 / 1e3 * 1e5**2
    return float(np.sqrt(in_mm_km_bar * relative_density / _BELGIAN_LAW))


def _create_pipe(
    net: pp.pandapipesNet, start: int, end: int, km: float, diameter_mm: float, friction: float
) -> None:
    """A pipe with the roughness at which pandapipes' formula gives this friction factor."""
    k_mm = diameter_mm / 10 ** ((friction**-0.5 - NIKURADSE_OFFSET) / 2)
    pp.create_pipe_from_parameters(net, start, end, km, diameter_mm, k_mm=k_mm)


def _grid(net: pp.pandapipesNet) -> GasGrid:
    times = pd.date_range("2000-01-01", periods=2, freq="h", name="time")
    settings = Settings.model_validate({"gas": {"price_per_mwh": 0.0}})
    return gas_grid(Case(gas=net, profiles=pd.DataFrame(index=times), settings=settings))


def _solve(grid: GasGrid, hydrogen_mw: np.ndarray) -> GasFlow:
    injections = Injections(grid.nodes.demand_mw[:, 0], grid.nodes.source_mw[:, 0], hydrogen_mw)
    if (flow := solve_gas_flow(grid, injections)) is None:
        raise NotConvergedError("The mixing solver found no solution.")
    return flow


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--belgian", nargs=3, type=Path, metavar=("NODES", "ARCS", "CONSTANTS"))
    parser.add_argument("--blend", type=Path, metavar="CASE")
    arguments = parser.parse_args()
    comparisons = []
    if arguments.belgian:
        nodes, arcs, constants = arguments.belgian
        law = json.loads(constants.read_bytes())
        comparisons += compare_belgian(pd.read_csv(nodes), pd.read_csv(arcs), law)
    if arguments.blend:
        comparisons += compare_blend(json.loads(arguments.blend.read_bytes()))
    if not comparisons:
        parser.error("give --belgian, --blend or both")
    for each in comparisons:
        print(f"{each.subject:40} off by {each.error:.1e} {each.unit} (allowed: {each.allowed})")
    return int(not all(each.error <= each.allowed for each in comparisons))


if __name__ == "__main__":
    raise SystemExit(main())
