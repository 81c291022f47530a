"""`crmodels check`."""

import sys
from typing import Any

import typer

from crmodels.cli.reading import Study, load_study, with_reader_options


@with_reader_options
def check(study: Study, reader: dict[str, Any]) -> None:
    """Show how a file is read and what it holds, without fitting anything."""
    from crmodels.captures.display import printable

    data, notes = load_study(study, reader)
    report = "\n".join(["Read", *(f"  {printable(note)}" for note in notes), repr(data)])
    # A label that the terminal cannot show must not stop the report.
    encoding = sys.stdout.encoding or "utf-8"
    typer.echo(report.encode(encoding, "backslashreplace").decode(encoding))
