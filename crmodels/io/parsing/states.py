"""The codes by which a file records states."""

from collections.abc import Mapping

import numpy as np

from crmodels.captures.extras import state_names
from crmodels.captures.values import Ints, listed, natural_key, text_of
from crmodels.errors import DataError
from crmodels.io.options import Options, as_list
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

MOST = 100
_RESERVED = {"0", ".", ""}


def names(options: Options) -> list[str] | None:
    """The states in order, if the caller gave them."""
    given = options.states
    if given is None:
        return None
    own = dict.fromkeys(given.values()) if isinstance(given, Mapping) else as_list(given)
    if len(own) > MOST:
        raise DataError(f"A file may hold at most {MOST} states, not {len(own)}.")
    return list(state_names(list(own)))


def codes(options: Options) -> dict[str, int]:
    """The number, from 1, of the state that each code stands for.

    A list holds the codes themselves. If it holds words, a state's number stands for it too.
    """
    known = names(options)
    if known is None:
        return {}
    if isinstance(options.states, Mapping):
        return {text_of(k): known.index(text_of(x)) + 1 for k, x in options.states.items()}
    found = {name: i for i, name in enumerate(known, 1)}
    if max(map(len, known)) > 1 and not any(map(str.isdecimal, known)):
        found |= {str(i): i for i in range(1, len(known) + 1)}
    return found


def history_codes(options: Options) -> dict[str, int]:
    """The same where 0 means not caught; without states, 1 alone is a capture."""
    found = codes(options)
    if taken := sorted(_RESERVED & set(found)):
        raise DataError(
            f"`states` has {listed(taken)}, but in a history 0 is not caught and '.' is not "
            "sampled. List only the codes of captures."
        )
    return found or {"1": 1}


def of_rows(table: Table) -> Ints | None:
    """In a table with a row a capture, each row's place among the states; -1 if it has none."""
    options = table.reading.options
    if options.state is None and options.states is None:
        return None
    column = table.column("state") or table.find("state")
    if column is None:
        raise DataError(f"{table.name} has no column 'state'. Name the one to use with `state`.")
    table.claim("state", column)
    index, words = table.distinct(column)
    if options.states is None:
        stated = sorted(words[~cells.is_missing(words)])
        if len(set(map(vocabulary.key, stated))) < len(stated) or not 1 < len(stated) <= MOST:
            found = listed(stated, 20) or "nothing"
            raise DataError(
                f"{table.name}: {column!r} holds {found}. States must be 2 to {MOST} in "
                "number, each typed in one way. Mend them, or list them in `states`."
            )
        options.states = {word: word for word in sorted(stated, key=natural_key)}
    known = codes(options)
    return np.array([known.get(word, 0) - 1 for word in words], dtype=np.int64)[index]


def report_unknown(table: Table, faulty: np.ndarray) -> None:
    """Add a problem for each capture whose state is blank or not among the states."""
    known = listed(codes(table.reading.options), 20)
    fault = f"but the states are {known}. Every capture needs one: mend the cell, or `states`"
    cells.report(table, table.column("state") or "", faulty, fault)
