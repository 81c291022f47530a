"""The `crmodels` command. Commands import what they need when they run, so that --help is quick."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from crmodels import __version__
from crmodels.cli.check import check
from crmodels.cli.fit import fit
from crmodels.cli.reading import as_flags, with_repeated_flags
from crmodels.cli.saved import report, summary
from crmodels.errors import CRError, CRWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in check, fit, summary, report:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"crmodels {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian capture-recapture: estimate abundance from the files that you already have."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A fault in the data or the options is a message and exit status 1."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", CRWarning)
        warnings.showwarning = _show_warning
        try:
            app(
                args=with_repeated_flags(sys.argv[1:] if arguments is None else arguments),
                prog_name="crmodels",
            )
        except CRError as error:
            typer.echo(f"Error: {as_flags(str(error))}", err=True)
            raise SystemExit(1) from None


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    typer.echo(f"Warning: {as_flags(str(message))}", err=True)
