"""Find the table of captures in a file, and say which format it has."""

import pandas as pd

from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly.detectors import detector_tables, is_detector_table
from crmodels.io.containers import grid
from crmodels.io.containers.sources import Source
from crmodels.io.formats import batches, counted, counts, histories, long, secr, wide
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
    if counts.is_counts(table):
        return "counts"
    if (
        named
        or any(map(table.column, ("occasion", "date")))
        or (table.column("count") and table.column("individual"))
    ):
        return long.dialect(table)
    return "wide" if sum(cells.is_binary(table, c) for c in table.free()) > 1 else None


def refuse_unrecognised(table: Table) -> str:
    hint = " It looks like detectors or habitat, not captures." if is_detector_table(table) else ""
    hint += long.ALONE if is_detector_table(table) or table.column("detector") else ""
    hint += "" if table.has_header else " If its first row names them, pass header=True."
    if len(table.named_like(batches.LETTERS)) > 1:
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}, which may be those of "
            f"batch marks.{batches.BY_THE_BOOK} {batches.ASK} If they are not, set `format`."
        )
    raise DataError(
        f"{table.name}: the layout of the columns {listed(table.position, 30)} was not recognised."
        f"{hint} Name the columns with `individual` and `occasion` (or `date`), with `history`, "
        "with `occasion_columns`, or with `count` (and `frequency`) for times caught."
        f"{long.CATCHES}"
    )


def _spoken_for(reading: Reading) -> list[str]:
    """The sheets or R objects that options name for other purposes."""
    options = reading.options
    others = (options.individuals, options.strata, options.occasion_table, options.detectors)
    beside: tuple[object, ...] = (
        options.unmarked_counts,
        options.unidentified_counts,
        options.telemetry,
    )
    beside += (options.marking, options.marking_detectors)
    return [x for x in (*others, *beside) if isinstance(x, str)]


def capture_tables(source: Source, reading: Reading) -> dict[str, Table]:
    """The sheets or R objects that look like captures."""
    spoken_for = _spoken_for(reading)

    def choose(grids: dict[str, grid.Grid]) -> dict[str, Table]:
        tables = {t: _table(found, reading) for t, found in grids.items() if t not in spoken_for}
        found = {
            t: x for t, x in tables.items() if not is_detector_table(x) and _may_hold_captures(x)
        }
        # A sheet of totals beside the captures is not a second study.
        return {t: x for t, x in found.items() if format_of(x) != "counts"} or found

    return source.search(reading, choose)


def _counted_tables(source: Source, reading: Reading) -> dict[str, Table]:
    """Those that look like lists, removals or batch marks, or have a column that was named."""
    options, spoken_for = reading.options, _spoken_for(reading)
    grids = source.grids(reading).items()
    tables = {t: _table(found, reading) for t, found in grids if t not in spoken_for}
    named = [*(options.lists or ()), options.recaptured, options.count]
    return {
        title: table
        for title, table in tables.items()
        if any(table.find(name.split(":")[0]) for name in named if name)
        or ((kind := counted.guess_format(table)) and options.format in (None, kind))
    }


def _table(found: grid.Grid, reading: Reading) -> Table:
    return Table(found, reading, reading.options.column_names(), reading.options.header)


def capture_table(source: Source, reading: Reading) -> Table:
    """The table of captures. In a workbook or an R file, its detectors are found as well."""
    options, held = reading.options, source.titles()
    titles = options.name or ([] if options.sheet is None else [options.sheet])
    if source.objects and not held:
        raise DataError(
            f"{source.name} holds {listed(source.objects, 30)}, and none is a data frame, matrix, "
            "array of counts or capthist. In R, save the study as one of those."
        )
    source.pick(held, titles, "name" if source.objects else "sheet")
    if not titles and len(held) < 2:
        return _table(next(iter(source.search(reading, dict).values())), reading)
    tables = {title: _table(source.table(title, reading), reading) for title in titles}
    beside = (options.telemetry, options.marking_detectors)
    arrays = detector_tables(source, reading, [*titles, *(x for x in beside if isinstance(x, str))])
    if not titles:
        tables = capture_tables(source, reading)
        if not tables and len(usual := source.grids(reading)) == 1:
            tables = {title: _table(found, reading) for title, found in usual.items()}
        if not tables or options.format in counted.READERS:
            tables = _counted_tables(source, reading) or tables
        titles = list(tables)
        arrays = {title: x for title, x in arrays.items() if title not in titles}
        if len(titles) != 1 and not (
            titles and source.objects and all(_partner(t, arrays) for t in titles)
        ):
            raise DataError(
                f"{source.name} holds {listed(held, 30)}, and {len(titles)} of them look like "
                f"captures. Choose with {'`name`' if source.objects else '`sheet`'}."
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
    zoneless = frozenset().union(*(table.body.zoneless for table in tables))
    whole = grid.from_rows(enumerate(rows, 1), name, header=first.body.header, zoneless=zoneless)
    return Table(whole, first.reading)
