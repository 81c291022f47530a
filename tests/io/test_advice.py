"""Advice leads somewhere: each message that names an option is followed to the right counts."""

import ast
import dataclasses
import re
import warnings
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
import rdata

import crmodels.io
from crmodels import CRWarning, DataError, read_captures
from crmodels.io.options import Options
from tests.io.advice import CASES, File

NAMES = "|".join(field.name for field in dataclasses.fields(Options))
OPTION = re.compile(rf"`({NAMES})`|\b({NAMES})=|option '({NAMES})'")
# Readers of maps, and writers, have their own tests.
ELSEWHERE = {"gis", "habitat", "mask_covariates", "polygons", "export", "write"}


def attempt(folder, content, options):
    """The study or None, and everything that reading it said."""

    def saved(value):
        if isinstance(value, File):
            (path := folder / f"{len(list(folder.iterdir()))}_.txt").write_text(value)
            return path
        if isinstance(value, dict):
            return {key: saved(x) for key, x in value.items()}
        return list(map(saved, value)) if isinstance(value, list) else value

    path = content if isinstance(content, Path) else folder / "study"
    if isinstance(content, dict):
        rdata.write_rda(path, content)
    elif isinstance(content, list):
        with pd.ExcelWriter(path := folder / "study.xlsx") as book:
            for number, text in enumerate(content, 1):
                pd.read_csv(StringIO(text)).to_excel(book, sheet_name=str(number), index=False)
    elif not isinstance(content, Path):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", CRWarning)
        try:
            data, said = read_captures(path, **saved(options)), []
        except DataError as error:
            data, said = None, [str(error)]
    return data, "\n".join([*said, *(str(x.message) for x in raised if x.category is CRWarning)])


@pytest.mark.parametrize(("content", "first", "advice", "expected"), CASES, ids=range(len(CASES)))
def test_following_the_advice_gives_the_study(tmp_path, content, first, advice, expected):
    _, message = attempt(tmp_path, content, first)
    named = {name for match in OPTION.findall(message) for name in match}
    assert named & set(advice), message
    for name, value in first.items():
        assert f"{name}={value!r}" not in message, "it advises what was given"
    data, then = attempt(tmp_path, content, first | advice)
    assert (data.n, data.occasions, data.records.count.sum()) == expected[:3], then
    assert re.search(expected[3], then) if expected[3:] else not then


def test_every_message_that_names_an_option_has_a_case(tmp_path):
    said = "\n".join(attempt(tmp_path, content, first)[1] for content, first, *_ in CASES)
    untried = []
    for path in Path(crmodels.io.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        notes = [x for x in nodes if getattr(getattr(x, "func", None), "attr", "") == "note"]
        quiet = {id(part) for note in notes for part in ast.walk(note)}
        quiet |= {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = (x.value for x in nodes if isinstance(x, ast.Constant) and id(x) not in quiet)
        if path.stem not in ELSEWHERE:
            untried += [
                x for x in texts if isinstance(x, str) and OPTION.search(x) and x not in said
            ]
    assert not untried
