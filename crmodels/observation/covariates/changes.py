"""How one animal's value of a covariate changes between occasions.

Each kind has one parameter between 0 and 1, and leaves the distribution on every occasion as the
covariate's family states it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np


class Change(ABC):
    """`occasions` are the numbers of those that were sampled, which have a column each."""

    parameter: str

    def __init__(self, occasions: np.ndarray):
        self.occasions = occasions

    @abstractmethod
    def correlation(self, rho: float) -> np.ndarray:
        """Between the values on each two occasions."""

    @abstractmethod
    def deviance(self, z: Any, known: np.ndarray, rho: Any, log: Callable, data: Callable) -> Any:
        """For each row, z' C^-1 z + log det C over its `known` columns, where C is `correlation`.

        `z` is zero elsewhere. `log` and `data` are for arrays or for tensors.
        """


class Fluctuating(Change):
    """The animal has a level of its own, and independent departures from it."""

    parameter = "repeatability"

    def correlation(self, rho: float) -> np.ndarray:
        return rho + (1 - rho) * np.eye(len(self.occasions))

    def deviance(self, z: Any, known: np.ndarray, rho: Any, log: Callable, data: Callable) -> Any:
        others = data(known.sum(axis=1) - 1.0)
        squares = (z**2).sum(axis=1) - rho * z.sum(axis=1) ** 2 / (1 + others * rho)
        return squares / (1 - rho) + others * log(1 - rho) + log(1 + others * rho)


class Drifting(Change):
    """A first-order Markov chain, which keeps `persistence` of the last occasion's value."""

    parameter = "persistence"

    def correlation(self, rho: float) -> np.ndarray:
        return rho ** np.abs(self.occasions[:, None] - self.occasions)

    def steps(self, known: np.ndarray, rho: Any, data: Callable) -> tuple[np.ndarray, Any]:
        """The flat index of the last known value before each, and how much of that is kept."""
        columns = np.arange(known.shape[1])
        last = np.maximum.accumulate(np.where(known, columns, -1), axis=1)
        last = np.column_stack([np.full(len(known), -1), last[:, :-1]])
        gap = np.where(known & (last >= 0), self.occasions - self.occasions[last], 0)
        gaps = np.arange(gap.max() + 1.0)
        kept = data(1.0 * (gaps > 0)) * rho ** data(gaps)
        return last.clip(min=0) + len(columns) * np.arange(len(known))[:, None], kept[data(gap)]

    def deviance(self, z: Any, known: np.ndarray, rho: Any, log: Callable, data: Callable) -> Any:
        last, kept = self.steps(known, rho, data)
        variance = 1 - kept**2
        return ((z - kept * z.ravel()[data(last)]) ** 2 / variance + log(variance)).sum(axis=1)


KINDS: dict[str, Callable[[np.ndarray], Change]] = {
    "fluctuating": Fluctuating,
    "drifting": Drifting,
}
