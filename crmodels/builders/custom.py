"""The builder for an observation model of the user's own."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from crmodels.builders.assemble import Request
from crmodels.errors import ModelError
from crmodels.observation import Observation


def from_observation(
    observation: Observation,
    *,
    method: str = "marginal",
    N_prior: Any = "jeffreys",
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
) -> pm.Model:
    """Build a model around a subclass of `crmodels.observation.Observation`.

    The keywords are those of `closed`.

    Examples
    --------
    >>> import crmodels as cr
    >>> observation = cr.m0(cr.datasets.load("voles")).crmodels.observation
    >>> cr.from_observation(observation, method="augmented", M=116).free_RVs
    [p, psi, z]
    """
    if not isinstance(observation, Observation):
        raise ModelError("observation must be an instance of crmodels.observation.Observation.")
    request = Request(observation.data, method, N_prior, M, priors, explicit_N, pseudo_prior)
    return request.assemble(observation, request.population())
