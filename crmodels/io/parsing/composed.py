"""Roles that several columns play together: a date, a stratum, or frequencies by group."""

import re

import numpy as np
import pandas as pd

from crmodels.captures.values import Texts, listed
from crmodels.errors import DataError
from crmodels.io.options import as_list
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.table import Table

ROLES = ("date", "stratum", "frequency")
_DATE_PARTS = (("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dd", "dy"))
_GROUP_FREQUENCY = re.compile(r"(?i)freq(?:uency)?(?:[._ ](\w.*)|(\d+))")


def compose(table: Table) -> None:
    """Add a column for each such role, and for a `year` that only the dates hold."""
    options = table.reading.options
    for role in ROLES:
        # On the command line, commas part several columns.
        if (
            isinstance(title := getattr(options, role), str)
            and "," in title
            and not table.find(title)
        ):
            setattr(options, role, [part.strip() for part in title.split(",")])
    _compose_date(table)
    titles = as_list(options.stratum or [])
    asked = map(vocabulary.key, [*titles, *(options.where or ())])
    if "year" in asked and not table.find("year") and (column := table.column("date")):
        codes, words = table.distinct(column)
        moments = dates.parse(words, dates.settle_order(list(words), options.dayfirst, table.name))
        years = np.where(np.isnat(moments), "", moments.astype("M8[Y]").astype(str))
        table.claim("year", table.derive("year", years.astype(object)[codes]))
    # Sessions that only the detectors' table names are matched by date later.
    is_deferred = len(titles) == 1 and options.detectors is not None and table.column("date")
    if len(titles) > 1:
        columns = [table.claim("stratum parts", table.lookup(x, "stratum")) or "" for x in titles]
        table.claim("stratum", table.derive("stratum", joined(table, columns, ":")))
    elif titles and (table.find(titles[0]) or not is_deferred):
        table.claim("stratum", table.lookup(titles[0], "stratum"))
    _spread_frequencies(table)


def _compose_date(table: Table) -> None:
    options = table.reading.options
    if options.date is not None:
        columns = [table.lookup(title, "date") for title in as_list(options.date)]
    elif not (columns := _date_parts(table)):
        return
    if len(columns) == 1:
        return
    if len(columns) > 4:
        raise DataError("`date` must name year, month and day, or a date; then perhaps a time.")
    if len(columns) > 2:
        named = [_named(columns[:3], names) for names in _DATE_PARTS]
        ordered = [column for column in named if column] if all(named) else columns[:3]
        codes, distinct = pd.factorize(joined(table, ordered, "/"))
        moments = np.array([_date_text(*x.split("/")[:3]) for x in distinct], dtype=object)[codes]
    else:
        moments = table.text(columns[0])
    if len(columns) != 3:
        codes, times = table.distinct(columns[-1])
        times = np.array([f"{x}:00" if x.isdecimal() and len(x) < 3 else x for x in times], object)
        moments = moments + " " + times[codes]
    for column in columns:
        table.claimed.setdefault(column, "date parts")
    table.claim("date", table.derive("date", moments))


def _date_parts(table: Table) -> list[str]:
    """Columns named year, month and day, where nothing else says when a capture was made."""
    found = [_named(list(table.position), names) for names in _DATE_PARTS]
    is_timed = table.column("date") or table.column("occasion") not in (None, found[2])
    if is_timed or not all(found) or found[2] in (*table.claimed, *table.reserved):
        return []
    # Beside histories, a date says when the animal was first marked.
    runs = vocabulary.numbered_runs(table.free()).values()
    is_wide = any(len(x) > 1 and all(cells.is_binary(table, c) for c in x.values()) for x in runs)
    if is_wide or table.column("history") or table.reading.options.occasion_columns:
        return []
    return [column for column in found if column]


def _named(columns: list[str], names: tuple[str, ...]) -> str | None:
    return next((column for column in columns if vocabulary.key(column) in names), None)


def _date_text(year: str, month: str, day: str) -> str:
    year, month, day = (part.removesuffix(".0") for part in (year, month, day))
    if not month.isdecimal():
        return f"{day} {month} {year}"
    return f"{dates.full_year(year) if year.isdecimal() and len(year) == 2 else year}-{month}-{day}"


def joined(table: Table, columns: list[str], mark: str) -> Texts:
    """Each row's cells in these columns, with a mark between them."""
    words = table.labels(columns[0])
    for column in columns[1:]:
        words = words + mark + table.labels(column)
    return words


def _spread_frequencies(table: Table) -> None:
    """A column of frequencies for each group, as MARK has them, becomes a row for each."""
    given = table.reading.options.frequency
    if given is None:
        free = [column for column in table.free() if column not in table.reserved]
        columns = [column for column in free if _GROUP_FREQUENCY.fullmatch(column)]
    else:
        columns = [table.lookup(title, "frequency") for title in as_list(given)]
    if len(columns) < 2 or (given is None and table.column("frequency")):
        return
    if given is None:
        words = (word for column in columns for word in table.distinct(column)[1])
        if not all(word.lstrip("-").isdecimal() for word in words):
            return
        if not all(column.startswith("freq.") for column in columns):
            raise DataError(
                f"{table.name}: {listed(columns)} may count the animals of each group. Pass "
                f"frequency={columns!r} if they do, or else name them in `covariates`."
            )
    if table.column("stratum"):
        raise DataError(
            f"{table.name} has frequencies by group ({listed(columns)}) and strata as well. "
            "Choose one group's column with `frequency`."
        )
    table.check_alignment()
    counts = np.column_stack([table.text(table.claim("groups", c) or "") for c in columns]).ravel()
    labels = [m[1] or m[2] if (m := _GROUP_FREQUENCY.fullmatch(c)) else c for c in columns]
    groups = np.tile(np.array(labels, dtype=object), len(table))
    table.keep(np.repeat(np.arange(len(table)), len(columns)))
    table.claim("frequency", table.derive("frequency", counts))
    table.claim("stratum", table.derive("group", groups))
