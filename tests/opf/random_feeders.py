"""Radial feeders with a free slack voltage and one controllable plant."""

import numpy as np
import pandapower as pp

from tests.empty_net import empty_power_net


def random_feeder(seed):
    """Half have costs, and the others minimise their losses."""
    rng, net = np.random.default_rng(seed), empty_power_net()
    count = int(rng.integers(2, 14))
    pp.create_buses(net, count + 2, [110.0] + [20.0] * (count + 1), min_vm_pu=0.9, max_vm_pu=1.1)
    ranges = {"min_p_mw": -100, "max_p_mw": 100, "min_q_mvar": -100, "max_q_mvar": 100}
    pp.create_ext_grid(net, 0, controllable=True, **ranges)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100)
    net.trafo["shift_degree"] = 0.0  # runopp seldom converges with it
    net.trafo["pfe_kw"] *= rng.choice([0, 1])
    ends = np.arange(2, count + 2)
    starts, km = [rng.integers(max(1, end - 3), end) for end in ends], rng.uniform(0.3, 3, count)
    cable = {"c_nf_per_km": rng.choice([10, 400]), "max_i_ka": 0.5, "max_loading_percent": 100}
    pp.create_lines_from_parameters(net, starts, ends, km, 0.16, 0.12, **cable)
    p_mw = rng.dirichlet(np.ones(count)) * rng.uniform(1, 12)
    pp.create_loads(net, ends, p_mw, p_mw * rng.choice([0, 0.3]), controllable=False)
    pp.create_shunt(net, 1, -rng.choice([0, 1, 3]))
    most_mw, most_mvar = rng.uniform(2, 12), rng.choice([0.5, 5])
    ranges = {"min_p_mw": 0, "max_p_mw": most_mw, "min_q_mvar": -most_mvar, "max_q_mvar": most_mvar}
    table = rng.choice(["sgen", "gen"])
    getattr(pp, f"create_{table}")(net, int(rng.choice(ends)), 0.0, controllable=True, **ranges)
    if rng.random() < 0.5:
        pp.create_poly_cost(net, 0, "ext_grid", 50.0)
        pp.create_poly_cost(
            net, 0, table, rng.uniform(45, 52), cp2_eur_per_mw2=rng.choice([0, 0.5])
        )
    return net
