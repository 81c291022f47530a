"""Tables of how often animals were caught: a row an animal, or a row for each number of times."""

import re

import numpy as np

from crmodels.captures import Captures, values
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows, side_tables
from crmodels.io.assembly.animal_rows import TALLIES
from crmodels.io.containers.sources import Source
from crmodels.io.formats import wide
from crmodels.io.parsing import cells, roles, vocabulary
from crmodels.io.parsing.table import Table

_TIMES = re.compile("n?times(caught|captured|seen|detected)?")
_BATCH = re.compile("n?(recaptured|recaps|marked|unmarked|newlymarked)|sample|pass|haul")


def is_counts(table: Table) -> bool:
    """Whether it counts captures, and says neither whose, when nor where."""
    others = ("individual", "occasion", "date", "detector")
    return bool(_count_column(table)) and not any(map(table.column, others))


def _count_column(table: Table) -> str | None:
    if table.reading.options.count is None:
        for column in table.free():
            if _TIMES.fullmatch(vocabulary.key(column)):
                return column
    return table.column("count")


def read_counts(table: Table, source: Source) -> Captures:
    """Animals of which only the number of captures is known."""
    reading, options = table.reading, table.reading.options
    unused = [name for name in history_rows.NOT_FOR_HISTORIES if name != "count"]
    reading.refuse("a table of counts", *unused, "history", "groups", "lost", "individuals")
    column = _count_column(table)
    if column is None:
        raise DataError(f"{table.name}: name the column of times caught with `count`.")
    table.claim("count", column)
    stratum, frequency = table.claim("stratum"), table.claim("frequency")
    _check_other_columns(table, column, frequency)
    survey = side_tables.survey(reading, source, roles.key_columns(table))
    if "occasions" not in survey:
        raise DataError(
            f"{table.name} counts captures, so it cannot show how many chances there were. Give "
            f"their number with `occasions`.{_or_lists(table)}"
        )
    count = cells.numbers(table, column, whole=True)
    copies = cells.numbers(table, frequency, whole=True) if frequency else np.ones(len(table))
    for name, own in ((column, count), (frequency or column, copies)):
        cells.report(table, name, own < 0, "but must not be negative. Mend the cell")
    if options.drop_empty:
        reading.leave_out(int(np.nansum(copies[count == 0])), history_rows.NO_CAPTURE_LEFT)
        copies[count == 0] = 0
    unseen = f"and the model adds the unseen. {history_rows.DROP_EMPTY[:-1]}"
    cells.report(table, column, (count == 0) & (copies > 0), unseen)
    if isinstance(most := survey["occasions"], int):
        fault = f"but an animal is caught at most once on each of {most} `occasions`. Check both"
        cells.report(table, column, (count > most) & (copies > 0), fault)
    labels = roles.stratum_labels(table, stratum) if stratum else None
    roles.doubt_pooling(table)
    covariates = cells.covariates(table, roles.covariate_columns(table))
    reading.problems.raise_any()
    if copies.sum() > values.MAX_ANIMALS:
        raise DataError(f"{table.name} is past the limit of {values.MAX_ANIMALS:,} animals.")
    rows = np.repeat(np.arange(len(table)), copies.astype(np.int64))
    if labels is not None:
        others = table.aside.distinct(stratum or "")[1] if table.aside else ()
        survey = {"strata": sorted({*labels, *others} - {""}, key=values.natural_key), **survey}
    return Captures.from_counts(
        count[rows],
        individuals=covariates.iloc[rows].reset_index(drop=True),
        stratum=None if labels is None else labels[rows],
        **survey,
    )


def _check_other_columns(table: Table, column: str, frequency: str | None) -> None:
    """Refuse catches by sample, and ask about a column that may count animals."""
    free = [other for other in table.free() if other not in table.reserved]
    if batch := [other for other in free if _BATCH.fullmatch(vocabulary.key(other))]:
        raise DataError(
            f"{table.name} has {listed([*batch, column])}, so it seems to hold the catch of each "
            "sample, and not how often single animals were caught. Pass format='removals' or "
            "format='batches'."
        )
    if frequency or table.reading.options.covariates is not None:
        return
    for other in free:
        words = table.distinct(other)[1]
        is_tally = len(table.distinct(column)[1]) == len(table) or len(words) == len(table)
        if all(map(str.isdecimal, words)) and (is_tally or vocabulary.key(other) in TALLIES):
            raise DataError(
                f"{table.name}: {other!r} may say how many animals were caught {column!r} times. "
                f"Pass frequency={other!r} if it does, or else list the real `covariates`."
                f"{_or_lists(table)}"
            )


def _or_lists(table: Table) -> str:
    flags = [column for column in table.free() if cells.is_binary(table, column)]
    return wide.OR_LISTS if len(flags) > 1 else ""
