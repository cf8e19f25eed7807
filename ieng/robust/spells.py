"""A search for the worst way to spend a budget, on the cut model.

Marginal costs rank the steps one by one, and so miss a spell of errors that is bad only as a
whole, because it outlasts the batteries. This search starts from every such spell.
"""

from collections.abc import Iterator

import numpy as np

from ieng.arrays import Floats
from ieng.errors import NotConvergedError
from ieng.robust import tuning
from ieng.robust.cut_model import CutModel
from ieng.robust.least_gain import Recourse
from ieng.robust.local_search import LocalSearch


def search_spells(search: LocalSearch) -> None:
    """Dispatch in `search` what the cuts show to be dearer than its worst, while they show any."""
    if search.worst.breach:
        return
    recourse = Recourse(search)
    noise = tuning.NOISE * search.data.cost_scale
    for _ in range(tuning.MAX_SPELL_DISPATCHES):
        model, worst = recourse.model, search.worst
        try:
            start = max([worst.deviation, *_spells(search)], key=lambda each: model.cost(each)[0])
            cost, deviation = _climb(model, start, noise)
        except NotConvergedError:
            return  # the proof finds what this search misses, only more slowly
        deviation = search.vertices.plain(deviation)
        if cost <= worst.cost + noise or search.has_visited(deviation):
            return
        if search.descend([deviation]).breach:
            return
        recourse.learn(search)


def _spells(search: LocalSearch) -> Iterator[Floats]:
    """Each extreme, with each group's budget spent on the steps nearest to one."""
    steps = np.arange(search.data.step_count)
    for centre in np.array_split(steps, min(len(steps), tuning.GAIN_BLOCKS)):
        for extreme in search.extremes():
            yield search.within_budgets(extreme, 0 * extreme - np.abs(steps - centre[0]))


def _climb(model: CutModel, deviation: Floats, noise: float) -> tuple[float, Floats]:
    """Move the errors of one step to another, while that costs more. The budgets stay as spent."""
    highest, steps = model.cost(deviation)[0], np.arange(deviation.shape[1])
    for _ in range(tuning.MAX_GAIN_SWEEPS):
        before = highest
        for step in steps[deviation.any(axis=0)]:
            # The steps around it are the likeliest to deepen a spell.
            others = steps[(deviation != deviation[:, [step]]).any(axis=0)]
            for other in others[np.argsort(np.abs(others - step))][: tuning.GAIN_BLOCKS]:
                moved = deviation.copy()
                moved[:, [step, other]] = moved[:, [other, step]]
                if (cost := model.cost(moved)[0]) > highest + noise:
                    highest, deviation = cost, moved
        if highest == before:
            break
    return highest, deviation
