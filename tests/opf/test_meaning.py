"""The OPF data of a net mean what they do in runopp."""

import pandapower as pp
import pandapower.networks as pn
import pytest

import ieng
from ieng.case.schedule import columns
from tests.opf.nets import WIDE_Q, cost, feeder, opf_case, random_net, runopp


def assert_as_cheap_as_runopp(net, formulation="auto"):
    case = opf_case(net, formulation)
    solved, schedule = runopp(case)
    verdict = ieng.validate(case, schedule)
    assert verdict.passed
    assert verdict.cost["power"] == pytest.approx(solved.res_cost, abs=0.01)
    result = ieng.run(case)
    assert cost(result) == pytest.approx(solved.res_cost, rel=1e-3)
    prices = result.res_bus["lam_p"].iloc[0].tolist()
    assert prices == pytest.approx(solved.res_bus["lam_p"].tolist(), rel=0.01)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 14, 42))]
)
def test_random_nets_cost_what_runopp_finds(seed):
    assert_as_cheap_as_runopp(random_net(seed))


@pytest.mark.slow
def test_so_do_they_by_the_cones():
    assert_as_cheap_as_runopp(random_net(2), "cones")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case14", "case30"])
def test_so_do_pandapowers_own_networks(name):
    assert_as_cheap_as_runopp(getattr(pn, name)())


def test_only_what_is_controllable_moves_and_profiles_cap_it():
    net = feeder(load_mw=4.0)
    pp.create_gen(net, 0, 0.5, controllable=False)
    pp.create_poly_cost(net, 0, "gen", 300.0, cp0_eur=7.0)
    pp.create_sgen(net, 1, 0.25)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=2.0, profile="wind")
    pp.create_poly_cost(net, 1, "sgen", 10.0)
    pp.create_storage(net, 1, 0.1, 1.0)
    pp.create_load(net, 1, 9.0, controllable=True, min_p_mw=0.0, max_p_mw=1.0, **WIDE_Q)
    pp.create_poly_cost(net, 1, "load", -150.0)
    case = opf_case(net, wind=[1.0, 0.5], load=[1.0, 0.5])
    assert [name for name in columns(case) if name.startswith(("gen", "storage"))] == []
    result = ieng.run(case)
    assert result.schedule["sgen.1.p_mw"].tolist() == pytest.approx([2.0, 1.0], abs=1e-4)
    assert result.res_load["p_mw"][1].tolist() == pytest.approx([1.0, 1.0], abs=1e-4)
    imported_mwh = (4 + 2) + 2 * (1 + 0.1 - 0.5 - 0.25) - 3
    assert cost(result) == pytest.approx(100 * imported_mwh + 2 * 157 + 30 - 300, abs=0.02)


def test_a_price_takes_the_place_of_the_slacks_cost():
    net = feeder(price=10.0)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=5.0, **WIDE_Q)
    pp.create_poly_cost(net, 0, "sgen", 20.0, cp2_eur_per_mw2=20.0)
    result = ieng.run(opf_case(net, import_price=[60.0, 30.0]))
    assert result.schedule["sgen.0.p_mw"].tolist() == pytest.approx([1.0, 0.25], abs=1e-3)
    assert cost(result) == pytest.approx(40 + 60 + 6.25 + 52.5, abs=0.01)


def test_a_storage_in_one_step_gives_what_it_holds():
    net = feeder()
    ranges = {"min_p_mw": -1.0, "max_p_mw": 1.0, "controllable": True, **WIDE_Q}
    pp.create_storage(net, 1, 0.0, 1.0, soc_percent=40.0, efficiency_percent=90.0, **ranges)
    pp.create_storage(net, 1, 0.0, 0.1, **ranges)
    result = ieng.run(opf_case(net))
    assert result.res_storage["p_mw"].iloc[0].tolist() == pytest.approx([-0.36, -1.0], abs=1e-4)


def test_with_no_cost_at_all_the_losses_are_least():
    net = feeder(km=10.0, price=None)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=5.0, **WIDE_Q)
    result = ieng.run(opf_case(net))
    assert cost(result) == pytest.approx(2.0, abs=1e-4)
    assert any("losses are minimised" in notice for notice in result.summary["notices"])


def test_without_the_key_a_notice_offers_it():
    net = feeder()
    pp.create_gen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=1.0)
    case = ieng.Case(net, import_price_per_mwh=50.0)
    assert columns(case) == []
    assert sum("use_opf_data" in each for each in ieng.api.prepare(case, False)[1]) == 2


def _gen(net, bus=1, **keywords):
    return pp.create_gen(net, bus, 0.0, **{"min_p_mw": 0.0, "max_p_mw": 1.0} | keywords)


def _load(net, **keywords):
    return pp.create_load(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=1.0, **keywords)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda n: pp.create_poly_cost(n, _gen(n), "gen", 1, cp2_eur_per_mw2=-1),
            "gen 0 .*concave",
        ),
        (
            lambda n: pp.create_poly_cost(n, _load(n), "load", 1, cp2_eur_per_mw2=1),
            "turns the sign",
        ),
        (lambda n: pp.create_pwl_cost(n, _gen(n), "gen", [[0, 1, 5], [1, 2, 4]]), "concave"),
        (lambda n: pp.create_pwl_cost(n, _gen(n), "gen", [[0, 1, 5], [2, 3, 6]]), "each piece"),
        (lambda n: pp.create_pwl_cost(n, _gen(n), "gen", [0, 1, 5]), "each piece"),
        (lambda n: pp.create_poly_cost(n, _gen(n), "gen", float("inf")), "no finite number"),
        (lambda n: pp.create_poly_cost(n, _gen(n), "gen", float("nan")), "blank cp1_eur_per_mw"),
        (lambda n: pp.create_poly_cost(n, 0, "ext_grid", 5, check=False), "several rows"),
        (lambda n: _gen(n, min_p_mw=2.0), "min_p_mw above its max_p_mw"),
        (lambda n: _gen(n, 0, slack=True), "slacks at one bus"),
        (lambda n: pp.create_poly_cost(n, _gen(n, 0), "gen", 1, cq1_eur_per_mvar=1), "fixed rule"),
        (lambda n: _load(n, const_z_p_percent=50.0), "depends on its voltage"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(spoil, message):
    net = feeder()
    spoil(net)
    with pytest.raises(ieng.InputError, match=message):
        ieng.run(opf_case(net))
