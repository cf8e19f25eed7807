"""The nets of `meshed-town`, an invented town. Its case.toml lists every assumption."""

import json

import pandapipes as ps
import pandapower as pp

# Both nets serve the same districts, so an index means the same place in either: name, place in
# the drawing, peak power load in MW, and the day's mean gas demand in kg/s.
_DISTRICTS = (
    ("Station", (0, 1), 0.0, 0.0),
    ("North", (1, 2), 0.9, 0.03),
    ("South", (1, 0), 1.1, 0.04),
    ("Works", (2, 2), 0.6, 0.02),
    ("Centre", (2, 0), 1.4, 0.05),
    ("Harbour", (3, 1), 0.7, 0.04),
    ("Farms", (4, 1), 0.3, 0.02),
)
# Two loops and a spur: from, to, length in km, and the gas pipe's inner diameter in mm.
_ROUTES = (
    (0, 1, 1.2, 150.0),
    (0, 2, 1.5, 125.0),
    (1, 3, 1.0, 150.0),
    (2, 4, 0.8, 100.0),
    (3, 4, 1.1, 100.0),
    (3, 5, 1.6, 100.0),
    (4, 5, 1.3, 80.0),
    (5, 6, 2.5, 80.0),
)
_GENERATORS = ((6, "wind", 6.0), (3, "solar", 2.0))
_CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
_LOAD_TAN_PHI = 0.25
_GATE_BAR = 1.0
_GAS_K = 283.15


def power_net() -> pp.pandapowerNet:
    """A 20 kV cable network that is run with its rings closed."""
    net = pp.create_empty_network(name="Meshed town, power")
    names, places, loads_mw, _ = zip(*_DISTRICTS, strict=True)
    buses = pp.create_buses(net, len(names), vn_kv=20.0, name=list(names))
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in places]
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for start, end, length_km, _ in _ROUTES:
        pp.create_line(net, start, end, length_km, _CABLE)
    p_mw = list(loads_mw[1:])
    pp.create_loads(net, buses[1:], p_mw, [_LOAD_TAN_PHI * mw for mw in p_mw], name=list(names[1:]))
    for bus, profile, mw in _GENERATORS:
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


def gas_net() -> ps.pandapipesNet:
    """A 1 bar network with one gate."""
    net = ps.create_empty_network(name="Meshed town, gas", fluid="hgas")
    names, places, _, demands = zip(*_DISTRICTS, strict=True)
    junctions = ps.create_junctions(
        net, len(names), _GATE_BAR, _GAS_K, name=list(names), geodata=list(places)
    )
    ps.create_ext_grid(net, 0, p_bar=_GATE_BAR, t_k=_GAS_K)
    starts, ends, lengths_km, diameters_mm = map(list, zip(*_ROUTES, strict=True))
    ps.create_pipes_from_parameters(
        net, starts, ends, length_km=lengths_km, inner_diameter_mm=diameters_mm, k_mm=0.1
    )
    ps.create_sinks(net, junctions[1:], list(demands[1:]), name=list(names[1:]))
    return net
