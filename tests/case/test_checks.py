import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ieng.case import series
from ieng.case.case import Case
from ieng.case.checks import case_notices, case_problems, check_case
from ieng.case.inputs import CaseInputs
from ieng.devices.battery.figures import battery_table
from ieng.errors import InputError
from tests.cases import feeder


def set_cell(carrier, table, column, value):
    def spoil(case):
        getattr(case, carrier)[table].loc[1, column] = value

    return spoil


def set_column(name, value):
    def spoil(case):
        case.profiles.loc[case.times[3], name] = value

    return spoil


def set_key(section, **values):
    def spoil(case):
        old = getattr(case.settings, section)
        if isinstance(old, tuple):
            new = (old[0].model_copy(update=values), *old[1:])
        else:
            new = old.model_copy(update=values)
        case.settings = case.settings.model_copy(update={section: new})

    return spoil


FAULTS = {
    "fuel_cell 'fc6' is at bus 99": set_key("fuel_cell", bus=99),
    "fuel_cell 'fc6' has no junction": set_key("fuel_cell", junction=None),
    "2 of electrolyser are named 'el24'": set_key("electrolyser", name="EL24"),
    "Set max_h2_percent": set_key("gas", max_h2_percent=None),
    "names 'gas_cost'": set_key("gas", price_per_mwh="gas_cost"),
    "fixed_sgens names sgen 7": set_key("power", fixed_sgens=(7,)),
    "Add history": set_key("uncertainty", coverage_percent=90),
    "load 1 has no p_mw": set_cell("power", "load", "p_mw", np.nan),
    "sink 1 has no mdot_kg_per_s": set_cell("gas", "sink", "mdot_kg_per_s", np.nan),
    "line 1 is connected to bus 77": set_cell("power", "line", "to_bus", 77),
    "storage 1 has no capacity. Give max_e_mwh": set_cell("power", "storage", "max_e_mwh", np.nan),
    "storage 1 cannot stand idle": set_cell("power", "storage", "max_p_mw", -0.5),
    "Did you mean 'solar'": set_cell("power", "sgen", "profile", "sollar"),
    "'sink' is blank at 2025-04-15 03:00": set_column("sink", np.nan),
    "sgen 0, 2 draws power at 2025-04-15 03:00": set_column("wind", -0.5),
    "'load.99.p_mw' is for a load that the net lacks": set_column("load.99.p_mw", 1.0),
    "'load.1.p_kw' must end in": set_column("load.1.p_kw", 1.0),
    "Set hhv_kwh_per_kg": lambda case: case.gas.fluid.all_properties.pop("hhv"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_one_problem(case, message):
    FAULTS[message](case)
    (problem,) = case_problems(case)
    assert message in problem


def test_all_problems_come_in_one_error(case):
    chosen = list(FAULTS)[:12]
    for message in chosen:
        FAULTS[message](case)
    with pytest.raises(InputError, match="12 problems") as caught:
        check_case(case)
    assert all(message in str(caught.value) for message in chosen)


def test_a_tank_needs_an_electrolyser_at_its_junction(case):
    case.settings = case.settings.model_copy(update={"electrolyser": ()})
    with pytest.raises(InputError, match="no electrolyser can fill it"):
        check_case(case)


def test_what_is_out_of_service_or_unread_may_be_blank(case):
    case.power.storage.loc[1, ["max_e_mwh", "in_service"]] = np.nan, False
    case.power.load.loc[1, ["p_mw", "in_service"]] = np.nan, False
    case.profiles["remark"] = np.nan
    assert case_problems(case) == []
    assert case_notices(case) == ["Nothing reads the profile column 'remark'."]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (set_cell("power", "sgen", "scaling", 0.0), "sgen 1 has a scaling of 0"),
        (set_cell("power", "storage", "max_p_mw", 0.0), "Storage 1 cannot charge"),
        (set_cell("power", "sgen", "sn_mva", 0.5), "sgen 1 is forecast above"),
        (set_column("wind", -0.001), "sgen 0, 2 is slightly negative"),
        (set_key("uncertainty", load_percent=0, sgen_percent=0), "Nothing can deviate"),
    ],
)
def test_each_trap_is_one_notice(case, spoil, message):
    spoil(case)
    check_case(case)
    (notice,) = case_notices(case)
    assert message in notice
    assert series.element_values(case, "power", "sgen", "p_mw").min(axis=None) == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda case: case.profiles.update({"load": 0 * case.profiles["load"] + 9000}),
            "'load' reaches 9000, which looks like percent or a power",
        ),
        (set_column("wind", 60), "'wind' reaches 60"),
        (set_key("uncertainty", load_percent=0.05), "looks like a fraction. Write 5"),
        (set_key("gas", max_wobbe_kwh_per_m3=54.0), "looks like MJ. Write 15"),
        (set_key("power", max_vm_pu=105.0), "max_vm_pu is 105 at bus 0, 1"),
        (set_key("power", max_vm_pu=13.3), "looks like percent or kV"),
        (set_cell("gas", "junction", "tfluid_k", 10.0), "junction 1 has a tfluid_k below"),
        (set_cell("gas", "pipe", "k_mm", 0.0), "pipe 1 has"),
    ],
)
def test_a_figure_in_another_unit_is_refused(case, spoil, message):
    spoil(case)
    with pytest.raises(InputError, match=message):
        check_case(case)


def test_defaults_are_announced(case):
    net = feeder()
    net.bus = net.bus.drop(columns="min_vm_pu")
    net.storage["efficiency_percent"] = [np.nan, 0.9]
    bare = Case(power=net, gas=case.gas, profiles=case.profiles, gas_price_per_mwh=30)
    text = "\n".join(case_notices(bare))
    for part in ("min_vm_pu is taken as 0.9", "95 % each way", "as a fraction"):
        assert part in text
    assert "max_vm_pu" not in text
    assert battery_table(CaseInputs(bare)).efficiency.tolist() == [0.95, 0.9]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (set_cell("gas", "pipe", "length_km", 1e6), "km of pipes, and the limit is 100,000"),
        (set_cell("gas", "pipe", "sections", 10**6), "pipe 1 is too large"),
        (
            set_key("electrolyser", efficiency_curve=tuple((n / 2, 73) for n in range(1, 201))),
            "200 points, and the limit is 100",
        ),
    ],
)
def test_a_size_past_its_limit_is_named(case, spoil, message):
    spoil(case)
    with pytest.raises(InputError, match=message):
        check_case(case)


def test_an_asset_number_may_be_the_index_of_a_load(case):
    case.power.load.index = case.power.load.index.astype("int64") + 10**12
    assert case_problems(case) == []


def test_thousands_of_misspelt_profiles_are_counted_and_a_few_are_named():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    pp.create_loads(net, [0] * 2000, 0.001, profile=[f"meter_{each}" for each in range(2000)])
    times = pd.date_range("2025-04-15", periods=2, freq="h")
    profiles = pd.DataFrame({f"meter {each}": 1.0 for each in range(2000)}, times)
    with pytest.raises(InputError, match=r"(?s)Did you mean 'meter 0'.*And 1,980 more profiles"):
        check_case(Case(net, None, profiles, import_price_per_mwh=50))
