"""Tables with a row a capture: plain, secr, oSCR, SPACECAP and camera records."""

import re
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, values
from crmodels.captures.coordinates import neighbour_distance
from crmodels.captures.design import by_stratum, strata_table
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Bools, Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly import calendar, side_tables
from crmodels.io.assembly.capture_rows import study_from_captures
from crmodels.io.assembly.detectors import Layout, read_layouts
from crmodels.io.containers.sources import Source
from crmodels.io.formats import secr
from crmodels.io.parsing import cells, dates, roles, vocabulary
from crmodels.io.parsing.table import Table

_ABOUT_A_CAPTURE = re.compile(
    "(note|comment|remark)s?|observer|recorder|recapture|(new)?recap|bearing|file(name)?|directory"
)
_PROXIMITY_FORMATS = ("camera", "oscr", "spacecap")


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
    if layout == "secr":
        secr.claim_by_position(table)
    stratum = table.claim("stratum")
    individual = _claim_individual_and_time(table)
    placeholder = (table.text(individual) == secr.NO_CAPTURES) & (
        layout == "secr"
        or bool(stratum and not table.body.stamp and _is_alone(table, stratum, individual))
    )
    table.check_alignment(exempt=placeholder)
    survey = side_tables.survey(reading, source, roles.key_columns(table))
    sessions = list(pd.unique(table.labels(stratum))) if stratum else []
    if "strata" in survey:
        sessions = list(values.texts(strata_table(survey["strata"], None).index, "strata"))
    found = None
    if options.detectors is not None:
        found = read_layouts(options.detectors, source, sessions, reading)
    else:
        reading.refuse(
            "captures without `detectors`", "detector_type", "units", "crs", "assume_working"
        )
    if not stratum and isinstance(found, dict):
        raise DataError(
            f"The detectors have sessions, so `stratum` must name a column of {table.name}."
        )
    strata = strata_table(
        survey.pop("strata", None), sessions or None, found, survey.get("occasions")
    )
    labels = values.texts(strata.index, "strata")
    layouts = (
        by_stratum(found, labels, "detectors")
        if isinstance(found, dict)
        else [found] * len(labels)
        if found
        else []
    )
    if stratum is None and len(labels) > 1:
        raise DataError(
            f"`strata` has several rows, so `stratum` must name a column of {table.name}."
        )
    index = (
        pd.Index(labels).get_indexer(table.text(stratum))
        if stratum
        else np.zeros(len(table), dtype=np.int64)
    )
    if (index < 0).any():
        cells.report(
            table,
            stratum or "",
            index < 0,
            f"which is not in `strata` ({listed(labels)}). Add it or mend the label",
        )
        reading.problems.raise_any()
    if layout == "secr" and layouts:
        secr.claim_location(table, layouts, index, ~placeholder)
    detector = _detector_ids(table, layouts, index, placeholder)

    lost: Bools = np.zeros(len(table), dtype=bool)
    usable = ~placeholder
    if table.column("date") and "occasion" not in table.claimed.values():
        layout = "camera" if any(map(calendar.has_periods, layouts)) else layout
        occasion, least, layouts = calendar.cut(table, index, labels, detector, layouts)
        if options.merge_repeats is None and options.occasion_length not in (
            None,
            calendar.EACH_DATE,
        ):
            options.merge_repeats = True
    elif table.column("occasion"):
        reading.refuse("numbered occasions", "occasion_length", "start")
        number = _occasion_numbers(table)
        usable &= number != 0
        occasion, lost = np.abs(number) - 1, number < 0
        stated = {"occasions", "sampled", "occasion_table"} & set(survey) or (
            layouts and all(x.array.usage.size for x in layouts)
        )
        least = _last_occasions(table, occasion, index, labels, layout, bool(stated))
    else:
        occasion, least = np.full(len(table), -1), None
    count = _counts(table)
    if column := table.claim("lost"):
        lost = lost | cells.flags(table, column)
    ids = roles.animal_ids(table, individual)
    rows = CaptureRows(
        ids,
        occasion,
        table.where,
        detector=detector,
        stratum=labels[index],
        count=count,
        lost=lost,
        covariates=_covariates(table, layout, ids, index, usable),
        problems=reading.problems,
    )
    reading.note(f"format: {layout}")
    if layouts:
        kind = options.detector_type or ("proximity" if layout in _PROXIMITY_FORMATS else None)
        if kind is None:
            reading.problems.add(
                f"{table.name} does not say what the detectors are. Give `detector_type`: 'multi' "
                "or 'single' (traps), 'proximity' (cameras, snares) or 'count'."
            )
        survey |= {"detectors": [x.array for x in layouts], "detector_type": kind or "count"}
    survey |= {"strata": strata, "least_occasions": least}
    return study_from_captures(
        rows, usable & (ids != ""), survey, reading, sort=not table.body.stamp
    )


def _is_alone(table: Table, stratum: str, individual: str) -> bool:
    """Whether secr's marker of an empty session occurs, and only in sessions of one row."""
    marked = table.text(individual) == secr.NO_CAPTURES
    shared = pd.Series(table.distinct(stratum)[0]).duplicated(keep=False).to_numpy()
    return bool(marked.any() and not (marked & shared).any())


def _claim_individual_and_time(table: Table) -> str:
    options = table.reading.options
    individual = table.claim("individual")
    by_date = options.date is not None or (
        options.occasion_length is not None and options.occasion is None
    )
    occasion = None if by_date and table.column("date") else table.claim("occasion")
    if (
        occasion
        and options.occasion is None
        and vocabulary.key(occasion) == "day"
        and any(vocabulary.key(c) == "month" for c in table.free())
    ):
        del table.claimed[occasion]
        if not table.column("date"):
            raise DataError(
                f"{table.name}: {occasion!r} may be the day of the month. Give one column of "
                f"dates, or pass occasion={occasion!r} if it numbers the occasions."
            )
        occasion = None
    if occasion and dates.is_date(table.text(occasion)[0]):
        table.claimed[occasion], occasion = "date", None
    has_time = occasion or table.claim("date")
    is_totals = table.column("count") and (
        options.occasions is not None or options.detectors is not None
    )
    if individual is None or not (has_time or is_totals):
        wanted = (
            "the animal's id with `individual`"
            if individual is None
            else "the occasion with `occasion` or `date`"
        )
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}. Name the one that holds "
            f"{wanted}."
        )
    return individual


def _detector_ids(
    table: Table, layouts: list[Layout], index: Ints, placeholder: Bools
) -> Texts | None:
    """Each row's detector: by id, or by finding the detector at its coordinates."""
    if column := table.claim("detector"):
        return table.text(column)
    if not (table.column("x") and table.column("y")):
        if layouts:
            raise DataError(
                f"{table.name} has the columns {listed(table.position, 30)}. Name the one that "
                "holds the detector with `detector`, or its coordinates with `xy`."
            )
        return None
    x, y = table.claim("x") or "", table.claim("y") or ""
    if not layouts:
        return table.text(x) + " " + table.text(y)
    from scipy.spatial import KDTree

    xy = np.nan_to_num(
        np.column_stack([secr.loose_numbers(table, column) for column in (x, y)]), nan=1e150
    )
    # A place with no detector keeps its coordinates as its id, and is reported as unknown.
    ids = "at " + table.text(x) + ", " + table.text(y)
    for s, layout in enumerate(layouts):
        rows, array = np.flatnonzero((index == s) & ~placeholder), layout.array
        tolerance = np.nan_to_num(neighbour_distance(array.xy)) / 100
        distance, nearest = KDTree(array.xy).query(xy[rows], k=2)
        hit = distance[:, 0] <= tolerance
        if (distance[hit, 1] == distance[hit, 0]).any():
            raise DataError(
                f"Two detectors stand at one place, so {table.name} must give their ids."
            )
        ids[rows[hit]] = array.ids[nearest[hit, 0]]
    return ids


def _occasion_numbers(table: Table) -> Ints:
    """Occasions from 1, negative for a loss, and 0 where the cell has been reported."""
    column = table.column("occasion") or ""
    number = cells.numbers(table, column, whole=True)
    cells.report(table, column, number == 0, "but occasions are numbered from 1. Add 1 to them all")
    large = np.abs(number) > values.MAX_OCCASIONS
    cells.report(
        table,
        column,
        large,
        f"past the limit of {values.MAX_OCCASIONS:,} occasions. For dates, use `date`",
    )
    return np.where(large, 0, np.nan_to_num(number)).astype(np.int64)


def _last_occasions(
    table: Table, occasion: Ints, index: Ints, labels: Texts, layout: str, stated: bool
) -> Ints:
    """The number of occasions in each stratum, as far as the captures show it."""
    last = np.zeros(len(labels), dtype=np.int64)
    np.maximum.at(last, index, occasion + 1)
    most = max(last.max(), 1)
    used = np.unique(occasion[occasion >= 0])
    if not stated and len(used):
        if len(used) < most / 2 and (most > 10 or used[0] > 2):
            table.reading.problems.add(
                f"{table.where(int(occasion.argmax()))}: occasions reach {most}, but only "
                f"{len(used)} have captures. Number them 1, 2, 3, ..., or confirm with `occasions`."
            )
        table.reading.note(
            "the number of occasions is taken from the last capture (see `occasions`)"
        )
        if layout != "secr" and (last < most).any():
            table.reading.doubt(
                f"{table.name}: stratum {listed(labels[last < most])} has no capture on occasion "
                f"{most}, but was taken to be sampled until then. Confirm with `occasions`."
            )
    return np.where((last > 0) & (layout == "secr"), last, most)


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


def _covariates(table: Table, layout: str, ids: Texts, index: Ints, usable: Bools) -> pd.DataFrame:
    """Covariates a row. Columns that plainly describe the capture, not the animal, are left out."""
    reading = table.reading
    if reading.options.covariates is None:
        for column in [c for c in table.free() if c not in table.reserved]:
            role = (vocabulary.meaning(column) or ("",))[0]
            if (
                role in ("date", "time", "occasion", "detector", "x", "y")
                or _ABOUT_A_CAPTURE.fullmatch(vocabulary.key(column))
                or (layout == "camera" and vocabulary.key(column) not in ("sex", "age", "ageclass"))
            ):
                table.claim("not used", column)
            elif (
                not table.has_header
                and (row := _first_change(table, column, ids, index, usable)) is not None
            ):
                table.claim("not used", column)
                reading.doubt(
                    f"{table.where(row)}: the unnamed column {column} changes within animal "
                    f"{ids[row]!r}, so it was left out. Choose columns with `covariates`."
                )
    return cells.covariates(table, roles.covariate_columns(table))


def _first_change(table: Table, column: str, ids: Texts, index: Ints, usable: Bools) -> Any:
    cell = table.text(column)
    rows = pd.DataFrame({"stratum": index, "id": ids, "cell": cell})[
        usable & ~cells.is_missing(cell)
    ]
    changes = rows.duplicated(["stratum", "id"]) & ~rows.duplicated()
    return int(changes.idxmax()) if changes.any() else None
