"""The steps as PyMC step methods, and in models that a user has extended."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import stats

import crmodels as cr
from crmodels import steps
from tests.exact import assert_matches, assert_mean, exact_m0, reference_model

DATA = cr.datasets.load("simulated_m0")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"method": "augmented"}, {"membership": ["z"], "effects": ["epsilon"]}),
        ({"method": "ordered"}, {"abundance": ["N"], "effects": ["epsilon"]}),
        ({"method": "count_prior"}, {"add_subtract": ["N", "z"], "effects": ["epsilon"]}),
        ({"method": "semi_complete", "explicit_N": True}, {"abundance": ["N"]}),
    ],
)
def test_pymc_picks_them(options, expected):
    chosen = assign_step_methods(cr.mh(DATA, M=80, **options))[1]
    assert {
        x.name: [v.name for v in own] for x, own in chosen.items() if x is not pm.NUTS
    } == expected


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("augmented", lambda m: steps.MembershipGibbs([m["z"]], model=m)),
        ("augmented", lambda m: steps.EffectsGibbs([m["epsilon"]], model=m)),
        ("augmented", lambda m: steps.CollapsedMove(model=m)),
        ("ordered", lambda m: steps.AbundanceGibbs([m["N"]], model=m)),
        ("count_prior", lambda m: steps.AddSubtract([m["N"], m["z"]], model=m, proposal="batch")),
    ],
)
def test_state_is_restorable_and_a_pickled_step_carries_on(method, make):
    model = cr.mh(DATA, M=80, method=method)
    step = make(model)

    def run(step, point, count=15):
        for _ in range(count):
            point = step.step(point)[0]
        return point

    step.start_chain(np.random.default_rng(1))
    middle = run(step, start := model.initial_point())
    state, copy = step.sampling_state, cloudpickle.loads(cloudpickle.dumps(step))
    end = run(step, middle)
    assert any(not np.array_equal(end[name], middle[name]) for name in end)
    step.sampling_state = state
    np.testing.assert_equal(run(step, middle), end)
    np.testing.assert_equal(run(copy, middle), end)
    step.start_chain(np.random.default_rng(1))  # nothing leaks from one chain to the next
    np.testing.assert_equal(run(step, start), middle)


def test_chains_are_seeded_apart_and_alike_on_several_cores():
    model = reference_model("simulated_m0", method="count_prior")
    options = {"tune": 50, "chains": 2, "random_seed": 3, "check": False, "progressbar": False}
    one, two = (
        cr.sample(model, 60, cores=cores, add_subtract={"proposal": "any"}, **options)
        for cores in (1, 2)
    )
    assert one.posterior["z"].equals(two.posterior["z"])
    assert not np.array_equal(*one.posterior["N"])
    assert 0.2 < one.sample_stats["add_subtract_accept"].mean() < 1


@pytest.mark.parametrize("collapse", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "count_prior"},
        pytest.param({"method": "augmented"}, marks=pytest.mark.slow),
        pytest.param({"method": "ordered"}, marks=pytest.mark.slow),
        pytest.param({"method": "semi_complete", "explicit_N": True}, marks=pytest.mark.slow),
    ],
    ids=lambda options: options["method"],
)
def test_a_count_that_depends_on_N_is_honoured(options, collapse):
    with reference_model("simulated_m0", **options) as model:
        pm.Poisson("tracks", 2 * model["N"], observed=60)
    exact = exact_m0([14, 5], 3, 100, lambda N: stats.poisson.logpmf(60, 2 * N))
    fit = cr.sample(
        model, 2500, tune=400, chains=2, cores=1, random_seed=1, collapse=collapse, check=False
    )
    assert_matches(fit.posterior["N"], exact, least_ess=200)


def test_a_measurement_of_an_effect_is_honoured():
    with cr.mh(
        DATA, method="augmented", M=60, priors={"mu": -1.0, "sigma": 1.0, "psi": 0.6}
    ) as model:
        pm.Normal("activity", model["epsilon"][0], 0.5, observed=-1.0)
    fit = cr.sample(model, 4000, tune=300, chains=2, cores=1, random_seed=1, check=False)
    u = np.linspace(-6, 6, 601)
    caught = stats.binom.pmf(DATA.capture_counts[0], 3, stats.logistic.cdf(u - 1))
    weights = stats.norm.pdf(u) * stats.norm.pdf(-1, u, 0.5) * caught
    assert_mean(fit.posterior["epsilon"][..., 0], weights @ u / weights.sum())


def test_a_copy_of_the_model_gets_the_same_steps():
    copied = reference_model("voles", method="count_prior").copy()
    assert {step.name for step in assign_step_methods(copied)[1]} == {"nuts", "add_subtract"}
