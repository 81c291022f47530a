"""What is done to a study of any format once it is read: choose a part of it, and pool."""

from typing import Any

import numpy as np

from crmodels.captures import Captures, values
from crmodels.captures.selection import STRATUM_NAMES, Selection, design_columns
from crmodels.captures.study import Study
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.options import Reading, as_list
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.labels import expanded

_FEW_DETECTORS = 3


def apply_choices(data: Captures, reading: Reading) -> Captures:
    """The study under `per_animal`, `where`, `keep_occasions` and `pool_occasions`."""
    options = reading.options
    data = Captures._of(data._parts._replace(notes=(*data.notes, *reading.caveats)))
    if options.per_animal:
        data = data.per_animal({_spelled(data, k): x for k, x in options.per_animal.items()})
    if options.where or options.keep_occasions is not None or reading.unwanted_strata:
        chosen = Selection(data)
        labels = values.texts(data.strata.index, "strata")
        chosen.strata &= ~np.isin(labels, list(reading.unwanted_strata))
        for title, wanted in (options.where or {}).items():
            _choose(chosen, title, wanted, reading)
        if options.keep_occasions is not None:
            chosen.choose_occasions(_occasion_numbers(reading))
        data = Captures._of(chosen.parts())
    return data if options.pool_occasions is None else data.pool_occasions(options.pool_occasions)


def _spelled(data: Study, title: str) -> str:
    """A column's name as the study has it."""
    known = [*design_columns(data), *data.individuals, *data.measurements]
    alike = (name for name in known if vocabulary.key(name) == vocabulary.key(title))
    return title if title in design_columns(data) else next(alike, title)


def _choose(chosen: Selection, title: str, wanted: Any, reading: Reading) -> None:
    data, column = chosen.data, _spelled(chosen.data, title)
    role = (vocabulary.meaning(title) or ("",))[0]
    if column in design_columns(data):
        chosen.choose_where(column, wanted)
    elif vocabulary.key(title) in (*reading.stratum_columns, *STRATUM_NAMES):
        chosen.choose_strata(wanted)
    elif title in reading.filtered:
        if (unsure := chosen.strata & (data.n_by_stratum == 0)).any():
            reading.doubt(
                f"Stratum {listed(data.strata.index[unsure])} has no capture, so its {title} is "
                f"unknown and it was kept. To be sure, give `strata` a column {title!r}."
            )
    elif data.is_spatial and role == "detector":
        chosen.choose_detectors(wanted)
    elif data.is_spatial and vocabulary.grouping(title) == "place":
        raise DataError(
            f"The detectors of every other {title} would stay in the study, and seem to catch "
            f"nothing. Give the table of detectors a column {title!r}."
        )
    else:
        chosen.choose_where(column, wanted)
        if data.is_spatial and not vocabulary.is_trait(title) and _are_apart(chosen):
            reading.doubt(
                f"The animals that {title!r} chose share no detector with the others, and all "
                f"detectors were kept. If it names places, give their table a column {title!r}."
            )


def _are_apart(chosen: Selection) -> bool:
    where, own = chosen.data._stacked_detector(), chosen.animals[chosen.data.records.animal]
    ours, theirs = set(where[own]), set(where[~own])
    return len(theirs) >= _FEW_DETECTORS and not ours & theirs


def _occasion_numbers(reading: Reading) -> list[int]:
    """`keep_occasions`, which may give labels, numbers from 1, and ranges of either."""
    labels = reading.options.occasion_labels or []
    numbers: list[int] = []
    place = {label.casefold(): str(i) for i, label in enumerate(labels, 1)}
    for given in map(values.text_of, as_list(reading.options.keep_occasions)):
        ends = [place.get(end.casefold(), end) for end in given.split(":")]
        words = expanded([":".join(ends)])
        if not all(word.isascii() and word.isdecimal() and len(word) < 10 for word in words):
            raise DataError(
                f"`keep_occasions` has {given!r}. Give occasions by number or label, or a range "
                "such as '3:7'."
            )
        numbers += map(int, words)
    return numbers
