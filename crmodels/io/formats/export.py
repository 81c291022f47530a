"""A study as the text of CSV, MARK and secr files. Each function returns texts by file name."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from crmodels.captures import Captures, Detectors
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import stamp
from crmodels.io.formats.secr import NO_CAPTURES

# What secr would split or cut, and what a spreadsheet would take for a formula.
_UNFIT_FOR_SECR = re.compile(r"""[\s,;#'"/]|^[=+\-@]|^$""")


def as_csv(data: Captures, path: Path) -> dict[str, str]:
    """The long table of `to_frame`, and a table of detectors."""
    marks = stamp.of_design(data) | stamp.of_columns(data.individuals)
    files = {}
    if data.detectors is not None:
        frames = [array.to_frame() for array in data.detectors]
        if len(set(data.detectors)) > 1:
            labels = data._parts.design.labels
            frames[0] = pd.concat(frames, keys=labels, names=["stratum", None]).reset_index(level=0)
        kinds = stamp.of_columns(pd.concat(array.covariates for array in data.detectors))
        files[f"{path.stem}_detectors{path.suffix}"] = _csv(frames[0], kinds)
        marks["detectors"] = list(files)
    return {path.name: _csv(data.to_frame(), marks), **files}


def as_inp(data: Captures, path: Path) -> dict[str, str]:
    """A record an animal, with a group a stratum."""
    if data.is_spatial:
        raise DataError("MARK files have no detectors. Write `data.nonspatial()`, or use CSV.")
    kinds = stamp.of_columns(data.individuals)
    if "text" in kinds:
        raise DataError(
            f"MARK's covariates are numbers, but {listed(kinds['text'])} is text. "
            "Recode it with `replace(individuals=...)`, or use CSV."
        )
    limits.check_cells(data.n, data.occasions + len(data.sampled), str(path))
    letters = np.where(data.sampled[data.stratum_index], data.histories().astype("U1"), ".")
    frequency = np.zeros((data.n, len(data.sampled)), dtype=int)
    frequency[np.arange(data.n), data.stratum_index] = np.where(data.lost, -1, 1)
    covariates = [[x or "." for x in _texts(column)] for _, column in data.individuals.items()]
    lines = [f"/* {line} */" for line in stamp.lines_of(stamp.of_design(data) | kinds)]
    for label, history, counts, *own in zip(data.ids, letters, frequency, *covariates, strict=True):
        tag = re.sub("^-", "%2D", quote(label, safe=""))
        lines.append(f"/* {tag} */ {' '.join([''.join(history), *map(str, counts), *own])};")
    return {path.name: "\n".join([*lines, ""])}


def as_secr(data: Captures, path: Path) -> dict[str, str]:
    """secr's capture file, and one trap file or one a session."""
    if data.detectors is None or not data.has_occasions:
        raise DataError("secr's files need the detector and occasion of each capture. Use CSV.")
    labels = data._parts.design.labels
    arrays = data.detectors if len(set(data.detectors)) > 1 else data.detectors[:1]
    files = {
        f"{path.stem}_detectors{f'_{s + 1}' if len(arrays) > 1 else ''}{path.suffix}": _traps(array)
        for s, array in enumerate(arrays)
    }
    if NO_CAPTURES in data.ids:
        raise DataError(f"secr takes the id {NO_CAPTURES!r} for an empty session. Use CSV.")
    table = data.individuals
    animal, occasion, _, count = data.records
    limits.check_cells(int(count.sum()), 4 + table.shape[1], str(path))
    final = data.lost[animal] & (occasion + 1 == data.last_occasion[animal])
    columns = [
        _secr_words(labels)[data.stratum_index[animal]],
        _secr_words(data.ids)[animal],
        (np.where(final, -1, 1) * (occasion + 1)).astype(str),
        data._parts.design.stacked[4][data._stacked_detector()],
        *(column[animal] for column in _secr_columns(table)),
    ]
    rows = list(np.repeat([" ".join(row) for row in zip(*columns, strict=True)], count))
    for s in np.flatnonzero(data.n_by_stratum == 0):
        rows.append(
            " ".join([labels[s], NO_CAPTURES, str(data.occasions), "0", *["NA"] * table.shape[1]])
        )
    marks = stamp.of_design(data) | _secr_stamp(table) | {"detectors": list(files)}
    return {path.name: _commented(marks) + "\n".join([*rows, ""]), **files}


def _traps(array: Detectors) -> str:
    table = array.covariates
    columns = [_secr_words(array.ids), *map(_texts, array.xy.T)]
    if (array.usage != 1).any():
        columns += map(_texts, array.usage.T)
    if len(table.columns):
        columns += [["/"] * len(array), *_secr_columns(table)]
    rows = (" ".join(row) + "\n" for row in zip(*columns, strict=True))
    return _commented(_secr_stamp(table)) + "".join(rows)


def _secr_stamp(table: pd.DataFrame) -> stamp.Stamp:
    return {"covariates": list(table), **stamp.of_columns(table)} if len(table.columns) else {}


def _secr_columns(table: pd.DataFrame) -> list[Any]:
    text = stamp.of_columns(table).get("text", [])
    filled = {name: [x or "NA" for x in _texts(column)] for name, column in table.items()}
    return [_secr_words(x) if name in text else np.array(x) for name, x in filled.items()]


def _secr_words(words: Any) -> Any:
    if unfit := [word for word in dict.fromkeys(words) if _UNFIT_FOR_SECR.search(word)]:
        raise DataError(
            f"secr's files cannot hold the label {listed(unfit)}: it has a blank, a separator or a "
            "quote, or starts like a formula. Rename it, or use CSV."
        )
    return np.array(words, dtype=object)


def _texts(column: Iterable[Any]) -> list[str]:
    return [stamp.cell_text(value) for value in column]


def _commented(marks: stamp.Stamp) -> str:
    return "".join(f"# {line}\n" for line in stamp.lines_of(marks))


def _csv(frame: pd.DataFrame, marks: stamp.Stamp) -> str:
    columns = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column)
        words = _texts(distinct)
        if not pd.api.types.is_numeric_dtype(column):
            words = list(map(stamp.escape, words))
        columns.append(np.array([*words, ""], dtype=object)[codes])
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(stamp.escape, frame.columns))
    writer.writerows(zip(*columns, strict=True))
    return _commented(marks) + stream.getvalue()
