"""What every formulation needs from a prior on N.

With n animals seen and a chance p* of being seen, a prior's *evidence* is the sum over N of
prior(N) N!/(N - n)! (1 - p*)^(N - n). A bound M cuts the sum short; it does not renormalise the
prior, so the model is the unbounded one conditioned on N <= M.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pytensor.tensor import TensorVariable

from crmodels.priors import Default, Priors, Theta

Values = Mapping[str, Any]
Generator = np.random.Generator


class NPrior(ABC):
    """A prior on N. Subclass it to add one.

    Attributes
    ----------
    tail : float
        The prior falls as N^-tail. It is infinite for a proper prior.
    needs_M : bool
        Whether the prior is defined only with a bound.
    """

    tail: ClassVar[float] = math.inf
    needs_M: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def parameters(self, priors: Priors, n: int, guess: float, M: int | None) -> Theta:
        """Create the prior's own parameters. `guess` is a rough N, for starting values."""
        return {}

    @abstractmethod
    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        """log prior(N), elementwise, for N from 1 to M."""

    @abstractmethod
    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        """The log evidence at scalar log p* and log(1 - p*)."""

    @abstractmethod
    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        """Draw N - n for each p*. `values` holds draws of the prior's parameters."""

    def draw_expected(self, N: np.ndarray, values: Values, rng: Generator) -> np.ndarray | None:
        """Draw the mean of N given N, where the prior is a mixture over such a mean."""
        return None

    def inclusion_prior(self) -> Default | None:
        """The prior on psi under which N ~ Binomial(M, psi) has this prior, if there is one."""
        return None

    def without_parameters(self, priors: Priors, n: int) -> "NPrior":
        """The same prior with its parameters integrated out, where that has a closed form."""
        return self
