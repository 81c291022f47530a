import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.steps import AddSubtract, Membership
from tests.exact import assert_mean
from tests.likelihood import assert_frequencies

NUMBA = {"compile_kwargs": {"mode": "NUMBA"}}
EACH, DETECTED = np.log([0.2, 0.9, 0.1, 0.5, 0.7, 0.3]), np.array([1, 0, 1, 0, 0, 0], dtype=bool)
PRIORS = {
    "poisson": (lambda: pm.Poisson("N", 4, initval=3), stats.poisson(4).logpmf),
    "uniform": (lambda: pm.DiscreteUniform("N", 0, 6, initval=3), lambda N: 0.0),
}


def tiny(prior, extra=lambda z: 0.0):
    with pm.Model() as model:
        z = Membership("z", PRIORS[prior][0](), 6)
        pm.Potential("y", pt.where(z, EACH, np.where(DETECTED, -np.inf, 0)).sum() + extra(z))
    states = np.array([z for z in itertools.product([0, 1], repeat=6) if z[0] and z[2]])
    N = states.sum(axis=1)
    log_weights = PRIORS[prior][1](N) - np.log(special.comb(6, N)) + states @ EACH
    return model, states, special.softmax(log_weights + [extra(z) for z in states])


def run(step, model, kept, thin):
    step.start_chain(np.random.default_rng(1))
    point, states, stats = model.initial_point(), [], []
    for i in range(-300, kept * thin):
        step.tune = i < 0
        point, (own,) = step.step(point)
        assert point["z"].sum() == point["N"]
        if i >= 0 and i % thin == 0:
            states.append(point["z"])
            stats.append(own)
    return np.array(states), stats


@pytest.mark.parametrize("proposal", ["undetected", "any", "batch"])
@pytest.mark.parametrize("prior", PRIORS)
def test_long_run_distribution_matches_enumeration(prior, proposal):
    """With 100 proposals an iteration the draws are independent. N runs from n to M."""
    model, states, exact = tiny(prior)
    options = {"log_likelihood": EACH, "detected": DETECTED, "proposal": proposal, "proposals": 100}
    drawn, stats = run(AddSubtract(model.free_RVs, model=model, **options), model, 10_000, 1)
    assert_frequencies([(drawn == z).all(axis=1).sum() for z in states], exact)
    assert 0.1 < np.mean([x["add_subtract_accept"] for x in stats]) < 0.9
    assert (stats[-1]["add_subtract_batch"] > 1) == (proposal == "batch")


def test_terms_left_out_of_the_likelihood_are_honoured():
    model, states, exact = tiny("poisson", lambda z: 1.5 * z[1] * z[3] - z[5])
    step = AddSubtract(
        model.free_RVs, model=model, log_likelihood=EACH, detected=DETECTED, proposals=20
    )
    drawn = run(step, model, 3000, 12)[0]
    assert_frequencies([(drawn == z).all(axis=1).sum() for z in states], exact)


@pytest.mark.slow
def test_latent_identity():
    """Three unmarked samples, each left by an unknown animal: who is detected keeps changing."""
    M, rate = 5, np.array([0.3, 0.6, 1.0, 1.5, 2.2])
    with pm.Model():
        N = pm.Poisson("N", 2.5, initval=3)
        z = Membership("z", N, M)
        owner = pm.Categorical("owner", np.ones(M) / M, shape=3, initval=[0, 1, 2])
        y = pt.eq(owner[:, None], np.arange(M)).sum(axis=0)
        each = y * np.log(rate) - rate
        pm.Potential("y", pt.where(z, each, pt.where(y > 0, -np.inf, 0)).sum())
        step = AddSubtract([N, z], log_likelihood=each, detected=y > 0, proposals=5)
        fit = pm.sample(
            5000, step=step, chains=2, cores=1, random_seed=1, progressbar=False, **NUMBA
        )
    states = np.array(list(itertools.product([0, 1], repeat=M)))
    size, total = states.sum(axis=1), states @ rate
    weights = stats.poisson.pmf(size, 2.5) / special.comb(M, size) * total**3 * np.exp(-total)
    assert_mean(fit.posterior["N"], weights @ size / weights.sum())
    for i in range(M):
        assert_mean(fit.posterior["z"][..., i], weights @ states[:, i] / weights.sum())
    assert len(np.unique(np.sort(fit.posterior["owner"]).reshape(-1, 3), axis=0)) > 20


def test_a_bare_pm_sample_of_a_users_model_says_what_to_call():
    with pytest.raises(cr.ModelError, match=r"AddSubtract\(\[N, z\], log_likelihood"):
        pm.sample(model=tiny("poisson")[0], **NUMBA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda z: {"proposal": "all"}, "Use one of"),
        (lambda z: {"proposals": 0}, "at least 1"),
        (lambda z: {"log_likelihood": z * EACH}, "must not depend on N or z"),
        (lambda z: {"detected": DETECTED[::-1].copy()}, "detected animal must have z = 1"),
    ],
)
def test_bad_arguments(options, message):
    model = tiny("poisson")[0]
    options = {"log_likelihood": EACH, "detected": DETECTED} | options(model["z"])
    with pytest.raises(cr.ModelError, match=message):
        AddSubtract(model.free_RVs, model=model, **options).step(model.initial_point())


def test_N_stays_put_when_M_is_n():
    model = cr.m0(cr.datasets.load("voles"), method="count_prior", M=56)
    drawn = run(AddSubtract([model["N"], model["z"]], model=model), model, 20, 1)[0]
    assert drawn.all()
