import pandapower as pp
import pytest

import ieng
from ieng.case.inputs import CaseInputs
from ieng.devices.battery.figures import battery_table
from tests.devices.site import power_case, power_net


def with_entries(*entries):
    net = power_net()
    pp.create_storages(net, [1, 1, 1], 0.0, 2.0)
    return power_case(net, [10.0, 100.0], settings={"power": {"storage": entries}})


def test_one_entry_covers_many_rows_and_a_narrower_one_wins(tmp_path):
    case = with_entries(
        {"index": 2, "max_p_mw": 0.3, "wear_cost_per_mwh": 4.0},
        {"max_p_mw": 0.1, "efficiency_percent": 90.0, "investment_per_mwh": 8.0, "cycle_life": 2},
        {"index": [1, 2], "max_p_mw": 0.2},
    )
    ieng.save_case(case, tmp_path)
    table = battery_table(CaseInputs(ieng.load_case(tmp_path)))
    assert table.max_charge_mw.tolist() == [0.1, 0.2, 0.3]
    assert table.efficiency.tolist() == [0.9] * 3
    assert table.wear_cost_per_mwh.tolist() == [2.0, 2.0, 4.0]


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([{"index": [0, 5], "max_p_mw": 1}], "names storage 5, which is missing"),
        ([{"max_p_mw": 1}, {"index": "all"}], "several entries for all rows"),
        ([{"index": "first"}], "must be an index of net.storage or a list"),
    ],
)
def test_a_wrong_index_is_named(entries, words):
    with pytest.raises(ieng.InputError, match=words):
        ieng.run(with_entries(*entries))


def test_repeated_entries_are_named_in_a_net_without_batteries():
    case = with_entries({"max_p_mw": 1}, {"index": "all"})
    case.power.storage.drop(case.power.storage.index, inplace=True)
    with pytest.raises(ieng.InputError, match="several entries for all rows"):
        ieng.run(case)
