"""The builder for an observation model of the user's own."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from crmodels.abundance import NPrior
from crmodels.abundance.absent import NoAbundance
from crmodels.builders.assemble import Request
from crmodels.builders.registry import registered
from crmodels.choices import (
    Method,
    NPriorName,
)
from crmodels.errors import ModelError
from crmodels.observation import Observation

_WITHOUT_N = ("marginal", "semi_complete")


@registered()
def from_observation(
    observation: Observation,
    *,
    method: Method = "marginal",
    N_prior: NPriorName | NPrior = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
) -> pm.Model:
    """Build a model around a subclass of `crmodels.observation.Observation`.

    The keywords are those of `closed`. If the class does not count the unseen, the model has no N,
    and takes neither `N_prior` nor `M`.

    Examples
    --------
    >>> import crmodels as cr
    >>> observation = cr.m0(cr.datasets.load("voles")).crmodels.observation
    >>> cr.from_observation(observation, method="augmented", M=116).free_RVs
    [p, psi, z]
    """
    if not isinstance(observation, Observation):
        raise ModelError("observation must be an instance of crmodels.observation.Observation.")
    request = Request(observation.data, method, N_prior, M, priors, explicit_N, pseudo_prior, name)
    if observation.counts_unseen:
        return request.assemble(observation, request.population())
    if N_prior != "jeffreys" or M is not None or explicit_N or method not in _WITHOUT_N:
        raise ModelError(
            f"{observation} takes the animals seen as given, so it has no N. Leave out N_prior, M "
            f"and explicit_N, and use one of the methods {', '.join(map(repr, _WITHOUT_N))}."
        )
    return request.assemble(observation, NoAbundance(observation.data.n_by_stratum))
