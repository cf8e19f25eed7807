"""The tables and the summary of a simulation, filled in run by run."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.devices.lost_load.spec import SHED, shed_mwh
from ieng.files.folders import (
    SUMMARY,
    of_kind,
    replacing_folder,
    write_atomically,
    write_json,
)
from ieng.files.tables.read import write_csv
from ieng.result.page import render
from ieng.result.result import Result
from ieng.result.summary import PAYS, number, versions
from ieng.tasks.simulate.outcomes import SetGauge
from ieng.tasks.simulate.plans import NO_TRADE, Plan
from ieng.tasks.simulate.report import SimulationData, all_figures, simulation_page, summary_text
from ieng.verdict import Validation, Violation, one_of_each_kind

if TYPE_CHECKING:
    import plotly.graph_objects as go

_COST_NOISE = 1e-4  # in cost scales per step: the solver and the simulator agree no closer
_EXTREMES = (
    ("min", "vm_pu"),
    ("max", "vm_pu"),
    ("max", "loading_percent"),
    ("min", "p_bar"),
    ("max", "h2_percent"),
)
_QUANTILES = {"min": 0.0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1.0}
_A_CENT = 0.005

FORMAT = 1


class Simulation(SimulationData):
    """Each plan under each outcome. The plans are "plan", "deterministic" and "no_trade"."""

    def figures(self) -> dict[str, "go.Figure"]:
        """The plots of the report, by name."""
        return all_figures(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the summary and the report whole, or leave what was there as it is."""
        with replacing_folder(Path(folder), of_kind("simulation")) as draft:
            for name in (each.name for each in fields(self) if each.name != "summary"):
                write_csv(getattr(self, name), draft / f"{name}.csv")
            write_json(self.summary, draft / SUMMARY)
            write_atomically(draft / "report.html", render(simulation_page(self)))

    def __repr__(self) -> str:
        return summary_text(self)


class Tally:
    """A run is one plan under one outcome."""

    def __init__(self, plans: dict[str, Plan], gauge: SetGauge, cost_scale: float) -> None:
        self._plans, self._gauge, self._cost_scale = plans, gauge, cost_scale
        self._outcomes: dict[str, dict[str, pd.DataFrame]] = {}
        self._step_h = 1.0
        self._within_set: dict[str, bool] = {}
        self._runs: list[dict[str, Any]] = []
        self._violations: list[dict[str, Any]] = []
        self._not_checked: list[str] = []
        self._schedules: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
        self._states: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)

    def add_outcome(self, label: str, outcome: Case) -> None:
        placing = self._gauge.place(outcome)
        self._outcomes[label] = placing.groups
        self._step_h = outcome.step_h
        self._within_set[label] = placing.within_set

    def add_run(
        self,
        outcome: str,
        name: str,
        schedule: pd.DataFrame,
        verdict: Validation,
        unplanned_steps: Sequence[int],
    ) -> None:
        plan, run = self._plans[name], {"outcome": outcome, "plan": name}
        cost = {
            operator: verdict.cost[operator] + PAYS[operator] * plan.payment_to_gas
            for operator in plan.promised_cost
        }
        noise = _COST_NOISE * self._cost_scale * np.sqrt(len(schedule))
        may_shed = any(name.endswith(SHED) for name in schedule)
        self._runs.append(
            run
            | ({"shed_mwh": shed_mwh(schedule, self._step_h)} if may_shed else {})
            | {f"{operator}_cost": amount for operator, amount in cost.items()}
            | {
                "within_set": self._within_set[outcome],
                "above_promise": any(cost[key] > plan.promised_cost[key] + noise for key in cost),
                "violations": len(verdict.violations),
                "violated_steps": len({each.step for each in verdict.violations}),
                "unplanned_steps": len(unplanned_steps),
            }
        )
        self._violations += [run | asdict(each) for each in verdict.violations]
        self._not_checked += verdict.not_checked
        self._schedules[outcome][name] = schedule
        self._states[outcome][name] = _outline(verdict.state)

    def close(
        self, case: Case, result: Result, sampling: dict[str, Any] | None, notices: list[str]
    ) -> Simulation:
        keys = ["outcome", "plan"]
        costs = pd.DataFrame(self._runs).set_index(keys)
        outcomes = _stacked(self._outcomes, "group")
        summary = {
            "format": FORMAT,
            "kind": "simulation",
            "case": case.name,
            "currency": case.settings.currency,
            "step_minutes": 60 * case.step_h,
            "robust": result.summary["robust"],
            "agreement": result.summary["agreement"],
            "worst_case_proven": result.summary["worst_case_proven"],
            "sampling": sampling,
            "outcomes": len(self._within_set),
            "outcomes_outside_set": sum(not each for each in self._within_set.values()),
            "steps_within_band_percent": _coverage_percent(outcomes),
            "plans": {name: _figures(name, plan, costs) for name, plan in self._plans.items()},
            "not_checked": one_of_each_kind(self._not_checked),
            "notices": notices,
            "inputs": [str(source) for source in case.sources],
            "versions": versions(),
        }
        columns = [*keys, *(each.name for each in fields(Violation))]
        return Simulation(
            summary=summary,
            costs=costs,
            violations=pd.DataFrame(self._violations, columns=columns),
            outcomes=outcomes,
            schedules=_stacked(self._schedules, "plan"),
            states=_stacked(self._states, "plan"),
        )


def _stacked(tables: dict[str, dict[str, pd.DataFrame]], level: str) -> pd.DataFrame:
    parts = {outcome: pd.concat(each, names=[level]) for outcome, each in tables.items()}
    return pd.concat(parts, names=["outcome"])


def _outline(state: pd.DataFrame) -> pd.DataFrame:
    """The extremes, the exchange and the stored energy: a whole state for each run is too much."""
    extremes = {
        f"{end}_{quantity}": values.agg(end, axis="columns")
        for end, quantity in _EXTREMES
        if len((values := state.filter(regex=rf"\.({end}_)?{quantity}$")).columns)
    }
    extremes["curtailed_mw"] = state.filter(regex=r"\.curtailed_mw$").sum(axis="columns")
    return pd.DataFrame(extremes).join(state.filter(regex=r"^ext_grid\..*\.p_mw$|\.e_mwh$"))


def _coverage_percent(outcomes: pd.DataFrame) -> dict[str, float]:
    """Steps such as solar's nights, with nothing forecast and nothing there, do not count."""
    active = outcomes[(outcomes["forecast_mw"] != 0) | (outcomes["actual_mw"] != 0)]
    shares = active["within_band"].groupby("group", sort=False).mean()
    return {group: 100 * float(share) for group, share in shares.items()}


def _figures(name: str, plan: Plan, costs: pd.DataFrame) -> dict[str, Any]:
    runs, alone = costs.xs(name, level="plan"), costs.xs(NO_TRADE, level="plan")
    columns = {operator: f"{operator}_cost" for operator in plan.promised_cost}
    broken, within = runs["violations"] > 0, runs["within_set"]
    return {
        "payment_to_gas": plan.payment_to_gas,
        "promised_cost": {key: number(amount) for key, amount in plan.promised_cost.items()},
        "cost": {operator: _distribution(runs[key]) for operator, key in columns.items()},
        "gain": {
            operator: _distribution(alone[key] - runs[key]) for operator, key in columns.items()
        },
        "losing": {
            operator: int((runs[key] - alone[key] >= _A_CENT).sum())
            for operator, key in columns.items()
        },
        "above_promise": int(runs["above_promise"].sum()),
        "above_promise_within_set": int((runs["above_promise"] & within).sum()),
        "with_violations": int(broken.sum()),
        "with_violations_within_set": int((broken & within).sum()),
        "without_cost": int(runs[list(columns.values())].isna().any(axis="columns").sum()),
        "with_shedding": int((runs["shed_mwh"].round(6) > 0).sum()) if "shed_mwh" in runs else 0,
        "violations": int(runs["violations"].sum()),
        "unplanned_steps": int(runs["unplanned_steps"].sum()),
    }


def _distribution(values: pd.Series) -> dict[str, float | None]:
    """Over the runs that have a cost: one with a step that no flow solves has none."""
    figures = {"mean": values.mean(), "std": values.std()}
    figures |= {name: values.quantile(share) for name, share in _QUANTILES.items()}
    return {name: number(figure) for name, figure in figures.items()}
