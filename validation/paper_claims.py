"""Put the claims of Zhang et al., arXiv 2310.05999, to the test, and write the page on them.

    python validation/paper_claims.py [--case ieee33-belgian20] [--out PAGE]

Each rule is a function of a study's tables, and is applied to the paper's tables as to ours.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import ieng
from ieng.bargaining.power_agent import PowerAgent
from ieng.files.folders import write_atomically
from ieng.robust.ccg import ColumnConstraintGeneration
from ieng.robust.local_search import LocalSearch

_NEAR = 0.25  # a figure is "near" a claimed one within this share of it
_CURTAILMENT_COST = 60.0  # per MWh: the paper argues from such a penalty, and gives no figure
_TEMPLATE = Path(__file__).with_name("paper_claims_template.md")
_CASES, _MODELS = [1, 2, 3, 4], [1, 2, 3]


@dataclass(frozen=True)
class Study:
    """The tables that the rules read. Frames are Case by model, and series are by Case."""

    power: pd.DataFrame
    gas: pd.DataFrame
    held: pd.Series  # Model 1's power cost on its deterministic deal, without redispatch
    deterministic: pd.Series  # the same with redispatch
    robust_import: pd.Series
    deterministic_import: pd.Series
    loss_percent: tuple[float, float]  # of Models 1 and 2
    marginal_cost: tuple[float, float]

    @property
    def surplus(self) -> pd.DataFrame:
        joint = self.power + self.gas
        return joint.rsub(joint[3], axis="index")

    @property
    def welfare_percent(self) -> pd.Series:
        return 100 * self.surplus[1] / (self.power[3] + self.gas[3])


PAPER = Study(
    power=pd.DataFrame(
        [[1537, 1699, 1755], [1906, 2011, 2143], [2551, 2816, 2820], [3089, 3382, 3382]],
        _CASES,
        _MODELS,
    ),
    gas=pd.DataFrame({1: [23614, 23579, 23558, 23480], 2: 23809, 3: 23809}, _CASES),
    held=pd.Series([1537, 2017, 3038, 3636], _CASES),
    deterministic=pd.Series([1537, 1922, 2859, 3459], _CASES),
    robust_import=pd.Series([240, 399, 776, 1250], _CASES),
    deterministic_import=pd.Series([240, 857, 1919, 2519], _CASES),
    loss_percent=(27, 44),
    marginal_cost=(30.7, 71.9),
)

Finding = tuple[str, bool]  # the figure in words, and whether the claim holds


@dataclass(frozen=True)
class Row:
    claim: str
    rule: str
    paper: str
    ours: Finding


def welfare(study: Study) -> Finding:
    share = study.welfare_percent[1]
    return f"{share:.2f} %", _near(share, 1.6)


def stable_welfare(study: Study) -> Finding:
    shares = study.welfare_percent
    return f"{_listed(shares, 2)} %", bool((shares >= (1 - _NEAR) * shares[1]).all())


def cooperation_leads(study: Study) -> Finding:
    lead = study.surplus[1] - study.surplus[[2, 3]].max(axis="columns")
    each_better = all(
        (c[1] < c[[2, 3]].min(axis="columns")).all() for c in (study.power, study.gas)
    )
    return f"together ahead by {_listed(lead)}", each_better


def both_models_save(study: Study) -> Finding:
    savings = 100 * (1 - study.power.loc[1, [1, 2]] / study.power.loc[1, 3])
    return f"{savings[1]:.1f} % and {savings[2]:.1f} %", all(
        _near(saving, 12) for saving in savings
    )


def lower_loss(study: Study) -> Finding:
    first, second = study.loss_percent
    return f"{first:.0f} % against {second:.0f} %", _near(second - first, 17)


def lower_marginal_cost(study: Study) -> Finding:
    first, second = study.marginal_cost
    return f"{first:.1f} against {second:.1f} per MWh", _near(first / second, 30.7 / 71.9)


def plant_collapses(study: Study) -> Finding:
    gain = study.surplus[2]
    return f"from {gain[2]:.0f} to {gain[3]:.0f}", bool(gain[3] < gain[2] / 2)


def redispatch_pays(study: Study) -> Finding:
    savings = (100 * (study.held / study.deterministic - 1)).drop(1)
    return f"{savings.mean():.2f} %", _near(savings.mean(), 5.5)


def profit_collapses(study: Study) -> Finding:
    gain = study.power[3] - study.deterministic
    return f"gain of {_listed(gain)}", bool(gain[4] < gain[1] / 2)


def robust_is_cheaper(study: Study) -> Finding:
    savings = (study.deterministic - study.power[1]).drop(1)
    return f"by {_listed(savings)}", bool((savings > 0).all())


def robust_is_steadier(study: Study) -> Finding:
    robust, deterministic = study.power[1].std(ddof=0), study.deterministic.std(ddof=0)
    return f"{robust:.0f} against {deterministic:.0f}", bool(robust < deterministic)


def robust_imports_less(study: Study) -> Finding:
    savings = (study.deterministic_import - study.robust_import).drop(1)
    return f"by {_listed(savings)}", bool((savings > 0).all())


_RULES: dict[Callable[[Study], Finding], tuple[str, str]] = {
    welfare: ("Cooperation saves nearly 1.6 % of both costs", "Near 1.6 % in Case 1"),
    stable_welfare: ("It does so under error too", "No Case is a quarter below Case 1"),
    cooperation_leads: (
        "Model 1 is ahead of Models 2 and 3",
        "Each operator pays least in Model 1, in every Case",
    ),
    both_models_save: (
        "Models 1 and 2 both cut the power operator's cost by nearly 12 %",
        "Each is near 12 % in Case 1",
    ),
    lower_loss: ("Model 1 loses 17 points less in conversion than Model 2", "Near 17 points"),
    lower_marginal_cost: (
        "Model 1's marginal cost is 43 % of Model 2's",
        "The ratio is near 43 %",
    ),
    plant_collapses: ("Model 2's gain collapses from Case 2 to Case 3", "It falls by over half"),
    redispatch_pays: (
        "Battery redispatch is worth nearly 5.5 %",
        "The mean of Cases 2-4 is near 5.5 %",
    ),
    profit_collapses: (
        "Under error, a deterministic deal's profit collapses",
        "The power operator's gain falls by over half, from Case 1 to Case 4",
    ),
    robust_is_cheaper: ("Robust deals cost the power operator less", "In each of Cases 2-4"),
    robust_is_steadier: ("Their cost is steadier", "A lower standard deviation over the Cases"),
    robust_imports_less: ("They spend less on import", "In each of Cases 2-4"),
}


def study_of(comparison: ieng.Comparison) -> Study:
    tables = comparison.tables
    costs, first = tables["table_5"].unstack("model"), tables["table_1"].loc[[1, 2]]
    plans = tables["runs"].loc[1].unstack("plan")
    return Study(
        power=costs["power_cost"],
        gas=costs["gas_cost"],
        held=plans["power_cost", "no-redispatch"],
        deterministic=plans["power_cost", "deterministic"],
        robust_import=plans["grid_cost", "robust"],
        deterministic_import=plans["grid_cost", "deterministic"],
        loss_percent=tuple(first["conversion_loss_percent"]),
        marginal_cost=tuple(first["marginal_cost_per_mwh"]),
    )


def economic_rows(comparison: ieng.Comparison) -> Iterator[Row]:
    ours = study_of(comparison)
    for rule, (claim, words) in _RULES.items():
        figure, holds = rule(PAPER)
        yield Row(claim, words, figure + ("" if holds else " (fails there too)"), rule(ours))
    margins = comparison.tables["runs"]["gas_margin_per_mwh"].loc[1, :, "robust"]
    yield Row(
        "The gas operator's margin on fuel rises with the error",
        "From each Case to the next",
        "a plot only",
        (f"{_listed(margins, 1)} per MWh", bool((np.diff(margins) > 0).all())),
    )


def method_rows(case: ieng.Case, comparison: ieng.Comparison) -> Iterator[Row]:
    result = ieng.run(case, method="admm")
    summary, slack = result.summary, result.history["repair"]
    invented = slack[["slack_before_mw", "standalone_slack_before_mw"]].sum() * case.step_h
    yield Row(
        "The cone relaxation of the power flow is exact",
        "Every cone is tight before any repair, with trade and without",
        "taken for granted",
        (
            "it invents {:.2f} and {:.2f} MWh of losses".format(*invented),
            summary["validation"]["relaxation_exact"],
        ),
    )
    central = comparison.tables["table_5"].loc[4, 1]
    apart = abs(sum(summary["cost"].values()) - central.joint_cost)
    share = 100 * apart / (central.power_gain + central.gas_gain)
    rounds = f"{summary['admm_rounds']} and {len(result.history['robust'])} rounds"
    yield Row(
        "ADMM and column-and-constraint generation converge",
        "Case 4 ends valid and proven, within 1 % of the central surplus",
        "Theorem 1",
        (f"{rounds}; {share:.2f} % apart", summary["worst_case_proven"] and share <= 1),
    )
    assert case.settings.power is not None
    power = case.settings.power.model_copy(update={"curtailment_cost_per_mwh": _CURTAILMENT_COST})
    penalised = case.replace(settings=case.settings.model_copy(update={"power": power}))
    for claim, variant in (
        ("Block coordinate descent finds the worst case", case),
        (f"It does so with a curtailment penalty, here {_CURTAILMENT_COST:g} per MWh", penalised),
    ):
        rule = "Without trade, one descent from the forecast ends within 0.1 % of the exact search"
        yield Row(claim, rule, "Theorem 1", descent_finds_the_worst(variant))


def descent_finds_the_worst(case: ieng.Case) -> Finding:
    power = PowerAgent(case)
    descent = LocalSearch(power.dispatch, power.subproblem.vertices, power.data.devices.no_trade())
    found = descent.descend([power.data.forecast()]).cost
    plan = ColumnConstraintGeneration(power.subproblem, power.stand_alone()).standalone_plan()
    worst = plan.search.worst.cost
    return f"{found:,.1f} of {worst:,.1f}", found >= worst + plan.worst.margin - 1e-3 * abs(worst)


def page(comparison: ieng.Comparison, economic: list[Row], method: list[Row]) -> str:
    rows, runs = [*economic, *method], comparison.tables["runs"]
    insured, exact = runs.loc[1, 4, "robust"], runs.loc[1, 1, "robust"]
    plant_saving = 100 * (1 - PAPER.power.loc[1, 2] / PAPER.power.loc[1, 3])
    return _TEMPLATE.read_text(encoding="utf-8").format(
        case=comparison.case.name,
        currency=comparison.summary["currency"],
        held=sum(row.ours[1] for row in rows),
        count=len(rows),
        runs=comparison.summary["validation"]["runs"],
        near=100 * _NEAR,
        economic=_table(economic),
        method=_table(method),
        premium=insured.forecast_joint_cost - exact.joint_cost,
        cover=runs.joint_cost[1, 4, "deterministic"] - insured.joint_cost,
        plant_saving=plant_saving,
        import_mean=PAPER.deterministic_import.mean(),
    )


def _table(rows: list[Row]) -> str:
    lines = ["| claim | rule | paper | ieng | holds |", "|---|---|---|---|---|"]
    for row in rows:
        cells = (row.claim, row.rule, row.paper, row.ours[0], "yes" if row.ours[1] else "**no**")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _near(value: float, claimed: float) -> bool:
    return bool(abs(value - claimed) <= _NEAR * claimed)


def _listed(values: pd.Series, decimals: int = 0) -> str:
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="ieee33-belgian20")
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parents[1] / "docs/evidence/paper-claims.md"
    )
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    comparison = ieng.compare(ieng.load_case(arguments.case))
    if not (comparison.passed and comparison.summary["worst_case_proven"]):
        raise SystemExit(
            f"{comparison}\n\nNo claim is judged on a study that is invalid or unproven."
        )
    economic = list(economic_rows(comparison))
    method = list(method_rows(comparison.case, comparison))
    write_atomically(arguments.out, page(comparison, economic, method))
    print(f"Written to {arguments.out}.")


if __name__ == "__main__":
    main()
