"""The marginal likelihood (King et al. 2016, section 2.1.1), with N summed out as well."""

import pymc as pm

from crmodels.specification import Specification


def marginal(specification: Specification) -> None:
    """The sampler sees the parameters alone. N is drawn afterwards from its conditional."""
    pm.Potential("captures", specification.log_marginal(specification.theta))
