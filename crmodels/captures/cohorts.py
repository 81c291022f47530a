"""The tables behind the tests of an open population's assumptions.

Under the time-dependent Cormack-Jolly-Seber model an animal's future does not depend on its past,
so the rows of each table share one distribution over its columns.
"""

from typing import NamedTuple

import numpy as np

from crmodels.captures.records import run_starts
from crmodels.captures.study import Study
from crmodels.captures.values import Floats, Ints


class Cohorts(NamedTuple):
    """Counts, (stratum, period, row, wait), by the wait in sampled periods until the next capture.

    A wait of 0 stands for never. A stratum's periods are those in which it was sampled.
    """

    by_marking: Ints  # animals released in the period: newly marked, and marked before
    by_capture: Ints  # marked animals that are caught later: missed in the period, and released

    @property
    def transience(self) -> Ints:
        """(..., 2, 2): new and old animals, never caught again and caught again. Test 3.SR."""
        return np.stack([self.by_marking[..., 0], self.by_marking[..., 1:].sum(axis=-1)], axis=-1)

    @property
    def trap_dependence(self) -> Ints:
        """(..., 2, 2): missed and caught animals, next caught at once and later. Test 2.CT."""
        return np.stack([self.by_capture[..., 1], self.by_capture[..., 2:].sum(axis=-1)], axis=-1)


def sampled_periods(data: Study) -> np.ndarray:
    """Whether each stratum was sampled in each period, shape (S, P)."""
    return np.logical_or.reduceat(data.sampled, np.flatnonzero(run_starts(data.periods)), axis=1)


def cohorts(data: Study) -> Cohorts:
    """The tables of a study, with its states pooled."""
    sampled = sampled_periods(data)
    strata, count = sampled.shape
    animal, period = data.records.animal, data.periods[data.records.occasion]
    visits = run_starts(animal, period)
    animal, stratum = animal[visits], data.stratum_index[animal[visits]]
    period = (np.cumsum(sampled, axis=1) - 1)[stratum, period[visits]]
    is_new = run_starts(animal)
    is_last = np.roll(is_new, -1)
    wait = np.where(is_last, 0, np.roll(period, -1) - period)
    freed = ~(is_last & data.lost[animal])
    shape = (strata, count, 2, count + 1)
    cells = np.ravel_multi_index((stratum, period, (~is_new).astype(int), wait), shape)
    by_marking = np.bincount(cells[freed], minlength=int(np.prod(shape))).reshape(shape)
    by_capture = np.zeros_like(by_marking)
    by_capture[:, :, 1, 1:] = by_marking[..., 1:].sum(axis=2)
    for j in range(1, count):
        by_capture[:, j, 0, 1:-1] = by_capture[:, j - 1, :, 2:].sum(axis=1)
    return Cohorts(by_marking, by_capture)


def excess(tables: np.ndarray) -> tuple[Floats, Floats]:
    """Over 2 x 2 tables, (..., tables, 2, 2): the first cells less their means, and its variance.

    Their ratio, with the root of the second, is the z score of Mantel and Haenszel.
    """
    rows, columns = tables.sum(axis=-1) * 1.0, tables.sum(axis=-2) * 1.0
    total = np.maximum(rows.sum(axis=-1), 1)
    mean = rows[..., 0] * columns[..., 0] / total
    variance = rows.prod(axis=-1) * columns.prod(axis=-1) / total**2 / np.maximum(total - 1, 1)
    return (tables[..., 0, 0] - mean).sum(axis=-1), variance.sum(axis=-1)
