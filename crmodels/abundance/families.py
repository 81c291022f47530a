"""The priors on N of King et al. (2016, section 3.2), each with N summed out and drawn again."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import betaln, gammaln, poch

from crmodels.abundance.base import Generator, NPrior, Values
from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.kernels.series import BETA_BINOMIAL, EXPONENTIAL, POWER, RISING, Series
from crmodels.priors import POSITIVE, UNIT, Default, Priors, Theta

NEARLY_ZERO = 0.001  # the shape with which Link (2013) approaches Jeffreys' prior


def _positive(value: Any, what: str) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise ModelError(f"{what} must be a number, not {value!r}.")
    if not 0 < value < math.inf:
        raise ModelError(f"{what} must be positive and finite, not {value}.")


def _parameter(priors: Priors, name: str, own: Any, *arguments: Any) -> Theta:
    if own is not None:
        if name in priors and priors.given[name] is not own:
            raise ModelError(f"{name!r} is set both in N_prior and in priors. Set it once.")
        priors.given[name] = own
    return {name: priors.variable(name, *arguments)}


def _log(x: Any) -> np.ndarray:
    return np.log(np.maximum(x, 1e-300))


def _gamma_poisson(shape: float, z: np.ndarray, rest: np.ndarray, rng: Generator) -> np.ndarray:
    """A negative binomial count with terms Gamma(shape + k) z^k / k!, where rest = 1 - z."""
    mean = rng.gamma(shape, size=z.shape) * z / np.maximum(rest, 1e-290)
    if not (mean < 1e18).all():
        raise ModelError(
            "The posterior reaches values of N above 1e18: these data and priors do not bound N. "
            "Set M, or give a more informative prior on detection."
        )
    return rng.poisson(mean)


class _GammaMixture(NPrior):
    """Priors proportional to Gamma(N + shape) r^N / N!: Poisson, with a gamma-distributed mean."""

    shape: ClassVar[float]

    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        return (self.shape - 1) * pt.log(pt.cast(pt.maximum(N, 1), "float64"))

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        if M is None:
            return as_data(gammaln(n + self.shape)) - as_data(n + self.shape) * log_detect
        return Series(RISING, n, M, self.shape).log_sum(log_miss)

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        if M is None:
            return _gamma_poisson(n + self.shape, 1 - p_detect, p_detect, rng)
        return Series(RISING, n, M, self.shape).draw(_log(1 - p_detect), rng)

    def draw_expected(self, N: np.ndarray, values: Values, rng: Generator) -> np.ndarray:
        return rng.gamma(N + self.shape)

    def inclusion_prior(self) -> Default:
        return Default("Beta", alpha=self.shape or NEARLY_ZERO, beta=1.0)


@dataclass(frozen=True)
class Jeffreys(_GammaMixture):
    """prior(N) proportional to 1/N: the default. It needs no bound.

    Examples
    --------
    >>> Jeffreys()
    Jeffreys()
    """

    shape, tail = 0.0, 1.0


@dataclass(frozen=True)
class Uniform(_GammaMixture):
    """A flat prior on N.

    Without M its posterior can be improper (Link 2013); a builder refuses it unless it is not.

    Examples
    --------
    >>> Uniform()
    Uniform()
    """

    shape, tail = 1.0, 0.0


@dataclass(frozen=True)
class Power(NPrior):
    """prior(N) proportional to N^-c, for c above zero (King et al. 2016, section 3.2).

    Examples
    --------
    >>> Power(2)
    Power(c=2)
    """

    c: float

    def __post_init__(self) -> None:
        _positive(self.c, "The power c (use Uniform() for zero)")
        object.__setattr__(self, "tail", self.c)

    def parameters(self, priors: Priors, n: int, guess: float, M: int | None) -> Theta:
        if M is None and self.c > n:
            raise ModelError(f"{self} with only {n} animals seen needs a bound. Set M.")
        return {}

    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        return -self.c * pt.log(pt.cast(pt.maximum(N, 1), "float64"))

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        if M is not None:
            return Series(POWER, n, M, self.c).log_sum(log_miss)
        # N^-c is the integral of t^(c-1) exp(-N t) / Gamma(c), under which the sum is negative
        # binomial. Take t = p* exp(u) / n, and u on a double-exponential grid.
        step = 0.2 / math.sqrt(max(self.c, 1))
        v = np.arange(-math.log(40 / min(self.c, 1)) - 1, 40, step)
        u, log_width = v - np.exp(-v), np.log(step * (1 + np.exp(-v)))
        count = as_data(n, "float64")
        scaled = np.exp(u) / count
        t = pt.maximum(pt.exp(log_detect) * scaled, 1e-100)
        excess = pt.exp(log_miss) * scaled * (-pt.expm1(-t) / t)
        integral = logsumexp(self.c * u + log_width - count * t - (count + 1) * pt.log1p(excess))
        constant = as_data(gammaln(n + 1) - gammaln(self.c) - self.c * math.log(n))
        return constant + (self.c - count - 1) * log_detect + integral

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        if M is not None:
            return Series(POWER, n, M, self.c).draw(_log(1 - p_detect), rng)

        def ratio(N: Any) -> np.ndarray:
            """This prior over Gamma(N + 1 - c) / N!. It moves monotonically toward one."""
            return poch(N + 1.0 - self.c, self.c) / np.power(N * 1.0, self.c)

        p, unseen = p_detect.ravel(), np.empty(p_detect.size, dtype=np.int64)
        waiting = np.arange(p.size)
        while waiting.size:
            unseen[waiting] = _gamma_poisson(n + 1 - self.c, 1 - p[waiting], p[waiting], rng)
            height = rng.random(waiting.size) * max(1.0, float(ratio(n)))
            waiting = waiting[height > ratio(n + unseen[waiting])]
        return unseen.reshape(p_detect.shape)


@dataclass(frozen=True)
class Poisson(NPrior):
    """N ~ Poisson(rate).

    Parameters
    ----------
    rate : number or prior, optional
        In any form that `priors` takes. By default it is Gamma with shape 0.001 and mean 2n,
        which is close to Jeffreys' prior on N.

    Examples
    --------
    >>> Poisson(120)
    Poisson(rate=120)
    """

    rate: Any = None

    def parameters(self, priors: Priors, n: int, guess: float, M: int | None) -> Theta:
        default = Default("Gamma", alpha=NEARLY_ZERO, beta=np.float64(NEARLY_ZERO / (2 * n)))
        return _parameter(priors, "rate", self.rate, default, POSITIVE, guess)

    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        return N * pt.log(theta["rate"]) - theta["rate"] - pt.gammaln(N + np.float64(1))

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        rate = theta["rate"]
        seen = as_data(n, "float64") * pt.log(rate)
        if M is None:
            return seen - rate * pt.exp(log_detect)
        return seen - rate + Series(EXPONENTIAL, n, M).log_sum(pt.log(rate) + log_miss)

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        mean = values["rate"] * (1 - p_detect)
        return rng.poisson(mean) if M is None else Series(EXPONENTIAL, n, M).draw(_log(mean), rng)

    def draw_expected(self, N: np.ndarray, values: Values, rng: Generator) -> np.ndarray:
        return np.broadcast_to(values["rate"], N.shape)

    def without_parameters(self, priors: Priors, n: int) -> NPrior:
        by_default = self.rate is None and "rate" not in priors
        return NegativeBinomial(2.0 * n, NEARLY_ZERO) if by_default else self


@dataclass(frozen=True)
class NegativeBinomial(NPrior):
    """N negative binomial, with variance mean + mean² / dispersion.

    Parameters
    ----------
    mean, dispersion : float
        It is a Poisson prior whose rate is Gamma(dispersion, dispersion / mean).

    Examples
    --------
    >>> NegativeBinomial(mean=100, dispersion=4)
    NegativeBinomial(mean=100, dispersion=4)
    """

    mean: float
    dispersion: float

    def __post_init__(self) -> None:
        _positive(self.mean, "The negative binomial's mean")
        _positive(self.dispersion, "The negative binomial's dispersion")

    def log_prior(self, N: Any, theta: Theta, M: int | None) -> TensorVariable:
        N, a = pt.cast(N, "float64"), self.dispersion
        return pt.gammaln(N + a) - pt.gammaln(N + 1) + N * self._log_r + self._log_scale

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: int | None
    ) -> TensorVariable:
        a, constant = self.dispersion, n * self._log_r + self._log_scale
        if M is not None:
            log_z = log_miss + as_data(self._log_r)
            return as_data(constant) + Series(RISING, n, M, a).log_sum(log_z)
        log_rest = pt.log(
            as_data(a, "float64") + as_data(self.mean, "float64") * pt.exp(log_detect)
        )
        constant += gammaln(n + a) + (n + a) * math.log(a + self.mean)
        return as_data(constant) - as_data(n + a, "float64") * log_rest

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: int | None, rng: Generator
    ) -> np.ndarray:
        a, z = self.dispersion, (1 - p_detect) * math.exp(self._log_r)
        if M is not None:
            return Series(RISING, n, M, a).draw(_log(z), rng)
        return _gamma_poisson(n + a, z, (a + self.mean * p_detect) / (a + self.mean), rng)

    def draw_expected(self, N: np.ndarray, values: Values, rng: Generator) -> np.ndarray:
        return rng.gamma(N + self.dispersion) * math.exp(self._log_r)

    @property
    def _log_r(self) -> float:
        return -math.log1p(self.dispersion / self.mean)

    @property
    def _log_scale(self) -> float:
        return -self.dispersion * math.log1p(self.mean / self.dispersion) - gammaln(self.dispersion)


@dataclass(frozen=True)
class BetaBinomial(NPrior):
    """N ~ Binomial(M, psi) with psi ~ Beta(a, b) integrated out. It needs M.

    Examples
    --------
    >>> BetaBinomial(0.001, 1)
    BetaBinomial(a=0.001, b=1)
    """

    a: float
    b: float
    needs_M = True

    def __post_init__(self) -> None:
        _positive(self.a, "The beta-binomial's a")
        _positive(self.b, "The beta-binomial's b")

    def log_prior(self, N: Any, theta: Theta, M: Any) -> TensorVariable:
        N = pt.cast(N, "float64")
        upper = pt.gammaln(N + self.a) + pt.gammaln(M - N + self.b)
        return upper - pt.gammaln(N + 1) - pt.gammaln(M - N + 1) + self._log_scale(M)

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: Any
    ) -> TensorVariable:
        series = Series(BETA_BINOMIAL, n, M, self.a, self.b)
        return as_data(self._log_scale(M)) + series.log_sum(log_miss)

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: Any, rng: Generator
    ) -> np.ndarray:
        return Series(BETA_BINOMIAL, n, M, self.a, self.b).draw(_log(1 - p_detect), rng)

    def inclusion_prior(self) -> Default:
        return Default("Beta", alpha=self.a, beta=self.b)

    def _log_scale(self, M: int) -> float:
        return gammaln(M + 1) - gammaln(M + self.a + self.b) - betaln(self.a, self.b)


@dataclass(frozen=True)
class Binomial(NPrior):
    """N ~ Binomial(M, psi), the prior of data augmentation, with psi kept. It needs M.

    Parameters
    ----------
    psi : number or prior, optional
        In any form that `priors` takes. Uniform by default.

    Examples
    --------
    >>> Binomial(0.4)
    Binomial(psi=0.4)
    """

    psi: Any = None
    needs_M = True

    def parameters(self, priors: Priors, n: int, guess: float, M: Any) -> Theta:
        start = min(guess / M, 0.9)
        if isinstance(self.psi, Default):
            return {"psi": priors.variable("psi", self.psi, UNIT, start)}
        default = Default("Beta", alpha=1.0, beta=1.0)
        return _parameter(priors, "psi", self.psi, default, UNIT, start)

    def log_prior(self, N: Any, theta: Theta, M: Any) -> TensorVariable:
        return pm.logp(pm.Binomial.dist(M, theta["psi"]), N)

    def log_evidence(
        self, n: int, log_detect: Any, log_miss: Any, theta: Theta, M: Any
    ) -> TensorVariable:
        psi = theta["psi"]
        log_absent = pt.log((1 - psi) + psi * pt.exp(log_miss))
        value = as_data(n, "float64") * pt.log(psi) + as_data(M - n, "float64") * log_absent
        return pt.switch(psi <= 1, as_data(gammaln(M + 1) - gammaln(M - n + 1)) + value, -np.inf)

    def draw_unseen(
        self, n: int, p_detect: np.ndarray, values: Values, M: Any, rng: Generator
    ) -> np.ndarray:
        missed = values["psi"] * (1 - p_detect)
        return rng.binomial(M - n, missed / np.maximum(missed + (1 - values["psi"]), 1e-300))

    def without_parameters(self, priors: Priors, n: int) -> NPrior:
        return Uniform() if self.psi is None and "psi" not in priors else self


def as_N_prior(N_prior: Any) -> NPrior:
    """The prior that a builder's `N_prior` argument names."""
    named = {"jeffreys": Jeffreys, "uniform": Uniform, "poisson": Poisson}
    if isinstance(N_prior, NPrior):
        return N_prior
    if isinstance(N_prior, str) and N_prior.lower() in named:
        return named[N_prior.lower()]()
    raise ModelError(
        f"N_prior is {N_prior!r}. Use 'jeffreys', 'uniform', 'poisson', or an object from "
        "crmodels.abundance such as Power(2), NegativeBinomial(100, 4) or BetaBinomial(1, 2)."
    )
