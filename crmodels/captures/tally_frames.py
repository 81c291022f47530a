"""Counts without identity in Series and DataFrames, matched to a design by their labels."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import indexed, values
from crmodels.captures.design import Design
from crmodels.captures.detectors import Detectors
from crmodels.captures.values import Floats, Ints, Problems, listed
from crmodels.errors import DataError

_NAMES = {name: name for name in (*indexed.PLACE, "count", "x", "y")} | {"session": "stratum"}
_NUMBERED = re.compile(r"(\D*)(\d{1,5})")
_NO_OCCASION = re.compile(
    r"(?i)((station|site|camera|cam|trap|point|location|plot)[ _.]?)?(id|no|number|name)?|index"
    r"|(grand[ _.]?)?totals?|sum|all|effort|usage|days|nights|east(ing)?|north(ing)?|lat.*|lon.*"
)


def tidied(given: Any, name: str) -> Any:
    """A long frame under our names; a wide one indexed by detector; or a dict of wide ones."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        return given
    levels = [_meaning(level) for level in given.index.names]
    if isinstance(given, pd.Series):
        if len(levels) == 1 and levels[0] not in ("stratum", "occasion"):
            return given
        given = given.to_frame("count")
    frame = given.rename(columns=lambda title: _meaning(title) or title)
    if len(levels) > 1 or (levels[0] in indexed.PLACE and levels[0] not in frame):
        frame = frame.reset_index(allow_duplicates=True)
        frame = frame.rename(columns=lambda title: _meaning(title) or title)
    if frame.columns.has_duplicates:
        repeated = listed(frame.columns[frame.columns.duplicated()])
        raise DataError(f"`{name}` has the column {repeated} twice. Keep one.")
    if "count" in frame:
        is_placed = "detector" in frame
        if list(frame) == ["count"]:
            return frame["count"]
        known = (*indexed.PLACE, "count", *(("x", "y") if is_placed else ()))
        if others := [title for title in frame if title not in known]:
            raise DataError(
                f"`{name}` has the column {listed(others)}, which would be ignored. Beside 'count' "
                "it may have 'stratum', 'occasion' and 'detector': rename or drop the others."
            )
        return frame
    if others := [title for title in ("x", "y", "occasion") if title in frame]:
        raise DataError(
            f"`{name}` has the column {listed(others)}, and no 'count'. Give a row a detector with "
            "only the columns of counts, or a row for each 'detector', 'occasion' and 'count'."
        )
    if "stratum" in frame:
        groups = frame.drop(columns="stratum").groupby(values.texts(frame["stratum"], "stratum"))
        return {label: tidied(own, name) for label, own in groups}
    frame = frame.set_index("detector") if "detector" in frame else frame
    _check_all_occasions(list(frame.columns), name)
    return frame


def _check_all_occasions(titles: list[Any], name: str) -> None:
    """Every column of a wide frame is about to be taken for an occasion's counts."""
    words = [values.text_of(title) for title in titles]
    stems = [match and match[1] for match in map(_NUMBERED.fullmatch, words)]
    usual = max((x for x in stems if x is not None), key=stems.count, default=None)
    pairs = zip(words, stems, strict=True)
    others = [x for x, stem in pairs if stem != usual or _NO_OCCASION.fullmatch(x.strip())]
    if others and len(words) > 1:
        raise DataError(
            f"`{name}` has the column {listed(others)}, which may not be an occasion's counts. "
            "Drop it, or name it 'detector' if it holds the detectors' ids. If every column is an "
            "occasion, pass the frame's .to_numpy()."
        )


def _meaning(title: Any) -> str | None:
    return _NAMES.get(str(title).strip().lower())


def is_long(given: Any) -> bool:
    return isinstance(given, pd.DataFrame) and "count" in given


def are_indices(places: Ints, design: Design) -> bool:
    """Whether rows of stratum, occasion and detector all point into the design."""
    s, t, k = places.T
    if ((s < 0) | (s >= len(design.labels)) | (t >= design.sampled.shape[1])).any():
        return False
    sizes = design.stacked[1][s] if design.detectors else 0
    return bool((places >= -1).all() and (k < sizes).all())


def refuse_indices(given: Any, design: Design, name: str) -> None:
    """Refuse what may hold indices from 0, which would be read as labels and shifted."""
    if not isinstance(given, pd.DataFrame | pd.Series) or not len(given):
        return
    if indexed.is_derived(given):
        detector = given["detector"] if "detector" in getattr(given, "columns", ()) else given.index
        is_suspect = pd.api.types.infer_dtype(detector) != "string"
    else:
        is_suspect = (
            list(getattr(given, "columns", ())) == [*indexed.PLACE, "count"]
            and all(pd.api.types.is_integer_dtype(x) for x in given.dtypes)
            and not given.isna().any(axis=None)
            and are_indices(given[indexed.PLACE].to_numpy(np.int64), design)
        )
    if is_suspect:
        raise DataError(
            f"`{name}` may hold indices from 0, as `data.unmarked` and `data.unidentified` do. "
            "Those are taken back only unchanged, by a study with the same detectors. Give an "
            "array, or a table with the detectors' ids as text and occasions numbered from 1."
        )


def long_rows(
    frame: pd.DataFrame, design: Design, s: int | None, name: str, where: Callable[[int], str]
) -> Floats:
    """Indices and counts, from labels. `s` is the stratum, if the frame is an entry of a dict."""
    problems, size, last = Problems(), len(frame), design.sampled.shape[1]
    stratum, occasion, detector = np.full(size, s or 0), np.full(size, -1.0), np.full(size, -1)
    if "stratum" in frame:
        labels, allowed = _labels(frame["stratum"]), design.labels
        stratum = pd.Index(allowed).get_indexer(labels)
        if s is not None:
            stratum, allowed = np.where(stratum == s, s, -1), allowed[[s]]
        problems.add_each(
            stratum < 0,
            lambda i: (
                f"{where(i)} is in stratum {labels[i]!r}, which is not among {listed(allowed)}. "
                "Mend the label."
            ),
        )
    if "occasion" in frame:
        words = _labels(frame["occasion"])
        occasion = values.numbers(pd.to_numeric(words, errors="coerce"), name) - 1
        problems.add_each(
            ~np.isin(occasion, np.arange(last)),
            lambda i: (
                f"{where(i)} is on occasion {words[i]!r}, but the study's are numbered from 1 to "
                f"{last}. Mend it, or `occasions`."
            ),
        )
    if "detector" in frame:
        if design.detectors is None:
            raise DataError(f"`{name}` names detectors, but the study has none. Drop that column.")
        ids = _labels(frame["detector"])
        for own in np.unique(stratum[stratum >= 0]):
            rows = stratum == own
            detector[rows] = pd.Index(design.detectors[own].ids).get_indexer(ids[rows])
        problems.add_each(
            (detector < 0) & (stratum >= 0),
            lambda i: (
                f"{where(i)} is at the unknown detector {ids[i]!r}. Add it to the detectors or "
                "mend the id (ids are text, so '07' is not '7')."
            ),
        )
    problems.raise_any()
    return np.column_stack([stratum, occasion, detector, values.numbers(frame["count"], name)])


def _labels(column: Any) -> np.ndarray:
    codes, distinct = pd.factorize(np.asarray(column, dtype=object))
    return np.array([*map(values.text_of, distinct), ""], dtype=object)[codes]


def aligned(given: pd.DataFrame | pd.Series, array: Detectors, name: str) -> Floats:
    """Counts in the order of the detectors and occasions. Those that are not listed have none."""
    counts, index = values.numbers(given, name), given.index
    if isinstance(given, pd.DataFrame):
        counts = _by_occasion(counts, list(given.columns), array.usage.shape[1])
    if index.name is None and index.equals(pd.RangeIndex(len(index))) and len(index):
        return counts
    labels = _labels(index)
    position = pd.Index(array.ids).get_indexer(labels)
    if (position < 0).any():
        raise DataError(
            f"The index of `{name}` has the unknown detector {listed(labels[position < 0])}; the "
            f"study's are {listed(array.ids, 4)}. Mend the ids, or if the rows are in the order of "
            "the detectors, pass its .to_numpy()."
        )
    if (repeated := pd.Index(labels).duplicated()).any():
        raise DataError(f"`{name}` repeats the detector {listed(labels[repeated])}. Keep one row.")
    whole = np.zeros((len(array), *counts.shape[1:]))
    whole[position] = counts
    return whole


def _by_occasion(counts: Floats, titles: list[Any], occasions: int) -> Floats:
    """Columns placed by their numbers, if those are the study's occasions."""
    found = [_NUMBERED.fullmatch(values.text_of(title)) for title in titles]
    numbers = [int(match[2]) for match in found if match]
    stems = {match[1] if match else None for match in found}
    if None in stems or len(stems) != 1 or len(set(numbers)) < len(numbers):
        return counts[:, 0] if len(titles) == 1 < occasions else counts
    if stems == {""} and min(numbers) >= 1 and max(numbers) <= occasions:
        whole = np.zeros((len(counts), occasions))
        whole[:, np.array(numbers) - 1] = counts
        return whole
    return counts[:, np.argsort(numbers)]
