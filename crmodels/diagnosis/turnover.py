"""Tests of whether marked animals leave a population, from its capture histories alone.

Under closure, a marked animal's log odds of capture add its own effect, the occasion's effect in
its stratum, and an effect of capture on the previous occasion. A lasting response is part of its
own effect, because nothing before or at its first capture is tested. Each test sums scores over
tables of animals within which those effects cancel, so none has to be estimated.
"""

import itertools
from typing import NamedTuple

import numpy as np

STRONGEST_RESPONSE = 10.0
"""The most by which a capture is believed to multiply the odds of one on the next occasion."""
# The effects add only roughly, so a large study would reject exact closure over a trifle. This is
# the fall in the log odds of capture, from the first occasion to the last, that is let pass.
_TRIFLE = 0.2
_LEAST_VARIANCE = 2.0  # below it a score is too lumpy for a normal tail


class Histories(NamedTuple):
    """Capture histories, each of which stands for `count` animals."""

    caught: np.ndarray  # (rows, T) bool
    comparable: np.ndarray  # (rows, T) bool: the occasions on which it met the effort of its group
    group: np.ndarray  # (rows,) animals that share the occasions' effects
    count: np.ndarray  # type: ignore[assignment]

    @property
    def first(self) -> np.ndarray:
        return self.caught.argmax(axis=1)

    @property
    def trifle(self) -> np.ndarray:
        """For each row, the loss an occasion that is let pass."""
        length = np.zeros(self.group.max() + 1)
        np.maximum.at(length, self.group, self.comparable.sum(axis=1))
        return _TRIFLE / np.maximum(length[self.group] - 1, 1)


def early_ends(histories: Histories, allow_response: bool = True) -> float:
    """A z score for histories that end too early.

    Take the marked animals that were caught on just one of the occasions s < t. Under closure,
    which of the two it was has nothing to do with the rest of the history, once the captures beside
    s and t are allowed for. If animals leave, it is s where t would lengthen the history.
    Without `allow_response` those captures are not allowed for, which gives far more power.
    """
    recaptured = histories.caught.sum(axis=1) > 1
    caught, comparable, group, count = (x[recaptured] for x in histories)
    first, trifle = histories.first[recaptured], histories.trifle[recaptured]
    T = caught.shape[1]
    beside = np.zeros(caught.shape, dtype=np.int64)
    beside[:, 1:] += caught[:, :-1]
    beside[:, :-1] += caught[:, 1:]
    latest = np.sort(caught * np.arange(T), axis=1)[:, -2:]
    score, variance, influence = 0.0, 0.0, np.zeros(len(caught))
    for s, t in itertools.combinations(range(1, T), 2):
        rows = np.flatnonzero(
            (first < s) & (caught[:, s] != caught[:, t]) & comparable[:, s] & comparable[:, t]
        )
        early = caught[rows, s]
        neighbours = beside[rows, t] - beside[rows, s] - (t == s + 1) * np.where(early, 1, -1)
        is_last = latest[rows, 1] == np.where(early, s, t)
        other_end = np.where(is_last, latest[rows, 0], latest[rows, 1])
        lengthening = np.maximum(t - np.maximum(other_end, s), 0)
        table = 5 * group[rows] + neighbours * allow_response + 2
        if t == T - 1 and allow_response:
            # No response follows the last occasion, which matters more to a catchable animal.
            table = T * table + caught[rows].sum(axis=1)
        terms, variances, size = _scores(table, lengthening, early, count[rows])
        terms = terms - trifle[rows] * variances
        score += count[rows] @ terms
        variance += count[rows] @ variances
        influence[rows] += terms * np.sqrt(size / np.maximum(size - 1, 1))
    # An animal is in many tables, so their variances alone are too small.
    return _z(score, max(count @ influence**2, variance))


def fading_cohorts(histories: Histories, allow_response: bool = True) -> float:
    """A z score for animals that are caught less often the longer ago they were marked.

    Under closure it is the other way about, if anything: the easiest to catch are marked first.
    This needs no animal to be recaptured twice, and so it serves for sparse data.
    """
    caught, comparable, group, count = histories
    first, trifle, score, variance = histories.first, histories.trifle, 0.0, 0.0
    for t in range(2, caught.shape[1]):
        rows = np.flatnonzero((first < t) & comparable[:, t])
        table = 2 * group[rows] + caught[rows, t - 1] * allow_response
        terms, variances, _ = _scores(table, first[rows], caught[rows, t], count[rows])
        score += count[rows] @ (terms - trifle[rows] * variances)
        variance += count[rows] @ variances
    return _z(score, variance)


def unbroken_runs(histories: Histories) -> float:
    """A z score for animals that, once missed, come back less than any response would explain.

    Where nearly every animal present is caught, leaving looks exactly like a huge response that
    lasts one occasion, which the other tests allow. This one compares a Mantel-Haenszel odds ratio
    with `STRONGEST_RESPONSE`, among animals that have been caught equally often.
    """
    caught, comparable, group, count = histories
    T, so_far = caught.shape[1], np.cumsum(caught, axis=1)
    score, variance = 0.0, 0.0
    for t in range(2, T):
        rows = np.flatnonzero((so_far[:, t - 1] > 0) & comparable[:, t - 1] & comparable[:, t])
        tables, table = np.unique(T * group[rows] + so_far[rows, t - 1], return_inverse=True)
        cell = 4 * table + 2 * caught[rows, t - 1] + caught[rows, t]
        cells = np.bincount(cell, count[rows], 4 * len(tables)).reshape(-1, 4)
        (neither, returned, dropped, both), size = cells.T, cells.sum(axis=1)
        alike, unlike = neither * both / size, returned * dropped / size
        score += (alike - STRONGEST_RESPONSE * unlike).sum()
        spread = alike * (returned + dropped + 1) + unlike * (neither + both + 1)
        variance += STRONGEST_RESPONSE * (spread / size).sum()
    return _z(score, variance)


def _scores(
    table: np.ndarray, x: np.ndarray, y: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's share of its table's score for a trend in 0/1 `y` along `x`.

    Also its share of that score's variance over the permutations of `y`, and its table's size.
    """
    size = np.bincount(table, count)[table]
    centred = x - np.bincount(table, count * x)[table] / size
    share = np.bincount(table, count * y)[table] / size
    variances = centred**2 * share * (1 - share) * size / np.maximum(size - 1, 1)
    return centred * (y - share), variances, size


def _z(score: float, variance: float) -> float:
    return float(score / np.sqrt(max(variance, _LEAST_VARIANCE)))
