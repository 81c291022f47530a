"""Checks and conversions of the plain values that users pass in."""

import hashlib
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crmodels.errors import DataError

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Texts = NDArray[Any]

MAX_OCCASIONS = 10_000
MAX_ANIMALS = 10_000_000
MAX_CELLS = 100_000_000
MAX_COUNT = 10**9


class Immutable:
    """Base of objects whose attributes and arrays are fixed, also after unpickling."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
        self.__dict__.update(state)

    def _set(self, **state: Any) -> None:
        self.__setstate__(state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} cannot be changed; make a new one")


class Problems:
    """Faults gathered so that one error can report them all."""

    SHOWN_OF_A_KIND = 8

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.total = 0

    def add(self, message: str) -> None:
        self.lines.append(message)
        self.total += 1

    def add_each(self, faulty: Bools, describe: Callable[[int], str]) -> None:
        """Describe the first few positions where `faulty` holds, and count the rest."""
        positions = np.flatnonzero(faulty)
        self.lines += [describe(int(i)) for i in positions[: self.SHOWN_OF_A_KIND]]
        if len(positions) > self.SHOWN_OF_A_KIND:
            self.lines.append(f"... and {len(positions) - self.SHOWN_OF_A_KIND:,} more like that")
        self.total += len(positions)

    def raise_any(self) -> None:
        if self.total == 1:
            raise DataError(self.lines[0])
        if self.total:
            raise DataError("\n  ".join([f"{self.total:,} problems in the data:", *self.lines]))


def numbers(values: Any, name: str) -> Floats:
    """A float copy of `values`, with NaN for missing entries."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            return np.array(values.astype(float))
        if np.ma.isMaskedArray(values):
            return np.array(np.ma.filled(values.astype(float), np.nan))
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"`{name}` must be a rectangular array of numbers ({error}).") from None


def whole_numbers(values: Any, name: str, lowest: int = 0) -> Ints:
    """An integer copy of `values`; NaN, fractions and entries below `lowest` are errors."""
    if type(values) is np.ndarray and values.dtype.kind in "biu":
        array = values
        bad = (array < lowest) | (array.astype(np.int64, copy=False) > MAX_COUNT)
    else:
        array = numbers(values, name)
        bad = ~((array >= lowest) & (array <= MAX_COUNT) & (array == np.floor(array)))
    if bad.any():
        at = np.argwhere(np.atleast_1d(bad))[0]
        place = f"{name}[{', '.join(map(str, at))}]" if array.ndim else name
        raise DataError(
            f"`{place}` is {np.atleast_1d(array)[tuple(at)]:g}; `{name}` must hold whole numbers "
            f"from {lowest} to {MAX_COUNT:,}, with none missing."
        )
    return array.astype(np.int64)


def flags(values: Any, name: str) -> Bools:
    """A boolean copy of an array of True and False, or of 1 and 0."""
    array = whole_numbers(values, name)
    if (array > 1).any():
        raise DataError(f"`{name}` must hold True and False (or 1 and 0), not {array.max()}.")
    return array.astype(bool)


def positive(value: Any, name: str) -> float:
    """`value` as one finite float above zero."""
    number = numbers(value, name)
    if number.ndim or not 0 < number < np.inf:
        raise DataError(f"`{name}` must be one positive number, not {value!r}.")
    return float(number)


def one_each(values: Any, size: int, name: str, of: str) -> None:
    """Refuse `values` unless it is a flat sequence of `size` entries."""
    if np.shape(values) != (size,):
        raise DataError(
            f"`{name}` needs one entry for each of {size} {of}, but has shape {np.shape(values)}."
        )


def text_of(value: Any) -> str:
    """A label as text. A whole float loses its '.0', which only a blank in its column gave it."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def texts(values: Any, name: str) -> Texts:
    """Labels as an object array of str; a missing label is an error."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=object).ravel())
    if (codes < 0).any():
        raise DataError(f"`{name}` is missing at position {codes.argmin()}; give every label.")
    return np.array([text_of(value) for value in distinct], dtype=object)[codes]


def serial_ids(size: int) -> Texts:
    """The default labels '1', '2', ..."""
    return np.array([str(i) for i in range(1, size + 1)], dtype=object)


def natural_key(label: Any) -> list[Any]:
    """A sort key that puts 'grid2' before 'grid10'."""
    parts = re.split(r"([0-9]{1,18})", text_of(label))
    return [(int(part), part) if i % 2 else part for i, part in enumerate(parts)]


def listed(values: Iterable[Any], most: int = 8) -> str:
    """Values quoted for a message, cut short when there are many."""
    shown = [repr(text_of(value)[:60]) for value in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def covariate_table(table: Any, rows: int, name: str, of: str) -> pd.DataFrame:
    """A private copy of a table of covariates, with text headers and `rows` rows."""
    if table is None:
        return pd.DataFrame(index=pd.RangeIndex(rows))
    try:
        frame = pd.DataFrame(table).copy()
    except (TypeError, ValueError) as error:
        raise DataError(f"`{name}` must be a DataFrame or a dict of columns ({error}).") from None
    if frame.shape == (0, 0):
        return pd.DataFrame(index=pd.RangeIndex(rows))
    if len(frame) != rows:
        raise DataError(f"`{name}` has {len(frame)} rows; it needs one for each of {rows} {of}.")
    frame.columns = [str(column) for column in frame.columns]
    if frame.columns.has_duplicates:
        repeated = listed(frame.columns[frame.columns.duplicated()])
        raise DataError(f"`{name}` repeats the column {repeated}; rename one.")
    return frame.reset_index(drop=True)


def digest(*parts: Any) -> str:
    """A hash of arrays, tables and scalars that ignores how their values are stored."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            data = digest(*(x for name in sorted(part) for x in (name, _plain(part[name]))))
        elif isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            state.update(repr(part.shape).encode())
            # One bit pattern for NaN, and none for the sign of zero.
            state.update(np.where(np.isnan(part), np.nan, part + 0.0).astype("<f8").tobytes())
            continue
        else:
            data = ascii(part.tolist() if isinstance(part, np.ndarray) else part)
        state.update(f"{len(data)}:{data}".encode())
    return state.hexdigest()


def _plain(column: pd.Series) -> NDArray[Any]:
    if column.isna().all():
        return np.full(len(column), np.nan)
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([None if pd.isna(x) else text_of(x) for x in column], dtype=object)
