"""Which column plays which role in a table of captures."""

import re
import unicodedata

import numpy as np
import pandas as pd

from crmodels.captures.values import Texts, listed
from crmodels.errors import DataError
from crmodels.io.options import COLUMN_OPTIONS
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.table import Table

_MAYBE_STRATA = {"year", "season", "site", "grid", "plot", "area", "studyarea", "array", "period"}
_UNIDENTIFIED = re.compile(
    r"(?i)\?+|unk(nown)?|unid(entified)?|unmarked|untagged|no ?(id|tag)|#n/a"
)


def claim_named(table: Table) -> None:
    """Give their roles to the columns that the caller named, and keep covariates from any role."""
    options = table.reading.options
    for role in COLUMN_OPTIONS:
        if (title := getattr(options, role)) is not None:
            table.claim(role, table.lookup(title, role))
    for role, title in zip("xy", options.xy or (), strict=False):
        table.claim(role, table.lookup(title, "xy"))
    if table.has_header:
        table.reserved |= {table.lookup(title, "covariates") for title in options.covariates or ()}


def keep_one_species(table: Table) -> None:
    """Keep the rows of the species asked for; several species are never pooled unasked."""
    wanted, column = table.reading.options.species, table.claim("species")
    if column is None:
        if wanted is not None:
            raise DataError(f"{table.name} has no column 'species', so `species` cannot be used.")
        return
    codes, names = table.distinct(column)
    keys = np.array([vocabulary.key(name) for name in names])
    if wanted is None and len(set(keys)) == 1:
        return
    if wanted is None or vocabulary.key(wanted) not in keys:
        raise DataError(
            f"{table.name} holds the species {listed(names, 20)}. Choose one with `species`, "
            f"or pass stratum={column!r} to keep them all."
        )
    table.labels(column)
    chosen = (keys == vocabulary.key(wanted))[codes]
    table.reading.note(f"{table.name}: {(~chosen).sum():,} rows of other species left out")
    table.keep(chosen)


def covariate_columns(table: Table) -> list[str]:
    """The columns that describe the animals: those asked for, or all that have no role."""
    options = table.reading.options
    if options.covariates is not None:
        chosen = [table.lookup(title, "covariates") for title in options.covariates]
    else:
        row_names = [c for c in table.unnamed if table.has_header and table.position[c] == 0]
        chosen = [column for column in table.free() if column not in row_names]
        for column in chosen:
            sense = vocabulary.meaning(column) or ("",)
            groups = vocabulary.key(column) in _MAYBE_STRATA or sense[0] == "stratum"
            if (
                groups
                and column not in table.reserved
                and not table.column("stratum")
                and len(table.distinct(column)[1]) > 1
            ):
                table.reading.doubt(
                    f"{table.name}: {column!r} was read as a covariate, so its values are pooled "
                    f"in one population. Pass stratum={column!r} to keep them apart, or confirm "
                    "with `covariates`."
                )
    if unused := [column for column in table.free() if column not in chosen]:
        table.reading.note(f"{table.name}: columns not used: {listed(unused, 20)}")
    table.report_roles()
    return chosen


def animal_ids(table: Table, column: str) -> Texts:
    """A column of animal ids, with a warning for those that may not mean one animal each."""
    distinct = table.distinct(column)[1]
    cells = table.labels(column)

    def doubt(word: str, text: str) -> None:
        table.reading.doubt(f"{table.where(int((cells == word).argmax()))}: the id {word!r} {text}")

    if vague := next((word for word in distinct if _UNIDENTIFIED.fullmatch(word)), None):
        doubt(vague, "was read as one animal. Remove the rows of unidentified animals.")
    alike = pd.Index([_loosely(word) for word in distinct]).duplicated()
    if alike.any():
        doubt(
            distinct[alike.argmax()],
            "differs from another only in how it is typed; they were read as two animals.",
        )
    return cells


def _loosely(word: str) -> str:
    folded = unicodedata.normalize("NFKC", word).casefold().replace(" ", "")
    return folded.removesuffix(".0").removesuffix(".")


def key_columns(table: Table) -> dict[str, str]:
    """The columns by which other tables may refer to these captures."""
    wanted = ("individual", "stratum", "occasion")
    return {role: column for column, role in table.claimed.items() if role in wanted}
