"""The marginal likelihood (King et al. 2016, section 2.1.1), with N summed out as well."""

from crmodels.formulations.data import observe
from crmodels.specification import Specification


def marginal(specification: Specification) -> None:
    """The sampler sees the parameters alone. N is drawn afterwards from its conditional."""
    says_more = specification.population.n_is_informative or (
        specification.observation.counts_unseen and not specification.observation.is_given_only_seen
    )
    log_likelihood = specification.log_marginal(specification.theta)
    observe(specification, log_likelihood, "seen_likelihood" if says_more else None)
    is_usual = not specification.priors.given and set(specification.theta) == set(
        specification.detection
    )
    if specification.observation.has_sampler and is_usual:
        for variable in specification.theta.values():
            variable.tag.crmodels_step = "own_chain"
