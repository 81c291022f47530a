"""Tables of counts at detectors, with no animal identified."""

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.unmarked import no_animals
from crmodels.errors import DataError
from crmodels.io.assembly import count_columns, side_tables, sightings, usage
from crmodels.io.assembly.count_columns import Counts
from crmodels.io.assembly.detector_table import from_table
from crmodels.io.assembly.detectors import each_layout, is_detector_table, read_layouts
from crmodels.io.containers.sources import Source
from crmodels.io.formats import long
from crmodels.io.options import as_list
from crmodels.io.parsing.table import Table


def is_by_detector(table: Table) -> bool:
    """Whether the table holds counts alone, with a row a detector."""
    options = table.reading.options
    timed = (options.occasion, options.date, table.column("occasion"), table.column("date"))
    if any(timed) or options.occasion_length is not None:
        return False
    is_implied = options.unmarked_counts is not None and options.detectors is None
    return options.format == "unmarked" or (is_implied and is_detector_table(table))


def read_records(table: Table, source: Source) -> Captures:
    """A row a record, or a row for each detector and occasion with its count."""
    options = table.reading.options
    table.reading.refuse("counts alone", "individual", "unmarked", "unidentified", "missing_ids")
    if (column := table.column("individual")) and len(table.distinct(column)[1]) > 1:
        if len(table.distinct(column)[1]) < len(table):
            table.reading.doubt(
                f"{table.name}: {column!r} was not used, and every row counts as unmarked. If it "
                "holds ids, leave `format` out and name the others with `unmarked`."
            )
        table.claim("not used", column)
    table.claim("individual", table.derive("no id", np.full(len(table), "", dtype=object)))
    options.unmarked = [""]
    return long.read_long(table, source, "unmarked")


def read_by_detector(table: Table, source: Source) -> Captures:
    """A row a detector, with one column of counts or one an occasion, and perhaps x and y."""
    reading, options = table.reading, table.reading.options
    unused = ("individual", "individuals", "unmarked", "unidentified", "missing_ids", "history")
    reading.refuse("a table with a row a detector", *unused, "frequency", "start", "species")
    if options.detector_type not in (None, "count"):
        raise DataError("Counts alone are of detector_type='count'. Leave that option out.")
    titles = options.unmarked_counts or options.occasion_columns or options.count
    options.unmarked_counts = True if titles is None else as_list(titles)
    survey = side_tables.survey(reading, source, {})
    if options.detectors is None:
        if not (table.column("x") and table.column("y")):
            raise DataError(f"{table.name} has no columns x and y. Give them in `detectors`.")
        if titles is not None:
            table.lookup_all(as_list(titles), "unmarked_counts")
        found, counts, names = from_table(table), None, []
    else:
        table = side_tables.opened(table)
        for role in ("stratum", "detector"):
            if isinstance(title := getattr(options, role), str):
                table.claim(role, table.lookup(title, role))
        columns = None if titles is None else table.lookup_all(as_list(titles), "unmarked_counts")
        counts = sightings.from_table(table, "unmarked", columns)
        names = list(counts.frame["stratum"].unique()) if "stratum" in counts.frame else []
        options.unmarked_counts = None
        found = read_layouts(options.detectors, source, names, reading)
    strata = strata_table(survey.pop("strata", None), names or None, found, survey.get("occasions"))
    labels = values.texts(strata.index, "strata")
    layouts = each_layout(found, labels)
    if any(layout.has_periods for layout in layouts):
        raise DataError(
            "The detectors have dates of operation, and the counts have none. Give usage as "
            "columns of effort, or give the counts a row a record with its date."
        )
    counts = counts or count_columns.of_layouts(layouts, labels, "unmarked")
    assert counts is not None
    reading.counts["unmarked"] = counts
    sightings.collect(layouts, labels, source, reading)
    last = np.full(len(labels), counts.width)
    layouts = usage.settle_all(layouts, last, last if counts.width else None)
    arrays = [layout.array for layout in layouts]
    if options.blank == "unsampled":
        arrays = [
            _off_where_blank(array, counts, label if len(labels) > 1 else None)
            for array, label in zip(arrays, labels, strict=True)
        ]
    reading.note("format: unmarked")
    design = Design(
        strata,
        least_occasions=counts.width or None,
        detectors=arrays,
        detector_type="count",
        units=None if options.crs and options.units == "m" else options.units,
        crs=options.crs,
        **survey,
    )
    return Captures._of(no_animals(design))


def _off_where_blank(array: Detectors, counts: Counts, label: str | None) -> Detectors:
    frame = counts.frame if label is None else counts.frame[counts.frame["stratum"] == label]
    if not frame["count"].isna().any() or "detector" not in frame:
        return array
    if not counts.width and not array.usage.size:
        raise DataError("A detector with a blank total was never sampled. Delete its row.")
    effort = array.usage.copy() if array.usage.size else np.ones((len(array), counts.width))
    is_blank = frame["count"].isna().groupby([frame[x] for x in frame if x != "count"])
    blank = frame[is_blank.transform("all")]
    k = pd.Index(array.ids).get_indexer(blank["detector"])
    t = blank["occasion"].to_numpy()[k >= 0] - 1 if counts.width else slice(None)
    if effort.shape[1] >= counts.width:
        effort[k[k >= 0], t] = 0
    return array._with(usage=effort)
