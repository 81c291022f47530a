"""R's data frames, matrices and dates as pandas tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crmodels.errors import DataError
from crmodels.io.containers import grid
from crmodels.io.containers.rfile import RValue
from crmodels.io.limits import check_cells

_DEEPEST = 4
_CLOCK_FIELDS = {"year": 1900, "mon": 1, "mday": 0, "hour": 0, "min": 0, "sec": 0}


def members(title: str, value: RValue, depth: int = 1) -> Iterator[tuple[str, RValue, int]]:
    """What plain lists hold, named as R's ``$`` reaches it, with how deep it lies.

    A list with a class, such as a fitted model, has parts that mean nothing alone.
    """
    if depth <= _DEEPEST and set(value.attribute("class")) <= {"list"}:
        for position, (key, member) in enumerate(value.items(), 1):
            yield (name := f"{title}${key or position}"), member, depth
            yield from members(name, member, depth + 1)


def is_table(value: RValue) -> bool:
    """Whether it is a data frame, a matrix, or a vector of histories."""
    if value.inherits("data.frame") or len(value.shape) == 2:
        return True
    is_text = value.kind == "STR" and not value.shape and len(words := value.values()) > 1
    return is_text and all(x and len(x) > 1 and not x.strip("01.") for x in words)


def to_grid(value: RValue, name: str, label: str, zone: str | None) -> grid.Grid:
    """A grid of anything that `is_table`. `zone` is that of times which state none."""
    zoneless: set[str] = set()
    if value.inherits("data.frame"):
        table, rows = frame(value, zone, zoneless), value.row_names()
    elif value.shape:
        check_cells(value.shape[0], value.shape[1], name)
        table, (rows, titles) = pd.DataFrame(value.array()), value.dimnames()
        if titles or table.isin([0, 1]).all(axis=None):
            table.columns = titles or [str(i + 1) for i in table.columns]
    else:
        table, rows = pd.DataFrame({"ch": value.values()}), value.attribute("names")
    if rows and isinstance(rows[0], str) and len(table):
        table.index = pd.Index(rows)
    found = grid.from_frame(table, name, label)
    found.zoneless = frozenset(zoneless)
    return found


def frame(value: RValue, zone: str | None = None, zoneless: set[str] | None = None) -> pd.DataFrame:
    """A data frame's columns. Those whose times state no zone are added to `zoneless`."""
    columns = list(_columns(value, "", zone, set() if zoneless is None else zoneless))
    if len({len(cells) for _, cells in columns}) > 1:
        raise DataError("An R data frame has columns of different lengths. Mend it in R.")
    table = pd.DataFrame(dict(enumerate(cells for _, cells in columns)))
    return table.set_axis([name for name, _ in columns], axis=1)


def _columns(
    value: RValue, prefix: str, zone: str | None, zoneless: set[str]
) -> Iterator[tuple[str, Any]]:
    for key, member in value.items():
        name = prefix + key
        if member.inherits("POSIXlt"):
            yield name, _clock_times(member)
        elif member.inherits("POSIXct"):
            own = next(iter(member.attribute("tzone")), None)
            if not (known := own if own and is_zone(own) else zone):
                zoneless.add(name)
            moments = pd.to_datetime(member.values(), unit="s", utc=True, errors="coerce")
            yield name, moments.tz_convert(known or "UTC").tz_localize(None).to_numpy()
        elif member.inherits("data.frame"):
            yield from _columns(member, f"{name}.", zone, zoneless)
        elif len(member.shape) == 2:
            titles = member.dimnames()[1] or range(1, member.shape[1] + 1)
            for title, cells in zip(titles, member.array().T, strict=True):
                yield (f"{name}.{title}" if len(titles) > 1 else name), cells
        elif member.kind in ("INT", "REAL", "LGL", "STR") and len(member.shape) < 2:
            yield name, member.values()


def _clock_times(value: RValue) -> Any:
    fields = {key: member.values() for key, member in value.items() if key in _CLOCK_FIELDS}
    parts = np.broadcast_arrays(*(fields[key] + start for key, start in _CLOCK_FIELDS.items()))
    names = ("year", "month", "day", "hour", "minute", "second")
    table = pd.DataFrame(dict(zip(names, parts, strict=True)))
    return pd.to_datetime(table, errors="coerce").to_numpy()


def is_zone(name: Any) -> bool:
    """Whether this names a time zone."""
    from zoneinfo import ZoneInfo

    try:
        ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        return False
    return True
