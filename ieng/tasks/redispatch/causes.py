"""What a redispatch changed, and which limit forced each change.

Each change is taken back alone, and its step is simulated again. What then breaks has forced it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ieng.arrays import Ints
from ieng.case.case import Case
from ieng.case.data import counted_times
from ieng.case.schedule import day_ahead_columns
from ieng.replay.gas import replay_gas
from ieng.replay.power import replay_power
from ieng.result.findings import NETWORK_LIMITS, Labels, severity
from ieng.result.unbargained import CHANGES, Judged
from ieng.verdict import DEVICE_TOLERANCE, Violation

_ENTRIES = 500_000  # memory: buses times changes that are simulated at a time
_NO_FLOW = ("converged", "unsupplied", "controlled_vm_pu", "q_mvar", "hydrogen_mw")


def changes_of(case: Case, given: Judged, mended: Judged, resolution_mw: float) -> pd.DataFrame:
    """A row for each set point and step. What the rounding can explain is no change."""
    before, after = given.schedule, mended.schedule[given.schedule.columns]
    least = DEVICE_TOLERANCE + before.columns.str.endswith(("_mw", "_mvar")) * resolution_mw / 2
    steps, at = np.nonzero(np.abs(after - before).to_numpy() > least)
    parts = [name.rpartition(".") for name in before.columns[at]]
    labels, found, on_gas = Labels(case), given.validation.violations, set(day_ahead_columns(case))
    own = defaultdict(list)
    for each in found:
        own[each.element.partition(" (session ")[0]].append(each)
    # What hydrogen breaks only on its way does not show in one step alone.
    on_its_way = _by_step(each for each in found if each.element.startswith("junction"))
    forcing = _broken_without(case, before, after, steps, at)
    causes = []
    for row, (step, (element, _, _)) in enumerate(zip(steps.tolist(), parts, strict=True)):
        faults = own.get(element.replace(".", " ", 1), [])
        candidates = (
            [each for each in faults if each.step == step and each.quantity != "end_e_mwh"]
            or forcing.get(row)
            or on_its_way.get(step, []) * (before.columns[at[row]] in on_gas)
            or faults
        )
        causes.append(labels.limit(max(candidates, key=severity)) if candidates else "")
    old, new = before.to_numpy()[steps, at], after.to_numpy()[steps, at]
    values = (
        case.times[steps],
        steps,
        [element for element, _, _ in parts],
        [quantity for _, _, quantity in parts],
        old,
        new,
        new - old,
        causes,
    )
    changes = pd.DataFrame(dict(zip(CHANGES, values, strict=True)))
    return changes.astype(dict.fromkeys(["element", "quantity", "limit"], object))


def _by_step(found: Iterable[Violation]) -> dict[int | None, list[Violation]]:
    grouped = defaultdict(list)
    for each in found:
        grouped[each.step].append(each)
    return grouped


def _broken_without(
    case: Case, before: pd.DataFrame, after: pd.DataFrame, steps: Ints, at: Ints
) -> dict[int, list[Violation]]:
    """By change. Each gets a step of its own in one horizon, so only the networks are judged."""
    found = defaultdict(list)
    for replay, rows in _parts(case, before.columns[at]):
        values = after.to_numpy()[steps[rows]]
        values[np.arange(len(rows)), at[rows]] = before.to_numpy()[steps[rows], at[rows]]
        times = counted_times(len(rows), 60 * case.step_h)
        apart = case.replace(
            profiles=case.profiles.iloc[steps[rows]].set_axis(times),
            settings={"gas": {"flow": "steady", "initial_h2_percent": 0}} if case.gas else {},
        )
        for each in replay(apart, pd.DataFrame(values, times, before.columns)).violations:
            if each.step is not None and each.quantity in (*NETWORK_LIMITS, *_NO_FLOW):
                found[int(rows[each.step])].append(each)
    return found


def _parts(case: Case, names: pd.Index) -> Iterator[tuple]:
    assert case.power is not None
    on_gas = np.flatnonzero(names.isin(day_ahead_columns(case)))
    for replay, rows, nodes in (
        (replay_power, np.arange(len(names)), case.power.bus),
        (replay_gas, on_gas, case.gas.junction if len(on_gas) and case.gas else ()),
    ):
        size = max(_ENTRIES // max(len(nodes), 1), 1)
        yield from ((replay, rows[first : first + size]) for first in range(0, len(rows), size))
