"""`ieng init`: write a commented case to edit."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ieng.cli.common import show
from ieng.errors import InputError


class Stamps(StrEnum):
    START = "start"
    MIDDLE = "middle"
    END = "end"


class Decimal(StrEnum):
    POINT = "."
    COMMA = ","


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
        typer.Option(metavar="FILE", help="Power prices, as from SMARD, ENTSO-E or OMIE."),
    ] = None,
    price_column: Annotated[
        str | None, typer.Option(metavar="HEADER", help="The column of --prices to take.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Take only these rows of --prices."),
    ] = None,
    stamps: Annotated[
        Stamps | None, typer.Option(help="Which moment of its step a time of --prices gives.")
    ] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="The decimal mark of --prices.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The zone of the times of --prices.")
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
    if prices is None and any((price_column, where, stamps, decimal, timezone)):
        raise InputError(
            "--price-column, --where, --stamps, --decimal and --timezone need --prices FILE."
        )
    if not all("=" in pair for pair in where or ()):
        raise InputError('--where needs a column and a value, as in --where "Area=DK1".')

    from ieng.case_tools.template.from_case import write_case_from
    from ieng.case_tools.template.write import write_new_case
    from ieng.files.tables.table_format import TableFormat

    if power is not None:
        price_format = TableFormat(
            timezone=timezone,
            stamps=None if stamps is None else stamps.value,
            decimal=None if decimal is None else decimal.value,
            where=dict(pair.split("=", 1) for pair in where or ()),
        )
        case_file = write_new_case(
            folder, power, gas, prices, day, price_column=price_column, price_format=price_format
        )
    else:
        case_file = write_case_from(folder, str(source))
    show(f"Wrote {case_file}.")
    if power is not None:
        show("Each guess in it is marked ASSUMED. Replace those with your own figures.")
    quoted = shlex.quote(str(folder))
    show(f"Next:\n  ieng check {quoted}\n  ieng run {quoted}")
