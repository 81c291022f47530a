"""Exact posteriors of small studies with unidentified records, from the models' definitions.

One animal's counts at the detectors have a joint distribution, found by quadrature over its centre.
Those of many animals are its convolution.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betaln, gammaln

import crmodels as cr

IDENTIFY = 0.7
"""Any value will do: the likelihood has p_identify as a factor of its own."""


@dataclass(frozen=True)
class Study:
    """Marked animals are numbered from 0, those identified first. Counts are totals."""

    y: list = field(default_factory=list)
    unmarked: list | None = None
    unidentified: list | int | None = None
    marked: int | None = None
    fixes: dict = field(default_factory=dict)
    marking: np.ndarray | None = None  # animal x occasion x trap
    trap_type: str = "multi"
    classes: list | None = None  # of the identified animals
    xy: tuple = ((0, 0), (1, 0), (2, 0.5))
    effort: tuple = (3.0, 2.0, 3.0)
    traps: tuple = ((0.5, 0), (1.5, 0.2))
    # Two patches, one with a ragged edge.
    cells: tuple = tuple(
        (x, y) for x in (-1, 0, 1, 3) for y in (-1, 0, 1) if (x, y) not in [(1, 1), (3, -1)]
    )

    def survey(self, origin=0.0, unit=1.0):
        """The study as `Captures`, and its mask."""

        def place(xy):
            return unit * np.asarray(xy, dtype=float) + origin

        parts = {"unmarked": self.unmarked, "unidentified": self.unidentified}
        options = {"occasions": 1, "usage": np.array(self.effort)[:, None], "units": "km"}
        if self.y:
            own = {"ids": range(len(self.y)), "detector_type": "count"}
            own["individuals"] = self.classes and {"sex": np.array(["f", "m"])[self.classes]}
            data = cr.Captures.from_spatial(self.y, place(self.xy), **options, **own)
        else:
            data = cr.Captures.from_unmarked(self.unmarked, place(self.xy), **options)
        if self.fixes:
            rows = [(i, *xy) for i, own in self.fixes.items() for xy in place(own)]
            parts["telemetry"] = pd.DataFrame(rows, columns=["individual", "x", "y"])
        if self.marking is not None:
            own = {"ids": range(len(self.marking)), "detector_type": self.trap_type, "units": "km"}
            parts["marking"] = cr.Captures.from_spatial(self.marking, place(self.traps), **own)
        mask = cr.Mask(place(self.cells), cell_area=unit**2)
        return data.replace(**parts, marked=self.marked), mask

    def points(self, nodes):
        """Gauss-Legendre points in every cell, their weights, and their cells' x."""
        at, weight = np.polynomial.legendre.leggauss(nodes)
        within = np.array(list(product(at / 2, repeat=2)))
        cells = np.array(self.cells, dtype=float)
        points = (cells[:, None] + within).reshape(-1, 2)
        weights = np.tile(np.outer(weight, weight).ravel(), len(cells))
        return points, weights, np.repeat(cells[:, 0], len(within))


THINNING = Study([[2, 1, 0], [0, 1, 2]], unidentified=[2, 0, 1])
UNMARKED = Study(unmarked=[4, 1, 2])
KNOWN = Study(
    [[2, 1, 0], [0, 0, 1]],
    unmarked=[3, 1, 2],
    unidentified=2,
    marked=4,
    fixes={0: [(0.1, 0.4), (0.6, -0.5)], 2: [(-1.4, 0.9), (-0.3, 0.2), (-0.9, 1.5)]},
)
UNKNOWN = replace(KNOWN, marked=None, unidentified=[1, 0, 1])
MARKING = replace(
    KNOWN,
    marked=None,
    marking=np.array([[[1, 0], [1, 0]], [[0, 0], [0, 1]], [[1, 0], [0, 0]], [[0, 1], [1, 0]]]),
)


def _squares(points, xy):
    return ((points[:, None] - np.asarray(xy, dtype=float)) ** 2).sum(axis=-1)


def _marking(study, animal, rates):
    """The chance of an animal's history at marking, or with None of no capture."""
    history = np.zeros(study.marking.shape[1:]) if animal is None else study.marking[animal]
    if study.trap_type == "count":
        return stats.poisson.pmf(history, rates[..., None, :]).prod(axis=(-1, -2))
    if study.trap_type == "proximity":
        caught = -np.expm1(-rates[..., None, :])
        return np.where(history, caught, 1 - caught).prod(axis=(-1, -2))
    total = rates.sum(axis=-1)
    return np.prod(
        [
            rates @ own / total * -np.expm1(-total) if own.any() else np.exp(-total)
            for own in history
        ],
        axis=0,
    )


def _table(weights, means, counts):
    """(grid, values of the counts): the sum over points of weights x Poisson probabilities."""
    table = weights[..., None]
    for mean, count in zip(np.moveaxis(means, -1, 0), np.atleast_1d(counts), strict=True):
        k = np.arange(count + 1)
        pmf = np.exp(-mean[..., None] - gammaln(k + 1)) * mean[..., None] ** k
        table = (table[..., None] * pmf[..., None, :]).reshape(*weights.shape, -1)
    return table.sum(axis=1)


def _convolutions(first, each, counts, most):
    """The chance of the counts from all the `first` animals and 0 to `most` like `each`."""
    shape = np.atleast_1d(counts) + 1
    values = np.array(list(np.ndindex(*shape)))
    gaps = values[:, None] - values
    index = np.ravel_multi_index(np.moveaxis(gaps.clip(min=0), -1, 0), shape)
    total, found = np.eye(1, len(values)), []
    for table in first:
        total = np.einsum(
            "gij,gj->gi", table[:, index] * (gaps >= 0).all(-1), total * np.ones_like(table)
        )
    matrix = each[:, index] * (gaps >= 0).all(-1)
    for _ in range(most + 1):
        found.append(total[:, -1] * np.ones(len(each)))
        total = (matrix @ total[..., None])[..., 0]
    return np.transpose(found)


def likelihood(study, M, sigma, lambda0, at_marking=0.3, slope=0.0, shares=(1.0,), nodes=4):
    """(grid, M + 1): the chance of the data at each N, up to a constant.

    The parameters are arrays over a grid. With classes, `sigma` and `shares` have one for each.
    """
    points, weights, x = study.points(nodes)
    sigmas = sigma if study.classes else [sigma]
    lambda0, at_marking, slope, *sigmas = (
        np.reshape(own, (-1, 1)) for own in np.broadcast_arrays(lambda0, at_marking, slope, *sigmas)
    )
    weights = weights * np.exp(slope * x)
    weights /= weights.sum(axis=1, keepdims=True)
    n, is_thinned = len(study.y), study.unmarked is None
    identify = 1.0 if study.unidentified is None else IDENTIFY

    def table(animal, is_marked):
        total = 0
        for k, (own, share) in enumerate(zip(sigmas, shares, strict=True)):
            if study.classes and animal is not None and animal < n and study.classes[animal] != k:
                continue
            spread, chance = 2 * own[..., None] ** 2, weights * np.reshape(share, (-1, 1))
            rates = lambda0[..., None] * np.exp(-_squares(points, study.xy) / spread) * study.effort
            if study.marking is not None:
                hazards = at_marking[..., None] * np.exp(-_squares(points, study.traps) / spread)
                chance = chance * _marking(study, animal, hazards + 1e-300)
            if not is_marked:
                total += _table(chance, rates, study.unmarked)
                continue
            y = study.y[animal] if animal is not None and animal < n else 0
            chance = chance * stats.poisson.pmf(y, identify * rates).prod(axis=-1)
            if animal in study.fixes:
                squares = _squares(points, study.fixes[animal])
                chance = chance * (np.exp(-squares / spread) / spread).prod(axis=-1)
            if np.ndim(study.unidentified) == 0:
                rates = rates.sum(axis=-1, keepdims=True)
            total += _table(chance, (1 - identify) * rates, study.unidentified or 0)
        return total

    named = sorted({*range(n if study.marking is None else len(study.marking)), *study.fixes})
    known, missed, N = [table(i, True) for i in named], study.unidentified or 0, np.arange(M + 1)
    nameless = known[0] if study.marking is not None else table(None, True)
    marked, K = _convolutions(known, nameless, missed, M), len(named)
    found = np.zeros_like(marked)
    orders = np.exp(gammaln(N[K:] + 1) - gammaln(N[K:] - K + 1))
    if is_thinned:
        found[:, K:] = orders * marked[:, : M + 1 - K]
        return found
    unmarked = _convolutions([], table(None, False), study.unmarked, M)
    if study.marking is not None:
        found[:, K:] = orders * marked[:, :1] * unmarked[:, : M + 1 - K]
    elif study.marked or not K:
        m = study.marked or 0
        found[:, m:] = marked[:, m - K, None] * unmarked[:, : M + 1 - m]
    else:
        # Of the animals without collars, a uniform share is marked: some identified, and k not.
        seen = K - len(study.fixes)
        for k, u in product(range(M + 1), repeat=2):
            if K + k + u <= M:
                ways = gammaln(seen + k + u + 1) - gammaln(k + 1) - gammaln(u + 1)
                weight = np.exp(ways + betaln(seen + k + 1, u + 1))
                found[:, K + k + u] += weight * marked[:, k] * unmarked[:, u]
    return found


@dataclass
class Exact:
    """`joint` is the posterior over (grid, N from 0), up to a constant."""

    joint: np.ndarray

    def __post_init__(self):
        self.joint = self.joint / self.joint.sum()
        self.pmf, self.N = self.joint.sum(axis=0), np.arange(self.joint.shape[1])
        self.mean = self.pmf @ self.N
        self.sd = np.sqrt(self.pmf @ (self.N - self.mean) ** 2)

    def quantile(self, level):
        return int(np.searchsorted(self.pmf.cumsum(), level))

    def cdf(self, N):
        return self.pmf[: max(int(N) + 1, 0)].sum()

    def mean_of(self, values):
        return self.joint.sum(axis=1) @ values


def lognormal_grid(*priors, nodes=12):
    """Gauss-Hermite points for lognormal priors, given as (median, SD of the log), and weights."""
    at, weight = np.polynomial.hermite_e.hermegauss(nodes)
    grids = np.meshgrid(*(median * np.exp(sd * at) for median, sd in priors))
    weights = np.prod(np.meshgrid(*[weight] * len(priors)), axis=0)
    return *(x.ravel() for x in grids), weights.reshape(-1, 1)
