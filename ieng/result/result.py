"""The result of a run."""

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ieng.files.folders import write_atomically
from ieng.result.data import ResultData
from ieng.result.judgement import Verdict
from ieng.result.quantities import QUANTITIES, res_table
from ieng.result.res_tables import (
    GAS_TABLES,
    POWER_TABLES,
    Tables,
    completed,
    gas_tables,
    power_tables,
)

if TYPE_CHECKING:
    from pandapipes import pandapipesNet
    from pandapipes.multinet.multinet import MultiNet
    from pandapower import pandapowerNet
    from plotly.graph_objects import Figure


def _res(table: str) -> property:
    return property(
        lambda result: completed(res_table(result, table), result._simulated(table), table),
        doc=f"The results of each {table} on the forecast, as time by (quantity, element).",
    )


class Result(ResultData):
    """The deal, its schedule for the forecast, and the simulators' verdict.

    `validation` covers every schedule in the result: the forecast's, each scenario's and the
    standalone ones. `history` holds the tables "repair", "admm" and "robust", where they apply.
    `marginal` holds the prices by place, and what each binding limit costs. Of a redispatch,
    `changes` lists what changed, and `standalone` is the schedule as it was given.
    """

    if TYPE_CHECKING:  # the res_* tables are added below

        def __getattr__(self, name: str) -> pd.DataFrame: ...

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result whole, or leave what was there as it is."""
        from ieng.result.folder import save_result

        save_result(self, folder)

    def plot(self, name: str) -> "Figure":
        """One of the report's plots, such as "voltage", as a Plotly figure."""
        from ieng.result.plots import plot

        return plot(self, name)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the summary, the schedule, the prices and the res_* tables as one workbook."""
        from ieng.result.workbook import workbook_bytes

        write_atomically(os.fspath(path), workbook_bytes(self))

    def to_nets(
        self, step: int | str | pd.Timestamp
    ) -> tuple["pandapowerNet | None", "pandapipesNet | None"]:
        """Copies of both nets with that step's set points, ready for runpp and pipeflow."""
        from ieng.result.nets import to_nets

        return to_nets(self.case, self.schedule, step)

    def to_multinet(self) -> "MultiNet":
        """Both nets with controllers that replay the schedule under run_timeseries."""
        from ieng.result.nets import to_multinet

        return to_multinet(self.case, self.schedule)

    def _simulated(self, table: str) -> dict[str, pd.DataFrame]:
        if table in POWER_TABLES:
            return self._power_tables[table]
        return self._gas_tables[table] if table in GAS_TABLES else {}

    @cached_property
    def _power_tables(self) -> Tables:
        return power_tables(self.case, self.schedule)

    @cached_property
    def _gas_tables(self) -> Tables:
        return gas_tables(self.case, self.schedule)

    def __repr__(self) -> str:
        from ieng.result.terminal import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from ieng.result.page import render_fragment
        from ieng.result.report import brief_page

        return render_fragment(brief_page(self))


for _table in {*QUANTITIES, *POWER_TABLES, *GAS_TABLES}:
    setattr(Result, f"res_{_table}", _res(_table))


def as_result(data: ResultData) -> Result:
    rounded = data.summary.get("resolution_kw") if data.changes.empty else None
    verdict = Verdict.of(data.validation, data.case, data.schedule, rounded)
    return Result(**vars(replace(data, validation=verdict)))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Everything that `Result.save` wrote, the case included."""
    from ieng.result.folder import read_result

    return as_result(read_result(folder))
