"""Tables with a 0/1 column for each list: a row a person, or a count a pattern."""

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures import lists as on_lists
from crmodels.captures.design import strata_table
from crmodels.captures.rows import join_individuals
from crmodels.captures.values import Bools, Floats, listed, texts
from crmodels.errors import DataError
from crmodels.io.assembly import side_tables
from crmodels.io.assembly.row_choice import choose_rows, refuse_subtotals
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, labels, roles, vocabulary
from crmodels.io.parsing.table import Table

_COUNTS = ("count", "counts", "freq", "frequency")
# These may as well name a list, which its cells then show.
_TALLIES = ("n", "number", "total", "people", "persons", "cases", "victims")
_UNKNOWN = ("?", "*", *cells.DASHES)


def is_lists(table: Table) -> bool:
    """Whether it has a count for each distinct pattern of named 0/1 columns."""
    if any(map(table.column, ("occasion", "date", "detector"))):
        return False
    if len(found := _count_columns(table)) != 1 or table.column("count") not in (None, *found):
        return False
    names = [column for column in _flag_columns(table) if column not in found]
    is_named = not any(x in table.unnamed or labels.is_in_calendar(x) for x in names)
    return len(names) > 1 and is_named and not _repeats(table, found[0]).any()


def read_lists(table: Table, source: Source) -> Captures:
    """People on lists."""
    reading, options = table.reading, table.reading.options
    for column in (named := table.lookup_all(options.lists or [], "lists")):
        table.claim("lists", column)
    count = _claim_count(table)
    individual, stratum = table.claim("individual"), table.claim("stratum")
    names = named if options.lists is not None else _flag_columns(table)
    for column in names:
        table.claim("lists", column)
    if len(names) < 2 or (options.lists is None and set(names) & set(table.unnamed)):
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}. Name two or more that "
            "hold 1 and 0 in `lists`."
        )
    if count is None and individual is None:
        _check_uncounted(table)
    choose_rows(table)
    if count is not None:
        refuse_subtotals(table)
    on = np.column_stack([_memberships(table, column) for column in names])
    people = _people(table, count, on)
    if options.lists is None:
        _check_guessed(table, names, on[people > 0])
    if count and people.max() > 1 and not table.body.stamp:
        _doubt_repeats(table, count)
    roles.doubt_pooling(table)
    frame = cells.covariates(table, roles.covariate_columns(table))
    if shared := [column for column in names if column in frame]:
        raise DataError(f"{table.name}: {listed(shared)} is a list. Take it out of `covariates`.")
    keys = {}
    if stratum:
        keys[stratum] = roles.stratum_labels(table, stratum)
    if individual:
        keys[individual] = _ids(table, individual, stratum, people)
    survey = side_tables.tables(reading, source, roles.key_columns(table))
    _check_strata(table, stratum, survey["strata"])
    reading.problems.raise_any()
    if survey["individuals"] is not None:
        if individual is None:
            raise DataError("`individuals` needs a column of ids. Name it with `individual`.")
        own = keys[stratum] if stratum else np.full(len(table), "all", dtype=object)
        known = survey["individuals"]
        frame = join_individuals(frame, known, keys[individual], own, reading.is_partial)
    frame = frame.assign(**keys, **dict(zip(names, on.T, strict=True)))
    # A name longer than any other cannot be taken.
    frame[tally := "_" + max(frame, key=len)] = people
    places = [table.where(i) for i in range(len(table))]
    try:
        parts = on_lists.from_lists(
            frame, tally, names, stratum, survey["strata"], individual, places
        )
    except DataError as error:
        raise DataError(f"{table.name}: {error}") from None
    reading.occasion_names = [names]
    return Captures._of(parts).replace(occasion_table=survey["occasion_table"])


def _count_columns(table: Table) -> list[str]:
    if named := [x for x, role in table.claimed.items() if role in ("count", "frequency")]:
        return named
    free = {x: vocabulary.key(x) for x in table.free() if x not in table.reserved}
    tallies = [x for x in free if free[x] in _TALLIES and not cells.is_binary(table, x)]
    return [x for x in free if free[x] in _COUNTS] or tallies


def _claim_count(table: Table) -> str | None:
    if len(found := _count_columns(table)) > 1:
        raise DataError(
            f"{table.name}: each of {listed(found)} may count the people. Name one with `count`."
        )
    return table.claim("count", found[0]) if found else None


def _open_columns(table: Table) -> list[str]:
    """The columns that neither a role nor the caller nor their name has accounted for."""
    known = (*table.reserved, *roles.row_name_columns(table))
    return [x for x in table.free() if x not in known and not vocabulary.is_trait(x)]


def _flag_columns(table: Table) -> list[str]:
    """The columns that may be lists. One with a few faulty cells must not pass for a covariate."""
    found = []
    for column in _open_columns(table):
        codes, words = table.distinct(column)
        is_flag = ~np.isnan(cells.parse_flags(words))[codes]
        if 2 * is_flag.sum() > (~cells.is_missing(words))[codes].sum():
            found.append(column)
    return found


def _repeats(table: Table, count: str) -> Bools:
    """The rows that differ from an earlier one at most in this column."""
    others = {x: table.distinct(x)[0] for x in table.position if x != count}
    return pd.DataFrame(others).duplicated().to_numpy()


def _check_uncounted(table: Table) -> None:
    """Patterns whose counts were taken for a covariate would each be one person."""
    for column in _open_columns(table):
        codes, words = table.distinct(column)
        is_number = ~np.isnan(cells.parse_numbers(table, column, words, codes))
        if is_number[codes].mean() > 0.5 and not _repeats(table, column).any():
            raise DataError(
                f"{table.name}: {column!r} may say how many people share each pattern. Pass "
                f"count={column!r} if it does, or else name it in `covariates`."
            )


def _memberships(table: Table, column: str) -> Bools:
    codes, words = table.distinct(column)
    flags, blank = cells.parse_flags(words), cells.is_missing(words)
    if blank.any() and table.reading.options.blank != "zero":
        raise DataError(
            f"{table.where(int(blank[codes].argmax()))}: {column!r} is blank or NA. If such people "
            "are not on the list, pass blank='zero'. No model here allows it to be unknown."
        )
    is_faulty = np.isnan(flags) & ~blank
    fault = "but a list holds 1 or 0. Mend the cell, or name the real `lists`"
    cells.report(table, column, is_faulty[codes], fault)
    # A faulty cell counts as 1, so that its row is not reported again as on no list.
    return ((flags == 1) | is_faulty)[codes]


def _people(table: Table, count: str | None, on: Bools) -> Floats:
    """The people in each row. Printed tables keep a row for the unknown, with no number in it."""
    reading, is_unseen, people = table.reading, ~on.any(axis=1), np.ones(len(table))
    if count is not None:
        words = table.text(count)
        is_unknown = is_unseen & (cells.is_missing(words) | np.isin(words, _UNKNOWN))
        people = np.nan_to_num(cells.counts(table, count, is_unknown))
        is_sum = (people == on.sum(axis=1)).all() and people.max() > 1
        is_named = reading.options.count or reading.options.frequency or table.body.stamp
        if is_sum and not is_named:
            raise DataError(
                f"{table.name}: {count!r} equals each row's number of lists, so it may not count "
                f"people. Pass count={count!r} if it does, or covariates=[{count!r}] if not."
            )
    if reading.options.drop_empty:
        reading.leave_out(int(people[is_unseen].sum()), "people on no list were left out")
        people[is_unseen] = 0
    reading.problems.add_each(
        is_unseen & (people > 0),
        lambda i: (
            f"{table.where(i)} has people who are on no list. Their number is what the model "
            "estimates: delete the row, or pass drop_empty=True."
        ),
    )
    reading.problems.raise_any()
    return people


def _check_guessed(table: Table, names: list[str], on: Bools) -> None:
    """No one has a covariate and no list, whereas most lists have people to themselves."""
    is_doubtful = on.any(axis=0) & ~on[on.sum(axis=1) == 1].any(axis=0)
    if doubtful := [name for name, doubt in zip(names, is_doubtful, strict=True) if doubt]:
        raise DataError(
            f"{table.name}: no one is on {listed(doubtful)} alone, so it may describe the people "
            "and be no list. Name it in `covariates`, or name all the lists in `lists`."
        )


def _doubt_repeats(table: Table, count: str) -> None:
    if (repeats := _repeats(table, count)).any():
        table.reading.doubt(
            f"{table.where(int(repeats.argmax()))} repeats the pattern of an earlier row, and "
            "their counts were added. If that is right, make them one row."
        )


def _ids(table: Table, column: str, stratum: str | None, people: Floats) -> np.ndarray:
    ids = roles.animal_ids(table, column)
    fault = "but the row counts several people. If it is no id, name it in `covariates`"
    cells.report(table, column, people > 1, fault)
    keys = pd.DataFrame({"id": ids, "stratum": table.text(stratum) if stratum else ""})
    fault = "as in an earlier row. Give each person one row, with all their lists"
    cells.report(table, column, keys.duplicated().to_numpy(), fault)
    return ids


def _check_strata(table: Table, column: str | None, strata: object) -> None:
    if strata is not None and column is not None:
        known = texts(strata_table(strata, None).index, "strata")
        fault = f"which is not in `strata` ({listed(known)}). Add it or mend the label"
        cells.report(table, column, ~np.isin(table.text(column), known), fault)
