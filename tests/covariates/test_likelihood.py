"""Covariates that are related or many, against dense sums and closed forms."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import crmodels as cr
from crmodels.observation.covariates.runs import run_totals
from tests.covariates.studies import chain, correlated, formula
from tests.likelihood import assert_frequencies, at, grid_study, probabilities

RELATED = {
    "sex": "categorical ~ stratum",
    "length": "lognormal ~ sex",
    "mass": "normal ~ stratum + length; sd ~ sex",
}
VALUES = {
    "sex_coef": [-0.4, 1.0, 0.3],
    "length_coef": [3.0, 0.1],
    "length_sd": 0.12,
    "mass_coef": [-60.0, 6.0, -2.0, 30.0],
    "mass_sd_coef": [0.4, 0.3],
}
SLOPES = [-3.0, 1.2, 0.05, -0.5]
U = np.linspace(-7, 7, 141)
NORMAL = softmax(-(U**2) / 2)


def capture(sex, length, mass, shift=0.0):
    return expit(-3.0 + 1.2e-3 * mass**2 + 0.05 * length - 0.5 * sex + shift)


def expectation(function, stratum, sex=np.nan, length=np.nan, mass=np.nan):
    """The integral of `function` times the covariates' density, over those that are NaN."""
    total, male = 0.0, expit(-0.4 + [0, 1.0, 0.3][stratum])
    for s in (0, 1) if np.isnan(sex) else (int(sex),):
        law = stats.lognorm(0.12, scale=np.exp(3 + 0.1 * s))
        x, weight = np.exp(3 + 0.1 * s + 0.12 * U[:, None]), NORMAL[:, None]
        if not np.isnan(length):
            x, weight = length, law.pdf(length)
        mean, sd = -60 + [0, 6, -2][stratum] + 30 * np.log(x), np.exp(0.4 + 0.3 * s)
        y, share = (
            (mean + sd * U, NORMAL) if np.isnan(mass) else (mass, stats.norm.pdf(mass, mean, sd))
        )
        total += [1 - male, male][s] * np.sum(weight * share * function(s, x, y))
    return total


@cache
def related():
    """Every pattern of missing values, and a stratum in which nothing was caught."""
    rng, stratum = np.random.default_rng(1), np.arange(64) // 32
    sex = 1.0 * (rng.random(64) < expit(stratum - 0.4))
    length = np.exp(rng.normal(3 + 0.1 * sex, 0.12))
    mass = rng.normal(-60 + 6 * stratum + 30 * np.log(length), np.exp(0.4 + 0.3 * sex))
    table = np.column_stack([sex, length, mass])
    table[::8][np.array(list(itertools.product([False, True], repeat=3)))] = np.nan
    y = rng.binomial(4, capture(sex, length, mass)).clip(min=1)
    frame = pd.DataFrame(table, columns=list(RELATED))[["mass", "sex", "length"]]
    strata = pd.DataFrame(index=list("abc"))
    labels = strata.index[stratum]
    return cr.Captures.from_counts(y, 4, individuals=frame, stratum=labels, strata=strata), table


def related_model(**options):
    return cr.closed(
        related()[0], "~ I(mass**2 / 1000) + length + sex", covariates=RELATED, **options
    )


def caught(count, shifts=(0.0,), shares=(1.0,)):
    def chance(*covariates):
        each = (stats.binom.pmf(count, 4, capture(*covariates, x)) for x in shifts)
        return sum(share * x for share, x in zip(shares, each, strict=True))

    return chance


@pytest.mark.parametrize(
    ("heterogeneity", "own", "effect"),
    [
        (None, {}, ()),
        ("mixture", {"class_gap": [1.5], "class_probs": [0.7, 0.3]}, ([0, 1.5], [0.7, 0.3])),
        ("logit_normal", {"sigma": 0.6}, (0.6 * U[::7], softmax(-(U[::7] ** 2) / 2))),
    ],
)
def test_related_covariates_with_every_pattern_of_missing_values(heterogeneity, own, effect):
    (data, table), model = related(), related_model(heterogeneity=heterogeneity)
    each, detect, miss = probabilities(model, p_coef=SLOPES, **VALUES, **own)
    animals = zip(data.capture_counts, data.stratum_index, table, strict=True)
    expected = [expectation(caught(y, *effect), s, *row) for y, s, row in animals]
    np.testing.assert_allclose(np.exp(each), expected, rtol=1e-5)
    expected = [expectation(caught(0, *effect), s) for s in range(3)]
    np.testing.assert_allclose([miss, 1 - detect], [expected] * 2, rtol=1e-5)


@pytest.mark.slow
def test_the_pointwise_likelihood_and_replicates_take_recorded_values_as_given():
    (data, table), model = related(), related_model()
    observation, values = model.crmodels.observation, {"p_coef": SLOPES, **VALUES}
    (log_seen,) = at(model, lambda theta: [observation.log_seen(theta, np.arange(64))], values)
    animals = list(zip(data.stratum_index, table, strict=True))
    chances = np.array([[expectation(caught(y), s, *x) for y in range(1, 5)] for s, x in animals])
    np.testing.assert_allclose(np.exp(log_seen), chances.sum(axis=1), rtol=1e-5)
    rng = np.random.default_rng(1)
    drawn = np.array([observation.draw_observed(values, rng) for _ in range(400)])
    for i in range(0, 64, 8):
        assert_frequencies(np.bincount(drawn[:, i], minlength=5)[1:], chances[i] / chances[i].sum())


def test_the_simulator_draws_related_covariates():
    values = {"p_coef": SLOPES, **VALUES, "N_stratum": [10_000] * 3}
    study = cr.simulate(related_model(), values, random_seed=1)
    for s, label in enumerate("abc"):
        counts = np.bincount(study.data.capture_counts[study.data.stratum_index == s])
        counts[0] = 10_000 - counts.sum()
        assert_frequencies(counts, [expectation(caught(y), s) for y in range(5)])
        own = study.animals[study.animals["stratum"] == label]
        product = own["mass"] * own["length"] * (1 + own["sex"])
        expected = expectation(lambda sex, length, mass: mass * length * (1 + sex), s)
        assert abs(product.mean() - expected) < 4 * product.sem()


def as_regressions(mean, covariance):
    values = {"x1_mean": mean[0], "x1_sd": np.sqrt(covariance[0, 0])}
    for j in range(1, len(mean)):
        slopes = np.linalg.solve(covariance[:j, :j], covariance[:j, j])
        values[f"x{j + 1}_coef"] = np.r_[mean[j] - slopes @ mean[:j], slopes]
        values[f"x{j + 1}_sd"] = np.sqrt(covariance[j, j] - slopes @ covariance[:j, j])
    return values


@pytest.mark.parametrize(
    ("count", "rho", "points", "error"),
    [
        (2, 0.9999, None, 1e-6),
        pytest.param(3, 0.7, None, 1e-5, marks=pytest.mark.slow),
        (2, 0.7, 1000, 1e-3),
        (5, 0.7, None, 1e-3),
        pytest.param(8, 0.3, None, 3e-3, marks=pytest.mark.slow),
    ],
)
def test_a_multivariate_normal_against_the_normal_of_its_linear_predictor(
    count, rho, points, error
):
    """King et al. (2016), example 1. The first animals lack more and more of their values."""
    data = correlated(count, rho=rho)
    x = data.individuals.to_numpy().copy()
    for k in range(1, count + 1):
        x[k, :k] = x[count + k, -k:] = np.nan
    data = data.replace(individuals=pd.DataFrame(x, columns=data.individuals.columns))
    model = cr.closed(data, formula(count), covariates=chain(count), points=points)
    mean, covariance = np.full(count, 30.0), 25 * (rho + (1 - rho) * np.eye(count))
    beta = np.linspace(0.1, 0.4, count) / count
    values = {"p_coef": np.r_[-1.2 - beta @ mean, beta], **as_regressions(mean, covariance)}

    def chance(y, row):
        k, centre, variance, density = ~np.isnan(row), -1.2, beta @ covariance @ beta, 1.0
        if k.any():
            gain = np.linalg.solve(covariance[k][:, k], covariance[k] @ beta)
            centre, variance = (
                centre + gain @ (row - mean)[k],
                variance - gain @ covariance[k] @ beta,
            )
            density = stats.multivariate_normal.pdf(row[k], mean[k], covariance[k][:, k])
        p = expit(centre + np.sqrt(abs(variance)) * U)
        return density * NORMAL @ (p**y * (1 - p) ** (5 - y))

    each, detect, miss = probabilities(model, **values)
    assert detect[0] == pytest.approx(1 - chance(0, np.full(count, np.nan)), rel=error)
    assert detect[0] + miss[0] == pytest.approx(1, abs=1e-12)
    errors = np.abs(each - np.log(list(map(chance, data.capture_counts, x))))
    assert errors[~np.isnan(x).any(axis=1)].max() < 1e-8
    # A seen animal's unknown values have a thirty-second of the points.
    assert errors.max() < (1e-4 if count < 3 else 32 * max(error, 1e-3))
    assert model.crmodels.observation.is_monte_carlo == (count > 2 or points is not None)


@pytest.mark.slow
def test_more_points_are_more_accurate():
    data, beta = correlated(5, rho=0.0), np.full(5, 0.09)
    values = {"p_coef": np.r_[-1.2 - 30 * beta.sum(), beta]}
    values |= {f"x{j}_{k}": x for j in range(1, 6) for k, x in [("mean", 30), ("sd", 5)]}
    exact = 1 - NORMAL @ expit(1.2 - 5 * np.linalg.norm(beta) * U) ** 5
    models = [
        cr.closed(data, formula(5), covariates=chain(5, False), points=k) for k in (50, 2**15)
    ]
    few, many = (abs(probabilities(model, **values)[1][0] / exact - 1) for model in models)
    assert many < 2e-4 < few


def test_a_predictor_need_not_be_in_the_formula():
    data, values = correlated(2), {"p_coef": [-7.2, 0.2]}
    helped = cr.closed(data, "~ x2", covariates=chain(2))
    alone = cr.closed(data, "~ x2", covariates={"x2": "normal"})
    found = probabilities(helped, **values, x1_mean=30, x1_sd=5, x2_coef=[6, 0.8], x2_sd=3)
    np.testing.assert_allclose(
        found[1], probabilities(alone, **values, x2_mean=30, x2_sd=5)[1], 1e-7
    )


@pytest.mark.slow
def test_a_spatial_model_with_a_covariate_that_differs_by_sex():
    data, mask = grid_study(3, 40, seed=1, g0=0.4, sigma=0.6, spacing=0.8)
    sex = np.arange(data.n) % 2
    mass = np.random.default_rng(1).normal(30 + 8 * sex, 2)
    mass[0] = np.nan
    data = data.replace(individuals={"sex": sex, "mass": mass})
    model = cr.scr(data, mask, g0="~ mass", covariates={"mass": "normal ~ sex"})
    own = {"g0_coef": [-4, 0.1], "sigma": 0.6, "mass_sd": 2.0}
    each, detect, _ = probabilities(model, **own, mass_coef=[30, 8], sex_probs=[0.3, 0.7])
    plain = cr.scr(data, mask, g0="~ mass", covariates={"mass": "normal"})
    females, males = (probabilities(plain, **own, mass_mean=x) for x in (30, 38))
    np.testing.assert_allclose(detect, 0.3 * females[1] + 0.7 * males[1], rtol=1e-6)
    expected = np.where(sex, np.log(0.7) + males[0], np.log(0.3) + females[0])
    np.testing.assert_allclose(each, expected, atol=1e-6)
    values = own | {"mass_coef": [30, 8], "sex_probs": [0.3, 0.7]}
    observation, rng = model.crmodels.observation, np.random.default_rng(1)
    assert (observation.draw_observed(values, rng) > 0).all()
    seen = observation.simulate(values, [4000], rng).data.n
    assert_frequencies([seen, 4000 - seen], [detect[0], 1 - detect[0]])


@pytest.mark.parametrize(
    "mode", ["FAST_COMPILE", *(pytest.param(x, marks=pytest.mark.slow) for x in ("NUMBA", "JAX"))]
)
def test_totals_of_runs_and_their_gradient(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    x, values = pt.dvector(), np.array([3.0, -900.0, -901.0, 0.5, 800.0, 799.0])
    totals = run_totals(x, np.array([1, 2, 3]))
    found = pytensor.function([x], [totals, pt.grad(totals.sum(), x)], mode=mode)(values)
    runs = np.split(values, [1, 3])
    np.testing.assert_allclose(found[0], list(map(logsumexp, runs)))
    np.testing.assert_allclose(found[1], np.concatenate(list(map(softmax, runs))), atol=1e-12)


def test_sampled_covariates_sum_to_the_marginal_likelihood_and_are_drawn_exactly():
    model, values = related_model(), {"p_coef": SLOPES, **VALUES}
    observation, rng = model.crmodels.observation, np.random.default_rng(1)
    cases = np.r_[observation.group[::8], observation.G + np.arange(3)]
    sizes = observation.sizes[observation.table_case[cases]]
    case, category = np.repeat(cases, sizes), np.concatenate([np.arange(k) for k in sizes])

    def graphs(theta):
        own, effects = pt.as_tensor(case), {"category": pt.as_tensor(category)}
        prior = pm.logp(observation.effect_distributions(theta, own)["category"], category)
        joint = prior + observation.log_history_given(theta, own, effects)
        return [joint, *observation.numeric(theta)]

    (joint, *numeric), (each, _, miss) = at(model, graphs, values), probabilities(model, **values)
    found = [logsumexp(joint[case == x]) for x in cases]
    np.testing.assert_allclose(
        found, np.r_[each[::8] - observation.log_constant[::8], np.log(miss)]
    )
    for x in cases[[5, -1]]:
        drawn = observation.draw_effects(numeric, np.full(5000, x), np.ones(5000, bool), rng)
        counts = np.bincount(drawn["category"], minlength=(case == x).sum())
        assert_frequencies(counts, softmax(joint[case == x]))
