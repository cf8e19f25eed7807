"""One small day, to which any of the features can be added by name."""

import pandapipes as ps
import pandapower as pp
import pandas as pd

import ieng
from tests.empty_net import empty_power_net

STEP_H = 4
PROFILES = {
    "load": [0.5, 0.6, 0.8, 1.0, 0.9, 0.6],
    "wind": [0.95, 0.8, 0.35, 0.1, 0.2, 0.7],
    "sink": [0.8, 0.7, 1.1, 1.2, 1.0, 0.9],
    "import_price": [40.0, 55.0, 95.0, 150.0, 120.0, 60.0],
    "gas_price": [30.0, 30.0, 32.0, 34.0, 33.0, 31.0],
    "heat": [0.3, 0.1, 0.3, 0.2, 0.4, 0.3],
    "cars": [0.0, 0.1, 0.2, 0.1, 0.05, 0.1],
    "staffed": [1.0, 0.6, 1.0, 1.0, 0.8, 1.0],
}
BANDS = {"load_percent": 5.0, "sgen_percent": 10.0}
KEYWORDS = {
    "reduced": {"formulation": "reduced"},
    "cones": {"formulation": "cones"},
    "worst_cost": BANDS | {"criterion": "worst_cost"},
    "sure_gain": BANDS | {"criterion": "sure_gain"},
    "expected_gain": BANDS | {"criterion": "expected_gain", "scenarios": 3},
    "budget": BANDS | {"budget": 2},
    "lost_load": {"lost_load_cost_per_mwh": 1000.0},
    "feed_in": {"export_price_per_mwh": 70.0, "max_export_mw": 0.5},
    "opf": {"use_opf_data": True},
    "dynamic": {"flow": "dynamic", "initial_h2_percent": 2.0},
    "quality": {"min_relative_density": 0.54, "max_wobbe_kwh_per_m3": 15.7},
    "sink_band": {"sink_percent": 20.0},
}
DEVICES = ("chp", "offtake", "rules", "curve", "presets", "taps", "controller", "stores")
FEATURES = (*DEVICES, *KEYWORDS)


def day_with(*features, step_h=STEP_H):
    """Wind is spare at night, and power is dear in the afternoon. Other steps give no whole day."""
    assert set(features) <= set(FEATURES)
    keywords = {"max_export_mw": 0.0, "min_vm_pu": 0.95, "max_vm_pu": 1.05}
    keywords |= {"max_loading_percent": 100.0, "max_h2_percent": 10.0, "min_p_bar": 2.0}
    for feature in features:
        keywords |= KEYWORDS.get(feature, {})
    times = pd.date_range("2025-05-01", periods=24 // STEP_H, freq=f"{step_h}h")
    case = ieng.Case(_power(features), _gas(), pd.DataFrame(PROFILES, times), **keywords)
    _add_converters(case, features)
    _add_stores(case, "stores" in features)
    if "offtake" in features:
        ieng.create_hydrogen_offtake(case, 0, max_p_mw="cars", price_per_mwh=120, name="cars")
    if "taps" in features:
        ieng.create_tap_changer(case, 0, max_moves=4, cost_per_move=0.5)
    return case


def _power(features):
    net = empty_power_net()
    pp.create_buses(net, 4, [110.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    rating_ka = 0.075 if "lost_load" in features else 0.3
    pp.create_line_from_parameters(net, 1, 2, 8.0, 0.4, 0.3, 0.0, rating_ka)
    pp.create_line_from_parameters(net, 2, 3, 6.0, 0.6, 0.3, 0.0, 0.3)
    pp.create_load(net, 2, 3.5, 0.8)
    pp.create_sgen(net, 3, 4.5, sn_mva=4.5, profile="wind")
    if "controller" in features:
        pp.control.DiscreteTapControl(net, 0, 1.005, 1.03)
    if "opf" in features:
        _add_opf_data(net)
    return net


def _add_opf_data(net):
    no_q = {"min_q_mvar": 0.0, "max_q_mvar": 0.0, "controllable": True}
    net.sgen[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 4.5
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 0.0
    diesel = pp.create_sgen(net, 2, 0.0, min_p_mw=0.0, max_p_mw=0.1, **no_q)
    pp.create_poly_cost(net, diesel, "sgen", 100.0, cp2_eur_per_mw2=200.0)
    pump = pp.create_load(net, 3, 0.0, min_p_mw=0.0, max_p_mw=0.2, **no_q)
    pp.create_poly_cost(net, pump, "load", -50.0)


def _gas():
    net = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(net, 3, pn_bar=4.0, tfluid_k=283.15)
    ps.create_ext_grid(net, 0, p_bar=4.0, t_k=283.15)
    for start in (0, 1):
        ps.create_pipe_from_parameters(net, start, start + 1, 6.0, inner_diameter_mm=300, k_mm=0.1)
    ps.create_sink(net, 1, 0.1)
    ps.create_sink(net, 2, 0.15)
    return net


def _add_converters(case, features):
    stack = {"max_p_mw": 1.0, "efficiency_percent": 70, "wear_cost_per_mwh": 3}
    cell = {"max_p_mw": 0.4, "efficiency_percent": 55, "wear_cost_per_mwh": 10}
    engine = {"max_p_mw": 0.25, "efficiency_percent": 35, "wear_cost_per_mwh": 7}
    if "presets" in features:
        stack |= {"technology": "alkaline", "start_cost": 5}
        cell |= {"technology": "sofc", "initial_p_mw": 0.3}
    if "rules" in features:
        stack |= {"min_p_mw": 0.3, "start_cost": 6, "standby_p_mw": 0.005}
        stack |= {"availability": "staffed"}
        cell |= {"min_p_mw": 0.2, "start_cost": 8, "min_up_h": 12, "max_ramp_mw_per_h": 0.06}
        engine |= {"min_p_mw": 0.1, "start_cost": 3, "min_down_h": 8}
    if "curve" in features:
        stack |= {"efficiency_curve": [[20, 62], [50, 78], [100, 70]]}
        cell |= {"efficiency_curve": [[30, 45], [70, 60], [100, 55]]}
        engine |= {"efficiency_curve": [[40, 28], [100, 35]]}
    ieng.create_electrolyser(case, 3, 0, name="stack", **stack)
    ieng.create_fuel_cell(case, 2, 2, name="cell", **cell)
    if "chp" in features:
        heat = {"heat_efficiency_percent": 45, "heat_price_per_mwh": 40, "max_heat_mw": "heat"}
        ieng.create_chp(case, 2, 1, name="baths", **engine, **heat)


def _add_stores(case, as_found):
    battery = {"max_p_mw": 0.15, "max_e_mwh": 1.0, "efficiency_percent": 92}
    tank = {"max_e_mwh": 1.0, "daily_cost": 2.0}
    if as_found:
        battery |= {"min_e_mwh": 0.2, "soc_percent": 10, "end_soc_percent": 70}
        battery |= {"self_discharge_percent_per_day": 10}
        tank |= {"soc_percent": 20, "end_soc_percent": 60}
    ieng.create_battery(case, 3, wear_cost_per_mwh=2, **battery)
    ieng.create_hydrogen_tank(case, 0, name="tank", **tank)
