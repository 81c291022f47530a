"""A polynomial that stands in for a log density near its mode."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_MOST_TERMS = {4: 500, 3: 1000}  # up to which every term of that degree is used
_BLOCK = 200_000  # numbers in a temporary array, which then stays in the processor's cache


class Monomials:
    """Products of coordinates up to the fourth degree: all of them, or as many as can be fitted.

    Each is an earlier one, its parent, times a coordinate. The first is the constant.
    """

    def __init__(self, size: int):
        whole = next((k for k, most in _MOST_TERMS.items() if math.comb(size + k, k) <= most), 2)
        terms = [
            term
            for degree in range(5)
            for term in (
                itertools.combinations_with_replacement(range(size), degree)
                if degree <= whole
                else [(i,) * degree for i in range(size)]
            )
        ]
        place = {term: j for j, term in enumerate(terms)}
        self.size, self.count = size, len(terms)
        self._parent = np.array([place[term[:-1]] for term in terms])
        self._last = np.array([0, *(term[-1] for term in terms[1:])])
        self._ends = np.cumsum(np.bincount(list(map(len, terms))))
        # The slope of term j in coordinate i is `power` times another term.
        pairs = [(j, i, term) for j, term in enumerate(terms) for i in set(term)]
        self._term, self._axis = np.array([pair[:2] for pair in pairs]).T
        self._power = np.array([term.count(i) for _, i, term in pairs])
        self._rest = np.array([place[t[: t.index(i)] + t[t.index(i) + 1 :]] for _, i, t in pairs])

    def at(self, z: np.ndarray, degrees: int = 4) -> np.ndarray:
        """(terms, points), of the terms up to that degree."""
        values, by_axis = np.ones((self._ends[degrees], len(z))), np.ascontiguousarray(z.T)
        for start, stop in itertools.pairwise(self._ends[: degrees + 1]):
            own = slice(start, stop)
            np.multiply(values[self._parent[own]], by_axis[self._last[own]], out=values[own])
        return values

    def normal_equations(
        self, z: np.ndarray, values: np.ndarray, slopes: np.ndarray | None, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the weighted least squares fit to values, and to (points, size) slopes."""
        design = self.at(z) * weights
        products = design @ design.T
        matrix, vector = products.copy(), design @ (weights * values)
        for axis in range(0 if slopes is None else self.size):
            own = self._axis == axis
            term, rest, power = self._term[own], self._rest[own], self._power[own]
            matrix[np.ix_(term, term)] += products[np.ix_(rest, rest)] * np.outer(power, power)
            vector[term] += power * (design[rest] @ (weights * slopes[:, axis]))  # type: ignore[index]
        return matrix, vector

    def combined(self, coefficients: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The polynomial at each point. Its terms of the highest degree are never formed."""
        lower = self._ends[3]
        table = np.zeros((1 + self.size, lower))
        table[0] = coefficients[:lower]
        table[1 + self._last[lower:], self._parent[lower:]] = coefficients[lower:]
        parts = []
        for block in np.array_split(z, 1 + len(z) * lower // _BLOCK):
            sums = table @ self.at(block, 3)
            parts.append(sums[0] + (sums[1:] * block.T).sum(axis=0))
        return np.concatenate(parts)


monomials = cache(Monomials)


class Surrogate:
    """The fit to a log density at points `z`, in units of about a standard deviation.

    Attributes
    ----------
    radius : float
        The distance from the origin within which it has seen the density.
    """

    def __init__(self, z: np.ndarray, values: np.ndarray, slopes: np.ndarray | None):
        self._terms = terms = monomials(size := z.shape[1])
        # Far below the typical height, a point only has to keep the polynomial low.
        excess = (values.max() - values - size / 2 - np.sqrt(2 * size)).clip(0, 1e100)
        weights = 1 / (1 + (excess / 2) ** 2)
        self.radius = float(np.linalg.norm(z[weights > 0.02], axis=1).max())
        weights /= np.maximum(np.linalg.norm(z, axis=1) / self.radius, 1) ** 4
        # What is fitted is the difference from a standard normal, which is small.
        values = values - values.max() + (z * z).sum(axis=1) / 2
        slopes = None if slopes is None else slopes + z
        matrix, vector = terms.normal_equations(z, values, slopes, weights)
        matrix[np.diag_indices(terms.count)] += 1e-9 * matrix.diagonal() + 1e-3
        self._coefficients = cho_solve(cho_factor(matrix, check_finite=False), vector)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The log density, up to a constant."""
        return self._terms.combined(self._coefficients, z) - (z * z).sum(axis=1) / 2
