"""A table with a row an animal: its ids, frequencies and covariates, beside its histories."""

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import Ints, natural_key
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows, side_tables
from crmodels.io.assembly.history_rows import Matrix
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, roles, vocabulary
from crmodels.io.parsing.table import Table

TALLIES = {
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


def study_from_animals(table: Table, matrix: Matrix, source: Source) -> Captures:
    """The study whose histories, a row for each of the table's, are in `matrix`."""
    if table.reading.options.missing_ids:
        table.reading.refuse("a table with a row an animal", "missing_ids")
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
    roles.doubt_pooling(table)
    rows = history_rows.HistoryRows(
        matrix,
        frequency,
        table.where,
        cells.covariates(table, roles.covariate_columns(table)),
        ids=roles.animal_ids(table, individual) if individual else None,
        stratum=roles.stratum_labels(table, stratum) if stratum else None,
        lost=cells.losses(table, lost) if lost else None,
    )
    survey = side_tables.survey(table.reading, source, roles.key_columns(table))
    if (
        stratum
        and table.aside
        and "strata" not in survey
        and not np.ndim(survey.get("occasions", 0))
    ):
        found = {*table.distinct(stratum)[1], *table.aside.distinct(stratum)[1]} - {""}
        survey["strata"] = sorted(found, key=natural_key)
    return history_rows.study_from_histories(rows, survey, table.reading)


def _frequencies(table: Table, matrix: Matrix) -> Ints:
    options = table.reading.options
    column = table.claim("frequency")
    totals = (matrix > 0).sum(axis=1).astype(str)
    for other in table.free():
        if vocabulary.key(other) in TALLIES and other not in table.reserved:
            if (table.text(other) == totals).all():
                table.claim("row totals", other)
            elif column is None and options.covariates is None:
                raise DataError(
                    f"{table.name}: {other!r} may say how many animals share each history. "
                    f"Pass frequency={other!r} if it does, or else list the real `covariates`. "
                    "For people on lists, pass format='lists'."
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
            f"as another animal. If these are ids, pass individual={column!r}; if not, name "
            "it in `covariates`."
        )
