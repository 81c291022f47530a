"""Removals and batch marks: studies that hold numbers caught, and no animal's own history.

Both are kept as histories. A removed animal is lost at its only capture. The recaptures of a batch
study are given to any of the marked animals, since no model that it allows can tell which.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.records import Records, run_starts
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Bools, Floats, Ints, Problems, listed
from crmodels.errors import DataError

_PASS_WORDS = {"pass", "sweep", "haul", "removal", "occasion"}
_SITE_WORDS = {"site", "reach", "station", "pond", "section", "stratum", "stream", "lake", "plot"}


def from_removals(catches: Any, effort: Any, strata: Any, occasion_table: Any) -> Parts:
    numbers, labels = _by_site(catches, "catches")
    design = _design(numbers, labels, strata, occasion_table, "catches", "passes")
    counts = _whole(_in_order(numbers, labels, design, "catches"), design, "catches", "pass")
    stratum, occasion = (np.repeat(x, counts[np.nonzero(counts)]) for x in np.nonzero(counts))
    rows = arrays.index_records(np.arange(len(stratum)), occasion, None, None)
    parts = arrays.populate(design, rows, stratum, lost=np.ones(len(stratum), dtype=bool))
    work = np.ones(counts.shape) if effort is None else _effort(effort, design, labels)
    return parts._replace(extras=parts.extras._replace(effort=checked_effort(work, design)))


def _effort(given: Any, design: Design, order: Any) -> Floats:
    """From one number, one a pass, one a site by label, or one for each pass at each site."""
    sites, passes = design.sampled.shape
    is_labelled = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if is_labelled and sites > 1 and set(values.texts(given.index, "effort")) & set(design.labels):
        given = given.to_dict()
    if isinstance(given, Mapping):
        given = {site: x if np.ndim(x) else [x] * passes for site, x in given.items()}
    elif sites == passes and not isinstance(given, pd.DataFrame):
        own = _by_site(given, "effort")[0]
        if own.shape == (1, passes) and np.ptp(own):
            raise DataError(
                f"`effort` has {passes} numbers, and there are as many sites as passes. Give a "
                "list of each site's passes, or a dict with one number for each site."
            )
    return _like(given, design, "effort", order)


def checked_effort(effort: Floats, design: Design) -> Floats:
    """The effort of each pass, with 0 for those that were not made."""
    if (wrong := design.sampled & ~(np.isfinite(effort) & (effort > 0))).any():
        s, t = np.argwhere(wrong)[0]
        raise DataError(
            f"`effort` is {effort[s, t]:g} in {_place(design, s, t, 'pass')}. It must be above "
            "zero for every pass that was made; for one that was not, leave the catch blank."
        )
    return np.where(design.sampled, effort, 0.0)


def from_batches(
    caught: Any,
    recaptured: Any,
    removed: Any,
    marked: Any,
    strata: Any,
    occasion_table: Any,
    place: Callable[[int, int], str] | None = None,
) -> Parts:
    """`place` names a site's sample in messages, where their numbers would not do."""
    given = {"caught": caught, "recaptured": recaptured, "removed": removed, "marked": marked}
    counts, labels = _by_site(caught, "caught")
    design = _design(counts, labels, strata, None, "caught", None)
    given = {name: x for name, x in given.items() if x is not None or name == "recaptured"}
    own = {
        name: _whole(_like(x, design, name, labels, is_shared=False), design, name, "sample")
        for name, x in given.items()
    }
    C, R, gone = own["caught"], own["recaptured"], own.get("removed", 0 * own["caught"])
    begins = np.arange(len(C)), design.sampled.argmax(axis=1)
    earlier = own["marked"][begins] if "marked" in own else np.zeros(len(C), dtype=np.int64)
    _check_batches(design, C, R, gone, earlier, own.get("marked"), place)
    sampled = design.sampled
    if earlier.any():
        C, R, gone = (np.c_[a, x] for a, x in ((earlier, C), (0 * earlier, R), (0 * earlier, gone)))
        sampled = np.c_[earlier > 0, sampled]
    if sampled.sum(axis=1).max() < 2:
        raise DataError(
            "A study of batch marks needs two or more samples. Give the marking as the first, "
            "with no recaptures, or the marks then at large as `marked`."
        )
    arrays.check_animals(int((C - R).sum()))
    design = Design(design.strata, sampled=sampled, occasion_table=occasion_table)
    rows, stratum, lost = _histories(C, R, gone)
    parts = arrays.populate(design, rows, stratum, lost=lost)
    return parts._replace(extras=parts.extras._replace(is_batches=True))


def _check_batches(
    design: Design,
    C: Ints,
    R: Ints,
    gone: Ints,
    earlier: Ints,
    marked: Ints | None,
    place: Callable[[int, int], str] | None,
) -> None:
    change = C - R - gone
    at_large = earlier[:, None] + np.cumsum(change, axis=1) - change
    faults = [
        (R > C, "{R} were recaptured among only {C} caught. Count them in `caught` too."),
        (gone > C, "{gone} were removed of only {C} caught. Mend `removed`."),
        (
            np.zeros_like(design.sampled) if marked is None else marked != at_large,
            "`marked` is {marked}, but the earlier samples leave {at_large} marks at large. Count "
            "those that were not returned in `removed`. All the others must go back marked.",
        ),
        (
            at_large < R,
            "{R} were recaptured, but only {at_large} marked animals were at large. Mend the "
            "counts; marks from before the first sample go in `marked`.",
        ),
    ]
    numbers = {"C": C, "R": R, "gone": gone, "at_large": at_large, "marked": marked}
    problems = Problems()
    for s, sampled in enumerate(design.sampled):
        # A fault spoils the count of marks in all later samples.
        found = [
            (int(t), i) for i, (x, _) in enumerate(faults) for t in np.flatnonzero(x[s] & sampled)
        ]
        if found:
            t, i = min(found)
            here = {name: x[s, t] for name, x in numbers.items() if x is not None}
            where = f"{place(s, t)}:" if place else f"In {_place(design, s, t, 'sample')},"
            problems.add(f"{where} {faults[i][1].format(**here)}")
    problems.raise_any()


def _histories(C: Ints, R: Ints, gone: Ints) -> tuple[Records, Ints, Bools]:
    """One of the sets of histories that give these counts."""
    caught, occasions, lost = [], [], np.zeros((C - R).sum(), dtype=bool)
    n = 0
    for s in range(len(C)):
        at_large = np.zeros(0, dtype=np.int64)
        for t in np.flatnonzero(C[s]):
            new = np.arange(n, n := n + C[s, t] - R[s, t])
            sample = np.r_[new, at_large[: R[s, t]]]
            lost[sample[: gone[s, t]]] = True
            at_large = np.r_[at_large[R[s, t] :], sample[gone[s, t] :]]
            caught.append(sample)
            occasions.append(np.full(len(sample), t))
    rows = arrays.index_records(np.concatenate(caught), np.concatenate(occasions), None, None)
    return rows, np.repeat(np.arange(len(C)), (C - R).sum(axis=1)), lost


def _by_site(given: Any, name: str) -> tuple[Floats, list[Any] | None]:
    """Numbers as site x occasion, with NaN where there are none; and the sites' labels, if any."""
    labels = None
    if isinstance(given, pd.DataFrame):
        _check_orientation(given, name)
        _check_columns(given, name)
        is_counted = isinstance(given.index, pd.RangeIndex) and given.index.start == 0
        labels = None if is_counted and given.index.name is None else given.index.tolist()
    elif isinstance(given, Mapping):
        labels, given = list(given), list(given.values())
        if not all(np.ndim(row) == 1 for row in given):
            raise DataError(f"As a dict, `{name}` must give each site's label a list of numbers.")
    if isinstance(given, list | tuple) and given and all(np.ndim(row) == 1 for row in given):
        width = max(map(len, given))
        given = [[*row, *[np.nan] * (width - len(row))] for row in given]
    numbers = values.numbers(given, name)
    if numbers.ndim > 2 or not numbers.size:
        raise DataError(f"`{name}` must be a list of numbers, or a table with a row a site.")
    return np.atleast_2d(numbers), labels


def _check_columns(table: pd.DataFrame, name: str) -> None:
    """A column of days, sites or effort would otherwise count as a catch."""
    if len({re.sub(r"[\d\W_]+", "", str(column)).casefold() for column in table}) > 1:
        raise DataError(
            f"`{name}` has the columns {listed(table)}. In a table, a row is a site and each "
            "column an occasion, named alike, as pass1, pass2, ... Give just those, or for one "
            "site just its column of numbers."
        )


def _check_orientation(table: pd.DataFrame, name: str) -> None:
    def stems(labels: pd.Index) -> set[str]:
        return {re.sub(r"[\d\W_]+", "", str(x)).casefold() for x in [*labels, labels.name or ""]}

    if stems(table.index) & _PASS_WORDS or stems(table.columns) & _SITE_WORDS:
        raise DataError(
            f"`{name}` seems to have a row an occasion and a column a site. Give its transpose, "
            f"`{name}.T`; or if a row is a site, rename its rows or columns."
        )


def _design(
    counts: Floats, labels: Any, strata: Any, table: Any, name: str, needs_two: str | None
) -> Design:
    if strata is None and (labels is not None or len(counts) > 1):
        strata = range(1, len(counts) + 1) if labels is None else labels
    sites = strata_table(strata, None)
    is_unlabelled = isinstance(strata, Mapping | pd.DataFrame) and not _has_labels(strata)
    if is_unlabelled and len(sites) == len(counts) > 1:
        sites = strata_table(sites.set_axis(labels or range(1, len(sites) + 1)), None)
    bare = Design(sites, occasions=counts.shape[1])
    sampled = ~np.isnan(_in_order(counts, labels, bare, name))
    if needs_two and sampled.sum(axis=1).max() < 2:
        raise DataError(
            f"`{name}` needs two or more {needs_two}, since N shows only in how the catch falls. "
            "In a table, a row is a site and a column a pass."
        )
    return Design(sites, sampled=sampled, occasion_table=table)


def _has_labels(strata: Any) -> bool:
    table = pd.DataFrame(strata)
    is_counted = isinstance(table.index, pd.RangeIndex) and table.index.start == 0
    return "stratum" in table or not is_counted or table.index.name is not None


def _in_order(numbers: Floats, labels: Any, design: Design, name: str) -> Floats:
    """The rows in the order of the strata."""
    if labels is None:
        if len(numbers) != len(design.labels):
            raise DataError(
                f"`{name}` has {len(numbers)} rows for {len(design.labels)} sites. Give each one."
            )
        return numbers
    own = values.texts(labels, name)
    if sorted(own) != sorted(design.labels):
        raise DataError(
            f"`{name}` is of the sites {listed(own)}, and the study of {listed(design.labels)}. "
            "Give each site one row, under the same label."
        )
    return numbers[pd.Index(own).get_indexer(design.labels)]


def _like(
    given: Any, design: Design, name: str, order: Any = None, is_shared: bool = True
) -> Floats:
    """Numbers for every site and occasion. `order` labels the rows of a table without labels."""
    numbers, labels = _by_site(given, name)
    sites, occasions = design.sampled.shape
    if is_shared and labels is None and numbers.shape in ((1, 1), (1, occasions)):
        return np.broadcast_to(numbers, (sites, occasions))
    if numbers.shape[1] != occasions:
        raise DataError(f"`{name}` has {numbers.shape[1]} numbers a site, for {occasions} catches.")
    is_ordered = labels is None and order is not None and len(order) == len(numbers)
    return _in_order(numbers, order if is_ordered else labels, design, name)


def _whole(numbers: Floats, design: Design, name: str, word: str) -> Ints:
    is_whole = (numbers >= 0) & (numbers <= values.MAX_COUNT) & (numbers == np.floor(numbers))
    is_wrong = np.where(design.sampled, ~is_whole, np.nan_to_num(numbers) != 0)

    def describe(i: int) -> str:
        s, t = divmod(i, numbers.shape[1])
        rule = "must be a whole number, 0 or more" if design.sampled[s, t] else "has no catch"
        return f"`{name}` is {numbers[s, t]:g} in {_place(design, s, t, word)}, which {rule}."

    problems = Problems()
    problems.add_each(is_wrong.ravel(), describe)
    problems.raise_any()
    counts = np.nan_to_num(numbers).astype(np.int64)
    if name in ("catches", "caught"):
        arrays.check_animals(int(counts.sum()))
    return counts


def _place(design: Design, s: int, t: int, word: str) -> str:
    return f"{word} {t + 1}" + f" of site {design.labels[s]!r}" * (len(design.labels) > 1)


def counts_of(data: Study) -> dict[str, Ints]:
    """Those `caught`, `recaptured` and `removed`, and the `marked` at large, each (S, T)."""
    if not data.has_occasions:
        raise DataError("These data hold totals, and not the catch of each occasion.")
    animal, occasion = data.records.take(run_starts(*data.records[:2]))[:2]
    cell, is_first = data.stratum_index[animal] * data.occasions + occasion, run_starts(animal)
    is_fatal = data.lost[animal] & np.roll(is_first, -1)
    C, R, gone = (
        np.bincount(own, minlength=data.sampled.size).reshape(data.sampled.shape)
        for own in (cell, cell[~is_first], cell[is_fatal])
    )
    marked = np.cumsum(C - R - gone, axis=1) - (C - R - gone)
    return {"marked": marked, "caught": C, "recaptured": R, "removed": gone}


def catches(data: Study) -> pd.DataFrame:
    """`counts_of` with a row for each sampled occasion of each stratum."""
    s, t = np.nonzero(data.sampled)
    columns = {"stratum": data.strata.index[s]} if data.is_stratified else {}
    counts: dict[str, Any] = counts_of(data)
    if data.effort is not None:
        counts = {"caught": counts["caught"], "effort": data.effort}
    return pd.DataFrame({**columns, "occasion": t + 1, **{k: x[s, t] for k, x in counts.items()}})
