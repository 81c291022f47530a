"""Which site and which pass or sample each row of a table of catches is."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from crmodels.captures.values import Ints, Texts, listed, natural_key
from crmodels.errors import DataError
from crmodels.io.options import as_list
from crmodels.io.parsing import cells, dates, labels, roles, vocabulary
from crmodels.io.parsing.table import Table

PASS = "(?:removal|depletion)?(?:pass|run|sweep|haul)|removal"
_NUMBERED = "(?:no|nr|num|number|id)?"
_PASS_COLUMN = re.compile(f"(?:{PASS}){_NUMBERED}")
_SAMPLE_COLUMN = re.compile(f"(?:sample|event|period){_NUMBERED}")


class Arrangement(NamedTuple):
    """`sites` is None where nothing names the only one."""

    sites: list[str] | None
    site: Ints  # of each row
    occasion: Ints | None = None  # of each row, from 0; None where a row holds them all
    occasions: int = 0

    def spread(self, column: np.ndarray) -> np.ndarray:
        """A value a row as site x occasion, with NaN where there is no row."""
        matrix = np.full((self.site.max() + 1, self.occasions), np.nan)
        matrix[self.site, self.occasion] = column
        return matrix


def pass_column(table: Table) -> str | None:
    """The column whose name says that it numbers passes."""
    return next(iter(table.named_like(_PASS_COLUMN)), None)


def claim_order(table: Table) -> str | None:
    """The column that puts a site's rows in order, if there is one."""
    options = table.reading.options
    if options.occasion is not None or options.date is not None:
        return table.column("occasion" if options.occasion is not None else "date")
    column = pass_column(table) or table.claim("occasion")
    column = column or next(iter(table.named_like(_SAMPLE_COLUMN)), None)
    return table.claim("occasion", column) if column else table.claim("date")


def a_row_a_site(table: Table, lines: Ints) -> Arrangement:
    """`lines` are those of the whole table, by which sites that have no label are numbered."""
    column = table.claim("stratum") or _distinct_labels(table)
    if column is not None:
        table.claim("stratum", column)
        own = roles.stratum_labels(table, column)
        fault = "as in an earlier row. Name the columns that tell the sites apart in `stratum`"
        cells.report(table, column, pd.Index(own).duplicated(), fault)
        _check_other_species(table, column, None)
    elif len(lines) > 1:
        table.reading.note("each row is a site, and they are numbered from 1")
        own = (np.searchsorted(lines, table.body.lines) + 1).astype(str).astype(object)
    else:
        return Arrangement(None, np.zeros(1, dtype=np.int64))
    table.reading.problems.raise_any()
    return _of_sites(table, own)


def a_row_an_occasion(table: Table, order: str | None) -> Arrangement:
    """`order` is from `claim_order`."""
    reading = table.reading
    if order is None:
        reading.refuse("a table with no column of passes or samples", "occasion_labels")
    column = table.claim("stratum") or _site_column(table, order)
    rows = Arrangement(None, np.zeros(len(table), dtype=np.int64))
    if column is not None:
        table.claim("stratum", column)
        rows = _of_sites(table, roles.stratum_labels(table, column))
    _check_one_population(table, column, order)
    _check_other_species(table, column, order)
    if order is None and len(table) > 1:
        reading.note("the rows are taken to be in the order of time")
    is_listed = reading.options.occasion_labels is not None
    names = labels.occasion_labels(table, order) if order and is_listed else None
    if order is None:
        place, is_counted = np.arange(len(table)), False
    elif names is not None:
        place, is_counted = labels.numbers_of(table, order, names) - 1, False
    else:
        place, is_counted = _places(table, order)
    reading.problems.raise_any()
    if order is not None:
        repeated = pd.DataFrame({"site": rows.site, "place": place}).duplicated().to_numpy()
        fault = (
            "as in an earlier row. Add up their catches, or name the columns that tell the sites "
            "apart in `stratum`"
        )
        cells.report(table, order, repeated, fault)
        reading.problems.raise_any()
    if names is not None:
        reading.occasion_names = [names]
        return rows._replace(occasion=place, occasions=len(names))
    by_site = pd.Series(place).groupby(rows.site)
    rank = by_site.rank().to_numpy(dtype=np.int64) - 1
    if order is not None and is_counted:
        is_pass = _PASS_COLUMN.fullmatch(vocabulary.key(order))
        first = min(place.min(), 1) if is_pass else by_site.transform("min").to_numpy()
        _check_gaps(table, order, place != first + rank, rows.site, rank)
    if order is not None:
        own = pd.Series(table.text(order)).groupby(rank)
        reading.occasion_names = [own.first().tolist()] if (own.nunique() == 1).all() else []
    return rows._replace(occasion=rank, occasions=int(rank.max()) + 1)


def _of_sites(table: Table, own: Texts) -> Arrangement:
    sites = sorted(set(own), key=natural_key)
    alike = pd.Index([site.casefold().replace(" ", "") for site in sites]).duplicated(keep=False)
    if alike.any() and not table.body.stamp:
        table.reading.doubt(
            f"{table.name}: the sites {listed(np.array(sites)[alike])} differ only in how they "
            "are typed, and were kept apart. Mend any slip."
        )
    return Arrangement(sites, pd.Index(sites).get_indexer(own).astype(np.int64))


def _is_place(column: str) -> bool:
    role = (vocabulary.meaning(column) or ("",))[0]
    return vocabulary.grouping(column) == "place" or role == "detector"


def _unused(table: Table) -> list[str]:
    """The columns that may still name the sites, among them those by which `where` chose one."""
    unclaimed = (x for x in table.position if table.claimed.get(x) in (None, "chosen by"))
    return [column for column in unclaimed if column not in table.reserved]


def _distinct_labels(table: Table) -> str | None:
    """The first column that could name the sites, and has another label in each row."""
    for column in _unused(table):
        words = table.distinct(column)[1]
        role = (vocabulary.meaning(column) or ("",))[0]
        is_name = _is_place(column) or _SAMPLE_COLUMN.fullmatch(vocabulary.key(column))
        is_text = table.position[column] == 0 and not any(x[:1].isdecimal() for x in words)
        is_label = is_name or is_text or role == "individual"
        # An area is more often a size than a name.
        if is_label and vocabulary.key(column) != "area" and len(words) == len(table):
            return column
    return None


def _site_column(table: Table, order: str | None) -> str | None:
    """A column of places parts populations only if the passes start again in each."""
    places = sorted(filter(_is_place, _unused(table)), key=lambda x: "site" not in x.casefold())
    starts_again = order is not None and len(table.distinct(order)[1]) < len(table)
    if not starts_again:
        is_one = not any(roles.varies_within(table, column, None) for column in places)
        has_others = table.reading.options.strata is not None or table.aside is not None
        places = places if is_one and has_others else []
    # Of nested places, such as stream and site, the finest tells them all apart.
    finest = (x for x in places if not any(roles.varies_within(table, y, x) for y in places))
    return next(finest, None)


def _check_one_population(table: Table, site: str | None, order: str | None) -> None:
    """Ask about years and places that change within a site; and without an order, any words."""
    options = table.reading.options
    for column in _unused(table):
        is_text = order is None and not table.text(column)[0][:1].isdecimal()
        is_grouping = is_text or _is_place(column) or vocabulary.grouping(column)
        if is_grouping and roles.varies_within(table, column, site):
            parts = [*as_list(options.stratum or site), column] if site else column
            raise DataError(
                f"{table.name}: {column!r} may part several populations, or only describe the "
                f"samples of one. Pass stratum={parts!r} if it parts them, or else name it in "
                "`covariates`."
            )


def _places(table: Table, column: str) -> tuple[Ints, bool]:
    """A number for each row that rises with time, and whether it should rise by one."""
    codes, words = table.distinct(column)
    if table.claimed[column] == "date" or all(map(dates.is_date, words)):
        dayfirst = dates.settle_order(list(words), table.reading.options.dayfirst, table.name)
        moments = dates.parse(words, dayfirst)
        cells.report(table, column, np.isnat(moments)[codes], "but must be a date. Mend the cell")
        return moments.astype(np.int64)[codes], False
    runs = vocabulary.numbered_runs(list(words))
    if len(runs) == 1 and "" not in runs and len(run := next(iter(runs.values()))) == len(words):
        number = {word: i for i, word in run.items()}
        return np.array([number[word] for word in words])[codes], True
    if np.isnan(cells.parse_numbers(table, column, words, codes)).all():
        raise DataError(
            f"{table.name}: nothing shows the order of {listed(words)} in {column!r}. List them "
            "from first to last in `occasion_labels`."
        )
    return np.nan_to_num(cells.counts(table, column)).astype(np.int64), True


def _check_gaps(table: Table, column: str, is_late: np.ndarray, site: Ints, rank: Ints) -> None:
    """A missing row may be a pass that caught nothing, which says much about N."""
    first = pd.Series(np.where(is_late, rank, np.inf)).groupby(site).transform("min").to_numpy()
    fault = (
        "but its site has no row for the one before. Add that, with 0 if it caught nothing. If it "
        "was not made, list those that were in `occasion_labels`"
    )
    cells.report(table, column, rank == first, fault)
    table.reading.problems.raise_any()


def _check_other_species(table: Table, site: str | None, order: str | None) -> None:
    """Where only other species were caught, this one's catch was zero."""
    columns = [column for column in (site, order) if column is not None]
    if table.aside is None or not columns:
        return
    ours, theirs = (list(zip(*map(x.text, columns), strict=True)) for x in (table, table.aside))
    known, sites = set(ours), {key[0] for key in ours}
    absent = [i for i, key in enumerate(theirs) if key not in known]
    if passes := [i for i in absent if site is None or theirs[i][0] in sites]:
        raise DataError(
            f"{table.aside.where(passes[0])}: only other species have a row for this {order!r}. "
            "Add one for the chosen species, with a catch of 0."
        )
    if absent:
        table.reading.doubt(
            f"{table.name}: the sites {listed(dict.fromkeys(theirs[i][0] for i in absent))} have "
            "only other species, and were left out, which overstates the mean abundance. To keep "
            "them, add rows with a catch of 0."
        )
