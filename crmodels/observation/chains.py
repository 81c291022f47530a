"""What an observation model offers if it has a sampler of its own for all its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class PriorOnN(NamedTuple):
    """A prior that has no parameters, as functions of arrays.

    Attributes
    ----------
    log_prior : function of N, which need not be whole
    log_weight : function of logit p*, or None
        What the prior adds to the likelihood given n, with N summed out. None for nothing.
    is_proper : bool
        Whether it is so without M.
    """

    M: int | None
    log_prior: Callable[[np.ndarray], np.ndarray]
    log_weight: Callable[[np.ndarray], np.ndarray] | None
    is_proper: bool


class Sampler(ABC):
    """Markov chains on the parameters, with N summed out.

    Attributes
    ----------
    is_exact : bool
        Whether each draw is independent, and so can be a proposal in a model that was extended.
    """

    is_exact = False

    def start(self, rng: np.random.Generator) -> object:
        """The state of a new chain. It must be plain data."""
        return None

    @abstractmethod
    def advance(
        self, state: object, rng: np.random.Generator, tuning: bool, sweeps: int | None
    ) -> dict[str, np.ndarray]:
        """Move `state` on, and give each parameter's value."""
