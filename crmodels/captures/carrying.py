"""Counts without identity, marks and telemetry, carried into a study that was cut or regrouped."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from crmodels.captures import tallies
from crmodels.captures.design import Design
from crmodels.captures.extras import Extras
from crmodels.captures.study import Study
from crmodels.captures.values import Bools, Ints
from crmodels.errors import DataError


def _counts(data: Study) -> Iterator[tuple[str, Ints]]:
    for name in ("unidentified", "unmarked"):
        if (rows := getattr(data._extras, name)) is not None:
            yield name, rows.copy()


def _refuse(name: str, reason: str) -> None:
    raise DataError(f"The {name} records {reason}. Otherwise take data.without({name!r}) first.")


def selected(
    data: Study,
    strata: Bools,
    occasions: Bools,
    detectors: list[Bools],
    of_strata: Callable[[Study, Bools], Study],
) -> dict[str, Any]:
    """The fields for the chosen part. `of_strata` cuts the marking study down to some strata."""
    own, renumbered = data._extras, np.cumsum(strata) - 1
    found: dict[str, Any] = {}
    for name, rows in _counts(data):
        rows = rows[strata[rows[:, 0]]]
        kept = np.ones(len(rows), dtype=bool)
        for s in np.unique(rows[:, 0]):
            here = rows[:, 0] == s
            axes = [("occasion", 1, occasions, data.sampled[s])]
            if data.detectors is not None:
                axes.append(("detector", 2, detectors[s], data.detectors[s].usage.any(axis=1)))
            for axis, column, chosen, was_on in axes:
                index = rows[here, column]
                if (index < 0).any() and (was_on & ~chosen).any():
                    _refuse(name, f"have no {axis}, so {axis}s cannot be chosen. Count by {axis}")
                kept[here] &= np.r_[chosen, True][index]
                rows[here, column] = np.r_[np.cumsum(chosen) - 1, -1][index]
        rows[:, 0] = renumbered[rows[:, 0]]
        found[name] = rows[kept]
    if own.marked is not None:
        found["marked"] = own.marked[strata]
    if own.telemetry is not None:
        fixes = own.telemetry[strata[own.telemetry["stratum"].to_numpy()]].reset_index(drop=True)
        found["telemetry"] = fixes.assign(stratum=renumbered[fixes["stratum"].to_numpy()])
    if own.marking is not None and not strata.all():
        found["marking"] = of_strata(own.marking, strata)
    return found


def in_longer_occasions(data: Study, group: Ints) -> Extras:
    """The extras with each occasion's counts added to those of its `group`."""
    found: dict[str, Any] = {}
    for name, rows in _counts(data):
        if data.detector_type != "count":
            _refuse(
                name,
                "cannot be pooled, because an animal would count once in a pooled occasion, and "
                "these may repeat one. Use detector_type='count' if every record was kept",
            )
        rows[:, 1] = np.r_[group, -1][rows[:, 1]]
        found[name] = tallies.merged(rows)
    return data._extras._replace(**found)


def in_one_stratum(data: Study) -> Extras:
    """The extras with the counts and marks of all strata added up."""
    found: dict[str, Any] = {}
    for name, rows in _counts(data):
        if len(np.unique(rows[:, 1:3] < 0, axis=0)) > 1:
            _refuse(name, "cannot be pooled: only some have an occasion or detector. Count alike")
        rows[:, 0] = 0
        found[name] = tallies.merged(rows)
    if data._extras.marked is not None:
        found["marked"] = data._extras.marked.sum(keepdims=True)
    return data._extras._replace(**found)


def check_counts(data: Study, design: Design) -> None:
    """Refuse a changed design under which some counts were made where nothing was sampled."""
    for name, rows in _counts(data):
        tallies.checked(rows, design, name)
