"""A sum over millions of whole numbers, from a few thousand nodes."""

import numpy as np

_ORDER = 8


class Blocks:
    """The whole numbers from 0 to `last` in runs, each with Gauss's rule for a sum.

    A run is at most two posterior SDs of the unseen wide, which are at least sqrt(u + u²/n) at u,
    and the rule is exact to degree 15. Runs narrow toward both ends, where a posterior can be
    steep, and those of up to eight numbers are summed outright.

    Attributes
    ----------
    starts, widths : (runs,) arrays
    nodes, weights, run : (nodes,) arrays
    """

    def __init__(self, last: int, n: float):
        edges = [0]
        while (u := edges[-1]) <= last:
            width = min(2 * np.sqrt(u + u * u / n), u / 2, (last - u) / 3)
            edges.append(min(u + max(int(width), _ORDER), last + 1))
        self.starts, self.widths = np.array(edges[:-1]), np.diff(edges)
        # The Jacobi matrix of the polynomials that are orthogonal on a run (Golub and Welsch 1969).
        k, w = np.arange(1, _ORDER), np.maximum(self.widths, _ORDER)[:, None] * 1.0
        jacobi = np.zeros((len(w), _ORDER, _ORDER))
        jacobi[:, k, k - 1] = k / 2 * np.sqrt((w**2 - k**2) / (4 * k**2 - 1))
        offsets, vectors = np.linalg.eigh(jacobi)
        is_short = w == _ORDER
        offsets = np.where(is_short, np.arange(_ORDER), offsets + (w - 1) / 2)
        weights = np.where(is_short, 1.0, w * vectors[:, 0] ** 2)
        kept = offsets < self.widths[:, None]
        self.nodes, self.weights = (self.starts[:, None] + offsets)[kept], weights[kept]
        self.run = np.nonzero(kept)[0]

    def quantile(self, mass: np.ndarray, probability: float) -> int:
        """The least number that reaches `probability`, given each node's share of the sum."""
        totals = np.bincount(self.run, mass)
        run = min(int(np.searchsorted(totals.cumsum(), probability)), len(totals) - 1)
        own, start, width = self.run == run, self.starts[run], self.widths[run]
        terms = mass[own]
        if width > _ORDER:
            log_terms = np.log((terms / self.weights[own]).clip(1e-300))
            curve = np.polynomial.Polynomial.fit(self.nodes[own], log_terms, _ORDER - 1)
            terms = np.exp(curve(start + np.arange(width)) - log_terms.max())
        reached = totals[:run].sum() + terms.cumsum() * totals[run] / terms.sum()
        return int(start + min(np.searchsorted(reached, probability), width - 1))
