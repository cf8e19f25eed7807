"""The marks and names on a map, for the elements whose limits bind or break."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
import plotly.graph_objects as go

from ieng.result.data import ResultData
from ieng.result.findings import (
    GAS_TABLES,
    Group,
    Labels,
    binding_groups,
    grouped,
    split_element,
)
from ieng.result.plots import style
from ieng.result.plots.drawing import Drawing, Point

MOST_MAPS = 4  # of one network; the tables have every element
_MOST_NAMED = 40  # on one map; more names would cover each other
_SHAPES = ("circle", "square", "diamond", "triangle-up")
# In pixels, of a map that fills half a page. A wider one only has more room.
_MAP, _LETTER = np.array([440.0, 270.0]), np.array([6.0, 15.0])
_OFFSETS = np.array(
    [
        (right, up * rows)
        for rows in (20, 36, 52, 68, 84, 100)
        for up in (1, -1)
        for right in (0, 45, -45)
    ]
)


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


def mark_limits(figure: go.Figure, found: list[Finding], labels: Labels, drawing: Drawing) -> None:
    """A trace for each kind of limit, and a name for each element."""
    kinds, places = defaultdict(list), {}
    for each in found:
        name = style.label(labels(each.group.worst.element))
        word = "Broken" if each.is_broken else "Binds"
        kinds[f"{word}: {labels.limit_name(each.group.worst)}"].append((name, *each.place))
        places[name] = each.place
    for (kind, members), shape in zip(kinds.items(), cycle(_SHAPES), strict=False):
        names, x, y = zip(*members, strict=True)
        marker = {"symbol": f"{shape}-open", "size": 15, "color": style.LIMIT, "line": {"width": 2}}
        figure.add_scatter(
            x=x, y=y, name=kind, mode="markers", hovertext=names, hoverinfo="text", marker=marker
        )
    look: dict[str, object] = {
        "font": {"size": 10, "color": style.LIMIT},
        "bgcolor": "rgba(255,255,255,0.8)",
    }
    look |= {"arrowcolor": style.LIMIT, "arrowwidth": 0.7, "arrowhead": 0, "standoff": 7}
    named = dict(islice(places.items(), _MOST_NAMED))
    figure.layout.annotations = [
        {"text": name, "x": x, "y": y, "ax": right, "ay": -up, "borderpad": 0} | look
        for (name, (x, y)), (right, up) in zip(named.items(), _offsets(named, drawing), strict=True)
    ]


def _offsets(places: dict[str, Point], drawing: Drawing) -> Iterator[list[float]]:
    """For each name, the nearest place that covers no other name or mark, and is on the map."""
    span = np.ptp(drawing.nodes.to_numpy(), axis=0).clip(min=1e-9)
    scale = _MAP / span
    if drawing.aspect is not None:
        scale = np.array([1, drawing.aspect]) * min(scale[0], scale[1] / drawing.aspect)
    middle = (drawing.nodes.min() + drawing.nodes.max()).to_numpy() / 2
    marks = (np.reshape(list(places.values()), (-1, 2)) - middle) * scale
    taken, sizes = marks, np.full(marks.shape, _LETTER[1])
    for name, mark in zip(places, marks, strict=True):
        centres, size = mark + _OFFSETS, _LETTER * (len(name), 1)
        overlap = ((size + sizes) / 2 - np.abs(centres[:, None] - taken)).clip(min=0)
        outside = (np.abs(centres) + size / 2 - _MAP / 2 - _LETTER[1]).clip(min=0) @ size[::-1]
        best = int((overlap.prod(axis=2).sum(axis=1) + outside).argmin())
        taken, sizes = np.vstack([taken, centres[best]]), np.vstack([sizes, size])
        yield _OFFSETS[best].tolist()
