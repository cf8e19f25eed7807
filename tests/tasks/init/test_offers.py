"""What `ieng init` only offers works once its # is removed."""

import re

import pandapipes as ps
import pandapower as pp
import pytest

import ieng
from ieng.cli.app import main
from tests.gas_nets import chain
from tests.power_nets import feeder


def ran(*words):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, words)))
    return not end.value.code


@pytest.mark.parametrize("with_gas", [True, False])
def test_all_offers_together_make_a_valid_case(tmp_path, with_gas):
    pp.to_json(feeder(), str(tmp_path / "grid.json"))
    ps.to_json(chain(p_bar=4.0, demand_mw=5.0), str(tmp_path / "gas.json"))
    gas = ["--gas", tmp_path / "gas.json"] * with_gas
    assert ran("init", tmp_path / "case", "--power", tmp_path / "grid.json", *gas)
    file = tmp_path / "case" / "case.toml"
    file.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", file.read_text("utf-8")), "utf-8")
    result = ieng.run(ieng.load_case(file), deterministic=True)
    assert result.validation.passed and result.summary["agreement"]
    assert {"peak_charge", "co2_cost", "fees" if with_gas else "hydrogen_sales"} <= set(
        result.bill.item
    )
    assert result.schedule.filter(regex="^(flexible_load|heat_pump)").max().gt(0.1).sum() == 2


def test_a_copy_takes_the_file_of_sessions_along(tmp_path):
    assert ran("init", tmp_path / "copy", "--from", "depot-town")
    assert ieng.load_case(tmp_path / "copy").settings == ieng.load_case("depot-town").settings
