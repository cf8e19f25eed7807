"""Try to undercut the least gain that ieng states, by sampling and by a blind search.

    python validation/least_gain.py CASE [CASE ...] [--trials 150]

Each case is run for `sure_gain`. Outcomes of its set are then dispatched with that trade and
without it. The search knows nothing of marginal costs, so it shares no step with ieng's own.
"""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ieng
from ieng.arrays import Floats
from ieng.case.uncertainty import within_set
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData

_LONGEST_SPELL = 6  # steps that one move of the search changes


def gain_in(result: ieng.Result, data: PowerData) -> Callable[[Floats], float]:
    """Both operators' gain in an outcome. Only the power operator's depends on it."""
    trade = data.devices.trade_of(result.schedule)
    alone, trading = PowerDispatch(data), PowerDispatch(data)
    fixed = result.summary["least_gain"]["gas"] - result.summary["payment_to_gas"]

    def gain(deviation: Floats) -> float:
        with_trade = trading.solve(trade, deviation)
        saving = alone.solve(0 * trade, deviation).cost - with_trade.cost
        return -np.inf if with_trade.violation else saving + fixed

    return gain


def least_found(result: ieng.Result, trials: int) -> tuple[float, float]:
    """By a third of the trials as samples, and after the rest as moves from the best of them."""
    data, rng = PowerData.of(result.case), np.random.default_rng(0)
    gain, (groups, steps) = gain_in(result, data), data.forecast().shape
    draws = (
        lambda: rng.choice([-1.0, 1.0], (groups, steps)),
        lambda: rng.uniform(-1, 1, (groups, steps)),
        lambda: rng.choice([-1.0, 0.0, 1.0], (groups, 1)).repeat(steps, axis=1),
    )
    samples = [within_set(data.uncertainty, draws[k % 3]()) for k in range(trials // 3)]
    sampled, best = min(((gain(each), each) for each in samples), key=lambda pair: pair[0])
    least = sampled
    for _ in range(trials - len(samples)):
        moved, start = best.copy(), rng.integers(steps)
        spell = slice(start, start + rng.integers(1, _LONGEST_SPELL + 1))
        moved[:, spell] = rng.uniform(-1.5, 1.5, (groups, 1)).clip(-1, 1)
        moved = within_set(data.uncertainty, moved)
        if (found := gain(moved)) < least:
            least, best = found, moved
    return sampled, least


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="+", metavar="CASE")
    parser.add_argument("--trials", type=int, default=150, help="outcomes for each case")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Case | Least gain stated | Least of the samples | After the blind search |")
    print("|---|--:|--:|--:|")
    for source in arguments.cases:
        case = ieng.load_case(source)
        if case.settings.uncertainty is None:
            parser.error(f"{source} has no [uncertainty], so it has no least gain. Add bands.")
        result = ieng.run(case, criterion="sure_gain")
        gains = sum(result.summary["least_gain"].values()), *least_found(result, arguments.trials)
        cells = " | ".join(f"{each:,.2f}" for each in gains)
        print(f"| `{Path(source).name}` | {cells} |", flush=True)


if __name__ == "__main__":
    main()
