"""What the step methods share, above all how they stay right in a model that a user has extended.

Each step's update is reversible for the terms that it knows. If the model has other terms that
depend on the step's variables, the update becomes a Metropolis-Hastings proposal, accepted by the
ratio of those terms alone; tuning then shrinks it until it is accepted often enough.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.compat import SeededPerChain
from crmodels.errors import ModelError
from crmodels.exploration.collapsed import log_posterior, terms_involving
from crmodels.kernels.graphs import Function, with_data_once
from crmodels.specification import Latent, Specification, specifications_of
from crmodels.specification.lookup import specification_named
from crmodels.variables import substituted

Point = dict[str, np.ndarray]
Stats = dict[str, Any]
_GIVEN_TO_EVERY_STEP = {"blocked", "initial_point", "compile_kwargs"}


class PointFunction:
    """Graphs of a model's variables, as a function of a sampler's point and of `extra` inputs."""

    def __init__(
        self,
        model: pm.Model,
        outputs: Sequence[Any],
        extra: Sequence[Any] = (),
        interpreted: bool = False,
    ):
        outputs = model.replace_rvs_by_values([pt.as_tensor(x) for x in outputs]) if outputs else []
        needed = set(ancestors(outputs))
        # A length in an input's type would make another study compile it again.
        inputs = {
            x: pt.tensor(dtype=x.dtype, shape=[k if k == 1 else None for k in x.type.shape])
            for x in model.value_vars
            if x in needed
        }
        self.names = [value.name for value in inputs]
        outputs = with_data_once(substituted(outputs, inputs))
        self.function = Function([*inputs.values(), *extra], outputs, interpreted)
        if outputs:
            self.function.compile()

    def __call__(self, point: Point, *extra: Any) -> Sequence[np.ndarray]:
        values = [point[name] for name in self.names]
        return self.function(*values, *extra) if self.function.outputs else ()


@dataclass_state
class StepState(StepMethodState):
    tune: bool = field()
    tuned: int = field()
    share: float = field()


class Step(SeededPerChain, BlockedStep):
    """A step whose `propose` leaves the known part of the posterior invariant, reversibly.

    Attributes
    ----------
    share : float
        How much of its full update the step attempts: one, unless the model was extended.
    """

    name: str
    part: str | None = None
    _state_class: type = StepState

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """PyMC hands one class all the variables that it claims: make a step for each builder."""
        model, parts = pm.modelcontext(kwargs.get("model")), {}  # type: ignore[var-annotated]
        given = kwargs.get("vars", args[0] if args else None)
        for value in given if isinstance(given, list | tuple) else ():
            variable = model.values_to_rvs.get(value, value)
            if hasattr(variable.tag, "crmodels_step"):
                parts.setdefault(owner(model, variable).prefix, []).append(value)
        if len(parts) < 2:
            return super().__new__(cls, *args, **kwargs)
        rngs = get_random_generator(kwargs.get("rng")).spawn(len(parts))
        pairs = zip(parts.values(), rngs, strict=True)
        return CompoundStep([cls(**kwargs | {"vars": own, "rng": rng}) for own, rng in pairs])

    def __init__(self, vars: Any, model: pm.Model, rng: Any, **from_pymc: Any):
        if unknown := sorted(from_pymc.keys() - _GIVEN_TO_EVERY_STEP):
            raise ModelError(
                f"{type(self).__name__} has no setting {unknown[0]!r}. Correct it or leave it out."
            )
        self.vars = get_value_vars_from_user_vars(vars, model)
        self.rng, self.tune = get_random_generator(rng), True
        self._other_terms: PointFunction | None = None
        self.reset_tuning()

    def own(self, model: pm.Model) -> tuple[Specification, Latent]:
        """The builder's model that has this step's variables, or else the name `part`."""
        if self.part is None:
            specification = owner(model, model.values_to_rvs[self.vars[0]])
        else:
            specification = specification_named(model, self.part)
        if specification.latent is None:
            raise ModelError(
                f"{type(self).__name__} has nothing to do under method={specification.method!r}."
            )
        return specification, specification.latent

    def correct_for_others(self, model: pm.Model, changed: Sequence[Any]) -> None:
        """Find the terms of a user's that depend on the `changed` variables."""
        if others := terms_involving(model, changed, self.own(model)[1].terms):
            self._other_terms = PointFunction(model, [log_posterior(model, others)])

    def start_chain(self, rng: Any) -> None:
        self.rng = get_random_generator(rng, copy=False)
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self.tuned, self.share = 0, 1.0

    def propose(self, point: Point) -> tuple[Point, Stats]:
        """The changed entries of the point, and the step's statistics."""
        raise NotImplementedError

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        changes, stats = self.propose(point)
        proposal, accepted = {**point, **changes}, True
        if self._other_terms is not None:
            log_ratio = float(self._other_terms(proposal)[0]) - float(self._other_terms(point)[0])
            accepted = -self.rng.exponential() < log_ratio
            if self.tune:
                change = np.exp((accepted - 0.4) * 2 / np.sqrt(self.tuned + 4))
                self.share = float(np.clip(self.share * change, 1e-6, 1.0))
        self.tuned += bool(self.tune)
        stats[f"{self.name}_accept"] = accepted * stats.get(f"{self.name}_accept", 1.0)
        return proposal if accepted else point, [stats]

    def choose(self, start: int, stop: int) -> np.ndarray:
        """The animals to update now."""
        if self.share == 1:
            return np.arange(start, stop)
        count = int(np.ceil(self.share * (stop - start)))
        return start + np.sort(self.rng.permutation(stop - start)[:count])

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        is_ours = getattr(var.tag, "crmodels_step", None) == cls.name
        return Competence.IDEAL if is_ours else Competence.INCOMPATIBLE


def owner(model: pm.Model, variable: TensorVariable) -> Specification:
    found = specifications_of(model)
    own = (x for x in found if variable in (x.latent.terms if x.latent else x.theta.values()))
    return next(own, found[0])
