"""CGMES, UCTE and STANET give the net that they describe, and other formats get advice."""

import io
import zipfile

import pandapipes as ps
import pytest

import ieng
from ieng.files.networks.read import read_gas_net, read_power_net
from tests.files.foreign_nets import write_cgmes, write_stanet, write_ucte
from tests.gas_nets import gas_case, schedule_of


def imported_mw(kv, r_ohm, x_ohm, p_mw, q_mvar):
    """The two-bus power flow in closed form."""
    half = kv**2 / 2 - (r_ohm * p_mw + x_ohm * q_mvar)
    squared_kv = half + (half**2 - (r_ohm**2 + x_ohm**2) * (p_mw**2 + q_mvar**2)) ** 0.5
    return p_mw + r_ohm * (p_mw**2 + q_mvar**2) / squared_kv


def nested(path):
    """Each profile in an archive of its own, in a folder, as operators exchange them."""
    with zipfile.ZipFile(write_cgmes(path)) as flat:
        files = {name: flat.read(name) for name in flat.namelist()}
    with zipfile.ZipFile(path, "w") as outer:
        for name, content in files.items():
            with zipfile.ZipFile(inner := io.BytesIO(), "w") as archive:
                archive.writestr(name, content)
            outer.writestr(f"day/{name}.zip", inner.getvalue())
        outer.writestr("readme.txt", "An export")
    return path


@pytest.mark.parametrize(
    ("write", "figures"),
    [
        (write_cgmes, (20, 1, 2, 2, 0.5)),
        (nested, (20, 1, 2, 2, 0.5)),
        (write_ucte, (380, 3, 30, 200, 50)),
    ],
)
def test_a_power_net_is_converted_run_and_saved(tmp_path, write, figures):
    case = ieng.Case(read_power_net(write(tmp_path / "net")), import_price_per_mwh=1.0)
    ieng.run(case).save(tmp_path / "result")
    cost = ieng.load_result(tmp_path / "result").summary["cost"]["power"]
    assert cost == pytest.approx(imported_mw(*figures), rel=1e-6)


@pytest.mark.parametrize("decimal", [".", ","])
def test_a_stanet_export_gives_the_pressure_of_its_pipe(tmp_path, decimal):
    net = read_gas_net(write_stanet(tmp_path / "net.csv", decimal=decimal))
    assert net.sink.mdot_kg_per_s.tolist() == pytest.approx([360 / 3600 * 0.8])
    case = gas_case(net, hhv_kwh_per_kg=14.0)
    ieng.save_case(case, tmp_path / "case")
    state = ieng.validate(ieng.load_case(tmp_path / "case"), schedule_of(case)).state
    ps.pipeflow(net)
    assert state["junction.1.p_bar"].item() == pytest.approx(net.res_junction.p_bar[1], abs=1e-6)
    assert 0.9 < net.res_junction.p_bar[1] < 1


def test_what_a_converter_cannot_do_is_shown(tmp_path):
    with pytest.raises(ieng.InputError, match="CGMES converter fails"):
        read_power_net(write_cgmes(tmp_path / "net.zip", ["EquipmentCore"]))
    with pytest.raises(ieng.InputError, match=r"cannot be created|STANET converter fails"):
        case = gas_case(read_gas_net(write_stanet(tmp_path / "net.csv", end=9)), hhv_kwh_per_kg=14)
        ieng.validate(case, schedule_of(case))


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(range(256)), "convert it to a pandapower or pandapipes net"),
        (b"New Circuit.town basekv=20", "convert it to a pandapower or pandapipes net"),
        (b'<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/"/>', "a zip archive of them all"),
        (None, "without CGMES files"),
    ],
)
def test_another_format_gets_advice_that_leads_somewhere(tmp_path, content, advice):
    with zipfile.ZipFile(path := tmp_path / "net", "w") as archive:
        archive.writestr("GasLib-3.net", "<network/>")
    path.write_bytes(content or path.read_bytes())
    with pytest.raises(ieng.InputError, match=advice) as refusal:
        read_power_net(path)
    assert "UTF-8" not in str(refusal.value)
