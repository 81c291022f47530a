"""`crmodels check`."""

from typing import Annotated, Any

import typer

from crmodels.cli.output import show
from crmodels.cli.reading import Study, load_study, with_reader_options

_MOST_ROWS = 20
_MOST_COUNTS = 64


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
    from crmodels.captures.display import m_array_text, printable, table_text

    data, notes = load_study(study, reader)
    show("\n".join(["Read", *(f"  {printable(note)}" for note in notes), repr(data)]))
    if data.kind != "histories" and not m_array:
        is_lists = data.kind == "lists"
        title, table = ("Patterns", data.patterns()) if is_lists else ("Catches", data.catches())
        # The catches of a single site are all in the lines above.
        if is_lists or data.is_stratified:
            too_many = f"{title}: {len(table):,} rows, which are too many to show."
            show(table_text(title, table) if len(table) <= _MOST_COUNTS else too_many)
        return
    rows = (len(data.times) - 1) * (1 if data.states is None else len(data.states))
    if data.unmarked is not None and not m_array:
        return
    if m_array or (m_array is None and data.has_occasions and 0 < rows <= _MOST_ROWS):
        show(m_array_text(data.m_array()))
    elif m_array is None and data.has_occasions and rows:
        show(f"The m-array has {rows} rows. To see it, pass --m-array.")
