"""A page as one HTML file that needs no network. All text given to it is plain text."""

import base64
import hashlib
import html
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from typing import Any, Literal

import jinja2
import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

Tone = Literal["good", "neutral", "warning", "bad"]
_FOREIGN_TAG = re.compile(r"<(?!br>|/?extra>)")


@dataclass(frozen=True, eq=False)
class Section:
    """Shown in this order: paragraphs, tables, figures, details (more tables), items.

    A table's index is its first column, unless it is an unnamed RangeIndex. Floats get two
    decimals, so format a cell as text where it needs another form. `items` make a bulleted list.
    """

    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[pd.DataFrame] = ()
    figures: Sequence[go.Figure] = ()
    items: Sequence[str] = ()
    details: Sequence[pd.DataFrame] = ()


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True, eq=False)
class Page:
    """The headline is the finding in a sentence, on a ground coloured by `tone`."""

    title: str
    headline: str
    tone: Tone
    sections: Sequence[Section]
    subtitle: str = ""
    lead: Sequence[str] = ()
    key_figures: Sequence[KeyFigure] = ()


def render(page: Page) -> str:
    """The whole file, with Plotly's script in it once if there is anything to draw."""
    draws = any(section.figures for section in page.sections)
    scripts, hashes = _scripts() if draws else ((), "'none'")
    template = _templates().get_template("page.html")
    return template.render(page=page, scripts=scripts, script_hashes=hashes)


def render_fragment(page: Page) -> str:
    """The words and tables alone, to place in another page such as a notebook."""
    parts: Any = _templates().get_template("parts.html").module
    return str(parts.fragment(page))


@dataclass(frozen=True)
class _Column:
    title: str
    cells: list[str]
    numeric: bool


def _columns(table: pd.DataFrame) -> list[_Column]:
    named = list(table.items())
    if table.index.name is not None or not isinstance(table.index, pd.RangeIndex):
        named.insert(0, (table.index.name or "", table.index))
    columns = []
    for position, (title, values) in enumerate(named):
        cells = [_cell(value) for value in values]
        numeric = position > 0 and all(re.fullmatch(r"|[-+]?\d[^:]{0,24}", cell) for cell in cells)
        columns.append(_Column(_cell(title), cells, numeric))
    return columns


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_cell, value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):z,.2f}"
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, pd.Timestamp) else str(value)


def _drawing(figure: go.Figure) -> dict[str, Any]:
    return _without_tags(json.loads(figure.to_json()))


def _without_tags(node: Any) -> Any:
    """Catches a label that did not go through `style.label`, and leaves alone one that did."""
    if isinstance(node, dict):
        return {key: _without_tags(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_without_tags(value) for value in node]
    return _FOREIGN_TAG.sub("&lt;", node) if isinstance(node, str) else node


@cache
def _scripts() -> tuple[tuple[str, ...], str]:
    """The page's scripts, and their hashes: the browser is told to run nothing else."""
    draw = (files("ieng.result") / "templates" / "draw.js").read_text(encoding="utf-8")
    scripts = (get_plotlyjs(), draw)
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()) for each in scripts)
    return scripts, " ".join(f"'sha256-{digest.decode()}'" for digest in digests)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ieng.result"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"columns": _columns, "drawing": _drawing, "unescaped": html.unescape}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
