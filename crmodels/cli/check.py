"""`crmodels check`."""

from typing import Any

from crmodels.cli.output import show
from crmodels.cli.reading import Study, load_study, with_reader_options


@with_reader_options
def check(study: Study, reader: dict[str, Any]) -> None:
    """Show how a file is read and what it holds, without fitting anything."""
    from crmodels.captures.display import printable

    data, notes = load_study(study, reader)
    show("\n".join(["Read", *(f"  {printable(note)}" for note in notes), repr(data)]))
