"""Detector files: secr's traps, oSCR's tdf, SPACECAP's traps and camera stations."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Detectors
from crmodels.captures.design import by_stratum
from crmodels.captures.detectors import as_detectors
from crmodels.captures.values import Floats, listed, natural_key
from crmodels.errors import DataError
from crmodels.io.containers import grid
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.containers.text import BLANKS
from crmodels.io.options import Reading
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.places import has_degree_headers, read_xy
from crmodels.io.parsing.table import Table

_USAGE_STEM = re.compile("[xvotkds]?|so|occ|occasion|day|night|week|usage|use|effort|op|oper")


@dataclass
class Layout:
    """Detectors as read. `table` has a row for each, where they came from one."""

    array: Detectors
    label: str = ""
    table: Table | None = None
    rows: Any = None


def is_detector_table(table: Table) -> bool:
    """Whether a sheet or data frame looks like a list of detectors."""
    return bool(table.column("x") and table.column("y")) and not (
        table.column("occasion") or (table.column("date") and table.column("individual"))
    )


def read_layouts(
    given: Any, within: Source, sessions: Sequence[str], reading: Reading
) -> Layout | dict[str, Layout]:
    """The `detectors` argument: one layout for all sessions, or one a session.

    `sessions` are their labels, in the order in which the captures or `strata` give them.
    """
    if isinstance(given, Mapping):
        return {str(label): _one(entry, within, reading) for label, entry in given.items()}
    several = (
        isinstance(given, list | tuple)
        and len(given)
        and (isinstance(given[0], Table | Detectors) or is_path(given[0]) or np.ndim(given[0]) == 2)
    )
    if several and len(given) > 1:
        return _match([_one(entry, within, reading) for entry in given], sessions, reading)
    found = _read(given[0] if several else given, within, reading)
    if isinstance(found, dict) and not sessions and len(found) == 1:
        return next(iter(found.values()))
    return found


def _one(given: Any, within: Source, reading: Reading) -> Layout:
    found = _read(given, within, reading)
    if isinstance(found, Layout):
        return found
    if len(found) > 1:
        raise DataError("A file of detectors with several sessions must be given on its own.")
    return next(iter(found.values()))


def _read(given: Any, within: Source, reading: Reading) -> Layout | dict[str, Layout]:
    if isinstance(given, str) and within.text is None and given in within.grids(reading):
        given = Table(within.tables[given], reading)
    elif is_path(given) or isinstance(given, pd.DataFrame) or hasattr(given, "read"):
        source = open_source(given, reading, "the DataFrame of detectors")
        tables = [Table(found, reading) for found in source.grids(reading).values()]
        if len(tables) != 1:
            tables = list(filter(is_detector_table, tables))
        if len(tables) != 1:
            raise DataError(
                f"{source.name} holds {len(tables)} tables of detectors. "
                "Read the one you want with `read_table`, and pass that as `detectors`."
            )
        given = tables[0]
        if source.path and not source.objects:
            given.body.label = source.path.stem
    return _from_table(given) if isinstance(given, Table) else Layout(as_detectors(given))


def _from_table(table: Table) -> Layout | dict[str, Layout]:
    options = table.reading.options
    table.open("detector")
    if (
        table.has_header
        and not (table.column("x") and table.column("y"))
        and table.body.separator == BLANKS
    ):
        table.has_header = False
    if not table.has_header or table.body.separator == BLANKS:
        table = _with_tail_split(table)
    else:
        table.check_alignment()
    session = table.claim("stratum", _same_name(table, options.stratum))
    label = table.claim("detector", _same_name(table, options.detector)) or table.claim(
        "individual"
    )
    first = next(iter(table.free()), None)
    if (
        label is None
        and first not in (table.column("x"), table.column("y"))
        and len(table.free()) > 2
    ):
        label = table.claim("detector", first)
    xy = read_xy(table)
    if has_degree_headers(table) and options.crs is None and options.units is None:
        raise DataError(
            f"{table.name} gives longitude and latitude. Pass crs='EPSG:4326' to project them."
        )
    if options.units is None and re.search(r"(?i)km\W*$", table.column("x") or ""):
        options.units = "km"
    ids = table.labels(label) if label else np.arange(1, len(table) + 1).astype(str).astype(object)
    groups = table.labels(session) if session else np.full(len(table), "")
    repeated = pd.DataFrame({"session": groups, "id": ids}).duplicated().to_numpy()
    cells.report(table, label or "", repeated, "as in an earlier row. Give each detector one row")
    for role in ("setup", "retrieval"):
        table.claim(role)
    for column in table.free():
        if re.fullmatch(r"problem\d*(from|to)", vocabulary.key(column)):
            table.claim("problems", column)
    usage = _usage(table)
    table.report_roles()
    free = [c for c in table.free() if not (table.position[c] == 0 and c in table.unnamed)]
    covariates = cells.covariates(table, free)

    def layout(rows: Any) -> Layout:
        own = covariates.iloc[rows]
        array = Detectors(
            xy[rows],
            ids=ids[rows],
            usage=None if usage is None else np.nan_to_num(usage[rows]).clip(0),
            covariates=own.dropna(axis=1, how="all") if session else own,
        )
        return Layout(array, table.body.label, table, rows)

    found = {s: layout(np.flatnonzero((groups == s) & ~repeated)) for s in pd.unique(groups)}
    return found if session else found[""]


def _same_name(table: Table, title: str | None) -> str | None:
    if title is None or not table.has_header:
        return None
    return next((c for c in table.free() if vocabulary.key(c) == vocabulary.key(title)), None)


def _with_tail_split(table: Table) -> Table:
    """secr's `id x y [usage] [/ covariates]`, with the slash and each value in its own cell."""
    body = table.body
    titles = [c for c in table.position if c not in table.unnamed] if table.has_header else []

    def tokens(row: int) -> list[str]:
        found = body.row(row)[min(table.position.values()) :]
        tail = " ".join(found[3:]).split("#")[0]
        if body.separator == BLANKS and table.has_header and "/" not in tail:
            return [cell for cell in found if cell]
        return found[:3] + tail.replace("/", " / ", 1).split()

    rows = [(int(line), tokens(i)) for i, line in enumerate(body.lines)]
    width = len(rows[0][1])
    names = [*body.stamp.get("covariates", ())]
    if names:
        titles = ["detector", "x", "y", *[""] * (width - 3 - len(names)), *names]
    elif len(titles) != width or "/" in rows[0][1] or table.unnamed:
        known = table.has_header and table.column("x") == titles[0]
        titles = ["", *titles] if known and width == len(titles) + 1 else titles[:3]
    split = grid.from_rows(rows, body.name, separator=BLANKS, label=body.label)
    header = titles or [str(i) for i in range(split.codes.shape[1])]
    result = Table(replace(split, header=header, stamp=body.stamp), table.reading)
    result.check_alignment()
    return result


def _usage(table: Table) -> Floats | None:
    free = [column for column in table.free() if column not in table.reserved]
    slash = next((c for c in free if set(table.distinct(c)[1]) == {"/"}), None)
    after_y = [c for c in free if table.position[c] > table.position[table.column("y") or ""]]
    if slash:
        table.claim("slash", slash)
        columns = [c for c in after_y if table.position[c] < table.position[slash]]
    elif column := table.column("usage"):
        columns = [column]
    elif table.body.separator == BLANKS and after_y and set(after_y) <= set(table.unnamed):
        columns = after_y
    else:
        columns = _named_usage(table, [column for column in free if column not in table.unnamed])
    for column in columns:
        table.claim("usage", column)
    if not columns:
        return None
    words = table.text(columns[0])
    one_occasion = np.array_equal(table.reading.options.occasions, 1)
    if len(columns) == 1 and not one_occasion and all(w.isascii() and w.isdecimal() for w in words):
        lengths = np.array([len(word) for word in words])
        cells.report(
            table,
            columns[0],
            lengths != lengths.max(),
            f"but usage has a digit for each of {lengths.max()} occasions. If a spreadsheet "
            "dropped leading zeros, restore them; if this is a covariate, put '/' before it",
        )
        return np.array([list(word.zfill(lengths.max())) for word in words]).astype(float)
    return np.column_stack([_effort(table, column) for column in columns])


def _effort(table: Table, column: str) -> Floats:
    codes, words = table.distinct(column)
    effort = cells.parse_numbers(table, column, words, codes)
    effort = np.where(np.isnan(effort), cells.parse_flags(words), effort)
    if table.reading.options.blank is not None:
        effort[cells.is_missing(words)] = 0
    cells.report(
        table,
        column,
        ~(effort >= 0)[codes],
        "but usage must be 0 or a positive effort. If blanks mean off, pass blank='unsampled'",
    )
    return effort[codes]


def _named_usage(table: Table, free: list[str]) -> list[str]:
    if days := dates.in_date_order(free, table.reading.options.dayfirst, table.name):
        return days
    stems = {
        s: run for s, run in vocabulary.numbered_runs(free).items() if _USAGE_STEM.fullmatch(s)
    }
    runs = list(stems.values())
    # R names columns by position, so its V and X may start anywhere.
    late = any(min(run) > 1 and stem not in ("v", "x") for stem, run in stems.items())
    if len(runs) > 1 or late or not all(map(vocabulary.is_consecutive, runs)):
        raise DataError(
            f"{table.name}: the usage columns are unclear among "
            f"{listed(c for run in runs for c in run.values())}. Name them 1, 2, 3, ... without "
            "a gap."
        )
    if runs:
        return list(runs[0].values())
    flags = [column for column in free if cells.is_binary(table, column)]
    effort = [column for column in free if vocabulary.key(column) in ("effort", "trapnights")]
    if len(flags) > 2 or effort:
        table.reading.doubt(
            f"{table.name}: {listed(effort or flags)} read as covariates, not as usage. "
            "For usage, give a column an occasion, named 1, 2, 3, ..."
        )
    return []


def _match(layouts: list[Layout], sessions: Sequence[str], reading: Reading) -> dict[str, Layout]:
    """Pair files with sessions by name where the names allow, and otherwise by order."""
    by_stratum(layouts, np.array(sessions or ["all"], dtype=object), "detectors")
    names = [Path(layout.label).name for layout in layouts]
    fits = np.array([[_mentions(name, session) for name in names] for session in sessions])
    # 'grid_10_east' mentions both '10' and '10_east': the longer label has the better claim.
    claims = fits * np.array([len(session) for session in sessions])[:, None]
    fits &= claims == claims.max(axis=0)
    order = np.arange(len(sessions))
    if (fits.sum(axis=0) == 1).all() and (fits.sum(axis=1) == 1).all():
        order = fits.argmax(axis=1)
    else:
        sorted_alike = reading.options.strata is not None or list(sessions) == sorted(
            sessions, key=natural_key
        )
        if not sorted_alike or (fits.any(axis=1) & ~fits.diagonal()).any():
            raise DataError(
                f"It is unclear which of {listed(names)} belongs to which of the sessions "
                f"{listed(sessions)}. Give `detectors` as a dict from session to file."
            )
    pairs = {session: layouts[i] for session, i in zip(sessions, order, strict=True)}
    reading.note(
        "detectors: " + ", ".join(f"{s} from {x.label or 'a table'}" for s, x in pairs.items())
    )
    return pairs


def _mentions(name: str, session: str) -> bool:
    before = r"(?<!\d)" if session[:1].isdigit() else r"(?<![^\W\d_])" if len(session) < 4 else ""
    after = r"(?!\d)" if session[-1:].isdigit() else r"(?![^\W\d_])" if len(session) < 4 else ""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    pattern = re.compile(before + re.escape(session) + after, re.IGNORECASE)
    return bool(pattern.search(name) or pattern.search(spaced))
