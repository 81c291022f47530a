"""Which columns of a detector table are usage, and what their numbers mean.

`43` may be one occasion's effort or two occasions' codes. The captures and `occasions` often
decide; where they do not, the caller must.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import Floats, Texts, listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.text import BLANKS
from crmodels.io.options import Reading
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.table import Table

_STEM = re.compile("[xvotkds]?|so|occ|occasion|day|night|week|usage|use|effort|op|oper")
_EFFORT = re.compile(
    "(total|trap|trapping|sampling|search)?effort(days|nights|hours|km|m)?"
    "|(n|trap|camera|active|total)?(days|nights)(active|operational|working)?"
)
_MISPLACED = re.compile(rf"({_EFFORT.pattern}|usage|hours|active|working|operational)\d*")
_DURATION = re.compile("days|nights|hours|duration|effort")
_COVARIATE_STEMS = ("pc", "pca", "bio", "cov", "covariate", "var")
# Longer runs of 0 and 1 than this are no one's effort, unless they are round numbers.
_LONGEST_EFFORT, _ROUND = 3, re.compile("1[01]?0+")


class Span(NamedTuple):
    """What the rest of the input says of the number of occasions."""

    last_capture: int
    least: int = 0
    most: int = 10**9

    def allows(self, occasions: int) -> bool:
        return max(self.last_capture, self.least, 1) <= occasions <= self.most


def claim_columns(table: Table) -> list[str]:
    """The columns that are usage whatever the captures say."""
    free = [column for column in table.free() if column not in table.reserved]
    if slash := next((c for c in free if set(table.distinct(c)[1]) == {"/"}), None):
        table.claim("slash", slash)
    after_y = [c for c in free if table.position[c] > table.position[table.column("y") or ""]]
    if (titles := table.reading.options.usage_columns) is not None:
        columns = table.lookup_all(titles, "usage_columns")
    elif slash:
        columns = [c for c in after_y if table.position[c] < table.position[slash]]
    elif column := table.column("usage"):
        columns = [column]
    elif table.body.separator == BLANKS and after_y and set(after_y) <= set(table.unnamed):
        columns = after_y
    else:
        columns = _named(table, [column for column in free if column not in table.unnamed])
    for column in columns:
        table.claim("usage", column)
    return columns


def _named(table: Table, free: list[str]) -> list[str]:
    if days := dates.in_date_order(free, table.reading.options.dayfirst, table.name):
        return days
    stems = {s: run for s, run in vocabulary.numbered_runs(free).items() if _STEM.fullmatch(s)}
    runs = list(stems.values())
    # R names columns by position, so its V and X may start anywhere.
    late = any(min(run) > 1 and stem not in ("v", "x") for stem, run in stems.items())
    if len(runs) > 1 or late or not all(map(vocabulary.is_consecutive, runs)):
        raise DataError(
            f"{table.name}: the usage columns are unclear among "
            f"{listed(c for run in runs for c in run.values())}. List them in order in "
            "`usage_columns`."
        )
    return list(runs[0].values()) if runs else []


def settle(layout: Layout, span: Span, is_oscr: bool = False) -> Layout:
    """The layout with its usage."""
    table, array = layout.table, layout.array
    if table is None or not (columns := layout.usage_columns or _guess(table, span, is_oscr)):
        return layout
    by_row = _meaning(table, columns, layout.rows, span)
    usage = np.zeros((len(array), by_row.shape[1]))
    np.maximum.at(usage, layout.station, np.nan_to_num(by_row))
    covariates = array.covariates.drop(columns=columns, errors="ignore")
    return replace(layout, array=array._with(usage=usage, covariates=covariates))


def _guess(table: Table, span: Span, is_oscr: bool) -> list[str]:
    """Usage under unusual names, by its place and by how well it fits the captures."""
    reading, after = table.reading, table.position[table.column("y") or ""]
    if reading.options.usage_columns is not None or table.column("slash") or table.body.stamp:
        return []
    free = [c for c in table.free() if table.position[c] > after]
    # An occasion on which nothing worked may have been left blank.
    blank = [c for c in table.free() if cells.is_missing(table.distinct(c)[1]).all()]
    possible = [c for c in table.free() if c in blank or _is_effort(table, c)]
    runs = [
        list(run.values())
        for stem, run in vocabulary.numbered_runs(possible).items()
        if len(run) > 1
        and span.allows(len(run))
        and vocabulary.is_consecutive(run)
        and stem not in _COVARIATE_STEMS
        and not set(run.values()) <= set(blank)
    ]
    numeric = [c for c in free if _is_effort(table, c) or any(c in run for run in runs)]
    leading = next((free[:i] for i, c in enumerate(free) if c not in numeric), free)
    is_oscr = is_oscr or "tdf" in table.body.label.casefold()
    effort = [c for c in numeric if _EFFORT.fullmatch(vocabulary.key(c))]
    if len(effort) == 1 and span.allows(1) and not runs:
        found = effort
    elif is_oscr and span.allows(len(leading)) and (not runs or runs[0] == leading):
        found = leading
    elif runs:
        raise DataError(
            f"{table.name}: {listed(runs[0])} may be usage on each occasion, or covariates. Pass "
            f"usage_columns={[f'{runs[0][0]}:{runs[0][-1]}']!r} if they are usage, or else "
            "usage_columns=[]."
        )
    else:
        flags = [column for column in free if cells.is_binary(table, column)]
        if span.allows(1) and not effort:
            effort = [c for c in numeric if _DURATION.search(vocabulary.key(c))]
        is_as_wide = 2 < len(leading) == max(span.last_capture, span.least)
        if doubtful := effort or (leading if is_as_wide else flags * (len(flags) > 2)):
            reading.doubt(
                f"{table.name}: {listed(doubtful)} read as covariates, not as usage. For usage, "
                "list a column an occasion in `usage_columns`; or confirm with usage_columns=[]."
            )
        return []
    reading.note(f"{table.name}: usage = {listed(found, 6)}")
    return found


def _is_effort(table: Table, column: str) -> bool:
    words = table.distinct(column)[1]
    stated = words[~cells.is_missing(words)]
    is_number = all(re.fullmatch(r"\d*[.,]?\d+", word) for word in stated)
    return len(stated) > 0 and (is_number or cells.is_binary(table, column))


def _meaning(table: Table, columns: list[str], rows: np.ndarray, span: Span) -> Floats:
    """Usage for each of `rows`."""
    options = table.reading.options
    words = np.column_stack([table.text(column)[rows] for column in columns])
    distinct = set(words.ravel())
    is_whole = all(word.isascii() and word.isdecimal() for word in distinct)
    kind = options.usage_as
    if kind is None:
        is_plain = table.body.stamp or not is_whole or max(map(len, distinct)) == 1
        kind = "numbers" if is_plain else _decide(table, columns, words, span)
    if kind == "numbers" or not is_whole:
        effort = np.column_stack([_effort(table, column, rows) for column in columns])
        if len(columns) == 1 and max(span.last_capture, span.least) > 1:
            raise DataError(
                f"{table.name}: {columns[0]!r} gives each detector one effort, but the study has "
                "several occasions. Give a column an occasion; or if it is a covariate, pass "
                "usage_columns=[]."
            )
        return np.sign(effort) if kind == "flags" else effort
    digits = _digits(table, columns, rows, words, span)
    return np.sign(digits) if kind == "flags" else digits


def _decide(table: Table, columns: list[str], words: Texts, span: Span) -> str:
    """'numbers' or 'flags', if only one of them fits."""
    distinct, lengths = set(words.ravel()), np.vectorize(len)(words).sum(axis=1)
    is_binary, longest = not "".join(distinct).strip("01"), max(distinct, key=len)
    is_padded = any(len(word) > 1 and word[0] == "0" for word in distinct)
    as_numbers = span.allows(len(columns)) and not is_padded
    as_digits = span.allows(int(lengths.max())) and np.ptp(lengths) == 0
    if as_numbers and as_digits:
        if not is_binary or (len(longest) == 2 and span.last_capture == len(columns) > 1):
            as_digits = False
        elif any(len(x) > _LONGEST_EFFORT and not _ROUND.fullmatch(x) for x in distinct):
            as_numbers = False
    elif as_numbers and is_binary and len(columns) == 1 and len(longest) > _LONGEST_EFFORT:
        as_digits = span.most > 1  # A spreadsheet may have dropped its leading zeros.
    elif not as_numbers and not as_digits:
        # Neither fits. The likelier one gives the more useful error.
        as_numbers = not is_padded and not is_binary and (len(columns) > 1 or np.ptp(lengths) > 0)
        as_digits = not as_numbers
    elif as_digits and not is_binary and not is_padded and len(longest) == 2 and len(columns) > 1:
        as_numbers, as_digits = True, False
    shown = " ".join(words[int(np.argmax([max(row) for row in words]))])[:60]
    if as_numbers and as_digits:
        one = ", as occasions=1 also says" if len(columns) == 1 else ""
        raise DataError(
            f"{table.name}: usage such as {shown!r} may be a digit an occasion or a number an "
            "occasion. Pass usage_as='flags' if each digit says on or off, or usage_as='numbers' "
            f"if each number is an effort{one}."
        )
    if as_digits and not is_binary:
        raise DataError(
            f"{table.name}: usage such as {shown!r} has a digit an occasion, some above 1. Pass "
            "usage_as='flags' if those only mean on, as secr takes them, or usage_as='digits' if "
            "they are effort. If the column is a covariate, pass usage_columns=[]."
        )
    table.reading.note(
        f"{table.name}: usage has a {'number' if as_numbers else 'digit'} an occasion"
    )
    return "numbers" if as_numbers else "flags"


def _digits(table: Table, columns: list[str], rows: np.ndarray, words: Texts, span: Span) -> Floats:
    joined = ["".join(row) for row in words]
    width, short = max(map(len, joined)), np.zeros(len(table), dtype=bool)
    limits.check_cells(len(rows), width, table.name)
    short[rows] = [len(word) < width for word in joined]
    is_typed = table.body.separator == BLANKS or any(x[0] == "0" and len(x) > 1 for x in joined)
    if len(columns) > 1 or is_typed or span.least != width:
        remedy = "Restore any leading zeros"
        if len(columns) == 1 and not is_typed:
            remedy = f"If a spreadsheet dropped leading zeros, restore them with occasions={width}"
        fault = f"but usage has a digit for each of {width} occasions. {remedy}"
        cells.report(table, columns[0], short, f"{fault}; for a covariate, pass usage_columns=[]")
    return np.array([list(word.zfill(width)) for word in joined]).astype(float)


def _effort(table: Table, column: str, rows: np.ndarray) -> Floats:
    codes, words = table.distinct(column)
    effort = cells.parse_numbers(table, column, words, codes)
    effort = np.where(np.isnan(effort), cells.parse_flags(words), effort)
    if table.reading.options.blank is not None:
        effort[cells.is_missing(words)] = 0
    faulty = np.zeros(len(table), dtype=bool)
    faulty[rows] = ~(effort >= 0)[codes[rows]]
    fault = "but usage must be 0 or a positive effort. If blanks mean off, pass blank='unsampled'"
    cells.report(table, column, faulty, fault)
    return effort[codes[rows]]


def settle_all(
    layouts: list[Layout], last: np.ndarray, stated: np.ndarray | None, is_oscr: bool = False
) -> list[Layout]:
    """Each stratum's layout with its usage, given its last capture and any stated length."""
    settled = {}
    for layout in dict.fromkeys(layouts):
        own = np.array([other is layout for other in layouts])
        span = Span(int(last[own].max()))
        if stated is not None:
            span = span._replace(least=int(stated[own].max()), most=int(stated.max()))
        settled[layout] = (
            layout
            if layout.has_periods and not layout.usage_columns
            else settle(layout, span, is_oscr)
        )
    return [settled[layout] for layout in layouts]


def note_misplaced(table: Table) -> None:
    """Put by the columns of effort in a table that is not the detectors', if they vary."""
    if table.reading.options.usage_columns is not None or table.body.stamp:
        return
    columns = [
        column
        for column in table.free()
        if column not in table.reserved
        and _MISPLACED.fullmatch(vocabulary.key(column))
        and _is_effort(table, column)
    ]
    words = {word for column in columns for word in table.distinct(column)[1]}
    if len(words) > 1:
        is_graded = not all(cells.is_binary(table, column) for column in columns)
        table.reading.efforts[f"{listed(columns)} in {table.name}"] = is_graded


def check_misplaced(data: Captures, reading: Reading) -> None:
    """Unequal effort makes counts patchy, which a model takes for fewer animals."""
    if not (reading.efforts and data.detectors):
        return
    usages = [array.usage for array in data.detectors]
    has_grades = len(np.unique(np.concatenate([x[x > 0] for x in usages]))) > 1
    has_gaps = any(np.ptp(x, axis=0).any() for x in usages)
    lost = [x for x, is_graded in reading.efforts.items() if is_graded or not has_gaps]
    if has_grades or not lost:
        return
    text = (
        f"The effort of {lost[0]} was not read as usage, so the detectors count as working "
        "alike. Put it in the table of detectors, as usage1, usage2, ... by occasion. If it is no "
        "effort, pass usage_columns=[]."
    )
    if reading.counts:
        raise DataError(text)
    reading.doubt(text)
