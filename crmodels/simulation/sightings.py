"""A stand-in for a planned study with unmarked animals or unidentified records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, tallies, telemetry
from crmodels.captures.coordinates import neighbour_distance
from crmodels.captures.design import by_stratum
from crmodels.captures.stand_in import central_detector, empty, stand_in, with_parts
from crmodels.errors import ModelError
from crmodels.simulation.values import as_counts

PARTS = ("unmarked", "unidentified", "marked", "telemetry", "marking")
_FORMS = ("occasion", "detector", "total")
_TRAPS = {"detectors", "occasions", "detector_type", "usage"}


def sighted(design: Captures, individuals: Any, wanted: Mapping[str, Any], named: bool) -> Captures:
    """Made-up records of each kind that the plan has, of which simulations keep only the form.

    `wanted` has the plan's `PARTS`. `named` is whether any animal can be identified.
    """
    if design.detectors is None:
        raise ModelError("A plan with unmarked animals or unidentified records needs detectors.")
    if "marked" in wanted and "marking" in wanted:
        raise ModelError(
            "A plan takes marked or marking, not both: with marking, the traps decide how many."
        )
    data = stand_in(design, individuals) if named else design
    fixes = _fixes_by_collar(design, wanted.get("telemetry"))
    parts: dict[str, Any] = {}
    has_marks = np.ones(len(design.strata), dtype=bool)
    if "marked" in wanted:
        none = with_parts(design, unmarked=np.zeros((0, 4), dtype=np.int64))
        marks = parts["marked"] = np.array(none.replace(marked=wanted["marked"]).marked)
        if not marks.any():
            raise ModelError("marked is 0. Without marks, plan crmodels.unmarked.")
        if any(len(own) > most for own, most in zip(fixes, marks, strict=True)):
            raise ModelError("telemetry has more collars than marked, which counts them too.")
        rank = pd.Series(data.stratum_index).groupby(data.stratum_index).cumcount().to_numpy()
        data, has_marks = data.select(animals=rank < marks[data.stratum_index]), marks > 0
    ids = [
        [*data.ids[data.stratum_index == s], *(f"collar_{i}" for i in range(len(own)))]
        for s, own in enumerate(fixes)
    ]
    for name, strata in ("unmarked", np.ones_like(has_marks)), ("unidentified", has_marks):
        if name in wanted:
            parts[name] = _one_each(design, np.flatnonzero(strata), name, wanted[name])
    if any(map(len, fixes)):
        parts["telemetry"] = _telemetry(design, ids, fixes)
    data = with_parts(data, **parts)
    if "marking" in wanted:
        data = data.replace(marking=_marking(design, ids, wanted["marking"]))
    return data


def _one_each(design: Captures, strata: np.ndarray, name: str, form: Any) -> np.ndarray:
    form = "occasion" if form is True else form
    if not isinstance(form, str) or form not in _FORMS:
        raise ModelError(
            f"In a plan, {name} says how those records will be counted: True or 'occasion' (by "
            "detector and occasion), 'detector', or 'total'."
        )
    rows = []
    for s in strata:
        first = int(design.sampled[s].argmax())
        detector = -1 if form == "total" else central_detector(design, s, first)
        rows.append((s, first if form == "occasion" else -1, detector, 1))
    return tallies.merged(np.array(rows))


def _fixes_by_collar(design: Captures, given: Any) -> list[np.ndarray]:
    """For each stratum, the number of fixes from each of its collars."""
    labels = np.array([str(x) for x in design.strata.index], dtype=object)
    if given is None:
        return [np.zeros(0, dtype=np.int64)] * len(labels)
    is_by_stratum = isinstance(given, Mapping)
    lists = by_stratum(given, labels, "telemetry") if is_by_stratum else [given] * len(labels)
    try:
        found = [as_counts("", x, range(len(x))) if len(x) else np.zeros(0, int) for x in lists]
    except (ModelError, TypeError):
        found = []
    if not found or not all(own.all() for own in found):
        raise ModelError(
            "In a plan, telemetry is a list with the number of fixes from each collar, such as "
            "[20] * 5, or a dict of such lists by session."
        )
    return found


def _telemetry(design: Captures, ids: list[list[str]], fixes: list[np.ndarray]) -> pd.DataFrame:
    rng, found = np.random.default_rng(0), []
    for s, (array, own) in enumerate(zip(design.detectors or (), fixes, strict=True)):
        middle = array.xy[central_detector(design, s, int(design.sampled[s].argmax()))]
        spread = neighbour_distance(array.xy) / 2
        xy = middle + (spread if 0 < spread < np.inf else 1) * rng.normal(size=(own.sum(), 2))
        found.append(telemetry.table(np.full(own.sum(), s), np.repeat(ids[s][: len(own)], own), xy))
    return pd.concat([table for table in found if len(table)], ignore_index=True)


def _marking(design: Captures, ids: list[list[str]], traps: Any) -> Captures:
    if not isinstance(traps, Mapping) or not {"detectors", "occasions"} <= set(traps) <= _TRAPS:
        raise ModelError(
            "In a plan, marking is a dict with the traps' 'detectors' and 'occasions', and if "
            "need be their 'usage' and 'detector_type', which is 'multi' by default."
        )
    place = {"strata": design.strata, "units": design.units, "crs": design.crs}
    marking = empty(**{"detector_type": "multi", **traps, **place})
    stratum = np.repeat(np.arange(len(ids)), [len(own) for own in ids])
    first = marking.sampled.argmax(axis=1)[stratum]
    trap = [central_detector(marking, *x) for x in np.column_stack([stratum, first]).tolist()]
    names = [name for own in ids for name in own]
    return marking.with_records(
        np.arange(len(names)), first, trap, stratum_index=stratum, ids=names
    )
