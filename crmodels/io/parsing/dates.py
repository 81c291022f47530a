"""Dates and times, however they are spelled. Times are clock times: zones are not converted."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crmodels.errors import DataError

Times = NDArray[np.datetime64]
DAY = np.timedelta64(86_400, "s")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?i)(?:^|[T\s,]+)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.:](\d\d?)[-/.:](\d\d?)|((?:19|20)\d\d)([01]\d)([0-3]\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED = re.compile(
    r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})|([a-z]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th)?\b)"
    r"[-/., ]*(\d{4}|\d\d)"
)
# Spreadsheet day numbers from 1954 to 2064.
_SERIAL = re.compile(r"[2-5]\d{4}(?:[.,]\d+)?")


def is_date(word: str) -> bool:
    """Whether a word is written as a date, which a bare number is not."""
    if len(word) > 60 or re.fullmatch(r"\d+([.,]\d+)?", word):
        return False
    return any(_parse(word, dayfirst) is not None for dayfirst in (True, False))


def has_clock(word: str) -> bool:
    """Whether a date states a time of day."""
    return bool(_CLOCK.search(word) or (_SERIAL.fullmatch(word) and not word.isdecimal()))


def settle_order(words: Sequence[str], dayfirst: bool | None, place: str) -> bool:
    """Whether these dates put the day before the month; an error if they leave it open."""
    if dayfirst is not None:
        return dayfirst
    open_words = [word for word in words if _YEAR_LAST.match(word) and not _YEAR_FIRST.match(word)]
    pairs = [(word, _parse(word, True), _parse(word, False)) for word in open_words]
    by_day = sum(a is not None and b is None for _, a, b in pairs)
    by_month = sum(a is None and b is not None for _, a, b in pairs)
    doubtful = [word for word, a, b in pairs if a != b]
    if doubtful and bool(by_day) == bool(by_month):
        raise DataError(
            f"{place}: dates such as {doubtful[0]!r} may have the day or the month first. "
            "Give dayfirst=True or dayfirst=False."
        )
    return not by_month


def parse(words: Any, dayfirst: bool) -> Times:
    """The moment that each word names; NaT where it names none."""
    return np.array([_parse(word, dayfirst) for word in words], dtype="datetime64[s]")


def _parse(word: str, dayfirst: bool) -> datetime | None:
    if len(word) > 60:
        return None
    time = timedelta()
    if clock := _CLOCK.search(word):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > (12 if clock[4] else 23) or minute > 59 or second > 59:
            return None
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "p")
        word, time = word[: clock.start()], timedelta(hours=hour, minutes=minute, seconds=second)
    if _SERIAL.fullmatch(word):
        seconds = round(float(word.replace(",", ".")) * 86_400)
        return datetime(1899, 12, 30) + timedelta(seconds=seconds) + time
    if match := _YEAR_FIRST.fullmatch(word):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _YEAR_LAST.fullmatch(word):
        day, month = (int(match[i]) for i in ((1, 3) if dayfirst else (3, 1)))
        year = full_year(match[4])
    elif (match := _NAMED.fullmatch(word)) and (
        name := (match[2] or match[3])[:3].lower()
    ) in _MONTHS:
        year, month, day = full_year(match[5]), _MONTHS.index(name) + 1, int(match[1] or match[4])
    else:
        return None
    try:
        return datetime(year, month, day) + time
    except ValueError:
        return None


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def in_date_order(titles: Sequence[str], dayfirst: bool | None, place: str) -> list[str]:
    """Those column names that are dates, earliest first."""
    days = [title for title in titles if is_date(title)]
    moments = parse(days, settle_order(days, dayfirst, place))
    if np.isnat(moments).any():
        raise DataError(
            f"{place}: {days[np.isnat(moments).argmax()]!r} is no date. Check `dayfirst`."
        )
    return [days[i] for i in np.argsort(moments, kind="stable")]
