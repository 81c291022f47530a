"""No model of abundance: the animals seen are taken as given, as in a study of survival."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.abundance.base import Generator, NPrior, Values
from crmodels.abundance.population import Population
from crmodels.priors import Theta


class _NoneUnseen(NPrior):
    def __str__(self) -> str:
        return "none; the animals seen are taken as given"

    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        return pt.zeros_like(N, dtype="float64")

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        return pt.zeros((), dtype="float64")

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        return np.zeros(p_detect.shape, dtype=np.int64)


class NoAbundance(Population):
    """It adds nothing to the likelihood or to a fit. The strata's sizes are not modelled."""

    def __init__(self, n_by_stratum: np.ndarray):
        super().__init__(_NoneUnseen(), None, n_by_stratum)
        self.is_stratified = False

    @property
    def n_is_informative(self) -> bool:
        return False

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        return {}
