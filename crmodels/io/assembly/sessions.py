"""Which session each file of detectors belongs to, and each capture that names none."""

import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.design import by_stratum
from crmodels.captures.values import Ints, Texts, listed, natural_key
from crmodels.errors import DataError
from crmodels.io.assembly.layout import Layout
from crmodels.io.assembly.operation import Periods, runs_of
from crmodels.io.options import Reading, as_list
from crmodels.io.parsing import cells, composed, vocabulary
from crmodels.io.parsing.dates import DAY, Times
from crmodels.io.parsing.table import Table

_BY_STRATUM = ("occasions", "marked", "marking_occasions")


def of_captures(table: Table, layouts: dict[str, Layout], moments: Times | None) -> Texts:
    """The session in which each capture's detector was set, at the time of the capture."""
    refusal = DataError(
        f"The detectors have sessions, and nothing in {table.name} shows which one a capture is "
        "in. Name the column that does with `stratum`."
    )
    if (column := table.claim("detector")) is None:
        raise refusal
    detector = table.text(column)
    distance = np.array(
        [
            Periods(x).days_outside(detector, moments)
            if x.has_periods and moments is not None
            else np.where(pd.Index(detector).isin(x.array.ids), 0, np.inf)
            for x in layouts.values()
        ]
    )
    shared = (distance == 0).sum(axis=0) > 1
    if shared.any() and not (moments is not None and all(x.has_periods for x in layouts.values())):
        raise refusal
    fault = "when its station was set in two sessions. Mend their dates, or give them times"
    cells.report(table, table.column("date") or column, shared, fault)
    table.reading.note("each capture's session is that in which its detector was set")
    return np.array(list(layouts), dtype=object)[distance.argmin(axis=0)]


def of_strata(table: Table, layouts: dict[str, Layout]) -> dict[str, Layout]:
    """Each stratum's layout, where the detectors' table has only some of its columns."""
    reading = table.reading
    columns = [table.find(title) for title in reading.session_parts]
    if len(columns) in (0, len(as_list(reading.options.stratum))):
        return layouts
    keys = {
        label: key
        for own in filter(None, (table, table.aside))
        for label, key in zip(
            own.text(table.column("stratum") or ""),
            composed.joined(own, [column or "" for column in columns], ":"),
            strict=True,
        )
    }
    if (idle := set(layouts) - set(keys.values())) and not reading.options.where:
        reading.doubt(
            f"The detectors of {listed(sorted(idle))} caught nothing, and are in no stratum. To "
            f"keep them, give their table each of {listed(reading.options.stratum)}."
        )
    return {label: layouts[key] for label, key in keys.items() if key in layouts}


def check_shared(
    table: Table, layouts: list[Layout], index: Ints, detector: Texts, moments: Times | None
) -> None:
    """Strata that share a table of detectors each get all of its effort, wherever and whenever."""
    titles = as_list(table.reading.options.stratum or table.column("stratum") or [])
    kinds = {vocabulary.grouping(title): title for title in titles}
    for layout in dict.fromkeys(layouts):
        rows = np.array([own is layout for own in layouts])[index]
        if len(strata := np.unique(index[rows])) < 2:
            continue
        if "time" in kinds and layout.has_periods and moments is not None:
            spans = pd.Series(moments[rows]).groupby(index[rows]).agg(["min", "max"])
            if (
                runs_of(spans["min"].to_numpy(), spans["max"].to_numpy() + DAY).max()
                == len(strata) - 1
            ):
                raise DataError(
                    f"Each {kinds['time']} would get the effort of all of them. Give the stations "
                    f"a column {kinds['time']!r}, and a row for each one that they ran in."
                )
        used = pd.DataFrame({"stratum": index[rows], "detector": detector[rows]}).drop_duplicates()
        if "place" in kinds and len(used) > len(strata) and used["detector"].is_unique:
            table.reading.doubt(
                f"No detector caught anything in more than one {kinds['place']}, but each was "
                f"given all of them. If they have their own, give that table a column "
                f"{kinds['place']!r}."
            )


def of_files(
    layouts: list[Layout], sessions: Sequence[str], reading: Reading, is_listed: bool
) -> dict[str, Layout]:
    """Pair files with sessions by name where the names allow, and otherwise by order.

    `is_listed` is false where a pattern, and not the caller, put the files in order.
    """
    if len(layouts) != len(sessions):
        sessions = sorted([*sessions, *reading.unwanted_strata], key=natural_key)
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
        # A shell puts trap10 before trap2.
        is_from_shell = names == sorted(names) != sorted(names, key=natural_key)
        is_crossed = (fits.any(axis=1) & ~fits.diagonal()).any()
        if not (sorted_alike and is_listed) or is_from_shell or is_crossed:
            raise DataError(
                f"It is unclear which of {listed(names)} belongs to which of the sessions "
                f"{listed(sessions)}. Give `detectors` as a dict from session to file (on the "
                "command line, as SESSION=FILE for each)."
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


def doubt_order(data: Captures, reading: Reading) -> None:
    """Strata are sorted, and a list of numbers may have been written in the file's order."""
    options, labels = reading.options, list(data._parts.design.labels)
    met = [label for label in reading.strata_as_met if label in labels]
    if options.strata is not None or met == [label for label in labels if label in met]:
        return
    for name in _BY_STRATUM:
        given = getattr(options, name)
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(labels):
            continue
        if all(isinstance(x, Real) for x in given) and len(set(given)) > 1:
            pairs = ", ".join(f"{label}: {x}" for label, x in zip(labels, given, strict=True))
            reading.doubt(
                f"`{name}` was read in the sorted order of the strata ({pairs}), but the file has "
                f"them as {listed(met)}. Give a dict by label, or their order in `strata`."
            )
