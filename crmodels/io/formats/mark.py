"""Program MARK's .inp files."""

import re
from collections import Counter
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.captures.design import WHOLE_STUDY
from crmodels.captures.values import Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.assembly import history_rows, side_tables
from crmodels.io.containers import grid, stamp
from crmodels.io.containers.sources import Source
from crmodels.io.options import COLUMN_OPTIONS, Reading
from crmodels.io.parsing import cells
from crmodels.io.parsing.table import Table

_TOKEN = re.compile(r"/\*(?s:.*?)(?:\*/|\Z)|;|\n|(?:[^\s;/]|/(?!\*))+")
_RECORD = re.compile(
    r"(?m)^(?:[^\n]*\*/)?[ \t]*[\w.]+(?:[ \t]+[-+.\deE]+)+[ \t]*;[ \t]*(?:/\*.*)?$"
)
_FEW_REPEATS = 0.2


class _Record(NamedTuple):
    line: int
    tag: str
    fields: list[str]


def is_inp(source: Source) -> bool:
    """Whether text is laid out as MARK's records."""
    head = (source.text or "")[:20_000]
    named = source.path is not None and source.path.suffix.lower() == ".inp" and ";" in head
    lines = [line for line in head.split("\n") if line.strip()]
    records = sum(bool(_RECORD.fullmatch(line[-2000:])) for line in lines)
    return named or head.lstrip().startswith("/*") or records > len(lines) / 2


def read_inp(source: Source, reading: Reading) -> Captures:
    """Histories with a frequency a group, then numeric covariates. Groups become strata."""
    columns = [name for name in COLUMN_OPTIONS if name != "stratum"]
    reading.refuse(
        "a MARK file",
        *history_rows.NOT_FOR_HISTORIES,
        *columns,
        "occasion_columns",
        "blank",
        "species",
        "species_column",
        "missing_ids",
        "period",
        "period_gap",
    )
    options, name = reading.options, source.name
    marks = stamp.find(source.text or "", name)
    regroup, options.stratum = options.stratum, None
    stamp.fill_options(marks, options, name)
    records = _records(source.text or "", name, reading)
    table = Table(
        grid.from_rows(((r.line, r.fields) for r in records), name, separator=" ", header=[]),
        reading,
    )
    matrix = history_rows.parse_histories(table.text("V1"), None, table.where, reading)
    if "strata" in marks and options.groups is None:
        options.groups, options.covariates = marks["strata"], marks.get("numbers", [])
    groups, names = _columns(len(table.position) - 1, name, reading)
    fields = list(table.position)[1:]
    counts = np.column_stack([cells.numbers(table, c, whole=True) for c in fields[: len(groups)]])
    covariates = pd.DataFrame(index=pd.RangeIndex(len(table)))
    for title, column in zip(names, fields[len(groups) :], strict=True):
        codes, distinct = table.distinct(column)
        number = cells.parse_numbers(table, column, distinct, codes)
        cells.report(
            table,
            column,
            (np.isnan(number) & ~cells.is_missing(distinct))[codes],
            "but must be a number",
        )
        covariates[title] = number[codes]
    row, group = np.nonzero(np.nan_to_num(counts))
    frequency = counts[row, group].astype(np.int64)
    if not len(row):
        reading.problems.raise_any()
        raise DataError(f"{name} holds no animals: every frequency is 0.")
    labels = np.array(groups, dtype=object)[group]
    tags = np.array([unquote(r.tag) if marks else r.tag for r in records], dtype=object)[row]
    rows = history_rows.HistoryRows(
        matrix[row],
        frequency,
        lambda i: table.where(int(row[i])),
        covariates.iloc[row],
        ids=tags if _are_ids(tags, group, frequency, name, reading) else None,
        stratum=labels,
    )
    reading.note(
        f"{name}: {len(records):,} records, groups {listed(groups)}, {len(names)} covariates"
    )
    survey = {"strata": groups, **side_tables.survey(reading, source, {})}
    data = history_rows.study_from_histories(rows, survey, reading)
    return data if regroup is None else data.replace(stratum=regroup)


def _records(text: str, name: str, reading: Reading) -> list[_Record]:
    records: list[_Record] = []
    fields: list[str] = []
    line, start, tag, tag_line, opening = 1, 1, "", 0, ""
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token.startswith("/*"):
            if len(token) < 4 or not token.endswith("*/") or re.search(r"(?m);\s*^\s*/\*", token):
                raise DataError(f"{name}, line {line}: the comment is never closed. Add '*/'.")
            line += token.count("\n")
            tag, tag_line = ("" if "\n" in token else token[2:-2].strip()), line
        elif token == ";":
            if fields:
                records.append(_Record(start, opening, fields))
            fields, tag = [], ""
        else:
            if not fields:
                start, opening = line, tag if tag_line == line else ""
            fields.append(token)
    if fields:
        records.append(_Record(start, opening, fields))
    if not records:
        raise DataError(f"{name} holds no records such as '0110 1;'.")
    usual = Counter(len(record.fields) for record in records).most_common(1)[0][0]
    reading.problems.add_each(
        np.array([len(record.fields) != usual or usual < 2 for record in records]),
        lambda i: (
            f"{name}, line {records[i].line}: the record has {len(records[i].fields)} fields, not "
            f"{max(usual, 2)}. Look for a missing ';' or frequency, and put titles in /* */."
        ),
    )
    reading.problems.raise_any()
    if fields:
        reading.doubt(
            f"{name}, line {start}: the last record does not end with ';'. It was read, but check "
            "that the file was not cut short."
        )
    return records


def _columns(width: int, name: str, reading: Reading) -> tuple[list[str], list[str]]:
    """The labels of the groups and the names of the covariates, which fill `width` columns."""
    groups, names = reading.options.groups, reading.options.covariates
    if groups is None:
        if names is None and width > 1:
            raise DataError(
                f"{name} has {width} numbers after each history, which may be frequencies of "
                "groups or covariates. Give `groups` (their number or labels), and name any "
                "`covariates`."
            )
        groups = width - len(names or ())
    if isinstance(groups, int | np.integer):
        groups = [WHOLE_STUDY] if groups == 1 else range(1, min(groups, width + 1) + 1)
    groups = [groups] if isinstance(groups, str) else list(map(str, groups))
    if names is None:
        names = [f"covariate{i + 1}" for i in range(width - len(groups))]
    if not groups or len(groups) + len(names) != width or len(set(names)) < len(names):
        raise DataError(
            f"{name} has {width} numbers after each history; `groups` and `covariates` must "
            "account for each of them once, with at least one group."
        )
    return groups, names


def _are_ids(tags: Texts, group: Ints, frequency: Ints, name: str, reading: Reading) -> bool:
    """Whether the comments before the records are the animals' tags, rather than remarks."""
    stated = reading.options.comment_ids
    usable = (tags != "").all() and (np.abs(frequency) == 1).all()
    if stated and not usable:
        raise DataError(
            f"{name}: comments can be ids only if each record has one, and is one animal. Leave "
            "`comment_ids` out."
        )
    if stated is not None or not usable:
        return bool(stated)
    repeated = pd.DataFrame({"group": group, "tag": tags}).duplicated().to_numpy()
    if not repeated.any() and len(set(tags)) > len(tags) / 2:
        reading.note("the comment before each record read as the animal's id")
        return True
    if 0 < repeated.mean() <= _FEW_REPEATS:
        reading.doubt(
            f"{name}: the comments look like tags, but {listed(tags[repeated])} is repeated. Each "
            "record was read as another animal. Mend it, or confirm with comment_ids=False."
        )
    return False
