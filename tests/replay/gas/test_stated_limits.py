"""Limits that a gas net states and no schedule is held to."""

import pandapipes as pp

from ieng.replay.gas import replay_gas
from tests.gas_nets import chain, gas_case, schedule_of


def test_a_storage_that_overflows_and_a_junction_outside_its_own_limits_are_violations():
    net = chain(p_bar=1.0)
    for capacity_kg in (83.0, 81.0):  # each takes 36 kg an hour
        pp.create_mass_storage(net, 1, 0.01, init_m_stored_kg=10.0, max_m_stored_kg=capacity_kg)
    net.junction["min_p_bar"], net.junction["max_p_bar"] = [None, None, 0.9999], [0.9, None, None]
    case = gas_case(net, sink=(1.0, 1.0), min_p_bar=None)
    found = {(e.element, e.step, e.limit) for e in replay_gas(case, schedule_of(case)).violations}
    junctions = {(f"junction {at}", t, bar) for at, bar in ((0, 0.9), (2, 0.9999)) for t in (0, 1)}
    assert found == {("mass_storage 1", 1, 81.0), *junctions}
