"""The marks and names on a map, for the elements whose limits bind or break."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import plotly.graph_objects as go

from ieng.result.data import ResultData
from ieng.result.findings import (
    GAS_TABLES,
    Group,
    Labels,
    binding_groups,
    grouped,
    limit_name,
    split_element,
)
from ieng.result.plots import style
from ieng.result.plots.drawing import Drawing, Point

MOST_MAPS = 4  # of one network; the tables have every element
_MOST_NAMED = 40  # on one map; more names would cover each other
_NAME_SIZE = (0.2, 0.05)  # of the map's width and height
_SIDES = {
    f"{vertical} {horizontal}": (right, up)
    for horizontal, right in (("center", 0.0), ("right", 0.5), ("left", -0.5))
    for vertical, up in (("top", 1.0), ("bottom", -1.0), ("middle", 0.0))
    if right or up
}


@dataclass(frozen=True)
class Finding:
    group: Group
    place: Point
    is_broken: bool


def findings_by_step(
    result: ResultData, carrier: str, drawing: Drawing
) -> dict[int, list[Finding]]:
    """Each step is the one in which most of those that are left bind. Violations go first."""
    labels, verdict = Labels(result.case), result.validation
    routes: dict[tuple, np.ndarray] = {
        (each.table, each.index): route for each, route in drawing.routes.items()
    }

    def place(element: str) -> Point | None:
        table, index, _ = split_element(element)
        rows, node = labels.rows(table), "junction" if carrier == "gas" else "bus"
        if (table in GAS_TABLES) != (carrier == "gas") or index not in rows.index:
            return None
        if (route := routes.get((table, index))) is not None:
            return tuple(route[[(len(route) - 1) // 2, len(route) // 2]].mean(axis=0))
        at = index if table == node else rows[node].get(index) if node in rows else None
        return None if at is None else tuple(drawing.nodes.loc[at])

    groups = grouped(verdict.violations) or binding_groups(verdict.binding)
    left = [
        Finding(group, at, not verdict.passed)
        for group in groups
        if group.steps and (at := place(group.worst.element))
    ]
    found: dict[int, list[Finding]] = {}
    every = list(left)
    while left and len(found) < MOST_MAPS:
        counts = np.bincount([step for each in left for step in set(each.group.steps)])
        first = left[0].group.worst.step or 0
        step = first if not (verdict.passed or found) else int(counts.argmax())
        found[step] = [each for each in every if step in each.group.steps]
        left = [each for each in left if step not in each.group.steps]
    return found


def limit_marks(found: list[Finding], labels: Labels, drawing: Drawing) -> Iterator[go.Scatter]:
    """A trace for each kind of limit."""
    kinds = defaultdict(list)
    for each, side in zip(found, _sides(found, drawing), strict=True):
        kinds[limit_name(each.group.worst), each.is_broken].append((each, side))
    for ((kind, is_broken), members), symbol in zip(kinds.items(), _symbols(), strict=False):
        names = [style.label(labels(each.group.worst.element)) for each, _ in members]
        yield go.Scatter(
            x=[each.place[0] for each, _ in members],
            y=[each.place[1] for each, _ in members],
            name=f"{'Broken' if is_broken else 'Binds'}: {kind}",
            mode="markers+text",
            text=[name if side else "" for name, (_, side) in zip(names, members, strict=True)],
            textposition=[side or "top center" for _, side in members],
            textfont={"size": 11, "color": style.LIMIT},
            hovertext=names,
            hoverinfo="text",
            cliponaxis=False,
            marker={"symbol": symbol, "size": 15, "color": style.LIMIT, "line": {"width": 2}},
        )


def _symbols() -> Iterator[str]:
    while True:
        yield from (f"{shape}-open" for shape in ("circle", "square", "diamond", "triangle-up"))


def _sides(found: list[Finding], drawing: Drawing) -> Iterator[str]:
    """The side of each mark on which its name covers least of the other names and the margin."""
    low, size = drawing.nodes.min().to_numpy(), np.ptp(drawing.nodes.to_numpy(), axis=0)
    taken = np.zeros((0, 2))
    for number, each in enumerate(found):
        if number >= _MOST_NAMED:
            yield ""
            continue
        share = np.divide(each.place - low, size, out=np.full(2, 0.5), where=size > 0)
        centres = share / _NAME_SIZE + np.array(list(_SIDES.values()))
        covered = (1 - np.abs(centres[:, None] - taken)).clip(min=0).prod(axis=2).sum(axis=1)
        outside = (np.abs(centres[:, 0] * _NAME_SIZE[0] - 0.5) > 0.5 - _NAME_SIZE[0] / 2) * 0.5
        taken = np.vstack([taken, centres[best := int((covered + outside).argmin())]])
        yield list(_SIDES)[best]
