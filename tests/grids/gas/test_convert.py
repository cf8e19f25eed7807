import numpy as np
import pandapipes as pp
import pytest

from ieng.errors import InputError
from ieng.grids.gas.arrays import EdgeKind
from ieng.grids.gas.convert import gas_grid, gas_notices
from tests.gas_nets import HGAS_MJ_PER_KG, chain, gas_case, junctions, pipe, station_net


def test_flows_keep_their_sign_scaling_profile_and_service_state():
    net = junctions(2)
    pipe(net, 0, 1)
    pp.create_sinks(net, [1] * 3, [0.04, -0.01, 9], scaling=[0.5, 1, 1], in_service=[1, 1, 0])
    pp.create_sources(net, [1, 1], [0.003, -0.002])
    pp.create_mass_storage(net, 1, 0.005)
    nodes = gas_grid(gas_case(net, sink=(1.0, 2.0))).nodes
    assert nodes.demand_mw[1] / HGAS_MJ_PER_KG == pytest.approx([0.027, 0.047])
    assert nodes.source_mw[1] / HGAS_MJ_PER_KG == pytest.approx([0.013, 0.023])


def test_sections_become_edges_on_an_even_slope():
    net = junctions(2, height_m=[0, 30])
    pp.create_pipe_from_parameters(net, 1, 0, 0.9, 80, sections=3, loss_coefficient=2, index=7)
    grid = gas_grid(gas_case(net))
    assert grid.edges.index.tolist() == [7, 7, 7]
    assert grid.edges.length_m == pytest.approx(300)
    assert grid.edges.loss_coefficient == pytest.approx(2)
    assert grid.nodes.height_m[grid.edges.from_node] == pytest.approx([30, 20, 10])
    assert grid.junction_node == {0: 0, 1: 1}


def test_each_station_becomes_its_kind_of_edge_unless_it_is_switched_off():
    net = station_net()
    edges = gas_grid(gas_case(net)).edges
    assert dict(zip(edges.table, edges.kind, strict=True)) == {
        "pipe": EdgeKind.PIPE,
        "compressor": EdgeKind.COMPRESSOR,
        "pump": EdgeKind.PUMP,
        "press_control": EdgeKind.PRESSURE_CONTROL,
        "flow_control": EdgeKind.FLOW_CONTROL,
    }
    net.press_control["control_active"] = net.flow_control["control_active"] = False
    assert gas_grid(gas_case(net)).edges.kind[-2:].tolist() == [EdgeKind.PIPE] * 2


def test_exactly_the_junctions_that_pipeflow_supplies_are_kept():
    net = junctions(10)
    pipe(net, 0, 1)
    net.junction.loc[1, "in_service"] = False
    pp.create_valve(net, 1, 2, "ju", 100.0, opened=False)
    pp.create_valve(net, 0, pipe(net, 0, 3), "pi", 100.0, opened=False)
    pp.create_flow_control(net, 0, 4, 0.01)
    pp.create_pressure_control(net, 5, 0, 5, 0.5, control_active=False)
    net.pipe.loc[pipe(net, 0, 6), "in_service"] = False
    pipe(net, 8, 7)
    pp.create_ext_grid(net, 7, 2.0, 283.15)
    pp.create_ext_grid(net, 9, t_k=283.15, type="t")
    grid = gas_grid(gas_case(net))
    pp.pipeflow(net)
    assert list(grid.junction_node) == list(net.res_junction.p_bar.dropna().index) == [0, 1, 7, 8]


def test_ext_grids_at_one_junction_average_their_pressures():
    net = chain(2)
    pp.create_ext_grid(net, 0, 2.0, 283.15)
    assert gas_grid(gas_case(net)).nodes.gate_p_bar == pytest.approx([1.5, np.nan], nan_ok=True)


def test_the_case_heating_value_beats_the_fluids():
    case = gas_case(chain(2), hhv_kwh_per_kg=14.62197 / 2)
    assert gas_grid(case).nodes.demand_mw.sum() == pytest.approx(0.5)
    assert "in place of its own" in gas_notices(case)[0]


def _set(table, column, value):
    def spoil(net):
        net[table].loc[net[table].index[-1], column] = value

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_fluid_from_lib(net, "water"), "'water' is not a gas"),
        (lambda net: net.fluid.all_properties.pop("hhv"), "Set hhv_kwh_per_kg"),
        (lambda net: pp.create_heat_exchanger(net, 0, 1, 10.0, 100.0), "heat_exchanger 0"),
        (lambda net: pp.set_user_pf_options(net, friction_model="colebrok"), "mean 'colebrook'"),
        (lambda net: pp.create_pressure_control(net, 0, 1, 0, 0.5), "press_control 0 .* holds"),
        (_set("ext_grid", "in_service", False), "nothing supplies it"),
        (_set("ext_grid", "p_bar", np.nan), "p_bar of ext_grid 0 must be a number"),
        (_set("pipe", "inner_diameter_mm", 0.0), "inner_diameter_mm of pipe 1 must be above"),
        (_set("pipe", "length_km", -1.0), "length_km of pipe 1 must be zero or more"),
        (_set("pipe", "to_junction", 44), "pipe 1 names a junction that does not exist"),
        (_set("valve", "element", 1), "valve 0 .* not an end of its pipe 1"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(spoil, message):
    net = chain()
    pp.create_valve(net, 0, 0, "pi", 100.0)
    spoil(net)
    with pytest.raises(InputError, match=message):
        gas_grid(gas_case(net))


def test_a_plain_net_needs_no_notice():
    assert gas_notices(gas_case(chain())) == []


def test_notices_name_what_is_cut_off_or_not_honoured():
    net = station_net()
    alone = pp.create_junction(net, 1.0, 283.15)
    pp.create_sink(net, alone, 0.01, index=9)
    pp.create_mass_storage(net, 1, 0.01)
    pp.create_source(net, 1, np.nan)
    net.junction.loc[6, "in_service"] = False
    pp.set_user_pf_options(net, mode="sequential")
    text = "\n".join(gas_notices(gas_case(net, fuel_cells=[alone])))
    for expected in (
        "sink 9 is cut off",
        "source 0 has no mdot_kg_per_s",
        "fuel_cell f0 cannot run",
        "junction 6 is out of service but",
        "mass_storage 0 is a fixed flow",
        "compressor 0 is neither charged",
        "pump 0 is neither charged",
        "mode = 'sequential'",
    ):
        assert expected in text
