"""What the spatial results need from a fit."""

from collections.abc import Iterator

import numpy as np
from pytensor.graph.traversal import ancestors

from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.observation import Geography
from crmodels.specification import Fit, Specification


def geography_of(specification: Specification) -> Geography:
    if (geography := specification.observation.geography) is None:
        raise ModelError("This needs a spatial model. Build one with crmodels.scr.")
    return geography


def unseen(fit: Fit) -> np.ndarray:
    """The animals never seen, shape (size, S)."""
    name = "N_stratum" if fit.specification.population.is_stratified else "N"
    return flat(fit.posterior[name]).reshape(fit.size, -1) - fit.data.n_by_stratum


def centres(fit: Fit) -> Iterator[list[np.ndarray]]:
    """At each draw, the distribution over cells of each group, then of each session's unseen.

    Given the parameters, centres are independent of each other and of N. So this is exact under
    every formulation, and smoother than any centres that were sampled.
    """
    geography = geography_of(fit.specification)
    _check_centres_are_free(fit)
    return geography.centres(fit.values, fit.size)


def _check_centres_are_free(fit: Fit) -> None:
    if (latent := fit.specification.latent) is None:
        return
    terms = [*fit.model.potentials, *fit.model.basic_RVs]
    own = set(latent.terms)
    for term in terms:
        if term not in own and not set(latent.effects.values()).isdisjoint(ancestors([term])):
            raise ModelError(
                f"The term {term.name!r} that was added to this model depends on single "
                "animals, and this result would ignore it. Work from the sampled centres, "
                "`s` in the posterior (with `z`, where there is one)."
            )
