"""The masks, as the compiled loop takes them: in units of a cell, from a corner of each."""

import numpy as np

from crmodels.kernels.sweep.centres import ENTRY, REGION
from crmodels.kernels.sweep.state import Places
from crmodels.observation import Observation

_BUCKETS = 16  # the most for each cell, since patches far apart have a vast grid


def places_of(observation: Observation) -> Places:
    geography, data = observation.geography, observation.data
    if geography is None or not geography.centre_effects:
        none = np.zeros((0, 2))
        return Places(np.zeros(0, REGION), none, np.zeros(0, ENTRY), np.zeros(0, np.int64), none)
    regions, points, entries, buckets, start, first_bucket = [], [], [], [], 0, 0
    stratum = geography.stratum_of_group[observation.group]
    pivots = geography.whereabouts(data)
    for s, mask in enumerate(geography.masks):
        sides = geography.cell_sides(s)
        corner = mask.points.min(axis=0) - sides
        points.append((mask.points - corner) / sides)
        column, row = np.floor(points[-1] + 0.5).astype(np.int64).T
        columns, rows = column.max() + 3, row.max() + 3
        entries.append(index := np.zeros(len(mask), ENTRY))
        index["cell"] = np.argsort(square := row * columns + column, kind="stable")
        index["square"] = square[index["cell"]]
        shift = int(columns * rows // (_BUCKETS * len(mask))).bit_length()
        edges = np.arange((columns * rows >> shift) + 2) << shift
        buckets.append(start + np.searchsorted(index["square"], edges))
        regions.append((start, start + len(mask), columns, rows, shift, first_bucket))
        start, first_bucket = start + len(mask), first_bucket + len(edges)
        pivots[stratum == s] = (pivots[stratum == s] - corner) / sides
    stratum_of_case = np.r_[geography.stratum_of_group, np.arange(len(regions))]
    by_case = np.array(regions, dtype=REGION)[stratum_of_case]
    return Places(
        by_case, np.vstack(points), np.concatenate(entries), np.concatenate(buckets), pivots
    )
