"""A key that a later release adds changes a saved day's fingerprint only where it is used."""

from ieng.case.settings import Settings
from ieng.schema import Section
from ieng.studies.days.fingerprint import settings_text


class Earlier(Section):
    max_admm_rounds: int = 300
    max_repair_rounds: int = 60
    max_robust_rounds: int = 60


class Later(Earlier):
    new_key: float = 1.0


def test_a_new_key_counts_only_where_it_differs_from_its_default():
    assert settings_text(Later(), "solver") == Earlier().model_dump_json()
    assert settings_text(Later(new_key=2), "solver") == Later(new_key=2).model_dump_json()


def test_the_band_of_the_gas_demand_counts():
    def text(percent):
        gas = {"price_per_mwh": 30.0, "uncertainty": {"sink_percent": percent}}
        return settings_text(Settings.model_validate({"gas": gas}))

    assert text(10) != text(20)
