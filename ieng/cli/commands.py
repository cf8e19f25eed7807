"""The commands. Each imports its work when called, so that `--help` is quick."""

import shlex
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

import ieng
from ieng.cli.common import (
    BAD_INPUT,
    FAILED_VALIDATION,
    NO_SOLUTION,
    CaseArgument,
    ColumnOption,
    CriterionOption,
    DayOption,
    DeterministicOption,
    MissingOption,
    OutOption,
    ResolutionOption,
    ScheduleArgument,
    WorkersOption,
    all_cores,
    conclude,
    end_progress,
    pairs,
    show,
)
from ieng.errors import InputError
from ieng.files.folders import check_replaceable, of_kind, replacing_folder

if TYPE_CHECKING:
    from ieng.case.case import Case


_INTERRUPTED = 130

PartyOption = Annotated[Literal["power", "gas"], typer.Option(help="The operator that you are.")]
MinGainOption = Annotated[
    float, typer.Option(metavar="AMOUNT", help="Walk away from a smaller gain. It is never sent.")
]
TimeoutOption = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        help="Give up after so long with no sign of the other operator. A busy one is waited for.",
    ),
]
PlainOption = Annotated[
    bool, typer.Option("--allow-plain-http", help="Do without TLS, even beyond loopback.")
]


def run(
    case: CaseArgument,
    out: OutOption = None,
    method: Annotated[
        Literal["central", "admm"],
        typer.Option(help="One model for both operators, or one each, joined by ADMM."),
    ] = "central",
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    day: DayOption = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also solve the relaxation, however large the net.")
    ] = False,
    workers: WorkersOption = None,
) -> None:
    """Schedule, bargain, validate and write the result."""
    from ieng.result.folder import is_result

    folder = out or Path("ieng-run")
    loaded = ieng.load_case(case, day=day)
    check_replaceable(folder, is_result)
    loaded = loaded.replace(settings={"solver": {"bound": True}}) if bound else loaded
    result = ieng.run(
        loaded, method, deterministic, criterion=criterion, workers=all_cores(workers)
    )
    result.save(folder)
    conclude(result, folder, result.validation.passed)


def validate(
    case: CaseArgument,
    schedule: ScheduleArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the verdict and a report there.")
    ] = None,
    column: ColumnOption = None,
    missing: MissingOption = "error",
    resolution_kw: ResolutionOption = None,
    day: DayOption = None,
) -> None:
    """Judge any schedule by nonlinear power and gas flow."""
    loaded = ieng.load_case(case, day=day)
    verdict = ieng.validate(
        loaded, schedule, columns=pairs(column), missing=missing, resolution_kw=resolution_kw
    )
    if out is not None:
        verdict.save(out)
    conclude(verdict, out, verdict.passed)


def redispatch(
    case: CaseArgument,
    schedule: ScheduleArgument,
    out: OutOption = None,
    column: ColumnOption = None,
    missing: MissingOption = "error",
    resolution_kw: ResolutionOption = None,
    day: DayOption = None,
    workers: WorkersOption = None,
) -> None:
    """Find the valid schedule that is nearest to a given one."""
    from ieng.result.folder import is_result

    folder = out or Path("ieng-redispatch")
    loaded = ieng.load_case(case, day=day)
    check_replaceable(folder, is_result)
    result = ieng.redispatch(
        loaded,
        schedule,
        columns=pairs(column),
        missing=missing,
        resolution_kw=resolution_kw,
        workers=all_cores(workers),
    )
    result.save(folder)
    conclude(result, folder, result.validation.passed)


def cases() -> None:
    """List the bundled cases."""
    from ieng.case.bundled import bundled_cases

    descriptions = bundled_cases()
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        show(f"{name:<{width}}  {description}")


def check(case: CaseArgument, day: DayOption = None) -> None:
    """Read a case, show what was understood and assumed, and list every problem."""
    from ieng.case.folder import read_case
    from ieng.messages import raise_problems
    from ieng.tasks.check import overview, worst_of_each_kind

    found = overview(*read_case(case, day=day))
    end_progress()
    console = Console()
    console.print(_text(found.name, "bold"))
    for title, rows in found.sections.items():
        _show(console, title, rows)
    raise_problems(found.problems)
    violations = worst_of_each_kind(found.base_case.violations if found.base_case else ())
    _show(console, "Limits broken in the base case", [("-", each) for each in violations])
    not_checked = found.base_case.not_checked if found.base_case else []
    _show(console, "Limits that are not checked", [("-", each) for each in not_checked])
    _show(console, "Notices", [("-", each) for each in found.notices])
    console.print("\nNo problems in the input.", style="bold green")
    if violations:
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
    time_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADER", help="The times of --prices. Give it twice for two columns."
        ),
    ] = None,
    stamps: Annotated[
        Literal["start", "middle", "end"] | None,
        typer.Option(help="Which moment of its step a time of --prices gives."),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark of --prices.")
    ] = None,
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
    if prices is None and any((price_column, where, time_column, stamps, decimal, timezone)):
        raise InputError(
            "--price-column, --where, --time-column, --stamps, --decimal and --timezone need "
            "--prices FILE."
        )
    if not all("=" in pair for pair in where or ()):
        raise InputError('--where needs a column and a value, as in --where "Area=DK1".')

    from ieng.files.tables.table_format import TableFormat
    from ieng.tasks.init import write_case_from, write_new_case

    if power is not None:
        price_format = TableFormat(
            timezone=timezone,
            time_column=tuple(time_column or ())[:2],
            stamps=stamps,
            decimal=decimal,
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


def compare(
    case: CaseArgument,
    out: OutOption = None,
    criterion: CriterionOption = None,
    day: DayOption = None,
    workers: WorkersOption = None,
) -> None:
    """Compare cooperation, an own hydrogen plant and batteries alone, under forecast error."""

    folder = out or Path("ieng-compare")
    loaded = ieng.load_case(case, day=day)
    check_replaceable(folder, of_kind("comparison"))
    comparison = ieng.compare(loaded, criterion=criterion, workers=all_cores(workers))
    comparison.save(folder)
    conclude(comparison, folder, comparison.passed)


def simulate(
    case: CaseArgument,
    result: Annotated[Path, typer.Argument(help="The folder that `ieng run` wrote.")],
    actual: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The profiles as they came. Without it, samples."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="How many outcomes to draw. Default: 20.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed draws the same. Default: 0.")
    ] = None,
    coverage_percent: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="The share of sampled steps within their band; with 100, every sample is in the "
            "set. Default: the case's coverage_percent, else 95.",
        ),
    ] = None,
    out: OutOption = None,
    workers: WorkersOption = None,
) -> None:
    """Operate a plan step by step against actual or sampled outcomes."""

    folder = out or Path("ieng-simulate")
    check_replaceable(folder, of_kind("simulation"))
    simulation = ieng.simulate(
        ieng.load_case(case, allow_gaps=True),  # only the result's steps must be whole
        ieng.load_result(result),
        actual,
        samples=samples,
        seed=seed,
        coverage_percent=coverage_percent,
        workers=all_cores(workers),
    )
    simulation.save(folder)
    conclude(simulation, folder, simulation.passed)


def study(
    case: CaseArgument,
    out: OutOption = None,
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day to run.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day to run.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this existing Dask cluster.")
    ] = None,
) -> None:
    """Run every day of a long profile in parallel. Run it again to resume."""
    from ieng.tasks.study.record import Status

    folder = out or Path("ieng-study")
    loaded = ieng.load_case(case, allow_gaps=True)
    try:
        result = ieng.study(
            loaded,
            folder,
            days=_days_between(loaded, first, last),
            deterministic=deterministic,
            criterion=criterion,
            workers=workers if scheduler else all_cores(workers),
            scheduler=scheduler,
        )
    except KeyboardInterrupt:
        show(f"Stopped. Finished days are kept in {folder}: run the same command to go on.")
        raise typer.Exit(_INTERRUPTED) from None
    conclude(result, folder, passed=True)
    if failures := set(result.failed["status"]):
        exits = {Status.FAILED_VALIDATION: FAILED_VALIDATION, Status.BAD_INPUT: BAD_INPUT}
        raise typer.Exit(min(exits.get(status, NO_SOLUTION) for status in failures))


def _days_between(case: "Case", first: str | None, last: str | None) -> list[date]:
    from ieng.case.data import as_date

    start = case.times[0].date() if first is None else as_date(first)
    end = case.times[-1].date() if last is None else as_date(last)
    if start > end:
        raise ieng.InputError(
            f"There is no day from {start} to {end}. The steps run from {case.times[0].date()} to "
            f"{case.times[-1].date()}: choose --from and --to between those, in that order."
        )
    return [start + timedelta(days) for days in range((end - start).days + 1)]


def serve(
    case: CaseArgument,
    party: PartyOption,
    port: Annotated[int, typer.Option(metavar="N", help="The port to listen on.")],
    out: OutOption = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback, use TLS.")
    ] = "127.0.0.1",
    cert_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The PEM certificate, for TLS.")
    ] = None,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The certificate's PEM key.")
    ] = None,
    allow_plain_http: PlainOption = False,
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    day: DayOption = None,
    min_gain: MinGainOption = 0.0,
    timeout: TimeoutOption = 120.0,
) -> None:
    """Bargain as one operator, and wait for the other to connect.

    Both set IENG_TOKEN to the same secret. The same command resumes a stopped negotiation.
    """
    folder = out or Path("ieng-serve")
    result = ieng.serve(
        ieng.load_case(case, day=day),
        party,
        port,
        out=folder,
        host=host,
        cert_file=cert_file,
        key_file=key_file,
        allow_plain_http=allow_plain_http,
        deterministic=deterministic,
        criterion=criterion,
        min_gain=min_gain,
        timeout_s=timeout,
    )
    conclude(result, folder, result.validation.passed)


def connect(
    case: CaseArgument,
    url: Annotated[str, typer.Argument(help="http://HOST:PORT or https://HOST:PORT.")],
    party: PartyOption,
    out: OutOption = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The PEM certificate to trust. Default: the system's."),
    ] = None,
    allow_plain_http: PlainOption = False,
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    day: DayOption = None,
    min_gain: MinGainOption = 0.0,
    timeout: TimeoutOption = 120.0,
) -> None:
    """Bargain as one operator with the other, who serves.

    Both set IENG_TOKEN to the same secret. The same command resumes a stopped negotiation.
    """
    folder = out or Path("ieng-connect")
    result = ieng.connect(
        ieng.load_case(case, day=day),
        url,
        party,
        out=folder,
        ca_file=ca_file,
        allow_plain_http=allow_plain_http,
        deterministic=deterministic,
        criterion=criterion,
        min_gain=min_gain,
        timeout_s=timeout,
    )
    conclude(result, folder, result.validation.passed)


def split(case: CaseArgument, out: OutOption = None, day: DayOption = None) -> None:
    """Split a joint case into DIR/power and DIR/gas, each with nothing of the other's."""
    from ieng.case.checks import check_case

    folder = out or Path("ieng-split")
    joint = ieng.load_case(case, day=day, allow_gaps=day is None)
    check_case(joint, allow_gaps=day is None)
    halves = dict(zip(("power", "gas"), ieng.split_case(joint), strict=True))
    # Cases are there to be edited, so not even an earlier split is replaced.
    if any(folder.glob("*/case.toml")):
        raise ieng.InputError(f"{folder} already holds a case. Name a new or empty folder.")
    with replacing_folder(folder, lambda _: False) as draft:
        for party, half in halves.items():
            ieng.save_case(half, draft / party)
    show("\n".join(f"The {party} operator's case: {folder / party}" for party in halves))
