"""Occasions that a table names by year or by word, and not by number."""

import re

import numpy as np

from crmodels.captures import values
from crmodels.captures.values import Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.table import Table

_YEAR = re.compile(r"(?:18|19|20)\d\d")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?")
_MONTHS = "january february march april may june july august september october november december"
_CYCLES = (
    {word: i for i, month in enumerate(_MONTHS.split()) for word in (month, month[:3], month[:4])},
    {"spring": 0, "summer": 1, "autumn": 2, "fall": 2, "winter": 3},
)


def expanded(labels: list[str]) -> list[str]:
    """Labels in which '3:7' stands for the whole numbers from 3 to 7."""
    found: list[str] = []
    for label in labels:
        ends = re.fullmatch(r"(\d{1,9}):(\d{1,9})", label)
        span = range(int(ends[1]), int(ends[2]) + 1) if ends else range(0)
        found += map(str, span) if 0 < len(span) <= values.MAX_OCCASIONS else [label]
    return found


def is_in_calendar(word: str) -> bool:
    """Whether a word names a month or a season."""
    return any(word.casefold() in cycle for cycle in _CYCLES)


def occasion_labels(table: Table, column: str) -> list[str] | None:
    """The occasions in order, as given or as the table shows; None where they are numbered."""
    options = table.reading.options
    if options.occasion_labels is not None:
        labels = expanded(options.occasion_labels)
        if not 0 < len(set(map(str.casefold, labels))) == len(labels):
            raise DataError("`occasion_labels` must name each occasion once, in order.")
        return labels
    words = table.distinct(column)[1]
    if table.aside is not None:
        words = np.concatenate([words, table.aside.distinct(column)[1]])
    stated = {word.casefold(): word for word in words[~cells.is_missing(words)]}
    if not stated or table.body.stamp:
        return None
    if all(map(_YEAR.fullmatch, stated)):
        return _run(table, column, {int(word): word for word in stated}, "")
    if any(_NUMBER.fullmatch(word) or dates.is_date(word) for word in stated):
        return None
    runs = vocabulary.numbered_runs(list(stated.values()))
    if len(runs) == 1 and len(run := next(iter(runs.values()))) == len(stated):
        return _run(table, column, run, re.sub(r"\d+$", "", next(iter(run.values()))))
    return _in_order(table, column, stated)


def numbers_of(table: Table, column: str, labels: list[str]) -> Ints:
    """Each row's occasion, from 1; and 0 where the cell has been reported."""
    codes, words = table.distinct(column)
    place = {label.casefold(): i for i, label in enumerate(labels, 1)}
    number = np.array([place.get(word.casefold(), 0) for word in words], dtype=np.int64)[codes]
    fault = f"but the occasions are {listed(labels)}. Mend the cell, or give `occasion_labels`"
    cells.report(table, column, number == 0, fault)
    return number


def _run(table: Table, column: str, run: dict[int, str], stem: str) -> list[str]:
    """Labels with a number in them. One that is missing may or may not have been sampled."""
    span, given = range(min(run), max(run) + 1), table.reading.options.occasions
    own = [run[number] for number in sorted(run)]
    if isinstance(given, int) and given >= max(run) > 1000:
        raise DataError(
            f"{table.name}: {column!r} holds years, so the study does not have {given:,} "
            f"occasions. Leave `occasions` out, or give occasions={len(span)}."
        )
    if stem and min(run) > 1 and max(run) < 1000:
        span = range(1, max(run) + 1)
    if len(run) == len(span) or given == len(run) or len(span) > values.MAX_OCCASIONS:
        return own
    every = [run.get(number, f"{stem}{number}") for number in span]
    if isinstance(given, int) and given >= len(span):
        return every
    _ask_about_gaps(table, column, own, listed(x for x in every if x not in own))
    return own


def _ask_about_gaps(table: Table, column: str, labels: list[str], missing: str) -> None:
    if table.reading.options.occasions != len(labels):
        raise DataError(
            f"{table.name}: {column!r} has no capture in {missing}, which may or may not have been "
            f"sampled. List the occasions, as in occasion_labels={labels[:60]!r}, with any that "
            "caught nothing."
        )


def _in_order(table: Table, column: str, stated: dict[str, str]) -> list[str]:
    """Months and seasons in the calendar's order; other words in that of a sorted table."""
    codes, words = table.distinct(column)
    met = list(dict.fromkeys(word.casefold() for word in words if word.casefold() in stated))
    is_sorted = len(met) == len(stated) and _is_in_runs(codes, words)
    for cycle in _CYCLES:
        if set(stated) <= set(cycle) and len({cycle[x] for x in stated}) == len(stated):
            order, length = sorted(stated, key=cycle.__getitem__), max(cycle.values()) + 1
            places = np.array([cycle[word] for word in order])
            gaps = (places - np.roll(places, 1)) % length
            is_turn = is_sorted and met in [order[i:] + order[:i] for i in range(len(order))]
            # Unless the rows say, the study may have begun after any of the longest pauses.
            if is_turn or (gaps[0] > gaps[1:]).all():
                own = [stated[word] for word in (met if is_turn else order)]
                if length == 12 and (np.sort(gaps)[:-1] > 1).any():
                    _ask_about_gaps(table, column, own, "some months")
                return own
            is_sorted = False
    labels = list(stated.values())
    advice = f"occasion_labels={labels[:60]!r}"
    if not is_sorted:
        raise DataError(
            f"{table.name}: {column!r} names occasions, and nothing shows their order. List them "
            f"from first to last, as in {advice}."
        )
    if len(labels) > 1:
        table.reading.doubt(
            f"{table.name}: the occasions in {column!r} were put in the order of the rows, which "
            f"matters to effects of time or behaviour. Confirm or change it with {advice}."
        )
    return labels


def _is_in_runs(codes: Ints, words: Texts) -> bool:
    folded = np.array([word.casefold() for word in words], dtype=object)[codes]
    return int((folded[1:] != folded[:-1]).sum()) + 1 == len(set(folded))
