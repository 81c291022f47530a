"""Hierarchical log-linear models (Fienberg 1972), with the lists coded 0 and 1.

The odds of pattern x against being on no list are exp(sum of the coefficients of the terms within
x). Each stratum has its own main effects.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from crmodels.contingency.tables import bits, name_of

MOST_LISTS = 14
INTERACTION_SD = 3.0
LOG_N_SD = 2.5
"""What the priors on the main effects, together, leave of log N."""


class Mode(NamedTuple):
    """The normal approximation to a model's posterior under the default priors and 1/N."""

    coefficients: np.ndarray
    log_evidence: float
    unseen: float
    log_sd: float  # of the unseen


def hierarchy(terms: Collection[int]) -> frozenset[int]:
    """The interactions among these terms, with all those within them."""
    found, waiting = set(), set(terms)
    while waiting:
        if (term := waiting.pop()).bit_count() > 1 and term not in found:
            found.add(term)
            waiting |= within(term)
    return frozenset(found)


def within(term: int) -> set[int]:
    """The terms that have one list less."""
    return {term ^ 1 << j for j in range(term.bit_length()) if term >> j & 1}


def in_order(terms: Collection[int]) -> list[int]:
    """By their order, and then as the lists come."""
    return sorted(terms, key=lambda x: (x.bit_count(), [-int(c) for c in f"{x:b}"[::-1]]))


def _log_total(eta: np.ndarray) -> np.ndarray:
    """Of each row. SciPy's logsumexp would take most of a search's time."""
    peak = eta.max(axis=1, keepdims=True)
    return peak + np.log(np.exp(eta - peak).sum(axis=1, keepdims=True))


class LogLinear:
    """A model of a (S, 2^J) `table`.

    Parameters
    ----------
    shared, apart : sets of terms
        The interactions that all strata share, and those of which each has its own.

    Attributes
    ----------
    design : (2^J - 1, terms) array
        For every pattern but 0.
    index : (S, terms) array
        Which coefficient each stratum has for each term.
    mean, sd : arrays
        The default prior of each coefficient.
    """

    def __init__(self, table: np.ndarray, shared: Collection[int], apart: Collection[int] = ()):
        self.table, self.lists = table, table.shape[1].bit_length() - 1
        mains, patterns = [1 << j for j in range(self.lists)], np.arange(1, table.shape[1])
        self.apart = {*mains, *hierarchy(apart)}
        self.terms = in_order({*self.apart, *hierarchy(shared)})
        self.design = (patterns[:, None] & self.terms == self.terms).astype(float)
        is_apart = np.array([term in self.apart for term in self.terms])
        sizes = np.where(is_apart, len(table), 1)
        self.index = np.cumsum(sizes) - sizes + np.arange(len(table))[:, None] * is_apart
        self.mean, self.sd = np.zeros(sizes.sum()), np.full(sizes.sum(), INTERACTION_SD)
        # The main effects are centred where a third of the people are seen.
        on_each, n = table[:, 1:] @ bits(patterns, self.lists), table.sum(axis=1, keepdims=True)
        self.mean[self.index[:, : self.lists]] = np.log((on_each + 0.5) / (3 * n + 2 - on_each))
        self.sd[self.index[:, : self.lists]] = LOG_N_SD * np.sqrt(self.lists)

    def labels(self, names: Sequence[str], strata: Sequence[object]) -> list[str]:
        """One for each coefficient."""
        return [
            name_of(term, names) + own
            for term in self.terms
            for own in ([f"[{s}]" for s in strata] if self._is_split(term) else [""])
        ]

    def formula(self, names: Sequence[str]) -> str:
        """The interactions that imply all the others, or "1" for none."""
        words = []
        for term in self.terms[self.lists :]:
            wider = self.apart if self._is_split(term) else self.terms
            if not any(term != other and term & other == term for other in wider):
                words.append("stratum:" * self._is_split(term) + name_of(term, names, True))
        return " + ".join(words) or "1"

    def _is_split(self, term: int) -> bool:
        return len(self.table) > 1 and term in self.apart

    def log_odds(self, coefficients: np.ndarray) -> np.ndarray:
        """Of each pattern but 0, by stratum."""
        return coefficients[self.index] @ self.design.T

    def _log_posterior(self, coefficients: np.ndarray) -> float:
        eta = self.log_odds(coefficients)
        given_seen = eta - _log_total(eta)
        prior = np.square((coefficients - self.mean) / self.sd).sum() / 2 + np.log(self.sd).sum()
        return float((self.table[:, 1:] * given_seen).sum() - prior)

    @cached_property
    def mode(self) -> Mode:
        """By Newton's method: the log posterior is concave."""
        X, index, n = self.design, self.index, self.table.sum(axis=1)
        beta, height = self.mean, self._log_posterior(self.mean)
        for _ in range(100):
            eta = self.log_odds(beta)
            shares = np.exp(eta - _log_total(eta))
            means = shares @ X
            score = (self.mean - beta) / self.sd**2
            np.add.at(score, index, self.table[:, 1:] @ X - n[:, None] * means)
            spread = (X.T * shares[:, None]) @ X - means[:, :, None] * means[:, None]
            information = np.diag(self.sd**-2)
            np.add.at(information, (index[:, :, None], index[:, None]), n[:, None, None] * spread)
            step = np.linalg.solve(information, score)
            if step @ score < 1e-6:
                break
            while (higher := self._log_posterior(beta + step)) < height:
                step /= 2
            beta, height = beta + step, higher
        unseen = np.maximum(n, 1e-9) * np.exp(-_log_total(self.log_odds(beta))[:, 0])
        slope = np.zeros(len(beta))
        np.add.at(slope, index, unseen[:, None] * means)
        variance = slope @ np.linalg.solve(information, slope)
        variance += (unseen + unseen**2 / np.maximum(n, 1)).sum()
        log_evidence = height - np.linalg.slogdet(information)[1] / 2
        return Mode(beta, log_evidence, unseen.sum(), min(np.sqrt(variance) / unseen.sum(), 10))

    def unbounded(self) -> np.ndarray:
        """For each stratum, whether N can grow without end at no cost in likelihood.

        That is so if its intercept can rise, while no cell that holds people changes and no empty
        one rises (Chan, Silverman and Vincent 2021).
        """
        strata, is_empty = len(self.table), self.table[:, 1:].ravel() == 0
        if not is_empty.any():
            return np.zeros(strata, dtype=bool)
        own = sparse.block_diag([np.c_[np.ones(len(self.design)), self.design]] * strata, "csr")
        columns = np.c_[np.arange(strata), strata + self.index].ravel()
        cells = own @ sparse.eye(strata + len(self.mean), format="csr")[columns]
        zero = np.zeros(len(is_empty))
        limits = cells[is_empty], zero[is_empty], cells[~is_empty], zero[~is_empty]
        gains = -np.eye(strata, cells.shape[1])
        return np.array([optimize.linprog(x, *limits, (-1, 1)).fun < -1e-6 for x in gains])
