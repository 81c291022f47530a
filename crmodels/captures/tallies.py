"""Counts of records that have no identity, from the forms in which users hold them.

They are kept as rows of stratum, occasion, detector and count: indices from 0, with -1 for unknown.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crmodels.captures import indexed, tally_frames, values
from crmodels.captures.design import Design, by_stratum
from crmodels.captures.values import Floats, Ints, Problems
from crmodels.errors import DataError

COLUMNS = [*indexed.PLACE, "count"]


class Tally(NamedTuple):
    """Rows that a reader has checked already."""

    rows: Ints
    is_dated: bool


def tally(given: Any, design: Design, name: str) -> tuple[Ints, bool]:
    """The rows for the argument `name`, and whether all were given by occasion."""
    if isinstance(given, Tally):
        return given
    if indexed_rows := _own_rows(given, design, name):
        return checked(indexed_rows[0], design, name), bool((indexed_rows[0][:, 1] >= 0).all())
    given = tally_frames.tidied(given, name)
    if tally_frames.is_long(given) and "stratum" in given:
        return _from_long(given, design, None, name)
    if isinstance(given, Mapping):
        entries = by_stratum(given, design.labels, name)
    elif len(design.labels) > 1:
        raise DataError(
            f"With strata, `{name}` must be a dict of counts by stratum, or a table with the "
            "column 'stratum'."
        )
    else:
        entries = [given]
    found = [_of_stratum(entry, design, s, name) for s, entry in enumerate(entries)]
    return np.vstack([rows for rows, _ in found]), all(is_dated for _, is_dated in found)


def merged(rows: Ints) -> Ints:
    """One row for each place with any count, by stratum, then detector, then occasion."""
    rows = rows[rows[:, 3] > 0]
    places, which = np.unique(rows[:, [0, 2, 1]], axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), rows[:, 3], len(places))
    return np.column_stack([places[:, [0, 2, 1]], counts]).astype(np.int64)


def checked(
    rows: np.ndarray, design: Design, name: str, where: Callable[[int], str] | None = None
) -> Ints:
    """`rows` merged, if each is a whole count where something was sampled."""
    places, count = rows[:, :3].astype(np.int64), rows[:, 3]
    if not tally_frames.are_indices(places, design):
        raise DataError(f"`{name}` has counts outside the study's strata, occasions or detectors.")
    is_on = np.zeros(len(rows), dtype=bool)
    for s in np.unique(places[:, 0]):
        own, effort = places[:, 0] == s, np.atleast_2d(_effort(design, s)) > 0
        # Index -1 finds the margins.
        effort = np.vstack([effort, effort.any(axis=0)])
        effort = np.column_stack([effort, effort.any(axis=1)])
        is_on[own] = effort[places[own, 2], places[own, 1]]

    def start(i: int) -> str:
        return where(i) if where else f"`{name}`"

    problems = Problems()
    is_whole = (count >= 0) & (count <= values.MAX_COUNT) & (count == np.floor(count))
    problems.add_each(
        np.isnan(count) & is_on,
        lambda i: (
            f"{start(i)} has no count{_place(places[i], design)}. Give 0 if nothing was recorded, "
            "or a usage of 0 if nothing was sampled."
        ),
    )
    problems.add_each(
        ~is_whole & ~np.isnan(count),
        lambda i: (
            f"{start(i)} counts {count[i]:g}{_place(places[i], design)}. Counts must be whole "
            "numbers of records, from 0: not rates or means."
        ),
    )
    problems.add_each(
        is_whole & (count > 0) & ~is_on,
        lambda i: (
            f"{start(i)} counts records where nothing was sampled: {count[i]:g}"
            f"{_place(places[i], design)}. Mend it, or the usage."
        ),
    )
    problems.raise_any()
    return merged(np.column_stack([places, np.nan_to_num(count).astype(np.int64)]))


def _effort(design: Design, s: int) -> np.ndarray:
    return design.sampled[s] if design.detectors is None else design.detectors[s].usage


def _place(place: Ints, design: Design) -> str:
    s, t, k = place
    text = f" at detector {design.detectors[s].ids[k]!r}" if design.detectors and k >= 0 else ""
    text += f" on occasion {t + 1}" if t >= 0 else ""
    return text + (f" in stratum {design.labels[s]!r}" if len(design.labels) > 1 else "")


def _own_rows(given: Any, design: Design, name: str) -> list[Floats]:
    """The rows of a frame that a study like this handed out, if `given` is one."""
    if isinstance(given, pd.DataFrame) and "count" in given and indexed.is_intact(given, design):
        return [values.numbers(given[COLUMNS], name)]
    tally_frames.refuse_indices(given, design, name)
    return []


def _from_long(frame: pd.DataFrame, design: Design, s: int | None, name: str) -> tuple[Ints, bool]:
    def where(i: int) -> str:
        return f"Row {frame.index[i]} of `{name}`"

    rows = tally_frames.long_rows(frame, design, s, name, where)
    return checked(rows, design, name, where), "occasion" in frame


def _of_stratum(entry: Any, design: Design, s: int, name: str) -> tuple[Ints, bool]:
    effort, is_labelled = _effort(design, s), isinstance(entry, pd.DataFrame | pd.Series)
    if is_labelled:
        tally_frames.refuse_indices(entry, design, name)
        entry = tally_frames.tidied(entry, name)
        if tally_frames.is_long(entry):
            return _from_long(entry, design, s, name)
        if design.detectors is not None:
            entry = tally_frames.aligned(entry, design.detectors[s], name)
    if entry is None or isinstance(entry, bool | str):
        raise DataError(f"`{name}` must be counts of records, not {entry!r}.")
    counts = values.numbers(entry, name)
    if counts.ndim == effort.ndim and counts.shape[:-1] == effort.shape[:-1]:
        # A stratum may have fewer occasions than the longest.
        width = counts.shape[-1]
        if width < effort.shape[-1] and not design.sampled[s, width:].any():
            counts = np.concatenate([counts, np.zeros_like(effort[..., width:], float)], axis=-1)
    is_dated = counts.shape == effort.shape
    is_total = effort.ndim == 2 and counts.shape == effort.shape[:1]
    if counts.ndim and not is_dated and not is_total:
        _refuse_shape(counts.shape, design, s, name)
    at = np.nonzero(np.atleast_1d(counts))
    unknown, count = np.full(len(at[0]), -1), np.atleast_1d(counts)[at]
    occasion = at[-1] if is_dated else unknown
    detector = at[0] if effort.ndim == 2 and counts.ndim else unknown
    rows = np.column_stack([np.full_like(unknown, s), occasion, detector, count])
    on = effort[at] if is_dated else effort.sum(axis=1)[at] if is_total else 1
    if ((count > 0) & (count <= values.MAX_COUNT) & (count == np.floor(count)) & (on > 0)).all():
        return rows.astype(np.int64), is_dated

    def where(i: int) -> str:
        index = f"[{', '.join(str(axis[i]) for axis in at)}]"
        return f"`{name}{index if counts.ndim and not is_labelled else ''}`"

    return checked(rows, design, name, where), is_dated


def _refuse_shape(shape: tuple[int, ...], design: Design, s: int, name: str) -> None:
    wanted = _effort(design, s).shape
    layout = "detector x occasion, or a count a detector" if wanted[1:] else "a count an occasion"
    which = f" in stratum {design.labels[s]!r}" * (len(design.labels) > 1)
    hint = ""
    if wanted[1:] and shape == wanted[1:]:
        hint = " Give counts by occasion alone as a table with the columns 'occasion' and 'count'."
    elif shape == wanted[::-1]:
        hint = " Transpose it."
    raise DataError(f"`{name}` has shape {shape}{which}, but must be {layout}: {wanted}.{hint}")


def implied_design(counts: Any) -> tuple[list[Any] | None, Any]:
    """The strata that counts name, and the occasions that they cover, by stratum or in all."""
    counts = tally_frames.tidied(counts, "counts")
    if isinstance(counts, Mapping):
        widths = {values.text_of(label): implied_design(x)[1] for label, x in counts.items()}
        return list(counts), None if None in widths.values() else widths
    if tally_frames.is_long(counts):
        labels = list(counts["stratum"].dropna().unique()) if "stratum" in counts else None
        if "occasion" not in counts or not len(counts):
            return labels, None
        last = pd.Series(values.whole_numbers(counts["occasion"], "occasion", 1))
        if labels is not None:
            last = last.groupby(values.texts(counts["stratum"], "stratum")).max()
        # A stratum that ends early may have been shorter, or have had no more records.
        return labels, None if labels and last.nunique() > 1 else int(last.max())
    if isinstance(counts, pd.DataFrame):
        titles = [values.text_of(x) for x in counts.columns]
        # A cross-tabulation has no column for an occasion without records.
        are_numbers = all(re.fullmatch(r"[1-9]\d{0,2}", x) for x in titles)
        has_gap = are_numbers and max(map(int, titles), default=0) > len(titles)
        return None, None if has_gap or len(titles) == 1 else len(titles)
    shape = values.numbers(counts, "counts").shape
    return None, shape[1] if len(shape) == 2 else None
