"""`ieng init` widens no limit that a net states, and its guesses stand beside the verdict."""

import pandapower as pp
import pytest

import ieng
from ieng.cli.commands import validate
from ieng.tasks.init import write_new_case
from tests.power_nets import feeder


def initialised(net, folder):
    pp.to_json(net, str(folder / "grid.json"))
    return write_new_case(folder / "town", folder / "grid.json")


@pytest.mark.parametrize("own_limit", [60.0, float("nan")])
def test_an_overload_is_named_and_widens_nothing(tmp_path, own_limit):
    net = feeder()
    net.line["max_loading_percent"], net.line["max_i_ka"] = own_limit, [0.05, 0.4, 0.4]
    pp.create_ward(net, 1, 3.0, 0.0, 0.0, 0.0)  # a demand that follows no profile
    toml = initialised(net, tmp_path)
    assert "PROBLEM, to be mended in the network: line 0" in toml.read_text(encoding="utf-8")
    case = ieng.load_case(toml)
    assert case.settings.power.max_loading_percent in (None, 100)
    with pytest.raises(ieng.InfeasibleError, match="line 0: loading_percent"):
        ieng.run(case, deterministic=True)


def test_only_a_voltage_limit_that_the_net_leaves_open_gives_way(tmp_path):
    net = feeder()
    net.ext_grid["vm_pu"] = 1.12
    (tmp_path / "stated").mkdir()
    assert ieng.load_case(initialised(net, tmp_path)).settings.power.max_vm_pu > 1.12
    net.bus["max_vm_pu"] = 1.1
    assert ieng.load_case(initialised(net, tmp_path / "stated")).settings.power.max_vm_pu is None


def test_a_guess_of_an_earlier_init_that_widens_a_limit_is_refused(tmp_path):
    net = feeder()
    net.line["max_loading_percent"] = 60.0
    toml = initialised(net, tmp_path)
    guess = "[power]\nmax_loading_percent = 180.0  # ASSUMED: widened"
    toml.write_text(toml.read_text("utf-8").replace("\n[power]", f"\n{guess}", 1), "utf-8")
    with pytest.raises(ieng.InputError, match="wider than the net's own limit of line 0, 1, 2"):
        ieng.run(ieng.load_case(toml))


def test_what_was_assumed_stands_beside_the_verdict(tmp_path, capsys):
    toml = initialised(feeder(), tmp_path)
    result = ieng.run(case := ieng.load_case(toml), deterministic=True)
    result.save(tmp_path / "out")
    validate(str(toml), tmp_path / "out")
    for text in (str(result), capsys.readouterr().out):
        assert "min_vm_pu = 0.9" in text.partition("Valid:")[2]
    assert "min_vm_pu = 0.9" in str(ieng.study(case, deterministic=True, workers=1))
