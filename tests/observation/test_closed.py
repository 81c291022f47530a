"""Non-spatial likelihoods against enumeration, and the simulator against them."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import crmodels as cr
from tests.likelihood import (
    all_histories,
    assert_frequencies,
    at,
    log_marginal,
    probabilities,
    quietly,
)

HISTORIES, RAIN = all_histories(4), np.array([0.3, -1.0, 2.0, 0.0])
INVERSE = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
}
U = np.linspace(-9, 9, 901)
NORMAL = special.softmax(-(U**2) / 2)
V = np.linspace(-40, 20, 3001)
BETA = special.softmax(1.2 * special.log_expit(V) + 2.8 * special.log_expit(-V))
# Each kind's parameters, and its effect's values and weights.
EFFECTS = {
    None: ({}, np.zeros(1), np.ones(1)),
    "logit_normal": ({"sigma": 0.9}, 0.9 * U, NORMAL),
    "beta": ({"concentration": 4.0}, V - special.logit(0.3), BETA),
    "mixture": (
        {"class_gap": [1.5], "class_probs": [0.7, 0.3]},
        np.array([0, 1.5]),
        np.array([0.7, 0.3]),
    ),
}
FORMULAS = {
    "~ time + b": ([0.2, -0.4, 0.1, 0.6], lambda t, b, B: [0, 0.2, -0.4, 0.1][t] + 0.6 * b),
    "~ B + rain": ([-0.8, 0.3], lambda t, b, B: -0.8 * B + 0.3 * RAIN[t]),
    "~ Time * b": ([0.1, 0.5, -0.3], lambda t, b, B: 0.1 * t + 0.5 * b - 0.3 * t * b),
}


def brute_force(history, predictor, effects, weights, link="logit", sampled=range(4)):
    chance, ever, previous = np.ones(len(effects)), 0, 0
    for t in sampled:
        p = INVERSE[link](special.logit(0.3) + predictor(t, ever, previous) + effects)
        chance = chance * (p if history[t] else 1 - p)
        ever, previous = max(ever, history[t]), history[t]
    return chance @ weights


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(
    ("heterogeneity", "link"),
    [
        case
        for case in itertools.product(EFFECTS, INVERSE)
        if case[0] != "beta" or case[1] == "logit"
    ],
)
def test_every_history_and_the_simulator(formula, heterogeneity, link):
    data = cr.Captures.from_histories(HISTORIES, occasion_table=pd.DataFrame({"rain": RAIN}))
    model = cr.closed(data, formula, heterogeneity=heterogeneity, link=link)
    (slopes, predictor), (own, *effect) = FORMULAS[formula], EFFECTS[heterogeneity]
    values = {"p_coef": [special.logit(0.3), *slopes], **own}
    each, detect, miss = probabilities(model, **values)
    expected = [brute_force(history, predictor, *effect, link) for history in HISTORIES]
    np.testing.assert_allclose(np.exp(each), expected, rtol=1e-8)
    np.testing.assert_allclose([np.exp(each).sum(), miss[0]], [detect[0], 1 - detect[0]], 1e-9)

    study = model.crmodels.observation.simulate(values, [20_000], np.random.default_rng(1))
    counts = np.bincount(study.data.histories() @ [8, 4, 2, 1], minlength=16)
    counts[0] = 20_000 - study.data.n
    assert_frequencies(counts, np.r_[miss, np.exp(each)])


@pytest.mark.parametrize(
    ("builder", "values"), [(cr.m0, {"p": 0.2}), (cr.mh, {"mu": -1, "sigma": 2})]
)
def test_counts_sum_to_one(builder, values):
    each, _, miss = probabilities(builder(cr.Captures.from_counts([1, 2, 3, 4, 5], 5)), **values)
    assert np.exp(each).sum() + miss[0] == pytest.approx(1, abs=1e-11)


def test_unsampled_occasions_and_losses():
    histories = np.array([[1, 0, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 1]])
    data = cr.Captures.from_histories(
        histories,
        stratum=list("aaaab"),
        sampled=[[True, False, True, True], [True] * 4],
        lost=[False, True, False, True, False],
        occasion_table=pd.DataFrame({"rain": RAIN}),
    )
    occasions = [(0, 2, 3), (0, 2), (0, 2, 3), (0,), range(4)]
    for formula, values, predictor in [
        ("~ B + rain", {"p_coef": [special.logit(0.3), -0.8, 0.3]}, FORMULAS["~ B + rain"][1]),
        ("~ 1", {"mu": special.logit(0.3)}, lambda *_: 0),
    ]:
        model = cr.closed(data, formula, heterogeneity="logit_normal")
        each, _, miss = probabilities(model, sigma=0.9, **values)
        cases = zip([*histories, [0] * 4, [0] * 4], [*occasions, (0, 2, 3), range(4)], strict=True)
        expected = [brute_force(y, predictor, 0.9 * U, NORMAL, sampled=t) for y, t in cases]
        np.testing.assert_allclose(np.r_[np.exp(each), miss], expected, rtol=1e-9)


@pytest.mark.parametrize("family", ["normal", "lognormal"])
def test_covariates_are_integrated_where_they_are_unknown(family):
    """King et al. (2016), example 1, with a transformed measurement and a factor."""
    mass, sex = [30.0, np.nan, 41.0, np.nan, 36.0], ["f", "m", None, None, "m"]
    y = np.array([1, 2, 3, 1, 4])
    data = cr.Captures.from_counts(y, 4, individuals=pd.DataFrame({"mass": mass, "sex": sex}))
    model = cr.closed(data, "~ I(mass**2 / 1000) + sex", covariates={"mass": family})
    mean, sd = (34.0, 5.0) if family == "normal" else (3.5, 0.15)
    law = stats.norm(mean, sd) if family == "normal" else stats.lognorm(sd, scale=np.exp(mean))
    values = {"p_coef": [-2, 1.1, 0.5], "mass_mean": mean, "mass_sd": sd, "sex_probs": [0.4, 0.6]}
    grid = np.linspace(0.05, 120, 2400)

    def chance(count, mass=np.nan, sex=None):
        x, width = (grid, 0.05) if np.isnan(mass) else (np.array([mass]), 1)
        return sum(
            share
            * width
            * law.pdf(x)
            @ stats.binom.pmf(count, 4, special.expit(-2 + 1.1e-3 * x**2 + shift))
            for level, share, shift in [("f", 0.4, 0), ("m", 0.6, 0.5)]
            if sex in (None, level)
        )

    each, detect, miss = probabilities(model, **values)
    np.testing.assert_allclose(np.exp(each), list(map(chance, y, mass, sex)), rtol=1e-8)
    np.testing.assert_allclose([miss[0], detect[0]], [chance(0), 1 - chance(0)], rtol=1e-8)
    study = model.crmodels.observation.simulate(values, [20_000], np.random.default_rng(2))
    counts = np.r_[20_000 - study.data.n, np.bincount(study.data.capture_counts)[1:]]
    assert_frequencies(counts, [chance(count) for count in range(5)])


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(st.integers(0, 14), min_size=3, max_size=25), st.randoms())
def test_the_order_of_animals_does_not_matter(rows, random):
    shuffled = random.sample(rows, len(rows))
    values = {"p_coef": [-1, 0.2], "sigma": 0.7}
    models = [
        quietly(
            cr.closed,
            cr.Captures.from_histories(HISTORIES[x]),
            "~ Time",
            heterogeneity="logit_normal",
        )
        for x in (rows, shuffled)
    ]
    assert log_marginal(models[0], **values) == log_marginal(models[1], **values)


def test_equal_histories_are_grouped():
    data = cr.Captures.from_frequencies([600_000, 300_000, 100_000], occasions=5)
    assert len(cr.mh(data).crmodels.observation.table.rows) == 3 + 2


@pytest.mark.parametrize("heterogeneity", ["logit_normal", "beta"])
def test_a_sampled_effect_integrates_to_the_marginal_likelihood(heterogeneity):
    model = cr.closed(cr.Captures.from_histories(HISTORIES), "~ b", heterogeneity=heterogeneity)
    observation, values = (
        model.crmodels.observation,
        {"p_coef": [-1, 0.5], **EFFECTS[heterogeneity][0]},
    )

    def log_joint(theta):
        case = pt.as_tensor(np.full(len(V), observation.group[6]))
        log_prior = pm.logp(observation.effect_distributions(theta, case)["epsilon"], V)
        return [
            log_prior + observation.log_history_given(theta, case, {"epsilon": pt.as_tensor(V)})
        ]

    total = special.logsumexp(at(model, log_joint, values)[0]) + np.log(V[1] - V[0])
    assert total == pytest.approx(probabilities(model, **values)[0][6], abs=1e-8)
