"""Data augmentation (Royle, Dorazio and Link 2007): CD:R in King et al. (2016)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from crmodels.formulations.animals import (
    add_animals,
    add_captures,
    sampled_by,
    starting_N,
    super_population,
)
from crmodels.specification import Specification


def augmented(specification: Specification) -> None:
    """Each of M animals is real with probability psi, and N is their number."""
    M = super_population(specification)
    latent = add_animals(specification, M)
    start = (np.arange(M) < starting_N(specification)).astype(np.int64)
    psi = specification.theta["psi"]
    if "psi" not in specification.priors.bounds:
        # A regression sets it. Draws from the priors can take it past one, where no N is possible.
        pm.Potential("psi_in_range", pt.switch(psi <= 1, 0.0, -np.inf))
        psi = pt.minimum(psi, 1)
    z = pm.Bernoulli("z", psi, dims="animal", initval=start)
    latent.z = sampled_by(z, "membership", specification)
    latent.terms.append(z)
    pm.Deterministic("N", z.sum())
    add_captures(specification, latent, z)
