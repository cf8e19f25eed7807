"""`ieng init`: write a commented case to edit."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ieng.cli.common import show
from ieng.errors import InputError


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    power: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A pandapower network (JSON, Excel, SQLite), a MATPOWER case or simbench:CODE.",
        ),
    ] = None,
    gas: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A pandapipes network (JSON).")
    ] = None,
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Power prices per MWh, as from SMARD or ENTSO-E."),
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day to schedule, such as 2024-06-15.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="CASE", help="Copy this case, your own or a bundled one."),
    ] = None,
) -> None:
    """Write a commented case to edit, from your network files or from another case."""
    if source is not None and any(option is not None for option in (power, gas, prices, day)):
        raise InputError(
            "--from copies a whole case. Leave out --power, --gas, --prices and --day."
        )
    if source is None and power is None:
        raise InputError("Give --power FILE for your own network, or --from CASE to copy a case.")

    from ieng.case_tools.template.write import write_case_from, write_new_case

    if power is not None:
        case_file = write_new_case(folder, power, gas, prices, day)
    else:
        case_file = write_case_from(folder, str(source))
    show(f"Wrote {case_file}.")
    if power is not None:
        show("Each guess in it is marked ASSUMED. Replace those with your own figures.")
    quoted = shlex.quote(str(folder))
    show(f"Next:\n  ieng check {quoted}\n  ieng run {quoted}")
