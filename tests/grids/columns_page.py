"""The manual's page on columns. Write it anew with `python -m tests.grids.columns_page`."""

from collections import defaultdict
from pathlib import Path

from ieng.grids.inventory import INVENTORY, WHOLE_TABLE

PAGE = Path(__file__).parents[2] / "docs/reference/columns.md"


def page():
    """The introduction as it stands, and then the inventory."""
    parts = [PAGE.read_text(encoding="utf-8").split("\n## pandapower")[0]]
    for carrier, library in (("power", "pandapower"), ("gas", "pandapipes")):
        tables = defaultdict(lambda: defaultdict(list))
        for entry in INVENTORY[carrier]:
            whole = entry.columns == WHOLE_TABLE
            for table in ["Whole tables"] if whole else entry.tables.split():
                names = entry.tables if whole else entry.columns
                tables[table][entry.use, entry.text] += [f"`{name}`" for name in names.split()]
        parts.append(f"## {library}\n")
        for table in sorted(tables, key=lambda name: (name == "Whole tables", name)):
            first = "Tables" if table == "Whole tables" else "Columns"
            rows = [
                f"| {', '.join(names)} | {use} | {text} |"
                for (use, text), names in tables[table].items()
            ]
            head = [f"### {table}\n", f"| {first} | Use | How |", "|---|---|---|"]
            parts.append("\n".join([*head, *rows, ""]))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
