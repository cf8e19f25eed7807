"""What a schedule asks of the CHP units, and the heat that they give."""

from collections.abc import Iterator

import pandas as pd

from ieng.devices.converter.replay import converted_mw
from ieng.devices.given import Given
from ieng.verdict import Validation


def gas_mw(given: Given) -> pd.DataFrame:
    return -converted_mw(given).clip(lower=0)


def check(given: Given) -> Iterator[Validation]:
    heat_mw = -gas_mw(given) * given.each("heat_efficiency_percent") / 100
    yield given.within("heat_mw", heat_mw, upper=given.each("max_heat_mw"))
    yield given.state("heat_mw", heat_mw)
    yield given.cost("chp_wear", given.p_mw, given.each("wear_per_mwh"))
    yield given.cost("heat_sales", heat_mw, -given.each("heat_price_per_mwh"))
