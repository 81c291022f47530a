"""The DCM against quadrature, with its gamma noise summed out and with it sampled."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import crmodels as cr
from tests.exact import assert_mean, ess

SEEN, X = np.array([11, 22, 0, 8]), np.array([0.0, 1.0, -2.0, 0.2])
CAUGHT, OCCASIONS = np.resize([1, 2, 3, 2, 1], SEEN.sum()), 5


def dcm(**options):
    """Four strata say little of `dispersion`, so its posterior keeps the prior's long tail."""
    strata = pd.DataFrame({"x": X}, index=list("abcd"))
    stratum = np.repeat(strata.index, SEEN)
    data = cr.Captures.from_counts(CAUGHT, OCCASIONS, stratum=stratum, strata=strata)
    priors = {
        "p": pm.Beta.dist(1, 1),
        "abundance_coef": pm.Normal.dist([3, 0], [2.5, 1.5]),
        "dispersion": pm.LogNormal.dist(1.5, 1.5),
    }
    return cr.stratified(data, "~ x", family="dcm", priors=priors, **options)


@cache
def exact():
    """The midpoints of log dispersion, their posterior, and the posterior mean of N.

    Thinning a negative binomial N_s by p* leaves a negative binomial n_s.
    """
    log_a = np.arange(-5, 11, 0.25) + 0.125
    axes = np.linspace(0.12, 0.52, 17), np.linspace(-3, 10, 105), np.linspace(-4, 5, 73)
    p, b0, b1 = np.meshgrid(*axes, indexing="ij", sparse=True)
    p_detect = 1 - (1 - p) ** OCCASIONS
    given_seen = stats.binom.logpmf(CAUGHT, OCCASIONS, p[..., None]) - np.log(p_detect)[..., None]
    rest = given_seen.sum(axis=-1) + stats.norm.logpdf(b0, 3, 2.5) + stats.norm.logpdf(b1, 0, 1.5)
    rate = np.exp(b0[..., None] + b1[..., None] * X)
    mean, masses, unseen = rate * p_detect[..., None], [], []
    for a in np.exp(log_a):
        ways = special.gammaln(a + SEEN) - special.gammaln(a) + a * np.log(a)
        counts = ways + SEEN * np.log(mean) - (a + SEEN) * np.log(a + mean)
        weights = np.exp(rest + counts.sum(axis=-1) + stats.norm.logpdf(np.log(a), 1.5, 1.5))
        masses.append(weights.sum())
        unseen.append((weights * ((rate - mean) * (a + SEEN) / (a + mean)).sum(axis=-1)).sum())
    return log_a, np.array(masses) / sum(masses), SEEN.sum() + sum(unseen) / sum(masses)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("M", [None, 200], ids=["summed out", "sampled"])
def test_the_dispersion_and_its_tail(M):
    """A bound on N ties the strata together, so the noise is then sampled. None of N nears it."""
    log_a, pmf, mean_N = exact()
    model = dcm(M=M)
    assert ("stratum_noise" in [x.name for x in model.free_RVs]) == (M is not None)
    posterior = cr.sample(model, 4000, random_seed=1, progressbar=False, check=False).posterior
    draws = posterior["dispersion"].to_numpy()
    assert ess(draws, "bulk") >= 2000 and ess(draws, "tail") >= 2000
    assert_mean(posterior["N"], mean_N)
    for sampled, values in (np.log(draws), log_a), (draws, np.exp(log_a)):
        mean = values @ pmf
        assert_mean(sampled, mean, np.sqrt((values - mean) ** 2 @ pmf))
    for edge in 0.0, 2.0, 4.5, 6.0:
        above = pmf[log_a > edge].sum()
        assert_mean(np.log(draws) > edge, above, np.sqrt(above * (1 - above)))
