"""The semi-complete data likelihood (King et al. 2016, section 3)."""

import pymc as pm

from crmodels.formulations.animals import COMPLETE, add_animals, add_N, log_arrangements
from crmodels.formulations.data import observe
from crmodels.specification import Specification


def semi_complete(specification: Specification, explicit_N: bool = False) -> None:
    """The sampler sees the seen animals' effects: equation (3.1).

    N is summed out (SCD2), or with `explicit_N` is sampled (SCD1).
    """
    population, theta, n = specification.population, specification.theta, specification.data.n
    latent = add_animals(specification, n)
    log_detect, log_miss = specification.unseen.detectability(theta)
    if explicit_N:
        N = latent.N = add_N(specification, "abundance")
        latent.terms.append(N)
        unseen = log_arrangements(N, n) + (N - n) * population.overall(theta, log_miss)
        unseen += population.log_strata(theta)
    else:
        unseen = population.log_evidence(theta, log_detect, log_miss)
    latent.terms += observe(specification, latent.log_likelihood.sum(), COMPLETE)
    latent.terms.append(pm.Potential("unseen", unseen))
