"""The observed variable's `logp` and `random`, against each other and against the simulator."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import crmodels as cr
from crmodels.exploration.collapsed import log_posterior
from crmodels.kernels.graphs import Function, value_of
from crmodels.kernels.op import KernelOp
from crmodels.observation import Observation
from tests.exact import assert_matches, exact_m0, reference_model
from tests.likelihood import DETECTORS, MASK, all_histories, assert_frequencies, quietly
from tests.pymc_calls.cases import BUILDERS, HISTORIES, METHODS, PLOTS, Case, sample

EVERY = all_histories(3)
CLOSED = {
    "b": ({"p": "~ Time + B"}, {"p_coef": [-1.0, 0.4, 0.9]}),
    "rare": ({"p": "~ b"}, {"p_coef": [-40.0, 40.0]}),
    "normal": ({"heterogeneity": "logit_normal"}, {"mu": -12.0, "sigma": 4.0}),
    "probit": ({"heterogeneity": "logit_normal", "link": "probit"}, {"mu": -1.0, "sigma": 1.0}),
    "beta": ({"heterogeneity": "beta"}, {"p": 0.05, "concentration": 1.5}),
    "mixture": (
        {"heterogeneity": "mixture"},
        {"mu": -3, "class_gap": 3, "class_probs": [0.9, 0.1]},
    ),
}


@pytest.mark.parametrize(("options", "values"), CLOSED.values(), ids=CLOSED)
def test_draws_have_the_probabilities_that_logp_gives(options, values):
    y = np.tile(EVERY, (300, 1))
    model = cr.closed(cr.Captures.from_histories(y), **options, priors=values)
    probabilities = np.exp(value_of(pm.logp(model["captures"], y)))[:7]
    drawn = pm.draw(model["captures"], 10, random_seed=1, mode="FAST_COMPILE").reshape(-1, 3)
    assert_frequencies(np.bincount(drawn @ [4, 2, 1], minlength=8)[1:], probabilities)


def test_each_animal_keeps_its_covariate_and_its_stratum():
    size = np.repeat([1.0, 2.0, 4.0], 700)
    y, sampled = np.tile([1, 1, 0], (2100, 1)), np.array([[1, 1, 1], [1, 1, 0]])
    data = cr.Captures.from_histories(
        y, individuals={"size": size}, stratum=np.arange(2100) % 2, sampled=sampled
    )
    model = cr.closed(data, "~ size", covariates={"size": "normal"})
    values = {"p_coef": np.array([-3.0, 1.0]), "size_mean": 2.0, "size_sd": 1.0}
    drawn = model.crmodels.observation.draw_observed(values, np.random.default_rng(1))
    assert not drawn[1::2, 2].any()
    for x in 1, 2, 4:
        expected = stats.binom(3, special.expit(x - 3)).pmf([1, 2, 3])
        counts = np.bincount(drawn[::2][size[::2] == x].sum(axis=1), minlength=4)[1:]
        assert_frequencies(counts, expected / expected.sum())


@pytest.mark.parametrize(
    ("kind", "options", "values"),
    [
        ("proximity", {"g0": "~ bk"}, {"g0_coef": [-1.0, 1.5], "sigma": 30.0}),
        (
            "multi",
            {"sigma": "~ h2"},
            {"g0": 0.5, "sigma": 12.0, "sigma_gap": 1.0, "class_probs": [0.7, 0.3]},
        ),
        ("count", {}, {"g0": 0.4, "sigma": 25.0}),
        ("count", {"counts": "binomial"}, {"g0": 0.4, "sigma": 25.0}),
    ],
)
def test_spatial_draws_match_those_of_animals_that_happen_to_be_seen(kind, options, values):
    y = np.zeros((3000, 3, 3), dtype=int)
    y[:, 0, 0] = y[:, 1, 1] = 1
    usage = np.array([[1, 1, 0], [1, 1, 1], [1, 1, 1]]) * (3 if kind == "count" else 1)
    data = cr.Captures.from_spatial(y, DETECTORS, detector_type=kind, usage=usage)
    observation, rng = cr.scr(data, MASK, **options).crmodels.observation, np.random.default_rng(1)
    values = {name: np.asarray(x) for name, x in values.items()}
    drawn = [
        draw(observation, values, rng)
        for draw in (type(observation).draw_observed, Observation.draw_observed)
    ]
    table = np.array([np.bincount(x.clip(max=5), minlength=6)[1:] for x in drawn])
    assert stats.chi2_contingency(table[:, table.sum(axis=0) > 20]).pvalue > 1e-4


def test_vague_priors_still_give_studies():
    vague = {"mu": pm.Normal.dist(0, 100), "sigma2": pm.InverseGamma.dist(0.01, 0.01)}
    models = [
        cr.mh(HISTORIES, priors=vague),
        Case("scr", "marginal").build(priors={"sigma": pm.LogNormal.dist(0, 3)}),
    ]
    for model in models:
        drawn = pm.draw(model["captures"], 100, random_seed=1, mode="FAST_COMPILE")
        assert drawn.reshape(100, model.crmodels.data.n, -1).any(axis=2).all()


def test_a_removal_study_is_replicated_as_one():
    model = cr.m0(
        cr.Captures.from_histories(np.repeat(np.eye(3), [30, 15, 8], 0), lost=[True] * 53)
    )
    assert (
        pm.draw(model["captures"], 20, random_seed=1, mode="FAST_COMPILE").sum(axis=2) == 1
    ).all()


def test_other_histories_get_their_own_probability_and_posterior():
    y = np.tile(EVERY, (3, 1))
    other = np.where(np.arange(21)[:, None] < 12, [1, 0, 0], y)
    model = cr.m0(cr.Captures.from_histories(y), N_prior="uniform", M=150)
    k, fixed = other.sum(axis=1), pm.do(model, {"p": 0.3})
    expected = k * np.log(0.3) + (3 - k) * np.log(0.7) - np.log(1 - 0.7**3)
    np.testing.assert_allclose(value_of(pm.logp(fixed["captures"], other)), expected)
    fit = sample(pm.observe(model, {"captures": other}), 1000)
    assert_matches(fit.posterior["N"], exact_m0(np.bincount(k)[1:], 3, 150))
    assert cr.summary(fit).n == 21 and (fit.observed_data["captures"] == other).all()
    with pytest.raises(cr.ModelError, match="each needs a capture"):
        pm.logp(model["captures"], 0 * other)


@pytest.mark.parametrize("case", [Case("scr", "marginal"), Case("m0", "augmented")], ids=str)
def test_other_data_are_refused_where_they_have_no_probability(case):
    model = case.build()
    seen = model.rvs_to_values[model["captures"]].data
    with pytest.raises(cr.ModelError, match="other values"):
        cr.sample(pm.observe(model, {"captures": seen[::-1].copy()}))
    fixed = pm.do(model, {x: model.initial_point().get(x.name, 0.4) for x in model.free_RVs})
    value = pt.tensor(dtype="int64", shape=seen.shape)
    logp = Function([value], [pm.logp(fixed["captures"], value)], True)
    assert np.isfinite(logp(seen)[0]).all()
    with pytest.raises(cr.ModelError, match="other values"):
        logp(seen[::-1])


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Case(*x), marks=[] if x[1] == "marginal" else [pytest.mark.slow])
        for x in itertools.product(BUILDERS, METHODS)
    ],
    ids=str,
)
def test_the_samplers_shortcut_is_the_models_own_density(case):
    model, rng = case.build(), np.random.default_rng(1)
    copied, start = model.copy(), model.initial_point()
    functions = [
        Function([own.rvs_to_values[own[x.name]] for x in model.free_RVs], [graph], True)
        for own, graph in [(model, model.logp()), (copied, log_posterior(copied))]
    ]
    differences = []
    for _ in range(3):
        point = [start[x.name] for x in model.value_vars]
        point = [x + rng.normal(0, 0.1, x.shape) if x.dtype == float else x for x in point]
        differences.append(functions[0](*point)[0] - functions[1](*point)[0])
    assert np.ptp(differences) < 1e-8


@pytest.mark.parametrize("case", [Case("mh", "augmented"), Case("closed", "count_prior")], ids=str)
def test_nuts_integrates_nothing_where_the_effects_are_sampled(case):
    function = case.build().logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    graph = ancestors(function._pytensor_function.maker.fgraph.outputs)
    assert not any(x.owner and isinstance(x.owner.op, KernelOp) for x in graph)


def test_a_stratums_probability_under_the_dcm_is_that_given_the_other_animals():
    model = cr.stratified(PLOTS, "~ x", family="dcm")
    rate, a, detect = np.array([9.0, 20.0, 14.0]), 1.7, np.array([0.5, 0.7, 0.9])
    theta = {"N_expected_stratum": pt.as_tensor(rate), "dispersion": pt.as_tensor(np.float64(a))}
    found = value_of(
        model.crmodels.population.log_share_of_seen(theta, pt.as_tensor(np.log(detect)))
    )
    counts = stats.nbinom(a, a / (a + rate * detect))
    for s, moved in enumerate(PLOTS.n_by_stratum - np.eye(3)[:, None] + np.eye(3)):
        ordered = (counts.logpmf(moved) + special.gammaln(moved + 1)).sum(axis=1)
        assert found[s] == pytest.approx(special.log_softmax(ordered)[s])


@pytest.mark.parametrize(
    ("prior", "pmf"),
    [(cr.abundance.Poisson(70), stats.poisson(70).pmf), ("jeffreys", lambda N: 1 / N)],
)
def test_N_is_drawn_from_its_prior(prior, pmf):
    model = cr.m0(HISTORIES, method="count_prior", N_prior=prior, M=75)
    drawn, expected = (
        pm.draw(model["N"], 2000, random_seed=1, mode="FAST_COMPILE"),
        pmf(np.arange(1, 76)),
    )
    assert_frequencies(np.bincount(drawn, minlength=76)[1:], expected / expected.sum())


def test_an_improper_N_cannot_be_drawn_but_the_rest_can():
    model = cr.m0(HISTORIES, method="semi_complete", explicit_N=True)
    options = {"model": model, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with pytest.raises(cr.ModelError, match="var_names"):
        pm.sample_prior_predictive(5, **options)
    assert "p" in pm.sample_prior_predictive(5, var_names=["p", "captures"], **options).prior
    assert pm.model_graph.ModelGraph(model).get_plates()


def test_improper_priors_can_be_pictured():
    assert pm.model_graph.ModelGraph(reference_model("hares_scr")).get_plates()


def test_a_cut_prior_is_drawn_within_its_range():
    model = quietly(cr.m0, HISTORIES, priors={"p": pm.Normal.dist(0.1, 0.3)})
    drawn = pm.draw(model["p"], 2000, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(drawn, stats.truncnorm(-1 / 3, 3, 0.1, 0.3).cdf).pvalue > 1e-4
