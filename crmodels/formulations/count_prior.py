"""A count prior on N with unordered z (*N prior data augmentation*, equations 1 and 3)."""

from crmodels.distributions import Membership
from crmodels.formulations.animals import (
    add_animals,
    add_captures,
    add_N,
    sampled_by,
    super_population,
)
from crmodels.specification import Specification


def count_prior(specification: Specification) -> None:
    """N has its own prior, and any N of the M animals may be the real ones."""
    M = super_population(specification)
    latent = add_animals(specification, M)
    N = latent.N = add_N(specification, "add_subtract")
    z = latent.z = Membership("z", N, M, dims="animal")
    latent.terms += [N, sampled_by(z, "add_subtract", specification)]
    add_captures(specification, latent, z)
