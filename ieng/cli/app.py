"""The commands, and the exit status of each kind of error."""

import io
import sys
from typing import Annotated

import typer

import ieng
from ieng.cli.commands import (
    cases,
    check,
    compare,
    connect,
    init,
    redispatch,
    run,
    serve,
    simulate,
    split,
    study,
    validate,
)
from ieng.cli.common import BAD_INPUT, NO_SOLUTION, log_to_terminal, plain

# typer's boxed help shows each flag as if it took a value.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run)
app.command()(validate)
app.command()(redispatch)
app.command()(check)
app.command()(init)
app.command()(cases)
app.command()(compare)
app.command()(simulate)
app.command()(study)
app.command()(split)
app.command()(serve)
app.command()(connect)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"ieng {ieng.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Robust, bargained and simulated trade between a power network and a gas network."""


def main(arguments: list[str] | None = None) -> None:
    """Always ends by raising SystemExit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows, redirected output is in a code page that lacks most letters of the world.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with log_to_terminal():
            app(arguments, prog_name="ieng")
    except ieng.IengError as error:
        typer.echo(f"Error: {plain(str(error))}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, ieng.InputError) else NO_SOLUTION)
