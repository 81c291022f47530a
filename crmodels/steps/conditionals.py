"""Exact draws of the latent state given the parameters."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from crmodels.observation import Observation
from crmodels.specification import TOTAL_PARAMETERS, Latent, Specification
from crmodels.steps.base import Point, PointFunction


def draws_exactly(observation: Observation) -> bool:
    """Whether its integrals and draws are of the effects that it samples, and not of cells."""
    if observation.joint is not None:
        return False
    return observation.geography is None or len(observation.geography.centre_effects) < 2


class Conditionals:
    """Given the parameters, animals are independent, so each draw is one pass over them."""

    def __init__(self, model: pm.Model, specification: Specification, latent: Latent):
        self.specification, self.latent = specification, latent
        theta, observation = specification.theta, specification.observation
        self._numeric = PointFunction(model, [latent.real, *observation.numeric(theta)])
        self._names = [name for name in (*TOTAL_PARAMETERS, "pi") if name in theta]
        log_detect, log_miss = specification.unseen.detectability(theta)
        outputs = [pt.exp(log_detect), log_miss, *(theta[name] for name in self._names)]
        self._population = PointFunction(model, outputs)
        # A point holds a bounded effect, such as a gamma one, on an unbounded scale.
        self._transformed = {}
        for name, effect in latent.effects.items():
            if (transform := model.rvs_to_transforms[effect]) is not None:
                value = transform.forward(natural := effect.type(), *effect.owner.inputs)
                forward = PointFunction(model, [value], [natural])
                self._transformed[name] = model.rvs_to_values[effect].name, forward

    def population(self, point: Point) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """p* and log(1 - p*) in each stratum, and the abundance model's parameters."""
        p_detect, log_miss, *values = self._population(point)
        return p_detect.clip(max=1), log_miss, dict(zip(self._names, values, strict=True))

    def draw_N(self, point: Point, rng: np.random.Generator) -> np.ndarray:
        """N, with z and the unseen animals' effects summed out."""
        p_detect, _, values = self.population(point)
        population = self.specification.population
        overall = np.asarray(min((values.get("pi", 1.0) * p_detect).sum(), 1.0))
        unseen = population.total.draw_unseen(population.n, overall, values, population.M, rng)
        return np.asarray(population.n + unseen, dtype=np.int64)

    def draw_effects(self, point: Point, animals: np.ndarray, rng: np.random.Generator) -> Point:
        """All effects of `animals`: given their histories if real, and else from the prior."""
        observation, n = self.specification.observation, self.specification.data.n
        if not self.latent.effects:
            return {}
        real, *numeric = self._numeric(point)
        real, is_seen = real[animals] == 1, animals < n
        stratum, drawn = np.zeros(len(animals), dtype=np.int64), {}
        if "g" in self.latent.effects:
            _, log_miss, values = self.population(point)
            stratum = drawn["g"] = point[self.latent.effects["g"].name][animals]
            missed = values["pi"] * np.exp(log_miss - log_miss.max())
            for chosen, weights in (real & ~is_seen, missed), (~real, values["pi"]):
                stratum[chosen] = rng.choice(len(weights), chosen.sum(), p=weights / weights.sum())
        case = len(observation.group_counts) + stratum
        case[is_seen] = observation.group[animals[is_seen]]
        drawn |= observation.draw_effects(numeric, case, real, rng)
        if (pseudo_prior := self.latent.pseudo_prior) is not None:
            as_unseen = np.ones((~real).sum(), dtype=bool)
            for name, x in observation.draw_effects(
                pseudo_prior, case[~real], as_unseen, rng
            ).items():
                drawn[name][~real] = x
        return self._placed(point, animals, drawn)

    def _placed(self, point: Point, animals: np.ndarray, drawn: Point) -> Point:
        """The point's entries for the effects, with those of `animals` replaced."""
        effects: Point = {}
        for name, values in drawn.items():
            key, forward = self._transformed.get(name, (self.latent.effects[name].name, None))
            if forward is not None:
                natural = np.full(self.latent.slots, np.nan)
                natural[animals] = values
                values = forward(point | effects, natural)[0][animals]
            effects[key] = point[key].copy()
            effects[key][animals] = values
        return effects
