"""Tables with a row an animal: a column an occasion, or one column of histories."""

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows
from crmodels.io.assembly.history_rows import UNSAMPLED, Matrix
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, dates, roles, vocabulary
from crmodels.io.parsing.table import Table

_TRAITS = {"sex", "gender", "male", "female", "age", "ageclass", "adult", "juvenile", "young"}
_TALLIES = {
    "n",
    "f",
    "count",
    "counts",
    "number",
    "total",
    "sum",
    "animals",
    "nanimals",
    "captures",
}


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
    return _build(table, matrix, source)


def bare_history_column(table: Table) -> str | None:
    """In a table without a header, the first column that holds only histories."""
    for column in list(table.position)[:2]:
        words = table.distinct(column)[1]
        if not any(word.strip("01.") for word in words) and max(map(len, words), default=0) > 2:
            return column
    return None


def read_wide(table: Table, source: Source) -> Captures:
    """A table with a column an occasion."""
    table.reading.refuse(
        "a table with a column an occasion", *history_rows.NOT_FOR_HISTORIES, "history", "groups"
    )
    for role in ("individual", "stratum", "frequency", "lost"):
        table.claim(role)
    columns = _occasion_columns(table)
    for column in columns:
        table.claim("occasions", column)
    if not table.has_header and (first := next(iter(table.position))) in table.free():
        table.claim("individual", first)
    return _build(table, np.column_stack([_outcomes(table, c) for c in columns]), source)


def guess_occasion_columns(table: Table) -> list[list[str]]:
    """Each set of columns whose names, and most of whose cells, make them look like occasions."""
    free = [c for c in table.free() if c not in table.reserved and c not in table.unnamed]
    sets = [
        list(run.values())
        for run in vocabulary.numbered_runs([c for c in free if not dates.is_date(c)]).values()
    ]
    sets.append([column for column in free if dates.is_date(column)])
    return [found for found in sets if len(found) > 1 and _mostly_outcomes(table, found)]


def _mostly_outcomes(table: Table, columns: list[str]) -> bool:
    counts = np.bincount(table.body.codes[:, [table.position[c] for c in columns]].ravel())
    words = table.body.words[np.flatnonzero(counts)]
    valid = cells.is_missing(words) | ~np.isnan(cells.parse_flags(words))
    return bool(counts[counts > 0] @ valid >= counts.sum() / 2)


def _occasion_columns(table: Table) -> list[str]:
    options = table.reading.options
    if options.occasion_columns is not None:
        return _named_columns(table, options.occasion_columns)
    named = {table.lookup(title, "covariates") for title in options.covariates or ()}
    flags = [c for c in table.free() if c not in named and cells.is_binary(table, c)]
    sets = guess_occasion_columns(table)
    if not table.has_header:
        columns = [c for c in table.free() if c not in named]
        columns = columns[1:] if columns and columns[0] not in flags else columns
        if columns and _mostly_outcomes(table, columns):
            if options.covariates is None and options.occasions is None:
                table.reading.doubt(
                    f"{table.name} has no header, so {len(columns)} columns were read as "
                    "occasions. Confirm with `occasions`, or set `occasion_columns`."
                )
            return columns
    if len(sets) != 1:
        raise DataError(
            f"{table.name}: the names do not show which columns are occasions"
            f"{f' ({listed(flags)} hold 0 and 1, but some may be covariates)' if flags else ''}. "
            "List them in order in `occasion_columns`."
        )
    columns = dates.in_date_order(sets[0], options.dayfirst, table.name)
    if not columns:
        columns = sets[0]
        (run,) = vocabulary.numbered_runs(columns).values()
        if not vocabulary.is_consecutive(run):
            raise DataError(
                f"{table.name}: the numbers of the occasion columns {listed(columns, 20)} have a "
                "gap. Add the missing columns, or confirm these with `occasion_columns`."
            )
    doubtful = [
        column
        for column in flags
        if column not in columns and vocabulary.key(column) not in _TRAITS | _TALLIES
    ]
    if doubtful and options.covariates is None:
        raise DataError(
            f"{table.name}: {listed(doubtful)} holds 0 and 1 beside the occasion columns, and may "
            "be an occasion or a covariate. Name it in `covariates` or in `occasion_columns`."
        )
    return columns


def _named_columns(table: Table, titles: list[str]) -> list[str]:
    """The columns that the caller listed, where 'a:b' is a range."""
    order, columns = list(table.position), []
    for title in titles:
        ends = title.split(":") if title not in order and title.count(":") == 1 else [title]
        first, last = (
            order.index(table.lookup(end, "occasion_columns")) for end in (ends[0], ends[-1])
        )
        columns += order[first : last + 1] if first <= last else order[last : first + 1][::-1]
    if not columns or len(set(columns)) < len(columns):
        raise DataError("`occasion_columns` must name each occasion's column once.")
    return columns


def _outcomes(table: Table, column: str) -> Matrix:
    codes, words = table.distinct(column)
    outcome = cells.parse_flags(words)
    blank = cells.is_missing(words) & (words != ".")
    outcome[words == "."] = UNSAMPLED
    if (meaning := table.reading.options.blank) is not None:
        outcome[blank] = 0 if meaning == "zero" else UNSAMPLED
    elif blank.any():
        raise DataError(
            f"{table.where(int(blank[codes].argmax()))}: {column!r} is blank or NA, which may mean "
            "not caught or not sampled. Give blank='zero' or blank='unsampled'."
        )
    fault = "but an occasion holds 1 or 0. Mend the cell, or check `occasion_columns`"
    cells.report(table, column, np.isnan(outcome)[codes], fault)
    # A faulty cell counts as a capture, so that its row is not reported again as empty.
    return np.nan_to_num(outcome, nan=1).astype(np.int8)[codes]


def _frequencies(table: Table, matrix: Matrix) -> Ints:
    options = table.reading.options
    column = table.claim("frequency")
    totals = (matrix == 1).sum(axis=1).astype(str)
    for other in table.free():
        if vocabulary.key(other) in _TALLIES and other not in table.reserved:
            if (table.text(other) == totals).all():
                table.claim("row totals", other)
            elif column is None and options.covariates is None:
                raise DataError(
                    f"{table.name}: {other!r} may say how many animals share each history. "
                    f"Pass frequency={other!r} if it does, or else list the real `covariates`."
                )
    if column is None:
        return np.ones(len(table), dtype=np.int64)
    if options.frequency is None and (table.text(column) == totals).all() and (totals != "1").any():
        raise DataError(
            f"{table.name}: {column!r} equals each row's number of captures, so it may not count "
            f"animals. Pass frequency={column!r} if it does, or covariates=[{column!r}] if not."
        )
    return np.nan_to_num(cells.numbers(table, column, whole=True)).astype(np.int64)


def _doubt_repeated_labels(table: Table, column: str) -> None:
    """A first column of nearly distinct labels is probably ids under an unknown name."""
    codes, words = table.distinct(column)
    if 0.8 * len(codes) <= len(words) < len(codes):
        row = int((codes != np.arange(len(codes))).argmax())
        table.reading.doubt(
            f"{table.where(row)}: {column!r} repeats {words[codes[row]]!r}, and each row was read "
            f"as another animal. If these are ids, pass individual={column!r}."
        )


def _build(table: Table, matrix: Matrix, source: Source) -> Captures:
    frequency = _frequencies(table, matrix)
    individual, stratum, lost = map(table.claim, ("individual", "stratum", "lost"))
    first = next(iter(table.position))
    if not individual and first in table.unnamed and first in table.free() and table.has_header:
        is_id = not table.text(first)[0].isdecimal() and (np.abs(frequency) <= 1).all()
        individual = table.claim("individual", first) if is_id else None
    if individual and (np.abs(frequency) > 1).any():
        fault = (
            f"but the row has one id. If {individual!r} labels no animal, list it in `covariates`"
        )
        cells.report(table, table.column("frequency") or "", np.abs(frequency) > 1, fault)
    if not individual and not stratum and first in table.free() and first not in table.reserved:
        _doubt_repeated_labels(table, first)
    rows = history_rows.HistoryRows(
        matrix,
        frequency,
        table.where,
        cells.covariates(table, roles.covariate_columns(table)),
        ids=roles.animal_ids(table, individual) if individual else None,
        stratum=table.labels(stratum) if stratum else None,
        lost=cells.flags(table, lost) if lost else None,
    )
    survey = roles.survey(table.reading, source, roles.key_columns(table))
    return history_rows.build(rows, survey, table.reading)
