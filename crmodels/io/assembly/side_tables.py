"""Tables that describe strata, occasions and animals."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.errors import DataError
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import Options, Reading
from crmodels.io.parsing import cells, labels, vocabulary
from crmodels.io.parsing.table import Table

_FILE_OPTIONS = (
    "sheet",
    "name",
    "encoding",
    "separator",
    "decimal",
    "totals_row",
    "header",
    "timezone",
)


def read_table(source: Any, *, index: str | None = None, **options: Any) -> pd.DataFrame:
    """Read any table as `read_captures` would: a text file, a sheet or an R data frame.

    Parameters
    ----------
    source : path, open file or DataFrame
    index : str, optional
        A column of distinct labels, kept as text, to index the rows by.
    **options
        `sheet`, `name`, `encoding`, `separator`, `decimal`, `totals_row`, `header` and
        `timezone` of `read_captures`.

    Returns
    -------
    DataFrame
        Columns are numbers where all their values are. Ids stay text.

    Examples
    --------
    >>> from io import StringIO
    >>> read_table(StringIO("grid;area\\n07;2,5\\n7;4\\n"), index="grid")["area"].to_dict()
    {'07': 2.5, '7': 4.0}
    """
    reading = file_reading(options)
    table = only_table(open_source(source, reading), reading, [index] if index else [])
    return _frame(table, [table.lookup(index, "index")] if index else [])


def side_table(
    given: Any, role: str, keys: dict[str, str], within: Source, reading: Reading
) -> Any:
    """The `strata`, `individuals` or `occasion_table` argument as the constructors take it.

    `keys` maps roles to the columns that play them in the captures.
    """
    if not (is_path(given) or isinstance(given, pd.DataFrame) or hasattr(given, "read")):
        return given
    if isinstance(given, pd.DataFrame):
        named = {vocabulary.key(keys.get(role, role)), role}
        has_key = any(
            vocabulary.key(str(c)) in named or (vocabulary.meaning(str(c)) or ("",))[0] == role
            for c in given.columns
        )
        if not has_key:
            return given
    if within.holds(given):
        table = opened(Table(within.table(given, reading), reading, list(keys.values())))
    else:
        source = open_source(given, reading, f"the table of {role} covariates")
        table = only_table(source, reading, list(keys.values()), chosen=False)

    def key_column(its: str) -> str | None:
        same = (c for c in table.free() if vocabulary.key(c) == vocabulary.key(keys.get(its, its)))
        return table.claim(its, next(same, None))

    key = key_column(role)
    if role == "occasion":
        return _in_occasion_order(table, key)
    key = key or table.free()[0]
    table.claim(role, key)
    session = key_column("stratum") if role == "individual" and "stratum" in keys else None
    table.report_roles()
    frame = _frame(table, [key, session] if session else [key])
    frame.index.names = [role, "stratum"][: frame.index.nlevels]
    return frame.reset_index() if role == "individual" else frame


def _in_occasion_order(table: Table, key: str | None) -> pd.DataFrame:
    frame = cells.covariates(table, table.free())
    if key is None:
        return frame
    names = table.reading.options.occasion_labels
    if names and set(table.distinct(key)[1]) <= set(names):
        number = labels.numbers_of(table, key, names) * 1.0
    else:
        number = cells.numbers(table, key, whole=True)
    table.reading.problems.raise_any()
    if sorted(number) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name}: {key!r} must hold each of 1 to {len(table)} once.")
    return frame.iloc[np.argsort(number)]


def file_reading(options: dict[str, Any]) -> Reading:
    if unknown := [name for name in options if name not in _FILE_OPTIONS]:
        raise DataError(f"There is no option {values.listed(unknown)}; there are {_FILE_OPTIONS}.")
    return Reading(Options.of(options))


def only_table(
    source: Source, reading: Reading, named: list[str], spatial: bool = False, chosen: bool = True
) -> Table:
    options = reading.options
    titles = (options.name or ([] if options.sheet is None else [options.sheet])) * chosen
    source.pick(source.titles(), titles, "name" if source.objects else "sheet")
    grids = {t: source.table(t, reading) for t in titles} or source.search(reading, dict)
    header = options.header if chosen else None
    tables = [Table(grid, reading, named, header) for grid in grids.values()]
    if spatial and len(tables) > 1:
        tables = [table for table in tables if table.column("x")] or tables
    if not tables:
        raise DataError(f"{source.name} holds no table. In R, save it as a data frame.")
    if len(tables) != 1:
        raise DataError(
            f"{source.name} holds {len(tables)} tables ({values.listed(grids)}). Choose one with "
            f"{'`name`' if source.objects else '`sheet`'}{'' if chosen else ' in `read_table`'}."
        )
    return opened(tables[0])


def opened(table: Table) -> Table:
    table.open("row")
    table.check_alignment()
    return table


def _frame(table: Table, index: list[str]) -> pd.DataFrame:
    frame = cells.covariates(table, [column for column in table.position if column not in index])
    if index:
        frame = frame.set_index([pd.Index(table.labels(column), name=column) for column in index])
        cells.report(table, index[0], frame.index.duplicated(), "as in an earlier row. Keep one")
    table.reading.problems.raise_any()
    return frame


def tables(reading: Reading, source: Source, keys: dict[str, str]) -> dict[str, Any]:
    """The options `strata`, `individuals` and `occasion_table`, read; None if not given."""
    roles = {"strata": "stratum", "individuals": "individual", "occasion_table": "occasion"}
    return {
        name: side_table(getattr(reading.options, name), role, keys, source, reading)
        for name, role in roles.items()
    }


def survey(reading: Reading, source: Source, keys: dict[str, str]) -> dict[str, Any]:
    """The caller's description of the study, with its tables read, as constructor keywords."""
    options, found = reading.options, tables(reading, source, keys)
    found |= {"occasions": options.occasions, "sampled": options.sampled}
    strata = found["strata"]
    if isinstance(strata, pd.DataFrame) and "occasions" in strata and options.occasions is None:
        found["occasions"] = strata["occasions"].tolist()
        found["strata"] = strata.drop(columns="occasions")
    return {name: value for name, value in found.items() if value is not None}
