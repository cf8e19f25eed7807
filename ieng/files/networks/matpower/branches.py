"""MATPOWER's branches as lines and transformers with the same admittances.

A branch is an ideal transformer at its from bus, followed by a pi section.
"""

from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.files.networks.matpower.tables import ISOLATED, Tables
from ieng.messages import listing

_UNRATED = 99999.0  # pandapower's own stand-in, in kA or MVA, since a transformer needs a size
_FULL_CIRCLE_DEGREE = 360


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
