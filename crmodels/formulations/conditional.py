"""The likelihood given the number of animals seen: stage one of Hooten et al.'s recursion."""

import pymc as pm
from pytensor.tensor import TensorVariable

from crmodels.formulations.animals import COMPLETE, add_animals
from crmodels.formulations.data import observe
from crmodels.kernels.data import as_data
from crmodels.priors import Theta, derived
from crmodels.specification import Specification

RECORDED = "conditional_log_likelihood"
"""Draws carry it, so that `pprb` can tell whose they are whichever sampler made them."""


def log_conditional(specification: Specification, theta: Theta) -> TensorVariable:
    """log of the product of f(history) / p*, over the seen animals.

    It divides by the population's p*, and not by each animal's own as equation (13) does: the
    animals seen are a size-biased sample of the effects.
    """
    population = specification.population
    log_history, log_detect, _ = specification.observation.integrate(theta)
    seen = as_data(population.n, "float64") * population.overall(theta, log_detect)
    return specification.log_histories(log_history) + population.log_strata(theta) - seen


def conditional(specification: Specification) -> None:
    """The sampler sees the parameters given n. `crmodels.pprb` then assimilates n."""
    log_likelihood = log_conditional(specification, specification.theta)
    says_more = not specification.observation.is_given_only_seen
    observe(specification, log_likelihood, "seen_likelihood" if says_more else None)
    derived(RECORDED, log_likelihood)


def conditional_effects(specification: Specification) -> None:
    """The sampler also sees the seen animals' effects, as in equations (13) and (26).

    Given the parameters, n says nothing more about those, so `pprb` carries them along.
    """
    population, theta = specification.population, specification.theta
    latent = add_animals(specification, population.n)
    log_detect = population.overall(theta, specification.observation.detectability(theta)[0])
    log_seen = as_data(population.n, "float64") * log_detect - population.log_strata(theta)
    latent.terms += observe(specification, latent.log_likelihood.sum(), COMPLETE)
    latent.terms.append(pm.Potential("given_seen", -log_seen))
    derived(RECORDED, log_conditional(specification, theta))
