"""Writes the tables of docs/reference/case-format.md from the schema. Run it as a module."""

import json
import re
from pathlib import Path

from ieng.case.case_file import CaseFile
from ieng.devices.converter.spec import Converter
from ieng.messages import nested_section, section_at

PAGE = Path(__file__).parents[2] / "docs/reference/case-format.md"
_TABLE = re.compile(r"(<!-- keys: ([\w.]*) ?-->\n).*?(<!-- end -->)", re.DOTALL)


def keys(model):
    """Those that hold values. A key that holds a section has a table of its own."""
    return {
        name: field
        for name, field in model.model_fields.items()
        if nested_section(field.annotation) is None or name in ("profiles", "history", "sessions")
    }


def row(name, field):
    meaning, _, default = " ".join(field.description.split()).partition(" Default: ")
    if not default and field.is_required():
        default = "required"
    elif not default and isinstance(field.default, str | int | float):
        default = f"`{json.dumps(field.default)}`"
    return f"| `{name}` | {default.removesuffix('.')} | {meaning} |\n"


def table(path):
    fields = keys(section_at(CaseFile, path.split(".")))
    if path in ("electrolyser", "chp"):
        fields = {name: each for name, each in fields.items() if name not in Converter.model_fields}
    rows = "".join(row(name, field) for name, field in fields.items())
    return f"\n| Key | Default | Meaning |\n|---|---|---|\n{rows}\n"


def page():
    return _TABLE.sub(lambda at: at[1] + table(at[2]) + at[3], PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
