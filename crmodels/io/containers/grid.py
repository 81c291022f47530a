"""A rectangle of text cells, whatever it came from, that remembers its line numbers."""

import datetime
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crmodels.captures.values import Ints, Texts, text_of
from crmodels.io import limits
from crmodels.io.containers import stamp, text

_INVISIBLE = dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_LARGEST_EXACT = 1e15


@dataclass
class Grid:
    """Cells stored as indices into `words`, so that each distinct text is parsed once.

    Word 0 is the blank. `header` is set when the source has real column names. `zoneless` names
    the columns of R times that state no zone, which are given here in UTC. `midnights` are the
    columns of a workbook whose dates all show the time 00:00.
    """

    name: str
    codes: NDArray[np.int32]
    words: Texts
    lines: Ints
    separator: str | None = None
    header: list[str] | None = None
    stamp: dict[str, list[str]] = field(default_factory=dict)
    label: str = ""
    zoneless: frozenset[str] = frozenset()
    midnights: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.codes)

    def where(self, row: int) -> str:
        """The file and line of a row."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        """The cells of a row."""
        return list(self.words[self.codes[row]])

    def take(self, rows: Any) -> Self:
        """Only these rows."""
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def joined(self, other: Self) -> Self:
        """These rows and then those of another part of the same grid."""
        lines = np.concatenate([self.lines, other.lines])
        return replace(self, codes=np.vstack([self.codes, other.codes]), lines=lines)


def from_rows(rows: Iterable[tuple[int, Iterable[str]]], name: str, **details: Any) -> Grid:
    """A grid of the numbered rows that are not blank."""
    code_of: dict[str, int] = defaultdict(count().__next__)
    encode = code_of.__getitem__
    encode("")
    flat, ends, lines = array("i"), array("q"), array("q")
    for line, cells in rows:
        flat.extend(map(encode, cells))
        if len(flat) > (ends[-1] if ends else 0):
            ends.append(len(flat))
            lines.append(line)
        if len(flat) > limits.MAX_TABLE_CELLS:
            limits.check_cells(len(ends), -(-len(flat) // len(ends)), name)
    widths = np.diff(ends, prepend=0).astype(np.int64)
    width = int(widths.max(initial=0))
    limits.check_cells(len(widths), width, name)
    cleaned = map(clean, code_of)
    if details.get("stamp"):
        cleaned = map(stamp.unescape, cleaned)
    merged, words = pd.factorize(np.array(list(cleaned), dtype=object))
    codes = np.zeros((len(widths), width), dtype=np.int32)
    codes[np.arange(width) < widths[:, None]] = merged.astype(np.int32)[np.asarray(flat)]
    grid = Grid(name, codes, words, np.asarray(lines), **details)
    return grid.take(codes.any(axis=1))


def from_text(content: str, name: str, label: str, separator: str | None) -> Grid:
    """A grid from delimited text."""
    marks = stamp.find(content, name)
    separator, content = text.find_separator(content, separator)
    rows = text.split_rows(content, separator, name)
    return from_rows(rows, name, separator=separator, stamp=marks, label=label)


def from_frame(frame: pd.DataFrame, name: str, label: str = "") -> Grid:
    """A grid from a DataFrame. An index that is more than row numbers becomes the first column."""
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        kept = [level for level in index.names if level is None or level not in frame.columns]
        names = [level or "" for level in index.names]
        if len(kept) == index.nlevels:
            frame = frame.reset_index(names=names, allow_duplicates=True)
    limits.check_cells(len(frame), len(frame.columns), name)
    columns = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column)
        is_timed = not pd.api.types.is_numeric_dtype(column) and any(map(has_clock, distinct))
        words = map(timed_text if is_timed else cell_text, distinct)
        columns.append(np.array([*words, ""], dtype=object)[codes])
    header = [clean(cell_text(title)) for title in frame.columns]
    return from_rows(enumerate(zip(*columns, strict=True), 1), name, header=header, label=label)


def clean(cell: str) -> str:
    """A cell without stray spaces, and with one spelling of each accent."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    return cell.strip()


def cell_text(value: Any) -> str:
    """A typed cell as the text that a person would have typed."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        if _LARGEST_EXACT <= abs(float(value)) < np.inf:
            # Past 15 digits a spreadsheet has rounded the number: it must not pass for a history.
            return f"{value:.17e}"
        return text_of(value)
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def has_clock(value: Any) -> bool:
    """Whether a typed cell is a moment other than midnight."""
    return isinstance(value, datetime.datetime) and value.time() != datetime.time()


def timed_text(value: Any) -> str:
    """`cell_text` among times of day, where midnight is a moment and not a whole day."""
    text = cell_text(value)
    return f"{text} 00:00:00" if isinstance(value, datetime.date) and " " not in text else text
