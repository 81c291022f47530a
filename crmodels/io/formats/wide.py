"""Tables with a row an animal and a column an occasion."""

import re

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import Floats, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows
from crmodels.io.assembly.animal_rows import TALLIES, study_from_animals
from crmodels.io.assembly.history_rows import UNSAMPLED, Matrix
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, dates, states, vocabulary
from crmodels.io.parsing.table import Table

OR_LISTS = " If the columns of 0 and 1 are lists of people, name them in `lists`."
_LIST = re.compile("list|source|register|registry")


def read_wide(table: Table, source: Source) -> Captures:
    """A table with a column an occasion."""
    table.reading.refuse(
        "a table with a column an occasion", *history_rows.NOT_FOR_HISTORIES, "history", "groups"
    )
    for role in ("individual", "stratum", "frequency", "lost"):
        table.claim(role)
    columns = _occasion_columns(table)
    table.reading.occasion_names = [columns]
    runs = list(vocabulary.numbered_runs(columns).values())
    if len(runs) == 1 and list(runs[0].values()) == columns and table.has_header:
        table.reading.occasion_names.append(list(map(str, runs[0])))
    _mention_others(table, columns)
    for column in columns:
        table.claim("occasions", column)
    if not table.has_header and (first := next(iter(table.position))) in table.free():
        table.claim("individual", first)
    return study_from_animals(
        table, np.column_stack([_outcomes(table, c) for c in columns]), source
    )


def _mention_others(table: Table, columns: list[str]) -> None:
    """Lists, and passes that each caught at most one animal, have the look of histories."""
    reading, options = table.reading, table.reading.options
    if options.format is not None or options.states is not None or not table.has_header:
        return
    stems = list(vocabulary.numbered_runs(columns))
    is_anonymous = not table.column("individual")
    if any(map(_LIST.fullmatch, stems)):
        reading.doubt(
            f"{table.name}: {listed(columns)} were read as occasions in time. If they are lists "
            "of people, pass format='lists'; if not, confirm with format='wide'."
        )
    elif stems == ["pass"] and is_anonymous and not table.column("frequency"):
        reading.doubt(
            f"{table.name}: each row was read as one animal's history. If a row is the catches of "
            "a site, pass format='removals'; if not, confirm with format='wide'."
        )
    elif is_anonymous or not (stems or dates.is_date(columns[0])):
        reading.note("the columns are occasions in time; for people on lists, the format is lists")


def guess_occasion_columns(table: Table) -> list[list[str]]:
    """Each set of columns whose names, and most of whose cells, make them look like occasions."""
    free = [c for c in table.free() if c not in table.reserved and c not in table.unnamed]
    sets = [
        list(run.values())
        for run in vocabulary.numbered_runs([c for c in free if not dates.is_date(c)]).values()
    ]
    sets.append([column for column in free if dates.is_date(column)])
    return [found for found in sets if len(found) > 1 and _mostly_outcomes(table, found)]


def _mostly_outcomes(table: Table, columns: list[str]) -> bool:
    counts = np.bincount(table.body.codes[:, [table.position[c] for c in columns]].ravel())
    words = table.body.words[np.flatnonzero(counts)]
    valid = cells.is_missing(words) | ~np.isnan(_numbers(table, words))
    return bool(counts[counts > 0] @ valid >= counts.sum() / 2)


def _occasion_columns(table: Table) -> list[str]:
    options = table.reading.options
    if options.occasion_columns is not None:
        if not options.occasion_columns:
            raise DataError("`occasion_columns` must name each occasion's column once.")
        return table.lookup_all(options.occasion_columns, "occasion_columns")
    named = {table.lookup(title, "covariates") for title in options.covariates or ()}
    flags = [c for c in table.free() if c not in named and cells.is_binary(table, c)]
    sets = guess_occasion_columns(table)
    if not table.has_header:
        columns = [c for c in table.free() if c not in named and c not in table.derived]
        columns = columns[1:] if columns and columns[0] not in flags else columns
        if columns and _mostly_outcomes(table, columns):
            if options.covariates is None and options.occasions is None:
                table.reading.doubt(
                    f"{table.name} has no header, so {len(columns)} columns were read as "
                    "occasions. Confirm with `occasions`, or set `occasion_columns`. If its first "
                    "row names the columns, pass header=True."
                )
            return columns
    if len(sets) != 1:
        raise DataError(
            f"{table.name}: the names do not show which columns are occasions"
            f"{f' ({listed(flags)} hold 0 and 1, but some may be covariates)' if flags else ''}. "
            f"List them in order in `occasion_columns`.{OR_LISTS if flags else ''}"
        )
    columns = dates.in_date_order(sets[0], options.dayfirst, table.name)
    if not columns:
        columns = sets[0]
        (run,) = vocabulary.numbered_runs(columns).values()
        if not vocabulary.is_consecutive(run):
            raise DataError(
                f"{table.name}: the numbers of the occasion columns {listed(columns, 20)} have a "
                "gap. Add the missing columns, or confirm these with `occasion_columns`."
            )
    doubtful = [
        column
        for column in flags
        if column not in columns
        and not vocabulary.is_trait(column)
        and vocabulary.key(column) not in TALLIES
    ]
    if doubtful and options.covariates is None:
        raise DataError(
            f"{table.name}: {listed(doubtful)} holds 0 and 1 beside the occasion columns, and may "
            "be an occasion or a covariate. Name it in `covariates` or in `occasion_columns`."
        )
    return columns


def _numbers(table: Table, words: Texts) -> Floats:
    """0 for not caught, and 1 or a state's number for caught; NaN for other words."""
    if table.reading.options.states is None:
        return cells.parse_flags(words)
    known = {"0": 0, **states.history_codes(table.reading.options)}
    plain = (word if word in known else re.sub(r"(?<=\d)[.,]0+$", "", word) for word in words)
    return np.array([known.get(word, np.nan) for word in plain], dtype=float)


def _outcomes(table: Table, column: str) -> Matrix:
    codes, words = table.distinct(column)
    outcome = _numbers(table, words)
    blank = cells.is_missing(words) & (words != ".") & np.isnan(outcome)
    outcome[words == "."] = UNSAMPLED
    if (meaning := table.reading.options.blank) is not None:
        outcome[blank] = 0 if meaning == "zero" else UNSAMPLED
    elif blank.any():
        raise DataError(
            f"{table.where(int(blank[codes].argmax()))}: {column!r} is blank or NA, which may mean "
            "not caught or not sampled. Give blank='zero' or blank='unsampled'."
        )
    fault = "but an occasion holds 1 or 0. Mend the cell, or check `occasion_columns`"
    if known := states.codes(table.reading.options):
        fault = f"but an occasion holds 0 or a state ({listed(known, 20)}). Mend it, or `states`"
    elif any(len(word) == 1 and word.isalnum() for word in words[np.isnan(outcome)]):
        fault += ". If it is a state, list them all in `states`"
    if not known and any(map(str.isdecimal, words[np.isnan(outcome)])):
        fault += ". If it is the catch of a pass, give format='removals'"
    cells.report(table, column, np.isnan(outcome)[codes], fault)
    # A faulty cell counts as a capture, so that its row is not reported again as empty.
    return np.nan_to_num(outcome, nan=1).astype(np.int8)[codes]
