"""Simulate a study in which every record has an identity, and then take identities away."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures, tallies, telemetry
from crmodels.captures.stand_in import with_parts
from crmodels.kernels.joint.plan import MARKED
from crmodels.observation.base import Simulated
from crmodels.observation.spatial.detection import SLOT
from crmodels.observation.spatial.simulation import draw_captures
from crmodels.observation.spatial.surveys import Survey

if TYPE_CHECKING:
    from crmodels.observation.unidentified.model import Unidentified

_KINDS = {"count": "poisson", "proximity": "proximity"}


def simulate(
    model: "Unidentified", values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
) -> Simulated:
    """As many animals are marked and collared as in the study, or all there are if fewer."""
    single, data = model.single, model.data
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    vector, codes = single.vector_at(values), single.variables.draw_codes(values, stratum, rng)
    cell, centres = single.draw_centres(vector, stratum, rng)
    animal, occasion, detector, count = Survey(single, stratum, codes).captures(
        vector, centres, rng
    )
    links = _links(model, vector, stratum, codes)

    # Animals are exchangeable, so the first of each stratum are a random sample.
    rank = np.arange(len(stratum)) - (np.cumsum(sizes) - sizes)[stratum]
    marked, caught = rank < model.roster.given[stratum], None
    if model.scheme == "thinning":
        marked[:] = True
    elif model.scheme == "unknown":
        shares = np.broadcast_to(values["p_marked"], len(sizes))
        marked |= rng.random(len(stratum)) < shares[stratum]
    elif model.scheme == "marking":
        caught = _at_marking(model, values, vector, links, stratum, centres, rng)
        marked[caught[0]] = True

    named = rng.binomial(count * marked[animal], float(values.get("p_identify", 1.0)))
    is_named = named > 0
    records = animal[is_named], occasion[is_named], detector[is_named], named[is_named]
    study, animals = single.simulated(records, stratum, codes, cell=cell, s=centres)
    # A study numbers its animals from 1, and other marked animals continue from there.
    label = np.empty(len(stratum), dtype=object)
    label[np.argsort(~animals["seen"], kind="stable")] = [str(i + 1) for i in range(len(label))]

    parts: dict[str, Any] = {}
    for mark, table in model.counts.items():
        rest = (count - named) * (marked[animal] == (mark == MARKED))
        name = "unidentified" if mark == MARKED else "unmarked"
        rows = np.column_stack([stratum[animal], occasion, detector, rest])
        rows[:, 1:3] = np.where(form_of(data, table), rows[:, 1:3], -1)
        parts[name] = tallies.merged(rows)
    if model.scheme == "known":
        parts["marked"] = np.minimum(model.roster.given, sizes)
    if caught is not None and data.marking is not None:
        place, when, *rest = caught
        parts["marking"] = data.marking.with_records(
            (np.cumsum(marked) - 1)[place],
            when if data.marking.has_occasions else np.full_like(when, -1),
            *rest,
            stratum_index=stratum[marked],
            ids=label[marked].tolist(),
        )
    if len(fixes := _collars(model, stratum, marked, rng)):
        xy = centres[fixes] + np.exp(links[fixes, 1, None]) * rng.normal(size=(len(fixes), 2))
        parts["telemetry"] = telemetry.table(stratum[fixes], label[fixes], xy)
    if model.scheme not in ("thinning", "unmarked"):
        animals["marked"] = marked
    return Simulated(with_parts(study, **parts), animals)


def _links(model: "Unidentified", vector: Any, stratum: np.ndarray, codes: Any) -> np.ndarray:
    """Each animal's links, (N, 3), of which those for its range hold at every detector."""
    layout, links = model.sightings.layout, np.zeros((len(stratum), 3))
    of_kind = layout.design[layout.first_setting] @ vector[: layout.design.shape[2]]
    for s, own, values in zip(layout.kind_stratum, layout.kind_codes, of_kind, strict=True):
        links[(stratum == s) & (codes == own).all(axis=1)] = values
    return links


def _at_marking(
    model: "Unidentified",
    values: Mapping[str, Any],
    vector: np.ndarray,
    links: np.ndarray,
    stratum: np.ndarray,
    centres: np.ndarray,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    marking, name, found = model.data.marking, model.sightings.at_marking, []
    assert marking is not None and name is not None
    links, peak = links.copy(), np.float64(values[name])
    with np.errstate(divide="ignore"):
        links[:, SLOT["g0"]] = np.log(peak / (1 - peak) if name.startswith("g0") else peak)
    for s, traps in enumerate(marking.detectors or ()):
        own = np.flatnonzero(stratum == s)
        distance = np.linalg.norm(centres[own, None] - traps.xy, axis=-1)
        hazard = model.single.hazard_at(vector, links[own, None], distance)
        kind = _KINDS.get(str(marking.detector_type), "multi")
        animal, *rest = draw_captures(partial(_always, hazard), len(own), traps.usage, kind, rng)
        found.append((own[animal], *rest))
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _always(hazard: np.ndarray, *_: Any) -> np.ndarray:
    return hazard


def _collars(model: "Unidentified", stratum: np.ndarray, marked: np.ndarray, rng: Any) -> Any:
    """The animal of each fix."""
    roster, found = model.roster, []
    fixes = np.bincount(roster.fixes["animal"].to_numpy(np.int64))[roster.collared]
    for s in range(len(model.masks)):
        counts = fixes[roster.stratum[roster.collared] == s]
        animals = np.flatnonzero(marked & (stratum == s))[: len(counts)]
        found.append(np.repeat(animals, rng.permutation(counts)[: len(animals)]))
    return np.concatenate(found)


def form_of(data: Captures, table: pd.DataFrame) -> tuple[bool, bool]:
    """Whether all these counts have an occasion, and whether all have a detector."""
    has_occasions = (table["occasion"] >= 0).all() if len(table) else data.has_occasions
    return bool(has_occasions), bool((table["detector"] >= 0).all())
