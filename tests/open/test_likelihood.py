"""The likelihoods against brute force, the kernel against its reference, and the simulator."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit, softmax

import crmodels as cr
from crmodels.kernels import compiled
from crmodels.kernels.graphs import Function, value_of
from crmodels.observation.open.histories import state_numbers
from tests.open.plain import Life, as_theta, chances, every_history

ROBUST = {"periods": [1, 1, 2, 3, 3], "times": [2001, 2001.5, 2003.5]}


def previous(y):
    return len(y) > 0 and y[-1] > 0


@cache
def multistate():
    data = cr.Captures.from_histories(every_history(4, 3), states=list("abc"), times=[0, 1, 3, 3.5])
    model = cr.cjs(data, "~ state + transient", "~ state + B + Time", transition="~ 0 + move + age")
    moves = np.array([[0, -1, -2], [0.5, 0, -0.3], [-1.5, 0.2, 0]])
    values = {
        "phi_coef": [0.4, 0.5, -0.6, -0.7],
        "p_coef": [-0.2, 0.6, 0.3, 0.8, -0.1],
        "transition_coef": [*moves[moves != 0], 0.3],
    }

    def chance(y):
        first = np.flatnonzero(y)[0]
        age = data.times - data.times[first]
        return Life(
            data,
            lambda j, k: expit(0.4 + [0, 0.5, -0.6][k] - 0.7 * (j == first)),
            lambda t, k, y: expit(
                -0.2 + [0, 0.6, 0.3][k] + 0.8 * previous(y) - 0.1 * data.times[t]
            ),
            lambda j, a, b: softmax(moves[a] + 0.3 * age[j] * (moves[a] != 0))[b],
            3,
            3,
        ).after_marking(y)

    return model, values, chance


@cache
def emigration(kind="markov"):
    data = cr.Captures.from_histories(every_history(5), **ROBUST)
    model = cr.cjs(
        data, p="~ b_period", emigration=kind, heterogeneity="mixture", mixture_in="both"
    )
    values = {
        "phi_coef": [0.9],
        "phi_class_step": [-0.8],
        "p_coef": [-1.0, 0.5],
        "class_gap": [1.2],
    }
    values |= {"class_probs": [0.3, 0.7], "gamma_leave": 0.2}
    values |= {"gamma_stay_away": 0.6} if kind == "markov" else {}
    away = [0.2, values.get("gamma_stay_away", 0.2)]

    def life(c):
        def p(t, k, y):
            return expit(-1 + 1.2 * c + 0.5 * y[data.periods[:t] == data.periods[t]].any())

        def move(j, a, b):
            return away[a] if b else 1 - away[a]

        return Life(data, lambda j, k: expit(0.9 - 0.8 * c), p, move, states=2)

    return model, values, lambda y: 0.3 * life(0).after_marking(y) + 0.7 * life(1).after_marking(y)


def random_emigration():
    return emigration("random")


@cache
def popan(form="entry"):
    data = cr.Captures.from_histories(every_history(5), **ROBUST)
    model = cr.jolly_seber(data, "~ (1|time)", "~ b + B", **{form: "~ Time"})
    values = {"phi_coef": [0.3], "phi_time_effect": [0.4, -0.2], "phi_time_sd": 1.0}
    values |= {"p_coef": [-0.5, 0.4, 0.3], f"{form}_coef": [-0.2, 0.6]}
    phi, rate, t = expit([0.7, 0.1]), np.exp([-0.2, 0.1]), np.diff(data.times)
    size = np.r_[1, np.cumprod((rate + phi * (form == "recruitment")) ** t)]
    entrants = np.r_[1, rate * t if form == "entry" else size[1:] - size[:-1] * phi**t]
    life = Life(
        data, lambda j, k: phi[j], lambda t, k, y: expit(-0.5 + 0.4 * y.any() + 0.3 * previous(y))
    )
    return model, values, lambda y: life.fates(y, entrants / entrants.sum()).sum()


def recruitment():
    return popan("recruitment")


def growth():
    return popan("growth")


CASES = [multistate, emigration, random_emigration, popan, recruitment, growth]


def first_captures(numbers):
    first = (numbers > 0).argmax(axis=1)
    return pd.factorize(10 * first + numbers[np.arange(len(first)), first])[0]


@pytest.mark.parametrize("case", CASES)
def test_histories_match_brute_force_and_sum_to_one(case):
    model, values, chance = case()
    observation = model.crmodels.observation
    numbers, (found, detect, miss) = state_numbers(observation.data), chances(model, values)
    np.testing.assert_allclose(found, [chance(y) for y in numbers], rtol=1e-11)
    if observation.counts_unseen:
        assert [found.sum(), miss[0]] == pytest.approx([detect[0], 1 - detect[0]], rel=1e-12)
    else:
        np.testing.assert_allclose(np.bincount(first_captures(numbers), found), 1, rtol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_simulated_histories_have_those_chances(case):
    model, values, _ = case()
    data, N = model.crmodels.data, 40_000
    if not model.crmodels.yields:
        N -= N % data.n
    study = cr.simulate(model, values | {"N": N}, random_seed=1).data
    numbers, (found, _, miss) = state_numbers(data), chances(model, values)
    code = 4 ** np.arange(data.occasions)
    counts = np.bincount(state_numbers(study) @ code, minlength=4**5)[numbers @ code]
    assert counts.sum() == study.n
    if model.crmodels.yields:
        counts, expected, totals = np.r_[counts, N - study.n], N * np.r_[found, miss], 1
    else:
        marked = np.bincount(cohort := first_captures(numbers))
        expected, totals = found * marked[cohort] * N / data.n, len(marked)
    assert stats.chisquare(counts, expected, ddof=totals - 1).pvalue > 0.001


@cache
def with_covariates(builder, phi):
    """Strata that differ in their occasions, losses within a period, and a measurement."""
    rng = np.random.default_rng(2)
    y, stratum = every_history(5), np.arange(31) % 2
    stratum[y[:, 3] > 0] = 0
    data = cr.Captures.from_histories(
        y,
        **ROBUST,
        stratum=stratum,
        sampled=[[1, 1, 1, 1, 1], [1, 1, 1, 0, 1]],
        lost=rng.random(31) < 0.3,
        individuals={"mass": rng.normal(50, 4, 31)},
    )
    options = {"covariates": {"mass": "normal"}, "entry": "~ stratum"} if builder != "cjs" else {}
    return getattr(cr, builder)(data, phi, "~ stratum + mass + offset(log(mass))", **options)


@pytest.mark.parametrize("builder", ["cjs", "jolly_seber"])
@pytest.mark.parametrize("phi", ["~ Time + mass", "~ Time + mass:I(Time + 1)"])
def test_covariates_strata_and_losses(builder, phi):
    model = with_covariates(builder, phi)
    data, is_crossed = model.crmodels.data, ":" in phi
    values = {"phi_coef": [-1.0, 0.3, 0.04], "p_coef": [-2.0, 0.5, -0.05]}
    values |= {"entry_coef": [-0.5, 0.8], "mass_mean": 49.0, "mass_sd": 4.5}
    elapsed = data.times - data.times[0]

    def chance(y, mass, s, lost=False):
        life = Life(
            data,
            lambda j, k: expit(-1 + 0.3 * elapsed[j] + 0.04 * mass * (1 + is_crossed * elapsed[j])),
            lambda t, k, y: expit(-2 + 0.5 * s - 0.05 * mass + np.log(mass)),
        )
        if builder == "cjs":
            return life.after_marking(y, lost=lost, stratum=s)
        b = np.r_[1, np.exp(-0.5 + 0.8 * s) * np.diff(elapsed)]
        return life.fates(y, b / b.sum(), lost=lost, stratum=s).sum() * stats.norm.pdf(
            mass, 49, 4.5
        )

    animals = data.histories(), data.individuals["mass"], data.stratum_index, data.lost
    found, detect, miss = chances(model, values)
    np.testing.assert_allclose(found, [chance(*x) for x in zip(*animals, strict=True)], rtol=1e-9)
    observation = model.crmodels.observation
    total, *rest = map(value_of, observation.totals(as_theta(values)))
    assert total == pytest.approx(np.log(found).sum(), rel=1e-12)
    np.testing.assert_allclose(np.exp(rest), [detect, miss], rtol=1e-12)
    if builder != "cjs":
        empty = [sum(chance(np.zeros(5, int), x, s) for x in range(15, 85, 2)) * 2 for s in (0, 1)]
        np.testing.assert_allclose([miss, 1 - detect], [empty, empty], rtol=1e-8)
        alone = map(value_of, observation.detectability(as_theta(values)))
        np.testing.assert_allclose(np.exp(list(alone)), [detect, miss], rtol=1e-12)


def queries():
    yield multistate()[0].crmodels.observation._pooled
    yield emigration()[0].crmodels.observation.each
    yield with_covariates("cjs", "~ Time + mass").crmodels.observation._pooled
    observation = with_covariates("jolly_seber", "~ Time + mass").crmodels.observation
    yield from (observation.each, observation._pooled, observation._given_entry)


def test_the_kernel_and_its_gradient_match_the_reference():
    rng = np.random.default_rng(3)
    for query in queries():
        size = max(query.table.design.shape[1], query.rows["entry"].max() + 3)
        at, weights = rng.normal(0, 0.03, size), rng.normal(size=query.size)
        theta = pt.dvector()
        results = [
            Function([theta], [x, pt.grad((x * weights).sum(), theta)], interpreted=True)(at)
            for x in (query(theta), query.reference(theta))
        ]
        for fast, plain in zip(*results, strict=True):
            np.testing.assert_allclose(fast, plain, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("size", [30.0, 1e3, 1e8])
def test_the_kernel_is_finite_at_extremes(size):
    rng = np.random.default_rng(4)
    for query in queries():
        table, width = query.table, query.table.design.shape[1]
        for _ in range(20):
            theta = np.r_[rng.normal(0, size, width), -np.abs(rng.normal(0, size, 6))]
            values = np.full(query.size, np.nan)
            slopes = compiled.call(table.variant, 0, theta, table.plan, query._packed, values, True)
            assert np.isfinite(values).all() and np.isfinite(slopes).all()


def test_long_histories_and_rare_captures_keep_their_digits():
    y = np.zeros((1, 1500), dtype=int)
    y[0, ::2] = 1
    data = cr.Captures.from_histories(y, periods=np.arange(1500) // 750)
    theta = as_theta({"phi": 0.5, "p": 0.25, "entry_probs": [0.4, 0.6]})
    observation = cr.jolly_seber(data).crmodels.observation
    expected = np.log(0.4 * 0.5) + 750 * np.log(0.25 * 0.75)
    assert value_of(observation.totals(theta)[0]) == pytest.approx(expected, rel=1e-13)
    log_detect = value_of(observation.detectability(theta | as_theta({"p": 1e-20}))[0])
    assert log_detect[0] == pytest.approx(np.log(750e-20 * (1 + 0.4 * 0.5)), rel=1e-13)
