"""A joint move of the parameters and the whole latent state."""

from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.state import dataclass_state
from pytensor.graph.traversal import ancestors

from crmodels.errors import ModelError
from crmodels.exploration.collapsed import log_collapsed
from crmodels.specification import Specification
from crmodels.steps.base import Point, PointFunction, Stats, Step, StepState
from crmodels.steps.conditionals import Conditionals, draws_exactly

_DEGREES = 4  # of the t distribution that proposes independent values


@dataclass_state
class CollapsedState(StepState):
    mean: np.ndarray = field()
    covariance: np.ndarray = field()
    scale: float = field()


class CollapsedMove(Step):
    """Move the parameters with N, z and the effects summed out, then draw those again exactly.

    N and detection are so tightly coupled that updating each given the other can take hundreds of
    iterations to cross the posterior. This move crosses it in a few. It owns no variable and runs
    beside the other steps; `crmodels.sample` adds it unless told ``collapse=False``. Where
    builders have a `name`, each needs its own move, with that name as `part`.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"), method="augmented", M=116)
    >>> CollapsedMove(model=model).vars  # for pm.sample(step=...)
    []
    """

    name = "collapsed"
    stats_dtypes_shapes: ClassVar[dict] = {"collapsed_accept": (np.float64, [])}
    _state_class = CollapsedState

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        part: str = "",
        **from_pymc: Any,
    ):
        self.part = part
        specification, self._latent = self.own(model := pm.modelcontext(model))
        if not draws_exactly(specification.observation):
            raise ModelError(
                "Continuous activity centres cannot be summed out exactly, so they have no "
                "collapsed move. Leave it out, or use centres='cells'."
            )
        state = [x for x in model.free_RVs if x in self._latent.terms]
        inputs = set(ancestors(specification.theta.values()))
        moved = [x for x in model.continuous_value_vars if model.values_to_rvs[x] in inputs]
        start = from_pymc.get("initial_point") or model.initial_point(0)
        self._shapes = {x.name: start[x.name].shape for x in moved}
        self._ends = np.cumsum([0, *(start[x.name].size for x in moved)])
        super().__init__([], model, rng, **from_pymc)
        self._logp = PointFunction(
            model, [log_collapsed(model, specification, specification.is_stage_one)]
        )
        self._n, self._given = (
            specification.data.n,
            Conditionals(model, specification, self._latent),
        )
        self._moves = int(np.clip(2 * self._ends[-1], 2, 12)) if moved else 0
        self.correct_for_others(model, state)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        size = self._ends[-1]
        self.mean, self.covariance, self.scale = np.zeros(size), 0.01 * np.eye(size), 1.0

    def propose(self, point: Point) -> tuple[Point, Stats]:
        changes, accepted = self._move_parameters(point) if self._moves else ({}, 1.0)
        latent, rng = self._latent, self.rng
        if latent.N is not None or latent.z is not None:
            N = self._given.draw_N({**point, **changes}, rng)
            if latent.N is not None:
                changes[latent.N.name] = N
            if latent.z is not None:
                is_real = rng.permutation(latent.slots - self._n) < N - self._n
                changes[latent.z.name] = np.r_[np.ones(self._n, dtype=np.int64), is_real]
        changes |= self._given.draw_effects({**point, **changes}, np.arange(latent.slots), rng)
        return changes, {"collapsed_accept": accepted}

    def _move_parameters(self, point: Point) -> tuple[Point, float]:
        """Metropolis-Hastings moves, each at random a step or an independent draw."""
        x, rng = np.concatenate([np.ravel(point[name]) for name in self._shapes]), self.rng
        if self.tuned == 0 and self.tune:
            self.mean = x
        factor = np.linalg.cholesky(self.covariance + 1e-12 * np.eye(x.size))
        inverse = np.linalg.inv(factor)

        def log_t(value: np.ndarray) -> float:
            squared = np.square(inverse @ (value - self.mean)).sum()
            return -(_DEGREES + x.size) / 2 * np.log1p(squared / _DEGREES)

        current, accepted = self._logp(point)[0], 0
        for _ in range(self._moves):
            jump, is_step = factor @ rng.standard_normal(x.size), rng.random() < 0.5
            if is_step:
                y, log_ratio = x + self.scale * 2.4 / np.sqrt(x.size) * jump, 0.0
            else:
                y = self.mean + jump / np.sqrt(rng.chisquare(_DEGREES) / _DEGREES)
                log_ratio = log_t(x) - log_t(y)
            proposed = self._logp({**point, **self._unravel(y)})[0]
            if moves := bool(-rng.exponential() < proposed - current + log_ratio):
                x, current, accepted = y, proposed, accepted + 1
            if self.tune and is_step:
                self.scale *= float(np.exp((moves - 0.3) / np.sqrt(self.tuned + 4)))
        if self.tune:
            # Weights that fall more slowly than 1/t forget the start of the chain.
            weight, offset = 2 / (self.tuned + 10 + x.size), x - self.mean
            self.mean = self.mean + weight * offset
            self.covariance = (1 - weight) * (self.covariance + weight * np.outer(offset, offset))
        return self._unravel(x), accepted / self._moves

    def _unravel(self, x: np.ndarray) -> Point:
        spans = zip(self._shapes.items(), self._ends[:-1], self._ends[1:], strict=True)
        return {name: x[start:stop].reshape(shape) for (name, shape), start, stop in spans}


def can_collapse(specification: Specification) -> bool:
    """Whether the model has a latent state that `CollapsedMove` can draw again."""
    if (latent := specification.latent) is None or not draws_exactly(specification.observation):
        return False
    has_steps = any(hasattr(x.tag, "crmodels_step") for x in latent.terms)
    return has_steps or (bool(latent.effects) and specification.observation.has_effects)
