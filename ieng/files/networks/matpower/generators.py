"""MATPOWER's generators and their costs, as ext_grids, gens, sgens and cost tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.arrays import Floats
from ieng.errors import InputError
from ieng.files.networks.matpower.tables import ISOLATED, PQ, PV, REF, Tables
from ieng.files.networks.remarks import OMISSIONS, set_remarks
from ieng.messages import listing

_LIMITS = {"min_p_mw": "PMIN", "max_p_mw": "PMAX", "min_q_mvar": "QMIN", "max_q_mvar": "QMAX"}
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2


def add_generators(net: pp.pandapowerNet, tables: Tables, path: Path) -> list[str]:
    """Fill `ext_grid`, `gen` and `sgen`, and return remarks.

    The first generator in service at a reference bus is its ext_grid. Any other is a gen where
    the bus holds its voltage, and an sgen at a PQ bus. A dispatchable load is an sgen too.
    """
    rows = tables.gen
    bus_type = tables.at_buses(rows.GEN_BUS, "BUS_TYPE")
    rows = rows.assign(in_service=(rows.GEN_STATUS > 0) & (bus_type != ISOLATED))
    is_load = (rows.PMIN < 0) & (rows.PMAX == 0) & ((rows.QMIN != 0) | (rows.QMAX != 0))
    running = rows[rows.in_service & ~is_load]
    # Where the set points at a bus differ, MATPOWER holds the last.
    rows["VG"] = rows.GEN_BUS.map(running.groupby("GEN_BUS").VG.last()).fillna(rows.VG)
    slacks, remarks = _slack_rows(tables, running, path)
    if not len(tables.gencost):  # a file for a power flow, in which to_mpc fills these with 0
        is_filler = rows.index.isin(slacks) & (rows.QMIN == 0) & (rows.QMAX == 0)
        rows.loc[is_filler, ["QMIN", "QMAX"]] = np.nan
    for number, row in rows.loc[slacks].iterrows():
        angle = tables.at_buses(rows.GEN_BUS, "VA")[number]
        columns = {name: values[0] for name, values in _shared(rows.loc[[number]]).items()}
        pp.create_ext_grid(net, int(row.GEN_BUS), row.VG, angle, **columns)
    # The first of each bus come first, which gives them the indices of pandapower's converter.
    rows = rows.loc[rows.GEN_BUS.duplicated().sort_values(kind="stable").index.drop(slacks)]
    for create, chosen, key, column in (
        (pp.create_gens, (bus_type != PQ) & ~is_load, "vm_pu", "VG"),
        (pp.create_sgens, (bus_type == PQ) | is_load, "q_mvar", "QG"),
    ):
        if len(some := rows[chosen[rows.index]]):
            columns = _shared(some) | {key: some[column].to_numpy()}
            create(net, some.GEN_BUS.to_numpy(int), some.PG.to_numpy(), **columns)
    if is_load.any():
        ratio = ((rows.QMIN + rows.QMAX) / rows.PMIN)[is_load]  # one of the two limits is 0
        net.sgen["q_mvar_per_mw"] = net.sgen["matpower_row"].map(ratio)
    set_remarks(net, _unread_limits(running), OMISSIONS)
    return remarks


def add_costs(net: pp.pandapowerNet, tables: Tables, path: Path) -> None:
    """Fill `poly_cost` and `pwl_cost`. All three tables count generation as positive."""
    count = len(tables.gen)
    if len(tables.gencost) not in (0, count, 2 * count):
        raise InputError(
            f"{path}: mpc.gencost has {len(tables.gencost)} rows for {count} generators. Give "
            "each generator one row, or delete mpc.gencost."
        )
    elements = {
        int(number): {"element": index, "et": table}
        for table in ("ext_grid", "gen", "sgen")
        for index, number in net[table].get("matpower_row", {}).items()
    }
    free = dict.fromkeys((*_COEFFICIENTS["p"], *_COEFFICIENTS["q"]), 0.0)
    polynomials: dict[int, dict[str, Any]] = {}
    curves = []
    for at, row in enumerate(tables.gencost):
        number, power_type = at % count + 1, "p" if at < count else "q"
        where = f"{path}: row {at + 1} of mpc.gencost"
        values = _cost_values(row, where)
        if row[0] == _POLYNOMIAL:
            cost = polynomials.setdefault(number, elements[number] | free)
            cost.update(zip(_COEFFICIENTS[power_type], _rising(values, where), strict=False))
        else:
            curves.append(elements[number] | {"power_type": power_type} | _segments(values, where))
    for name, costs in (("poly_cost", list(polynomials.values())), ("pwl_cost", curves)):
        if costs:
            table = pd.DataFrame(costs)
            columns = net[name].columns.union(table.columns, sort=False)
            net[name] = table[columns].astype(net[name].dtypes)


def _slack_rows(tables: Tables, running: pd.DataFrame, path: Path) -> tuple[list[int], list[str]]:
    first = running.drop_duplicates("GEN_BUS")
    bus_type = tables.at_buses(first.GEN_BUS, "BUS_TYPE")
    if (bus_type == REF).any():
        return list(first.index[bus_type == REF]), []
    holding = tables.bus.BUS_I[tables.bus.BUS_I.isin(first.GEN_BUS[bus_type == PV])]
    if holding.empty:
        raise InputError(
            f"{path}: no generator is in service at a reference bus. Give a bus BUS_TYPE 3, and "
            "its generator GEN_STATUS 1."
        )
    return list(first.index[holding.iloc[0] == first.GEN_BUS]), [
        "No reference bus has a generator in service. As in MATPOWER, the first PV bus is the "
        f"slack; its index is {holding.iloc[0]:.0f}."
    ]


def _shared(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """MBASE is a base and no rating, so it does not become `sn_mva`."""
    limits = rows[list(_LIMITS.values())].replace([np.inf, -np.inf], np.nan)
    return {name: limits[column].to_numpy() for name, column in _LIMITS.items()} | {
        "name": rows["name"].to_numpy(),
        "in_service": rows.in_service.to_numpy(),
        "controllable": np.full(len(rows), True),
        "matpower_row": rows.index.to_numpy(),
    }


def _unread_limits(rows: pd.DataFrame) -> Iterator[str]:
    if len(curved := rows.index[rows.PC1 != rows.PC2]):
        yield (
            f"row {listing(curved)} of mpc.gen: ieng cannot hold the capability curve. To do "
            "without it, set PC1 and PC2 to 0."
        )


def _cost_values(row: Floats, where: str) -> Floats:
    if len(row) < 4 or row[0] not in (_PIECEWISE_LINEAR, _POLYNOMIAL):
        raise InputError(f"{where} must start with a MODEL of 1 or 2, and have NCOST. Correct it.")
    count = row[3] * (1 if row[0] == _POLYNOMIAL else 2)
    if row[3] % 1 or not 0 <= count <= len(row) - 4 or not np.isfinite(row[: 4 + int(count)]).all():
        raise InputError(f"{where} lacks the numbers that its NCOST announces. Correct it.")
    return row[4 : 4 + int(count)]


def _rising(coefficients: Floats, where: str) -> Floats:
    if coefficients[:-3].any():
        raise InputError(
            f"{where} is a polynomial above the second degree, which a pandapower net cannot "
            "hold. Make it quadratic or piecewise linear."
        )
    return coefficients[::-1]


def _segments(values: Floats, where: str) -> dict[str, Any]:
    """pandapower keeps only slopes, and lets the first segment pass through the origin."""
    power, cost = values[::2], values[1::2]
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise InputError(f"{where} needs two or more points, in rising order of power. Correct it.")
    slopes = np.diff(cost) / np.diff(power)
    return {
        "points": np.column_stack([power[:-1], power[1:], slopes]).tolist(),
        "offset_eur": cost[0] - slopes[0] * power[0],
    }
