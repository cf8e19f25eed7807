import copy
import subprocess
import sys
from functools import cache

import networkx as nx
import numpy as np
import pandapipes as ps
import pandapower as pp
import pytest

import ieng
from ieng.case import series
from ieng.case.bundled import bundled_cases
from ieng.case.checks import case_notices
from ieng.case.folder import load_case
from ieng.case.uncertainty import uncertainty_set
from tests.cases import feeder

bundled = cache(load_case)


def test_listing_the_cases_imports_nothing_heavy():
    code = "import sys, ieng.case.bundled as n; n.bundled_cases(); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"pandas", "pandapower", "pandapipes"} & set(run.stdout.split())


def test_the_feeder_is_pandapowers_case33bw():
    ours, theirs = bundled("ieee33-belgian20").power, feeder()
    for table, columns in {
        "line": ["from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "in_service"],
        "load": ["bus", "p_mw", "q_mvar"],
        "bus": ["vn_kv"],
    }.items():
        np.testing.assert_allclose(*(net[table][columns].astype(float) for net in (ours, theirs)))


def test_the_town_has_loops_and_hydrogen_away_from_the_gate():
    case = bundled("meshed-town")
    for edges in (case.power.line.filter(like="_bus"), case.gas.pipe.filter(like="_junction")):
        assert len(nx.cycle_basis(nx.Graph(edges.values.tolist()))) == 2
    assert case.settings.electrolyser[0].junction not in case.gas.ext_grid.junction.values


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_assumes_nothing_silently_and_has_both_reasons_to_trade(name):
    case = bundled(name)
    assert case_notices(case) == []
    assert (case.power.sgen.max_p_mw > 0).all()
    load, available = (series.element_values(case, "power", t, "p_mw") for t in ("load", "sgen"))
    surplus_mw = available.sum(axis=1) - load.sum(axis=1)
    cell = case.settings.fuel_cell[0]
    dear = series.import_price(case) > series.gas_price(case) / cell.efficiency + cell.wear_per_mwh
    assert (surplus_mw > 0).sum() >= 4
    assert (dear & (surplus_mw < 0)).sum() >= 4


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", bundled_cases())
def test_limits_hold_without_trade_at_the_extremes_of_demand(name):
    """All generation is curtailed, which is open to the operator in every outcome."""
    case = bundled(name)
    outcomes = uncertainty_set(case)
    power, gas = copy.deepcopy(case.power), copy.deepcopy(case.gas)
    power.sgen["in_service"] = False
    for side, pick in ((1, np.max), (-1, np.min)):
        corner = outcomes.outcome(np.full_like(outcomes.up, side))
        power.load["scaling"] = case.power.load.scaling * pick(corner.profiles["load"])
        pp.runpp(power, numba=False)
        assert power.res_bus.vm_pu.between(0.95, 1.05).all()
        assert (power.res_line.loading_percent[power.line.in_service] <= 100).all()
        assert (power.res_trafo.loading_percent <= 100).all()
        assert (power.res_ext_grid.p_mw >= 0).all()
    gas.sink["scaling"] = case.profiles["sink"].max()
    ps.pipeflow(gas, use_numba=False, max_iter_hyd=100)
    assert (gas.res_junction.p_bar >= case.settings.gas.min_p_bar).all()


@pytest.mark.slow
def test_every_device_of_the_first_case_has_work():
    result = ieng.run(bundled("wind-valley"), deterministic=True)
    assert result.validation.passed
    assert (result.schedule.filter(like="p_mw").abs().max() > 0.1).all()
    assert result.schedule["trafo.0.tap_pos"].nunique() > 1
    assert result.state["fuel_cell.works.start"].sum() == 1
