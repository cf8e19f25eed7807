"""The converted grid is the network that runpp solves."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from scipy.optimize import root

from ieng.errors import InputError
from ieng.grids.power.convert import power_grid, power_notices
from ieng.replay import validate
from tests.power_nets import (
    add_battery,
    add_line,
    every_element,
    feeder,
    plain_schedule,
    power_case,
)


def end_powers(lines, voltage):
    """The branch-flow equations, started from the voltages and checked on the way."""
    inner = voltage[lines.from_node] / lines.ratio * np.exp(-1j * lines.shift_rad)
    z, w, v_to = lines.impedance, abs(inner) ** 2, abs(voltage[lines.to_node]) ** 2
    flow = inner * ((inner - voltage[lines.to_node]) / z).conj()
    current_squared = abs(flow) ** 2 / w
    assert v_to == pytest.approx(w - 2 * (z.conj() * flow).real + abs(z) ** 2 * current_squared)
    arriving = (flow - z * current_squared) * (z / lines.reverse_impedance).conj()
    return flow + lines.from_admittance.conj() * w, lines.to_admittance.conj() * v_to - arriving


def shortfall(grid, schedule, step, voltage):
    """What each node lacks for its balance: what a slack must deliver, and 0 elsewhere."""
    nodes, lines, vm, row = grid.nodes, grid.branches, abs(voltage), schedule.iloc[step]
    demand = nodes.load[:, step] + nodes.other_demand[:, step]
    response = 1 + 1j + nodes.constant_current * (vm - 1) + nodes.constant_impedance * (vm**2 - 1)
    lack = demand.real * response.real + 1j * demand.imag * response.imag
    lack += nodes.shunt * vm**2 - nodes.fixed_injection[:, step]
    for index, bus in zip(grid.generators.index, grid.generators.bus, strict=True):
        lack[grid.bus_node[bus]] -= row[f"sgen.{index}.p_mw"] + 1j * row[f"sgen.{index}.q_mvar"]
    for index, bus in zip(grid.batteries.index, grid.batteries.bus, strict=True):
        lack[grid.bus_node[bus]] += row[f"storage.{index}.p_mw"]
    for node, power in zip(
        (lines.from_node, lines.to_node), end_powers(lines, voltage), strict=True
    ):
        np.add.at(lack, node, power)
    return lack


def node_voltages(grid, schedule, step, state):
    """runpp's voltages at the buses. Inner nodes have no result, and get what balances them."""
    voltage = np.full(len(grid.nodes.shunt), np.nan, dtype=complex)
    for bus, node in grid.bus_node.items():
        angle = np.radians(state[f"bus.{bus}.va_degree"].iloc[step])
        voltage[node] = state[f"bus.{bus}.vm_pu"].iloc[step] * np.exp(1j * angle)
    inner = np.flatnonzero(np.isnan(voltage))
    lines = grid.branches
    for node in inner:
        for start, end, shift in zip(lines.from_node, lines.to_node, lines.shift_rad, strict=True):
            if end == node and start not in inner:
                voltage[node] = voltage[start] * np.exp(-1j * shift)
            if start == node and end not in inner:
                voltage[node] = voltage[end] * np.exp(1j * shift)
    held = grid.nodes.held_vm_pu[inner]

    def imbalance(parts):
        voltage[inner] = parts[: len(inner)] + 1j * parts[len(inner) :]
        lack = shortfall(grid, schedule, step, voltage)[inner]
        return np.r_[lack.real, np.where(np.isnan(held), lack.imag, abs(voltage[inner]) - held)]

    if len(inner):
        imbalance(root(imbalance, np.r_[voltage[inner].real, voltage[inner].imag], tol=1e-13).x)
    return voltage


def assert_runpp_solves_the_grid(case, changes=None):
    grid, schedule = power_grid(case), plain_schedule(case, changes)
    state = validate(case, schedule).state
    slack = np.isin(np.arange(len(grid.nodes.shunt)), grid.slacks.node)
    held = ~np.isnan(grid.nodes.held_vm_pu)
    supplies = [f"ext_grid.{index}.p_mw" for index in case.power.ext_grid.index]
    supplies += [f"gen.{index}.p_mw" for index in case.power.gen.query("slack").index]
    for step in range(len(case.times)):
        voltage = node_voltages(grid, schedule, step, state)
        lack = shortfall(grid, schedule, step, voltage)
        assert abs(lack.real[~slack]).max() < 1e-6
        assert abs(lack.imag[~held]).max() < 1e-6
        assert lack.real[slack].sum() == pytest.approx(state[supplies].iloc[step].sum(), abs=1e-6)
        assert abs(voltage[held]) == pytest.approx(grid.nodes.held_vm_pu[held])
        assert np.angle(voltage[grid.slacks.node]) == pytest.approx(grid.slacks.angle_rad)
    return grid, state, voltage, schedule


def use_of_ratings(grid, voltage):
    lines = grid.branches
    s_from, s_to = end_powers(lines, voltage)
    return 100 * np.maximum(
        abs(s_from / voltage[lines.from_node]) / lines.max_from_current,
        abs(s_to / voltage[lines.to_node]) / lines.max_to_current,
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi", "trafo3w_losses": "star", "switch_rx_ratio": 0.5},
        {"voltage_depend_loads": False, "neglect_open_switch_branches": True},
        {"calculate_voltage_angles": False},
    ],
)
def test_every_element(options):
    net = every_element()
    pp.set_user_pf_options(net, **options)
    case = power_case(net, {"load": [1.0, 0.4], "sgen": [0.2, 1.0]})
    changes = {"storage.7.p_mw": [1, -0.8], "storage.1.p_mw": [0.3, -0.2], "sgen.2.q_mvar": 0.4}
    grid, state, voltage, _ = assert_runpp_solves_the_grid(case, changes)
    assert len(grid.slacks.node) == 3
    use = use_of_ratings(grid, voltage)
    reported = state.filter(like="loading_percent").iloc[-1].drop("line.34.loading_percent")
    for name, percent in reported[reported > 0].items():
        assert abs(use - percent).min() < 1e-5, name


@pytest.mark.parametrize(
    "build",
    [pn.case33bw, pn.case14, pn.create_cigre_network_lv, pn.example_multivoltage],
    ids=lambda build: build.__name__,
)
def test_library_networks(build):
    net = build()
    assert_runpp_solves_the_grid(power_case(net, steps=1, fixed_sgens=list(net.sgen.index)))


@pytest.mark.parametrize("seed", range(4))
def test_random_meshes(seed):
    random = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=10 ** random.uniform(-1, 2))
    buses = pp.create_buses(net, 9, 20.0, index=random.permutation(40)[:9])
    pp.create_ext_grid(net, buses[0], vm_pu=random.uniform(0.98, 1.03))
    ends = [(buses[k], buses[random.integers(k)]) for k in range(1, 9)]
    ends += [random.choice(buses, 2, replace=False) for _ in range(2)]
    for pair in ends:
        add_line(net, *random.permutation(pair), random.choice([0, 1, 2, 5]))
    pp.create_loads(
        net, buses, random.uniform(0, 1, 9), 0.1, const_i_p_percent=random.choice([0, 60], 9)
    )
    pp.create_sgens(net, random.choice(buses, 3), random.uniform(0, 1, 3))
    assert_runpp_solves_the_grid(power_case(net, {"load": random.uniform(0, 1.5, 2)}))


@pytest.mark.parametrize(
    ("et", "bus", "element"), [("l", 20, 30), ("t", 50, 5), ("t", 20, 5), ("t3", 3, 8), ("b", 0, 0)]
)
def test_switch_ratings_limit_their_branch(et, bus, element):
    net = every_element()
    switch = 2 if et == "b" else pp.create_switch(net, bus, element, et)
    net.switch.loc[switch, "in_ka"] = 0.002
    grid, state, voltage, _ = assert_runpp_solves_the_grid(power_case(net, steps=1))
    percent = state[f"switch.{switch}.loading_percent"].iloc[0]
    assert percent > 200
    assert use_of_ratings(grid, voltage).max() == pytest.approx(percent)


def test_a_loading_limit_scales_the_rating():
    lines = power_grid(power_case(feeder(), max_loading_percent=80)).branches
    assert lines.max_from_current == pytest.approx([0.8 * 0.3 * 20 * 3**0.5] * 3)


def test_placeholder_and_missing_ratings_are_no_limit():
    net = feeder()
    net.line["max_i_ka"] = [99999, np.nan, 0]
    case = power_case(net)
    assert np.isinf(power_grid(case).branches.max_to_current).all()
    assert validate(case, plain_schedule(case)).passed
    assert any("line 1, 2: max_i_ka" in notice for notice in power_notices(case))


def test_fused_buses_share_the_tighter_voltage_limits():
    net = feeder()
    pp.create_switch(net, 2, 3, "b")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9, 0.9, 0.95, 0.92], [1.1, 1.1, 1.08, 1.04]
    grid = power_grid(power_case(net))
    node = grid.bus_node[2]
    assert grid.bus_node[3] == node
    assert (grid.nodes.min_vm_pu[node], grid.nodes.max_vm_pu[node]) == (0.95, 1.04)


def test_an_open_zero_length_line_stays_open():
    net = feeder()
    net.line.loc[2, "length_km"] = 0.0
    pp.create_switch(net, 3, 2, "l", closed=False)
    pp.create_sgen(net, 3, 1.0)
    add_battery(net, 3)
    case = power_case(net)
    grid, notices = power_grid(case), "\n".join(power_notices(case))
    assert set(grid.bus_node) == {0, 1, 2}
    assert (len(grid.generators.index), len(grid.batteries.index)) == (0, 0)
    assert grid.nodes.load.real.sum(axis=0) == pytest.approx([1, 1])
    for words in ("load 1: cut off", "sgen 0: cut off", "storage 0: cut off"):
        assert words in notices


def test_table_values_need_not_converge():
    net = feeder()
    net.load["p_mw"] *= 1000
    assert_runpp_solves_the_grid(power_case(net, {"load": [0.001, 0.002]}))


def test_blank_voltage_dependence_is_constant_power():
    net = feeder()
    net.load[[name for name in net.load if name.startswith("const_")]] = np.nan
    assert_runpp_solves_the_grid(power_case(net))


def test_the_users_net_is_left_alone():
    net = every_element()
    before = copy.deepcopy(net)
    case = power_case(net)
    power_grid(case)
    validate(case, plain_schedule(case))
    assert pp.nets_equal(net, before) and pp.nets_equal(case.power, before)


def test_a_plain_net_has_no_notices():
    assert power_notices(power_case(feeder())) == []


def test_notices_name_what_is_not_applied():
    net = every_element()
    net.trafo.loc[5, "tap_changer_type"] = None
    pp.set_user_pf_options(net, trafo_model="pi", distributed_slack=True)
    notices = "\n".join(power_notices(power_case(net)))
    for words in (
        "trafo 5: pandapower ignores tap_pos",
        "user_pf_options distributed_slack=True are",
        "line 36: no reactance",
        "bus 21, 22: runpp would scale",
        "differ in voltage dependence",
    ):
        assert words in notices


def _set(table, row, column, value):
    def spoil(net):
        net[table].loc[row, column] = value

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140), "svc 0: FACTS"),
        (lambda net: pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1), "dcline 0: DC"),
        (lambda net: net.update(vsc_stacked=net.load[["bus"]]), "vsc_stacked 0, 1: .* unknown"),
        (lambda net: pp.create_ext_grid(net, 0, vm_pu=1.05), "different setpoints"),
        (lambda net: pp.create_shunt(net, 2, np.nan), "bus 2: .* blank"),
        (_set("ext_grid", 0, "in_service", False), "slack|ext_grid"),
        (_set("line", 1, "r_ohm_per_km", np.nan), "line 1"),
        (_set("line", 1, "length_km", -1.0), "line 1"),
    ],
)
def test_refusals_name_their_cause(spoil, words):
    net = feeder()
    spoil(net)
    with pytest.raises(InputError, match=words):
        power_grid(power_case(net))


def test_refused_elements_may_stay_out_of_service():
    net = feeder()
    pp.create_svc(net, 2, 1, -10, 1.0, 140, in_service=False)
    pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1, in_service=False)
    assert_runpp_solves_the_grid(power_case(net))
