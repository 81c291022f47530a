"""The values that stand in for each case's unknown covariates, and their weights."""

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np
from pytensor.tensor import TensorVariable

from crmodels.kernels.graphs import segment_logsumexp
from crmodels.observation.covariates.families import Covariate
from crmodels.observation.covariates.joint import Joint
from crmodels.observation.covariates.normal import Normal
from crmodels.priors import Theta

MAX_COMPONENTS = 500_000


class Layout(ABC):
    """Components for the G groups, then Z kinds of empty history, then those kinds' complements.

    Attributes
    ----------
    sizes : (G + 2 Z,) array
        The length of each case's run of components.
    owner : array
        Each component's case. Any after the last run have no weight, and only serve `if_seen`.
    codes : (components, width) array
    is_monte_carlo : bool
    """

    sizes: np.ndarray
    owner: np.ndarray
    codes: np.ndarray
    is_monte_carlo = False

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @abstractmethod
    def log_weights(self, theta: Theta) -> TensorVariable:
        """Over a case's run, they sum to the density of its recorded values."""

    def integrate(self, theta: Theta, values: TensorVariable) -> TensorVariable:
        """Each case's log probability, from that of each component in a run."""
        return segment_logsumexp(values + self.log_weights(theta), self.sizes)

    @abstractmethod
    def if_seen(self, own: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Components of the complement `case` that give log p* at `own`, and their weights."""


class ProductGrid(Layout):
    """Every combination of the nodes of plain covariates. `codes` has a row for each case."""

    def __init__(self, joint: Joint, codes: np.ndarray):
        self.covariates = joint.covariates
        nodes, missing = [covariate.nodes for covariate in self.covariates], np.isnan(codes)
        self.sizes = np.where(missing, [len(x) for x in nodes], 1).prod(axis=1).astype(np.int64)
        self.owner = np.repeat(np.arange(len(codes)), self.sizes)
        self.codes, self.is_node = codes[self.owner], missing[self.owner]
        for pattern in np.unique(missing[missing.any(axis=1)], axis=0):
            grid = np.array(list(itertools.product(*itertools.compress(nodes, pattern))))
            own = (self.is_node == pattern).all(axis=1)
            self.codes[np.ix_(own, pattern)] = np.tile(grid, (own.sum() // len(grid), 1))

    @staticmethod
    def serves(joint: Joint, codes: np.ndarray) -> bool:
        if len(joint.measured) > 2 or not all(x.is_plain for x in joint.covariates):
            return False
        counts = [float(len(x.nodes)) for x in joint.covariates]
        total = np.where(np.isnan(codes), counts, 1.0).prod(axis=1).sum()
        return max(total - len(codes), math.prod(counts)) <= MAX_COMPONENTS

    def log_weights(self, theta: Theta) -> TensorVariable:
        covariates = enumerate(self.covariates)
        return sum(c.log_weight(theta, self.codes[:, j], self.is_node[:, j]) for j, c in covariates)

    def if_seen(self, own: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The nodes are in the order of their product. Between those of a measurement, interpolate.
        index, weight = np.zeros((len(own), 1), dtype=np.int64), np.ones((len(own), 1))
        for covariate, codes in zip(self.covariates, self.codes[own].T, strict=True):
            near, share = _neighbours(covariate, codes)
            index = (index[:, :, None] * len(covariate.nodes) + near[:, None]).reshape(len(own), -1)
            weight = (weight[:, :, None] * share[:, None]).reshape(len(own), -1)
        return self.starts[case][:, None] + index, weight


def _neighbours(covariate: Covariate, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that give a function's value at each code, and their weights (cubic Lagrange)."""
    if not isinstance(covariate, Normal):
        return codes.astype(np.int64)[:, None], np.ones((len(codes), 1))
    position = (codes - covariate.nodes[0]) / covariate.step
    first = np.clip(np.floor(position) - 1, 0, len(covariate.nodes) - 4).astype(np.int64)
    powers = np.vander(np.clip(position - first, 0, 3), 4)
    return first[:, None] + np.arange(4), powers @ np.linalg.inv(np.vander(np.arange(4.0)))
