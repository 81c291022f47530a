"""Models for n, the number of animals seen: [n | theta], and the draw of N that goes with it."""

import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomGeneratorType
from scipy import special

from crmodels.abundance.base import NPrior
from crmodels.abundance.families import (
    BetaBinomial,
    Binomial,
    Jeffreys,
    NegativeBinomial,
    Poisson,
    Uniform,
)
from crmodels.abundance.population import Draws, Population
from crmodels.arguments import one_of
from crmodels.draws import ThetaFunction, Values
from crmodels.errors import ModelError
from crmodels.kernels.graphs import value_of
from crmodels.priors import Default, Priors

Generator = np.random.Generator
_UNDERFLOW = 1e-200


def with_total(population: Population, total: NPrior, M: int | None) -> Population:
    """The same strata under another prior on their total."""
    other = copy.copy(population)
    other.total, other.M = total, M
    return other


class Counts:
    """A prior on N without parameters, or with them integrated out.

    Attributes
    ----------
    population : Population
        It gives the weights and draws N.
    stated : Population
        It says what the expected N is, given the values that `draw` returns.
    """

    def __init__(self, population: Population, stated: Population | None = None):
        self.population, self.stated = population, stated or population

    def propose(self, size: int, rng: Generator) -> Draws:
        """The variables that join each draw of the pool, from their prior."""
        return {}

    def evidence(self, interpreted: bool, *parameters: str) -> ThetaFunction:
        n, total, M = self.population.n, self.population.total, self.population.M
        return ThetaFunction(
            dict.fromkeys(["detect", "miss", *parameters], 0),
            lambda x: [total.log_evidence(n, x["detect"], x["miss"], x, M)],
            interpreted,
        )

    def log_weight(
        self, log_detect: np.ndarray, log_miss: np.ndarray, values: Values, interpreted: bool
    ) -> np.ndarray:
        """log [n | theta] up to a constant, from log p* and log(1 - p*) at each draw."""
        arguments = {"detect": log_detect, "miss": log_miss, **values}
        evidence = self.evidence(interpreted, *values).over(arguments)[0]
        return evidence + self.population.n * log_detect

    def draw(self, values: Values, p_detect: np.ndarray, rng: Generator) -> tuple[Draws, Draws]:
        """Stage three at (draws, S) p*: the draws to report, and the prior's own parameters."""
        return self.population.draw(values, p_detect, rng), {}


class IntegratedPsi(Counts):
    """n ~ Binomial(M, psi p*), with psi ~ Beta(a, b) integrated out and drawn last."""

    def __init__(self, population: Population, stated: Population, a: float, b: float):
        super().__init__(population, stated)
        self.a, self.b = a, b

    def draw(self, values: Values, p_detect: np.ndarray, rng: Generator) -> tuple[Draws, Draws]:
        draws, M = self.population.draw(values, p_detect, rng), self.population.M
        return draws | {"psi": rng.beta(self.a + draws["N"], self.b + (M - draws["N"]))}, {}


class IntegratedRate(Counts):
    """n ~ Poisson(rate p*), with a gamma rate integrated out and drawn last."""

    def draw(self, values: Values, p_detect: np.ndarray, rng: Generator) -> tuple[Draws, Draws]:
        draws = self.population.draw(values, p_detect, rng)
        rate = self.population.expected(values, draws["N"], rng)["N_expected"]
        return draws | {"rate": rate}, {"rate": rate}


class Kept(Counts):
    """psi or the rate is fixed, or joins the pool as a draw from its prior, as in the paper.

    With `poisson_of`, which is M, n ~ Poisson(M psi p*) and nothing bounds N.
    """

    def __init__(self, population: Population, poisson_of: int | None = None):
        with pm.Model(model=None) as scratch:
            theta = population.total.parameters(Priors(None), population.n, 1.0, population.M)
        self.variables, self.poisson_of = theta, poisson_of
        self.random = [name for name in theta if name in scratch.named_vars]
        self.is_simple = list(theta.values()) == scratch.free_RVs
        super().__init__(with_total(population, Poisson(), None) if poisson_of else population)
        self.fixed = {x: value_of(theta[x]) for x in theta if x not in self.random}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "variables": {}}  # workers never draw

    def propose(self, size: int, rng: Generator) -> Draws:
        variables = [self.variables[name] for name in self.random]
        settings = {"random_seed": int(rng.integers(2**31)), "mode": "FAST_COMPILE"}
        try:
            if self.is_simple and len(variables) == 1:
                drawn = pm.draw([change_dist_size(variables[0], (size,))], **settings)
            else:
                drawn = pm.draw(variables, size, **settings) if variables else []
        except NotImplementedError:
            raise ModelError(
                f"The prior on {self.random[0]} in N_prior cannot be drawn from. Make it proper."
            ) from None
        return dict(zip(self.random, drawn, strict=True))

    def _own(self, values: Values, size: int) -> Draws:
        own = {name: np.full(size, value) for name, value in self.fixed.items()}
        return own | {name: values[name] for name in self.random}

    def _working(self, own: Draws) -> Draws:
        return {"rate": self.poisson_of * own["psi"]} if self.poisson_of else own

    def log_weight(
        self, log_detect: np.ndarray, log_miss: np.ndarray, values: Values, interpreted: bool
    ) -> np.ndarray:
        own, inside = self._own(values, log_detect.size), np.ones(log_detect.size, dtype=bool)
        # As in the builders, a prior that reaches past a parameter's range keeps the part inside.
        for name in own.keys() & {"psi", "rate"}:
            inside &= (own[name] > 0) & (own[name] <= (1 if name == "psi" else np.inf))
            own[name] = np.where(inside, own[name], 0.5)
        logs = super().log_weight(log_detect, log_miss, self._working(own), interpreted)
        return np.where(inside, logs, -np.inf)

    def draw(self, values: Values, p_detect: np.ndarray, rng: Generator) -> tuple[Draws, Draws]:
        own = self._working(self._own(values, len(p_detect)))
        return self.population.draw({**values, **own}, p_detect, rng), own


class IntegratedPoisson(Counts):
    """n ~ Poisson(M psi p*), with psi ~ Beta(a, 1) integrated out: an incomplete gamma function."""

    def __init__(self, population: Population, a: float, M: int):
        super().__init__(with_total(population, Poisson(), None))
        self.shape, self.M = a + population.n, M

    def log_weight(
        self, log_detect: np.ndarray, log_miss: np.ndarray, values: Values, interpreted: bool
    ) -> np.ndarray:
        s, log_x = self.shape, np.log(self.M) + log_detect
        x = np.exp(log_x)
        share = special.gammainc(s, x)
        logs, small = np.log(np.maximum(share, _UNDERFLOW)), share < _UNDERFLOW
        series = np.log(special.hyp1f1(1, s + 1, x[small]))
        logs[small] = s * log_x[small] - x[small] - special.gammaln(s + 1) + series
        return logs + (self.population.n - s) * log_x

    def draw(self, values: Values, p_detect: np.ndarray, rng: Generator) -> tuple[Draws, Draws]:
        psi = self._psi(self.M * (values.get("pi", 1.0) * p_detect).sum(axis=1), rng)
        own = {"rate": self.M * psi}
        return self.population.draw({**values, **own}, p_detect, rng) | {"psi": psi}, own

    def _psi(self, x: np.ndarray, rng: Generator) -> np.ndarray:
        """Gamma(shape, rate x), cut off at one."""
        share = special.gammainc(self.shape, x)
        psi = special.gammaincinv(self.shape, (1 - rng.random(x.size)) * share) / x
        # Where that underflows, x is far below the shape: Beta(shape - x, 1) is a close envelope.
        waiting = np.flatnonzero(share < _UNDERFLOW)
        while waiting.size:
            psi[waiting] = tried = rng.beta(self.shape - x[waiting], 1)
            excess = x[waiting] * (tried - 1 - np.log(tried))
            waiting = waiting[rng.standard_exponential(waiting.size) < excess]
        return np.minimum(psi, 1)


def choose_counts(population: Population, n_model: str, psi: str) -> Counts:
    """The model for n that `pprb`'s arguments name."""
    one_of(n_model, "n_model", ("binomial", "poisson"))
    one_of(psi, "psi", ("integrate", "draw"))
    total, M = population.total, population.M
    if isinstance(total, Poisson):
        summed = _without_rate(total, population.n) if psi == "integrate" else total
        if summed is total:
            return Kept(population)
        return IntegratedRate(with_total(population, summed, M), population)
    beta = _beta_of_psi(total)
    if M is None or (beta is None and not isinstance(total, Binomial)):
        if (n_model, psi) != ("binomial", "integrate"):
            raise ModelError(
                f"{'psi=' + repr(psi) if psi == 'draw' else 'n_model=' + repr(n_model)} needs a "
                f"super-population, but N_prior={total} with M={M} has no psi. Build the model "
                "with M and N_prior='uniform', or crmodels.abundance.Binomial(psi)."
            )
        kept = Kept(population)  # a user's own NPrior may have parameters
        return kept if kept.variables else Counts(population)
    if beta is not None and psi == "integrate":
        if n_model == "binomial":
            summed = BetaBinomial(*beta) if isinstance(total, Binomial) else total
            return IntegratedPsi(with_total(population, summed, M), population, *beta)
        if beta[1] == 1:
            return IntegratedPoisson(population, beta[0], M)
    if isinstance(total, Jeffreys):
        raise ModelError(
            "psi='draw' needs a proper prior on psi, and Jeffreys' is not one. Leave psi out, or "
            "use N_prior='uniform' as the paper does."
        )
    if beta is not None:
        population = with_total(
            population, Binomial(Default("Beta", alpha=beta[0], beta=beta[1])), M
        )
    return Kept(population, M if n_model == "poisson" else None)


def _beta_of_psi(total: NPrior) -> tuple[float, float] | None:
    """a and b, if this is the prior of N ~ Binomial(M, psi) with psi ~ Beta(a, b)."""
    if isinstance(total, Jeffreys | Uniform):
        return total.shape, 1.0
    if isinstance(total, BetaBinomial):
        return total.a, total.b
    if not isinstance(total, Binomial):
        return None
    if total.psi is None or _parameters(total.psi, "uniform") == (0, 1):
        return 1.0, 1.0
    return _parameters(total.psi, "beta")


def _without_rate(total: Poisson, n: int) -> NPrior:
    if (gamma := _parameters(total.rate, "gamma")) is None:
        return total.without_parameters(Priors(None), n)
    shape, scale = gamma
    return NegativeBinomial(shape * scale, shape)


def _parameters(prior: Any, family: str) -> tuple[float, float] | None:
    """The two numbers of a scalar ``pm.X.dist(...)`` of the named family."""
    op: Any = getattr(getattr(prior, "owner", None), "op", None)
    if getattr(op, "name", None) != family or prior.ndim or prior.name is not None:
        return None
    inputs = list(op.dist_params(prior.owner))
    if any(isinstance(x.type, RandomGeneratorType) for x in ancestors(inputs)):
        return None
    first, second = value_of(pt.stack(inputs))
    return float(first), float(second)
