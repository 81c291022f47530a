"""A study as secr's capture and trap files, written so that secr reads the same study.

secr takes coordinates for metres, gives trap files to the sessions in sorted order, counts the
occasions by usage, and unless told otherwise reads usage as a digit an occasion.
"""

import json
import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import stamp
from crmodels.io.formats.export import commented, texts_of
from crmodels.io.formats.secr import NO_CAPTURES

# What secr would split or cut, and what a spreadsheet would take for a formula.
_UNFIT = re.compile(r"""[\s,;#'"/]|^[=+\-@]|^$""")


def as_secr(data: Captures, path: Path) -> dict[str, str]:
    """secr's capture file; and one trap file, or one a session in secr's order."""
    if data.detectors is None or not data.has_occasions:
        raise DataError("secr's files need the detector and occasion of each capture. Use CSV.")
    labels, stacked = data._parts.design.labels, data._parts.design.stacked
    if NO_CAPTURES in data.ids or "NA" in [*data.ids, *labels, *stacked[4]]:
        raise DataError(
            f"secr takes the id {NO_CAPTURES!r} for an empty session, and 'NA' for a missing "
            "label. Rename it, or use CSV."
        )
    is_shared = len(set(data.detectors)) == 1
    sessions, order = _sessions(list(_words(labels)), is_shared)
    rank, width = np.argsort(order) + 1, len(str(len(labels)))
    endings = [""] if is_shared else [f"_{place:0{width}}" for place in rank]
    names = [f"{path.stem}_detectors{ending}{path.suffix}" for ending in endings]
    files = {names[s]: _traps(data.detectors[s], data.units) for s in ([0] if is_shared else order)}

    table = data.individuals
    animal, occasion, _, count = data.records
    limits.check_cells(int(count.sum()), 4 + table.shape[1], str(path))
    final = data.lost[animal] & (occasion + 1 == data.last_occasion[animal])
    columns = [
        np.array(sessions, dtype=object)[data.stratum_index[animal]],
        _words(data.ids)[animal],
        (np.where(final, -1, 1) * (occasion + 1)).astype(str),
        stacked[4][data._stacked_detector()],
        *(column[animal] for column in _columns(table)),
    ]
    rows = list(np.repeat([" ".join(row) for row in zip(*columns, strict=True)], count))
    for s in np.flatnonzero(data.n_by_stratum == 0):
        rows.append(
            " ".join([sessions[s], NO_CAPTURES, str(data.occasions), "0", *["NA"] * table.shape[1]])
        )
    marks = stamp.of_design(data) | _covariate_stamp(table) | {"detectors": names}
    marks |= {} if sessions == list(labels) else {"sessions": sessions}
    text = commented(marks) + _call(data, path.name, list(files)) + "\n".join([*rows, ""])
    return {path.name: text, **files}


def _sessions(labels: list[str], is_shared: bool) -> tuple[list[str], list[int]]:
    """The labels to write, and their order in secr. R sorts text by the user's language, so where
    languages would differ, a number goes before each label."""
    places = range(len(labels))
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    if numbers.notna().all() and numbers.is_unique:
        return labels, sorted(places, key=numbers.__getitem__)
    orders = [
        sorted(places, key=lambda s, key=key: key(labels[s]))  # type: ignore[misc]
        for key in (str, str.casefold, _letters, lambda x: re.sub(r"[\W_]", " ", x.casefold()))
    ]
    is_plain = all(map(str.isascii, labels)) and len(set(map(_letters, labels))) == len(labels)
    is_agreed = is_shared or (is_plain and all(order == orders[0] for order in orders))
    if len(labels) == 1 or (is_agreed and numbers.isna().any()):
        return labels, orders[0]
    width = len(str(len(labels)))
    return [f"s{s + 1:0{width}}_{label}" for s, label in enumerate(labels)], list(places)


def _letters(label: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", label).casefold())


def _call(data: Captures, name: str, files: list[str]) -> str:
    """A comment with the R call that reads these files."""

    def quoted(words: Any) -> str:
        # In R's escapes, so that no name can end the text or start a spreadsheet's formula.
        safe = (
            re.sub(r"[=+@;,]|(?<!\w)-", lambda m: f"\\u{ord(m[0]):04x}", json.dumps(x))
            for x in words
        )
        return f"c({', '.join(safe)})"

    arrays = data.detectors or ()
    arguments = [quoted([name]), quoted(files), f'detector = "{data.detector_type}"']
    arguments.append("binary.usage = FALSE")
    for key, table in (("covnames", data.individuals), ("trapcovnames", arrays[0].covariates)):
        arguments += [f"{key} = {quoted(table)}"] if len(table.columns) else []
    return f"# In R: secr::read.capthist({', '.join(arguments)})\n"


def _traps(array: Detectors, units: str) -> str:
    table, xy = array.covariates, [texts_of(column) for column in array.xy.T]
    marks = _covariate_stamp(table)
    if units == "km":
        xy = [[f"{Decimal(x).scaleb(3):f}" for x in column] for column in xy]
        marks["coordinates"] = ["m"]
    usage, warning = [texts_of(column) for column in array.usage.T], ""
    if not np.isin(array.usage, (0, 1)).all():
        warning = "# Usage is effort. secr needs binary.usage = FALSE to read it.\n"
        # Rows of unequal length stop secr where that is forgotten; equal ones would be misread.
        lengths = np.char.str_len(np.array(usage)).sum(axis=0)
        first = f"{Decimal(usage[0][0]):f}"
        usage[0][0] = first + "." * ("." not in first) + "0" * int(np.ptp(lengths) + 1)
    columns = [_words(array.ids), *xy, *usage]
    if len(table.columns):
        columns += [["/"] * len(array), *_columns(table)]
    rows = (" ".join(row) + "\n" for row in zip(*columns, strict=True))
    return commented(marks) + warning + "".join(rows)


def _covariate_stamp(table: pd.DataFrame) -> stamp.Stamp:
    return {"covariates": list(table), **stamp.of_columns(table)} if len(table.columns) else {}


def _columns(table: pd.DataFrame) -> list[Any]:
    text = stamp.of_columns(table).get("text", [])
    filled = {name: [x or "NA" for x in texts_of(column)] for name, column in table.items()}
    return [_words(x) if name in text else np.array(x) for name, x in filled.items()]


def _words(words: Any) -> Any:
    if unfit := [word for word in dict.fromkeys(words) if _UNFIT.search(word)]:
        raise DataError(
            f"secr's files cannot hold the label {listed(unfit)}: it has a blank, a separator or a "
            "quote, or starts like a formula. Rename it, or use CSV."
        )
    return np.array(words, dtype=object)
