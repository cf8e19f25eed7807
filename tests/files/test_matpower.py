"""A MATPOWER file gives MATPOWER's network, and no statement in it is run or passed over."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.io

import ieng
from ieng.errors import InputError
from ieng.files.networks.matpower_file import fields_of_script
from ieng.files.networks.read import read_power_net, write_net
from ieng.files.notices import remarks_of

CASE_M = """function mpc = case2
%{
mpc.baseMVA = 1;
%}
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% in kW
    1  3  0    0    0 0 1 1 0 20 1 1.1 0.9;
    2  1  1500 ...
               500  0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1, 0, 0, 10, -10, 1, 100, 1, 10, 0];
mpc.branch = [1 2 0.4 0.8 0 0 0 0 0 0 1 -360 360];
mpc.bus_name = {'100% north'; 'O''Hare; ]'};
[F_BUS, T_BUS, BR_R, ...
    BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def as_text(mpc):
    rows = {
        name: ";\n".join(" ".join(map(repr, row)) for row in np.atleast_2d(table).tolist())
        for name, table in mpc.items()
    }
    return "".join(f"mpc.{name} = [\n{text}\n];\n" for name, text in rows.items())


def two_buses(branch=(1, 2, 0.01, 0.02, 0, 0, 0, 0, 0, 0, 1, -360, 360), kv=20, **more):
    return {
        "baseMVA": 10,
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9],
                [2, 1, 1.5, 0.5, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 10, -10, 1, 100, 1, 10, 0]],
        "branch": [branch],
    } | more  # fmt: skip


def random_case(seed, size=9):
    """Meshed, with taps and shifts on either side, open branches and crowded generator buses."""
    rng = np.random.default_rng(seed)

    def some(values, share=0.5):
        return values * (rng.random(len(values)) < share)

    numbers = rng.permutation(40)[:size] + 1
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], (size, 1))
    bus[:, 0], bus[:, 1], bus[0, 8] = numbers, [3, 2, 2, *[1] * (size - 4), 4], 5
    bus[:, 2:6] = np.column_stack([some(rng.uniform(-3, 8, size), 0.7) for _ in range(4)])
    bus[:, 9] = rng.choice([0, 20, 110, 110, 110, 380], size)
    ends = [(at, rng.integers(at)) for at in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(size)]
    count = len(ends)
    branch = np.zeros((count, 13))
    branch[:, :2] = numbers[rng.permuted(np.array(ends), axis=1)]
    branch[:, 2], branch[:, 3] = some(rng.uniform(0, 0.03, count)), rng.uniform(0.05, 0.2, count)
    branch[-1, 3] = -0.9  # a series capacitor
    branch[:, 4], branch[:, 5] = some(rng.uniform(-0.02, 0.05, count)), some(np.full(count, 80))
    branch[:, 8] = some(rng.choice([1, 0.96, 1.03], count))
    branch[:, 9] = some(rng.uniform(-4, 4, count), 0.2)
    branch[:, 10] = (np.arange(count) < size) | (rng.random(count) < 0.6)
    gen = np.tile([0.0, 0, 0, 50, -50, 1, 100, 1, 60, 0], (9, 1))
    gen[:, 0] = numbers[[0, 0, 0, 1, 1, 1, 2, 3, -1]]
    gen[:, 1:3], gen[:, 5] = rng.uniform(0, 6, (9, 2)), rng.uniform(0.99, 1.03, 9)
    gen[[0, 3, 6], 7] = 0
    return {"baseMVA": rng.choice([10.0, 100.0]), "bus": bus, "gen": gen, "branch": branch}


def branch_model(mpc):
    """The admittance matrix of the MATPOWER manual's section 3.2, among the buses in service."""
    bus = mpc["bus"][mpc["bus"][:, 1] != 4]
    place = {number: at for at, number in enumerate(bus[:, 0])}
    matrix = np.diag(bus[:, 4] + 1j * bus[:, 5]) / mpc["baseMVA"]
    for start, end, r, x, b, _, _, _, tap, shift, status in mpc["branch"][:, :11]:
        if status and start in place and end in place:
            series, ratio = 1 / (r + 1j * x), (tap or 1) * np.exp(1j * np.radians(shift))
            ends = [place[start], place[end]]
            matrix[np.ix_(ends, ends)] += [
                [(series + 0.5j * b) / abs(ratio) ** 2, -series / ratio.conjugate()],
                [-series / ratio, series + 0.5j * b],
            ]
    return bus, matrix


def admittances(net, numbers):
    nodes = net._pd2ppc_lookups["bus"][numbers.astype(int) - 1]
    return net._ppc["internal"]["Ybus"].toarray()[np.ix_(nodes, nodes)]


def one_step(net):
    profiles = pd.DataFrame({"load": [1.0]}, pd.DatetimeIndex(["2025-04-15"]))
    return ieng.Case(net, profiles=profiles, import_price_per_mwh=100)


def state_of(net):
    case = one_step(net)
    schedule = {
        f"sgen.{at}.{name}": net.sgen.at[at, name]
        for at in net.sgen.index
        for name in ("p_mw", "q_mvar")
    }
    return ieng.validate(case, pd.DataFrame(schedule, case.times)).state.iloc[0]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_a_random_case_has_matpowers_admittances_and_power_flow(write, seed):
    mpc = random_case(seed)
    net = read_power_net(write(as_text(mpc), "random.m"))
    pp.runpp(net, numba=False)
    bus, matrix = branch_model(mpc)
    np.testing.assert_allclose(admittances(net, bus[:, 0]), matrix, rtol=0, atol=1e-9)

    state = state_of(net)
    vm_pu, va_degree = (
        state[[f"bus.{number - 1:.0f}.{name}" for number in bus[:, 0]]].to_numpy()
        for name in ("vm_pu", "va_degree")
    )
    voltage = vm_pu * np.exp(1j * np.radians(va_degree))
    made = voltage * (matrix @ voltage).conj() * mpc["baseMVA"] + bus[:, 2] + 1j * bus[:, 3]
    gen = mpc["gen"]
    assert (vm_pu[0], va_degree[0], vm_pu[1]) == pytest.approx((gen[2, 5], 5, gen[5, 5]))
    assert made[0].real == pytest.approx(state["ext_grid.0.p_mw"] + gen[2, 1], abs=1e-5)
    assert made[1].real == pytest.approx(gen[4:6, 1].sum(), abs=1e-5)
    assert made[2:] == pytest.approx([0, gen[7, 1] + 1j * gen[7, 2], 0, 0, 0, 0], abs=1e-5)


def test_text_binary_and_version_1_give_the_two_bus_solution(write, tmp_path):
    scipy.io.savemat(tmp_path / "struct.mat", {"grid": two_buses()})
    scipy.io.savemat(tmp_path / "loose.mat", two_buses())
    old = "function [baseMVA, bus, gen, branch] = old\n" + as_text(two_buses()).replace("mpc.", "")
    p, q, r, x = 0.15, 0.05, 0.01, 0.02
    squared = max(np.roots([1, 2 * (p * r + q * x) - 1, (p**2 + q**2) * (r**2 + x**2)]))
    for path in (write(CASE_M, "case2.m"), write(old, "old.m"), *tmp_path.glob("*.mat")):
        assert state_of(read_power_net(path))["bus.1.vm_pu"] == pytest.approx(squared**0.5)


@pytest.mark.parametrize(("kv", "table"), [(20, "line"), (110, "trafo"), (10, "trafo")])
def test_a_branch_of_nearly_no_impedance_solves_and_keeps_its_rating(write, kv, table):
    mpc = two_buses((1, 2, 0, 6e-12, 0, 2, 0, 0, 0, 0, 1), kv)
    result = ieng.run(one_step(read_power_net(write(as_text(mpc), "switch.m"))))
    assert result.validation.passed and "too near zero" in " ".join(result.summary["notices"])
    loading = result.state[f"{table}.0.loading_percent"].item()
    assert loading == pytest.approx(100 * np.hypot(1.5, 0.5) / 2, rel=1e-5)


def test_limits_costs_and_the_origin_are_carried_over_and_survive_saving(write, tmp_path):
    mpc = two_buses(
        (2, 1, 0.01, 0.02, 0, 7, 0, 0, 1.05, 0, 1, -10, 360),
        kv=110,
        gen=[[bus, 1, 0, np.inf, -3, 1, 100, 1, 8, 0.5] for bus in (1, 1, 2)],
        gencost=[[2, 0, 0, 3, 0.1, 20, 5, 0, 0, 0],
                 [1, 0, 0, 3, 1, 50, 4, 80, 8, 160],
                 [2, 0, 0, 2, 30, 7, 0, 0, 0, 0],
                 *[[2, 0, 0, 2, 0.5, 0, 0, 0, 0, 0]] * 3],
        bus_xy=[[4, 51], [5, 52]],
    )  # fmt: skip
    write_net(read_power_net(write(as_text(mpc), "opf.m")), tmp_path / "opf.json")
    net = read_power_net(tmp_path / "opf.json")
    assert net.source_format == "matpower" and "mpc.bus_xy" in remarks_of(net)[0]
    assert "its number in this file less one" in " ".join(remarks_of(net))
    for number, table in enumerate(("ext_grid", "gen", "sgen"), start=1):
        row = net[table].loc[0]
        assert (row.min_p_mw, row.max_p_mw, row.min_q_mvar, row.matpower_row) == (
            0.5,
            8,
            -3,
            number,
        )
        assert row.controllable and pd.isna(row.get("max_q_mvar")) and pd.isna(row.get("sn_mva"))
    costs = net.poly_cost.set_index("et").filter(regex="^cp|^cq1")
    assert costs.loc["ext_grid"].tolist() == [5, 20, 0.1, 0.5]
    assert costs.loc["sgen"].tolist() == [7, 30, 0, 0.5]
    curve = net.pwl_cost.loc[0]
    assert (curve.et, curve.points, curve.offset_eur) == ("gen", [[1, 4, 10], [4, 8, 20]], 40)
    trafo = net.trafo.loc[0]  # its ends are swapped, and so are its angle limits
    assert (trafo.sn_mva, trafo.max_va_diff_degree) == (7, 10) and pd.isna(trafo.min_va_diff_degree)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 1 - 2 1-2 +3]", [[1, -2, -1, -1, 3]]),
        ("[-2^2 2^3^2 2^-1 (1 -3) 1d2]", [[-4, 64, 0.5, -2, 100]]),
        ("[40/3 11/sqrt(4) 2 * pi (3)]", [[40 / 3, 5.5, 2 * np.pi, 3]]),
        ("[\n1 2 -3\n4 5 - 1 6 % 7 ]\n7 ... 0\n8 9]", [[1, 2, -3], [4, 4, 6], [7, 8, 9]]),
        ("[1 2]'./[4; 8]", [[0.25], [0.25]]),
        ("[1 2; 3 4]; b = mpc.a; b(1, 1) = 0; mpc.a(2, :) = b(1, :) * 2", [[1, 2], [0, 4]]),
        ("1\n%{\n%{\n%}\nmpc.a = 2;\n%}\nmpc.a = mpc.a + 2; % \f mpc.a = 9\nend", [[3]]),
    ],
    ids=range(7),
)
def test_arithmetic_follows_matlab(tmp_path, text, expected):
    np.testing.assert_allclose(fields_of_script(f"mpc.a = {text}", tmp_path)["a"], expected)


def test_names_keep_their_quotes_and_percent_signs(write):
    assert read_power_net(write(CASE_M, "a.m")).bus["name"].tolist() == ["100% north", "O'Hare; ]"]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(2, PD) = rand();",
        "mpc.bus(mpc.bus(:, 1) == 2, 3) = 16;",
        "mpc.bus(3, PD) = 1;",
        "mpc.bus(6) = 1;",
        "mpc.branch(1, :) = [];",
        "mpc.baseMVA *= 2;",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA = 2i;",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.('baseMVA') = 5;",
        "mpc = scale_load(2, mpc);",
        "mpc = struct();",
        "if false, mpc.baseMVA = 1; end",
        "for k = 1:2, mpc.baseMVA = k; end",
        "eval('mpc.baseMVA = 1');",
        "other_script",
        "return; mpc.baseMVA = 1;",
        "mpc.areas = [1 2; 3];",
        "mpc.areas = [1 2",
        pytest.param("a = " + "(" * 5000, id="deep"),
    ],
)
def test_a_statement_that_is_not_applied_is_refused_by_its_line(write, statement):
    with pytest.raises(InputError, match=r"case2\.m, line 21: .* cannot be applied"):
        read_power_net(write(CASE_M + statement, "case2.m"))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.gen = [];", "lacks mpc.gen"),
        ("mpc.bus = [1 3 0];", "mpc.bus has 3 columns"),
        ("mpc.dcline = [1 2 1];", "DC lines"),
        ("mpc.if.lims = [1 -5 5];", r"constraints or costs of its own \(mpc.if\)"),
        ("mpc.branch(1, T_BUS) = 7;", "row 1 of mpc.branch, T_BUS is not in mpc.bus"),
        ("mpc.bus(2, PD) = NaN;", "row 2 of mpc.bus, PD is not a number"),
        ("mpc.gen(1, GEN_STATUS) = 0;", "no generator is in service at a reference bus"),
        ("mpc.gencost = [2 0 0 4 1 0 0 0];", "above the second degree"),
        ("mpc.gencost = [1 0 0 2 5 0 5 9];", "rising order"),
        ("mpc.gencost = [2 0 0 3 1];", "NCOST announces"),
    ],
)
def test_tables_that_make_no_network_are_refused(write, statement, message):
    with pytest.raises(InputError, match=message):
        read_power_net(write(CASE_M + statement, "case2.m"))
