"""A net's own columns, of any type, and flags of 0 and 1, change nothing and are kept."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.cases import gas_tree
from tests.power_nets import add_line, feeder

OWN = {
    "checked": (True, bool),
    "asset": (2**53 + 1, "int64"),
    "count": (3, "uint8"),
    "maybe": (True, "boolean"),
    "share": (0.5, "float32"),
    "owner": ("=A1", "string"),
    "code": ("007", object),
    "region": ("north", "category"),
    "built": (pd.Timestamp("2020-05-01 12:00"), "datetime64[ns]"),
    "seen": (pd.Timestamp("2020-05-01 12:00", tz="Europe/Berlin"), "datetime64[ns, Europe/Berlin]"),
    "age": (pd.Timedelta(days=3), "timedelta64[ns]"),
    "month": (pd.Period("2020-05", "M"), "period[M]"),
    "day": (date(2020, 5, 1), object),
    "price": (Decimal("1.5"), object),
    "z": (1 + 2j, complex),
    "tags": (["a", "b"], object),
    "notes": ({"a": 1}, object),
    7: (1.5, float),
}


def tables(net):
    return [
        t for name, t in net.items() if isinstance(t, pd.DataFrame) and len(t) and name[0] != "_"
    ]


def nets():
    """They make ieng add a bus and an impedance, besides the devices' rows."""
    power, gas = feeder(), gas_tree()
    add_line(power, 3, pp.create_bus(power, 20.0), length_km=0.0)
    pp.create_switch(power, 1, add_line(power, 0, 1), "l", closed=False)
    pp.create_impedance(power, 2, pp.create_bus(power, 20.0), 0.01, 0.01, 1.0)
    pp.create_sgen(power, 2, 0.2)
    pp.create_storage(power, 2, 0.0, 1.0, max_p_mw=0.2, min_p_mw=-0.2)
    power.load["const_z_p_percent"] = 20.0
    ps.create_source(gas, 1, 0.001)
    ps.create_sink(gas, 1, 5.0, in_service=False)
    ps.create_valve(gas, 0, 2, "ju", 100.0, opened=False)
    return power, gas


def case_of(power, gas):
    times = pd.date_range("2025-04-15", periods=2, freq="h")
    profiles = pd.DataFrame({"import_price": [5.0, 200.0], "gas_price": 40.0}, times)
    case = ieng.Case(power, gas, profiles, max_h2_percent=10)
    ieng.create_electrolyser(case, 3, 0, max_p_mw=0.1, efficiency_percent=70)
    ieng.create_fuel_cell(case, 3, 0, max_p_mw=0.1, efficiency_percent=55)
    return case


def test_own_columns_and_flags_as_numbers_go_through_a_run_and_a_saved_result(tmp_path):
    power, gas = nets()
    for table in (*tables(power), *tables(gas)):
        for column in table.select_dtypes(bool):
            table[column] = table[column].astype(int)
        for column, (value, dtype) in OWN.items():
            table[column] = pd.Series([value] * len(table), table.index, dtype=dtype)
    result = ieng.run(case_of(power, gas))
    assert result.validation.passed and result.summary["agreement"]
    plain = ieng.validate(case_of(*nets()), result.schedule)
    np.testing.assert_allclose(result.state[plain.state.columns], plain.state, atol=1e-9)

    written = result.to_nets(0)
    for table in (written[0].load, written[0].bus, written[1].sink):
        assert [table.at[0, column] for column in OWN] == [value for value, _ in OWN.values()]
        assert not table["checked"].iloc[-1] and pd.isna(table["asset"].iloc[-1])
    assert len(result.to_multinet().nets) == 2

    result.save(tmp_path / "result")
    again = ieng.load_result(tmp_path / "result")
    for table in (again.case.power.load, again.case.power.storage, again.case.gas.sink):
        for column in (
            "checked",
            "asset",
            "code",
            "owner",
            "region",
            "built",
            "seen",
            "age",
            "tags",
        ):
            assert table.at[0, column] == OWN[column][0], column
        assert (table.at[0, "day"], table.at[0, "z"]) == ("2020-05-01", "(1+2j)")
    assert ieng.validate(again.case, again.schedule).passed


def test_a_flag_that_is_neither_true_nor_false_is_named():
    power, gas = nets()
    power.switch["closed"] = 2
    with pytest.raises(ieng.InputError, match="closed of switch 0 is neither true nor false"):
        ieng.run(case_of(power, gas))
