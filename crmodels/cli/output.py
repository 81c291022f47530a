"""What commands print, and where they may write."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from crmodels.errors import DataError

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Prob = Annotated[float, typer.Option(help="Probability in the equal-tailed intervals.")]


def show(text: str, err: bool = False) -> None:
    """Print text. A label that the terminal cannot show must not stop the command."""
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    typer.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Any], overwrite: bool) -> None:
    """Refuse, before any long work, a file that could not or must not be written.

    `inputs` are the command's other values; those that name files are protected.
    """
    from crmodels.io.atomic import check_writable
    from crmodels.io.patterns import files_matching

    names = [name for x in _texts(inputs) for name in (x, *files_matching(x))]
    taken = {os.path.realpath(os.path.expanduser(name)) for name in names}
    for path in filter(None, outputs):
        if (real := os.path.realpath(path.expanduser())) in taken:
            raise DataError(f"This command already reads or writes {path}. Choose another name.")
        check_writable(path, overwrite=overwrite)
        taken.add(real)


def _texts(values: Iterable[Any]) -> Iterable[str]:
    for value in values:
        if isinstance(value, str | Path):
            yield from (str(value), str(value).partition("=")[2])
        elif isinstance(value, list | dict):
            yield from _texts(value.values() if isinstance(value, dict) else value)
