"""What crosses between the operators, against the manual, and what a split leaves to each."""

import json
import re
import zipfile
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import ieng
from ieng.bargaining.messages import CostPlane
from ieng.case.assumptions import Assumption
from ieng.cli.app import main
from ieng.tasks.remote.protocol import AnyMessage, Basis, Contract, Device, Envelope
from tests.tasks.remote.operators import joint_case

PAGE = Path(__file__).parents[3] / "docs/reference/protocol.md"


def documented_fields():
    """From the table rows such as | `trade_answer` | gas | `accepted` | ... |."""
    section = PAGE.read_text(encoding="utf-8").split("## Every field that crosses")[1]
    rows = [line.split("|") for line in section.split("\n## ")[0].splitlines()]
    return {
        row[1].strip(" `"): set(re.findall(r"`(\w+)`", row[3]))
        for row in rows
        if len(row) > 4 and "`" in row[1]
    }


def walk(value, name):
    """Each object with its name, and each plain value."""
    if isinstance(value, dict):
        yield value.get("kind", name), value
        for key, item in value.items():
            yield from walk(item, key)
    elif isinstance(value, list):
        for item in value:
            yield from walk(item, name)
    else:
        yield name, value


def private_numbers(case):
    """Every figure of the networks, profiles and costs that is too odd to come up by chance."""
    tables = [case.power[name] for name in ("line", "load", "sgen")]
    tables += [case.gas.pipe, case.gas.sink, case.profiles]
    found = [value for table in tables for value in table.select_dtypes(float).to_numpy().flat]
    found += [value for _, value in walk(case.settings.model_dump(mode="json"), "")]
    return {value for value in found if isinstance(value, float) and 0 < value % 0.5 != 0.4} - {0.1}


def test_the_docs_list_exactly_the_fields_of_the_schema():
    kinds = {each.model_fields["kind"].default: each for each in get_args(get_args(AnyMessage)[0])}
    models = kinds | {"envelope": Envelope, "basis": Basis, "devices": Device, "terms": Contract}
    models["planes"] = CostPlane
    schema = {name: set(model.model_fields) - {"kind"} for name, model in models.items()}
    assert documented_fields() == schema


def test_only_the_documented_fields_cross(operators, relay):
    results = operators.run(power={"deterministic": False})
    assert all(result.summary["agreement"] and result.summary["robust"] for result in results)
    transcript = [line["message"] for line in operators.transcript("gas")]
    on_the_wire = [each["message"] for each in relay.seen if each["message"]]
    assert set(map(json.dumps, on_the_wire)) == set(map(json.dumps, transcript))

    fields, secrets = documented_fields(), private_numbers(joint_case())
    assert {0.6421, 1.2371, 153.7, 148.63, 31.73, 8.31, 12.47, 14.7} < secrets
    words = {*fields, "power", "gas", "electrolyser", "fuel_cell", "north", "south"}
    words |= {"EUR", "sure_gain"}
    for name, value in walk(relay.seen, "envelope"):
        if isinstance(value, dict):
            assert set(value) - {"kind"} == fields[name]
        elif isinstance(value, str):
            assert value in words or (name, value) == ("start", "2025-04-15T00:00:00")
        else:
            assert value not in secrets, name


def split(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["split", *map(str, arguments)])
    return ended.value.code


def test_a_split_leaves_each_folder_nothing_of_the_other(tmp_path, capsys):
    ieng.save_case(joint_case(), tmp_path / "joint")
    assert split(tmp_path / "joint", "--out", tmp_path / "halves") == 0
    own = {
        "power": ["Oakhaven", "0.6421", "148.63", "12.47", "[uncertainty]", "bus ="],
        "gas": ["Kilnworth", "153.69", "1.171", "31.73", "8.31", "junction ="],
    }
    for party, other in (("power", "gas"), ("gas", "power")):
        text = "".join(file.read_text() for file in (tmp_path / "halves" / party).iterdir())
        assert [word for word in own[party] + own[other] if word in text] == own[party]
        assert getattr(ieng.load_case(tmp_path / "halves" / party), other) is None

    assert split(tmp_path / "joint", "--out", tmp_path / "halves") == 2
    assert split(tmp_path / "halves" / "gas", "--out", tmp_path / "again") == 2
    errors = capsys.readouterr().err
    assert "already holds a case" in errors
    assert "only a case with both networks" in errors


def marked_case():
    """Each operator's words and figures stand wherever a case can hold any."""
    case = joint_case(coverage_percent=90.0, gas_price_per_mwh=31.737373)
    past = pd.date_range(end=case.times[0], periods=200, freq="h", inclusive="left")
    errors = 1 + 0.0137 * (np.arange(len(past)) % 7 - 3)
    history = {
        "load_forecast": 0.83171717,
        "load_actual": 0.83171717 * errors,
        "gas_price": 31.4159265,
    }
    case.history = pd.DataFrame(history | {"sink": 0.27182818}, past)
    case.profiles["unread_contract"] = 77.7171717
    case.power.bus["name"], case.gas.junction["name"] = "substation-secret", "customer-secret"
    shared = DFData(pd.DataFrame({"kw": [0.616161] * 4, "kg": [0.0424242] * 4}))
    ConstControl(case.power, "load", "p_mw", [0], ["kw"], shared, in_service=False)
    ConstControl(case.gas, "sink", "mdot_kg_per_s", [0], ["kg"], shared, in_service=False)
    reason = Assumption(
        "from power-memo and gas-memo", key=("bargaining", "power_weight"), value=0.5
    )
    case.assumptions = (reason, Assumption("power-memo", "power"), Assumption("gas-memo", "gas"))
    return case


OWN_BYTES = {
    "power": (b"substation-secret", b"power-memo", b"0.616161", b"0.83171717"),
    "gas": (b"customer-secret", b"gas-memo", b"0.0424242", b"31.737373"),
}
NOBODYS_BYTES = (b"31.4159265", b"0.27182818", b"77.7171717", b"unread_contract")


def every_byte(folder):
    """Workbooks are unpacked."""
    for file in (each for each in folder.rglob("*") if each.is_file()):
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                yield from map(archive.read, archive.namelist())
        else:
            yield file.read_bytes()


def test_no_byte_of_a_half_or_of_its_deal_holds_what_is_the_others(operators):
    halves = dict(zip(OWN_BYTES, ieng.split_case(marked_case()), strict=True))
    for party, case in halves.items():
        ieng.save_case(case, operators.folder / party / "case")
    read = {party: {"case": ieng.load_case(operators.folder / party / "case")} for party in halves}
    assert all(result.summary["agreement"] for result in operators.run(**read))
    for party, other in (("power", "gas"), ("gas", "power")):
        held = b"\n".join(every_byte(operators.folder / party))
        assert b"final_offer" in held and all(each in held for each in OWN_BYTES[party])
        assert [each for each in (*OWN_BYTES[other], *NOBODYS_BYTES) if each in held] == []
