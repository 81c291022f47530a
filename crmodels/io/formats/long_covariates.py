"""The other columns of a table with a row a capture: covariates, measurements and remarks."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from crmodels.captures.rows import CaptureRows
from crmodels.captures.values import Bools
from crmodels.io.assembly import usage
from crmodels.io.parsing import cells, roles, vocabulary
from crmodels.io.parsing.table import Table

_REMARK = re.compile(
    "(note|comment|remark)s?|observer|recorder|recapture|(new)?recap|bearing|file(name)?|directory"
)
_KEPT_FROM_CAMERAS = ("sex", "age", "ageclass")


def described(
    rows: CaptureRows, table: Table, layout: str, usable: Bools, is_spatial: bool
) -> CaptureRows:
    """`rows` with the columns that have no role. Those that repeat a role are left out."""
    reading, remarks = table.reading, []
    roles.doubt_pooling(table, is_spatial)
    if is_spatial:
        usage.note_misplaced(table)
    else:
        _doubt_places(table)
    for column in table.free() if reading.options.covariates is None else ():
        role, key = (vocabulary.meaning(column) or ("",))[0], vocabulary.key(column)
        if column in table.reserved:
            continue
        if role in ("date", "time", "occasion", "detector", "x", "y") or (
            layout == "camera" and key not in _KEPT_FROM_CAMERAS
        ):
            table.claim("not used", column)
        elif _REMARK.fullmatch(key):
            remarks.append(table.claim("remarks", column) or "")
        elif (key == "sex" or not table.has_header) and (
            row := _first_change(table, column, usable)
        ) is not None:
            change = f"{column} changes within animal {rows.individual[row]!r}"
            if table.has_header:
                reading.doubt(
                    f"{table.where(row)}: {change}. Check the id, or confirm with `covariates`."
                )
            else:
                table.claim("not used", column)
                reading.doubt(
                    f"{table.where(row)}: the unnamed column {change}, so it was left out. "
                    "Choose columns with `covariates`."
                )
    covariates = cells.covariates(table, roles.covariate_columns(table))
    for column in remarks:
        codes, words = table.distinct(column)
        covariates[column] = np.where(words == "", np.nan, words)[codes]
    # A part of the study is summarised once it has been chosen.
    is_whole = reading.options.keep_occasions is None and not reading.timing.is_by_session
    wanted = (reading.options.per_animal if is_whole else None) or {}
    return replace(
        rows,
        covariates=covariates,
        problems=reading.problems,
        measured=[x for x in table.body.stamp.get("measurements", ()) if x in covariates],
        remarks=remarks,
        per_animal={table.lookup(title, "per_animal"): x for title, x in wanted.items()},
    )


def _first_change(table: Table, column: str, usable: Bools) -> int | None:
    codes, words = table.distinct(column)
    animal = table.distinct(table.column("individual") or "")[0]
    if stratum := table.column("stratum"):
        animal = animal + (animal.max() + 1) * table.distinct(stratum)[0]
    stated = np.flatnonzero(usable & ~cells.is_missing(words)[codes])
    is_new = ~pd.Index(animal[stated] * len(words) + codes[stated]).duplicated()
    changes = pd.Index(animal[stated]).duplicated() & is_new
    return int(stated[changes.argmax()]) if changes.any() else None


def _doubt_places(table: Table) -> None:
    """A 'location' that no animal ever leaves is more likely a site than a trap."""
    column, individual = table.column("detector"), table.column("individual")
    if column is None or not vocabulary.key(column).startswith("location"):
        return
    is_split = roles.varies_within(table, column, table.column("stratum"))
    if (
        is_split
        and column not in table.reserved
        and not roles.varies_within(table, column, individual)
    ):
        roles.doubt_pooled(table, column)
