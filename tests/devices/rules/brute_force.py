"""Small random cases on one bus, and their optimum by a linear program for every pattern of modes.

A mode is "off", "standby", or the number of a segment of the curve.
"""

from functools import cache
from itertools import groupby, pairwise, product

import numpy as np
import pandapipes
import pandapower as pp
from scipy.optimize import linprog

import ieng
from tests.devices.site import joint_case, power_net

LOAD_MW, GAS_PRICE, GAS_DEMAND_MW = 2.0, 30.0, 20.0
BATTERY = {"max_p_mw": 0.25, "max_e_mwh": 0.6, "efficiency_percent": 100, "wear_cost_per_mwh": 2.0}


class Site:
    """Wind, a load and no export. The seed also settles which rules and stores there are."""

    def __init__(self, seed, steps=5):
        random = np.random.default_rng(seed)
        self.wind_mw = (LOAD_MW + random.uniform(-1.0, 0.9, steps)).round(2)
        self.price = random.uniform(40, 170, steps).round()
        self.available = random.choice([1.0, 1.0, 1.0, 0.5, 0.0], steps)
        self.has_battery, self.has_tank = random.random(2) < 0.5
        self.max_h2_percent = random.choice([4.0, 20.0])

        def rules(**choices):
            picked = {key: each[random.integers(len(each))] for key, each in choices.items()}
            return {key: value for key, value in picked.items() if value is not None}

        shared = {
            "min_p_mw": [0.25, 0.45],
            "max_ramp_mw_per_h": [None, 0.3],
            "start_cost": [None, 1.0, 4.0],
            "min_up_h": [None, 2.0, 3.0],
            "min_down_h": [None, 2.0],
        }
        self.stack = {"max_p_mw": 1.0, "efficiency_percent": 70.0, "wear_cost_per_mwh": 2.0}
        self.stack |= rules(**shared, standby_p_mw=[None, 0.02], availability=[None, "available"])
        self.cell = {"max_p_mw": 1.0, "efficiency_percent": 50.0, "wear_cost_per_mwh": 5.0}
        self.cell |= rules(**shared, initial_p_mw=[None, None, 0.45])

    def with_curve(self, kind):
        """Only this converter is left. Some prices turn negative, so that waste would pay."""
        self.price = self.price - 90 * (kind == "stack")
        self.has_tank &= kind == "stack"
        device, self.stack, self.cell = getattr(self, kind), {}, {}
        del device["efficiency_percent"]
        curves = {"stack": [[20, 62], [50, 78], [100, 66]], "cell": [[20, 30], [60, 52], [100, 48]]}
        setattr(self, kind, device | {"efficiency_curve": curves[kind]})
        return self

    def case(self, **keywords):
        power = power_net(LOAD_MW)
        pp.create_sgen(power, 1, 1.0, profile="wind", controllable=True)
        columns = {"wind": self.wind_mw, "available": self.available}
        limits = {"max_export_mw": 0.0, "max_h2_percent": self.max_h2_percent}
        case = joint_case(self.price, columns, power, **limits, **keywords)
        if self.stack:
            ieng.create_electrolyser(case, 1, 0, name="stack", **self.stack)
        if self.cell:
            ieng.create_fuel_cell(case, 1, 0, name="cell", **self.cell)
        if self.has_battery:
            ieng.create_battery(case, 1, **BATTERY)
        if self.has_tank:
            ieng.create_hydrogen_tank(case, 0, max_e_mwh=0.4)
        return case

    def best_surplus(self):
        idle = ["off"] * len(self.price)
        patterns = product(self._patterns(self.stack), self._patterns(self.cell))
        alone = self._cost(idle, idle, ruled=False)
        return max(alone - min(self._cost(*each) for each in patterns), 0.0)

    def _patterns(self, device):
        modes = ["off", *["standby"] * ("standby_p_mw" in device)]
        modes += range(len(_points(device, 1)) - 1) if device else []
        for pattern in product(modes, repeat=len(self.price)):
            states = [_state(mode) for mode in (_initial_mode(device), *pattern)]
            spells = [(state, len(list(steps))) for state, steps in groupby(states)][1:-1]
            least = {"on": device.get("min_up_h", 0), "off": device.get("min_down_h", 0)}
            long_enough = all(hours >= least.get(state, 0) for state, hours in spells)
            if long_enough and ("off", "standby") not in pairwise(states):
                yield pattern

    def _cost(self, stack_modes, cell_modes, ruled=True):
        steps = len(self.price)
        names = "stack hydrogen cell fuel bought wind charge discharge tank"
        x = dict(zip(names.split(), np.eye(9 * steps).reshape(9, steps, -1), strict=True))
        rows = []  # (form, lowest, highest)
        start_costs = 0.0
        for device, modes, p, gas, power in (
            (self.stack, stack_modes, x["stack"], x["hydrogen"], 1),
            (self.cell, cell_modes, x["cell"], x["fuel"], -1),
        ):
            device = device if ruled else {}
            rows += self._rules(device, modes, p, gas, power)
            changes = pairwise(map(_state, (_initial_mode(device), *modes)))
            start_costs += device.get("start_cost", 0) * list(changes).count(("off", "on"))
        stored = x["charge"] - x["discharge"]
        supplied = x["bought"] + x["wind"] + x["cell"] - x["stack"] - stored
        blended = x["hydrogen"] - x["tank"]
        share = _energy_share(self.max_h2_percent / 100)
        for t in range(steps):
            rows += [(supplied[t], LOAD_MW, LOAD_MW), (blended[t], 0, None)]
            rows += [(blended[t] - share * x["fuel"][t], None, share * GAS_DEMAND_MW)]
            rows += [(x["bought"][t], 0, None), (x["wind"][t], 0, self.wind_mw[t])]
            rows += [(x[each][t], 0, 0.25 * self.has_battery) for each in ("charge", "discharge")]
            for flow, half_mwh in ((stored, 0.3), (x["tank"], 0.2 * self.has_tank)):
                room_mwh = half_mwh * (t < steps - 1)
                rows.append((flow[: t + 1].sum(axis=0), -room_mwh, room_mwh))
        cost = self.price[:, None] * x["bought"] + GAS_PRICE * (x["fuel"] - blended)
        cost += 2.0 * (x["stack"] + x["charge"] + x["discharge"]) + 5.0 * x["cell"]
        limits = [(-form, -low) for form, low, _ in rows if low is not None]
        limits += [(form, high) for form, _, high in rows if high is not None]
        solved = linprog(cost.sum(axis=0), *zip(*limits, strict=True), bounds=(None, None))
        return solved.fun + start_costs if solved.success else np.inf

    def _rules(self, device, modes, p, gas, power):
        ramp = device.get("max_ramp_mw_per_h", 9.0)
        jump, initial = max(ramp, device.get("min_p_mw", 0)), device.get("initial_p_mw", 0)
        for t, (before, mode) in enumerate(pairwise((_initial_mode(device), *modes))):
            last, offset = (p[t - 1], 0) if t else (0 * p[0], initial)
            if "availability" in device:
                yield p[t], None, self.available[t]
            if _state(mode) != "on":
                draw = device["standby_p_mw"] if mode == "standby" else 0
                yield from ((p[t], draw, draw), (gas[t], 0, 0))
                if _state(before) == "on":
                    yield last, None, jump - offset
                continue
            (left, low), (right, high) = _points(device, power)[mode : mode + 2]
            slope = (high - low) / (right - left)
            yield p[t], max(left, device.get("min_p_mw", 0)), right
            yield gas[t] - slope * p[t], low - slope * left, low - slope * left
            if _state(before) == "on":
                yield p[t] - last, offset - ramp, offset + ramp
            else:
                yield p[t], None, jump


def _points(device, power):
    """Electric MW and gas MW, for a rating of 1 MW."""
    flat = [(load, device.get("efficiency_percent")) for load in (0, 100)]
    curve = device.get("efficiency_curve", flat)
    return [(load / 100, load / 100 * (percent / 100) ** power) for load, percent in curve]


def _state(mode):
    return mode if isinstance(mode, str) else "on"


def _initial_mode(device):
    return 0 if device.get("initial_p_mw") else "off"


@cache
def _energy_share(volume_share):
    hydrogen, gas = (
        (fluid.get_density(273.15) * fluid.get_property("hhv")).item()
        for fluid in map(pandapipes.call_lib, ("hydrogen", "hgas"))
    )
    return volume_share * hydrogen / (volume_share * hydrogen + (1 - volume_share) * gas)
