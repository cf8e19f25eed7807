"""A small case with a random mix of features, of a size from kilowatts to hundreds of megawatts."""

from dataclasses import dataclass

import numpy as np
import pandapipes as ppi
import pandapower as pp
import pandas as pd
from pandapower.control import DiscreteTapControl

import ieng
from tests.empty_net import empty_power_net

# How often each is drawn. A new feature is a line here, and a few where it takes effect.
FEATURES = {
    "electrolyser": 0.85,
    "fuel_cell": 0.7,
    "chp": 0.25,
    "battery": 0.5,
    "tank": 0.3,
    "offtake": 0.2,
    "tap_changer": 0.15,
    "tap_controller": 0.1,
    "power_ring": 0.25,
    "gas_ring": 0.3,
    "gen": 0.15,
    "opf_data": 0.15,
    "feed_in": 0.12,
    "no_export": 0.4,
    "negative_price": 0.2,
    "curtailment_cost": 0.2,
    "lost_load": 0.1,
    "tight_voltage": 0.3,
    "wobbe": 0.15,
    "dynamic_gas": 0.15,
    "gas_band": 0.15,
    "robust": 0.5,
    "budget": 0.3,
    "minimum_load": 0.2,
    "starts": 0.15,
    "ramps": 0.15,
    "running": 0.1,
    "curve": 0.15,
    "quarter_hours": 0.2,
    "weight": 0.2,
    "peak": 0.2,
    "gas_peak": 0.15,
    "co2": 0.2,
    "fees": 0.2,
    "reactive": 0.2,
    "junction_limit": 0.2,
    "depot": 0.2,
    "heat_pump": 0.2,
    "plant": 0.08,
}
OPTIONAL_DEVICES = {"electrolyser", "fuel_cell", "chp", "offtake"}  # none changes the fallback
_NEED_PIPES = {"fuel_cell", "chp", "wobbe", "dynamic_gas", "gas_band", "gas_peak"}
BANDS_PERCENT = {"load_percent": 8.0, "sgen_percent": 20.0, "sink_percent": 10.0}


@dataclass(frozen=True)
class Recipe:
    """The seed fixes every figure, whichever features are on."""

    seed: int
    features: frozenset[str]
    formulation: str = "auto"
    is_loose: bool = False  # the limits on gas are wider

    @classmethod
    def of(cls, seed):
        draws = {name: _dice(seed, name).random() for name in FEATURES}
        features = {name for name, share in FEATURES.items() if draws[name] < share}
        if "plant" in features:
            features = features - _NEED_PIPES | {"offtake"}
        if features & {"dynamic_gas", "gas_band"}:
            features -= {"gas_peak"}
        return cls(
            seed, frozenset(features if "fuel_cell" in features else {*features, "electrolyser"})
        )

    def __contains__(self, feature):
        assert feature in FEATURES
        return feature in self.features and not (
            "plant" in self.features and feature in _NEED_PIPES
        )

    @property
    def size(self):
        """Of every power, against a feeder of 20 kV with a few MW."""
        return 10 ** _dice(self.seed, "size").uniform(-2.3, 2.3)

    def case(self, load=1.0, wind=1.0, sink=1.0):
        """The factors scale the forecasts."""
        profiles = _profiles(self)
        profiles[["load", "wind", "sink"]] *= load, wind, sink
        power, gas = _power_net(self), _gas_net(self)
        case = ieng.Case(power, None if "plant" in self else gas, profiles, **_settings(self))
        _add_devices(self, case, len(power.bus), len(gas.junction))
        return case


def _dice(seed, purpose):
    return np.random.default_rng([seed, *purpose.encode()])


def _profiles(recipe):
    rng = _dice(recipe.seed, "profiles")
    steps = int(rng.integers(2, 6))
    ranges = {
        "load": (0.5, 1.0),
        "wind": (0.05, 1.0),
        "sink": (0.6, 1.0),
        "gas_price": (25, 45),
        "import_price": (-40 if "negative_price" in recipe else 5, 160),
    }
    step = "15min" if "quarter_hours" in recipe else "h"
    times = pd.date_range("2025-05-01", periods=steps, freq=step)
    return pd.DataFrame({name: rng.uniform(*ends, steps) for name, ends in ranges.items()}, times)


def _power_net(recipe):
    """Voltages grow with the root of the size, so that the figures per unit stay the same."""
    rng, net, size = _dice(recipe.seed, "power"), empty_power_net(), recipe.size
    count, root = int(rng.integers(3, 8)), size**0.5
    pp.create_buses(net, count, np.array([110.0] + [20.0] * (count - 1)) * root)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo[["vn_hv_kv", "vn_lv_kv"]] *= root
    net.trafo[["sn_mva", "pfe_kw"]] *= size
    net.trafo["std_type"] = None
    ends = list(range(2, count))
    lines = [(int(rng.integers(1, end)), end, rng.uniform(1, 6)) for end in ends]
    for start, end, km in lines + [(1, count - 1, 5.0)] * ("power_ring" in recipe):
        pp.create_line_from_parameters(net, start, end, km, 0.4, 0.3, 10.0, 0.25 * root)
    p_mw = rng.dirichlet(np.ones(len(ends))) * rng.uniform(1, 3.5) * size
    pp.create_loads(net, ends, p_mw, 0.2 * p_mw)
    pp.create_sgen(net, int(rng.choice(ends)), rng.uniform(1, 6) * size, profile="wind")
    if "gen" in recipe:
        pp.create_gen(net, count - 1, 0.3 * size, vm_pu=0.998, controllable=False)
    if "opf_data" in recipe:
        ranges = {"min_p_mw": 0, "max_p_mw": 0.5, "min_q_mvar": -0.2, "max_q_mvar": 0.2}
        ranges = {name: limit * size for name, limit in ranges.items()}
        plant = pp.create_sgen(net, 2, 0.0, controllable=True, **ranges)
        pp.create_poly_cost(net, plant, "sgen", 70.0, cp2_eur_per_mw2=30 / size)
    if "tap_controller" in recipe and "tap_changer" not in recipe:
        DiscreteTapControl(net, 0, 1.005, 1.025)
    return net


def _gas_net(recipe):
    """The bore grows so that the pressure drop stays about the same."""
    rng, net = _dice(recipe.seed, "gas"), ppi.create_empty_network(fluid="hgas")
    count, p_bar = int(rng.integers(3, 6)), float(rng.choice([1.0, 4.0, 16.0]))
    ppi.create_junctions(net, count, p_bar, 283.15)
    ppi.create_ext_grid(net, 0, p_bar, 283.15)
    bore_mm = rng.uniform(190, 300) * recipe.size**0.38 / (1 + p_bar) ** 0.4
    pipes = [(int(rng.integers(0, end)), end, rng.uniform(0.5, 3)) for end in range(1, count)]
    for start, end, km in pipes + [(0, count - 1, 2.5)] * ("gas_ring" in recipe):
        ppi.create_pipe_from_parameters(net, start, end, km, inner_diameter_mm=bore_mm, k_mm=0.1)
    for junction in {count - 1, int(rng.integers(1, count))}:
        ppi.create_sink(net, junction, rng.uniform(0.04, 0.15) * recipe.size)
    if "junction_limit" in recipe:
        net.junction.loc[count - 1, "max_h2_percent"] = 1.5 * (1 + recipe.is_loose)
    return net


def _settings(recipe):
    rng = _dice(recipe.seed, "settings")
    criterion = str(rng.choice(["sure_gain", "worst_cost", "expected_gain"]))
    bands = {name: BANDS_PERCENT[name] for name in ("load_percent", "sgen_percent")}
    by_feature = {
        "opf_data": {"use_opf_data": True},
        "feed_in": {"export_price_per_mwh": 75.0},
        "no_export": {"max_export_mw": 0.0},
        "curtailment_cost": {"curtailment_cost_per_mwh": 40.0},
        "lost_load": {"lost_load_cost_per_mwh": 2000.0},
        "tight_voltage": {"min_vm_pu": 0.97, "max_vm_pu": 1.025},
        "wobbe": {"min_wobbe_kwh_per_m3": 13.0 if recipe.is_loose else 14.1},
        "dynamic_gas": {"flow": "dynamic"},
        "gas_band": {"sink_percent": BANDS_PERCENT["sink_percent"]},
        "robust": bands | {"scenarios": 4} | ({"budget": 1} if "budget" in recipe else {}),
        "weight": {"power_weight": 0.7},
        "peak": {"peak_price_per_mw": 150.0, "peak_so_far_mw": 0.3 * recipe.size},
        "gas_peak": {"gas_peak_price_per_mw": 40.0},
        "co2": {"co2_price_per_t": 80.0, "co2_t_per_mwh": 0.3, "gas_co2_t_per_mwh": 0.18},
    }
    settings = {
        "min_vm_pu": 0.93,
        "max_vm_pu": 1.07,
        "max_h2_percent": float(rng.choice([2, 10, 20])) * (1 + recipe.is_loose),
        "criterion": criterion,
        "formulation": recipe.formulation,
    }
    for feature, keys in by_feature.items():
        settings |= keys if feature in recipe else {}
    return settings


def _add_devices(recipe, case, buses, junctions):
    rng, size = _dice(recipe.seed, "devices"), recipe.size
    bus, junction = rng.integers(1, buses, 4).tolist(), rng.integers(0, junctions, 3).tolist()
    p_mw = (rng.uniform(0.2, 1.2, 4) * size).tolist()

    def converter(number, efficiency_percent):
        curve = [[20, efficiency_percent + 6], [100, efficiency_percent]]
        by_feature = {
            "minimum_load": {"min_p_mw": 0.25 * p_mw[number]},
            "starts": {"min_p_mw": 0.1 * p_mw[number], "start_cost": 3 * size, "min_up_h": 2},
            "ramps": {"max_ramp_mw_per_h": 0.5 * p_mw[number]},
            "running": {"initial_p_mw": 0.3 * p_mw[number]},
            "curve": {"efficiency_curve": curve},
            "fees": {"fee_per_mwh": 6.0},
            "reactive": {"min_q_mvar": -p_mw[number], "max_q_mvar": 0.3 * p_mw[number]}
            | {"sn_mva": p_mw[number] * (1 + 0.1 * number)},
        }
        keys = {"max_p_mw": p_mw[number], "efficiency_percent": efficiency_percent}
        for feature, rules in by_feature.items():
            keys |= rules if feature in recipe and number < 2 else {}
        return keys | {"bus": bus[number], "junction": junction[number], "wear_cost_per_mwh": 4}

    if "electrolyser" in recipe:
        ieng.create_electrolyser(case, **converter(0, 70))
        junction[0] = None if "plant" in recipe else junction[0]
        if "tank" in recipe:
            ieng.create_hydrogen_tank(case, junction=junction[0], max_e_mwh=p_mw[0])
        if "offtake" in recipe:
            terms = {"max_p_mw": 0.3 * p_mw[0], "price_per_mwh": 120.0}
            ieng.create_hydrogen_offtake(case, junction=junction[0], **terms)
    if "fuel_cell" in recipe:
        ieng.create_fuel_cell(case, **converter(1, 55))
    if "chp" in recipe:
        ieng.create_chp(case, **converter(2, 35), heat_efficiency_percent=45, heat_price_per_mwh=35)
    if "battery" in recipe:
        ratings = {"max_p_mw": p_mw[3] / 2, "max_e_mwh": p_mw[3], "efficiency_percent": 92}
        ratings |= {"fee_per_mwh": 6.0} if "fees" in recipe else {}
        ieng.create_battery(case, bus=bus[3], wear_cost_per_mwh=3, **ratings)
    if "tap_changer" in recipe:
        ieng.create_tap_changer(case, trafo=0, cost_per_move=size, max_moves=2)
    _add_flexible_demand(recipe, case, buses)


def _add_flexible_demand(recipe, case, buses):
    rng, step = _dice(recipe.seed, "demand"), pd.Timedelta(hours=case.step_h)
    bus, p_mw = rng.integers(1, buses, 2).tolist(), 0.3 * recipe.size
    starts, lengths = rng.uniform(-1, len(case.times) - 1, 3), rng.uniform(1, 4, 3)
    sessions = [
        {
            "start": case.times[0] + start * step,
            "end": case.times[0] + (start + length) * step,
            "e_mwh": rng.uniform(0.1, 0.3) * p_mw * length * case.step_h,
            "max_p_mw": 0.7 * p_mw,
        }
        for start, length in zip(starts, lengths, strict=True)
    ]
    unserved, backup = (rng.choice([None, price]) for price in (120.0, 40.0))
    if "depot" in recipe:
        terms = {"sessions": sessions, "unserved_cost_per_mwh": unserved}
        ieng.create_flexible_load(case, bus[0], max_p_mw=p_mw, **terms)
    if "heat_pump" in recipe:
        heat = {"cop": 3.0, "demand_mw": 1.5 * p_mw, "max_e_mwh": 2 * p_mw * case.step_h}
        ieng.create_heat_pump(case, bus[1], max_p_mw=p_mw, backup_price_per_mwh=backup, **heat)
