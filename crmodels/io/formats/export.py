"""A study as the text of CSV and MARK files. Each function returns texts by file name."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from string import ascii_uppercase
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.records import run_starts
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import stamp


def as_csv(data: Captures, path: Path) -> dict[str, str]:
    """The long table of `to_frame`, and a table of detectors; or the patterns or the catches."""
    marks = stamp.of_design(data) | stamp.of_columns(data.individuals, data.measurements)
    marks |= {"measurements": list(data.measurements)} if "measurements" in data.extras else {}
    if data.kind != "histories":
        marks["kind"] = [data.kind]
        marks |= {} if data.lists is None else {"lists": list(data.lists)}
        return {path.name: _csv(data.catches() if data.lists is None else _people(data), marks)}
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


def _people(data: Captures) -> pd.DataFrame:
    """A row for each run of people who are alike, so that their order is kept."""
    keys: dict[str, Any] = {}
    if data.is_stratified:
        keys["stratum"] = data.strata.index[data.stratum_index]
    if data._parts.ids is not None:
        keys["individual"] = data.ids
    on = pd.DataFrame(data.histories(), columns=data.lists)
    table = pd.concat([pd.DataFrame(keys, index=on.index), on, data.individuals], axis=1)
    firsts = np.flatnonzero(run_starts(*(pd.factorize(column)[0] for _, column in table.items())))
    counts = pd.DataFrame({"count": np.diff(firsts, append=data.n)}, index=firsts)
    return pd.concat([table.iloc[firsts], counts], axis=1)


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
    if data.states is not None:
        codes = kinds["codes"] = _letters(list(data.states))
        letters[data.records.animal, data.records.occasion] = np.array(codes)[data.state]
    frequency = np.zeros((data.n, len(data.sampled)), dtype=int)
    frequency[np.arange(data.n), data.stratum_index] = np.where(data.lost, -1, 1)
    covariates = [[x or "." for x in texts_of(column)] for _, column in data.individuals.items()]
    lines = [f"/* {line} */" for line in stamp.lines_of(stamp.of_design(data) | kinds)]
    for label, history, counts, *own in zip(data.ids, letters, frequency, *covariates, strict=True):
        tag = re.sub("^-", "%2D", quote(label, safe=""))
        lines.append(f"/* {tag} */ {' '.join([''.join(history), *map(str, counts), *own])};")
    return {path.name: "\n".join([*lines, ""])}


def _letters(states: list[str]) -> list[str]:
    """A character a state: their own names if those will do."""
    if all(re.fullmatch("[A-Z1-9]", name) for name in states):
        return states
    if len(states) > len(ascii_uppercase):
        raise DataError(f"MARK's states are letters, and the study has {len(states)}. Use CSV.")
    return list(ascii_uppercase[: len(states)])


def texts_of(column: Iterable[Any]) -> list[str]:
    return [stamp.cell_text(value) for value in column]


def commented(marks: stamp.Stamp) -> str:
    return "".join(f"# {line}\n" for line in stamp.lines_of(marks))


def _csv(frame: pd.DataFrame, marks: stamp.Stamp) -> str:
    columns = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column)
        words = texts_of(distinct)
        if not pd.api.types.is_numeric_dtype(column):
            words = list(map(stamp.escape, words))
        columns.append(np.array([*words, ""], dtype=object)[codes])
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(stamp.escape, frame.columns))
    writer.writerows(zip(*columns, strict=True))
    return commented(marks) + stream.getvalue()
