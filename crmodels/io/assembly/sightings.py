"""What a reader adds to the identified records: counts without identity, and telemetry."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, tallies, tally_frames
from crmodels.captures.design import WHOLE_STUDY
from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Bools, Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly import count_columns, row_choice, side_tables, usage
from crmodels.io.assembly.count_columns import Counts
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import KINDS, Reading, as_list
from crmodels.io.parsing import cells, identities, labels, roles, vocabulary
from crmodels.io.parsing.table import Table


def check_options(reading: Reading) -> None:
    """Refuse what cannot be done to records whose animal is not known."""
    options = reading.options
    for kind in (kind for kind in KINDS if getattr(options, kind) is not None):
        if getattr(options, f"{kind}_counts") is not None:
            raise DataError(f"`{kind}` and `{kind}_counts` both give the {kind} records. Keep one.")
        if options.detectors is None:
            raise DataError(
                f"The {kind} records can be used only at detectors. Give `detectors`, or leave "
                "those rows out with `missing_ids`."
            )
        if (
            options.detector_type not in (None, "count")
            or options.merge_repeats
            or options.keep_first
        ):
            raise DataError(
                f"Nothing shows which {kind} records repeat an animal, so every record must "
                "count. Pass detector_type='count', and neither `merge_repeats` nor `keep_first`."
            )


def of_rows(rows: CaptureRows, table: Table, usable: Bools) -> Bools:
    """Put by the rows that have no identity, and say which they are."""
    found = identities.stated(table, table.column("individual") or "")
    for kind, own in found.items():
        at = np.flatnonzero(own & usable)
        count = np.ones(len(at)) if rows.count is None else rows.count[at]
        assert rows.detector is not None
        frame = pd.DataFrame({"stratum": rows.stratum[at], "detector": rows.detector[at]})
        frame["count"] = count
        if (rows.occasion >= 0).any():
            frame["occasion"] = rows.occasion[at] + 1
        table.reading.counts[kind] = Counts(frame, partial(_line, table, at))
        table.reading.note(f"{len(at):,} rows hold {count.sum():,.0f} {kind} records")
    anonymous = identities.are_stated(table)
    if found:
        identities.check_group_sizes(table, anonymous)
    if rows.lost is not None:
        table.reading.problems.add_each(
            anonymous & rows.lost,
            lambda i: f"{table.where(i)}: a loss on capture needs the animal's id. Mend the row.",
        )
    return anonymous & usable


def _line(table: Table, rows: np.ndarray, i: int) -> str:
    return table.where(int(rows[i]))


def collect(layouts: list[Layout], strata: Texts, source: Source, reading: Reading) -> int:
    """Read `unmarked_counts` and `unidentified_counts`, and give the last occasion in them."""
    last = 0
    for kind in KINDS:
        given = getattr(reading.options, f"{kind}_counts")
        if given is None or kind in reading.counts:
            continue
        found = count_columns.of_layouts(layouts, strata, kind)
        if found is None and not source.holds(given) and _are_titles(given):
            raise DataError(
                f"`{kind}_counts` is {given!r}, which is no file, sheet or column of the "
                "detectors' table. Check the spelling."
            )
        table = layouts[0].table if found else None
        if found is None and (is_path(given) or _is_table(given)):
            table = side_table(given, source, reading, f"{kind} counts")
            found = from_table(table, kind)
        for title in sorted(reading.filtered):
            if not (table and table.find(title)) and vocabulary.grouping(title):
                raise DataError(
                    f"`where` chose captures by {title!r}, but `{kind}_counts` has no such column, "
                    "and may count the others too. Give counts in a table with that column."
                )
        reading.counts[kind] = given if found is None else found
        if found is not None and "occasion" in found.frame:
            last = max(last, int(found.frame["occasion"].to_numpy().max(initial=0)))
    return last


def _is_table(given: Any) -> bool:
    """Frames that only the constructors' rules can place, by their index, are left to them."""
    if not isinstance(given, pd.DataFrame):
        return hasattr(given, "read")
    senses = {(vocabulary.meaning(str(title)) or ("",))[0] for title in given.columns}
    return bool(senses & {"detector", "occasion"}) and "count" not in given


def _are_titles(given: Any) -> bool:
    """Whether the option can only have been meant as the names of columns."""
    if isinstance(given, str):
        return not (os.path.exists(given) or set(given) & set("./~"))
    return isinstance(given, list | tuple) and any(isinstance(x, str) for x in given)


def side_table(given: Any, within: Source, reading: Reading, what: str) -> Table:
    """A table beside the captures, with its strata claimed and the unwanted rows left out."""
    options = reading.options
    if within.holds(given):
        table = side_tables.opened(Table(within.table(given, reading), reading))
    else:
        source = open_source(given, reading, f"the table of {what}")
        table = side_tables.only_table(source, reading, [], chosen=False)
    for role in ("stratum", "individual", "detector", "occasion"):
        titles = as_list(getattr(options, role) or [])
        if len(titles) == 1 and (column := table.find(titles[0])):
            table.claim(role, column)
    own = replace(options, species_column=None, where=dict(options.where or {}))
    own.species = options.species if table.column("species") else None
    table.reading = Reading(own, reading.notes, reading.problems)
    row_choice.choose_rows(table)
    table.reading = reading
    if column := table.claim("stratum"):
        table.keep(~np.isin(table.text(column), list(reading.unwanted_strata)))
    roles.doubt_pooling(table, is_spatial=True)
    return table


def from_table(table: Table, kind: str, columns: list[str] | None = None) -> Counts:
    """Counts with a row a detector, a row an occasion, or a row for each pair."""
    keys: dict[str, Any] = {}
    for role in ("stratum", "detector"):
        if column := table.claim(role) or (role == "detector" and table.claim("individual")):
            keys[role] = table.labels(column)
    if column := table.claim("occasion"):
        names = table.reading.options.occasion_labels
        if names and set(table.distinct(column)[1]) <= set(names):
            keys["occasion"] = labels.numbers_of(table, column, names)
        else:
            keys["occasion"] = np.nan_to_num(cells.numbers(table, column, whole=True)).astype(int)
    elif column := table.column("date"):
        raise DataError(
            f"{table.name}: counts beside the captures go by occasion, not by {column!r}. Number "
            f"the occasions, or add these rows to the captures under an id that `{kind}` names."
        )
    if not keys:
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 20)}. Call the one that says "
            "where the counts were made 'detector'."
        )
    for role in "xy":
        table.claim(role)
    columns = columns or count_columns.find(table, kind)
    if "occasion" in keys and len(columns) > 1:
        raise DataError(f"{table.name} has a column of occasions and {listed(columns)}. Keep one.")
    for column in columns:
        table.claim(kind, column)
    if "detector" not in keys and (others := [*table.free()]) and "occasion" not in keys:
        raise DataError(f"{table.name}: if {others[0]!r} names the detectors, call it 'detector'.")
    if len(columns) > 1 or "detector" not in keys:
        table.reading.problems.add_each(
            pd.DataFrame(keys).duplicated().to_numpy(),
            lambda i: (
                f"{table.where(i)} repeats the {' and '.join(keys)} of an earlier row. Keep one, "
                "or if they are at different detectors, call that column 'detector'."
            ),
        )
    if "detector" in keys:
        usage.note_misplaced(table)
    table.report_roles()
    return count_columns.melted(table, columns, np.arange(len(table)), **keys)


def with_counts(data: Captures, source: Source, reading: Reading) -> Captures:
    """The study with the counts that were put by, or that the options name."""
    collect([], data._parts.design.labels, source, reading)
    found = {}
    for kind, counts in reading.counts.items():
        if kind in data.extras:
            raise DataError(f"{source.name} has {kind} records already. Leave `{kind}_counts` out.")
        found[kind] = _placed(counts, data, kind, reading) if isinstance(counts, Counts) else counts
    return data.replace(**found)


def _placed(counts: Counts, data: Captures, kind: str, reading: Reading) -> tallies.Tally:
    frame, design = counts.frame, data._parts.design
    if (
        "stratum" in frame
        and list(design.labels) == [WHOLE_STUDY]
        and frame["stratum"].nunique() < 2
    ):
        frame = frame.drop(columns="stratum")
    if "stratum" not in frame and data.is_stratified:
        raise DataError(f"The study has sessions, so `{kind}_counts` needs a column 'session'.")
    if 0 < counts.width < data.occasions:
        raise DataError(
            f"`{kind}_counts` has columns for {counts.width} occasions, but the study has "
            f"{data.occasions}. Give a column for each, or one of totals."
        )
    if counts.width:
        # Columns past a study's end do no harm if they are empty.
        frame = frame.copy()
        is_spare = (frame["occasion"] > data.occasions) & ~(frame["count"].abs() > 0)
        frame.loc[is_spare, ["occasion", "count"]] = 1, 0
    rows = tally_frames.long_rows(frame, design, None, kind, counts.where)
    checked = tallies.checked(rows, design, kind, counts.where)
    if "detector" in frame and (counts.width or (frame["count"] == 0).any()):
        _doubt_gaps(rows[:, :3].astype(int), data, kind, reading, is_wide=bool(counts.width))
    return tallies.Tally(checked, "occasion" in frame)


def _doubt_gaps(places: Ints, data: Captures, kind: str, reading: Reading, is_wide: bool) -> None:
    """A table that writes its zeros leaves out what was not sampled, and not what was empty."""
    for s, array in enumerate(data.detectors or ()):
        _, t, k = places[places[:, 0] == s].T
        is_unlisted, is_whole = array.usage > 0, (t < 0) | is_wide
        is_unlisted[k[is_whole]] = is_unlisted[k[~is_whole], t[~is_whole]] = False
        if is_unlisted.any():
            detectors, occasions = np.nonzero(is_unlisted)
            when = "" if is_whole.all() else f" (first on occasion {occasions.min() + 1})"
            reading.doubt(
                f"The {kind} counts have no row for detector "
                f"{listed(array.ids[np.unique(detectors)])}{when}, which was taken to have no such "
                "records. Add a row of zeros, or if it was off, say so in its usage."
            )
