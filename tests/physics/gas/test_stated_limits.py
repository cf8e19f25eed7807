"""Limits that a gas net states and no schedule is held to."""

import pandapipes as pp

from ieng.physics.gas.replay import replay_gas
from tests.gas_nets import chain, gas_case, schedule_of


def test_a_storage_that_overflows_and_an_own_limit_column_are_listed():
    net = chain()
    for capacity_kg in (83.0, 81.0):  # each takes 36 kg an hour
        pp.create_mass_storage(net, 1, 0.01, init_m_stored_kg=10.0, max_m_stored_kg=capacity_kg)
    net.junction["min_p_bar"] = [None, None, 0.5]
    case = gas_case(net, sink=(1.0, 1.0))
    storage, own = replay_gas(case, schedule_of(case)).not_checked
    assert storage.startswith("Gas mass_storage 1: min_m_stored_kg and max_m_stored_kg")
    assert own.startswith("Gas junction 2: the column min_p_bar")
