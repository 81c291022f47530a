"""The comment lines in which exported text files state what their rows cannot.

A line is `crmodels KEY: VALUE VALUE ...`. Keys and values are percent-encoded, so the lines hold no
separator, quote or formula and survive a spreadsheet.
"""

import re
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.values import text_of
from crmodels.errors import DataError
from crmodels.io.options import Options

VERSION = 4
_SINCE = {"measurements": 2, "sessions": 2, "coordinates": 2, "periods": 3, "times": 3, "states": 3}
_SINCE |= {"kind": 4}
Stamp = dict[str, list[str]]
_LINE = re.compile(r'(?m)^"?(?:#|/\*) crmodels ([\w.%~-]+):((?: [\w.%~-]+)*)')
_MISSING = "%"
_FORMULA_START = r"(?=['\" ]*[=+\-@#])"


def lines_of(stamp: Stamp) -> list[str]:
    """The stamp as lines, without comment marks, in the earliest version that holds it."""
    version = max((_SINCE.get(key, 1) for key in stamp), default=1)
    entries = {"version": [str(version)], **stamp}.items()
    return [" ".join(["crmodels", f"{_encode(key)}:", *map(_encode, v)]) for key, v in entries]


def find(text: str, name: str) -> Stamp:
    """The stamp in a file's text; empty if it has none."""
    if "crmodels version:" not in text:
        return {}
    stamp = {
        unquote(key): ["" if word == _MISSING else unquote(word) for word in words.split()]
        for key, words in _LINE.findall(text)
    }
    if stamp and stamp.get("version") not in [[str(i + 1)] for i in range(VERSION)]:
        raise DataError(f"{name} was written by a newer crmodels. Upgrade crmodels to read it.")
    return stamp


def of_columns(*tables: pd.DataFrame) -> Stamp:
    """Which covariates are numbers and which are text, so that none is guessed."""
    is_number = {k: pd.api.types.is_numeric_dtype(x) for table in tables for k, x in table.items()}
    kinds = {
        "numbers": [name for name in is_number if is_number[name]],
        "text": [name for name in is_number if not is_number[name]],
    }
    return {kind: names for kind, names in kinds.items() if names}


def of_design(data: Captures) -> Stamp:
    """Strata, occasions, periods, states and the kind of detectors."""
    stamp = {"strata": list(map(text_of, data.strata.index)), "occasions": [str(data.occasions)]}
    if not data.sampled.all():
        stamp["sampled"] = ["".join(map(str, row.astype(int))) for row in data.sampled]
    if "periods" in data.extras:
        stamp["periods"] = [str(period + 1) for period in data.periods]
        stamp["times"] = list(map(cell_text, data.times))
    if data.states is not None:
        stamp["states"] = list(data.states)
    if data.detector_type is not None:
        stamp |= {"detector_type": [data.detector_type], "units": [data.units]}
    if data.crs is not None:
        stamp["crs"] = [data.crs]
    for title, table in (("strata", data.strata), ("occasion_table", data.occasion_table)):
        for kind, names in of_columns(table).items():
            for name in names:
                stamp[f"{title}.{kind}.{name}"] = [cell_text(value) for value in table[name]]
    return stamp


def fill_options(stamp: Stamp, options: Options, name: str) -> None:
    """Take from a stamp the options that the caller left out."""
    if "strata" not in stamp:
        return
    try:
        occasions = int(stamp["occasions"][0])
        stated: dict[str, Any] = {
            key: stamp[key][0] for key in ("detector_type", "units", "crs") if key in stamp
        }
        if options.stratum is None:
            stated["strata"] = _table(stamp, "strata", pd.Index(stamp["strata"]))
        elif "sampled" in stamp and len(set(stamp["sampled"])) > 1:
            raise DataError("its strata differ in their occasions, so `stratum` cannot be changed")
        if options.occasions is None:
            stated["occasions"] = occasions
            stated["occasion_table"] = _table(stamp, "occasion_table", pd.RangeIndex(occasions))
        if "periods" in stamp and options.periods is None and options.period is None:
            stated |= {"periods": stamp["periods"], "times": list(map(float, stamp["times"]))}
        if "states" in stamp:
            codes = stamp.get("codes", stamp["states"])
            stated["states"] = dict(zip(codes, stamp["states"], strict=True))
        if "sampled" in stamp:
            rows = np.array([list(row) for row in stamp["sampled"]]).astype(int)
            stated["sampled"] = rows if (rows != rows[0]).any() else rows[0]
    except (KeyError, IndexError, ValueError, OverflowError) as error:
        raise DataError(f"{name}: the 'crmodels' comment lines cannot be used ({error}).") from None
    for key, value in {**stated, "totals_row": False}.items():
        if getattr(options, key) is None:
            setattr(options, key, value)


def cell_text(value: Any) -> str:
    """A value as text that reads back exactly."""
    if pd.isna(value):
        return ""
    return text_of(int(value) if isinstance(value, bool | np.bool_) else value)


def escape(text: str) -> str:
    """Text with an apostrophe wherever a spreadsheet could start a formula, or we a comment."""
    return re.sub(rf"(^|[;\t\r\n]){_FORMULA_START}", r"\1'", text)


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    return re.sub(rf"(^|[;\t\r\n])'{_FORMULA_START}", r"\1", text) if "'" in text else text


def _encode(word: str) -> str:
    return re.sub(r"^-(?!\d+\.?\d*$)", "%2D", quote(word, safe="")) or _MISSING


def _table(stamp: Stamp, title: str, index: pd.Index) -> pd.DataFrame:
    columns = {}
    for key, words in stamp.items():
        if key.startswith(f"{title}."):
            _, kind, name = key.split(".", 2)
            columns[name] = [(float(w) if kind == "numbers" else w) if w else np.nan for w in words]
    return pd.DataFrame(columns, index=index)
