"""Strata that each have their own detection, and too few recaptures to fix it.

Each one's N is then skewed upward by about its relative variance. In the total those skews add up,
while the errors average out, so the interval can miss N altogether.
"""

from collections.abc import Iterator

import numpy as np

from crmodels.abundance.population import Population
from crmodels.captures.values import listed
from crmodels.draws import flat
from crmodels.findings import Finding
from crmodels.specification import Fit

MOST_SKEW = 1.0
"""Summed over the strata, in posterior SDs of N."""
MOST_VARIANCE = 0.5
"""Of one stratum's log p*. Above it, the flat prior on the shares lifts that N by over 0.7 SD."""


def summed_skew(fit: Fit) -> Iterator[Finding]:
    specification, posterior = fit.specification, fit.posterior
    population = specification.population
    # A formula for abundance, or shares of the user's own, hold the strata together.
    is_flat = type(population) is Population and population.shares is None
    if not is_flat or "pi" in specification.priors or "p_detect_stratum" not in posterior:
        return
    if fit.N is None or "N_stratum" not in posterior or not np.ptp(fit.N):
        return
    own = flat(posterior["p_detect_stratum"]) / flat(posterior["p_detect"])[:, None]
    variance = np.log(own.clip(1e-300)).var(axis=0)
    sizes = np.median(flat(posterior["N_stratum"]), axis=0)
    skew = (sizes @ variance) / sizes.sum() / np.log(fit.N.astype(float)).std()
    remedy = (
        "Pool strata that are alike, let them share their detection, or model their sizes with "
        "crmodels.stratified."
    )
    if skew > MOST_SKEW and len(sizes) > 2:
        message = (
            f"N is likely too high, and its interval may miss it. Each of the {len(sizes)} strata "
            "has its own detection and few animals seen twice, which skews its N upward, and in "
            "the total those skews add up."
        )
        yield Finding("small_strata", True, message, remedy)
    elif fit.data.kind != "histories" and (is_weak := variance > MOST_VARIANCE).any():
        message = (
            f"The data say little of the size of stratum {listed(fit.data.strata.index[is_weak])}, "
            "so the prior of equal shares draws it toward the others."
        )
        yield Finding("small_strata", True, message, f"Fit it by itself. Or else: {remedy}")
