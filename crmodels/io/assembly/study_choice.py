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
    summaries = {_spelled(data, title): x for title, x in (options.per_animal or {}).items()}
    choosing = {_spelled(data, title) for title in options.where or ()}
    if early := {name: x for name, x in summaries.items() if name in choosing}:
        data = data.per_animal(early)
    if options.where or options.keep_occasions is not None or reading.unwanted_strata:
        chosen = Selection(data)
        labels = values.texts(data.strata.index, "strata")
        chosen.strata &= ~np.isin(labels, list(reading.unwanted_strata))
        for title, wanted in (options.where or {}).items():
            _choose(chosen, title, wanted, reading)
        if options.keep_occasions is not None:
            chosen.choose_occasions(_occasion_numbers(reading))
        data = Captures._of(chosen.parts())
    data = data.per_animal(summaries) if summaries else data
    return data if options.pool_occasions is None else data.pool_occasions(options.pool_occasions)


def chosen_sessions(data: Captures, reading: Reading) -> Captures:
    """The study under that part of `where` which chooses sessions. The rest is left for later."""
    where = dict(reading.options.where or {})
    names = (*reading.stratum_columns, *STRATUM_NAMES)
    early = [x for x in where if vocabulary.key(x) in names or _spelled(data, x) in data.strata]
    if early or reading.unwanted_strata:
        chosen = Selection(data)
        chosen.strata &= ~np.isin(data._parts.design.labels, list(reading.unwanted_strata))
        for title in early:
            _choose(chosen, title, where.pop(title), reading)
        data = Captures._of(chosen.parts())
    reading.options.where, reading.unwanted_strata = where, set()
    reading.stratum_columns, reading.occasion_names = set(), []
    return data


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
        is_sure = vocabulary.is_trait(title) or title in (reading.options.covariates or ())
        if not is_sure and _leaves_gaps(chosen):
            reading.doubt(
                f"{title!r} was taken to describe animals, so occasions and strata with none of "
                "the chosen ones stay, as sampled. If it names sites or seasons, pass "
                f"stratum={title!r} too; if not, confirm by naming it in `covariates`."
            )
        if data.is_spatial and not vocabulary.is_trait(title) and _are_apart(chosen):
            reading.doubt(
                f"The animals that {title!r} chose share no detector with the others, and all "
                f"detectors were kept. If it names places, give their table a column {title!r}."
            )


def _leaves_gaps(chosen: Selection) -> bool:
    data, (animal, occasion, _, _) = chosen.data, chosen.data.records
    slots = data.stratum_index[animal] * (data.occasions + 1) + occasion
    return len(np.unique(slots[chosen.animals[animal]])) < len(np.unique(slots))


def _are_apart(chosen: Selection) -> bool:
    where, own = chosen.data._stacked_detector(), chosen.animals[chosen.data.records.animal]
    ours, theirs = set(where[own]), set(where[~own])
    return len(theirs) >= _FEW_DETECTORS and not ours & theirs


def _occasion_numbers(reading: Reading) -> list[int]:
    """`keep_occasions`, which may give labels, numbers from 1, and ranges of either."""
    given = [values.text_of(x).split(":") for x in as_list(reading.options.keep_occasions)]
    ends = {end.casefold() for own in given for end in own}
    for names in reading.occasion_names:
        place = {name.casefold(): str(i) for i, name in enumerate(names, 1)}
        if ends <= set(place):
            given = [[place[end.casefold()] for end in own] for own in given]
            break
        if ends & set(place):
            given = [["a mixture of labels and numbers"]]
    words = expanded([":".join(own) for own in given])
    if not all(word.isascii() and word.isdecimal() and len(word) < 10 for word in words):
        known = f" ({listed(reading.occasion_names[0])})" if reading.occasion_names else ""
        raise DataError(
            f"`keep_occasions` has {listed(words)}. Give occasions by number from 1, or by "
            f"label{known}; '3:7' is a range."
        )
    return list(map(int, words))
