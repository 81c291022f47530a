"""Exact Gibbs steps for the effects, for z and for N."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, softmax

from crmodels.errors import ModelError
from crmodels.exploration.collapsed import terms_involving
from crmodels.formulations.animals import log_arrangements
from crmodels.kernels.sweep.state import IN_EFFECTS
from crmodels.steps.base import Point, PointFunction, Stats, Step
from crmodels.steps.conditionals import Conditionals, draws_exactly
from crmodels.steps.sweep import SWEEPS, EffectsState
from crmodels.steps.sweeping.sweeper import Sweeper, Unsuited


class EffectsGibbs(Step):
    """Draw every animal's effects: a real one's given its history, and the rest from the prior.

    The draws are exact and need no tuning, so they cross any gap in a mask. Continuous activity
    centres have no exact draw, and neither has an animal on which you add a term: those models get
    the Metropolis-Hastings moves of `Sweep`.
    """

    name = "effects"
    stats_dtypes_shapes: ClassVar[dict] = {"effects_accept": (np.float64, [])}
    _state_class = EffectsState

    def __init__(
        self, vars: Any, *, model: pm.Model | None = None, rng: Any = None, **from_pymc: Any
    ):
        self._sweeper: Sweeper | None = None
        super().__init__(vars, model := pm.modelcontext(model), rng, **from_pymc)
        specification, latent = self.own(model)
        effects, is_exact = list(latent.effects.values()), draws_exactly(specification.observation)
        if not is_exact or terms_involving(model, effects, latent.terms):
            try:
                start = from_pymc.get("initial_point") or model.initial_point(0)
                self._sweeper = Sweeper(model, specification, latent, start)
            except Unsuited:
                if not is_exact:
                    raise
            else:
                self._sweeper.compile()
                self.reset_tuning()
                return
        self._slots, self._given = latent.slots, Conditionals(model, specification, latent)
        self.correct_for_others(model, effects)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.learned: Any = self._sweeper and self._sweeper.untuned()

    def propose(self, point: Point) -> tuple[Point, Stats]:
        if self._sweeper is None:
            return self._given.draw_effects(point, self.choose(0, self._slots), self.rng), {}
        changes, rates = self._sweeper.run(point, self.learned, SWEEPS, self.tune, self.rng)
        return changes, {"effects_accept": rates[IN_EFFECTS]}


class MembershipGibbs(Step):
    """Draw z for all animals not seen, under data augmentation.

    With strata, (g, z) are drawn together from the S + 1 cells of Royle et al.'s equation (6).
    """

    name = "membership"
    stats_dtypes_shapes: ClassVar[dict] = {"membership_accept": (np.float64, [])}

    def __init__(
        self, vars: Any, *, model: pm.Model | None = None, rng: Any = None, **from_pymc: Any
    ):
        super().__init__(vars, model := pm.modelcontext(model), rng, **from_pymc)
        specification, latent = self.own(model)
        self._n, self._slots, theta = specification.population.n, latent.slots, specification.theta
        with_strata = "g" in latent.effects and draws_exactly(specification.observation)
        self._given = Conditionals(model, specification, latent) if with_strata else None
        if latent.z is None:
            raise ModelError(f"z is not a variable under method={specification.method!r}.")
        self._z = latent.z.name
        log_miss, changed = latent.log_likelihood, [latent.z]
        if self._given is not None:
            by_stratum = specification.observation.detectability(theta)[1]
            log_miss = pt.full_like(log_miss, specification.population.overall(theta, by_stratum))
            changed += latent.effects.values()
        log_odds = pt.log(theta["psi"]) - pt.log1p(-theta["psi"]) + log_miss
        self._log_odds = PointFunction(model, [log_odds])
        self.correct_for_others(model, changed)

    def propose(self, point: Point) -> tuple[Point, Stats]:
        animals, z = self.choose(self._n, self._slots), point[self._z].copy()
        z[animals] = self.rng.random(len(animals)) < expit(self._log_odds(point)[0][animals])
        if self._given is None:
            return {self._z: z}, {}
        return {
            self._z: z,
            **self._given.draw_effects({**point, self._z: z}, animals, self.rng),
        }, {}


class AbundanceGibbs(Step):
    """Draw N from its conditional, in the ordered and the semi-complete (SCD1) formulations."""

    name = "abundance"
    stats_dtypes_shapes: ClassVar[dict] = {"abundance_accept": (np.float64, [])}

    def __init__(
        self, vars: Any, *, model: pm.Model | None = None, rng: Any = None, **from_pymc: Any
    ):
        super().__init__(vars, model := pm.modelcontext(model), rng, **from_pymc)
        specification, latent = self.own(model)
        population, theta, n = specification.population, specification.theta, specification.data.n
        if latent.N is None:
            raise ModelError(f"N is not a variable under method={specification.method!r}.")
        self._n, self._M, self._N = n, population.M, latent.N.name
        self.correct_for_others(model, [latent.N])
        self._given, N = None, pt.lvector()
        if specification.method == "ordered":
            log_unseen = pt.cumsum(latent.log_likelihood)[N - 1]
        elif self._other_terms is not None:
            log_unseen = N * population.overall(theta, specification.unseen.detectability(theta)[1])
        else:
            self._given = Conditionals(model, specification, latent)
            return
        log_prior = population.total.log_prior(N, theta, population.M)
        self._log_weights = PointFunction(
            model, [log_prior + log_arrangements(N, n) + log_unseen], [N]
        )

    def propose(self, point: Point) -> tuple[Point, Stats]:
        if self._given is not None:
            return {self._N: self._given.draw_N(point, self.rng)}, {}
        low, high = self._n, self._M or np.iinfo(np.int64).max
        if self._other_terms is not None:
            # Within a window placed at random about N, which keeps the draw reversible.
            width = 2 + int(self.share * (5 * self._n + 100))
            start = int(point[self._N]) - int(self.rng.integers(width))
            low, high = max(low, start), min(high, start + width - 1)
        candidates = np.arange(low, high + 1)
        weights = softmax(self._log_weights(point, candidates)[0])
        return {self._N: np.asarray(self.rng.choice(candidates, p=weights))}, {}
