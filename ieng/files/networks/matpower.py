"""The pandapower net of a MATPOWER file, built from its tables. Nothing in the file is run.

A branch is an ideal transformer at its from bus, followed by a pi section. It becomes a line or a
transformer with the same admittances.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import scipy.io

from ieng.arrays import Floats
from ieng.errors import InputError
from ieng.files.networks.matpower_file import (
    ISOLATED,
    PQ,
    PV,
    REF,
    Tables,
    fields_of_script,
    tables_of,
)
from ieng.files.notices import OMISSIONS, remarks_of, set_remarks
from ieng.messages import listing

_UNRATED = 99999.0  # pandapower's own stand-in, in kA or MVA, since a transformer needs a size
_FULL_CIRCLE_DEGREE = 360
_FROM_ONE = "In ieng, the index of each bus is its number in this file less one."

_LIMITS = {"min_p_mw": "PMIN", "max_p_mw": "PMAX", "min_q_mvar": "QMIN", "max_q_mvar": "QMAX"}
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2


def net_from_m(text: str, path: Path) -> pp.pandapowerNet:
    """The net that a MATPOWER case function describes."""
    return _net(fields_of_script(text, path), path)


def net_from_mat(data: bytes, path: Path) -> pp.pandapowerNet:
    """The net in a .mat file, as one struct of any name or as separate variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{path} is a MATLAB 7.3 file. Save it with save('case.mat', 'mpc', '-v7')."
        )
    variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path} holds the cases {listing(cases)}. Name the one to use mpc.")
    return _net(variables["mpc" if "mpc" in cases else cases[0]] if cases else variables, path)


def first_bus_number(net: pp.pandapowerNet) -> int | None:
    """What the file adds to the index of a bus. None if the net is not from MATPOWER."""
    if net.get("source_format") != "matpower":
        return None
    return int(any(_FROM_ONE in remark for remark in remarks_of(net)))


def _net(fields: dict[str, Any], path: Path) -> pp.pandapowerNet:
    tables, remarks = tables_of(fields, path), []
    if tables.unread:
        remarks.append(
            f"{listing(tables.unread)} is no part of MATPOWER's format, and is not read."
        )
    if (tables.bus.BASE_KV == 0).any():
        remarks.append("Where BASE_KV is 0, 1 kV is assumed, which keeps every pu value.")
        tables = replace(tables, bus=tables.bus.replace({"BASE_KV": {0.0: 1.0}}))
    if (tables.bus.BUS_I == 0).any():
        remarks.append("The buses are numbered from 0, so the index of a bus is its number.")
    else:
        remarks.append(_FROM_ONE)
        tables = _counted_from_zero(tables)
    net = pp.create_empty_network(name=path.stem, f_hz=50.0, sn_mva=tables.base_mva)
    net["source_format"] = "matpower"
    _add_buses(net, tables.bus)
    remarks += add_branches(net, tables)
    remarks += add_generators(net, tables, path)
    add_costs(net, tables, path)
    set_remarks(net, (f"{path.name}: {remark}" for remark in remarks))
    return net


def _counted_from_zero(tables: Tables) -> Tables:
    """As in pandapower's from_mpc, a bus's index is its number less one."""
    bus, gen, branch = tables.bus, tables.gen, tables.branch
    return replace(
        tables,
        bus=bus.assign(BUS_I=bus.BUS_I - 1),
        gen=gen.assign(GEN_BUS=gen.GEN_BUS - 1),
        branch=branch.assign(F_BUS=branch.F_BUS - 1, T_BUS=branch.T_BUS - 1),
    )


def _add_buses(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """Negative demand stays a load, since an sgen could be curtailed."""
    rows = rows.set_axis(rows.BUS_I.to_numpy(int))
    pp.create_buses(
        net,
        len(rows),
        rows.BASE_KV.to_numpy(),
        index=rows.index.to_numpy(),
        name=rows["name"].to_numpy(),
        zone=rows.ZONE.to_numpy(),
        in_service=(rows.BUS_TYPE != ISOLATED).to_numpy(),
        min_vm_pu=rows.VMIN.to_numpy(),
        max_vm_pu=rows.VMAX.to_numpy(),
    )
    loads = rows[(rows.PD != 0) | (rows.QD != 0)]
    loads = loads.sort_values("PD", key=lambda p_mw: p_mw < 0, kind="stable")
    if len(loads):
        pp.create_loads(
            net,
            loads.index.to_numpy(),
            loads.PD.to_numpy(),
            loads.QD.to_numpy(),
            in_service=(loads.BUS_TYPE != ISOLATED).to_numpy(),
            controllable=False,
        )
    if len(shunts := rows[(rows.GS != 0) | (rows.BS != 0)]):
        pp.create_shunts(
            net,
            shunts.index.to_numpy(),
            q_mvar=-shunts.BS.to_numpy(),
            p_mw=shunts.GS.to_numpy(),
            vn_kv=shunts.BASE_KV.to_numpy(),
        )


def add_branches(net: pp.pandapowerNet, tables: Tables) -> list[str]:
    """Fill `line` and `trafo`, and return remarks."""
    rows = tables.branch
    is_live = rows.BR_STATUS == 1
    for end in (rows.F_BUS, rows.T_BUS):
        is_live &= tables.at_buses(end, "BUS_TYPE") != ISOLATED
    is_free = (rows.ANGMIN == 0) & (rows.ANGMAX == 0)
    rows = rows.assign(
        from_kv=tables.at_buses(rows.F_BUS, "BASE_KV"),
        to_kv=tables.at_buses(rows.T_BUS, "BASE_KV"),
        in_service=is_live,
        TAP=rows.TAP.replace(0, 1),
        RATE_A=rows.RATE_A.where(rows.RATE_A.between(0, np.inf, inclusive="neither")),
        ANGMIN=rows.ANGMIN.mask(is_free | (rows.ANGMIN <= -_FULL_CIRCLE_DEGREE)),
        ANGMAX=rows.ANGMAX.mask(is_free | (rows.ANGMAX >= _FULL_CIRCLE_DEGREE)),
    )
    is_tapped = (rows.TAP != 1) | (rows.SHIFT != 0)
    is_line = ~is_tapped & (rows.from_kv == rows.to_kv)
    if is_line.any():
        _add_lines(net, rows[is_line])
    if is_line.all():
        return []
    # The tapped ones come first, which gives them the indices that pandapower's converter does.
    transformers = pd.concat([rows[is_tapped], rows[~is_tapped & ~is_line]])
    _add_transformers(net, transformers)
    return list(_add_charging(net, transformers))


def _add_lines(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    base_ohm = rows.from_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        rows.F_BUS.to_numpy(int),
        rows.T_BUS.to_numpy(int),
        length_km=1.0,
        type="ol",
        max_loading_percent=100.0,
        **_arrays(
            rows,
            r_ohm_per_km=rows.BR_R * base_ohm,
            x_ohm_per_km=rows.BR_X * base_ohm,
            c_nf_per_km=rows.BR_B / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
            max_i_ka=(rows.RATE_A / rows.from_kv / np.sqrt(3)).fillna(_UNRATED),
        ),
    )
    _set_angle_limits(net.line, rows.ANGMIN, rows.ANGMAX)


def _add_transformers(net: pp.pandapowerNet, rows: pd.DataFrame) -> None:
    """A tap on the low side stays there, and pandapower refers the impedance across it."""
    falls = rows.from_kv >= rows.to_kv
    sn_mva = rows.RATE_A.fillna(_UNRATED)
    percent = 100 * sn_mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        rows.F_BUS.where(falls, rows.T_BUS).to_numpy(int),
        rows.T_BUS.where(falls, rows.F_BUS).to_numpy(int),
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_neutral=0,
        tap_changer_type="Ratio",
        max_loading_percent=100.0,
        **_arrays(
            rows,
            sn_mva=sn_mva,
            vn_hv_kv=np.maximum(rows.from_kv, rows.to_kv),
            vn_lv_kv=np.minimum(rows.from_kv, rows.to_kv),
            vk_percent=np.copysign(np.hypot(rows.BR_R, rows.BR_X), rows.BR_X) * percent,
            vkr_percent=rows.BR_R * percent,
            shift_degree=rows.SHIFT.where(falls, 0.0 - rows.SHIFT),
            tap_side=falls.map({True: "hv", False: "lv"}),
            tap_pos=np.sign(rows.TAP - 1),
            tap_step_percent=100 * (rows.TAP - 1).abs(),
        ),
    )
    _set_angle_limits(
        net.trafo, rows.ANGMIN.where(falls, -rows.ANGMAX), rows.ANGMAX.where(falls, -rows.ANGMIN)
    )


def _add_charging(net: pp.pandapowerNet, rows: pd.DataFrame) -> Iterator[str]:
    """A pandapower transformer cannot be capacitive, so its charging becomes two shunts."""
    rows = rows.set_axis(net.trafo.index)
    rows = rows[rows.BR_B != 0]
    if rows.empty:
        return
    half_mvar = rows.BR_B / 2 * net.sn_mva
    for buses, mvar in ((rows.F_BUS, half_mvar / rows.TAP**2), (rows.T_BUS, half_mvar)):
        pp.create_shunts(
            net,
            buses.to_numpy(int),
            q_mvar=-mvar.to_numpy(),
            vn_kv=net.bus["vn_kv"][buses.to_numpy(int)].to_numpy(),
            in_service=rows.in_service.to_numpy(),
            name=[f"charging of trafo {index}" for index in rows.index],
            charging_of_trafo=rows.index.to_numpy(float),
        )
    yield (
        f"trafo {listing(rows.index)}: the charging (BR_B) is a shunt at each of its buses, so "
        "the transformer's loading does not include it."
    )


def _set_angle_limits(table: pd.DataFrame, lowest: pd.Series, highest: pd.Series) -> None:
    """Limits on the angle of the from or hv bus, less that of the to or lv bus."""
    if lowest.notna().any() or highest.notna().any():
        table["min_va_diff_degree"] = lowest.to_numpy()
        table["max_va_diff_degree"] = highest.to_numpy()


def _arrays(rows: pd.DataFrame, **columns: pd.Series) -> dict[str, np.ndarray]:
    """Without their index, by which pandapower would align them."""
    columns |= {"name": rows["name"], "in_service": rows.in_service, "matpower_row": rows.index}
    return {name: values.to_numpy() for name, values in columns.items()}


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
