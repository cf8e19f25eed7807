"""The optimiser under dynamic flow, judged by the replay."""

import numpy as np
import pandapipes as ps
import pandas as pd
import pytest

import ieng
from ieng.model import tuning
from tests.gas_nets import chain, random_net, station_net
from tests.power_nets import feeder


def dynamic_case(gas, import_price, *, sink=1.0, gas_price=30.0, minutes=60, **keys):
    times = pd.date_range("2025-01-01", periods=len(import_price), freq=f"{minutes}min")
    profiles = {"sink": sink, "import_price": import_price, "gas_price": gas_price}
    keys = {"max_h2_percent": 10.0, "flow": "dynamic"} | keys
    return ieng.Case(feeder(), gas, pd.DataFrame(profiles, times), **keys)


def two_in_a_row(**keys):
    """Gas takes about an hour from the first electrolyser to the second, which is the better."""
    gas = chain(3, demand_mw=3.0)
    gas.pipe[["length_km", "inner_diameter_mm"]] = [[2.0, 300.0], [0.1, 300.0]]
    case = dynamic_case(gas, [0.0, 5.0, 5.0], **keys)
    for junction, efficiency in enumerate((70, 75)):
        size = {"max_p_mw": 1.0 if junction == 0 else 0.12, "efficiency_percent": efficiency}
        ieng.create_electrolyser(case, 1, junction, name=f"e{junction}", **size)
    return case


def peaks(result):
    return result.res_junction.max_h2_percent.max(axis="columns")


def breaks_with_more(result, name, step, factor=1.03):
    schedule = result.schedule.copy()
    schedule.loc[schedule.index[step], name] *= factor
    return not ieng.validate(result.case.replace(power=None), schedule).passed


@pytest.mark.parametrize("method", ["central", pytest.param("admm", marks=pytest.mark.slow)])
def test_blends_that_meet_peak_just_below_the_limit(method):
    result = ieng.run(two_in_a_row(), method)
    assert result.validation.passed
    assert peaks(result).iloc[1:].between(9.5, 10).all()
    assert breaks_with_more(result, "electrolyser.e0.p_mw", 0, 1.2)
    assert "h2_percent" in {each.quantity for each in result.validation.binding}


def test_hydrogen_that_is_still_in_the_pipes_counts_against_the_pressure():
    gas = chain(3, demand_mw=1.0)
    gas.pipe["length_km"] = 4.0
    case = dynamic_case(gas, [0.0, 0.0, 300.0], minutes=30, max_h2_percent=20, min_p_bar=0.8)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    ieng.create_fuel_cell(case, 3, 2, max_p_mw=2.0, efficiency_percent=50, name="f")
    result = ieng.run(case)
    assert result.validation.passed
    assert result.res_junction.min_p_bar.min(axis=None) == pytest.approx(0.801, abs=2e-3)
    assert result.summary["validation"]["max_p_error_bar"] < 1e-3
    assert breaks_with_more(result, "fuel_cell.f.p_mw", 2)


def test_hydrogen_of_the_start_leaves_less_room():
    gas = chain(3, demand_mw=3.0)
    gas.pipe[["length_km", "inner_diameter_mm"]] = [[1.0, 300.0], [0.01, 300.0]]
    case = dynamic_case(gas, [0.0, 0.0], initial_h2_percent=6.0)
    ieng.create_electrolyser(case, 1, 1, max_p_mw=1.0, efficiency_percent=70, name="e")
    result = ieng.run(case)
    first, second = result.schedule["electrolyser.e.p_mw"]
    assert result.validation.passed
    assert peaks(result).between(9.5, 10).all()
    assert first / second == pytest.approx(0.42, abs=0.03)


def test_a_trade_that_the_replay_refutes_is_sought_again(monkeypatch):
    monkeypatch.setattr(tuning, "SAFETY", -0.01)
    case = dynamic_case(chain(demand_mw=3.0), [0.0])
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    for method in ("central", "admm"):
        result = ieng.run(case, method)
        assert result.validation.passed
        assert 9.5 < peaks(result).item() < 10


@pytest.mark.slow
def test_stations_are_scheduled_through():
    case = dynamic_case(station_net(), [0.0, 300.0, 0.0], sink=[1.0, 0.8, 1.1], min_p_bar=1.0)
    ieng.create_electrolyser(case, 1, 2, max_p_mw=2.0, efficiency_percent=70, name="e")
    ieng.create_fuel_cell(case, 3, 5, max_p_mw=2.0, efficiency_percent=50, name="f")
    result = ieng.run(case)
    assert result.validation.passed
    assert 9.5 < peaks(result).iloc[0] < 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 8])
def test_meshed_nets_hold_their_limits(seed):
    gas, rng = random_net(seed), np.random.default_rng(seed)
    ps.pipeflow(gas)
    lowest, highest = gas.res_junction.p_bar.agg(["min", "max"])
    case = dynamic_case(
        gas,
        [0.0, 300.0, 5.0, 0.0],
        sink=rng.uniform(0.4, 1.2, 4),
        gas_price=rng.uniform(28, 34, 4),
        minutes=30,
        min_p_bar=2 * lowest - highest,
        max_gas_export_mw=1e3,
    )
    first, second, third = rng.choice(gas.junction.index, 3, replace=False).tolist()
    ieng.create_electrolyser(case, 1, first, max_p_mw=1.0, efficiency_percent=70, name="e0")
    ieng.create_electrolyser(case, 2, second, max_p_mw=1.0, efficiency_percent=65, name="e1")
    ieng.create_fuel_cell(case, 3, third, max_p_mw=2.0, efficiency_percent=50, name="f")
    result = ieng.run(case)
    assert result.validation.passed
    assert 9.5 < peaks(result).max() < 10
