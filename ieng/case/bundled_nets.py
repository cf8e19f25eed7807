"""The nets of the bundled cases. Each case.toml lists the sources and assumptions."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapipes as ps
import pandapipes.networks
import pandapower as pp
import pandapower.networks

# Baran and Wu's feeder, as in pandapower's case33bw: for each bus after the slack, the bus that
# feeds it, that line's resistance and reactance in ohm, and the load in kW and kvar.
_PAPER_FEEDER = (
    (0, 0.0922, 0.047, 100, 60),
    (1, 0.493, 0.2511, 90, 40),
    (2, 0.366, 0.1864, 120, 80),
    (3, 0.3811, 0.1941, 60, 30),
    (4, 0.819, 0.707, 60, 20),
    (5, 0.1872, 0.6188, 200, 100),
    (6, 0.7114, 0.2351, 200, 100),
    (7, 1.03, 0.74, 60, 20),
    (8, 1.044, 0.74, 60, 20),
    (9, 0.1966, 0.065, 45, 30),
    (10, 0.3744, 0.1238, 60, 35),
    (11, 1.468, 1.155, 60, 35),
    (12, 0.5416, 0.7129, 120, 80),
    (13, 0.591, 0.526, 60, 10),
    (14, 0.7463, 0.545, 60, 20),
    (15, 1.289, 1.721, 60, 20),
    (16, 0.732, 0.574, 90, 40),
    (1, 0.164, 0.1565, 90, 40),
    (18, 1.5042, 1.3554, 90, 40),
    (19, 0.4095, 0.4784, 90, 40),
    (20, 0.7089, 0.9373, 90, 40),
    (2, 0.4512, 0.3083, 90, 50),
    (22, 0.898, 0.7091, 420, 200),
    (23, 0.896, 0.7011, 420, 200),
    (5, 0.203, 0.1034, 60, 25),
    (25, 0.2842, 0.1447, 60, 25),
    (26, 1.059, 0.9337, 60, 20),
    (27, 0.8042, 0.7006, 120, 70),
    (28, 0.5075, 0.2585, 200, 600),
    (29, 0.9744, 0.963, 150, 70),
    (30, 0.3105, 0.3619, 210, 100),
    (31, 0.341, 0.5302, 60, 40),
)
_PAPER_TIE_LINES = (
    (20, 7, 2.0),
    (8, 14, 2.0),
    (11, 21, 2.0),
    (17, 32, 0.5),
    (24, 28, 0.5),
)  # r = x
_PAPER_BRANCH_ROWS = {18: -2, 22: 4, 25: 2}  # where the side branches are drawn, by their first bus
_PAPER_GENERATORS = ((17, "wind", 2.0), (21, "solar", 1.0), (24, "wind", 2.0), (32, "solar", 1.0))
_PAPER_BATTERY_BUSES = (17, 32)
_PAPER_UNRATED_KA = 99999.0

# De Wolf and Smeers' network: town, demand in million m3 a day, and a place in the drawing.
_PAPER_TOWNS = (
    ("Zeebrugge", 0.0, (0, 8)),
    ("Dudzele", 0.0, (1, 7.5)),
    ("Brugge", 3.918, (1, 6.5)),
    ("Zomergem", 0.0, (2.5, 6)),
    ("Loenhout", 0.0, (7, 8.5)),
    ("Antwerpen", 4.034, (6, 7)),
    ("Gent", 5.256, (4, 6)),
    ("Voeren", 0.0, (12, 5.5)),
    ("Berneau", 0.0, (11, 5)),
    ("Liege", 6.365, (10, 4.5)),
    ("Warnand", 0.0, (8.5, 4)),
    ("Namur", 2.12, (7, 3.5)),
    ("Anderlues", 0.0, (5.5, 3)),
    ("Peronnes", 0.0, (4.5, 3.5)),
    ("Mons", 6.848, (3.5, 3)),
    ("Blaregnies", 15.616, (3, 2)),
    ("Wanze", 0.0, (8.5, 3)),
    ("Sinsin", 0.0, (9, 2)),
    ("Arlon", 0.222, (11, 0.5)),
    ("Petange", 1.919, (11.5, -0.5)),
)
# Its arcs, with the towns counted from 0: from, to, length in km, and each pipe's diameter in mm.
_PAPER_ARCS = (
    (0, 1, 4.0, (890.0, 890.0)),
    (1, 2, 6.0, (890.0, 890.0)),
    (2, 3, 26.0, (890.0,)),
    (4, 5, 43.0, (590.1,)),
    (5, 6, 29.0, (590.1,)),
    (6, 3, 19.0, (590.1,)),
    (3, 13, 55.0, (890.0,)),
    (7, 8, 5.0, (890.0, 395.5)),
    (8, 9, 20.0, (890.0, 395.5)),
    (9, 10, 25.0, (890.0, 395.5)),
    (10, 11, 42.0, (890.0,)),
    (11, 12, 40.0, (890.0,)),
    (12, 13, 5.0, (890.0,)),
    (13, 14, 10.0, (890.0,)),
    (14, 15, 25.0, (890.0,)),
    (10, 16, 10.5, (395.5,)),
    (16, 17, 26.0, (315.5,)),
    (17, 18, 98.0, (315.5,)),
    (18, 19, 6.0, (315.5,)),
)
_PAPER_LENGTH_SCALE = 1 / 20
_PAPER_DIAMETER_SCALE = 1 / 5
_PAPER_DEMAND_SCALE = 1 / 1000
_PAPER_ROUGHNESS_MM = 0.05
_PAPER_GAS_K = 281.15
_PAPER_GATE_BAR = 4.0
_PAPER_NORMAL_K = 273.15
_PAPER_SECONDS_PER_DAY = 86400

# Both nets serve the same districts, so an index means the same place in either: name, place in
# the drawing, peak power load in MW, and the day's mean gas demand in kg/s.
_TOWN_DISTRICTS = (
    ("Station", (0, 1), 0.0, 0.0),
    ("North", (1, 2), 0.9, 0.03),
    ("South", (1, 0), 1.1, 0.04),
    ("Works", (2, 2), 0.6, 0.02),
    ("Centre", (2, 0), 1.4, 0.05),
    ("Harbour", (3, 1), 0.7, 0.04),
    ("Farms", (4, 1), 0.3, 0.02),
)
# Two loops and a spur: from, to, length in km, and the gas pipe's inner diameter in mm.
_TOWN_ROUTES = (
    (0, 1, 1.2, 150.0),
    (0, 2, 1.5, 125.0),
    (1, 3, 1.0, 150.0),
    (2, 4, 0.8, 100.0),
    (3, 4, 1.1, 100.0),
    (3, 5, 1.6, 100.0),
    (4, 5, 1.3, 80.0),
    (5, 6, 2.5, 80.0),
)
_TOWN_GENERATORS = ((6, "wind", 6.0), (3, "solar", 2.0))
_TOWN_CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
_TOWN_LOAD_TAN_PHI = 0.25
_TOWN_GATE_BAR = 1.0
_TOWN_GAS_K = 283.15

_OBERRHEIN_LOAD_TAN_PHI = 0.2031  # the power factor of 0.98 that mv_oberrhein sets by default
_OBERRHEIN_PEAK_LOAD_SCALING = 0.6
_OBERRHEIN_TAP_POSITION = -2.0
_OBERRHEIN_WIND_PARK_MW = 12.0

# An index means the same place in both nets: name, place in the drawing, peak power load in MW,
# and the day's mean gas demand in kg/s. The gas network ends at the Works.
_VALLEY_PLACES = (
    ("Station", (0, 0), 0.0, 0.0),
    ("Depot", (1, 0), 0.8, 0.04),
    ("Town", (2, 0), 2.6, 0.14),
    ("Works", (3, 0), 1.6, 0.06),
    ("Village", (1, 1), 0.5, None),
    ("Farms", (2, 1.4), 0.3, None),
    ("Ridge", (3, 1.8), 0.0, None),
)
_VALLEY_LINES = (
    (0, 1, 3.0),
    (1, 2, 4.0),
    (2, 3, 5.0),
    (0, 4, 4.0),
    (4, 5, 4.0),
    (5, 6, 4.0),
)  # with km
_VALLEY_PIPES = ((0, 1, 3.0, 150.0), (1, 2, 4.0, 150.0), (2, 3, 5.0, 100.0))  # with km and inner mm
_VALLEY_GENERATORS = ((6, "wind", 10.0), (2, "solar", 3.0))
_VALLEY_LINE = "122-AL1/20-ST1A 20.0"
_VALLEY_LOAD_TAN_PHI = 0.33
_VALLEY_GATE_BAR = 4.0
_VALLEY_GAS_K = 283.15


def ieee33() -> pp.pandapowerNet:
    """The 33-bus feeder with two wind turbines, two solar parks and two batteries."""
    net = pp.create_empty_network(name="IEEE 33-bus feeder", f_hz=60, sn_mva=10)
    buses = pp.create_buses(net, len(_PAPER_FEEDER) + 1, vn_kv=12.66)
    net.bus["name"] = [f"E{bus}" for bus in buses]
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in _drawing()]
    pp.create_ext_grid(net, 0, vm_pu=1.04)
    lines = [(parent, bus, r, x) for bus, (parent, r, x, _, _) in enumerate(_PAPER_FEEDER, start=1)]
    lines += [(start, end, ohm, ohm) for start, end, ohm in _PAPER_TIE_LINES]
    starts, ends, r_ohm, x_ohm = map(list, zip(*lines, strict=True))
    pp.create_lines_from_parameters(net, starts, ends, 1.0, r_ohm, x_ohm, 0.0, _PAPER_UNRATED_KA)
    net.line["in_service"] = net.line.index < len(_PAPER_FEEDER)
    p_mw, q_mvar = ([row[at] / 1000 for row in _PAPER_FEEDER] for at in (3, 4))
    pp.create_loads(net, buses[1:], p_mw, q_mvar)
    for bus, profile, mw in _PAPER_GENERATORS:
        pp.create_sgen(
            net, bus, mw, max_p_mw=mw, name=f"{profile} E{bus}", profile=profile, controllable=True
        )
    for bus in _PAPER_BATTERY_BUSES:
        pp.create_storage(
            net,
            bus,
            p_mw=0.0,
            max_e_mwh=2.0,
            min_e_mwh=1.0,
            soc_percent=75.0,
            min_p_mw=-0.5,
            max_p_mw=0.5,
            name=f"battery E{bus}",
        )
    return net


def belgian20() -> ps.pandapipesNet:
    """The Belgian transmission tree, shrunk to a town's network with one gate."""
    net = ps.create_empty_network(name="Belgian 20-node tree, town scale", fluid="hgas")
    names, demands, places = zip(*_PAPER_TOWNS, strict=True)
    ps.create_junctions(
        net, len(names), _PAPER_GATE_BAR, _PAPER_GAS_K, name=list(names), geodata=list(places)
    )
    ps.create_ext_grid(net, 0, p_bar=_PAPER_GATE_BAR, t_k=_PAPER_GAS_K)
    starts, ends, lengths_km, diameters_mm = zip(*_PAPER_ARCS, strict=True)
    ps.create_pipes_from_parameters(
        net,
        list(starts),
        list(ends),
        length_km=[km * _PAPER_LENGTH_SCALE for km in lengths_km],
        inner_diameter_mm=[_merged_mm(pipes) * _PAPER_DIAMETER_SCALE for pipes in diameters_mm],
        k_mm=_PAPER_ROUGHNESS_MM,
    )
    kg_per_s = (
        1e6
        * _PAPER_DEMAND_SCALE
        * float(net.fluid.get_density(_PAPER_NORMAL_K))
        / _PAPER_SECONDS_PER_DAY
    )
    towns = [town for town, demand in enumerate(demands) if demand]
    flows = [demands[town] * kg_per_s for town in towns]
    ps.create_sinks(net, towns, flows, name=[names[town] for town in towns])
    return net


def _merged_mm(diameters_mm: tuple[float, ...]) -> float:
    """One pipe for parallel ones: at a given pressure drop, flow grows as diameter ** 2.5."""
    return round(sum(diameter**2.5 for diameter in diameters_mm) ** 0.4, 1)


def _drawing() -> list[tuple[int, int]]:
    """A single-line diagram: each bus one place to the right of the bus that feeds it."""
    places = [(0, 0)]
    for bus, (parent, *_) in enumerate(_PAPER_FEEDER, start=1):
        x, y = places[parent]
        places.append((x + 1, _PAPER_BRANCH_ROWS.get(bus, y)))
    return places


def meshed_town_power() -> pp.pandapowerNet:
    """A 20 kV cable network that is run with its rings closed."""
    net = pp.create_empty_network(name="Meshed town, power")
    names, places, loads_mw, _ = zip(*_TOWN_DISTRICTS, strict=True)
    buses = pp.create_buses(net, len(names), vn_kv=20.0, name=list(names))
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in places]
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for start, end, length_km, _ in _TOWN_ROUTES:
        pp.create_line(net, start, end, length_km, _TOWN_CABLE)
    p_mw = list(loads_mw[1:])
    pp.create_loads(
        net, buses[1:], p_mw, [_TOWN_LOAD_TAN_PHI * mw for mw in p_mw], name=list(names[1:])
    )
    for bus, profile, mw in _TOWN_GENERATORS:
        pp.create_sgen(net, bus, mw, max_p_mw=mw, name=profile, profile=profile, controllable=True)
    pp.create_storage(
        net,
        4,
        p_mw=0.0,
        max_e_mwh=2.0,
        min_e_mwh=1.0,
        soc_percent=75.0,
        min_p_mw=-0.5,
        max_p_mw=0.5,
        name="battery",
    )
    return net


def meshed_town_gas() -> ps.pandapipesNet:
    """A 1 bar network with one gate."""
    net = ps.create_empty_network(name="Meshed town, gas", fluid="hgas")
    names, places, _, demands = zip(*_TOWN_DISTRICTS, strict=True)
    junctions = ps.create_junctions(
        net, len(names), _TOWN_GATE_BAR, _TOWN_GAS_K, name=list(names), geodata=list(places)
    )
    ps.create_ext_grid(net, 0, p_bar=_TOWN_GATE_BAR, t_k=_TOWN_GAS_K)
    starts, ends, lengths_km, diameters_mm = map(list, zip(*_TOWN_ROUTES, strict=True))
    ps.create_pipes_from_parameters(
        net, starts, ends, length_km=lengths_km, inner_diameter_mm=diameters_mm, k_mm=0.1
    )
    ps.create_sinks(net, junctions[1:], list(demands[1:]), name=list(names[1:]))
    return net


def oberrhein() -> pp.pandapowerNet:
    """MV Oberrhein, with a wind park at each substation and one battery."""
    # mv_oberrhein() reads this file too, but then runs a power flow that starts numba.
    net = pp.from_json(str(Path(pandapower.networks.__file__).parent / "mv_oberrhein.json"))
    net.name = "MV Oberrhein"
    net.load["q_mvar"] = _OBERRHEIN_LOAD_TAN_PHI * net.load.p_mw
    net.load["scaling"] = _OBERRHEIN_PEAK_LOAD_SCALING
    net.trafo["tap_pos"] = _OBERRHEIN_TAP_POSITION
    net.sgen = net.sgen.assign(q_mvar=0.0, scaling=1.0, max_p_mw=net.sgen.p_mw, profile="solar")
    busbars = net.trafo.lv_bus.tolist()
    for bus in busbars:
        pp.create_sgen(
            net,
            bus,
            _OBERRHEIN_WIND_PARK_MW,
            max_p_mw=_OBERRHEIN_WIND_PARK_MW,
            name=f"wind {bus}",
            profile="wind",
        )
    pp.create_storage(
        net,
        busbars[1],
        p_mw=0.0,
        max_e_mwh=4.0,
        min_e_mwh=2.0,
        soc_percent=75.0,
        min_p_mw=-1.0,
        max_p_mw=1.0,
        name="battery",
    )
    return net


def schutterwald() -> ps.pandapipesNet:
    """Schutterwald with its house connections, as pandapipes ships it."""
    return pandapipes.networks.schutterwald_gas()


def wind_valley_power() -> pp.pandapowerNet:
    """Two 20 kV feeders behind one transformer: one carries the load, and one the wind."""
    net = pp.create_empty_network(name="Wind valley, power")
    names, places, loads_mw, _ = zip(*_VALLEY_PLACES, strict=True)
    pp.create_buses(net, len(names), vn_kv=20.0, name=list(names))
    grid = pp.create_bus(net, 110.0, name="Grid")
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in (*places, (-1, 0))]
    pp.create_ext_grid(net, grid, vm_pu=1.0)
    pp.create_transformer(net, grid, 0, "25 MVA 110/20 kV", tap_pos=-2, name="Station")
    net.trafo[["tap_min", "tap_max"]] = [-2, 0]
    for start, end, length_km in _VALLEY_LINES:
        pp.create_line(net, start, end, length_km, _VALLEY_LINE)
    for bus, (name, p_mw) in enumerate(zip(names, loads_mw, strict=True)):
        if p_mw:
            pp.create_load(net, bus, p_mw, _VALLEY_LOAD_TAN_PHI * p_mw, name=name)
    for bus, profile, mw in _VALLEY_GENERATORS:
        pp.create_sgen(net, bus, mw, max_p_mw=mw, name=profile, profile=profile, controllable=True)
    ratings = {"max_e_mwh": 4.0, "min_e_mwh": 2.0, "min_p_mw": -1.0, "max_p_mw": 1.0}
    pp.create_storage(net, 2, p_mw=0.0, soc_percent=50.0, name="battery", **ratings)
    return net


def wind_valley_gas() -> ps.pandapipesNet:
    """A 4 bar main with one gate."""
    net = ps.create_empty_network(name="Wind valley, gas", fluid="hgas")
    served = [place for place in _VALLEY_PLACES if place[3] is not None]
    names, places, _, demands = map(list, zip(*served, strict=True))
    junctions = ps.create_junctions(
        net, len(names), _VALLEY_GATE_BAR, _VALLEY_GAS_K, name=names, geodata=places
    )
    ps.create_ext_grid(net, 0, p_bar=_VALLEY_GATE_BAR, t_k=_VALLEY_GAS_K)
    starts, ends, lengths_km, diameters_mm = map(list, zip(*_VALLEY_PIPES, strict=True))
    ps.create_pipes_from_parameters(
        net, starts, ends, length_km=lengths_km, inner_diameter_mm=diameters_mm, k_mm=0.1
    )
    ps.create_sinks(net, junctions[1:], demands[1:], name=names[1:])
    return net


BUILDERS: dict[str, dict[str, Callable[[], Any]]] = {
    "power": {
        "ieee33": ieee33,
        "oberrhein": oberrhein,
        "meshed-town": meshed_town_power,
        "wind-valley": wind_valley_power,
    },
    "gas": {
        "belgian20": belgian20,
        "schutterwald": schutterwald,
        "meshed-town": meshed_town_gas,
        "wind-valley": wind_valley_gas,
    },
}
