"""Find the table of captures in a file, and say which format it has."""

import pandas as pd

from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly.detectors import is_detector_table
from crmodels.io.containers import grid
from crmodels.io.containers.sources import Source
from crmodels.io.formats import histories, long, secr, wide
from crmodels.io.options import Reading
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table


def format_of(table: Table) -> str | None:
    """The first format that recognises the table."""
    options = table.reading.options
    if options.occasion_columns is not None:
        return "wide"
    if histories.is_histories(table):
        return "histories"
    if not table.has_header and table.body.stamp:
        return "secr"
    if (
        table.has_header or not {"individual", "occasion"} <= set(table.claimed.values())
    ) and secr.is_secr(table):
        return "secr"
    if is_detector_table(table) and not (table.column("individual") or table.column("count")):
        return None
    named = {"occasion", "date", "count"} & set(table.claimed.values())
    if not named and wide.guess_occasion_columns(table):
        return "wide"
    if (
        named
        or any(map(table.column, ("occasion", "date")))
        or (table.column("count") and table.column("individual"))
    ):
        return long.dialect(table)
    return "wide" if sum(cells.is_binary(table, c) for c in table.free()) > 1 else None


def refuse_unrecognised(table: Table) -> str:
    hint = " It looks like detectors or habitat, not captures." if is_detector_table(table) else ""
    raise DataError(
        f"{table.name}: the layout of the columns {listed(table.position, 30)} was not recognised."
        f"{hint} Name the columns with `individual` and `occasion` (or `date`), with `history`, "
        "or with `occasion_columns`."
    )


def capture_table(source: Source, reading: Reading) -> Table:
    """The table of captures. In a workbook or an R file, its detectors are found as well."""
    options = reading.options
    grids = source.grids(reading)
    tables = {
        title: Table(found, reading, options.column_names()) for title, found in grids.items()
    }
    titles = options.name or ([] if options.sheet is None else [options.sheet])
    source.pick(tables, titles, "name" if source.objects else "sheet")
    if not titles and len(tables) == 1:
        return next(iter(tables.values()))
    arrays = {
        title: table
        for title, table in tables.items()
        if is_detector_table(table) and title not in titles
    }
    if not titles:
        spoken_for = [
            x
            for x in (
                options.individuals,
                options.strata,
                options.occasion_table,
                options.detectors,
            )
            if isinstance(x, str)
        ]
        titles = [
            t
            for t, table in tables.items()
            if t not in (*arrays, *spoken_for) and _may_hold_captures(table)
        ]
        if len(titles) != 1 and not (
            titles and source.objects and all(_partner(t, arrays) for t in titles)
        ):
            raise DataError(
                f"{source.name} holds {listed(source.objects or tables, 30)}, and {len(titles)} of "
                f"them look like captures. Choose with {'`name`' if source.objects else '`sheet`'}."
            )
    table = tables[titles[0]] if len(titles) == 1 else _stacked([tables[t] for t in titles], source)
    located = (
        options.detector or table.column("detector") or table.column("x") or not table.has_header
    )
    if options.detectors is None and arrays and located:
        partners = [_partner(title, arrays) for title in titles]
        if len(titles) > 1 and all(partners):
            sessions = (
                pd.unique(own.text(own.column("stratum") or ""))
                for own in map(tables.__getitem__, titles)
            )
            options.detectors = {
                s: p for own, p in zip(sessions, partners, strict=True) for s in own
            }
        else:
            options.detectors = partners[0] or list(arrays)
    return table


def _may_hold_captures(table: Table) -> bool:
    options = table.reading.options
    named = [options.individual, options.history, *(options.occasion_columns or ())]
    if {vocabulary.key(t) for t in named if t} & set(map(vocabulary.key, table.position)):
        return True
    if not len(table) or not table.position:
        return False
    layout = format_of(table)
    return layout is not None and (layout != "long" or table.column("individual") is not None)


def _partner(title: str, arrays: dict[str, Table]) -> str | None:
    """The tdf that an edf's name points to."""
    partner = title.replace("edf", "tdf")
    return partner if partner != title and partner in arrays else None


def _stacked(tables: list[Table], source: Source) -> Table:
    """oSCR's frames of several sessions as one table."""
    first = tables[0]
    session = first.column("stratum")
    if session is None or any(list(table.position) != list(first.position) for table in tables):
        raise DataError(
            f"{source.name}: the frames can be read together only if they have the same columns, "
            "one of them the session. Choose one with `name`."
        )
    labels = [label for table in tables for label in pd.unique(table.text(session))]
    if len(set(labels)) < len(labels):
        raise DataError(f"{source.name}: the frames share a session. Choose one with `name`.")
    rows = (table.body.row(i) for table in tables for i in range(len(table)))
    name = f"{source.name}, rbind({', '.join(table.body.label for table in tables)})"
    return Table(grid.from_rows(enumerate(rows, 1), name, header=first.body.header), first.reading)
