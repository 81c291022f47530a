"""Latent classes with a stick-breaking prior (Manrique-Vallier 2016), summed out.

Within a class the lists are independent. Class k takes the share V_k ~ Beta(1, concentration) of
what the earlier ones left, so that `class_stick`, -log(1 - V_k), is exponential.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.interpolate import CubicSpline
from scipy.special import expit

from crmodels import papers
from crmodels.captures import Captures
from crmodels.contingency.tables import bits
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp, segment_logsumexp
from crmodels.observation.base import Integrals
from crmodels.observation.chains import PriorOnN, Sampler
from crmodels.observation.lists.base import OnLists
from crmodels.priors import POSITIVE, REAL, Default, Priors, Theta, derived

_SHAPE = _RATE = 0.25  # of the concentration's prior
_KNOTS = np.linspace(-14, 14, 2801)  # of logit p*
_FINER = 16


class LatentClasses(OnLists):
    """The observation model of `crmodels.lists` with ``heterogeneity="mixture"``."""

    nuisance = frozenset({"class_logit", "class_stick", "concentration"})

    def __init__(self, data: Captures, classes: int = 10):
        super().__init__(data)
        self.classes, self.on = classes, bits(self.pattern, len(self.names))
        self.coords["class_list"] = [f"{k + 1}:{x}" for k in range(classes) for x in self.names]
        self.coords["class_step"] = range(1, classes)

    def __str__(self) -> str:
        return f"up to {self.classes} latent classes, by stick-breaking"

    def parameters(self, priors: Priors) -> Theta:
        default = Default("Gamma", alpha=_SHAPE, beta=_RATE)
        alpha = priors.variable("concentration", default, POSITIVE, 1.0)
        share = (self.group_counts @ self.on + 0.5) / (self.guess_N() + 1)
        start = np.log(share / (1 - share)) + np.linspace(-1, 1, self.classes)[:, None]
        uniform = Default("Logistic", mu=0.0, s=1.0)
        theta = {
            "concentration": alpha,
            "class_stick": pm.Exponential("class_stick", alpha, dims="class_step"),
            "class_logit": priors.variable(
                "class_logit", uniform, REAL, start.ravel(), "class_list"
            ),
        }
        log_weights, logit = self._classes(theta)
        derived("p_list", (pt.exp(log_weights)[:, None] * pt.sigmoid(logit)).sum(axis=0), "list")
        return theta

    def _classes(self, theta: Theta) -> tuple[TensorVariable, TensorVariable]:
        """Each class's log weight, and its logit for each list."""
        stick, zero = theta["class_stick"], np.zeros(1)
        taken = pt.concatenate([pt.log(-pt.expm1(-stick)), zero])
        log_weights = taken - pt.concatenate([zero, stick.cumsum()])
        return log_weights, theta["class_logit"].reshape((self.classes, -1))

    def integrate(self, theta: Theta) -> Integrals:
        log_weights, logit = self._classes(theta)
        log_none = -pt.softplus(logit).sum(axis=1)
        joint = log_weights + log_none + (as_data(self.on, "float64")[:, None] * logit).sum(axis=2)
        return Integrals(
            segment_logsumexp(joint.ravel(), np.full(len(self.on), self.classes)),
            logsumexp(log_weights + pt.log(-pt.expm1(log_none)))[None],
            logsumexp(log_weights + log_none)[None],
        )

    def draw_patterns(
        self, values: Mapping[str, Any], stratum: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        own = np.searchsorted(np.cumsum(values["class_stick"]), rng.exponential(size=len(stratum)))
        p = expit(np.reshape(values["class_logit"], (self.classes, -1)))
        on = (rng.random(len(own)) < p[own, j] for j in range(len(self.names)))
        return np.asarray(sum(x.astype(np.int64) << j for j, x in enumerate(on)))

    def sampler(self, prior: PriorOnN) -> Sampler:
        return _Chains(self, prior)

    def citations(self) -> Iterable[str]:
        return [papers.MANRIQUE_VALLIER]


class _Chains(Sampler):
    def __init__(self, model: LatentClasses, prior: PriorOnN):
        self.on, self.counts, self.classes = model.on, model.group_counts, model.classes
        self.tilt = None
        if prior.log_weight is not None:
            grid, step = np.linspace(_KNOTS[0], _KNOTS[-1], _FINER * len(_KNOTS), retstep=True)
            values = CubicSpline(_KNOTS, prior.log_weight(_KNOTS))(grid)
            self.tilt = float(grid[0]), float(step), values - values.max()

    def start(self, rng: np.random.Generator) -> object:
        from crmodels.kernels.classes.chain import ClassChain

        return ClassChain(self.on, self.counts, self.classes, self.tilt, rng)

    def advance(
        self, state: Any, rng: np.random.Generator, tuning: bool, sweeps: int | None
    ) -> dict[str, np.ndarray]:
        state.advance(rng, tuning, sweeps)
        return {
            "concentration": np.asarray(state.concentration),
            "class_stick": np.array(state.sticks),
            "class_logit": np.array(state.logits).ravel(),
        }
