"""Whatever ieng writes, it reads back: names in any script, with any spaces and signs."""

import random

import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ieng
from tests.gas_nets import chain
from tests.power_nets import feeder

PIECES = (
    *(
        "Wind",
        "Süd",
        "Su\u0308d",
        "ветер",
        "风电",
        "رياح",
        "रेल",
        "ﬁ",
        "İ",
        "ß",
        "🌬",
        "\uff11\uff12",
        "7",
    ),
    *(" ", "  ", "\u00a0", "\u3000", "\u200c", "\u202f", "\u00ad", "\ufeff"),
    *",;\"'=+-@#%.\\/<>&|",
    *("[kW]", "(MW)", "time", "NaN", "1e5", "2025-04-15"),
)


def drawn_name(rng, number):
    """The number keeps the names of one case apart."""
    pieces = [*rng.choices(PIECES, k=rng.randint(1, 5)), f"n{number}"]
    rng.shuffle(pieces)
    return "".join(pieces).strip()


def case_of(seed):
    rng, power = random.Random(seed), feeder()
    plant, price, device, title = (drawn_name(rng, number) for number in range(4))
    pp.create_sgen(power, 3, 5.0, profile=plant, name=title)
    times = pd.date_range("2025-04-15", periods=2, freq="h")
    profiles = pd.DataFrame({plant: [0.9, 0.1], price: [20.0, 150.0]}, times)
    keys = {"import_price_per_mwh": price, "gas_price_per_mwh": 30.0, "flow": "steady"}
    keys["max_h2_percent"] = 10.0
    case = ieng.Case(power, chain(p_bar=4.0), profiles, name=title, **keys)
    ieng.create_electrolyser(case, 3, 0, max_p_mw=0.1, efficiency_percent=70, name=device)
    return case


def assert_same(read, case):
    assert (read.name, read.settings) == (case.name, case.settings)
    assert_frame_equal(read.profiles, case.profiles, check_freq=False, check_names=False)
    assert read.power.sgen["profile"].tolist() == case.power.sgen["profile"].tolist()


@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 300), marks=pytest.mark.slow)], ids=str
)
def test_a_case_is_read_back(seeds, tmp_path):
    for seed in seeds:
        case, folder = case_of(seed), tmp_path / f"town\u00a0{seed}"
        ieng.save_case(case, folder)
        assert_same(ieng.load_case(folder), case)


@pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(range(2, 25), marks=pytest.mark.slow)], ids=str
)
def test_a_result_is_read_back_and_its_schedule_is_judged_the_same(seeds, tmp_path):
    for seed in seeds:
        try:
            result = ieng.run(case_of(seed))
        except ieng.InputError as error:  # such as a factor that is named "[kW]"
            assert "the column" in str(error)
            continue
        result.save(folder := tmp_path / str(seed))
        read = ieng.load_result(folder)
        assert_same(read.case, result.case)
        assert_frame_equal(read.schedule, result.schedule, check_freq=False, check_names=False)
        assert ieng.validate(read.case, folder).cost == pytest.approx(result.validation.cost)
