"""What a schedule asks of the fuel cells."""

from collections.abc import Iterator

import pandas as pd

from ieng.devices.converter.replay import converted_mw
from ieng.devices.given import Given
from ieng.verdict import Validation


def gas_mw(given: Given) -> pd.DataFrame:
    return -converted_mw(given).clip(lower=0)


def check(given: Given) -> Iterator[Validation]:
    yield given.cost("fuel_cell_wear", given.p_mw, given.each("wear_per_mwh"))
