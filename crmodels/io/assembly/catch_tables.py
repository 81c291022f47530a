"""What tables of removals and of batch marks share: the rows to use, and the other columns."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.design import strata_table
from crmodels.captures.values import listed, texts
from crmodels.errors import DataError
from crmodels.io.assembly import row_choice, side_tables
from crmodels.io.assembly.catch_rows import Arrangement
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, roles, vocabulary
from crmodels.io.parsing.table import Table

CAUGHT = re.compile("(?:n|no|num|number|total)?(?:caught|catch|captured|captures)(?:total)?|count")


def claim(table: Table, option: str, pattern: re.Pattern[str]) -> str | None:
    """The column that the caller named in `option`, or else the one whose name fits."""
    if option in table.claimed.values():
        return table.column(option)
    if len(found := table.named_like(pattern)) > 1:
        raise DataError(
            f"{table.name}: {listed(found)} seem to hold the same thing. Name the right one with "
            f"`{option}`."
        )
    return table.claim(option, found[0]) if found else None


def choose_rows(table: Table, catches: Sequence[str], order: str | None) -> None:
    """Leave out totals, other species, and what `where` does not choose."""
    _drop_totals(table, catches, order)
    row_choice.choose_whole_rows(table, [*catches, *filter(None, [order])])
    row_choice.refuse_subtotals(table)


def _drop_totals(table: Table, catches: Sequence[str], order: str | None) -> None:
    """A last row that adds up the others, though no word says so."""
    if not table.may_end_in_totals or len(table) < 3:
        return
    numbers = np.zeros((len(table), len(catches)))
    for j, column in enumerate(catches):
        codes, words = table.distinct(column)
        numbers[:, j] = np.nan_to_num(cells.parse_numbers(table, column, words, codes))[codes]
    is_sum = (numbers[:-1].sum(axis=0) == numbers[-1]).all() and numbers[:-1].any(axis=1).sum() > 1
    if is_sum and (order is None or not re.search(r"\d", table.text(order)[-1])):
        table.drop_last_as_totals()


def refuse_unused(table: Table, columns: Sequence[str], question: str) -> None:
    """Ask about columns that would change N if they are what their names suggest."""
    if columns:
        raise DataError(
            f"{table.name}: {listed(columns)} {question}. If not, name it in `covariates`."
        )


def describe(
    table: Table, source: Source, rows: Arrangement
) -> tuple[Arrangement, pd.DataFrame, pd.DataFrame, Any]:
    """The rows in the order of the strata, and the covariates of the strata and the occasions.

    The last is the caller's own `occasion_table`.
    """
    reading = table.reading
    frame = cells.covariates(table, roles.covariate_columns(table))
    survey = side_tables.tables(reading, source, roles.key_columns(table))
    reading.problems.raise_any()
    strata = strata_table(rows.sites if survey["strata"] is None else survey["strata"], None)
    if survey["strata"] is not None:
        rows, strata = _matched(table, rows, strata)
    occasions = pd.DataFrame(index=range(rows.occasions))
    for name, column in frame.items():
        if (by_site := column.groupby(rows.site)).nunique().max() < 2:
            if name in strata:
                raise DataError(f"{table.name} has {name!r}, as `strata` has. Keep one of them.")
            strata[name] = by_site.first().to_numpy()
        elif (by_occasion := column.groupby(rows.occasion)).nunique().max() < 2:
            occasions[name] = by_occasion.first()
        else:
            reading.doubt(
                f"{table.name}: {name!r} differs both within sites and between them, so it was "
                "not kept. To leave it out quietly, list only the others in `covariates`."
            )
    if (
        reading.options.covariates is None
        and reading.options.effort is None
        and not table.body.stamp
    ):
        _doubt_numbers(table, frame, list(occasions))
    return rows, strata, occasions, survey["occasion_table"]


def _doubt_numbers(table: Table, frame: pd.DataFrame, by_occasion: list[str]) -> None:
    """Effort and losses go by many names, and all of them change from one occasion to the next."""
    numbers = list(frame.select_dtypes("number"))
    runs = vocabulary.numbered_runs(numbers).values()
    changing = {*by_occasion, *(x for run in runs if len(run) > 1 for x in run.values())}
    if doubtful := [x for x in numbers if x in changing]:
        table.reading.doubt(
            f"{table.name}: {listed(doubtful)} changes between occasions, and was kept only as a "
            "covariate. If it is the effort of removals, name it in `effort`; if it counts marked "
            "animals' losses, in `lost`. If neither, name it in `covariates`."
        )


def with_given(own: pd.DataFrame, given: Any) -> Any:
    """The file's covariates of the occasions beside the caller's, which win where both have one."""
    if given is None:
        return own
    table = pd.DataFrame(given).reset_index(drop=True)
    if len(table) != len(own) or not len(own.columns):
        return table
    return own.drop(columns=[x for x in own if x in table]).join(table)


def _matched(
    table: Table, rows: Arrangement, strata: pd.DataFrame
) -> tuple[Arrangement, pd.DataFrame]:
    known = list(texts(strata.index, "strata"))
    sites = known[:1] if rows.sites is None and len(known) == 1 else rows.sites or []
    if table.reading.is_partial and sites:
        strata = strata[np.isin(known, sites)].copy()
        known = [label for label in known if label in sites]
    if sorted(known) != sorted(sites):
        raise DataError(
            f"{table.name} has the sites {listed(sites) or 'of no column'}, and `strata` has "
            f"{listed(known)}. Each needs its catches, even if they are 0. Mend either, or name "
            "the column of sites with `stratum`."
        )
    place = pd.Index(known).get_indexer(sites).astype(np.int64)
    return rows._replace(sites=known, site=place[rows.site]), strata
