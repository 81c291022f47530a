"""The parts of a study in which only some records have an identity, and their agreement."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import tallies, values
from crmodels.captures import telemetry as collars
from crmodels.captures.design import WHOLE_STUDY, Design, by_stratum
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError, warn

_ENOUGH_TO_TELL = 5
_SIGMAS_AWAY = 10


def with_marks(
    parts: Parts,
    *,
    unidentified: Any = None,
    unmarked: Any = None,
    marked: Any = None,
    telemetry: Any = None,
    marking: Any = None,
) -> Parts:
    """`parts` with those replaced that are given, checked against the design and each other."""
    design = parts.design
    changes: dict[str, Any] = {}
    if unidentified is not None:
        changes["unidentified"] = tallies.tally(unidentified, design, "unidentified")[0]
    if unmarked is not None:
        changes["unmarked"], is_dated = tallies.tally(unmarked, design, "unmarked")
        if not len(parts.stratum_index):
            parts = parts._replace(has_occasions=is_dated)
    if marked is not None:
        changes["marked"] = _numbers(marked, design)
    if telemetry is not None:
        changes["telemetry"], is_projected = collars.fixes_of(telemetry, design)
        notes = [x for x in parts.notes if x != collars.PROJECTED]
        parts = parts._replace(notes=(*notes, *[collars.PROJECTED] * is_projected))
    if marking is not None:
        changes["marking"] = _marking(marking, design)
    if not changes:
        return parts
    parts = parts._replace(extras=parts.extras._replace(**changes))
    data = Study._of(parts)
    check_agreement(data)
    if telemetry is not None and data.n:
        _doubt_links(data)
    return parts


def _numbers(given: Any, design: Design) -> Ints:
    size = len(design.labels)
    if isinstance(given, Mapping | pd.Series | list | tuple) or np.ndim(given):
        given = by_stratum(given, design.labels, "marked")
    elif size > 1:
        raise DataError(
            f"With strata, `marked` must be a list or dict with the number of marked animals in "
            f"each of {listed(design.labels)}."
        )
    numbers = np.atleast_1d(values.whole_numbers(given, "marked"))
    if numbers.shape != (size,) or np.asarray(given).dtype == bool:
        raise DataError("`marked` must be the number of marked animals, or one for each stratum.")
    return numbers


def _marking(given: Any, design: Design) -> Study:
    if not isinstance(given, Study) or not given.is_spatial or design.detectors is None:
        raise DataError(
            "`marking` must be a Captures of the animals as they were marked, and both it and the "
            "study need `detectors`. If the places are not known, give only `marked`."
        )
    own = given._parts.design
    if list(own.labels) != list(design.labels):
        if len(own.labels) + len(design.labels) > 2 or WHOLE_STUDY not in (
            *own.labels,
            *design.labels,
        ):
            raise DataError(
                f"`marking` has the strata {listed(own.labels)}, and the study "
                f"{listed(design.labels)}. Give both the same `strata`, in the same order."
            )
        table = own.strata.set_axis(design.strata.index)
        own = own.changed(table, sampled=own.sampled, detectors=own.detectors)
        given = given._of(given._parts._replace(design=own))
    if (own.units, own.crs) != (design.units, design.crs):
        raise DataError(
            f"`marking` is in {own.crs or own.units}, and the study in {design.crs or design.units}"
            ". Make both with the same `units` or `crs`."
        )
    if others := [name for name in given.extras if name != "measurements"]:
        raise DataError(
            f"`marking` cannot have {others[0]} of its own. Pass marking.without({others[0]!r})."
        )
    if given.lost.any():
        raise DataError(
            f"Animal {listed(given.ids[given.lost])} of `marking` was lost at its capture, so it "
            "was not there to be sighted. Pass marking.select(animals=~marking.lost); N is then "
            "that of the animals which were left."
        )
    for traps, array in set(zip(given.detectors or (), design.detectors, strict=True)):
        width = float(np.hypot(*np.ptp(traps.xy, axis=0)))
        if (gap := collars.outside(traps.xy, array.xy, width)).all():
            raise DataError(
                f"The traps of `marking` are {gap.min():,.0f} {design.units} or more from the "
                "study's detectors. Give both in the same coordinates."
            )
    return given


def check_agreement(data: Study) -> None:
    """Refuse ids and numbers of marks that contradict each other."""
    own, labels = data._extras, data._parts.design.labels
    if own.marked is None and own.telemetry is None and own.marking is None:
        return
    for s, label in enumerate(labels):
        place = f" in stratum {label!r}" * (len(labels) > 1)
        seen = list(data.ids[data.stratum_index == s])
        collared = _collared(data, s)
        if own.marking is not None:
            caught = own.marking.ids[own.marking.stratum_index == s]
            _check_caught({"identified": seen, "in `telemetry`": collared}, list(caught), place)
            if own.marked is not None and own.marked[s] != len(caught):
                raise DataError(
                    f"`marked` is {own.marked[s]}{place}, but `marking` has {len(caught)} animals. "
                    "Leave `marked` out, and keep in `marking` just the animals that were there."
                )
        elif collared:
            _check_spelling(seen, collared, place)
        known = len({*seen, *collared})
        if own.marked is not None and known > own.marked[s]:
            how = "identified or collared" if known > len(seen) else "identified"
            raise DataError(
                f"{known} animals were {how}{place}, but `marked` is {own.marked[s]}. It counts "
                "every marked animal that was there, seen or not. Mend it, or the ids."
            )
        has_unread = own.unidentified is not None and (own.unidentified[:, 0] == s).any()
        if has_unread and data.marked is not None and not data.marked[s]:
            raise DataError(
                f"No animal was marked{place}, but `unidentified` counts records of marked "
                "ones. Mend `marked`, or count them in `unmarked`."
            )


def _collared(data: Study, s: int) -> list[str]:
    if (fixes := data._extras.telemetry) is None:
        return []
    return list(dict.fromkeys(fixes["individual"].to_numpy()[fixes["stratum"].to_numpy() == s]))


def _loosely(label: str) -> str:
    """An id without what a spreadsheet or a typist may change."""
    folded = unicodedata.normalize("NFKC", label).casefold().strip().removesuffix(".0")
    return re.sub(r"[\s_-]+", "", re.sub(r"(?<![\d.])0+(?=\d)", "", folded))


def _check_caught(groups: Mapping[str, list[str]], caught: list[str], place: str) -> None:
    for how, ids in groups.items():
        if absent := sorted(set(ids) - set(caught), key=values.natural_key):
            alike = [x for x in caught if _loosely(x) == _loosely(absent[0])]
            hint = f" It has {alike[0]!r}, but ids must be typed alike." if alike else ""
            raise DataError(
                f"Animal {listed(absent)} is {how}{place}, but is not in `marking`.{hint} Mend the "
                "id or add its capture; if some were marked elsewhere, give `marked` instead."
            )


def _check_spelling(seen: list[str], collared: list[str], place: str) -> None:
    spelled, exact = {_loosely(label): label for label in seen}, set(seen)
    for label in collared:
        if label not in exact and (other := spelled.setdefault(_loosely(label), label)) != label:
            raise DataError(
                f"Animal {label!r} of `telemetry`{place} differs from {other!r} only in how it is "
                "typed. Type them alike if they are one animal, or give one another id."
            )


def _doubt_links(data: Study) -> None:
    """Warn where the ids of the fixes seem not to be those of the records."""
    fixes = data._extras.telemetry
    assert fixes is not None
    centres = fixes.groupby(["stratum", "individual"])[["x", "y"]].median()
    row = centres.index.get_indexer(pd.MultiIndex.from_arrays([data.stratum_index, data.ids]))
    if (row < 0).all():
        if min(data.n, len(centres)) >= _ENOUGH_TO_TELL and data._extras.marking is None:
            warn(
                f"No animal of `telemetry` ({listed(pd.unique(fixes['individual']), 3)}) is among "
                f"those identified ({listed(data.ids, 3)}), so all count as further marked "
                "animals. Check that both use the same ids."
            )
        return
    animal = data.records.animal
    nearest = np.full(data.n, np.inf)
    distance = np.hypot(*(data._locations() - centres.to_numpy()[row[animal]]).T)
    np.minimum.at(nearest, animal, distance)
    if (apart := (row >= 0) & (nearest > _SIGMAS_AWAY * collars.spread(fixes))).any():
        warn(
            f"Animal {listed(data.ids[apart])} was identified only far from its fixes in "
            f"`telemetry`, by {nearest[apart].min():,.0f} {data.units} or more. Check that both "
            "use the same ids and coordinates."
        )
