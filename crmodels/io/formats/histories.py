"""Tables with a column of histories such as 0110."""

from crmodels.captures import Captures
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows
from crmodels.io.assembly.animal_rows import study_from_animals
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import states
from crmodels.io.parsing.table import Table


def read_histories(table: Table, source: Source) -> Captures:
    """A table with a column of histories such as 0110, and perhaps their frequencies."""
    reading = table.reading
    reading.refuse(
        "a column of histories",
        *history_rows.NOT_FOR_HISTORIES,
        "occasion_columns",
        "blank",
        "groups",
    )
    column = table.claim("history") or (None if table.has_header else bare_history_column(table))
    if column is None:
        raise DataError(f"{table.name} has no column 'ch'. Name the histories with `history`.")
    table.claim("history", column)
    if not table.has_header:
        before = [c for c in table.free() if table.position[c] < table.position[column]]
        if len(before) == 1:
            table.claim("individual", before[0])
        if table.free() and reading.options.covariates is None:
            raise DataError(
                f"{table.name} has no header, so {listed(table.free())} may hold frequencies or "
                "covariates. Name the columns, or say with `frequency` and `covariates`."
            )
    stratum = table.claim("stratum")
    labels = table.labels(stratum) if stratum else None
    matrix = history_rows.parse_histories(table.text(column), labels, table.where, reading)
    return study_from_animals(table, matrix, source)


def bare_history_column(table: Table) -> str | None:
    """In a table without a header, the first column that holds only histories."""
    letters = "".join(["0.", *states.history_codes(table.reading.options)])
    for column in list(table.position)[:2]:
        words = table.distinct(column)[1]
        if not any(word.strip(letters) for word in words) and max(map(len, words), default=0) > 2:
            return column
    return None


def is_histories(table: Table) -> bool:
    """Whether a column is named as histories, or in a narrow table without a header holds them."""
    if table.column("history"):
        return True
    is_timed = {"occasion", "date"} & set(table.claimed.values())
    if table.has_header or is_timed:
        return False
    return bare_history_column(table) is not None and len(table.position) < 4
