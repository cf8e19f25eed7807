"""A Belgian year on the nets of `ieee33-belgian20`, scaled as that case's own day is.

    python validation/belgian_year.py be_hourly_2019.csv FOLDER [--coverage-percent 80]

The file has Elia's wind and solar, and ENTSO-E's load and day-ahead prices, by the hour. FOLDER
becomes a case of the whole year, with the measured profiles beside it as actual.csv.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ieng.case.case import Case
from ieng.case.folder import load_case, save_case
from ieng.case.settings import Uncertainty
from ieng.errors import InputError
from ieng.files.tables.read import read_time_table, write_csv
from ieng.files.tables.table_format import TableFormat

BUNDLED_CASE = "ieee33-belgian20"
_ZONE = "Europe/Brussels"
_PLANTS = ("wind", "solar")
_PLANT_COLUMNS = ("da11_mw", "da18_mw", "measured_mw", "capacity_mw")
_COLUMNS = (
    *(f"{plant}_{name}" for plant in _PLANTS for name in _PLANT_COLUMNS),
    *("load_da_mw", "load_measured_mw", "price_eur_mwh"),
)
_DECIMALS = 4


@dataclass(frozen=True)
class BelgianYear:
    forecast: pd.DataFrame  # load, wind, solar, sink and import_price
    actual: pd.DataFrame  # load, wind and solar, as measured

    @property
    def history(self) -> pd.DataFrame:
        """Each group's `_forecast` and `_actual`, to fit bands on."""
        forecast = self.forecast[self.actual.columns]
        return forecast.add_suffix("_forecast").join(self.actual.add_suffix("_actual"))


def read_year(path: Path) -> BelgianYear:
    """Generation over installed capacity, and load over the peak of its forecast.

    A blank forecast of 11:00 is replaced by that of 18:00. Generation below zero, which is the
    plants' own use, counts as none. Every day has the gas demand of the bundled day.
    """
    table = read_time_table(path, TableFormat(timezone=_ZONE))
    if missing := [name for name in _COLUMNS if name not in table or table[name].isna().all()]:
        raise InputError(f"{path} has no figures for {', '.join(missing)}.")
    peak_mw = table["load_da_mw"].max()
    forecast = {"load": table["load_da_mw"] / peak_mw}
    actual = {"load": table["load_measured_mw"] / peak_mw}
    for plant in _PLANTS:
        early, late, measured, capacity = (table[f"{plant}_{name}"] for name in _PLANT_COLUMNS)
        forecast[plant] = (early.fillna(late) / capacity).clip(0, 1)
        actual[plant] = (measured / capacity).clip(0, 1)
    gas_by_hour = load_case(BUNDLED_CASE).profiles["sink"].to_numpy()
    forecast["sink"] = pd.Series(gas_by_hour[table.index.hour], index=table.index)
    forecast["import_price"] = table["price_eur_mwh"]
    return BelgianYear(*(pd.DataFrame(each).round(_DECIMALS) for each in (forecast, actual)))


def year_case(year: BelgianYear, uncertainty: Uncertainty | None = None) -> Case:
    """The bundled case with the year's forecast and history; its own bands unless others are given.

    The export price keeps its default, which follows the import price below zero.
    """
    case = load_case(BUNDLED_CASE)
    settings = case.settings
    if uncertainty is not None:
        settings = settings.model_copy(update={"uncertainty": uncertainty})
    case = case.replace(profiles=year.forecast, settings=settings)
    case.name = f"{BUNDLED_CASE}-{year.forecast.index[0].year}"
    if uncertainty is not None and uncertainty.coverage_percent is not None:
        case.history = year.history
    return case


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hourly", type=Path, help="be_hourly_2019.csv")
    parser.add_argument("folder", type=Path, help="a new or empty folder")
    parser.add_argument("--coverage-percent", type=float, help="fit bands on earlier days")
    arguments = parser.parse_args()
    coverage = arguments.coverage_percent
    if coverage is not None and not 0 < coverage <= 100:
        parser.error("--coverage-percent must be above 0 and at most 100")
    try:
        year = read_year(arguments.hourly)
        bands = Uncertainty(coverage_percent=coverage) if coverage else None
        save_case(year_case(year, bands), arguments.folder)
    except InputError as error:
        parser.error(str(error))
    write_csv(year.actual, arguments.folder / "actual.csv")
    print(f"Wrote {len(year.forecast)} hours to {arguments.folder}.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
