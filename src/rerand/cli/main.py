"""The `rerand` command. Each subcommand imports its work when it runs, so that --help answers at once."""

import atexit
import gc
import sys
from typing import Annotated

import typer
from typer import Option

from rerand._errors import RerandError
from rerand._version import __version__
from rerand.cli.analyze import AnalyzeCommand, analyze
from rerand.cli.design import audit, design
from rerand.cli.flags import OneValueEach
from rerand.cli.power import power
from rerand.cli.study import study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (design, audit, analyze, power):
    app.command(cls=AnalyzeCommand if command is analyze else OneValueEach)(command)
app.command(context_settings={"ignore_unknown_options": True})(study)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design, analyse and simulate rerandomized experiments."""


def main() -> None:
    # Collecting garbage while the libraries load, and again at exit, takes a fifth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot show every name or symbol
    try:
        app()
    except RerandError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
