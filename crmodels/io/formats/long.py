"""Tables with a row a capture: plain, secr, oSCR, SPACECAP and camera records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, values
from crmodels.captures.design import strata_table
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Bools, Ints, listed
from crmodels.errors import DataError
from crmodels.io.assembly import (
    calendar,
    period_columns,
    row_choice,
    sessions,
    side_tables,
    sightings,
    usage,
)
from crmodels.io.assembly.capture_rows import study_from_captures
from crmodels.io.assembly.detectors import each_layout, read_layouts
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.sources import Source
from crmodels.io.formats import long_covariates, long_detectors, long_occasions, secr
from crmodels.io.options import as_list
from crmodels.io.parsing import cells, identities, roles, states, vocabulary
from crmodels.io.parsing.dates import Times
from crmodels.io.parsing.table import Table

ALONE = " If it holds counts at detectors, with no animal identified, pass format='unmarked'."
CATCHES = " If it holds the catch of each sample, pass format='removals' or format='batches'."
_MOST_FATES = 20


def dialect(table: Table) -> str:
    """Which program's table of captures this is, by its columns."""
    keys = {vocabulary.key(column) for column in table.position}
    if {"locid", "so"} <= keys:
        return "spacecap"
    return "camera" if "datetimeoriginal" in keys else "long"


def read_long(table: Table, source: Source, layout: str) -> Captures:
    """Read captures under `layout`, which cameras' dates of operation may refine to 'camera'."""
    reading, options = table.reading, table.reading.options
    reading.refuse(
        "a table with a row a capture", "history", "frequency", "occasion_columns", "groups"
    )
    sightings.check_options(reading)
    has_labels = options.occasion_labels is not None
    individual, placeholder = _claim_roles(table, layout)
    is_dated = table.column("date") and "occasion" not in table.claimed.values()
    moments = calendar.capture_times(table) if is_dated else None
    survey = side_tables.survey(reading, source, roles.key_columns(table))
    strata, layouts = _strata_and_layouts(table, source, survey, moments)
    labels = values.texts(strata.index, "strata")
    index = calendar.stratum_index(table, labels)
    if (index < 0).any():
        fault = f"which is not in `strata` ({listed(labels)}). Add it or mend the label"
        cells.report(table, table.column("stratum") or "", index < 0, fault)
        reading.problems.raise_any()
    if layout == "secr" and layouts:
        secr.claim_location(table, layouts, index, ~placeholder)
    detector = long_detectors.detector_ids(table, layouts, index, placeholder)

    if layouts and detector is not None:
        sessions.check_shared(table, layouts, index, detector, moments)
    number, least = np.zeros(len(table), dtype=np.int64), None
    if moments is not None:
        reading.refuse("dated captures", "occasion_labels")
        layout = "camera" if any(x.has_periods for x in layouts) else layout
        occasion, least, layouts = calendar.cut(table, moments, index, labels, detector, layouts)
        number = occasion + 1
        is_cut = options.occasion_length not in (None, calendar.EACH_DATE)
        if options.merge_repeats is None and is_cut:
            options.merge_repeats = True
    elif table.column("occasion"):
        reading.refuse("numbered occasions", "occasion_length", "start")
        number = long_occasions.numbers(table)
    occasion, is_timed = np.abs(number) - 1, is_dated or table.column("occasion")
    period_columns.of_occasions(table, occasion)
    stated = calendar.stated_lengths(survey["occasions"], labels) if "occasions" in survey else None
    last = long_occasions.last_captures(occasion, index, len(labels))
    counted = sightings.collect(layouts, labels, source, reading)
    layouts = usage.settle_all(layouts, last, stated, options.format == "oscr")
    if counted and moments is None and not _is_stated(survey, layouts) and not has_labels:
        survey["occasions"] = max(counted, int(last.max()))
    is_stated = _is_stated(survey, layouts) or has_labels
    if is_timed and moments is None:
        least = long_occasions.lengths(table, occasion, index, labels, layout == "secr", is_stated)
        names = long_occasions.label_table(table)
        if names is not None and (stated is None or stated.max() == len(names)):
            widths = {x.array.usage.shape[1] for x in layouts} - {0, len(names)}
            survey = (
                survey if widths or "sampled" in survey else {"occasion_table": names, **survey}
            )
    if is_timed and not is_stated and options.occasion_length != calendar.EACH_PERIOD:
        reading.caveats.append(calendar.ENDS_AT_LAST_CAPTURE)

    usable = ~placeholder & ((number != 0) | (not is_timed))
    count, lost = _counts(table), _losses(table) | (number < 0)
    ids = roles.animal_ids(table, individual, is_long=True)
    rows = CaptureRows(ids, occasion, table.where, detector, labels[index], count, lost)
    if (state := states.of_rows(table)) is not None:
        states.report_unknown(table, usable & (state < 0) & (True if count is None else count > 0))
        rows.states, rows.state = states.names(options), state
    anonymous = sightings.of_rows(rows, table, usable)
    usable &= ~anonymous
    rows = long_covariates.described(rows, table, layout, usable, is_spatial=bool(layouts))
    reading.note(f"format: {layout}")
    if layouts:
        survey |= {
            "detectors": [x.array for x in layouts],
            "detector_type": long_detectors.detector_type(table, layout, rows),
        }
        if survey["detector_type"] == "count" and moments is not None:
            long_detectors.doubt_twin_cameras(table, rows, moments)
    survey |= {"strata": strata, "least_occasions": least}
    usable &= ids != ""
    return study_from_captures(
        rows, usable, survey, reading, sort=not table.body.stamp, moments=moments, others=anonymous
    )


def _is_stated(survey: dict[str, Any], layouts: list[Layout]) -> bool:
    """Whether the number of occasions is known apart from the captures."""
    has_usage = bool(layouts) and all(x.has_usage for x in layouts)
    return has_usage or bool({"occasions", "sampled", "occasion_table"} & set(survey))


def _claim_roles(table: Table, layout: str) -> tuple[str, Bools]:
    """The column of ids, and which rows only mark a session that caught nothing."""
    options = table.reading.options
    if layout == "secr":
        secr.claim_by_position(table)
    stratum, individual = table.claim("stratum"), table.claim("individual")
    has_time = long_occasions.claim_time(table)
    if individual is None or not (has_time or table.column("count")):
        wanted = (
            "the animal's id with `individual`"
            if individual is None
            else "the occasion with `occasion` or `date`"
        )
        other = "" if individual else CATCHES if options.detectors is None else ALONE
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}. Name the one that holds "
            f"{wanted}.{other}"
        )
    if not has_time and options.individual is None and _may_be_frequencies(table, individual):
        raise DataError(
            f"{table.name}: {individual!r} may be each animal's id, or say how many animals share "
            f"a count. Pass individual={individual!r} or frequency={individual!r}."
        )
    if not has_time and options.occasions is None and options.detectors is None:
        raise DataError(
            f"{table.name} counts captures, and does not say when they were made. Give the number "
            "of `occasions`, or name the column that holds the occasion with `occasion`."
        )

    def placeholders() -> Bools:
        is_marked = layout == "secr" or bool(
            stratum and not table.body.stamp and _is_alone(table, stratum, individual)
        )
        return (table.text(individual) == secr.NO_CAPTURES) & is_marked

    table.check_alignment(exempt=(placeholder := placeholders()))
    identities.check_words(table, individual)
    row_choice.drop_unidentified(table, individual)
    return individual, placeholder if len(placeholder) == len(table) else placeholders()


def _may_be_frequencies(table: Table, column: str) -> bool:
    is_each_once = len(table.distinct(table.column("count") or "")[1]) == len(table) > 1
    is_numbered = all(map(str.isdecimal, table.distinct(column)[1]))
    return (
        vocabulary.key(column) in ("animal", "individual")
        and is_each_once
        and is_numbered
        and not table.body.stamp
    )


def _strata_and_layouts(
    table: Table, source: Source, survey: dict[str, Any], moments: Times | None
) -> tuple[pd.DataFrame, list[Layout]]:
    """The table of strata, and the detectors of each if there are any."""
    reading, options, stratum = table.reading, table.reading.options, table.column("stratum")
    if stratum:
        roles.stratum_labels(table, stratum)
    names = list(reading.strata_as_met) if stratum else []
    if "strata" in survey:
        names = list(values.texts(strata_table(survey["strata"], None).index, "strata"))
    elif stratum and table.aside:
        # A site where only other species were caught is a site with no captures.
        others = [x for x in table.aside.distinct(stratum)[1] if x and x not in names]
        is_listed = (
            isinstance(options.detectors, list | tuple) and len(options.detectors) == len(names) > 1
        )
        is_keyed = isinstance(options.detectors, Mapping) or np.ndim(survey.get("occasions", 0))
        names += [] if is_listed or is_keyed else others
    found = None
    if options.detectors is not None:
        found = read_layouts(options.detectors, source, names, reading)
    else:
        unused = ("detector_type", "units", "crs", "assume_working", "usage_columns", "usage_as")
        reading.refuse("captures without `detectors`", *unused)
    if isinstance(found, dict):
        found = sessions.of_strata(table, found)
    if not stratum and isinstance(found, dict):
        stratum = table.claim(
            "stratum", table.derive("session", sessions.of_captures(table, found, moments))
        )
        names = names or list(found)
    if not stratum and options.stratum is not None:
        table.lookup(as_list(options.stratum)[0], "stratum")
    if np.ndim(survey.get("occasions", 0)) and len(survey["occasions"]) > len(names):
        names = [*names, *reading.unwanted_strata]
    strata = strata_table(survey.pop("strata", None), names or None, found, survey.get("occasions"))
    labels = values.texts(strata.index, "strata")
    if stratum is None and len(labels) > 1:
        raise DataError(
            f"`strata` has several rows, so `stratum` must name a column of {table.name}."
        )
    layouts = each_layout(found, labels) if found else []
    timed = [x for x in reading.filtered if vocabulary.grouping(x) == "time"]
    unplaced = [x for x in timed if vocabulary.key(x) not in reading.stratum_columns]
    if (
        unplaced
        and not isinstance(found, dict)
        and any(x.has_periods or x.has_usage for x in layouts)
    ):
        reading.doubt(
            f"The captures of every other {unplaced[0]} were left out, and none of the detectors' "
            "effort. If that covers those too, choose with `keep_occasions` instead."
        )
    return strata, layouts


def _losses(table: Table) -> Bools:
    if column := table.claim("lost"):
        return cells.losses(table, column)
    for column in table.free():
        words = table.distinct(column)[1]
        is_fate = column not in table.reserved and len(words) < _MOST_FATES
        if is_fate and len(dead := words[cells.says_dead(words)]):
            table.reading.doubt(
                f"{table.name}: {column!r} holds {listed(dead)}, but every animal was taken to be "
                f"released. Pass lost={column!r}, or confirm by naming it in `covariates`."
            )
    return np.zeros(len(table), dtype=bool)


def _is_alone(table: Table, stratum: str, individual: str) -> bool:
    """Whether secr's marker of an empty session occurs, and only in sessions of one row."""
    marked = table.text(individual) == secr.NO_CAPTURES
    shared = pd.Series(table.distinct(stratum)[0]).duplicated(keep=False).to_numpy()
    return bool(marked.any() and not (marked & shared).any())


def _counts(table: Table) -> Ints | None:
    column = table.claim("count")
    if column is None and (
        spare := table.column("frequency") or (not table.column("x") and table.column("y"))
    ):
        raise DataError(
            f"{table.name}: {spare!r} may count the detections in each row. Pass count={spare!r} "
            "if it does, or else name it in `covariates`."
        )
    if column is None:
        return None
    codes, words = table.distinct(column)
    count = cells.parse_flags(words)
    count = np.where(np.isnan(count), cells.parse_numbers(table, column, words, codes), count)
    if table.reading.options.blank == "zero":
        count[cells.is_missing(words)] = 0
    faulty = ~((count >= 0) & (count <= 1e9) & (count == np.floor(count)))
    cells.report(table, column, faulty[codes], "but must be a whole number of detections")
    return np.where(faulty, 1, count).astype(np.int64)[codes]
