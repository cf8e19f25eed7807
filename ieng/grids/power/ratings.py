"""The ratings of lines, transformers and switches, as currents at the ends of branches."""

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.limits import loading_limits
from ieng.columns import in_service, numbers
from ieng.grids.power.circuit import Circuit

PLACEHOLDER_KA = 1000.0  # such as case33bw's 99999 kA: no conductor, and bad for a solver
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def rated_line_ka(line: pd.DataFrame) -> pd.Series:
    """NaN for a line with no rating, which files state as a blank or as 0."""
    rating = numbers(line, "max_i_ka") * line["df"] * line["parallel"]
    return rating.where(rating > 0)


def ideal_lines(line: pd.DataFrame) -> pd.Series:
    """Marks the lines in service that have no length or no impedance. They fuse their buses."""
    no_impedance = (line["r_ohm_per_km"] == 0) & (line["x_ohm_per_km"] == 0)
    return in_service(line) & (no_impedance | (line["length_km"] == 0))


def rated_switch_ka(switch: pd.DataFrame) -> pd.Series:
    """NaN for a switch that is open or has no rating."""
    rating = numbers(switch, "in_ka")
    return rating.where((rating > 0) & switch["closed"].astype(bool))


def switch_loading_limit(case: Case) -> float:
    """A switch has no limit column of its own."""
    assert case.settings.power is not None
    limit = case.settings.power.max_loading_percent
    return 100.0 if limit is None else limit


def max_currents(case: Case, circuit: Circuit) -> tuple[Floats, Floats]:
    """The current allowed at the from and the to end of each branch, per unit on 1 MVA."""
    limits = _branch_limits_ka(case)
    _limit_by_switches(case, limits)
    branches = circuit.elements.itertuples(index=False, name=None)
    ka = np.array([limits.get(branch, (np.inf, np.inf)) for branch in branches]).reshape(-1, 2)
    ka = np.where(ka < PLACEHOLDER_KA, ka, np.inf)
    return (
        ka[:, 0] * np.sqrt(3) * circuit.base_kv[circuit.from_node],
        ka[:, 1] * np.sqrt(3) * circuit.base_kv[circuit.to_node],
    )


def _branch_limits_ka(case: Case) -> dict[tuple[str, int, str], Floats]:
    """(table, index, winding) -> the limits at the from and the to end; NaN for none."""
    assert case.power is not None
    line, trafo, trafo3w = case.power.line, case.power.trafo, case.power.trafo3w
    line_ka = rated_line_ka(line) * loading_limits(case, "line") / 100
    ends = {("line", ""): (line_ka, line_ka)}
    if len(trafo):
        mva = trafo["sn_mva"] * trafo["parallel"] * trafo["df"] * loading_limits(case, "trafo")
        ends["trafo", ""] = (_ka(mva / 100, trafo["vn_hv_kv"]), _ka(mva / 100, trafo["vn_lv_kv"]))
    for winding in ("hv", "mv", "lv") if len(trafo3w) else ():
        mva = trafo3w[f"sn_{winding}_mva"] * loading_limits(case, "trafo3w") / 100
        outer = _ka(mva, trafo3w[f"vn_{winding}_kv"])
        star = outer * np.nan
        ends["trafo3w", winding] = (outer, star) if winding == "hv" else (star, outer)
    return {
        (table, index, winding): limit
        for (table, winding), pair in ends.items()
        for index, limit in zip(pair[0].index, np.column_stack(pair).astype(float), strict=True)
    }


def _limit_by_switches(case: Case, limits: dict[tuple[str, int, str], Floats]) -> None:
    """pandapower loads a line's switch with the larger end current, a trafo's with its own side."""
    net = case.power
    assert net is not None
    allowed = rated_switch_ka(net.switch).dropna() * switch_loading_limit(case) / 100
    for switch, ka in zip(net.switch.loc[allowed.index].itertuples(), allowed, strict=True):
        if switch.et == "b":
            limits["switch", switch.Index, ""] = np.array([ka, ka])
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
