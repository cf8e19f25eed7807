"""When column-and-constraint generation may end."""

from math import inf

import pytest

from ieng.robust.bound import Stop
from ieng.robust.stopping import stop_reason


@pytest.mark.parametrize(
    ("gap", "new_scenario", "timed_out", "expected"),
    [
        (-0.1, True, False, Stop.GAP_MET),
        (1.0, True, False, Stop.GAP_MET),
        (1.0, False, True, Stop.GAP_MET),
        (1.1, True, False, None),
        (1.1, False, False, Stop.NO_NEW_SCENARIO),
        (1.1, False, True, Stop.NO_NEW_SCENARIO),
        (1.1, True, True, Stop.TIME_LIMIT),
        # A trade that breaks a limit: time is no reason to deliver it.
        (inf, True, False, None),
        (inf, True, True, None),
        (inf, False, False, Stop.NO_NEW_SCENARIO),
    ],
)
def test_the_stop_rule_with_an_allowance_of_one(gap, new_scenario, timed_out, expected):
    limit = Stop.TIME_LIMIT if timed_out else None
    assert stop_reason(gap, 1.0, new_scenario, limit) is expected
