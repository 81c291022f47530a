"""The occasions of a table with a row a capture, where it numbers or labels them."""

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.values import Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly.calendar import stratum_index
from crmodels.io.parsing import cells, dates, labels, roles, vocabulary
from crmodels.io.parsing.table import Table

_BUILT_IN = ("time", "Time")
_ENOUGH_CAPTURES = 5


def claim_time(table: Table) -> str | None:
    """Give its role to the column that says when each capture was made, if there is one."""
    options = table.reading.options
    by_date = "date" in table.claimed.values() or (
        options.occasion_length is not None and options.occasion is None
    )
    occasion = None if by_date and table.column("date") else table.claim("occasion")
    month = next((c for c in table.free() if vocabulary.key(c) == "month"), None)
    if occasion and month and vocabulary.key(occasion) == "day":
        if options.occasion is not None:
            if roles.varies_within(table, month, occasion):
                table.reading.doubt(
                    f"{table.name}: the same {occasion!r} in different months was read as one "
                    "occasion. For dates, name year, month and day in `date`."
                )
        elif table.column("date"):
            del table.claimed[occasion]
            occasion = None
        else:
            is_safe = not roles.varies_within(table, month, occasion)
            raise DataError(
                f"{table.name}: {occasion!r} may be the day of the month. Add a column 'year'"
                + (
                    f", or pass occasion={occasion!r} if it numbers the occasions."
                    if is_safe
                    else "."
                )
            )
    if occasion and dates.is_date(table.text(occasion)[0]):
        table.claimed[occasion], occasion = "date", None
    if occasion:
        options.occasion_labels = labels.occasion_labels(table, occasion)
        _doubt_restarts(table, occasion)
    return occasion or table.claim("date")


def _doubt_restarts(table: Table, occasion: str) -> None:
    """Numbers that start again in each week or survey put different days in one occasion."""
    stratum = table.column("stratum")
    for column in table.free():
        is_rival = (vocabulary.meaning(column) or ("",))[0] == "occasion"
        if is_rival and column not in table.reserved and not table.body.stamp:
            keys = [table.distinct(c)[0] for c in (occasion, column, stratum) if c]
            pairs = pd.DataFrame(dict(enumerate(keys))).drop_duplicates()
            if all(pairs.drop(columns=i).duplicated().any() for i in (0, 1)):
                roles.doubt_pooled(table, column)


def numbers(table: Table) -> Ints:
    """Occasions from 1, negative for a loss, and 0 where the cell has been reported."""
    column = table.column("occasion") or ""
    if names := table.reading.options.occasion_labels:
        table.reading.note(f"occasions: {listed(names, 20)}")
        table.reading.occasion_names = [names]
        return labels.numbers_of(table, column, names)
    codes, words = table.distinct(column)
    parsed = cells.parse_numbers(table, column, words, codes)
    is_coded = (np.abs(parsed) > values.MAX_OCCASIONS) | (parsed % 1 > 0)
    if is_coded.mean() > 0.5 and not np.isnan(parsed).any():
        raise DataError(
            f"{table.where(int(is_coded[codes].argmax()))}: {column!r} is a fraction, or past the "
            f"limit of {values.MAX_OCCASIONS:,} occasions. If it holds dates, "
            "name it with `date`; if labels, list them in order, as in "
            f"occasion_labels={list(words[np.argsort(parsed)][:60])!r}."
        )
    number = cells.numbers(table, column, whole=True)
    cells.report(table, column, number == 0, "but occasions are numbered from 1. Add 1 to them all")
    large = np.abs(number) > values.MAX_OCCASIONS
    cells.report(
        table,
        column,
        large,
        f"past the limit of {values.MAX_OCCASIONS:,} occasions. Mend the cell",
    )
    return np.where(large, 0, np.nan_to_num(number)).astype(np.int64)


def label_table(table: Table) -> pd.DataFrame | None:
    """The labels as a covariate of the occasions, under the name of their column."""
    column, names = table.column("occasion") or "", table.reading.options.occasion_labels
    if not names or column in _BUILT_IN:
        return None
    return pd.DataFrame(
        {column: list(map(int, names)) if all(map(str.isdecimal, names)) else names}
    )


def last_captures(occasion: Ints, index: Ints, strata: int) -> Ints:
    """The number of the last occasion with a capture, in each stratum."""
    last = np.zeros(strata, dtype=np.int64)
    np.maximum.at(last, index, occasion + 1)
    return last


def lengths(
    table: Table, occasion: Ints, index: Ints, strata: Texts, is_secr: bool, is_stated: bool
) -> Ints:
    """The number of occasions in each stratum, as far as the rows show it."""
    reading, names = table.reading, table.reading.options.occasion_labels
    own = occasion
    if table.aside:
        others, where = np.abs(numbers(table.aside)) - 1, stratum_index(table.aside, strata)
        occasion, index = np.r_[occasion, others[where >= 0]], np.r_[index, where[where >= 0]]
    last = last_captures(occasion, index, len(strata))
    most = max(last.max(), len(names or ()), 1)
    used = np.unique(occasion[occasion >= 0])
    if not is_stated and len(used):
        span = f"occasion_labels={[f'{used[0] + 1}:{most}']!r}"
        if len(used) < most / 2 and (most > 10 or used[0] > 2):
            start = f"If the study began at {used[0] + 1}, pass {span}. " if used[0] else ""
            reading.problems.add(
                f"{table.where(int(own.argmax()))}: occasions reach {most}, but only {len(used)} "
                f"have captures. {start}If all {most} were sampled, confirm with `occasions`."
            )
        elif used[0] > 1:
            reading.doubt(
                f"{table.name}: the first {used[0]} occasions have no capture, but were taken to "
                f"be sampled. Confirm with `occasions`, or pass {span}."
            )
        short = (last < most) & ~np.isin(strata, list(reading.unwanted_strata))
        first = np.where(last > 0, most, 0)
        np.minimum.at(first, index, np.where(occasion < 0, most, occasion))
        if not is_secr and short.any():
            reading.doubt(
                f"{table.name}: stratum {listed(strata[short])} has no capture on occasion "
                f"{most}, but was taken to be sampled until then. Confirm with `occasions`."
            )
        is_telling = np.bincount(index, minlength=len(strata)) >= _ENOUGH_CAPTURES
        late = first > used[0] if names else (first > max(used[0] + 1, most / 2 - 1)) & is_telling
        if late.any():
            reading.doubt(
                f"{table.name}: stratum {listed(strata[late])} has no capture before occasion "
                f"{first[late].min() + 1}, but was taken to be sampled from the first. Confirm "
                "with `occasions`, or number each stratum's occasions from 1."
            )
    return np.where((last > 0) & is_secr, last, most)
