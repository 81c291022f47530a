"""The whole abundance model: a prior on the total, and its shares among strata.

Independent Poisson counts in strata are a Poisson total shared multinomially (Royle, Converse and
Link, equation 4), so every formulation needs only a total and the shares `pi`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.abundance.base import NPrior
from crmodels.abundance.families import Jeffreys
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.priors import Priors, Theta

Draws = dict[str, np.ndarray]
_VAST = 1e15  # animals, near the most that an integer can hold


class Population:
    """N has the prior `total`, and each animal is in stratum s with probability pi_s.

    Parameters
    ----------
    total : NPrior
    M : int or None
        The bound on N.
    n_by_stratum : (S,) array
    shares : (S,) array, optional
        Fixed relative sizes of the strata. By default pi has a flat Dirichlet prior.
    """

    sums_noise_out = False

    def __init__(self, total: NPrior, M: int | None, n_by_stratum: np.ndarray, shares: Any = None):
        self.total, self.M, self.shares = total, M, shares
        self.n_by_stratum, self.n = n_by_stratum, int(n_by_stratum.sum())
        self.is_stratified = len(n_by_stratum) > 1
        self.scale = self.n  # what default priors take for the order of N

    def __str__(self) -> str:
        return str(self.total)

    @property
    def yields(self) -> dict[str, tuple[str, ...]]:
        """What a finished fit has from it, by name, with the dims after chain and draw."""
        return {"N": (), "N_stratum": ("stratum",)} if self.is_stratified else {"N": ()}

    @property
    def n_is_informative(self) -> bool:
        """Whether [n | theta] depends on theta. Under Jeffreys' prior without a bound it is 1/n."""
        return self.M is not None or type(self.total) is not Jeffreys

    def parameters(self, priors: Priors, guess: float, with_total: bool = True) -> Theta:
        """Create the shares, and unless they are all that is wanted, the total's parameters."""
        theta = self.total.parameters(priors, self.scale, guess, self.M) if with_total else {}
        if not self.is_stratified:
            return theta
        if self.shares is not None:
            return {**theta, "pi": pt.as_tensor(self.shares / self.shares.sum())}
        start = (self.n_by_stratum + 1) / (self.n_by_stratum + 1).sum()
        return {**theta, "pi": priors.simplex("pi", "stratum", start)}

    def overall(self, theta: Theta, by_stratum: TensorVariable) -> TensorVariable:
        """The log of a probability for a random animal, from its log in each stratum."""
        if not self.is_stratified:
            return by_stratum[0]
        return logsumexp(pt.log(theta["pi"]) + by_stratum)

    def log_strata(self, theta: Theta) -> Any:
        """The log probability of the seen animals' strata."""
        if not self.is_stratified:
            return 0.0
        return (as_data(self.n_by_stratum, "float64") * pt.log(theta["pi"])).sum()

    def log_share_of_seen(self, theta: Theta, log_detect: TensorVariable) -> TensorVariable:
        """For a seen animal in each stratum, the log probability of that, given the others'."""
        return pt.log(theta["pi"]) + log_detect - self.overall(theta, log_detect)

    def log_evidence(self, theta: Theta, log_detect: Any, log_miss: Any) -> TensorVariable:
        """Everything in the posterior that involves N, with N summed out. Arguments are (S,)."""
        detect, miss = self.overall(theta, log_detect), self.overall(theta, log_miss)
        return self.log_strata(theta) + self.total.log_evidence(self.n, detect, miss, theta, self.M)

    def draw(self, values: Mapping[str, Any], p_detect: np.ndarray, rng: Any) -> Draws:
        """Draw `N` (and `N_stratum`) given the parameters and p*, which is (..., S)."""
        overall = (values.get("pi", 1.0) * p_detect).sum(axis=-1).clip(max=1)
        unseen = self._draw_unseen(np.asarray(overall), values, rng)
        return {"N": self.n + unseen, **self.allocate(values, p_detect, unseen, rng)}

    def _draw_unseen(self, p_detect: np.ndarray, values: Mapping[str, Any], rng: Any) -> np.ndarray:
        """Whole numbers; or floats, if some are too large to be held as integers."""
        shape = self.n + 1 - self.total.tail
        is_vast = (self.M is None and shape > 0) & (p_detect * _VAST < self.n)
        counted = np.where(is_vast, 1.0, p_detect)
        unseen = self.total.draw_unseen(self.n, counted, values, self.M, rng)
        if not is_vast.any():
            return unseen
        # Under a prior that falls as a power of N, N p* is then gamma.
        return np.where(
            is_vast, rng.gamma(shape, size=p_detect.shape) / p_detect.clip(1e-290), unseen
        )

    def allocate(
        self, values: Mapping[str, Any], p_detect: np.ndarray, unseen: np.ndarray, rng: Any
    ) -> Draws:
        """Draw `N_stratum` given the number of unseen animals."""
        if not self.is_stratified:
            return {}
        missed = values["pi"] * (1 - p_detect).clip(min=1e-300)
        shares, is_vast = missed / missed.sum(axis=-1, keepdims=True), unseen > 1000 * _VAST
        shared = rng.multinomial(np.where(is_vast, 0, unseen).astype(np.int64), shares)
        if np.any(is_vast):
            shared = shared + np.where(is_vast, unseen, 0)[..., None] * shares
        return {"N_stratum": self.n_by_stratum + shared}

    def expected(self, values: Mapping[str, Any], N: np.ndarray, rng: Any) -> Draws:
        """`N_expected`, the mean of the process that N comes from, where the prior has one."""
        mean = self.total.draw_expected(N, values, rng)
        return {} if mean is None else {"N_expected": mean}
