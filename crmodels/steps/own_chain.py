"""The step that runs an observation model's own sampler."""

from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.state import dataclass_state
from threadpoolctl import threadpool_limits

from crmodels.abundance.population import Population
from crmodels.arguments import whole
from crmodels.errors import ModelError
from crmodels.exploration.collapsed import log_posterior, terms_involving
from crmodels.kernels.graphs import Function, value_of
from crmodels.observation.chains import PriorOnN
from crmodels.specification.captures import CAPTURES
from crmodels.steps.base import Point, PointFunction, Stats, Step, StepState, owner


@dataclass_state
class OwnChainState(StepState):
    chain: Any = field()


class OwnChain(Step):
    """Move all the parameters of `crmodels.lists` with "graphs" or latent classes.

    Graphs are drawn exactly, and terms that you add are honoured by Metropolis-Hastings. Latent
    classes have a compiled chain, which takes no added terms. `pm.sample` picks it by itself.

    Parameters
    ----------
    sweeps : int, optional
        For latent classes, the sweeps for each draw.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.lists(cr.datasets.load("hepatitis"), "graphs")
    >>> OwnChain(model.free_RVs, model=model).vars
    [graph, graph_logit]
    """

    name = "own_chain"
    stats_dtypes_shapes: ClassVar[dict] = {"own_chain_accept": (np.float64, [])}
    _state_class = OwnChainState

    def __init__(
        self,
        vars: Any,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Any = None,
        **from_pymc: Any,
    ):
        super().__init__(vars, model := pm.modelcontext(model), rng, **from_pymc)
        specification = owner(model, model.values_to_rvs[self.vars[0]])
        observation = specification.observation
        own = {key: specification.theta[key] for key in specification.detection}
        moved = [model.values_to_rvs[x] for x in self.vars]
        if specification.altered - {CAPTURES} or set(moved) != set(own.values()):
            raise ModelError(
                f"The sampler of the model [{observation}] moves all its parameters together, so "
                "none can be fixed, replaced or given to another step."
            )
        with threadpool_limits(1):
            sampler = observation.sampler(prior_on_N(specification.population))
        assert sampler is not None
        if sweeps is not None and sampler.is_exact:
            raise ModelError("Each draw of this model is exact, so leave sweeps out.")
        self._sampler, self._sweeps = sampler, sweeps and whole(sweeps, "sweeps", 1)
        # Each of these parameters is real, or is positive and sampled as its log.
        self._values = {
            key: (model.rvs_to_values[x].name, model.rvs_to_transforms[x] is not None)
            for key, x in own.items()
        }
        if others := terms_involving(model, moved, [*moved, *specification.data_terms]):
            if not sampler.is_exact:
                raise ModelError(
                    f"The sampler of the model [{observation}] cannot honour {others[0].name!r}, "
                    "which was added to it. Bring knowledge of N in through N_prior, or give "
                    "step=pm.NUTS(), which mixes poorly here."
                )
            self._other_terms = PointFunction(model, [log_posterior(model, others)])

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.chain: Any = None

    def propose(self, point: Point) -> tuple[Point, Stats]:
        if self.tune and self._sampler.is_exact and self._other_terms is None:
            return {}, {}  # exact draws need no burn-in
        if self.chain is None:
            self.chain = self._sampler.start(self.rng)
        drawn = self._sampler.advance(self.chain, self.rng, bool(self.tune), self._sweeps)
        pairs = ((*self._values[key], x) for key, x in drawn.items())
        return {name: np.asarray(np.log(x) if is_log else x) for name, is_log, x in pairs}, {}


def prior_on_N(population: Population) -> PriorOnN:
    total, n, M = population.total, population.n, population.M

    def log_weight(logits: np.ndarray) -> np.ndarray:
        logit = pt.dscalar()
        log_detect, log_miss = -pt.softplus(-logit), -pt.softplus(logit)
        weight = total.log_evidence(n, log_detect, log_miss, {}, M) + n * log_detect
        function = Function([logit], [weight], interpreted=True)
        return np.array([function(x)[0] for x in logits])

    return PriorOnN(
        M,
        lambda N: value_of(total.log_prior(pt.as_tensor(N), {}, M)),
        log_weight if population.n_is_informative else None,
        total.tail == np.inf,
    )
