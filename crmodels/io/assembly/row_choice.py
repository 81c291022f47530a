"""Leave out the rows of a table that are of other species, sites or seasons, or have no id."""

import re

import numpy as np

from crmodels.captures.selection import matching
from crmodels.captures.values import Bools, listed, text_of
from crmodels.errors import DataError
from crmodels.io.containers.text import BLANKS
from crmodels.io.options import as_list
from crmodels.io.parsing import cells, identities, vocabulary
from crmodels.io.parsing.table import Table

_SUBTOTAL = re.compile(r"(?i)(?:.*\W)?(?:sub)?totals?")


def choose_rows(table: Table) -> None:
    """Apply `species`, and as much of `where` as need not wait for the whole study."""
    options, species = table.reading.options, _species_columns(table)
    wanted = None if options.species is None else as_list(options.species)
    if (wanted or options.where) and table.body.separator != BLANKS:
        table.check_alignment()
    for title, value in (options.where or {}).items():
        if (column := table.find(title)) in species:
            wanted = as_list(value)
        elif column and _chooses_rows(table, column):
            _keep(table, column, value)
        else:
            continue
        table.reading.filtered.add(title)
    if wanted is not None:
        _keep_species(table, species, list(map(text_of, wanted)))
    for column in species:
        if wanted is not None or vocabulary.key(column) == "species" or options.species_column:
            table.claimed.setdefault(column, "species")
    if wanted is None and species and _are_mixed(table, species[0]):
        names = [name for name in table.distinct(species[0])[1] if name]
        raise DataError(
            f"{table.name} holds the species {listed(names, 20)}. Choose one with `species`, "
            f"or pass stratum={species[0]!r} to keep them all. If that column is something else, "
            "name it in `covariates`."
        )


def choose_whole_rows(table: Table, fixed: list[str]) -> None:
    """The same where a row is a sample, so that any column but the `fixed` ones chooses rows."""
    options, species, later = table.reading.options, _species_columns(table), {}
    for title, value in (options.where or {}).items():
        if (column := table.find(title)) in fixed:
            raise DataError(
                f"{table.name}: {column!r} cannot choose sites. Choose among passes or samples "
                "with `keep_occasions`, and not with `where`."
            )
        if column is None or column in species:
            later[title] = value
        else:
            _keep(table, column, value)
    options.where = later
    choose_rows(table)
    options.where = {k: x for k, x in later.items() if k not in table.reading.filtered}


def refuse_subtotals(table: Table) -> None:
    """In a table of counts, a row that adds up others would count them twice."""
    if table.body.stamp or table.reading.options.totals_row is False:
        return
    for column in table.position:
        codes, words = table.distinct(column)
        is_total = np.array([bool(_SUBTOTAL.fullmatch(word)) for word in words])[codes]
        fault = "so the row seems to add up others. Delete it, or pass totals_row=False"
        cells.report(table, column, is_total & ~is_total.all(), fault)
    table.reading.problems.raise_any()


def _species_columns(table: Table) -> list[str]:
    """The likeliest first."""
    if (title := table.reading.options.species_column) is not None:
        return [table.lookup(title, "species_column")]
    tiers = {
        column: sense[1]
        for column in table.position
        if (sense := vocabulary.meaning(column))
        and sense[0] == "species"
        and column not in table.reserved
        and not any(re.fullmatch(r"-?\d*[.,]\d+", x) for x in table.distinct(column)[1])
        and table.claimed.get(column, "stratum").startswith("stratum")
    }
    return sorted(tiers, key=tiers.__getitem__)


def _are_mixed(table: Table, column: str) -> bool:
    codes, names = table.distinct(column)
    kinds = np.unique([vocabulary.key(name) for name in names], return_inverse=True)[1][codes]
    stratum = table.column("stratum")
    groups = table.distinct(stratum)[0] if stratum else np.zeros(len(table), dtype=np.int64)
    # A row with no species and no id is an empty trigger, and must not count as an unmarked animal.
    stated = ~(cells.is_missing(names)[codes] & _has_no_id(table)) | identities.are_stated(table)
    return len(np.unique((groups * len(names) + kinds)[stated])) > len(np.unique(groups[stated]))


def _has_no_id(table: Table) -> Bools:
    if (column := table.column("individual")) is None:
        return np.zeros(len(table), dtype=bool)
    codes, words = table.distinct(column)
    return cells.is_missing(words)[codes]


def _keep_species(table: Table, columns: list[str], wanted: list[str]) -> None:
    if not columns:
        raise DataError(
            f"None of the columns {listed(table.position, 30)} of {table.name} is known to hold "
            "species. Name it with `species_column`."
        )
    keys = set(map(vocabulary.key, wanted))
    holding = (c for c in columns if keys <= set(map(vocabulary.key, table.distinct(c)[1])))
    if (column := next(holding, None)) is None:
        raise DataError(
            f"{table.name} has no {listed(wanted)}. Choose from "
            f"{listed(filter(None, table.distinct(columns[0])[1]), 20)} with `species`."
        )
    codes, names = table.distinct(column)
    chosen = np.array([vocabulary.key(name) in keys for name in names])[codes]
    unnamed = cells.is_missing(names)[codes] & ~_has_no_id(table)
    if ids := table.column("individual"):
        # Another species' recaptures may lack the name as well, and do not matter.
        animal = table.distinct(ids)[0]
        elsewhere = np.isin(animal, np.setdiff1d(animal[~chosen & ~unnamed], animal[chosen]))
        unnamed &= ~elsewhere | identities.are_stated(table)
        stratum = table.column("stratum")
        own = animal + (animal.max() + 1) * (table.distinct(stratum)[0] if stratum else 0)
        twice = ~chosen & ~cells.is_missing(names)[codes] & np.isin(own, own[chosen])
        twice &= ~_has_no_id(table) & ~identities.are_stated(table)
        # Where each species numbers its own animals, many ids are shared.
        if 0 < len(set(own[twice])) <= max(1, len(set(own[chosen])) / 10):
            row = int(twice.argmax())
            if not (name := table.text(ids)[row]).isdecimal() or len(name) > 2:
                table.reading.doubt(
                    f"{table.where(row)}: {name!r} is {names[codes[row]]!r} here, so the row was "
                    "left out, but elsewhere it is of the chosen species. Mend any slip."
                )
    cells.report(table, column, unnamed, "so the row may be of the chosen species. Fill it in")
    table.reading.leave_out(int((~chosen).sum()), "rows of other species were left out")
    if table.claimed.get(column, "").startswith("stratum"):
        _drop(table, chosen)
    else:
        table.set_aside(~chosen)


def _chooses_rows(table: Table, column: str) -> bool:
    """Whether other values belong to another survey. If not, their rows still show the design."""
    role = table.claimed.get(column) or (vocabulary.meaning(column) or ("",))[0]
    options, kind = table.reading.options, vocabulary.grouping(column)
    if role == "date" or (role == "occasion" and column == table.column("occasion")):
        raise DataError(
            f"{table.name}: {column!r} holds the occasions. Choose among them with "
            "`keep_occasions`, and not with `where`."
        )
    if role.startswith("stratum") or _is_time(column):
        return True
    return options.detectors is None and (kind == "place" or role == "detector")


def _is_time(column: str) -> bool:
    return vocabulary.grouping(column) == "time" or vocabulary.key(column) in ("month", "week")


def _keep(table: Table, column: str, wanted: object) -> None:
    codes, words = table.distinct(column)
    blank = (words == "")[codes] & (~_has_no_id(table) | identities.are_stated(table))
    cells.report(table, column, blank, "so the row may be in the chosen part. Fill it in")
    try:
        chosen = matching(words, wanted, column)[codes]
    except DataError as error:
        raise DataError(f"{table.name}, `where`: {error}") from None
    table.reading.leave_out(int((~chosen).sum()), f"rows with another {column} were left out")
    if len(set(codes[chosen])) == 1 and column != table.column("stratum"):
        table.claimed.setdefault(column, "chosen by")
    if _is_time(column) and (occasion := table.column("occasion")) not in (None, column):
        _doubt_other_occasions(table, column, occasion or "", chosen)
    _drop(table, chosen)


def _doubt_other_occasions(table: Table, column: str, occasion: str, chosen: Bools) -> None:
    """Occasions that are numbered on from one period to the next would stay, and look empty."""
    codes, words = table.distinct(occasion)
    number = np.abs(cells.parse_numbers(table, occasion, words, codes))[codes]
    low, high = number[chosen].min(), number[chosen].max()
    others = number[~chosen]
    is_described = any(getattr(table.reading.options, x) for x in ("occasions", "detectors"))
    if len(others) and ((others < low) | (others > high)).all() and (low > 1 or is_described):
        table.reading.doubt(
            f"{table.name}: the occasions are numbered on from one {column} to the next, so the "
            f"others' stay in the study. Choose with keep_occasions='{low:g}:{high:g}' instead."
        )


def _drop(table: Table, kept: Bools) -> None:
    if stratum := table.column("stratum"):
        labels = table.text(stratum)
        table.reading.unwanted_strata |= set(labels[~kept]) - set(labels[kept]) - {""}
    table.keep(kept)


def drop_unidentified(table: Table, column: str) -> None:
    """Apply `missing_ids`. 'NA' stands for a blank too, which is how R's NA arrives."""
    if marks := table.reading.options.missing_ids:
        codes, words = table.distinct(column)
        absent = np.isin(words, [*marks, *[""] * ("NA" in marks)])[codes]
        if absent.all():
            raise DataError(f"{table.name}: every id is among {listed(marks)}. Keep some rows.")
        table.reading.leave_out(int(absent.sum()), "rows with no id were left out")
        table.set_aside(absent)
