"""The connections to the upstream grid, and the power that each may exchange."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.limits import exchange_limits
from ieng.columns import numbers
from ieng.grids.power.circuit import Circuit


def slack_table(case: Case, circuit: Circuit) -> pd.DataFrame:
    """The ext_grids and gens at the slack nodes, the slacks first.

    The columns are table, index, node, is_slack, max_import_mw, max_export_mw, min_q_mvar and
    max_q_mvar. The rows of a node are one connection: their powers and their limits add up. A gen
    that is no slack shares only in the reactive power.
    """
    assert case.power is not None
    ext_grids = circuit.supplied(case.power.ext_grid)
    gens = circuit.supplied(case.power.gen)
    gens = gens[circuit.is_slack[circuit.nodes_of(gens)]]

    def part(
        table: str, rows: pd.DataFrame, is_slack: object, limits: pd.DataFrame
    ) -> pd.DataFrame:
        return limits.fillna(np.inf).assign(
            table=table,
            index=rows.index.astype(np.int64),
            node=circuit.nodes_of(rows),
            is_slack=is_slack,
            min_q_mvar=numbers(rows, "min_q_mvar").fillna(-np.inf),
            max_q_mvar=numbers(rows, "max_q_mvar").fillna(np.inf),
        )

    table = part("ext_grid", ext_grids, True, exchange_limits(case).loc[ext_grids.index])
    if gens.empty:
        return table.reset_index(drop=True)
    gen_part = part("gen", gens, gens["slack"].astype(bool), _gen_limits(case, gens))
    table = pd.concat([table, gen_part]) if len(table) else gen_part
    table = table.sort_values("is_slack", ascending=False, kind="stable", ignore_index=True)
    table.loc[~table["is_slack"], ["max_import_mw", "max_export_mw"]] = 0.0
    return table


def _gen_limits(case: Case, gens: pd.DataFrame) -> pd.DataFrame:
    assert case.settings.power is not None
    export_mw = case.settings.power.max_export_mw
    return pd.DataFrame(
        {
            "max_import_mw": numbers(gens, "max_p_mw"),
            "max_export_mw": 0.0 - numbers(gens, "min_p_mw") if export_mw is None else export_mw,
        }
    )
