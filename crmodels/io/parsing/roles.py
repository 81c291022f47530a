"""Which column plays which role in a table of captures."""

import re
import unicodedata

import numpy as np
import pandas as pd

from crmodels.captures.values import Texts, listed
from crmodels.io.options import COLUMN_OPTIONS, as_list
from crmodels.io.parsing import cells, composed, identities, vocabulary
from crmodels.io.parsing.table import Table

_LATIN_NAME = re.compile(r"[A-Z][a-z]{2,}[ _][a-z]{2,}(us|is|a|um|i|ae|ns|or|ix|ex|es|ps|on)")
_FEW = 30


def claim_named(table: Table) -> None:
    """Give their roles to the columns that the caller named, and keep covariates from any role."""
    options = table.reading.options
    for role in COLUMN_OPTIONS:
        if (title := getattr(options, role)) is not None and role not in composed.ROLES:
            table.claim(role, table.lookup(title, role))
    for role, title in zip("xy", options.xy or (), strict=False):
        table.claim(role, table.lookup(title, "xy"))
    for role in composed.ROLES:
        titles = as_list(getattr(options, role) or [])
        if len(titles) == 1 and (column := table.find(titles[0])):
            table.claim(role, column)
    if table.has_header:
        table.reserved |= {table.lookup(title, "covariates") for title in options.covariates or ()}


def row_name_columns(table: Table) -> list[str]:
    """The first column if it has no name, as R and pandas write the labels of their rows."""
    return [c for c in table.unnamed if table.has_header and table.position[c] == 0]


def covariate_columns(table: Table) -> list[str]:
    """The columns that describe the animals: those asked for, or all that have no role."""
    options = table.reading.options
    if options.covariates is not None:
        chosen = [table.lookup(title, "covariates") for title in options.covariates]
    else:
        chosen = [column for column in table.free() if column not in row_name_columns(table)]
    for title in (*(options.per_animal or ()), *(options.where or ())):
        column = table.find(title)
        if column and column not in chosen and table.claimed.get(column) in (None, "not used"):
            chosen += [] if title in table.reading.filtered else [column]
    if unused := [column for column in table.free() if column not in chosen]:
        table.reading.note(f"{table.name}: columns not used: {listed(unused, 20)}")
    table.report_roles()
    return chosen


def doubt_pooling(table: Table, is_spatial: bool = False) -> None:
    """Warn of columns that may part populations. Detectors keep places apart by themselves."""
    options = table.reading.options
    stratum, asked = table.column("stratum"), options.where or ()
    exempt = {*table.reserved, *map(table.find, asked)}
    for column in table.free():
        kind = vocabulary.grouping(column)
        is_cut = kind == "time" and options.is_timed and not table.reading.timing.is_by_session
        if column in exempt or is_cut or (kind == "place" and is_spatial):
            continue
        if (kind or _holds_latin_names(table, column)) and varies_within(table, column, stratum):
            doubt_pooled(table, column)


def doubt_pooled(table: Table, column: str) -> None:
    stratum = table.column("stratum")
    parts = [*as_list(table.reading.options.stratum or stratum), column] if stratum else column
    first = next(word for word in table.distinct(column)[1] if word)
    is_time = vocabulary.grouping(column) == "time" and not table.reading.options.is_timed
    following = f" To follow animals from one to the next, pass period={column!r}." * is_time
    if table.reading.timing.is_by_session:
        parts = column
    table.reading.doubt(
        f"{table.name}: the values of {column!r} were pooled in one population. Pass "
        f"stratum={parts!r} to keep them apart, where={{{column!r}: {first!r}}} to choose one, or "
        f"confirm by naming it in `covariates`.{following}"
    )


def varies_within(table: Table, column: str, group: str | None) -> bool:
    """Whether a column states two values among rows that agree in `group`."""
    codes, words = table.distinct(column)
    groups = table.distinct(group)[0] if group else np.zeros(len(table), dtype=np.int64)
    stated = ~cells.is_missing(words)[codes]
    pairs = pd.unique(groups[stated] * len(words) + codes[stated])
    return len(pairs) > len(pd.unique(groups[stated]))


def _holds_latin_names(table: Table, column: str) -> bool:
    words = table.distinct(column)[1]
    return len(words) < _FEW and all(map(_LATIN_NAME.fullmatch, words[~cells.is_missing(words)]))


def animal_ids(table: Table, column: str, is_long: bool = False) -> Texts:
    """A column of animal ids, with a warning for those that may not mean one animal each."""
    distinct, ids, reading = table.distinct(column)[1], table.text(column), table.reading
    options, named = reading.options, ~identities.are_stated(table)
    is_placed = is_long and options.detectors is not None
    remedy = ", or pass missing_ids=['NA'] to leave such rows out" if is_long else ""
    if is_placed:
        remedy += ", or count them with unmarked=['NA'] or unidentified=['NA']"
    cells.report(table, column, (ids == "") & named, f"but must be an id. Fill it in{remedy}")
    each = np.bincount(table.distinct(column)[0][named], minlength=len(distinct))
    distinct, each = distinct[each > 0], each[each > 0]

    def doubt(word: str, text: str) -> None:
        reading.doubt(f"{table.where(int((ids == word).argmax()))}: the id {word!r} {text}")

    # In a table with a row an animal, NA is one animal whether or not it is a name.
    absent = cells.MISSING - {""} if is_long else ()
    plain = [x for x in distinct if identities.NO_IDENTITY.fullmatch(identities.plain(x))]
    vague = [x for x in distinct if x in plain or x.casefold() in absent]
    vague += [x for x in ("none", "None") if is_long and x in distinct]
    if is_long and "0" in distinct:
        vague += ["0"] * bool((ids == "0").sum() > 1.5 * each[distinct != "0"].max(initial=1))
    if options.missing_ids == [] or table.body.stamp:
        vague = []
    elif options.missing_ids is not None:
        vague = plain
    elif is_placed and (asked := vague if options.has_counts else plain):
        reading.problems.add(identities.question(table, int((ids == asked[0]).argmax()), asked))
        return ids
    if vague:
        left_out = [*(options.missing_ids or ()), *vague]
        remedy = f"Pass missing_ids={left_out!r} to leave out" if is_long else "Remove"
        doubt(
            vague[0],
            f"was read as one animal. {remedy} the rows of unidentified animals, or pass "
            "missing_ids=[] if it is a name.",
        )
    alike = pd.Index([_loosely(word) for word in distinct]).duplicated()
    if alike.any():
        doubt(
            distinct[alike.argmax()],
            "differs from another only in how it is typed; they were read as two animals.",
        )
    return ids


def stratum_labels(table: Table, column: str) -> Texts:
    """A column of strata, with a warning if one of them may be a missing value."""
    words = table.distinct(column)[1]
    parts = (word.split(":") if column in table.derived else [word] for word in words)
    vague = [
        word for word, own in zip(words, parts, strict=True) if word and cells.is_missing(own).any()
    ]
    if vague and len(words) > 1 and not table.body.stamp:
        table.reading.doubt(
            f"{table.where(int((table.text(column) == vague[0]).argmax()))}: {vague[0]!r} was read "
            "as a stratum of its own. If the label is missing, fill it in."
        )
    table.reading.stratum_columns.add(vocabulary.key(column))
    labels = table.labels(column)
    table.reading.strata_as_met = list(pd.unique(labels))
    return labels


def _loosely(word: str) -> str:
    folded = unicodedata.normalize("NFKC", word).casefold().replace(" ", "")
    return folded.removesuffix(".0").removesuffix(".")


def key_columns(table: Table) -> dict[str, str]:
    """The columns by which other tables may refer to these captures."""
    wanted = ("individual", "stratum", "occasion")
    return {role: column for column, role in table.claimed.items() if role in wanted}
