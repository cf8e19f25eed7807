"""From a settlement to the result that the user sees."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ieng.bargaining.position import LEAST, Position, Replay
from ieng.bargaining.settlement import Settlement
from ieng.case.case import Case, editable
from ieng.case.inputs import CaseInputs
from ieng.case.schedule import day_ahead_columns
from ieng.model.extension import EXTRA_COST
from ieng.replay.devices import check_operating_rules
from ieng.result.data import PRICES, ResultData, Scenario, bill
from ieng.result.summary import summarise
from ieng.robust.local_search import LocalSearch
from ieng.verdict import Entry, Validation, Violation, accounts, merge, one_of_each_kind


def assemble(settlement: Settlement, notices: list[str]) -> ResultData:
    assert settlement.exactness is not None
    case, terms = settlement.case, settlement.terms
    forecasts = [each.forecast for each in settlement.final.values()]
    forecast = _scenario(case, forecasts)
    scenarios = {}
    for own, position in enumerate(settlement.final.values()):
        # The two networks err independently, so the other one meets its forecast.
        for name, replay in position.scenarios.items():
            replays = [replay if at == own else each for at, each in enumerate(forecasts)]
            scenarios[name] = _scenario(replay.case, replays)
    validation = merge(*(replay.validation for replay in forecasts))
    gas = settlement.gas[1].replays if settlement.gas else []
    throttles = tuple(
        replace(each, element=each.element.split(" (")[0], value=each.limit)
        for each in settlement.throttles
        if settlement.terms
    )
    in_band = (Validation(binding=replay.validation.binding) for replay in gas[1:])
    validation = Validation(
        violations=(
            *validation.violations,
            *_unmet_rules(settlement),
            *_other_violations(settlement),
        ),
        binding=merge(
            Validation(binding=validation.binding), *in_band, Validation(binding=throttles)
        ).binding,
        state=forecast.state,
        ledger=validation.ledger,
        not_checked=one_of_each_kind(
            sentence
            for position in (*settlement.final.values(), *settlement.alone.values())
            for replay in position.replays
            for sentence in replay.validation.not_checked
        ),
    )
    notices = [
        *notices,
        *settlement.notices,
        *(text for each in settlement.final.values() for text in each.notices),
    ]
    prices = terms.prices if terms else np.zeros((2, len(case.times)))
    return ResultData(
        case=editable(case),
        bill=_bill(settlement),
        schedule=forecast.schedule,
        prices=pd.DataFrame(prices.T, index=case.times, columns=PRICES),
        state=forecast.state,
        summary=summarise(settlement, validation, notices),
        validation=validation,
        standalone=_scenario(case, [each.forecast for each in settlement.alone.values()]),
        scenarios=scenarios,
        history=_history(settlement),
        marginal=_marginal(settlement),
        exactness=settlement.exactness.by_step,
        exactness_by_element=settlement.exactness.by_element,
    )


def _bill(settlement: Settlement) -> pd.DataFrame:
    """Each operator's cost by item, in the outcome that the summary's costs are of."""

    def ledger(positions: dict[str, Position]) -> Iterator[Entry]:
        for operator, position in positions.items():
            yield from position.worst.validation.ledger
            yield Entry(operator, EXTRA_COST, position.worst.extra_cost)

    paid = Entry(
        "power", "payment", settlement.terms.payment_to_gas if settlement.terms else 0.0, "gas"
    )
    return bill(
        accounts(ledger(settlement.alone)),
        accounts([*ledger(settlement.final), paid]),
        settlement.final,
    )


def _scenario(case: Case, replays: list[Replay]) -> Scenario:
    """Each operator's schedule has the trade and its own devices, and leaves the other's idle."""
    schedule = replays[0].schedule.copy()
    settled = day_ahead_columns(case)
    schedule[settled] = replays[-1].schedule[settled]
    state = pd.concat([replay.validation.state for replay in replays], axis="columns")
    return Scenario(case.profiles, schedule, state)


def _unmet_rules(settlement: Settlement) -> tuple[Violation, ...]:
    """The power operator's schedule without trade is replayed as if its converters were at rest."""
    if settlement.terms or settlement.negotiation is None:
        return ()
    schedule = settlement.negotiation.alone.forecast.schedule
    return check_operating_rules(CaseInputs(settlement.case), schedule, "power").violations


def _other_violations(settlement: Settlement) -> Iterator[Violation]:
    """Those of every schedule but the forecast's, each saying where it was found."""
    for alone, final in zip(settlement.alone.values(), settlement.final.values(), strict=True):
        replays = {f"in scenario {name}": each for name, each in final.scenarios.items()}
        if alone is not final:
            replays["without trade"] = alone.forecast
            replays["without trade, in its worst case"] = alone.worst
            if LEAST in alone.scenarios:
                replays[f"without trade, in scenario {LEAST}"] = alone.scenarios[LEAST]
        seen = {final.forecast}
        for where, replay in replays.items():
            if replay not in seen:
                seen.add(replay)
                for violation in replay.validation.violations:
                    yield replace(violation, element=f"{violation.element} ({where})")


def _marginal(settlement: Settlement) -> pd.DataFrame:
    """With no forecast error the trade adapts too, and only the master problem knows how."""
    columns = {}
    if settlement.negotiation is not None:
        plan = settlement.negotiation.outcome.plan
        columns = plan.marginal or plan.search.visit(0 * plan.search.worst.deviation).marginal
    return pd.DataFrame(columns | settlement.gas_marginal, settlement.case.times, dtype=float)


def _history(settlement: Settlement) -> dict[str, pd.DataFrame]:
    negotiation = settlement.negotiation
    if negotiation is None:
        return {}
    slack = settlement.exactness.repair if settlement.exactness else {}
    history = {"repair": pd.DataFrame(slack, index=settlement.case.times)} if slack else {}
    robust_rounds = negotiation.robust_rounds if settlement.robust else ()
    for name, rounds in (("admm", negotiation.admm_rounds), ("robust", robust_rounds)):
        if rounds:
            index = pd.RangeIndex(1, len(rounds) + 1, name="round")
            history[name] = pd.DataFrame([asdict(each) for each in rounds], index=index)
    if "robust" in history:
        history["robust"] = _of_whole_surplus(history["robust"], settlement)
    if settlement.case.settings.uncertainty is not None:
        history["descent"] = _descents(negotiation.outcome.plan.search)
    if settlement.terms and negotiation.saving.by_outcome:
        history["gain"] = _gains(settlement, settlement.terms.payment_to_gas)
    return history


def _gains(settlement: Settlement, payment_to_gas: float) -> pd.DataFrame:
    """Outcome by operator, against no trade under the same outcome."""
    savings = settlement.savings
    gains = pd.DataFrame({"power": dict(savings["power"].by_outcome)}) - payment_to_gas
    if "gas" in savings:
        gains["gas"] = savings["gas"].bargained + payment_to_gas
    return gains.rename_axis("outcome")


def _of_whole_surplus(rounds: pd.DataFrame, settlement: Settlement) -> pd.DataFrame:
    """The loop knows the gas operator's cost only by its slope. The bargain has shown the rest."""
    negotiation, surplus = settlement.negotiation, settlement.surplus
    assert negotiation is not None and negotiation.trading is not None
    plan, saving = negotiation.trading.plan, negotiation.saving.bargained
    weight = settlement.case.settings.bargaining.power_weight
    if surplus is None and settlement.terms and weight:
        surplus = (saving - settlement.terms.payment_to_gas) / weight
    if surplus is None or plan.gas_marginal_cost is None:
        return rounds
    unseen = surplus - saving + float((plan.gas_marginal_cost * plan.search.trade).sum())
    figures = ["master_surplus", "found_surplus"]
    rounds[figures] += unseen
    # The last round ends on the best of all trades, after its closest look.
    last = rounds.index[-1]
    rounds.loc[last, figures] = max(rounds.at[last, "master_surplus"], surplus), surplus
    return rounds


def _descents(search: LocalSearch) -> pd.DataFrame:
    """The iterates of the block coordinate descent for the final trade."""
    rows = [
        (start, iterate, operation.cost)
        for start, iterates in enumerate(search.descents, start=1)
        for iterate, operation in enumerate(iterates, start=1)
    ]
    return pd.DataFrame(rows, columns=["start", "iterate", "power_cost"]).set_index("start")
