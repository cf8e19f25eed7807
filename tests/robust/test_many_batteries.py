"""Many small batteries are proven as one large one is."""

import numpy as np
import pandapower as pp
import pytest

import ieng
from ieng.robust import tuning
from tests.power_nets import feeder, power_case


def village(count):
    net, hour = feeder(), np.arange(0, 24, 2)
    pp.create_sgen(net, 3, 2 * net.load.p_mw.sum(), profile="solar")
    profiles = {
        "price": 95 + 35 * np.cos((hour - 19) * np.pi / 6),
        "load": 0.7 + 0.3 * np.cos((hour - 18) * np.pi / 12),
        "solar": np.sin((hour - 5) * np.pi / 15).clip(min=0),
    }
    case = power_case(net, profiles, import_price_per_mwh="price", max_export_mw=0.2)
    for each in range(count):
        size = {
            "max_p_mw": (0.6 + 0.1 * (each % 4)) / count,
            "max_e_mwh": (1.5 + 0.2 * (each % 3)) / count,
        }
        ieng.create_battery(case, 1 + each % 3, efficiency_percent=88 + each % 9, **size)
    return case.replace(settings={"uncertainty": {"load_percent": 10, "sgen_percent": 20}})


@pytest.mark.parametrize(("spanned", "is_proven"), [(tuning.SPANNED_FLOWS, True), (99, False)])
def test_the_static_schedule_closes_the_proof_without_a_split(monkeypatch, spanned, is_proven):
    monkeypatch.setattr(tuning, "MAX_SPLITS", 0)
    monkeypatch.setattr(tuning, "SPANNED_FLOWS", spanned)
    assert ieng.run(village(12)).summary["worst_case_proven"] is is_proven
