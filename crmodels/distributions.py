"""Distributions of latent variables that PyMC lacks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import betaln, binomln
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import GammaRV
from pytensor.tensor.random.op import RandomVariable


class MembershipRV(RandomVariable):
    name = "membership"
    signature = "(),(m)->(m)"
    dtype = "int64"
    _print_name = ("Membership", "\\operatorname{Membership}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, N: Any, slots: Any, size: Any) -> np.ndarray:
        shape = (*(np.shape(N) if size is None else size), np.shape(slots)[-1])
        order = rng.random(shape).argsort(axis=-1)
        return (order < np.asarray(N)[..., None]).astype(np.int64)


class Membership(pm.Discrete):
    """Which N of M animals are real, all choices being equally likely.

    This is [z | N] of equation (3) in *N prior data augmentation*. Only a step that changes N and
    z together can sample it: see `crmodels.steps.AddSubtract`. It starts with the first N real.

    Parameters
    ----------
    N : tensor
        The number of ones.
    M : int
        The length of the vector.

    Examples
    --------
    >>> z = Membership.dist(N=2, M=4)
    >>> round(float(pm.logp(z, [1, 0, 0, 1]).exp().eval(mode="FAST_COMPILE")), 4)
    0.1667
    """

    rv_op = MembershipRV()

    @classmethod
    def dist(cls, N: Any, M: int, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.cast(N, "int64"), pt.arange(M)], **kwargs)

    def support_point(rv: Any, size: Any, N: Any, slots: Any) -> TensorVariable:
        return pt.cast(slots < N, "int64")

    def logp(value: Any, N: Any, slots: Any) -> TensorVariable:
        valid = pt.eq(value.sum(axis=-1), N) & pt.eq(value, value**2).all(axis=-1)
        return pt.switch(valid, -binomln(slots.shape[-1], N), -np.inf)


class ChoiceRV(RandomVariable):
    name = "choice"
    signature = "(k),(),()->()"
    dtype = "int64"
    _print_name = ("Categorical", "\\operatorname{Categorical}")

    @classmethod
    def rng_fn(cls, rng: Any, log_weights: Any, start: Any, count: Any, size: Any) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(start), np.shape(count), size or ())
        start, count = np.broadcast_to(start, shape).ravel(), np.broadcast_to(count, shape).ravel()
        return draw_choices(np.ravel(log_weights), start, count, rng).reshape(shape)


class Choice(pm.Discrete):
    """A choice among `count` options, whose log weights are a run of one long vector."""

    rv_op = ChoiceRV()

    @classmethod
    def dist(cls, log_weights: Any, start: Any, count: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(x) for x in (log_weights, start, count)], **kwargs)

    def support_point(rv: Any, size: Any, log_weights: Any, start: Any, count: Any) -> Any:
        return pt.full(rv.shape, count // 2)

    def logp(value: Any, log_weights: Any, start: Any, count: Any) -> TensorVariable:
        weight = log_weights.ravel()[start + pt.clip(value, 0, count - 1)]
        return pt.switch((value >= 0) & (value < count), weight, -np.inf)


def draw_choices(
    log_weights: np.ndarray, start: np.ndarray, count: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each i, an index into ``log_weights[start[i]:][:count[i]]``, drawn by its weight."""
    runs, first, run = np.unique(start, return_index=True, return_inverse=True)
    offset = np.arange(count.max(initial=1))
    inside = offset < count[first, None]
    table = np.where(inside, log_weights[np.where(inside, runs[:, None] + offset, 0)], -np.inf)
    cumulative = np.exp(table - table.max(axis=1, keepdims=True)).cumsum(axis=1)
    cumulative = cumulative / cumulative[:, -1:] + np.arange(len(runs))[:, None]
    found = np.searchsorted(cumulative.ravel(), run + rng.random(run.size), side="right")
    return np.minimum(found - run * offset.size, count - 1)


class LogitBetaRV(RandomVariable):
    name = "logit_beta"
    signature = "(),()->()"
    dtype = "float64"
    _print_name = ("LogitBeta", "\\operatorname{LogitBeta}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, a: Any, b: Any, size: Any) -> np.ndarray:
        size = np.broadcast_shapes(np.shape(a), np.shape(b)) if size is None else size

        def log_gamma(shape: Any) -> np.ndarray:
            # A gamma draw of small shape underflows; its log does not.
            return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape

        return log_gamma(a) - log_gamma(b)


class LogitBeta(pm.Continuous):
    """The logit of a Beta(a, b) variable."""

    rv_op = LogitBetaRV()

    @classmethod
    def dist(cls, a: Any, b: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(a), pt.as_tensor(b)], **kwargs)

    def support_point(rv: Any, size: Any, a: Any, b: Any) -> TensorVariable:
        return pt.full(rv.shape, 1.0) * pt.log(a / b)

    def logp(value: Any, a: Any, b: Any) -> TensorVariable:
        return -a * pt.softplus(-value) - b * pt.softplus(value) - betaln(a, b)


class UnitGammaRV(GammaRV):
    pass


class UnitGamma(pm.Gamma):
    """Gamma(a, a), with a log density that keeps its digits at any a.

    The usual terms, each about a log a, cancel. Their rounding made a false mode at a = 1e24.
    """

    rv_op = UnitGammaRV()

    def logp(value: Any, a: Any, scale: Any) -> TensorVariable:
        u, small, large = pt.log(value), pt.minimum(a, 1e3), pt.maximum(a, 1e3)
        constant = pt.switch(
            a < 1e3,
            small * pt.log(small) - small - pt.gammaln(small),
            pt.log(large / (2 * np.pi)) / 2 - 1 / (12 * large),
        )
        series = u**2 / 2 * (1 + u / 3 * (1 + u / 4 * (1 + u / 5)))
        excess = pt.switch(abs(u) < 1e-3, series, pt.expm1(u) - u)
        return pt.switch(value > 0, constant - a * excess - u, -np.inf)


class ScaledLog(Transform):
    """The log of gamma noise on Poisson `counts`, over roughly its SD given the shape and them.

    On the plain log scale the noise narrows as its shape grows, and NUTS does not enter that
    funnel's neck: it then misses the upper tail of the shape.
    """

    name = "scaledlog"

    def __init__(self, counts: TensorVariable):
        self.counts = counts

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.log(value) / self._sd(*inputs)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.exp(value * self._sd(*inputs))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        sd = self._sd(*inputs)
        return value * sd + pt.log(sd)

    def _sd(self, rng: Any, size: Any, shape: TensorVariable, scale: Any) -> TensorVariable:
        """The log of a gamma variable with a large shape k has a variance near 1/k."""
        return 1 / pt.sqrt(shape + self.counts)
