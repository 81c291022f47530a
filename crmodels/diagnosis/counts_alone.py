"""Where no animal is known, whether sigma is."""

from collections.abc import Iterator

import numpy as np

from crmodels.findings import Finding
from crmodels.specification import Fit
from crmodels.variables import fixed_value, prior_draws

INFORMATIVE = 4.0
"""The most that the ends of a prior's 95% interval may differ by, as a factor, to count as such."""


def vague_sigma(fit: Fit) -> Iterator[Finding]:
    """Counts fix little more than N x lambda0 x sigma²."""
    specification, joint = fit.specification, fit.specification.observation.joint
    if joint is None or joint.plan.cases["weight"].max() > 1:
        return
    log_sigma = joint.links(specification.theta)[:, 1]
    if fixed_value(specification.theta.get("sigma", log_sigma)) is not None:
        return
    if (draws := prior_draws(log_sigma, 1000)) is not None:
        low, high = np.nanquantile(draws, [0.025, 0.975], axis=0)
        if (high - low).max() <= np.log(INFORMATIVE):
            return
    yield Finding(
        "vague_sigma",
        True,
        "No animal was located twice, so N leans hard on the prior for sigma, and that prior is "
        f"not informative: its 95% interval spans more than a factor of {INFORMATIVE:g}.",
        "Give sigma a prior from telemetry or from other studies, such as "
        "priors={'sigma': pm.LogNormal.dist(np.log(200), 0.2)}, and report N under a second one.",
    )
