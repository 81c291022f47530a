"""Tell tables of lists, removals and batch marks from the rest, and hand them to their readers."""

from dataclasses import fields

import pandas as pd

from crmodels.captures import Captures
from crmodels.errors import DataError
from crmodels.io.containers.sources import Source, is_path
from crmodels.io.formats import batches, counts, lists, removals, wide
from crmodels.io.options import Reading
from crmodels.io.parsing.table import Table

READERS = {
    "lists": lists.read_lists,
    "removals": removals.read_removals,
    "batches": batches.read_batches,
}
_FORMAT_WITH = {"lists": "lists", "effort": "removals"}
_FORMAT_WITH |= dict.fromkeys(("recaptured", "released"), "batches")
_SHARED = (
    *("format", "sheet", "name", "encoding", "separator", "decimal", "dayfirst", "header"),
    *("timezone", "totals_row", "blank", "count", "stratum", "strata", "occasion_table"),
    *("covariates", "species", "species_column", "where", "keep_occasions"),
)
_IN_TURN = ("occasion", "date", "occasion_labels")
_OF_HISTORIES = ("occasion_columns", "states", "detectors")
_USABLE = {
    "lists": (
        *("lists", "frequency", "individual", "individuals"),
        *("drop_empty", "pool_occasions"),
    ),
    "removals": (*_IN_TURN, "effort", "occasion_columns", "pool_occasions"),
    "batches": (*_IN_TURN, "recaptured", "released", "marked", "lost"),
}


def settle_format(reading: Reading) -> None:
    """An option that only one of these formats has says that the table is in it."""
    options = reading.options
    for name, layout in _FORMAT_WITH.items():
        if getattr(options, name) is not None:
            options.format = options.format or layout
            if options.format != layout:
                reading.refuse(f"the format {options.format!r}", name)


def take_stamp(table: Table) -> None:
    """A file from `write_captures` states its format, and the columns that its header cannot."""
    reading, options, stamp = table.reading, table.reading.options, table.body.stamp
    layout = " ".join(stamp["kind"])
    if layout not in READERS or options.format not in (None, layout):
        raise DataError(f"{table.name} was written as {layout}. Leave `format` out.")
    _refuse_others(reading, layout)
    options.format = layout
    options.lists = options.lists or stamp.get("lists")
    if layout != "lists" and options.occasion_labels is None:
        options.occasion_labels = [f"1:{count}" for count in stamp.get("occasions", ())]


def format_of(table: Table) -> str | None:
    """Which of the three a table is, if any."""
    layout = table.reading.options.format or guess_format(table)
    return layout if layout in READERS else None


def guess_format(table: Table) -> str | None:
    """The same by its columns alone. A table that reads as histories is never one of them."""
    options = table.reading.options
    is_told = any(getattr(options, x) is not None for x in _OF_HISTORIES)
    if is_told or table.body.stamp or not table.has_header or not len(table):
        return None
    if table.column("individual") or table.column("history"):
        return None
    # With a number of occasions, a column of counts holds the times that animals were caught.
    has_table = is_path(options.strata) or isinstance(options.strata, pd.DataFrame | dict)
    if counts.is_counts(table) and (options.occasions is not None or has_table):
        return None
    runs = wide.guess_occasion_columns(table)
    if removals.is_by_site(table, runs):
        return "removals"
    if runs:
        return None
    if batches.is_batches(table):
        return "batches"
    if removals.is_by_pass(table):
        return "removals"
    return "lists" if lists.is_lists(table) else None


def read_counted(table: Table, source: Source, layout: str) -> Captures:
    """The study in a table of this format."""
    if "kind" not in table.body.stamp:
        _refuse_others(table.reading, layout)
    table.check_alignment()
    table.reading.note(f"format: {layout}")
    return READERS[layout](table, source)


def _refuse_others(reading: Reading, layout: str) -> None:
    usable = (*_SHARED, *_USABLE[layout])
    others = (x.name for x in fields(reading.options) if x.name not in usable)
    reading.refuse(f"a table of {layout}", *others)
    if reading.options.blank == "unsampled" and layout != "removals":
        raise DataError(f"In a table of {layout}, `blank` can only be 'zero'.")
