"""`crmodels check`."""

from typing import Annotated, Any

import typer

from crmodels.cli.output import show
from crmodels.cli.reading import Study, load_study, with_reader_options

_MOST_ROWS = 20


@with_reader_options
def check(
    study: Study,
    *,
    m_array: Annotated[
        bool | None,
        typer.Option(help=f"Show the m-array. By default, if it has at most {_MOST_ROWS} rows."),
    ] = None,
    reader: dict[str, Any],
) -> None:
    """Show how a file is read and what it holds, without fitting anything."""
    from crmodels.captures.display import m_array_text, printable

    data, notes = load_study(study, reader)
    show("\n".join(["Read", *(f"  {printable(note)}" for note in notes), repr(data)]))
    rows = (len(data.times) - 1) * (1 if data.states is None else len(data.states))
    if data.unmarked is not None and not m_array:
        return
    if m_array or (m_array is None and data.has_occasions and 0 < rows <= _MOST_ROWS):
        show(m_array_text(data.m_array()))
    elif m_array is None and data.has_occasions and rows:
        show(f"The m-array has {rows} rows. To see it, pass --m-array.")
