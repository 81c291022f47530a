"""Counts of records without identity, from the columns of a table."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.values import Floats, Ints, listed
from crmodels.errors import DataError
from crmodels.io.options import KINDS, as_list
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.table import Table

_TOTALS = ("n", "counts", "total", "records", "sightings", "photos")
_NO_COUNTS = ("usage", "use", "effort", "op", "oper", "pc", "pca", "bio", "cov", "covariate", "var")


class Counts(NamedTuple):
    """A long frame of labels and counts, where each row came from, and a wide table's width."""

    frame: pd.DataFrame
    where: Callable[[int], str]
    width: int = 0


def claim_in_detectors(table: Table) -> None:
    """Give their role to the columns of a table of detectors that hold counts."""
    for kind in KINDS:
        given, option = getattr(table.reading.options, f"{kind}_counts"), f"{kind}_counts"
        if given is None:
            continue
        titles = as_list(given) if isinstance(given, str | list | tuple) else []
        if titles and all(_is_in(table, title) for title in titles):
            columns = table.lookup_all(titles, option)
        elif given is True or (isinstance(given, str | os.PathLike) and str(given) == table.name):
            columns = find(table, kind)
        else:
            for column in _named(table, kind):
                table.claim("not used", column)
            continue
        if taken := [column for column in columns if column in table.claimed]:
            role = table.claimed[taken[0]]
            raise DataError(f"{table.name}: `{option}` names {taken[0]!r}, which is the {role}.")
        for column in columns:
            table.claim(kind, column)


def _is_in(table: Table, title: Any) -> bool:
    if not isinstance(title, str):
        return False
    return bool(table.find(title)) or (":" in title and all(map(table.find, title.split(":"))))


def _named(table: Table, kind: str) -> list[str]:
    return [column for column in table.free() if kind in vocabulary.key(column)]


def find(table: Table, kind: str) -> list[str]:
    """The one column of counts, or those of the occasions in order, if nothing else could be."""
    options = table.reading.options
    others = [column for other in KINDS if other != kind for column in _named(table, other)]
    usage = [x for x in options.usage_columns or () if _is_in(table, x)]
    others += table.lookup_all(usage, "usage_columns")
    free = [c for c in table.free() if c not in others and c not in table.unnamed[:1]]
    columns = _named(table, kind) or table.candidates("count")
    pool = columns or free
    if days := dates.in_date_order(pool, options.dayfirst, table.name):
        return days
    stems = vocabulary.numbered_runs(pool).items()
    runs = [run for stem, run in stems if len(run) > 1 and stem not in _NO_COUNTS]
    if len(runs) == 1 and vocabulary.is_consecutive(runs[0]):
        if not columns or len(runs[0]) == len(columns):
            return list(runs[0].values())
    elif len(totals := columns or [c for c in free if vocabulary.key(c) in _TOTALS]) == 1:
        return totals
    raise DataError(
        f"{table.name}: it is unclear which of {listed(table.free(), 20)} count the {kind} "
        f"records. Name them with `{kind}_counts` if this is the table of detectors, or else "
        "call them 'count', or count1, count2, ... by occasion."
    )


def numbers(table: Table, column: str) -> Floats:
    """A column of counts, with NaN for blanks. Whether they are whole is checked later."""
    codes, words = table.distinct(column)
    parsed, is_blank = cells.parse_numbers(table, column, words, codes), cells.is_missing(words)
    fault = "but must be a whole number of records. Mend the cell"
    cells.report(table, column, (np.isnan(parsed) & ~is_blank)[codes], fault)
    if table.reading.options.blank == "zero":
        parsed[is_blank] = 0
    return parsed[codes]


def melted(table: Table, columns: list[str], rows: Ints, **labels: Any) -> Counts:
    """These rows and columns as a long frame. `labels` have an entry for each of `rows`."""
    size = len(columns)
    frame = pd.DataFrame({name: np.repeat(x, size) for name, x in labels.items()})
    frame["count"] = np.column_stack([numbers(table, c)[rows] for c in columns]).ravel()
    table.reading.problems.raise_any()
    if size > 1:
        frame["occasion"] = np.tile(np.arange(1, size + 1), len(rows))

    def where(i: int) -> str:
        return f"{table.where(int(rows[i // size]))}: {columns[i % size]!r}"

    return Counts(frame, where, size if size > 1 else 0)


def joined(parts: list[Counts], name: str) -> Counts:
    """The counts of several sessions as one."""
    if len({"occasion" in part.frame for part in parts}) > 1:
        raise DataError(f"`{name}` must be by occasion in every session, or in none.")
    ends = np.cumsum([0, *(len(part.frame) for part in parts)])

    def where(i: int) -> str:
        own = int(np.searchsorted(ends, i, side="right")) - 1
        return parts[own].where(i - int(ends[own]))

    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    return Counts(frame, where, max(part.width for part in parts))


def of_layouts(layouts: list[Any], labels: values.Texts, kind: str) -> Counts | None:
    """The counts that each stratum's table of detectors holds, if they hold any."""
    parts = []
    for layout, label in zip(layouts, labels, strict=False):
        roles = {} if layout.table is None else layout.table.claimed
        if columns := [column for column, role in roles.items() if role == kind]:
            ids, strata = layout.array.ids[layout.station], np.full(len(layout.rows), label, object)
            parts.append(melted(layout.table, columns, layout.rows, stratum=strata, detector=ids))
    if parts and (len(parts) < len(layouts) or len(set(layouts)) < len(layouts)):
        raise DataError(
            f"Each of the sessions {listed(labels)} needs {kind} counts of its own. Give the "
            "table of detectors a column 'session' and a row for each, or give each its own file."
        )
    return joined(parts, f"{kind}_counts") if parts else None
