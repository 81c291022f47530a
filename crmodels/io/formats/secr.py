"""secr's capture files, whose columns are known by position: session, animal, occasion, trap."""

import numpy as np
import pandas as pd

from crmodels.captures.values import Bools, Floats, Ints
from crmodels.errors import DataError
from crmodels.io.assembly.layout import Layout
from crmodels.io.containers.text import BLANKS
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

NO_CAPTURES = "NONE"
_ORDER = ("stratum", "individual", "occasion")


def is_secr(table: Table) -> bool:
    """Whether the columns stand in secr's order."""
    columns = [column for column in table.position if column not in table.derived]
    if table.derived or len(columns) < 4 or (table.has_header and columns[0] in table.unnamed):
        return False
    if not table.has_header:
        number = loose_numbers(table, columns[2])
        outcomes = all(cells.is_binary(table, column) for column in columns[1:3])
        located = table.reading.options.detectors is not None
        return located or bool((np.abs(number) >= 1).mean() > 0.8 and not outcomes)
    roles = [(vocabulary.meaning(column) or ("",))[0] for column in columns[:4]]
    if any(role in (*_ORDER, "period") for role in table.claimed.values()) or table.body.stamp:
        return False
    session = vocabulary.key(columns[0]) in (
        "session",
        "xsession",
        "sess",
        "year",
        "season",
        "site",
        "grid",
    )
    if table.body.separator == BLANKS and session:
        return (
            roles[1] in ("individual", "")
            and roles[2] == "occasion"
            and roles[3] in ("detector", "x", "")
        )
    return session and roles[1:3] == ["individual", "occasion"] and roles[3] in ("detector", "x")


def claim_by_position(table: Table) -> None:
    """Give the first columns their roles."""
    columns = list(table.position)
    if len(columns) < 3:
        raise DataError(f"{table.name} needs the columns session, animal, occasion and detector.")
    for role, column in zip(_ORDER, columns, strict=False):
        if role not in table.claimed.values():
            table.claim(role, column)
    if written := table.body.stamp.get("sessions"):
        label = dict(zip(written, table.body.stamp.get("strata", ()), strict=False))
        table.derived[columns[0]] = np.array(
            [label.get(x, x) for x in table.text(columns[0])], object
        )
    if table.reading.options.detectors is None and len(columns) > 3:
        if table.has_header and table.column("x"):
            return
        if not table.column("detector"):
            table.claim("detector", columns[3])
    _name_covariates(table)


def claim_location(table: Table, layouts: list[Layout], index: Ints, real: Bools) -> None:
    """Decide whether the fourth column is a detector's id, or the first of its coordinates."""
    if table.column("detector") or table.column("x"):
        return
    columns = list(table.position)[3:5]
    if not columns:
        return
    as_id = as_place = 0
    ids = table.text(columns[0])
    places = pd.MultiIndex.from_arrays([loose_numbers(table, column) for column in columns])
    for s, layout in enumerate(layouts):
        rows = real & (index == s)
        as_id += pd.Index(ids[rows]).isin(layout.array.ids).sum()
        if len(columns) == 2 and not table.body.stamp:
            as_place += places[rows].isin(list(map(tuple, layout.array.xy))).sum()
    if as_id == as_place > 0:
        raise DataError(
            f"{table.name}: {columns[0]} may be a detector's id or its x coordinate. "
            f"Pass detector={columns[0]!r} or xy={columns}."
        )
    for role, column in zip(
        ("x", "y") if as_place > as_id else ("detector",), columns, strict=False
    ):
        table.claim(role, column)
    _name_covariates(table)


def loose_numbers(table: Table, column: str) -> Floats:
    """A column's numbers, with NaN and no complaint for anything else."""
    codes, words = table.distinct(column)
    return cells.parse_numbers(table, column, words, codes)[codes]


def _name_covariates(table: Table) -> None:
    """Call the unnamed columns after the location by the names that the caller or a stamp gives."""
    names = table.body.stamp.get("covariates") or table.reading.options.covariates or []
    located = {"detector", "x"} & set(table.claimed.values())
    if table.has_header or not located or all(name in table.position for name in names):
        return
    free = table.free()
    if len(names) > len(free):
        raise DataError(
            f"`covariates` names {len(names)} columns, but {table.name} has {len(free)}."
        )
    renamed = dict(zip(free, names, strict=False))
    table.position = {renamed.get(column, column): i for column, i in table.position.items()}
    table.reserved |= set(names)
