"""People on lists: a study in which each occasion is a named list."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, values
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Ints, Problems, Texts, listed
from crmodels.errors import DataError, warn

MOST_LISTS = 30


def from_lists(
    frame: Any,
    count: str | None,
    lists: Sequence[str] | None,
    stratum: str | None,
    strata: Any,
    individual: str | None,
    rows: Sequence[str] | None = None,
) -> Parts:
    """`rows` names each row in messages, where its label in the frame would not do."""
    table = _table(frame)
    places = [f"Row {label!r}" for label in table.index.tolist()] if rows is None else rows
    if count is None and "count" in table:
        count = "count"
    roles = {"count": count, "stratum": stratum, "individual": individual}
    for role, column in roles.items():
        if column is not None and not (isinstance(column, str) and column in table):
            raise DataError(f"`{role}` must name one of the columns {listed(table, 30)}.")
    others = [column for column in table if column not in roles.values()]
    if lists is not None and (absent := [x for x in list_names(lists) if x not in others]):
        raise DataError(f"`lists` names {listed(absent)}, but the table has {listed(others, 30)}.")
    names = list_names(others if lists is None else lists)
    on = _memberships(table[list(names)], places, is_named=lists is not None)
    people = _people(table[count] if count else None, on, places)
    if individual is not None and people.max(initial=0) > 1:
        raise DataError("`individual` needs a row a person, but `count` gives a row several.")
    row = np.repeat(np.arange(len(table)), people)
    check_held(names, on[people > 0].any(axis=0))
    _doubt_copies(names, on[people > 0])
    if lists is None:
        _doubt_covariates(names, on[people > 0])
    labels = None if stratum is None else table[stratum]
    if labels is not None:
        if labels.isna().any():
            raise DataError(f"{places[labels.isna().argmax()]} has no {stratum!r}. Give it one.")
        if strata is None and not isinstance(labels.dtype, pd.CategoricalDtype):
            strata = sorted(labels.unique(), key=values.natural_key)
        _doubt_totals(on, people, values.texts(labels, "stratum"))
    covariates = table[[column for column in others if column not in names]]
    if count is None and individual is None:
        _doubt_counts(covariates, table[[*names, *filter(None, [stratum])]])
    parts = arrays.from_rows(
        arrays.history_rows(on[row])[0],
        len(row),
        occasions=len(names),
        stratum=None if labels is None else labels.iloc[row],
        strata=strata,
        ids=None if individual is None else table[individual].iloc[row],
        individuals=covariates.iloc[row].reset_index(drop=True) if covariates.size else None,
    )
    return parts._replace(extras=parts.extras._replace(lists=names))


def _table(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise DataError(
            "`frame` must be a DataFrame, or a dict of columns, with a named 0/1 column a list."
        )
    try:
        table = pd.DataFrame(frame)
    except ValueError as error:
        raise DataError(f"The columns of `frame` must be lists of one length ({error}).") from None
    return values.covariate_table(table, len(table), "frame", "rows").set_axis(table.index)


def list_names(given: Any) -> Texts:
    """The names of a study's lists, checked."""
    names = values.texts(given, "lists")
    if np.ndim(given) != 1 or len(set(names)) < max(len(names), 2):
        raise DataError(
            f"A study needs two or more lists with distinct names, and this has {listed(names)}."
        )
    if len(names) > MOST_LISTS:
        raise DataError(f"There are {len(names)} lists, and at most {MOST_LISTS} fit. Merge some.")
    if {"stratum", "count"} & set(names) or not all(name.strip() for name in names):
        raise DataError(
            "No list can be called 'stratum' or 'count', or have a blank name. If such a column "
            "holds the strata, name it with `stratum`."
        )
    return names


def _memberships(table: pd.DataFrame, places: Sequence[str], is_named: bool) -> Ints:
    remedy = "" if is_named else " If it is no list, name those with `lists`, or it with `count`."
    problems, numbers = Problems(), table.apply(pd.to_numeric, errors="coerce").astype(float)
    for name in table:
        if (wrong := ~numbers[name].isin([0, 1]).to_numpy()).any():
            cell = table[name].iloc[i := int(wrong.argmax())]
            problems.add(
                f"{places[i]} has {'nothing' if pd.isna(cell) else listed([cell])} for the list "
                f"{name!r}, which must be 1 for on it and 0 for not.{remedy}"
            )
    problems.raise_any()
    return numbers.to_numpy().astype(np.int64)


def _people(column: pd.Series | None, on: Ints, places: Sequence[str]) -> Ints:
    """The people in each row. Printed tables leave the unknown cell blank, or zero."""
    problems, is_unseen = Problems(), ~on.any(axis=1)
    counts = np.ones(len(on))
    if column is not None:
        counts = np.array(pd.to_numeric(column, errors="coerce").astype(float))
        counts[is_unseen & column.isna().to_numpy()] = 0
        is_whole = (counts >= 0) & (counts <= values.MAX_COUNT) & (counts == np.floor(counts))
        problems.add_each(
            ~is_whole,
            lambda i: (
                f"{places[i]} has the count {listed([column.iloc[i]])}. A count must be a whole "
                "number, 0 or more."
            ),
        )
    problems.add_each(
        is_unseen & (counts > 0),
        lambda i: (
            f"{places[i]} has people who are on no list. Their number is what the model "
            "estimates: leave that row out."
        ),
    )
    problems.raise_any()
    arrays.check_animals(int(counts.sum()))
    return counts.astype(np.int64)


def check_held(names: Texts, holds_someone: Any) -> None:
    if not np.all(holds_someone):
        raise DataError(
            f"The list {listed(names[~holds_someone])} holds no one, so it says nothing of N. "
            "Check its column, or leave it out."
        )


def _doubt_copies(names: Texts, on: Ints) -> None:
    first, kind = np.unique(on, axis=1, return_index=True, return_inverse=True)[1:]
    for j in np.flatnonzero(first[kind.ravel()] != np.arange(len(names)))[:1]:
        warn(
            f"The lists {names[first[kind.ravel()[j]]]!r} and {names[j]!r} hold exactly the same "
            "people. If one was copied from the other, leave it out: N would be far too low."
        )


def _doubt_covariates(names: Texts, on: Ints) -> None:
    """A 0/1 covariate, such as sex, can only be 1 for someone who is on a list."""
    is_alone = on[on.sum(axis=1) == 1].any(axis=0)
    has_copies = np.unique(on, axis=1).shape[1] < len(names)  # they have their own warning
    if is_alone.sum() >= 2 and not is_alone.all() and not has_copies:
        warn(
            f"No one is on {listed(names[~is_alone])} alone. If such a column describes people "
            "and is no list, N will be wrong. Name the lists with `lists`, either way."
        )


def _doubt_counts(others: pd.DataFrame, keys: pd.DataFrame) -> None:
    """Among people, some would share a pattern."""
    numbers = others.select_dtypes("number")
    counts = [name for name, x in numbers.items() if x.max() > 1 and not (x.fillna(0) % 1).any()]
    if counts and not keys.duplicated().any():
        warn(
            f"No two rows have the same pattern, yet each was taken for one person. If "
            f"{listed(counts)} counts the people in a row, name it with `count`."
        )


def _doubt_totals(on: Ints, people: Ints, strata: Texts) -> None:
    pattern = on @ (1 << np.arange(on.shape[1]))
    table = pd.Series(people).groupby([strata, pattern]).sum().unstack(fill_value=0)
    is_sum = (2 * table == table.sum()).all(axis=1)
    if is_sum.any() and table.any(axis=1).sum() > 2:
        warn(
            f"Stratum {listed(table.index[is_sum])} is the sum of all the others. If it is a "
            "total, everyone counts twice: leave it out."
        )


def patterns(data: Study) -> pd.DataFrame:
    """A row for each pattern that occurs, in each stratum, with its `count`."""
    if data.lists is None:
        raise DataError("These data are not of lists. Make them with Captures.from_lists.")
    keys = np.column_stack([data.stratum_index, data.histories()])
    distinct, counts = np.unique(keys, axis=0, return_counts=True)
    table = pd.DataFrame(distinct[:, 1:], columns=list(data.lists))
    if data.is_stratified:
        table.insert(0, "stratum", data.strata.index[distinct[:, 0]])
    return table.assign(count=counts)


def merged(data: Study, by: Any) -> Parts:
    """The study with the lists that share a label in `by` as one, wherever they stand."""
    names = np.asarray(data.lists)
    if np.ndim(by) == 0:
        by = np.arange(len(names)) // int(values.whole_numbers(by, "pool_occasions", 1))
    values.one_each(by, len(names), "pool_occasions", "lists")
    group, labels = pd.factorize(values.texts(by, "pool_occasions"))
    own = [
        "_".join(names[group == k]) if label.isdecimal() else label
        for k, label in enumerate(labels)
    ]
    members = (group[:, None] == np.arange(len(labels))).astype(np.int64)
    parts = arrays.populate(
        data._parts.design.changed(
            data.strata, sampled=data.sampled @ members > 0, occasion_table=None
        ),
        arrays.history_rows(data.histories() @ members > 0)[0],
        data.stratum_index,
        ids=data._parts.ids,
        individuals=data._parts.individuals,
    )
    note = f"{len(names)} lists were merged into {len(own)}"
    note += f", without {listed(data.occasion_table)}" * bool(data.occasion_table.size)
    return parts._replace(
        extras=parts.extras._replace(lists=list_names(own)), notes=(*data.notes, note)
    )
