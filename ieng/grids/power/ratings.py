"""The ratings of lines, transformers and switches, as limits at the ends of branches."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import angle_limits, is_loaded_by_power, loading_limits
from ieng.columns import numbers
from ieng.grids.power.circuit import Circuit

PLACEHOLDER_KA = 1000.0  # such as case33bw's 99999 kA: no conductor, and bad for a solver
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
SWITCH_ELEMENTS = {"b": "bus", **SWITCHED_TABLES}  # the table of a switch's element, by its et


def rated_line_ka(line: pd.DataFrame) -> pd.Series:
    """NaN for a line with no rating, which files state as a blank or as 0."""
    rating = numbers(line, "max_i_ka") * derating(line) * line["parallel"]
    return rating.where(rating > 0)


def derating(rows: pd.DataFrame) -> pd.Series:
    """`df`, where a blank derates nothing."""
    return numbers(rows, "df").fillna(1.0)


def rated_switch_ka(switch: pd.DataFrame) -> pd.Series:
    """NaN for a switch that is open or has no rating."""
    rating = numbers(switch, "in_ka")
    return rating.where((rating > 0) & switch["closed"].astype(bool))


def switch_loading_limit(case: Case) -> float:
    """A switch has no limit column of its own."""
    assert case.settings.power is not None
    limit = case.settings.power.max_loading_percent
    return 100.0 if limit is None else limit


def max_flows(case: Case, circuit: Circuit) -> tuple[Floats, Floats]:
    """[from or to end, branch]: the current and the apparent power allowed, per unit on 1 MVA.

    A switch limits the current. A line or transformer limits the one that `loading` names,
    and an impedance the power.
    """
    ratings = _branch_ratings(case)
    branches = list(circuit.elements.itertuples(index=False, name=None))
    base_kv = circuit.base_kv[np.array([circuit.from_node, circuit.to_node])]
    unrated = np.full((2, 2), np.nan)
    ka, kv = np.reshape([ratings.get(each, unrated) for each in branches], (-1, 2, 2)).transpose(
        1, 2, 0
    )
    mva = np.full(ka.shape, np.inf)
    if is_loaded_by_power(case):
        mva = np.where(ka < PLACEHOLDER_KA, ka * np.sqrt(3) * kv, np.inf)
        ka = np.full(ka.shape, np.inf)
    assert case.power is not None
    if (own := (circuit.elements["table"] == "impedance").to_numpy()).any():
        mva[:, own] = numbers(case.power.impedance, "sn_mva")[circuit.elements["index"][own]]
    limits = dict(zip(branches, ka.T, strict=True))
    if len(case.power.switch):
        _limit_by_switches(case, defaultdict(lambda: np.full(2, np.inf), limits))
    return np.where(ka < PLACEHOLDER_KA, ka, np.inf) * np.sqrt(3) * base_kv, mva


def max_angles(case: Case, circuit: Circuit) -> Floats:
    """[lowest or highest, branch] in radians. A branch with an open end has no such limit."""
    angles = np.tile([[-np.inf], [np.inf]], len(circuit.ratio))
    closed = np.isin([circuit.from_node, circuit.to_node], circuit.bus_node).all(axis=0)
    for table in ("line", "trafo"):
        own = closed & (circuit.elements["table"] == table).to_numpy()
        limits = angle_limits(case, table).loc[circuit.elements["index"][own]]
        angles[:, own] = np.radians(limits.to_numpy(float)).T
    return angles


def line_kv(net: pandapowerNet) -> pd.Series:
    """The voltage at which a line's current rating is one of power."""
    return net.line["from_bus"].map(net.bus["vn_kv"]).astype(float)


def _branch_ratings(case: Case) -> dict[tuple[str, int, str], Floats]:
    """(table, index, winding) -> [kA or the kV that it is stated for, from or to end], or NaN."""
    assert case.power is not None
    line, trafo, trafo3w = case.power.line, case.power.trafo, case.power.trafo3w
    line_ka, kv = rated_line_ka(line) * loading_limits(case, "line") / 100, line_kv(case.power)
    ends = {("line", ""): (line_ka, line_ka, kv, kv)}
    if len(trafo):
        mva = trafo["sn_mva"] * trafo["parallel"] * derating(trafo) * loading_limits(case, "trafo")
        high, low = trafo["vn_hv_kv"], trafo["vn_lv_kv"]
        ends["trafo", ""] = (_ka(mva / 100, high), _ka(mva / 100, low), high, low)
    for winding in ("hv", "mv", "lv") if len(trafo3w) else ():
        mva = trafo3w[f"sn_{winding}_mva"] * loading_limits(case, "trafo3w") / 100
        outer = _ka(mva, kv := trafo3w[f"vn_{winding}_kv"])
        star = outer * np.nan
        ends["trafo3w", winding] = (*((outer, star) if winding == "hv" else (star, outer)), kv, kv)
    return {
        (table, index, winding): row.reshape(2, 2)
        for (table, winding), figures in ends.items()
        for index, row in zip(figures[0].index, np.column_stack(figures).astype(float), strict=True)
    }


def _limit_by_switches(case: Case, limits: dict[tuple[str, int, str], Floats]) -> None:
    """Lowers the kA in place.

    pandapower loads a line's switch with the larger end current, a trafo's with its own side.
    """
    net = case.power
    assert net is not None
    allowed = rated_switch_ka(net.switch).dropna() * switch_loading_limit(case) / 100
    for switch, ka in zip(net.switch.loc[allowed.index].itertuples(), allowed, strict=True):
        if switch.et == "b":
            limits["switch", switch.Index, ""][:] = ka
            continue
        table = SWITCHED_TABLES[switch.et]
        side = "" if table == "line" else switched_side(net[table].loc[switch.element], switch.bus)
        branch = limits[table, switch.element, side if table == "trafo3w" else ""]
        ends = [0, 1] if table == "line" else [0] if side == "hv" else [1]
        branch[ends] = np.fmin(branch[ends], ka)


def switched_side(transformer: pd.Series, bus: int) -> str:
    """The side of a transformer that is connected to `bus`: hv, mv or lv."""
    return next((side for side in ("hv", "mv") if transformer.get(f"{side}_bus") == bus), "lv")


def _ka(mva: pd.Series, kv: pd.Series) -> pd.Series:
    return mva / kv / np.sqrt(3)
