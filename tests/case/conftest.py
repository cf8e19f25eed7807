import pytest

from ieng.case import folder as loading
from tests.cases import feeder, gas_tree, reference_case

CASE_TOML = """
format = 1
profiles = "profiles.csv"

[power]
network = "power.json"
import_price_per_mwh = "import_price"

[gas]
network = "gas.json"
price_per_mwh = 30.0
"""


@pytest.fixture
def case():
    return reference_case("export")


@pytest.fixture
def write_case(tmp_path, monkeypatch):
    """Writes a case folder. Parsing a net takes most of a second, so the nets come from memory."""
    feeder(), gas_tree()  # they are read by the very functions that are replaced next
    monkeypatch.setattr(loading, "read_power_net", lambda path: feeder())
    monkeypatch.setattr(loading, "read_gas_net", lambda path: gas_tree())

    def write(old="", new="", *, more="", profiles=None):
        if profiles is None:
            profiles = reference_case("export").profiles
        profiles.to_csv(tmp_path / "profiles.csv", index_label="time")
        (tmp_path / "power.json").touch()
        (tmp_path / "gas.json").touch()
        assert old in CASE_TOML
        (tmp_path / "case.toml").write_text(CASE_TOML.replace(old, new) + more, encoding="utf-8")
        return tmp_path

    return write
