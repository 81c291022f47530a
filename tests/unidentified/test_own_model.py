"""The add/subtract step with totals, in a user's own model."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import comb

import crmodels as cr
from crmodels.steps import AddSubtract, Membership
from tests.exact import assert_matches, assert_mean
from tests.unidentified.exact import Exact

M = 9
RATES = np.random.default_rng(0).gamma(1, 0.5, (M, 2, 2))
RATES[1:, 0, 0] = 0
COUNTS = np.array([[1, 0], [4, 2]])
OWN = np.linspace(-1, 0.2, M)


def own_model():
    with pm.Model() as model:
        N = pm.Poisson("N", 4, initval=4)
        z = Membership("z", N, M)
        pm.Poisson("counts", (z[:, None, None] * RATES).sum(axis=0), observed=COUNTS)
        pm.Potential("own", pm.math.switch(z[1], (z * OWN).sum(), -np.inf))
    return model, [N, z]


@pytest.mark.slow
@pytest.mark.parametrize("is_whole", [True, False])
def test_it_has_the_exact_posterior_even_if_told_of_part_of_the_likelihood(is_whole):
    z = np.array(list(itertools.product([0, 1], repeat=M)))
    N, means = z.sum(axis=1), np.tensordot(z, RATES, 1)
    weights = stats.poisson.pmf(COUNTS, means).prod(axis=(1, 2)) * np.exp(z @ OWN) * z[:, 1]
    weights *= stats.poisson.pmf(N, 4) / comb(M, N)
    exact = Exact(weights[:, None] * (N[:, None] == np.arange(M + 1)))

    model, variables = own_model()
    told = {"log_likelihood": OWN, "detected": np.arange(M) == 1} if is_whole else {}
    with model:
        step = AddSubtract(variables, rates=RATES, counts=COUNTS, proposals=10, **told)
        options = {"progressbar": False, "compile_kwargs": {"mode": "NUMBA"}}
        fit = pm.sample(6000, step=step, chains=2, cores=1, random_seed=1, **options)
    assert_matches(fit.posterior["N"], exact)
    assert_mean(fit.posterior["z"][..., 5], exact.mean_of(z[:, 5]))
    # The correction refuses nothing where the step knows the whole likelihood.
    assert (step.share == 1) == is_whole


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rates": RATES}, "go together"),
        ({"rates": RATES, "counts": COUNTS, "proposal": "batch"}, "default proposal"),
        ({"rates": RATES, "counts": COUNTS / 3}, "whole numbers"),
        ({"rates": RATES[:, 0], "counts": COUNTS}, r"needs a row.*\(9, 2, 2\)"),
    ],
)
def test_refusals(settings, message):
    model, variables = own_model()
    with pytest.raises(cr.ModelError, match=message):
        AddSubtract(variables, model=model, **settings)
