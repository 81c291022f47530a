"""`read_captures`: recognise a study's format and hand it to its reader."""

import re
from dataclasses import fields
from typing import Any

import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly.detectors import is_detector_table
from crmodels.io.containers import grid, stamp
from crmodels.io.containers.sources import Source, open_source
from crmodels.io.formats import capthist, long, mark, netcdf, secr, wide
from crmodels.io.options import TABLE_FORMATS, Options, Reading
from crmodels.io.parsing import cells, roles, vocabulary
from crmodels.io.parsing.table import Table


def read_captures(source: Any, **options: Any) -> Captures:
    """Read a study from the file in which it was saved, or from a DataFrame.

    The format is recognised from the content. Where a file is ambiguous the error names the
    option that settles it; faults in the data are reported together, with their lines.

    Parameters
    ----------
    source : path, open file or DataFrame
        Delimited text, an Excel workbook, MARK .inp, .RData or .rds, or netCDF.
    format : str, optional
        "wide", "histories", "long", "secr", "oscr", "spacecap", "camera", "mark", "capthist" or
        "netcdf".
    detectors : path, DataFrame, Detectors, or name of a sheet or R object
        Or one a session, as a dict or as a list (matched by name where the names allow).
    detector_type : {"proximity", "count", "multi", "single"}
        Needed with `detectors`, unless the format implies it.
    occasions : int, or one a stratum
        Give it if the last occasions may have no captures.
    individuals, strata, occasion_table : path, DataFrame, or name of a sheet or R object
        Covariates, keyed by id, stratum and occasion. `strata` may have a column `occasions`.
    sampled, units, crs
        As for `Captures`.

    Other Parameters
    ----------------
    individual, occasion, date, detector, stratum, history, frequency, count, lost : str
        The column that holds each, where its name does not say. Unnamed columns are V1, V2, ...
    xy : (str, str)
        Columns that locate a capture by its detector's coordinates.
    occasion_columns : list of str
        The occasions of a wide table, in order; "a:b" is a range.
    covariates : list of str
        The columns to keep as covariates; for .inp and secr text, names for them.
    groups : int or list of str
        The number or labels of the groups in an .inp. They become strata.
    blank : {"zero", "unsampled"}
        What a blank occasion cell means.
    totals_row : bool
        Whether a last row that looks like totals is one.
    species : str
        The species to keep, in a table of several.
    occasion_length : float or "date"
        Days in an occasion, for dated captures; "date" makes each date in the file an occasion.
    start : date, or one a stratum
        When the first occasion begins. The default is midnight before the first set-up or capture.
    merge_repeats : bool
        Count repeats within an occasion once. The default when `occasion_length` is in days.
    assume_working : bool
        Take a capture at a detector recorded as off as proof that it worked.
    sheet, name : str
        The sheet of a workbook, or the object (or list of oSCR frames) in an R file.
    encoding, separator, decimal : str
    dayfirst : bool
        How the text is written, where the file does not show it.

    Examples
    --------
    >>> from io import StringIO
    >>> data = read_captures(StringIO("Tag;Day 1;Day 2;Mass\\n07;1;1;12,5\\n7;0;1;14\\n"))
    >>> data.ids.tolist(), data.individuals["Mass"].tolist()
    (['07', '7'], [12.5, 14.0])
    """
    return read(source, Reading(Options.of(options)))


def read(given: Any, reading: Reading) -> Captures:
    """`read_captures`, leaving an account of its decisions in `reading`."""
    source, options = open_source(given, reading), reading.options
    if not source.objects:
        reading.refuse("anything but an R file", "name")
    if source.objects or source.text is not None:
        reading.refuse("anything but a workbook", "sheet")
    if source.netcdf is not None:
        _expect(source, options, "netcdf")
        reading.refuse("netCDF", *(f.name for f in fields(options) if f.name != "format"))
        reading.note("format: netcdf")
        return netcdf.read_netcdf(source.netcdf, source.name)
    if (
        source.text is not None
        and options.format in (None, "mark")
        and (options.format or mark.is_inp(source))
    ):
        reading.note("format: mark")
        return mark.read_inp(source, reading)
    if title := _capthist_title(source, options):
        return capthist.read_capthist(title, source, reading)
    _expect(source, options, *TABLE_FORMATS)
    table = _capture_table(source, reading)
    stamp.fill_options(table.body.stamp, options, source.name)
    if options.detectors is None and source.path and (files := table.body.stamp.get("detectors")):
        # Only ever a file beside this one, whatever the comment says.
        paths = [source.path.with_name(re.split(r"[/\\]", file)[-1] or "_") for file in files]
        options.detectors = (
            paths[0]
            if len(paths) == 1
            else dict(zip(table.body.stamp["strata"], paths, strict=False))
        )
    roles.claim_named(table)
    table.open("individual")
    roles.keep_one_species(table)
    layout = options.format or _layout(table) or _unrecognised(table)
    if layout in ("wide", "histories"):
        table.check_alignment()
        reading.note(f"format: {layout}")
        return (wide.read_wide if layout == "wide" else wide.read_histories)(table, source)
    if source.objects and options.format is None and options.detectors is not None:
        layout = "oscr"
    return long.read_long(table, source, layout)


def _expect(source: Source, options: Options, *formats: str) -> None:
    if options.format not in (None, *formats):
        raise DataError(
            f"{source.name} is not in the format {options.format!r}. Leave `format` out."
        )


def _capthist_title(source: Source, options: Options) -> str | None:
    if options.format not in (None, "capthist"):
        return None
    source.pick(source.objects, options.name or [], "name")
    titles = [t for t in options.name or source.objects if source.objects[t].inherits("capthist")]
    if len(titles) > 1:
        raise DataError(
            f"{source.name} holds the studies {listed(titles)}. Choose one with `name`."
        )
    return titles[0] if titles else None


def _layout(table: Table) -> str | None:
    options = table.reading.options
    if options.occasion_columns is not None:
        return "wide"
    if table.column("history"):
        return "histories"
    if (
        not table.has_header
        and not {"occasion", "date"} & set(table.claimed.values())
        and wide.bare_history_column(table)
        and len(table.position) < 4
    ):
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
        keys = {vocabulary.key(column) for column in table.position}
        return (
            "spacecap"
            if {"locid", "so"} <= keys
            else "camera"
            if "datetimeoriginal" in keys
            else "long"
        )
    return "wide" if sum(cells.is_binary(table, c) for c in table.free()) > 1 else None


def _unrecognised(table: Table) -> str:
    hint = " It looks like detectors or habitat, not captures." if is_detector_table(table) else ""
    raise DataError(
        f"{table.name}: the layout of the columns {listed(table.position, 30)} was not recognised."
        f"{hint} Name the columns with `individual` and `occasion` (or `date`), with `history`, "
        "or with `occasion_columns`."
    )


def _capture_table(source: Source, reading: Reading) -> Table:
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
    layout = _layout(table)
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
