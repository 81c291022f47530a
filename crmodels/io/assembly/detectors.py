"""The `detectors` argument: files, sheets, R objects or arrays, for all sessions or for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Detectors
from crmodels.captures.design import by_stratum
from crmodels.captures.detectors import as_detectors
from crmodels.captures.values import Texts
from crmodels.errors import DataError
from crmodels.io.assembly import sessions
from crmodels.io.assembly.detector_table import from_table
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.grid import Grid
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import Reading
from crmodels.io.parsing.table import Table
from crmodels.io.patterns import files_matching


def is_detector_table(table: Table) -> bool:
    """Whether a sheet or data frame looks like a list of detectors."""
    return bool(table.column("x") and table.column("y")) and not (
        table.column("occasion") or (table.column("date") and table.column("individual"))
    )


def detector_tables(source: Source, reading: Reading, but: Sequence[str] = ()) -> dict[str, Table]:
    """The tables in a workbook or an R file that look like detectors."""

    def choose(grids: dict[str, Grid]) -> dict[str, Table]:
        tables = {t: Table(found, reading) for t, found in grids.items() if t not in but}
        return {title: table for title, table in tables.items() if is_detector_table(table)}

    return source.search(reading, choose)


def read_layouts(
    given: Any, within: Source, labels: Sequence[str], reading: Reading
) -> Layout | dict[str, Layout]:
    """One layout for all sessions, or one a session.

    `labels` are those of the sessions, in the order in which the captures or `strata` give them.
    """
    if isinstance(given, Mapping):
        return {str(label): _one(entry, within, reading) for label, entry in given.items()}
    several = (
        isinstance(given, list | tuple)
        and len(given)
        and (isinstance(given[0], Table | Detectors) or is_path(given[0]) or np.ndim(given[0]) == 2)
    )
    listed = list(given) if several else [given]
    entries = [file for entry in listed for file in _expanded(entry, within)]
    if len(entries) > 1:
        layouts = [_one(entry, within, reading) for entry in entries]
        return sessions.of_files(layouts, labels, reading, len(entries) == len(listed))
    found = _read(entries[0], within, reading)
    if isinstance(found, dict) and not labels and len(found) == 1:
        return next(iter(found.values()))
    return found


def each_layout(found: Layout | dict[str, Layout], labels: Texts) -> list[Layout]:
    """What `read_layouts` found, for each stratum."""
    if isinstance(found, Layout):
        return [found] * len(labels)
    return by_stratum(found, labels, "detectors")


def _expanded(given: Any, within: Source) -> list[Any]:
    """The files that a pattern matches, or the tables in a list of R's."""
    if isinstance(given, str) and given in within.objects and not within.holds(given):
        return [title for title in within.titles() if title.startswith(f"{given}$")] or [given]
    return (is_path(given) and not within.holds(given) and files_matching(given)) or [given]


def _one(given: Any, within: Source, reading: Reading) -> Layout:
    found = _read(given, within, reading)
    if isinstance(found, Layout):
        return found
    if len(found) > 1:
        raise DataError("A file of detectors with several sessions must be given on its own.")
    return next(iter(found.values()))


def _read(given: Any, within: Source, reading: Reading) -> Layout | dict[str, Layout]:
    if within.holds(given):
        given = Table(within.table(given, reading), reading)
    elif is_path(given) or isinstance(given, pd.DataFrame) or hasattr(given, "read"):
        source = open_source(given, reading, "the DataFrame of detectors")
        tables = [Table(found, reading) for found in source.search(reading, dict).values()]
        if len(tables) != 1:
            tables = list(detector_tables(source, reading).values())
        if len(tables) != 1:
            raise DataError(
                f"{source.name} holds {len(tables)} tables of detectors. Save the right one in a "
                "file of its own, or in Python pass what `read_table` gives for it."
            )
        given = tables[0]
        if source.path and len(source.objects) < 2:
            given.body.label = source.path.stem
    return from_table(given) if isinstance(given, Table) else Layout(as_detectors(given))
