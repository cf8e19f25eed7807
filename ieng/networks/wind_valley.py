"""The nets of `wind-valley`, an invented district. Its case.toml lists every assumption."""

import json

import pandapipes as ps
import pandapower as pp

# An index means the same place in both nets: name, place in the drawing, peak power load in MW,
# and the day's mean gas demand in kg/s. The gas network ends at the Works.
_PLACES = (
    ("Station", (0, 0), 0.0, 0.0),
    ("Depot", (1, 0), 0.8, 0.04),
    ("Town", (2, 0), 2.6, 0.14),
    ("Works", (3, 0), 1.6, 0.06),
    ("Village", (1, 1), 0.5, None),
    ("Farms", (2, 1.4), 0.3, None),
    ("Ridge", (3, 1.8), 0.0, None),
)
_LINES = ((0, 1, 3.0), (1, 2, 4.0), (2, 3, 5.0), (0, 4, 4.0), (4, 5, 4.0), (5, 6, 4.0))  # with km
_PIPES = ((0, 1, 3.0, 150.0), (1, 2, 4.0, 150.0), (2, 3, 5.0, 100.0))  # with km and inner mm
_GENERATORS = ((6, "wind", 10.0), (2, "solar", 3.0))
_LINE = "122-AL1/20-ST1A 20.0"
_LOAD_TAN_PHI = 0.33
_GATE_BAR = 4.0
_GAS_K = 283.15


def power_net() -> pp.pandapowerNet:
    """Two 20 kV feeders behind one transformer: one carries the load, and one the wind."""
    net = pp.create_empty_network(name="Wind valley, power")
    names, places, loads_mw, _ = zip(*_PLACES, strict=True)
    pp.create_buses(net, len(names), vn_kv=20.0, name=list(names))
    grid = pp.create_bus(net, 110.0, name="Grid")
    net.bus["geo"] = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in (*places, (-1, 0))]
    pp.create_ext_grid(net, grid, vm_pu=1.0)
    pp.create_transformer(net, grid, 0, "25 MVA 110/20 kV", tap_pos=-2, name="Station")
    net.trafo[["tap_min", "tap_max"]] = [-2, 0]
    for start, end, length_km in _LINES:
        pp.create_line(net, start, end, length_km, _LINE)
    for bus, (name, p_mw) in enumerate(zip(names, loads_mw, strict=True)):
        if p_mw:
            pp.create_load(net, bus, p_mw, _LOAD_TAN_PHI * p_mw, name=name)
    for bus, profile, mw in _GENERATORS:
        pp.create_sgen(net, bus, mw, max_p_mw=mw, name=profile, profile=profile, controllable=True)
    ratings = {"max_e_mwh": 4.0, "min_e_mwh": 2.0, "min_p_mw": -1.0, "max_p_mw": 1.0}
    pp.create_storage(net, 2, p_mw=0.0, soc_percent=50.0, name="battery", **ratings)
    return net


def gas_net() -> ps.pandapipesNet:
    """A 4 bar main with one gate."""
    net = ps.create_empty_network(name="Wind valley, gas", fluid="hgas")
    served = [place for place in _PLACES if place[3] is not None]
    names, places, _, demands = map(list, zip(*served, strict=True))
    junctions = ps.create_junctions(net, len(names), _GATE_BAR, _GAS_K, name=names, geodata=places)
    ps.create_ext_grid(net, 0, p_bar=_GATE_BAR, t_k=_GAS_K)
    starts, ends, lengths_km, diameters_mm = map(list, zip(*_PIPES, strict=True))
    ps.create_pipes_from_parameters(
        net, starts, ends, length_km=lengths_km, inner_diameter_mm=diameters_mm, k_mm=0.1
    )
    ps.create_sinks(net, junctions[1:], demands[1:], name=names[1:])
    return net
