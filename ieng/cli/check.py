"""`ieng check`: show what was understood of a case, without optimising."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ieng.cli.common import CaseArgument, DayOption, end_progress


def check(case: CaseArgument, day: DayOption = None) -> None:
    """Read a case, show what was understood and assumed, and list every problem."""
    from ieng.case.loading import read_case
    from ieng.case_tools.base_case import worst_of_each_kind
    from ieng.case_tools.overview import overview
    from ieng.messages import raise_problems

    found = overview(*read_case(case, day=day))
    end_progress()
    console = Console()
    console.print(_text(found.name, "bold"))
    for section in found.sections:
        _show(console, section.title, section.rows)
    raise_problems(found.problems)
    breaches = worst_of_each_kind(found.base_case.violations if found.base_case else ())
    _show(console, "Limits broken in the base case", [("-", each) for each in breaches])
    not_checked = found.base_case.not_checked if found.base_case else []
    _show(console, "Limits that are not checked", [("-", each) for each in not_checked])
    _show(console, "Notices", [("-", each) for each in found.notices])
    console.print("\nNo problems in the input.", style="bold green")
    if breaches:
        console.print("The base case breaks limits. `ieng run` shows if a schedule can hold them.")


def _show(console: Console, title: str, rows: Iterable[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True, collapse_padding=False)
    table.add_column(style="cyan", overflow="fold")
    table.add_column(overflow="fold")
    for label, value in rows:
        table.add_row(_text(label), _text(value))
    if table.row_count:
        console.print()
        console.print(_text(title, "bold"))
        console.print(table)


def _text(words: str, style: str = "") -> Text:
    """Names come from the user's files, so they are neither markup nor terminal codes."""
    return Text("".join(each if each.isprintable() else " " for each in words), style)
