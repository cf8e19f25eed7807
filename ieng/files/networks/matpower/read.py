"""The pandapower net of a MATPOWER file, built from its tables. Nothing in the file is run."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
import scipy.io

from ieng.errors import InputError
from ieng.files.networks.matpower.branches import add_branches
from ieng.files.networks.matpower.generators import add_costs, add_generators
from ieng.files.networks.matpower.script import fields_of_script
from ieng.files.networks.matpower.tables import ISOLATED, Tables, tables_of
from ieng.files.networks.remarks import set_remarks
from ieng.messages import listing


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
        remarks.append("In ieng, the index of each bus is its number in this file less one.")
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
