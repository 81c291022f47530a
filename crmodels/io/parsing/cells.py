"""Columns of text as numbers, flags and covariates."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.values import Bools, Floats, Ints, Texts
from crmodels.errors import DataError
from crmodels.io.containers.text import BLANKS
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.table import Table

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "<na>", "."}
YES = {"1", "1.0", "1,0", "true", "yes", "y", "x", "wahr", "vrai"}
NO = {"0", "0.0", "0,0", "false", "no", "n", "falsch", "faux"}
DASHES = ("-", "–", "—")
_LARGEST_WHOLE = 10**9
_CODES_FOR_MISSING = (-99, -999, -9999)
_DEAD = re.compile(
    r"(?i)(found |trap )?(dead|died|death|killed|removed|euthani[sz]ed|mortality)( in trap)?"
)
_ALIVE = re.compile(r"(?i)alive|live|released|ok|processed|new|recap(ture|tured)?|escaped")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _parse(words: Sequence[str] | Texts, decimal: str) -> Floats:
    """The number in each word under one decimal mark; NaN where there is none."""
    pattern = _NUMBER[decimal]
    plain = str.maketrans(decimal, ".", " '" + ".,".replace(decimal, ""))
    parsed = np.full(len(words), np.nan)
    for i, word in enumerate(words):
        if not word.isascii():
            word = unicodedata.normalize("NFKC", word).replace("−", "-")
        if pattern.fullmatch(word):
            parsed[i] = float(word.translate(plain))
    return np.where(np.isfinite(parsed), parsed, np.nan)


def parse_numbers(table: Table, column: str, words: Texts, codes: Ints) -> Floats:
    """Numbers from a column's distinct words, with the decimal mark that the file shows."""
    given = table.reading.options.decimal
    point = _parse(words, ".")
    if given == "." or not any("," in word or "." in word for word in words):
        return point
    comma = _parse(words, ",")
    only_point = (np.isnan(comma) & ~np.isnan(point)).sum()
    only_comma = (np.isnan(point) & ~np.isnan(comma)).sum()
    if given == "," or only_comma > only_point:
        return comma
    differing = np.flatnonzero(np.abs(point - comma) > 0)
    if only_point or not len(differing):
        return point
    # Every mark is followed by three digits, so it may be a thousands separator.
    if all("," in words[i] for i in differing):
        if table.body.separator == ";":
            return comma
    elif all("." in words[i] for i in differing) and not _points_may_group(table, words):
        return point
    row = int(np.isin(codes, differing).argmax())
    raise DataError(
        f"{table.where(row)}: {column!r} is {words[codes[row]]!r}, which may be "
        f"{point[codes[row]]:g} or {comma[codes[row]]:g}. Give decimal='.' or decimal=','."
    )


def _points_may_group(table: Table, words: Texts) -> bool:
    """Whether anything suggests that 1.500 means fifteen hundred."""
    if table.body.stamp:
        return False
    everywhere = "\n".join(table.body.words)
    if re.search(r"(?m)^-?(?:[\d.]+,(?:\d\d?|\d{4,})|\d{1,3}(?:\.\d{3}){2,})$", everywhere):
        return True
    # A program that writes 750 for 750.0 does not write 1.500 for 1.5.
    padded = [word.endswith("0") for word in words if "." in word]
    if any(padded) and any(re.fullmatch(r"-?[1-9]\d\d", word) for word in words):
        return True
    decimals = re.search(r"(?m)^-?(?:\d+\.(?:\d\d?|\d{4,})|(?:0|\d{4,})\.\d+)$", everywhere)
    return not decimals and (table.body.separator == ";" or all(padded))


def numbers(table: Table, column: str, *, whole: bool = False) -> Floats:
    """A column that must be all numbers; other cells are reported, and are NaN."""
    codes, words = table.distinct(column)
    parsed = parse_numbers(table, column, words, codes)
    if whole:
        parsed[(parsed != np.round(parsed)) | (np.abs(parsed) > _LARGEST_WHOLE)] = np.nan
    wanted = f"a whole number up to {_LARGEST_WHOLE:,}" if whole else "a number"
    report(table, column, np.isnan(parsed)[codes], f"but must be {wanted}. Mend the cell")
    return parsed[codes]


def counts(table: Table, column: str, exempt: Bools | bool = False) -> Floats:
    """A column of whole numbers from 0. Other cells are NaN, and reported unless `exempt`."""
    codes, words = table.distinct(column)
    parsed = parse_numbers(table, column, words, codes)
    parsed[(parsed != np.round(parsed)) | (parsed < 0) | (parsed > _LARGEST_WHOLE)] = np.nan
    fault = "but must be a whole number, 0 or more. Mend the cell"
    report(table, column, np.isnan(parsed)[codes] & ~np.asarray(exempt), fault)
    return parsed[codes]


def parse_flags(words: Texts) -> Floats:
    """1 or 0 for each word that says yes or no; NaN for the others."""
    said = [1.0 if w.casefold() in YES else 0.0 if w.casefold() in NO else np.nan for w in words]
    parsed = np.where(np.isnan(said), _parse(words, "."), said)
    return np.where(np.isin(parsed, (0, 1)), parsed, np.nan)


def says_dead(words: Texts) -> Bools:
    """Which words say that an animal was not released."""
    return np.array([bool(_DEAD.fullmatch(word)) for word in words], dtype=bool)


def losses(table: Table, column: str) -> Bools:
    """A column of yes and no, or of fates such as 'dead' and 'released'."""
    words = table.distinct(column)[1]
    is_alive = np.array([bool(_ALIVE.fullmatch(word)) for word in words], dtype=bool)
    return flags(table, column, np.where(says_dead(words), 1, np.where(is_alive, 0, np.nan)))


def flags(table: Table, column: str, known: Any = np.nan) -> Bools:
    """A column of yes and no, in which a blank is no. `known` settles some distinct words."""
    codes, words = table.distinct(column)
    parsed = np.where(is_missing(words), 0, np.where(np.isnan(known), parse_flags(words), known))
    report(table, column, np.isnan(parsed)[codes], "but must be 1 or 0 (yes or no). Mend the cell")
    return parsed[codes] == 1


def is_missing(words: Texts | Sequence[str]) -> Bools:
    """Which words are blank, or say that a value is missing."""
    return np.array([word.casefold() in MISSING for word in words], dtype=bool)


def is_binary(table: Table, column: str) -> bool:
    """Whether a column holds some yes or no, and nothing else but blanks."""
    words = table.distinct(column)[1]
    stated = words[~is_missing(words)]
    return 0 < len(stated) < 9 and not np.isnan(parse_flags(stated)).any()


def report(table: Table, column: str, faulty: Bools, fault: str) -> None:
    """Add a problem for each faulty cell of a column."""
    if faulty.any():
        cells = table.text(column)
        table.reading.problems.add_each(
            faulty,
            lambda i: f"{table.where(i)}: {column!r} is {_shown(cells[i])}, {fault}.",
        )


def _shown(cell: str) -> str:
    return repr(cell[:60]) if cell else "blank"


def covariates(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    """Columns as numbers where all their values are, and otherwise as text."""
    typed = {column: _covariate(table, column) for column in columns}
    return pd.DataFrame(typed, index=pd.RangeIndex(len(table)))


def _covariate(table: Table, column: str) -> Any:
    codes, words = table.distinct(column)
    if column in table.body.zoneless:
        table.reading.doubt(
            f"{table.name}: {column!r} states no time zone, so it is given in UTC. For the times "
            "that R showed, give `timezone`."
        )
    if column in table.body.stamp.get("text", ()):
        absent = ["", "NA"] if table.body.separator == BLANKS else [""]
        return np.where(np.isin(words, absent), np.nan, words)[codes]
    missing = is_missing(words)
    text = np.where(missing, np.nan, words)[codes]
    role = (vocabulary.meaning(column) or ("",))[0]
    if column not in table.body.stamp.get("numbers", ()):
        if role in ("individual", "detector") or any(re.fullmatch(r"0\d+", w) for w in words):
            return text
        if not missing.all() and {w.casefold() for w in words[~missing]} <= {"true", "false"}:
            truth = parse_flags(words)[codes]
            return truth if missing.any() else truth.astype(bool)
    parsed = parse_numbers(table, column, words, codes)
    odd = (np.isnan(parsed) & ~missing)[codes]
    if not odd.any():
        is_code = np.isin(parsed, _CODES_FOR_MISSING)
        if is_code.any() and not (parsed[~is_code] < 0).any() and not table.body.stamp:
            table.reading.doubt(
                f"{table.where(int(is_code[codes].argmax()))}: {column!r} is "
                f"{parsed[is_code][0]:g}, which was read as a number. If it is missing, write NA."
            )
        whole = (parsed == np.round(parsed)).all() and np.abs(parsed).max() < 2**53
        return (parsed.astype(np.int64) if whole else parsed)[codes]
    if odd.sum() <= (~np.isnan(parsed))[codes].sum():
        row = int(odd.argmax())
        table.reading.doubt(
            f"{table.where(row)}: {column!r} is {words[codes[row]][:60]!r} among numbers, so the "
            "whole column was kept as text. Mend the cell, or leave it blank if it is missing."
        )
    return text
