"""The nets of `ieee33-belgian20`. Its case.toml lists every source and assumption."""

import json

import pandapipes as ps
import pandapower as pp

# Baran and Wu's feeder, as in pandapower's case33bw: for each bus after the slack, the bus that
# feeds it, that line's resistance and reactance in ohm, and the load in kW and kvar.
_FEEDER = (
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
_TIE_LINES = ((20, 7, 2.0), (8, 14, 2.0), (11, 21, 2.0), (17, 32, 0.5), (24, 28, 0.5))  # r = x
_BRANCH_ROWS = {18: -2, 22: 4, 25: 2}  # where the side branches are drawn, by their first bus
_GENERATORS = ((17, "wind", 2.0), (21, "solar", 1.0), (24, "wind", 2.0), (32, "solar", 1.0))
_BATTERY_BUSES = (17, 32)
_UNRATED_KA = 99999.0

# De Wolf and Smeers' network: town, demand in million m3 a day, and a place in the drawing.
_TOWNS = (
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
_ARCS = (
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
_LENGTH_SCALE = 1 / 20
_DIAMETER_SCALE = 1 / 5
_DEMAND_SCALE = 1 / 1000
_ROUGHNESS_MM = 0.05
_GAS_K = 281.15
_GATE_BAR = 4.0
_NORMAL_K = 273.15
_SECONDS_PER_DAY = 86400


def power_net() -> pp.pandapowerNet:
    """The 33-bus feeder with two wind turbines, two solar parks and two batteries."""
    net = pp.create_empty_network(name="IEEE 33-bus feeder", f_hz=60, sn_mva=10)
    buses = pp.create_buses(net, len(_FEEDER) + 1, vn_kv=12.66)
    net.bus["name"] = [f"E{bus}" for bus in buses]
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in _drawing()]
    pp.create_ext_grid(net, 0, vm_pu=1.04)
    lines = [(parent, bus, r, x) for bus, (parent, r, x, _, _) in enumerate(_FEEDER, start=1)]
    lines += [(start, end, ohm, ohm) for start, end, ohm in _TIE_LINES]
    starts, ends, r_ohm, x_ohm = map(list, zip(*lines, strict=True))
    pp.create_lines_from_parameters(net, starts, ends, 1.0, r_ohm, x_ohm, 0.0, _UNRATED_KA)
    net.line["in_service"] = net.line.index < len(_FEEDER)
    p_mw, q_mvar = ([row[at] / 1000 for row in _FEEDER] for at in (3, 4))
    pp.create_loads(net, buses[1:], p_mw, q_mvar)
    for bus, profile, mw in _GENERATORS:
        pp.create_sgen(
            net, bus, mw, max_p_mw=mw, name=f"{profile} E{bus}", profile=profile, controllable=True
        )
    for bus in _BATTERY_BUSES:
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


def gas_net() -> ps.pandapipesNet:
    """The Belgian transmission tree, shrunk to a town's network with one gate."""
    net = ps.create_empty_network(name="Belgian 20-node tree, town scale", fluid="hgas")
    names, demands, places = zip(*_TOWNS, strict=True)
    ps.create_junctions(net, len(names), _GATE_BAR, _GAS_K, name=list(names), geodata=list(places))
    ps.create_ext_grid(net, 0, p_bar=_GATE_BAR, t_k=_GAS_K)
    starts, ends, lengths_km, diameters_mm = zip(*_ARCS, strict=True)
    ps.create_pipes_from_parameters(
        net,
        list(starts),
        list(ends),
        length_km=[km * _LENGTH_SCALE for km in lengths_km],
        inner_diameter_mm=[_merged_mm(pipes) * _DIAMETER_SCALE for pipes in diameters_mm],
        k_mm=_ROUGHNESS_MM,
    )
    kg_per_s = 1e6 * _DEMAND_SCALE * float(net.fluid.get_density(_NORMAL_K)) / _SECONDS_PER_DAY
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
    for bus, (parent, *_) in enumerate(_FEEDER, start=1):
        x, y = places[parent]
        places.append((x + 1, _BRANCH_ROWS.get(bus, y)))
    return places
