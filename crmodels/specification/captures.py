"""The distribution of the observed variable `captures`, on which the specification travels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.graphs import Function
from crmodels.observation import Observation
from crmodels.specification.blueprint import Blueprint
from crmodels.specification.model import Specification
from crmodels.specification.pointwise import log_each
from crmodels.variables import Drawn, called_from, substituted

CAPTURES = "captures"
OTHER_DATA = (
    "`captures` was given other values than the study's, and this model cannot give those a "
    "probability. Build a model for them with the same builder."
)


class CaptureHistories(Drawn):
    """The captures of the n animals that were seen, given the parameters and that they were seen.

    Its value is `Observation.observed`. Its log probability has an entry an animal, with effects
    integrated out under every method.

    Parameters
    ----------
    inputs : sequence of tensors
        The named variables that it depends on.
    log_probability : tensor
        That of the study's own data.
    expected : tensor, optional
        With unidentified records, the means of its Poisson counts given the animals.
    """

    blueprint: Blueprint

    def __init__(
        self,
        specification: Specification,
        inputs: Sequence[TensorVariable],
        log_probability: TensorVariable,
        expected: TensorVariable | None = None,
    ):
        self.observed = specification.observation.observed()
        super().__init__("CaptureHistories", self.observed.shape)
        self._blanks = [x.type() for x in inputs]
        theta = {
            key: x
            for key, x in specification.theta.items()
            if x in inputs or isinstance(x, Constant)
        }
        self._logp, *values = substituted(
            [log_probability, *theta.values()], dict(zip(inputs, self._blanks, strict=True))
        )
        self._theta = dict(zip(theta, values, strict=True))
        self._expected = None
        if expected is not None:
            means = substituted([expected], dict(zip(inputs, self._blanks, strict=True)))
            self._expected = Function(self._blanks, means, interpreted=True)

    @property
    def _specification(self) -> Specification:
        return self.blueprint.unbound

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        given = dict(zip(self._blanks, parameters, strict=True))
        values = {
            key: x.data if isinstance(x, Constant) else given[x] for key, x in self._theta.items()
        }
        self._specification.priors.check_in_range(values)
        if self._expected is not None:
            return rng.poisson(self._expected(*parameters)[0].clip(max=1e15))
        return self._specification.observation.draw_observed(values, rng)

    def logp(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        self._refuse_unsuited_caller()
        given = dict(zip(self._blanks, parameters, strict=True))
        if not isinstance(value, Constant):
            same = pt.eq(value.size, self.observed.size) & pt.eq(value, self.observed).all()
            return CheckAndRaise(ModelError, OTHER_DATA)(*substituted([self._logp], given), same)
        if np.array_equal(value.data, self.observed):
            return substituted([self._logp], given)[0]
        other = log_each(
            self.observation_of(value.data), self._specification.population, self._theta
        )
        return substituted([other], given)[0]

    def observation_of(self, value: np.ndarray) -> Observation:
        """The observation model of other captures of the same animals."""
        specification = self._specification
        if specification.latent or specification.is_stage_one or value.shape != self.shape:
            raise ModelError(OTHER_DATA)
        if (other := specification.observation.for_observed(value)) is None:
            raise ModelError(OTHER_DATA)
        return other

    def _refuse_unsuited_caller(self) -> None:
        """PyMC would hold discrete variables still, or move N without z, and say nothing."""
        specification = self._specification
        if not called_from("pymc.tuning", "pymc.smc"):
            return
        if any(x.dtype == "int64" and x in self._blanks for x in self._theta.values()):
            raise ModelError(
                "find_MAP, find_hessian and sample_smc cannot handle the discrete parameter of the "
                f"model [{specification.observation}]. Use crmodels.sample."
            )
        if (latent := specification.latent) is not None and latent.is_discrete:
            raise ModelError(
                "find_MAP, find_hessian and sample_smc cannot handle the discrete variables of "
                f"method={specification.method!r}. Build the model with method='marginal'."
            )


def is_captures(variable: Any) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, CaptureHistories)
