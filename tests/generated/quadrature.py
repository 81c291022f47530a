"""The exact distribution of N for a model of up to three parameters, in plain NumPy.

Each axis of the grid starts even over a very wide range, and is then drawn in toward the mass.
"""

import numpy as np
from scipy import special, stats

from tests.exact import ess

LEVELS = 0.025, 0.5, 0.975
_NODES = {1: 3000, 2: 130, 3: 64}
_LOG_P = np.r_[np.linspace(-30, -0.1, 6000), -np.geomspace(0.1, 1e-12, 2000)[1:]]


def log_negative_binomial_cdf(k, size, log_p):
    """log P(X <= k) for X failures before `size` successes, without underflow."""
    p = np.exp(log_p)
    with np.errstate(all="ignore"):
        direct = np.log(special.betainc(size, k + 1.0, p))
        leading = size * log_p + (k + 1) * np.log1p(-p) - np.log(size) - special.betaln(size, k + 1)
        ratio = p * (size + k + 1) / (size + 1)
        return np.where(direct > -500, direct, leading - np.log1p(-ratio))


class Summed:
    """prior(N) is 1/N (shape 0) or flat (shape 1), up to M. The models supply log p*."""

    def __init__(self, n, shape, M):
        self.n, self.size, self.M = n, n + shape, M

    def log_evidence(self, log_p):
        if self.M is None:
            return -self.size * log_p
        kept = log_negative_binomial_cdf(self.M - self.n, self.size, _LOG_P)
        return np.interp(log_p, _LOG_P, kept - self.size * _LOG_P)

    def cdf(self, N, log_p):
        below = log_negative_binomial_cdf(N - self.n, self.size, log_p)
        if self.M is None:
            return np.exp(below)
        return np.exp(below - log_negative_binomial_cdf(self.M - self.n, self.size, log_p))


class PoissonUnseen:
    """N - n is Poisson. The models supply the log of its mean, and their whole likelihood."""

    def __init__(self, n):
        self.n = n

    def log_evidence(self, log_mean):
        return 0.0

    def cdf(self, N, log_mean):
        return stats.poisson.cdf(N - self.n, np.exp(log_mean))


class Posterior:
    """`terms(*axes)` gives log(prior x histories), and the number that `total` needs."""

    def __init__(self, terms, ranges, total, fineness=1.0, finer=1.0):
        self.total, count = total, int(_NODES[len(ranges)] * fineness * finer)
        edges = [np.linspace(low, high, count // 2 + 1) for low, high in ranges]
        for nodes in count // 2, count // 2, count // 2, count:
            weights, _ = self._weigh(terms, edges)
            edges = [_drawn_in(own, weights, axis, nodes) for axis, own in enumerate(edges)]
        weights, key = (x.ravel() for x in self._weigh(terms, edges))
        weights, key = weights[weights > 1e-13], key[weights > 1e-13]
        _, cell = np.unique(np.round(key * 500), return_inverse=True)
        self.weights = np.bincount(cell, weights)
        self.key = np.bincount(cell, weights * key) / self.weights

    def _weigh(self, terms, edges):
        with np.errstate(all="ignore"):
            log_rest, key = terms(*np.ix_(*((x[1:] + x[:-1]) / 2 for x in edges)))
            log_weights = log_rest + self.total.log_evidence(key)
        log_weights = log_weights + sum(np.ix_(*(np.log(np.diff(x)) for x in edges)))
        weights = special.softmax(np.where(np.isfinite(log_weights), log_weights, -np.inf))
        return weights, np.broadcast_to(key, weights.shape)

    def cdf(self, N):
        return 0.0 if self.total.n > N else float(self.weights @ self.total.cdf(N, self.key))

    def quantile(self, q):
        low, high = self.total.n - 1, getattr(self.total, "M", None) or 1e60
        while high - low > max(1, 1e-6 * high):
            middle = max(np.floor(np.sqrt((low + 1.0) * high)) - (high - low == 2), low + 1)
            low, high = (low, middle) if self.cdf(middle) >= q else (middle, high)
        return high


def _drawn_in(edges, weights, axis, count):
    mass = weights.sum(axis=tuple(x for x in range(weights.ndim) if x != axis))
    # A peak narrower than a cell may lie in either neighbour of the cell that saw it.
    mass = np.convolve(mass, [0.2, 1, 0.2], "same")
    width = np.diff(edges)
    pull = (mass / width) ** 0.25 * width
    pull = np.r_[0, np.cumsum(pull / pull.sum() + 0.08 * width / width.sum())]
    return np.interp(np.linspace(0, pull[-1], count + 1), pull, edges)


def is_right(N, exact):
    """Each quantile of the draws is one of the posterior's, within four standard errors."""
    for level, value in zip(LEVELS, np.quantile(N, LEVELS, method="inverted_cdf"), strict=True):
        below = value >= N
        size = N.size if below.all() else ess(below)
        error = 4 * np.sqrt(level * (1 - level) / size)
        if size < 400 or not exact.cdf(value - 1) - error <= level <= exact.cdf(value) + error:
            return False
    return True
