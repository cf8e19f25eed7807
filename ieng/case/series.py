"""What each element and each price is at every step."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.data import CaseData
from ieng.columns import in_service, numbers
from ieng.devices.kind import once_per_case
from ieng.errors import InputError
from ieng.messages import suggestion
from ieng.schema import fold

Carrier = Literal["power", "gas"]

# Measured generation dips below zero by a plant's own use. Up to this share of its size is noise.
STANDBY_SHARE = 0.05
EXPORT_PRICE = "export_price"  # the column that counts where that key is left out
_NO_ROWS, _NO_TABLE = pd.Index([], int), pd.DataFrame()


@dataclass(frozen=True)
class ProfiledTable:
    """A table whose elements follow profiles."""

    carrier: Carrier
    name: str
    quantities: tuple[str, ...]
    default_columns: tuple[str, ...]  # the first that exists serves elements with no `profile`


_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar")
PROFILED = {
    table.name: table
    for table in (
        ProfiledTable("power", "load", ("p_mw", "q_mvar"), ("load",)),
        ProfiledTable("power", "asymmetric_load", _PHASES, ("asymmetric_load", "load")),
        ProfiledTable("power", "sgen", ("p_mw", "q_mvar"), ("sgen",)),
        ProfiledTable("power", "gen", ("p_mw",), ("gen",)),
        ProfiledTable("gas", "sink", ("mdot_kg_per_s",), ("sink",)),
        ProfiledTable("gas", "source", ("mdot_kg_per_s",), ("source",)),
    )
}


@dataclass(frozen=True)
class Follower:
    """An element in service, and the profile columns that it takes its values from."""

    table: str
    index: int
    factor: str | None  # as the element names it, so it may not exist
    absolute: dict[str, str]  # by quantity


def element_values(case: CaseData, carrier: Carrier, table: str, column: str) -> pd.DataFrame:
    """Actual values (time x index): scaling and profile applied, and 0 when out of service."""
    values = raw_values(case, carrier, table, column)
    if (table, column) == ("sgen", "p_mw") and (values.to_numpy() < 0).any():
        size = np.maximum(values.max(), numbers(elements(case, carrier, table), "p_mw"))
        return values.mask((values < 0) & (values >= -STANDBY_SHARE * size), 0.0)
    return values


@once_per_case
def raw_values(case: CaseData, carrier: Carrier, table: str, column: str) -> pd.DataFrame:
    """As `element_values`, before slightly negative generation is set to zero."""
    rows = elements(case, carrier, table)
    if rows.empty:
        return pd.DataFrame(index=case.times, columns=rows.index, dtype=float)
    if not column.startswith(("p_", "q_", "mdot_")):  # such as a voltage, which nothing scales
        return pd.DataFrame(
            np.tile(numbers(rows, column), (len(case.times), 1)), case.times, rows.index
        )
    is_scaled = table != "gen" or not uses_opf_data(case)  # runopp scales no gen
    scaling = numbers(rows, "scaling", absent=1.0) if is_scaled else 1.0
    nominal = (rows[column].astype(float) * scaling).to_numpy()
    values = np.tile(nominal, (len(case.times), 1))
    if table in PROFILED and column in PROFILED[table].quantities:
        _apply_profiles(case, table, column, values)
    values[:, ~in_service(rows).to_numpy()] = 0.0
    return pd.DataFrame(values, index=case.times, columns=rows.index)


def _apply_profiles(case: CaseData, table: str, column: str, values: Floats) -> None:
    rows = elements(case, PROFILED[table].carrier, table)
    active = column.replace("q_", "p_").replace("mvar", "mw")
    with np.errstate(divide="ignore", invalid="ignore"):
        per_active = numbers(rows, column).to_numpy() / numbers(rows, active).to_numpy()
    position = {index: at for at, index in enumerate(rows.index)}
    ratings = numbers(rows, "max_p_mw")[controllable(case, table)] if column == "p_mw" else {}
    spelling, sizes, sources = column_spelling(case), {}, {}
    for element in followers(case, table):
        at = position[element.index]
        if column in element.absolute:
            sources[at], sizes[at] = element.absolute[column], 1.0
        elif active in element.absolute and np.isfinite(per_active[at]):
            sources[at], sizes[at] = element.absolute[active], per_active[at]
        elif element.factor is not None:
            if fold(element.factor) not in spelling:
                raise _no_column(case, element.factor)
            rating = ratings.get(element.index, np.nan)  # to runopp, its p_mw is only a start
            sources[at] = spelling[fold(element.factor)]
            sizes[at] = rating if np.isfinite(rating) else values[0, at]
    profiles = case.profiles.to_numpy()[:, case.profiles.columns.get_indexer([*sources.values()])]
    values[:, list(sources)] = profiles * np.array([*sizes.values()])


@once_per_case
def followers(case: CaseData, table: str) -> list[Follower]:
    """The table's elements that are in service, each with the columns that it follows."""
    kind = PROFILED[table]
    if not len(rows := elements(case, kind.carrier, table)):
        return []
    spelling, found = column_spelling(case), []
    default = next((spelling[name] for name in kind.default_columns if name in spelling), None)
    # The shape of ordinary demand says nothing of what a controllable load may take.
    exempt = set(controllable(case, table)) if table == "load" else ()
    for index, name in profile_names(rows)[in_service(rows).to_numpy()].items():
        keys = {quantity: f"{table}.{index}.{quantity}" for quantity in kind.quantities}
        absolute = {quantity: spelling[key] for quantity, key in keys.items() if key in spelling}
        factor = spelling.get(fold(name), name) if name else None if index in exempt else default
        if all(quantity in absolute for quantity in keys if not quantity.startswith("q_")):
            factor = None
        found.append(Follower(table, int(index), factor, absolute))
    return found


@once_per_case
def following(case: CaseData, table: str) -> pd.Index:
    """The rows in service whose active power has a profile."""
    found = followers(case, table) if table in PROFILED else ()
    return pd.Index([each.index for each in found if each.factor or "p_mw" in each.absolute], int)


def uses_opf_data(case: CaseData) -> bool:
    return case.settings.power is not None and case.settings.power.use_opf_data


def slacks_generate(case: CaseData) -> bool:
    """Without an import price, an ext_grid is a generator with a cost of its own."""
    return case.power is not None and case.settings.at("power.import_price_per_mwh") is None


def controllable(case: CaseData, table: str) -> pd.Index:
    """The rows in service that `use_opf_data` makes decisions of. A blank counts only for a gen."""
    if not uses_opf_data(case):
        return _NO_ROWS
    rows = elements(case, "power", table)
    marked = numbers(rows, "controllable").fillna(float(table == "gen")) != 0
    if table == "sgen":
        marked &= ~rows.index.isin(case.settings.at("power.fixed_sgens"))
    return rows.index[marked & in_service(rows)]


def dispatched(case: CaseData, table: str) -> pd.Index:
    """The controllable rows, but for sgens with a profile. Their `p_mw` is no forecast."""
    index = controllable(case, table)
    return index.difference(following(case, table)) if table == "sgen" and len(index) else index


def all_followers(case: CaseData) -> list[Follower]:
    return [element for table in PROFILED for element in followers(case, table)]


@once_per_case
def used_columns(case: CaseData) -> list[str]:
    """The profile columns that an element or a setting reads."""
    used: set[str | None] = {fold(name) for name in case.settings.column_keys().values()}
    for element in all_followers(case):
        used.add(element.factor and fold(element.factor))
        used.update(fold(name) for name in element.absolute.values())
    return [name for name in case.profiles.columns if fold(name) in used]


@once_per_case
def column_spelling(case: CaseData) -> dict[str, str]:
    """Each profile column by its name in lower case."""
    return {fold(name): name for name in case.profiles.columns}


def profile_names(rows: pd.DataFrame) -> pd.Series:
    """Each element's own `profile`, or "" where it has none."""
    names = rows["profile"] if "profile" in rows else [None] * len(rows)
    text = ["" if pd.isna(name) else str(name).strip() for name in names]
    return pd.Series(text, index=rows.index, dtype=object)


def elements(case: CaseData, carrier: Carrier, table: str) -> pd.DataFrame:
    """A table of one of the nets; empty if there is no such net or table."""
    net = case.power if carrier == "power" else case.gas
    return net[table] if net is not None and table in net else _NO_TABLE


def price(case: CaseData, value: float | str) -> Floats:
    """A number, or the profile column of that name in any letter case, at every step."""
    if not isinstance(value, str):
        return np.full(len(case.times), float(value))
    name = column_spelling(case).get(fold(value))
    if name is None:
        raise _no_column(case, value)
    return np.array(case.profiles[name], dtype=float)


def _no_column(case: CaseData, name: str) -> InputError:
    advice = suggestion(name, case.profiles.columns)
    return InputError(f"{case.origins.profiles}: there is no column '{name}'. {advice}")


def import_price(case: CaseData) -> Floats:
    """0 where the slacks have costs of their own instead."""
    assert case.settings.power is not None
    given = case.settings.power.import_price_per_mwh
    return price(case, 0.0 if given is None else given)


def export_price(case: CaseData) -> Floats:
    """As given; else 0, or the import price where that is lower."""
    assert case.settings.power is not None
    given = case.settings.power.export_price_per_mwh
    return np.minimum(import_price(case), 0.0) if given is None else price(case, given)


def curtailment_cost(case: CaseData) -> Floats:
    assert case.settings.power is not None
    return price(case, case.settings.power.curtailment_cost_per_mwh)


def gas_price(case: CaseData) -> Floats:
    assert case.settings.gas is not None
    return price(case, case.settings.gas.price_per_mwh)


def import_cost(case: CaseData) -> Floats:
    """The price with that of the CO2."""
    return import_price(case) + _co2_cost(case, "power")


def gas_cost(case: CaseData) -> Floats:
    """Likewise."""
    return gas_price(case) + _co2_cost(case, "gas")


def _co2_cost(case: CaseData, carrier: Carrier) -> Floats:
    factor = case.settings.at(f"{carrier}.co2_t_per_mwh") or 0.0
    return price(case, factor) * price(case, case.settings.co2_price_per_t)
