"""`ieng serve`, `ieng connect` and `ieng split`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import ieng
from ieng.cli.common import (
    CaseArgument,
    CriterionOption,
    DayOption,
    OutOption,
    conclude,
    show,
)
from ieng.files.folders import replacing_folder

PartyOption = Annotated[Literal["power", "gas"], typer.Option(help="The operator that you are.")]
DeterministicOption = Annotated[
    bool,
    typer.Option("--deterministic", help="Take the forecast as exact. The power operator decides."),
]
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
