"""Find a grid's header among titles, comments and rows of data."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from crmodels.io.containers.grid import Grid
from crmodels.io.containers.text import BLANKS, commonest
from crmodels.io.parsing import dates, vocabulary

_SEARCHED_ROWS = 60
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_OUTCOMES = {"", "0", "1", "0.0", "1.0", ".", "x", "na", "y", "n", "yes", "no", "true", "false"}
# Column names that are as likely to be values.
_EVERYDAY = {"east", "north"}
_CONVINCING = 2


def split_header(
    grid: Grid, named: Sequence[str], stated: bool | None = None
) -> tuple[list[str] | None, Grid, list[str]]:
    """The header if there is one, the rows below it, and the places of the titles above it.

    `named` are column names that the caller expects, and `stated` is the caller's `header`.
    """
    if grid.header is not None:
        numbered = grid.header == [str(i) for i in range(len(grid.header))]
        return None if (numbered and not stated) or stated is False else list(grid.header), grid, []
    uncommented = (i for i in range(len(grid)) if not _filled(grid.row(i))[0].startswith("#"))
    rows = {i: grid.row(i) for i in islice(uncommented, _SEARCHED_ROWS)}
    start = min(rows, default=len(grid))
    if not rows or (grid.stamp and grid.separator == BLANKS):
        return None, grid.take(slice(start, None)), []
    widths = [len(_filled(row)) for row in rows.values()]
    usual = commonest(widths[len(widths) // 3 :])[0]
    if stated is False:
        return None, grid.take(slice(start, None)), []
    if stated or "kind" in grid.stamp:
        # A first row such as '#ID,x,y' is a header, and a remark above the header is not.
        first = 0 if not grid.stamp and len(_filled(_uncommented(grid, 0))) == usual > 1 else start
        return _uncommented(grid, first), grid.take(slice(first + 1, None)), []
    keys = set(map(vocabulary.key, named))
    ours = (i for i, row in rows.items() if grid.stamp and {"individual", "detector"} & set(row))
    header, data = (i, i) if (i := next(ours, None)) is not None else _search(rows, usual, keys)
    skipped = [grid.where(i) for i in rows if i < (data if header is None else header)]
    if header is None:
        return _commented_header(grid, start, usual, keys), grid.take(slice(data, None)), skipped
    titles, body = rows[header], grid.take(slice(header + 1, None))
    short = grid.separator == BLANKS and len(_filled(titles)) == usual - 1
    return ["", *titles[:-1]] if short and _has_row_numbers(titles, body) else titles, body, skipped


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _search(rows: dict[int, list[str]], usual: int, named: set[str]) -> tuple[int | None, int]:
    """The likeliest header, and the first row of values. Nothing below that row is a header."""
    best, best_score, best_width = None, 0, 0
    values: list[int] = []
    for i, row in rows.items():
        width = len(_filled(row))
        score = _score(row, named, [below for j, below in rows.items() if j > i])
        if score is None:
            if width >= 0.75 * usual and (width > 2 or best is not None):
                return best, values[0] if values and width <= 2 else i
            values += [i] if width >= usual else []
        elif score >= _CONVINCING and width >= usual and (best_width < usual or _has_id(row)):
            return i, i
        elif best_width < usual and not values and (width >= usual or score > best_score):
            best, best_score, best_width = i, score, width
    return best, min(values or rows)


def _has_id(row: list[str]) -> bool:
    roles = {sense[0] for cell in row if (sense := vocabulary.meaning(cell))}
    return bool(roles & {"individual", "history", "detector", "stratum"})


def _score(row: list[str], named: set[str], below: list[list[str]]) -> int | None:
    """How much a row looks like column names; None if it is a row of values."""
    cells = _filled(row)
    senses = (vocabulary.meaning(cell) for cell in cells if vocabulary.key(cell) not in _EVERYDAY)
    roles = {sense[0] for sense in senses if sense}
    score = (
        len(roles)
        + ("history" in roles)
        + _CONVINCING * bool(named & set(map(vocabulary.key, cells)))
    )
    days = [cell for cell in cells if dates.is_date(cell)]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) and cell not in days]
    runs = vocabulary.numbered_runs(cells)
    if not numbers and not days:
        return score + _CONVINCING * any(len(run) > 1 for run in runs.values())
    # Numbers and dates can head only occasions: of usage, or of captures.
    plain = runs.get("", {})
    if numbers and not (len(plain) == len(numbers) and max(plain) > 0):
        return None
    if {"x", "y"} <= roles and len(numbers) + len(days) <= len(cells) - 2:
        return score
    under = [
        cell.casefold()
        for other in below
        for title, cell in zip(row, other, strict=True)
        if title in (*numbers, *days)
    ]
    is_wide = under and sum(cell in _OUTCOMES for cell in under) >= 0.8 * len(under)
    is_run = len(days) > 1 or (
        len(numbers) > 1 and max(plain) > 1 and (roles or vocabulary.is_consecutive(plain))
    )
    return (
        score + _CONVINCING
        if is_wide and is_run and (roles or len(numbers) != 2 or min(plain) == 1)
        else None
    )


def _commented_header(grid: Grid, start: int, width: int, named: set[str]) -> list[str] | None:
    """The last comment above the data, if it names the columns."""
    if not start:
        return None
    cells = _uncommented(grid, start - 1)
    known = (_score(cells, named, []) or 0) >= _CONVINCING
    return cells if known and len(_filled(cells)) == width else None


def _uncommented(grid: Grid, row: int) -> list[str]:
    cells = grid.row(row)
    if not cells[0].startswith("#"):
        return cells
    cells[0] = cells[0].lstrip("# ")
    return cells[0].split() if grid.separator == BLANKS else cells


def row_above(grid: Grid, body: Grid) -> list[str]:
    """The cells of the header or comment that stands over the rows of data."""
    above = np.flatnonzero(grid.lines < (body.lines[0] if len(body) else 0))
    return _filled(_uncommented(grid, above[-1])) if len(above) else []


def _has_row_numbers(titles: list[str], body: Grid) -> bool:
    """Whether the rows are labelled under no heading, as R's write.table leaves them."""
    roles = [(vocabulary.meaning(title) or ("",))[0] for title in titles]
    if "x" in roles[:2]:
        return roles[0] == "x"
    first = body.words[body.codes[:, 0]]
    return all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
