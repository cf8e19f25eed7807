"""Pick the day of the bundled case `wind-valley`, and write its profiles.

    python validation/wind_valley_day.py be_hourly_2019.csv profiles.csv

The network is taken as one bus. Each of three devices gets a rough gain for each day, and the day
is the one on which the least of the three is greatest.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from belgian_year import read_year

from ieng.files.tables.read import write_csv

_LOAD_MW, _WIND_MW, _SOLAR_MW = 5.8, 10.0, 3.0
_BATTERY_MWH, _BATTERY_COST = 2.0, 48.0  # its usable energy; wear both ways and losses, per MWh
_CELL_MW, _CELL_COST = 0.5, 32.9  # fuel and wear, per MWh
_STACK_MW, _STACK_VALUE = 1.0, 20.0  # between blended and sold hydrogen, per MWh of spare power
_STATION_MW, _STATION_HOURS = 0.4, (5, 6, 19, 20, 21)


def least_gain(day: pd.DataFrame) -> float:
    spare_mw = (
        _WIND_MW * day["wind"] + _SOLAR_MW * day["solar"] - _LOAD_MW * day["load"]
    ).to_numpy()
    value = np.where(spare_mw > 0, 0.0, day["import_price"])
    battery = _BATTERY_MWH * ((value - np.minimum.accumulate(value)).max() - _BATTERY_COST)
    cell = _CELL_MW * (value - _CELL_COST)[::-1].cumsum().max()  # from its start to the day's end
    return min(battery, cell, _STACK_VALUE * spare_mw.clip(0, _STACK_MW).sum())


def quarter_hours(hourly: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """Each hour's figure stands at the hour's middle, but a price holds for the whole hour."""
    times = pd.date_range(start, periods=96, freq="15min", name="time")
    hours, quarters = ((each - start) / pd.Timedelta(hours=1) for each in (hourly.index, times))
    day = hourly.reindex(times, method="ffill")
    for name in day.columns.drop("import_price"):
        day[name] = np.interp(quarters + 1 / 8, hours + 1 / 2, hourly[name]).round(4)
    return day.assign(station=_STATION_MW * np.isin(times.hour, _STATION_HOURS))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hourly", type=Path, help="be_hourly_2019.csv")
    parser.add_argument("profiles", type=Path, help="the file to write")
    arguments = parser.parse_args()
    year = read_year(arguments.hourly).forecast
    gains = year.groupby(year.index.normalize()).apply(least_gain).sort_values(ascending=False)
    print(f"All three gain on {(gains > 0).sum()} days. The best:\n{gains.head().to_string()}")
    write_csv(quarter_hours(year, gains.index[0]), arguments.profiles)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
