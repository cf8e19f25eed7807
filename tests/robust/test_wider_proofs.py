"""Proofs with taps, a feed-in tariff and many groups, against inner points of the set."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.devices.substation import substation, tap_case
from tests.power_nets import add_battery, feeder, power_case
from tests.small import agreed_trade, costs_of, small_case

INNER = (-1.0, -0.5, 0.0, 0.4, 1.0)


def assert_below_the_bound(result, outcomes):
    summary = result.summary
    assert summary["feasibility_proven"]
    costs = costs_of(result.case, agreed_trade(result), outcomes) + summary["cost"]["gas"]
    assert costs.max() + summary["payment_to_gas"] <= summary["upper_bound"] + 1e-3
    assert summary["lower_bound"] <= summary["upper_bound"]
    return costs.max()


def test_the_bound_covers_the_kink_of_a_tariff_inside_the_band():
    """Loads of 0.5, 1 and 1.5 MW cost -25, 0 and -10, so neither end is the worst."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_load(net, 0, 1.0)
    pp.create_sgen(net, 0, 1.0)
    prices = {"import_price_per_mwh": -20, "export_price_per_mwh": 50}
    case = ieng.Case(net, fixed_sgens=[0], load_percent=50, sgen_percent=0, **prices)
    dearest = assert_below_the_bound(ieng.run(case), [np.array([[each]]) for each in INNER])
    assert dearest == pytest.approx(0, abs=1e-3)


def test_ends_that_each_have_a_tap_prove_nothing_of_the_loads_between():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20.0, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.14, 0.056)

    def with_load(factor, **keys):
        case = ieng.Case(
            net,
            None,
            pd.DataFrame({"load": [factor]}, pd.to_datetime(["2025-05-01"])),
            import_price_per_mwh=50,
            min_vm_pu=0.99,
            max_vm_pu=1.01,
            **keys,
        )
        ieng.create_tap_changer(case, 0)
        return ieng.run(case)

    with pytest.raises(ieng.InfeasibleError):
        with_load(0.135 / 0.14)
    summary = with_load(0.18 / 0.14, load_percent=44).summary
    assert not summary["feasibility_proven"] and summary["upper_bound"] is None
    assert "no tap positions" in summary["bounds"]["worst_cost"]["reason"]


def test_with_a_tap_a_tariff_and_a_battery_no_inner_point_passes_the_bound():
    net = substation()
    add_battery(net, 2)
    keys = {"export_price_per_mwh": 70.0, "load_percent": 10, "sgen_percent": 30}
    result = ieng.run(tap_case(net, [0.5, 0.8], [0.4, 0.5], {"cost_per_move": 2}, "auto", **keys))
    outcomes = [np.array([[a, b], [b, -a]]) for a, b in product(INNER, INNER)]
    outcomes += [np.array([[1.0, 1.0], [-1.0, -1.0]])]
    assert result.summary["upper_bound"] < assert_below_the_bound(result, outcomes) + 5


def test_a_dozen_groups_with_a_budget_get_a_bound():
    net, names = feeder(), [f"plant-{number}" for number in range(12)]
    pp.create_sgens(net, [1, 2, 3] * 4, np.linspace(0.05, 0.4, 12), profile=names)
    case = power_case(net, {"load": [1.0, 0.8, 0.9]} | dict.fromkeys(names, (0.5, 1.0, 0.7)))
    case = case.replace(
        settings={"uncertainty": {"load_percent": 5, "sgen_percent": 20, "budget": 1}}
    )
    random = np.random.default_rng(0)
    outcomes = [-np.eye(3)[random.integers(3, size=13)] * np.c_[[-1, *[1] * 12]] for _ in range(20)]
    assert_below_the_bound(ieng.run(case), outcomes)


@pytest.mark.parametrize(
    "keys", [{}, {"budget": 1}, {"export_price_per_mwh": 100.0, "max_export_mw": 1.0}]
)
def test_no_outcome_gains_less_than_the_bound_with_a_battery(keys):
    result = ieng.run(case := small_case(**keys), criterion="sure_gain")
    summary, trade = result.summary, agreed_trade(result)
    outcomes = np.random.default_rng(1).uniform(-1.5, 1.5, (25, 2, 3)).clip(-1, 1)
    outcomes /= np.abs(outcomes).sum(axis=2, keepdims=True).clip(min=1) if "budget" in keys else 1
    gains = costs_of(case, 0 * trade, outcomes) - costs_of(case, trade, outcomes)
    bound = summary["least_gain_bound"]["power"]
    assert (
        bound <= min(gains.min() - summary["payment_to_gas"], summary["least_gain"]["power"]) + 1e-3
    )
