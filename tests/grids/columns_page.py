"""The manual's page on columns. Write it anew with `python -m tests.grids.columns_page`."""

from collections import defaultdict
from pathlib import Path

from ieng.grids.inventory import INVENTORY, WHOLE_TABLE

PAGE = Path(__file__).parents[2] / "docs/reference/columns.md"


def _code(name):
    return f"`{name}`"


def _cell(tables, columns):
    return f"**{', '.join(tables.split())}:** {', '.join(columns)}"


def page():
    """The introduction as it stands, and then the inventory."""
    parts = [PAGE.read_text(encoding="utf-8").split("\n## pandapower")[0]]
    for carrier, library in (("power", "pandapower"), ("gas", "pandapipes")):
        groups = defaultdict(lambda: defaultdict(list))
        for entry in INVENTORY[carrier]:
            names = ["all"] if entry.columns == WHOLE_TABLE else map(_code, entry.columns.split())
            groups[entry.use, entry.text][entry.tables] += names
        rows = [
            f"| {'<br>'.join(_cell(*each) for each in tables.items())} | {use} | {text} |"
            for (use, text), tables in sorted(groups.items(), key=lambda group: group[0][0])
        ]
        head = [f"## {library}\n", "| Tables and their columns | Use | How |", "|---|---|---|"]
        parts.append("\n".join([*head, *rows, ""]))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
