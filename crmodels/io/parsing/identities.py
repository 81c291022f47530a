"""Ids that stand for no one animal: those that the caller named, and those that only seem to."""

import re
import unicodedata
from difflib import get_close_matches

import numpy as np

from crmodels.captures.values import Bools, listed
from crmodels.errors import DataError
from crmodels.io.options import KINDS
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

NO_IDENTITY = re.compile(
    r"(?i)\?+|-+|-9+|unk(nown)?|(marked[ _-]?)?unid(entified|entifiable)?|not[ _]identified"
    r"|un(marked|tagged|banded|ringed|collared)|no ?(id|tag)|missing|escaped|#n/a"
)
# Among records that are known to include some without an identity, these are doubted too.
_UNSURE = re.compile(
    r"(not?|without)[ _-]?(mark|tag|collar|band|ring|read|seen|vis).*"
    r"|u|un[mi]|0|none|marked|collared|tagged"
    r"|.*(\bun(mark|tag|collar|band|ring|known|ident|read|sure|clear|certain)|[?,;&+]| and ).*"
)
_ENOUGH_LETTERS = 5
_GROUP_SIZE = re.compile(
    "(group|herd|flock|pack)(size)?|(n|no|num|number)(of)?(animals|individuals|inds?)"
    "|number|individuals|animals|individualcount|quantity"
)


def stated(table: Table, column: str) -> dict[str, Bools]:
    """The rows that `unmarked` and `unidentified` name, in any case. 'NA' covers blanks too."""
    options, found = table.reading.options, {}
    codes, words = table.distinct(column)
    for kind in KINDS:
        if (given := getattr(options, kind)) is not None:
            wanted = _folded(given)
            found[kind] = np.array([plain(word) in wanted for word in words], bool)[codes]
    return found


def plain(word: str) -> str:
    """A word without the differences that typing makes: case, width and a full stop."""
    folded = unicodedata.normalize("NFKC", word).casefold().strip()
    return folded.removesuffix(".") or folded


def _folded(given: list[str]) -> set[str]:
    words = set(map(plain, given))
    return words | {"", "na"} if words & {"", "na"} else words


def are_stated(table: Table) -> Bools:
    """Which rows are records without identity, by the caller's word."""
    column, none = table.column("individual"), np.zeros(len(table), dtype=bool)
    return np.any([none, *(stated(table, column).values() if column else ())], axis=0)


def check_words(table: Table, column: str) -> None:
    """Refuse a word with two meanings, and doubt one that no row has."""
    options = table.reading.options
    given = {name: getattr(options, name) or [] for name in (*KINDS, "missing_ids")}
    for i, first in enumerate(KINDS):
        for second in list(given)[i + 1 :]:
            if both := _folded(given[first]) & _folded(given[second]):
                raise DataError(f"`{first}` and `{second}` both name {max(both)!r}. Keep one.")
    named = {word for words in given.values() for word in _folded(words)}
    others = {plain(x): x for x in table.distinct(column)[1] if plain(x) not in named}
    found = stated(table, column)
    unsure = [x for k, x in others.items() if _UNSURE.fullmatch(k) and not NO_IDENTITY.fullmatch(k)]
    if found and unsure and options.missing_ids != []:
        table.reading.doubt(
            f"{table.name}: {listed(unsure)} may not name one animal, but each was read as one. "
            "Add such ids to `unmarked` or `unidentified`, give each animal of a group its own "
            "row, or confirm with missing_ids=[]."
        )
    for kind, rows in found.items():
        for word in (x for x in _folded(given[kind]) if len(x) >= _ENOUGH_LETTERS):
            if alike := get_close_matches(word, others, cutoff=0.8):
                table.reading.doubt(
                    f"{table.name}: the id {others[alike[0]]!r} is like {word!r}, but was read as "
                    f"one animal. If it means the same, add it to `{kind}`."
                )
        if len(given[kind]) == 1 and re.fullmatch(r"(?!9+$)[1-9]\d*", given[kind][0]):
            table.reading.doubt(
                f"{table.name}: `{kind}` names the id {given[kind][0]!r}. If that is the number of "
                f"such records, give it as `{kind}_counts`."
            )
        elif given[kind] and not rows.any() and not table.reading.problems.total:
            table.reading.doubt(
                f"{table.name}: no {column!r} is {listed(given[kind])}, so there are no {kind} "
                f"records. Check the spelling, or confirm with {kind}=[]."
            )


def question(table: Table, row: int, words: list[str]) -> str:
    """What to ask about ids that seem to stand for no one animal."""
    return (
        f"{table.where(row)}: the id {words[0]!r} seems not to be one animal. Pass "
        f"unmarked={words!r} if such rows are of animals with no mark, unidentified={words!r} if "
        f"the animal could not be told, missing_ids={words!r} to leave them out, or "
        "missing_ids=[] if it is a name."
    )


def check_group_sizes(table: Table, anonymous: Bools) -> None:
    """A row may hold several unmarked animals, but only one that is identified."""
    counted = table.column("count")
    for column in [counted] if counted else table.free():
        is_size = _GROUP_SIZE.fullmatch(vocabulary.key(column))
        if column in table.reserved or not (is_size or (counted and table.column("date"))):
            continue
        codes, words = table.distinct(column)
        several = (cells.parse_numbers(table, column, words, codes) > 1)[codes]
        if not counted and (several & anonymous).any():
            raise DataError(
                f"{table.where(int((several & anonymous).argmax()))}: {column!r} may count the "
                f"animals in a record. Pass count={column!r} if it does, or else name it in "
                "`covariates`."
            )
        remedy = "Give the others of its group a row of their own"
        if is_size and counted:
            cells.report(
                table, column, several & ~anonymous, f"but the id is one animal's. {remedy}"
            )
        elif counted and table.reading.options.count is None and (several & ~anonymous).any():
            table.reading.doubt(
                f"{table.where(int((several & ~anonymous).argmax()))}: {column!r} was read as so "
                f"many records of the identified animal. {remedy}, or confirm with "
                f"count={column!r}."
            )
