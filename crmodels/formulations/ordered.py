"""A super-population whose first N are real (Durban and Elston 2005): CD:DE in King et al."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.compat import group
from crmodels.formulations.animals import (
    add_animals,
    add_captures,
    add_N,
    log_arrangements,
    super_population,
)
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import value_of
from crmodels.priors import Theta
from crmodels.specification import Latent, Specification


def ordered(specification: Specification, pseudo_prior: Any = None) -> None:
    """N has its own prior, and z follows from it.

    With a pilot fit as `pseudo_prior`, the effects of the animals beyond N follow the distribution
    of an unseen animal's effects at the pilot's medians. That helps N to mix, and leaves its
    posterior as it was.
    """
    M = super_population(specification)
    latent = add_animals(specification, M)
    N = latent.N = add_N(specification, "abundance")
    z = pm.Deterministic("z", pt.cast(as_data(np.arange(M)) < N, "int64"), dims="animal")
    latent.terms += [N, pm.Potential("arrangements", log_arrangements(N, specification.data.n))]
    add_captures(specification, latent, z)
    if pseudo_prior is not None:
        log_ratio = _pseudo_prior_ratio(specification, latent, pseudo_prior)
        latent.terms.append(pm.Potential("pseudo_prior", ((1 - z) * log_ratio).sum()))
        latent.log_likelihood = latent.log_likelihood - log_ratio


def _pseudo_prior_ratio(specification: Specification, latent: Latent, pilot: Any) -> TensorVariable:
    """log(pseudo-prior / prior) of each animal's effects."""
    observation, posterior = specification.observation, group(pilot, "posterior")
    case, medians = latent.case, {}
    for name, draws in specification.values(posterior, total=False).items():
        median = np.median(draws, axis=0)
        medians[name] = median / median.sum() if name.endswith("_probs") else median
    fixed: Theta = {name: as_data(value) for name, value in medians.items()}
    numeric = observation.numeric(fixed)
    latent.pseudo_prior = [value_of(x) for x in numeric]

    def log_prior(theta: Theta) -> Any:
        priors = observation.effect_distributions(theta, case).items()
        return sum(pm.logp(x, latent.effects[name], warn_rvs=False) for name, x in priors)

    log_miss = value_of(observation.detectability(fixed)[1])
    log_miss = as_data(np.r_[np.zeros(len(observation.group_counts)), log_miss])[case]
    log_unseen = log_prior(fixed) + observation.log_history_given(fixed, case, latent.effects)
    return log_unseen - log_miss - log_prior(specification.theta)
