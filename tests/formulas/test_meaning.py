"""A term means one thing for the seen, the unseen, replicates and predictions, or is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit

import crmodels as cr
from crmodels.formulas import Formula
from crmodels.results.new_rows import design_for
from tests.likelihood import DETECTORS, MASK, all_histories, probabilities

HISTORIES = all_histories(4)
MASS = np.random.default_rng(1).normal(30, 4, 15)
AGE, EFFORT = np.resize([1, 2, 3, 3], 15), np.array([1.0, 4.0, 4.0, 2.5])
DATA = cr.Captures.from_histories(
    HISTORIES,
    individuals={"mass": MASS, "age": AGE, "gappy": np.where(np.arange(15) % 5, AGE, np.nan)},
    occasion_table={"effort": EFFORT},
)
NORMAL = {"covariates": {"mass": "normal"}}
MASS_MODEL = {"mass_mean": 29.0, "mass_sd": 3.0}
X = np.array([3.0, 8.0, 8.0, 1.0, 5.0])
TABLE = pd.DataFrame({"x": X, "odd name": X, "f": pd.Categorical(list("aabba"))})


def log_histories(p, y=HISTORIES):
    return stats.bernoulli.logpmf(y, p).sum(axis=-1)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x - x.mean())", X - 5),
        ("I(x / np.std(x))", X / X.std()),
        ("I(`odd name` / `odd name`.max())", X / 8),
        ("I(x > np.median(x))", X > 5),
        ("I(x / len(x))", X / 5),
        ("I(x - x[f == 'a'].mean())", X - 16 / 3),
        ("np.digitize(x, np.quantile(x, [0.3, 0.6]))", [0, 2, 2, 0, 1]),
        ("I(x.rank())", [2, 4.5, 4.5, 1, 3]),
        ("I(`odd name`.rank().clip(2, 4))", [2, 4, 4, 2, 3]),
        ("I(x.groupby(f, observed=True).transform('max'))", [8, 8, 8, 8, 8]),
        ("I(scale(x) ** 2)", (X - 5) ** 2 / X.var(ddof=1)),
    ],
)
def test_a_term_that_reads_other_rows_keeps_the_studys_values(term, expected):
    formula = Formula(f"~ 0 + {term}", "p")
    formula.learn(TABLE)
    assert "frozen" not in formula.terms[0]
    for rows in [0, 1, 2, 3, 4], [3], [4, 0, 0, 0, 1], [1, 3] * 4:
        found = formula.matrix(TABLE.iloc[rows].reset_index(drop=True))
        np.testing.assert_allclose(found[:, 0], np.array(expected, float)[rows])


@pytest.mark.parametrize(
    ("term", "x", "message"),
    [
        ("I(x.rank())", 4.0, "depends on the study's other rows"),
        ("np.cumsum(x)", 8.0, "depends on the study's other rows"),
        ("C(x)", 4.0, "level that the study did not have"),
        ("C(x)", np.nan, "level that the study did not have"),
        ("bs(x, df=3)", 9.0, "extrapolation='clip'"),
    ],
)
def test_a_value_for_which_the_study_defines_no_term_is_refused(term, x, message):
    formula = Formula(f"~ {term}", "abundance")
    formula.learn(TABLE)
    assert np.isfinite(formula.matrix(TABLE)).all()
    with pytest.raises(cr.ModelError, match=message):
        formula.matrix(pd.DataFrame({"x": [x]}))


@pytest.mark.parametrize("name", ["age", "gappy"])
def test_the_unseen_have_every_level_of_a_number_made_a_factor(name):
    beta, shares = np.array([-0.2, -1.0, -2.0]), np.array([0.2, 0.3, 0.5])
    model = cr.closed(DATA, f"~ C({name})")
    each, p_detect, _ = probabilities(model, p_coef=beta, **{f"{name}_probs": shares})
    p = expit(beta[0] + np.r_[0, beta[1:]])
    known = DATA.individuals[name].to_numpy(float)[:, None]
    possible = np.isnan(known) | (known == [1, 2, 3])
    joint = shares * np.exp(log_histories(p[:, None], HISTORIES[:, None]))
    np.testing.assert_allclose(np.exp(each), (joint * possible).sum(axis=1))
    np.testing.assert_allclose(p_detect, 1 - shares @ (1 - p) ** 4)


def test_a_centred_covariate_is_centred_on_the_seen_for_the_unseen_and_in_replicates():
    centred = cr.closed(DATA, "~ I((mass - mass.mean()) / mass.std()) + time", **NORMAL)
    plain, sd = cr.closed(DATA, "~ mass + time", **NORMAL), MASS.std(ddof=1)
    values = [
        {"p_coef": np.array([intercept, slope, 0.1, 0.2, 0.3]), **MASS_MODEL}
        for intercept, slope in [(-1.0, 0.8), (-1 - 0.8 * MASS.mean() / sd, 0.8 / sd)]
    ]
    pairs = list(zip((centred, plain), values, strict=True))
    for a, b in zip(*(probabilities(model, **x) for model, x in pairs), strict=True):
        np.testing.assert_allclose(a, b)
    first, second = (
        model.crmodels.observation.simulate(x, np.array([200]), np.random.default_rng(1)).data
        for model, x in pairs
    )
    np.testing.assert_array_equal(first.histories(), second.histories())


def test_a_spline_of_a_measurement_is_level_beyond_the_recorded_range():
    beta, low, high = np.array([-1.5, 0.3, 1.0, 0.8, 1.2]), MASS.min(), MASS.max()
    curve = BSpline([low] * 4 + [np.median(MASS)] + [high] * 4, beta[0] + np.r_[0, beta[1:]], 3)
    model, values = cr.closed(DATA, "~ bs(mass, df=4)", **NORMAL), {"p_coef": beta, **MASS_MODEL}
    assert model.coords["p_term"][1] == "bs(mass, df=4)[1]"
    each, p_detect, _ = probabilities(model, **values)
    expected = log_histories(expit(curve(MASS))[:, None]) + stats.norm.logpdf(MASS, 29, 3)
    np.testing.assert_allclose(each, expected)
    everyone = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000, 29, 3)
    exact = 1 - np.mean((1 - expit(curve(everyone.clip(low, high)))) ** 4)
    np.testing.assert_allclose(p_detect, exact, rtol=1e-3)
    study = model.crmodels.observation.simulate(values, np.array([4000]), np.random.default_rng(1))
    assert abs(study.data.n - 4000 * exact) < 4 * np.sqrt(4000 * exact * (1 - exact))


@pytest.mark.parametrize(
    ("text", "beta", "trend"),
    [("~ offset(log(effort))", [-1.5], 0), ("~ Time + offset(log(effort))", [-1.5, 0.2], 0.2)],
)
def test_an_offset_in_p_has_a_coefficient_of_one(text, beta, trend):
    model = cr.closed(DATA, text, link="cloglog")
    each, p_detect, _ = probabilities(model, p_coef=beta)
    p = 1 - np.exp(-EFFORT * np.exp(-1.5 + trend * np.arange(4)))
    np.testing.assert_allclose(each, log_histories(p))
    np.testing.assert_allclose(p_detect, 1 - np.prod(1 - p))
    values, rng = {"p_coef": np.array(beta)}, np.random.default_rng(1)
    caught = model.crmodels.observation.simulate(values, np.array([5000]), rng).data.histories()
    assert (np.abs(caught.sum(axis=0) - 5000 * p) < 4 * np.sqrt(5000 * p * (1 - p))).all()


def test_offsets_in_spatial_formulas_against_brute_force():
    y = np.random.default_rng(1).random((12, 4, 3)) < 0.3
    y = y[y.any(axis=(1, 2))]
    data = cr.Captures.from_spatial(y, DETECTORS, occasion_table={"effort": EFFORT})
    formulas = {"lambda0": "~ offset(log(effort))", "sigma": "~ Time + offset(effort / 10)"}
    model = cr.scr(data, MASK, detection="hazard_halfnormal", **formulas)
    each, p_detect, _ = probabilities(model, lambda0_coef=[-2.0], sigma_coef=[3.0, 0.1])
    d2 = ((MASK.points[:, None, None] - DETECTORS) ** 2).sum(axis=-1)
    sigma = np.exp(3 + 0.1 * np.arange(4) + EFFORT / 10)[:, None]
    p = -np.expm1(-np.exp(-2) * EFFORT[:, None] * np.exp(-d2 / (2 * sigma**2)))
    joint = np.where(y[:, None], p, 1 - p).prod(axis=(2, 3)).mean(axis=1)
    np.testing.assert_allclose(each, np.log(joint), rtol=1e-6)
    np.testing.assert_allclose(p_detect, 1 - (1 - p).prod(axis=(1, 2)).mean(), rtol=1e-6)


@pytest.mark.parametrize("labels", ["aaabbb", "bbbaaa"])
def test_strata_with_unequal_occasions_can_each_have_their_own_time_effects(labels):
    histories, (short, long) = ["110", "010", "100", "111", "001", "011"], labels[2:4]
    data = cr.Captures.from_histories(
        histories, stratum=list(labels), occasions={short: 2, long: 3}
    )
    model = cr.closed(data, "~ stratum*time")
    terms = ("Intercept", "stratum[T.b]", "time[T.2]", "time[T.3]", "stratum[T.b]:time[T.2]")
    assert model.coords["p_term"] == terms
    each, _, _ = probabilities(model, p_coef=[-0.5, 0.3, 0.7, -0.4, 0.2])
    p = {"a": expit([-0.5, 0.2, -0.9]), "b": expit([-0.2, 0.7, -0.6])}
    for found, history, label in zip(each, histories, labels, strict=True):
        y = np.array(list(history), int)[: 2 if label == short else 3]
        assert found == pytest.approx(log_histories(p[label][: len(y)], y))


def test_a_combination_of_levels_that_never_occurred_is_not_predicted():
    strata = pd.DataFrame({"f": list("aab"), "g": list("uvu")})
    data = cr.Captures.from_counts([1, 2, 3], 4, stratum=[0, 1, 2], strata=strata)
    regression = cr.stratified(data, "~ f*g").crmodels.population
    np.testing.assert_array_equal(design_for(regression, strata[2:])[0], [[1, 1, 0]])
    with pytest.raises(cr.ModelError, match="no stratum with the combination"):
        design_for(regression, pd.DataFrame({"f": ["b"], "g": ["v"]}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.closed(DATA, "~ C(age)", covariates={"age": "normal"}), "leave out C"),
        (lambda: cr.closed(DATA, "~ C(np.round(mass / 5))", **NORMAL), "level that the study"),
        (lambda: cr.closed(DATA, "~ I(mass.rank())", **NORMAL), "add it as a column"),
        (lambda: cr.closed(DATA, "~ I((mass * effort).rank())", **NORMAL), "different tables"),
        (lambda: cr.closed(DATA, "~ b:offset(effort)"), "must stand alone"),
        (lambda: cr.mh(DATA, nodes=10**12), "nodes is .* at most 100,000"),
        (lambda: cr.mh(DATA, points=10**30), "points is .* at most 1,000,000"),
        (lambda: cr.mh(DATA, heterogeneity="mixture", classes=10**9), "at most 100"),
        (
            lambda: cr.closed(
                DATA, "~ mass + time", heterogeneity="logit_normal", points=500_000, **NORMAL
            ),
            "distinct rows",
        ),
        (lambda: cr.checking.prior_predictive(cr.m0(DATA), draws=10**10), "at most 1,000,000"),
        (lambda: cr.simulation_study(cr.m0(DATA), {"N": 9, "p": 0.3}, draws=10**10), "at most"),
    ],
)
def test_refusal(build, message):
    with pytest.raises(cr.ModelError, match=message):
        build()


def test_a_beta_effect_far_from_a_covariates_origin_is_warned():
    data = cr.Captures.from_histories(HISTORIES, occasion_table={"year": [2011, 2012, 2013, 2014]})
    with pytest.warns(cr.CRWarning, match="far from these data"):
        cr.closed(data, "~ year", heterogeneity="beta")


def test_a_column_may_have_the_name_of_a_function():
    strata = pd.DataFrame({"cs": [1.0, 2.0, 5.0]})
    data = cr.Captures.from_counts([1, 2, 3], 4, stratum=[0, 1, 2], strata=strata)
    regression = cr.stratified(data, "~ log(cs)").crmodels.population
    np.testing.assert_allclose(design_for(regression, strata * 2)[0][:, 1], np.log([2, 4, 10]))
