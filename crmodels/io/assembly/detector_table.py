"""A table of detectors: secr's traps, oSCR's tdf, SPACECAP's traps or camera stations."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from crmodels.captures import Detectors, measurements
from crmodels.captures.coordinates import neighbour_distance
from crmodels.captures.values import Floats, Ints, Texts, listed, serial_ids
from crmodels.errors import DataError
from crmodels.io.assembly import count_columns, operation, usage
from crmodels.io.assembly.layout import Layout, has_periods
from crmodels.io.containers import grid
from crmodels.io.containers.text import BLANKS
from crmodels.io.options import KINDS, as_list
from crmodels.io.parsing import cells, composed, vocabulary
from crmodels.io.parsing.places import has_degree_headers, read_xy
from crmodels.io.parsing.table import Table

_DAYS_BETWEEN_SEASONS = 60


def from_table(table: Table) -> Layout | dict[str, Layout]:
    """One layout, or one for each session in the table."""
    table = _opened(table)
    options = table.reading.options
    session = table.claim("stratum", _session_column(table))
    label = table.claim("detector", _same_name(table, options.detector)) or table.claim(
        "individual"
    )
    if label is None and (first := _unnamed_ids(table)):
        label = table.claim("detector", first)
    xy = _coordinates(table)
    ids = table.labels(label) if label else serial_ids(len(table))
    for role in ("setup", "retrieval"):
        table.claim(role)
    for column in table.free():
        if re.fullmatch(r"problem\d*(from|to)", vocabulary.key(column)):
            table.claim("problems", column)
    session = session or _seasons(table, ids)
    groups = table.labels(session) if session else np.full(len(table), "")
    table.reading.stratum_columns |= {vocabulary.key(session)} if session else set()
    _check_repeats(table, label or "", groups, ids)
    count_columns.claim_in_detectors(table)
    columns = usage.claim_columns(table)
    table.report_roles()
    free = [c for c in table.free() if not (table.position[c] == 0 and c in table.unnamed)]
    covariates = cells.covariates(table, free)

    def layout(rows: Ints) -> Layout:
        station, names = pd.factorize(ids[rows])
        own, varying = measurements.split(covariates.iloc[rows], station, len(names))
        if varying:
            table.reading.note(
                f"{table.name}: {listed(varying)} differs within a station: not used"
            )
        own = own.dropna(axis=1, how="all") if session else own
        array = Detectors(_places(table, xy, rows, station), ids=names, covariates=own)
        return Layout(array, table.body.label, table, rows, station, columns)

    found = {s: layout(np.flatnonzero(groups == s)) for s in pd.unique(groups)}
    return found if session else found[""]


def _unnamed_ids(table: Table) -> str | None:
    """The first column, unless it is a coordinate, or one of a run of columns of counts."""
    options, free = table.reading.options, table.free()
    if len(free) < 3 or free[0] in (table.column("x"), table.column("y")):
        return None
    runs = vocabulary.numbered_runs([x for x in free if x not in table.unnamed]).values()
    is_in_run = any(len(run) > 1 and free[0] in run.values() for run in runs)
    has_counts = any(getattr(options, f"{kind}_counts") is not None for kind in KINDS)
    return None if is_in_run and has_counts else free[0]


def _opened(table: Table) -> Table:
    table.open("detector")
    is_placed = table.column("x") and table.column("y")
    if table.has_header and not is_placed and table.body.separator == BLANKS:
        table.has_header = False
    if not table.has_header or table.body.separator == BLANKS:
        return _with_tail_split(table)
    table.check_alignment()
    if not is_placed and table.reading.options.format == "oscr" and len(table.position) > 2:
        columns = [c for c in table.position if not (c in table.unnamed and c == "V1")]
        for role, column in zip(("detector", "x", "y"), columns, strict=False):
            table.claim(role, column)
    return table


def _coordinates(table: Table) -> Floats:
    options, xy = table.reading.options, read_xy(table)
    if has_degree_headers(table) and options.crs is None and options.units is None:
        raise DataError(
            f"{table.name} gives longitude and latitude. Pass crs='EPSG:4326' to project them."
        )
    if options.units is None and re.search(r"(?i)km\W*$", table.column("x") or ""):
        if options.crs is not None:
            return 1000 * xy
        options.units = "km"
    if "coordinates" in table.body.stamp and options.units == "km":
        # Metres, for secr. Moving the decimal point in the text gives back the same floats.
        columns = (table.text(table.column(axis) or "") for axis in "xy")
        return np.array([[float(Decimal(x).scaleb(-3)) for x in own] for own in columns]).T
    return xy


def _same_name(table: Table, title: object) -> str | None:
    return table.find(title) if isinstance(title, str) and table.has_header else None


def _session_column(table: Table) -> str | None:
    """The column that `stratum` names, or those of its several that the table has, joined."""
    named = {x: _same_name(table, x) for x in as_list(table.reading.options.stratum or [])}
    columns = [column for column in named.values() if column]
    if len(named) > 1 and columns:
        table.reading.session_parts = [title for title, column in named.items() if column]
    if len(columns) < 2:
        return next(iter(columns), None)
    for column in columns:
        table.claim("stratum parts", column)
    return table.derive("session", composed.joined(table, columns, ":"))


def _seasons(table: Table, ids: Texts) -> str | None:
    """The column that parts the rows of detectors which were set more than once."""
    is_repeated = not pd.Index(ids).is_unique
    for column in table.free() if is_repeated else ():
        pairs = pd.DataFrame({"id": ids, "group": table.text(column)}).drop_duplicates()
        if vocabulary.grouping(column) and pairs["id"].duplicated().any():
            return table.claim("stratum", column)
    if not (table.column("setup") and table.column("retrieval")):
        return None
    start, stop = operation.read_spans(table)[0]
    run = operation.runs_of(start, stop, _DAYS_BETWEEN_SEASONS)
    if not run.any():
        return None
    asked = as_list(table.reading.options.stratum or [])
    is_yearly = list(map(vocabulary.key, asked)) == ["year"]
    if not (is_repeated or is_yearly):
        table.reading.doubt(
            f"{table.name}: no station ran for {_DAYS_BETWEEN_SEASONS} days or more, and all were "
            "read as one survey. To part the seasons, pass stratum='year', or add a column "
            "'session'."
        )
        return None
    firsts = pd.Series(start).groupby(run).min().dt
    labels = firsts.strftime("%Y" if firsts.year.is_unique else "%Y-%m-%d").to_numpy(dtype=object)
    (table.reading.note if is_yearly else table.reading.doubt)(
        f"{table.name}: no station ran for {_DAYS_BETWEEN_SEASONS} days or more, so the study was "
        f"cut into the sessions {listed(labels)}. To choose them, add a column 'session'."
    )
    return table.claim("stratum", table.derive("session", labels[run]))


def _check_repeats(table: Table, label: str, groups: Texts, ids: Texts) -> None:
    """A station may have several rows if they name cameras, or have dates of operation."""
    keys = pd.DataFrame({"session": groups, "id": ids})
    if not keys.duplicated().any():
        return
    for column in table.free():
        if vocabulary.is_camera(column):
            keys["camera"] = table.text(table.claim("camera", column) or "")
    if has_periods(table):
        keys["row"] = list(map(tuple, table.body.codes))
    repeated = keys.duplicated().to_numpy()
    cells.report(table, label, repeated, "as in an earlier row. Give each detector one row")
    if not repeated.any():
        table.reading.note(f"{table.name}: a station works while any of its cameras does")


def _places(table: Table, xy: Floats, rows: Ints, station: Ints) -> Floats:
    """Where each station is. Its cameras may stand a few steps apart."""
    own = xy[rows]
    if station.max() + 1 == len(rows):
        return own
    firsts = own[np.unique(station, return_index=True)[1]]
    if not table.reading.problems.total:
        moved, reach = np.zeros(len(table), dtype=bool), neighbour_distance(firsts) / 10
        moved[rows] = np.hypot(*(own - firsts[station]).T) > reach
        fault = "which is far from an earlier row of its station. Give each place its own id"
        cells.report(table, table.column("x") or "", moved, fault)
    return firsts + pd.DataFrame(own - firsts[station]).groupby(station).mean().to_numpy()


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
    names = [*body.stamp.get("covariates", ())] or _covariate_names(table.heading, rows[0][1])
    if names:
        start = titles[:3] if table.column("x") in titles[1:3] else ["detector", "x", "y"]
        titles = [*start, *[""] * (width - 3 - len(names)), *names]
    elif len(titles) != width or "/" in rows[0][1] or table.unnamed:
        known = table.has_header and table.column("x") == titles[0]
        titles = ["", *titles] if known and width == len(titles) + 1 else titles[:3]
    split = grid.from_rows(rows, body.name, separator=BLANKS, label=body.label)
    header = titles or [str(i) for i in range(split.codes.shape[1])]
    result = Table(replace(split, header=header, stamp=body.stamp), table.reading)
    result.reserved |= set(names)
    result.check_alignment()
    return result


def _covariate_names(heading: list[str], row: list[str]) -> list[str]:
    """The names that a header or a comment gives to the values after the slash."""
    words = " ".join(heading).replace("/", " / ").split()
    roles = [(vocabulary.meaning(word) or ("",))[0] for word in words]
    if "/" not in row or set(roles[1:3]) != {"x", "y"}:
        return []
    count = len(row) - row.index("/") - 1
    if "/" in words:
        names = words[words.index("/") + 1 :]
    else:
        names = words[4:] if roles[3:4] == ["usage"] else words[3:]
        names = names[-count:] if len(words) == len(row) - 1 else names
    return names if 0 < count == len(names) == len(set(names)) else []
