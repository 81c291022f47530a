"""Tables of batch marks: a row a sample, with those caught and the recaptures among them."""

import re

import numpy as np

from crmodels.captures import Captures, catches
from crmodels.captures.values import Bools, Floats, listed
from crmodels.errors import DataError
from crmodels.io.assembly import catch_rows, catch_tables
from crmodels.io.containers.sources import Source
from crmodels.io.options import as_list
from crmodels.io.parsing import cells
from crmodels.io.parsing.table import Table

_NUMBER = "(?:n|no|num|number|total)?"
_NAMES = {
    "count": catch_tables.CAUGHT,
    "recaptured": re.compile(f"{_NUMBER}(?:recaptured|recaptures?|recaps?)"),
    "marked": re.compile(
        f"{_NUMBER}(?:(?:marked|marks)(?:before|atlarge)?|previouslymarked|atlarge)"
    ),
    "lost": re.compile(
        f"{_NUMBER}(?:removed|removals|notreturned|lost|dead|died|deaths|morts|mortalit(?:y|ies))"
    ),
    "released": re.compile(f"{_NUMBER}(?:marks|marked)?(?:released|returned)(?:marked|alive)?"),
}
_OF_FATES = re.compile(
    ".*(?:mark|tagged|clipped|recap|releas|return|remov|kill|harvest|dead|mort).*|new.*|[cmnru]"
)
LETTERS = re.compile("[cmnr][ti]?")
ASK = (
    "Name those caught with `count`, the recaptures among them with `recaptured`, and any marks "
    "at large before the sample with `marked`."
)
BY_THE_BOOK = " Letters such as n, m, M and R mean different things in different books."


def is_batches(table: Table) -> bool:
    """Whether it has columns of those caught and of those recaptured."""
    has_catch = table.reading.options.count or table.named_like(_NAMES["count"])
    return bool(has_catch and table.named_like(_NAMES["recaptured"]))


def read_batches(table: Table, source: Source) -> Captures:
    """Samples in which marks show only that an animal was caught before."""
    reading = table.reading
    is_marked_named = reading.options.marked is not None
    _claim_marked(table)
    columns = {role: catch_tables.claim(table, role, name) for role, name in _NAMES.items()}
    caught, recaptured = columns["count"], columns["recaptured"]
    if caught is None or recaptured is None:
        letters = BY_THE_BOOK * bool(table.named_like(LETTERS))
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}.{letters} {ASK}"
        )
    order = catch_rows.claim_order(table)
    catch_tables.choose_rows(table, [caught, recaptured], order)
    rows = catch_rows.a_row_an_occasion(table, order)
    is_made = ~np.isnan(rows.spread(np.ones(len(table))))
    is_first = rows.occasion == is_made.argmax(axis=1)[rows.site]
    is_last = rows.occasion == rows.occasions - 1 - is_made[:, ::-1].argmax(axis=1)[rows.site]
    marked = _numbers(table, columns["marked"], is_first, is_optional=False)
    is_unmarked = is_first & (marked == 0)
    C, R = _numbers(table, caught), _numbers(table, recaptured, is_unmarked)
    is_after = is_first & ~is_last & (marked > 0) & (marked == C) & (R == 0)
    if is_after.any() and not is_marked_named:
        raise DataError(
            f"{table.where(int(is_after.argmax()))}: {columns['marked']!r} equals the first catch, "
            "so it may count the marks made, and not those at large before. If so, name it in "
            f"`covariates`; if not, pass marked={columns['marked']!r}."
        )
    removed = _removed(table, columns, C, R, is_last)
    _check_other_columns(table, C - R)
    rows, strata, own, given = catch_tables.describe(table, source, rows)
    if marked[is_first].any():
        reading.note("the marks from before the first sample make occasion 1")
        reading.occasion_names = []
        own = own.reindex(range(-1, len(own))).reset_index(drop=True)
    row = rows.spread(np.arange(len(table)))
    try:
        parts = catches.from_batches(
            rows.spread(C),
            rows.spread(R),
            rows.spread(removed),
            rows.spread(marked) if columns["marked"] else None,
            strata,
            catch_tables.with_given(own, given),
            place=lambda s, t: table.where(int(row[s, t])),
        )
    except DataError as error:
        # The constructor's arguments are also the names by which columns are known.
        text = re.sub(r"`(caught|removed|marked)`", r"the column '\1'", str(error))
        raise DataError(text if table.name in text else f"{table.name}: {text}") from None
    return Captures._of(parts)


def _claim_marked(table: Table) -> None:
    """In every other format `marked` is a number, which must not be applied again."""
    options = table.reading.options
    if options.marked is None:
        return
    titles = as_list(options.marked)
    if len(titles) != 1 or not isinstance(titles[0], str):
        raise DataError("For batch marks, `marked` names the column of the marks at large.")
    table.claim("marked", table.lookup(titles[0], "marked"))
    options.marked = None


def _is_blank(table: Table, column: str) -> Bools:
    words = table.text(column)
    return cells.is_missing(words) | np.isin(words, cells.DASHES)


def _numbers(
    table: Table, column: str | None, is_zero: Bools | bool = False, is_optional: bool = True
) -> Floats:
    """A column of counts, which may be blank or a dash where it could only be zero."""
    if column is None:
        return np.zeros(len(table))
    is_blank = _is_blank(table, column)
    if not is_optional:
        is_blank &= is_zero
    elif table.reading.options.blank != "zero":
        fault = "but must be a count. Fill it in, or pass blank='zero' if such cells mean none"
        cells.report(table, column, is_blank & ~np.asarray(is_zero), fault)
    return np.nan_to_num(cells.counts(table, column, is_blank))


def _removed(
    table: Table, columns: dict[str, str | None], C: Floats, R: Floats, is_last: Bools
) -> Floats:
    """Those not returned. What became of a last sample has no bearing on N, and may be blank."""
    reading, column = table.reading, columns["released"]
    removed = _numbers(table, columns["lost"], is_last)
    if column is None:
        reading.problems.raise_any()
        return removed
    released = _numbers(table, column, is_last)
    reading.problems.raise_any()
    cells.report(table, column, released > C, "which is more than were caught. Mend the cell")
    if columns["lost"]:
        fault = f"but with {columns['lost']!r} it must add up to those caught. Mend the row"
        cells.report(table, column, (released + removed != C) & ~is_last, fault)
    reading.problems.raise_any()
    is_new = (released == C - R)[~is_last].all() and R[~is_last].any()
    if is_new and not (columns["marked"] or columns["lost"] or reading.options.released):
        raise DataError(
            f"{table.name}: {column!r} leaves out the recaptures, so it may count only new marks. "
            f"If it does, name it in `covariates`. If no recapture went back, pass "
            f"released={column!r}."
        )
    if columns["lost"]:
        return removed
    reading.note(f"those caught and not in {column!r} were taken as not returned")
    return np.where(_is_blank(table, column) & is_last, 0, C - released)


def _check_other_columns(table: Table, unmarked: Floats) -> None:
    """A column of new marks adds nothing if it agrees; any other count of fates must be used."""
    doubtful = []
    for column in table.named_like(_OF_FATES):
        codes, words = table.distinct(column)
        numbers = cells.parse_numbers(table, column, words, codes)[codes]
        if (numbers == unmarked).all():
            table.claim("caught less recaptured", column)
        elif not np.isnan(numbers).all():
            doubtful.append(column)
    question = (
        "may count marks or losses. If so, name the marks at large in `marked`, those not "
        "returned in `lost`, or all that went back in `released`"
    )
    catch_tables.refuse_unused(table, doubtful, question)
