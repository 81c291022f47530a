"""What the builders of open models refuse, name and leave unchanged. Nothing here samples."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import crmodels as cr
from crmodels.diagnosis.animals import added_terms
from crmodels.kernels.graphs import value_of
from crmodels.observation.open.shares import EntryShares, EntrySharesRV
from crmodels.specification import Fit
from tests.open.plain import as_theta, chances, every_history

Y = every_history(4)
MASS = np.linspace(20, 40, len(Y))
DATA = cr.Captures.from_histories(Y, individuals={"mass": MASS, "sex": np.resize(["f", "m"], 15)})
ROBUST = DATA.replace(periods=[1, 1, 2, 2], occasion_table={"rain": [0, 1, 2, 2]})
STATES = cr.Captures.from_histories(every_history(3, 2), states=["north", "south"])
NORMAL = {"covariates": {"mass": "normal"}}


@pytest.mark.parametrize("builder", [cr.cjs, cr.jolly_seber])
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.replace(periods=[1, 1, 1, 1]), {}, "one period only"),
        (cr.Captures.from_histories(["100", "010"]), {}, "No animal was caught in two periods"),
        (cr.Captures.from_counts([1, 2], 3), {}, "totals"),
        (Y, {}, "must be Captures"),
        (DATA, {"phi": "~ sexx"}, "Did you mean 'sex'"),
        (DATA, {"phi": 0.5}, "must be a formula"),
        (DATA, {"phi": "~ B"}, "names 'B'"),
        (DATA, {"phi": "~ (Time|sex)"}, "only random term"),
        (ROBUST, {"phi": "~ rain"}, "differs among the occasions"),
        (DATA.replace(occasion_table={"x": [1, None, 2, 3]}), {"phi": "~ x"}, "after period 2"),
        (DATA.replace(individuals={"Time": MASS}), {"phi": "~ Time"}, "ambiguous"),
        (DATA, {"heterogeneity": "beta"}, "heterogeneity"),
        (DATA, {"classes": 3}, "only to heterogeneity"),
        (DATA, {"mixture_in": "phi"}, "only to heterogeneity"),
        (DATA, {"priors": {"p": 1.0}}, "allows no miss"),
        (DATA, {"priors": {"phi_coef": pm.Flat.dist()}}, "improper"),
    ],
)
def test_both_refuse(builder, data, options, message):
    with pytest.raises(cr.CRError, match=message):
        builder(data, **options)


@pytest.mark.parametrize(
    ("builder", "data", "options", "message"),
    [
        (cr.cjs, DATA, {"transition": "~ move"}, "needs data with states"),
        (cr.cjs, DATA, {"emigration": "random"}, "needs the robust design"),
        (cr.cjs, ROBUST, {"emigration": "yes"}, "emigration"),
        (cr.cjs, STATES, {"emigration": "random"}, "cannot be combined"),
        (cr.cjs, DATA, {"M": 100}, "takes no M"),
        (cr.cjs, DATA, {"p": "~ b"}, "'b' is constant"),
        (cr.cjs, DATA.replace(individuals={"x": [None, *MASS[1:]]}), {"p": "~ x"}, "missing for 1"),
        (cr.jolly_seber, STATES, {}, "without\\('states'\\)"),
        (cr.jolly_seber, DATA, {"phi": "~ transient"}, "first capture"),
        (cr.jolly_seber, DATA, {"entry": "~ 1", "growth": "~ 1"}, "Give one"),
        (cr.jolly_seber, DATA, {"entry": "~ time", "family": "dcm"}, "its own rate"),
        (cr.jolly_seber, DATA, {"entry": "~ mass", **NORMAL}, "Cut it into categories"),
        (cr.jolly_seber, DATA, {"phi": "~ mass", "growth": "~ 1", **NORMAL}, "or use entry="),
        (cr.jolly_seber, DATA, {"growth": "~ 1", "priors": {"growth": 0.5, "phi": 0.8}}, "below"),
        (cr.jolly_seber, DATA, {"method": "augmented"}, "needs M"),
    ],
)
def test_refusals(builder, data, options, message):
    with pytest.raises(cr.ModelError, match=message):
        builder(data, **options)


def test_a_covariate_of_intervals_needs_no_last_value():
    data = DATA.replace(occasion_table={"flood": [0, 1, 0, None]})
    assert cr.cjs(data, "~ flood").coords["phi_term"] == ("Intercept", "flood")


def test_ages_are_not_spoilt_by_rounding():
    whole, awkward = (DATA.replace(times=np.arange(4) + x) for x in (0, 0.3))
    values = {"phi_coef": [0.1, 1.0], "p": 0.5}
    found = [chances(cr.cjs(x, "~ I(age >= 1)"), values)[0] for x in (whole, awkward)]
    np.testing.assert_allclose(*found, rtol=1e-12)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(unit=st.sampled_from([1 / 12, 7.0, 365.0]), origin=st.floats(-3000, 3000))
def test_the_posterior_is_the_same_in_any_unit_of_time(unit, origin):
    def log_density(scale, shift, survival, growth):
        data = DATA.replace(times=shift + scale * np.array([0, 1, 3, 3.5]))
        model = cr.jolly_seber(data, growth="~ 1")
        rates = {"phi": survival ** (1 / scale), "growth": growth ** (1 / scale)}
        total = value_of(model.crmodels.log_marginal(as_theta(rates | {"p": 0.4})))
        # The densities are those of log phi and log growth, which a unit only stretches.
        return total + sum(value_of(pm.logp(model[k], x)) + np.log(x) for k, x in rates.items())

    a, b = (log_density(*x, 0.7, 1.2) - log_density(*x, 0.4, 0.9) for x in [(1, 0), (unit, origin)])
    assert a == pytest.approx(b, abs=1e-7)


def test_rates_are_on_their_own_scale():
    observation = cr.cjs(STATES, "~ state", "~ time").crmodels.observation
    logits = {
        "phi_coef": [0, np.log(3)],
        "p_coef": [0, np.log(4)],
        "transition_coef": [0, np.log(3)],
    }
    rates = observation.rates({name: np.array([x]) for name, x in logits.items()})
    assert rates["phi"].table.to_dict("list") == {"state": ["north", "south"]}
    assert rates["p"].table.to_dict("list") == {"period": [2, 3]}
    assert rates["transition"].table["to"].tolist() == ["north", "south"] * 2
    found = np.concatenate([rates[name].draws[0] for name in ("phi", "p", "transition")])
    np.testing.assert_allclose(found, [0.5, 0.75, 0.5, 0.8, 0.5, 0.5, 0.75, 0.25])


def test_a_measurement_adds_to_the_table_and_does_not_multiply_it():
    table = cr.cjs(DATA, "~ time + mass").crmodels.observation.table
    assert table.design.shape[0] <= 3 + DATA.n + 1


def test_simulated_losses_leave_the_population():
    values = {"N": 2000, "phi": 1.0, "p": 0.5, "entry_probs": [0.4, 0.2, 0.2, 0.2], "loss": 0.3}
    study = cr.simulate(cr.jolly_seber(DATA), values, random_seed=1)
    lost = np.bincount(study.data.last_occasion[study.data.lost], minlength=5)[:4]
    assert lost.sum() > 100 and study.truth["recruits"].sum() == 2000
    assert (study.truth["N_alive"] == np.cumsum(study.truth["recruits"] - lost)).all()


def test_growth_below_survival_is_never_simulated():
    model = cr.jolly_seber(DATA, growth="~ 1")
    for seed in range(8):
        truth = cr.simulate(model, {"N": 20}, from_prior=True, random_seed=seed).truth
        assert truth["growth"] > truth["phi"]
    with pytest.raises(cr.ModelError, match="growth"):
        cr.simulate(model, {"N": 20, "phi": 0.8, "growth": 0.5, "p": 0.5})


def test_plans():
    design = {"occasions": 6, "periods": [1, 1, 2, 2, 3, 3], "times": [0, 1, 3]}
    own = {"states": ["a", "b"], "individuals": {"sex": ["f", "m"]}, "phi": "~ sex", "p": "~ B"}
    planned = cr.checking.plan(cr.cjs, releases=[40, 20, 0], **design, **own)
    values = {"phi_coef": [1, 0], "p_coef": [0, 1], "transition_coef": [-1, 0]}
    first = (
        cr.simulate(planned, values, random_seed=1).data.to_frame().groupby("individual").first()
    )
    counts = pd.crosstab(first["occasion"], [first["state"], first["sex"]])
    assert counts.T.to_dict("list") == {1: [10] * 4, 3: [5] * 4}

    planned = cr.checking.plan(cr.jolly_seber, recruitment="~ 1", **design)
    study = cr.simulate(planned, {"N": 50, "phi": 0.7, "p": 0.4, "recruitment": 0.3}, random_seed=1)
    assert study.data.times.tolist() == [0, 1, 3] and study.truth["N_alive"].shape == (3,)
    for builder, releases in (cr.cjs, None), (cr.cjs, [1, 2]), (cr.jolly_seber, 10):
        with pytest.raises(cr.ModelError, match="releases"):
            cr.checking.plan(builder, releases=releases, **design)


def test_the_default_prior_on_entry_is_a_density_whose_first_share_is_uniform():
    prior, rng = EntryShares.dist(np.ones(4)), np.random.default_rng(1)
    drawn = EntrySharesRV.rng_fn(rng, np.ones(4), (20_000,))
    assert stats.kstest(drawn[:, 0], "uniform").pvalue > 0.01
    # Weighed by the flat density, which is 3!, over their own, the draws are flat ones.
    weights = 6 / np.exp(value_of(pm.logp(prior, drawn)))
    for values, mean in (
        (weights, 1),
        (weights * drawn[:, 0], 1 / 4),
        (weights * drawn[:, 3], 1 / 4),
    ):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(("later", "codes"), [(0.5, []), (0.8, ["strata_differ"])])
def test_strata_that_share_their_entry_must_be_first_caught_alike(later, codes):
    rng, stratum = np.random.default_rng(1), np.arange(200) % 2
    first = rng.binomial(3, np.where(stratum, later, 0.5))[:, None]
    y = (first == np.arange(5)) | ((first < np.arange(5)) & (rng.random((200, 5)) < 0.3))
    data = cr.Captures.from_histories(y, stratum=stratum)
    for entry, expected in ("~ time", codes), ("~ stratum * time", []):
        found = cr.jolly_seber(data, entry=entry).crmodels.observation.findings({})
        assert [x.code for x in found] == expected


@pytest.mark.parametrize(("last", "codes"), [(4, []), (11, ["uneven_intervals"])])
def test_a_steady_entry_across_a_long_gap_is_flagged(last, codes):
    data = cr.Captures.from_histories(["1101", "0110", "1010", "0011"], times=[1, 2, 3, last])
    observation = cr.jolly_seber(data, entry="~ 1").crmodels.observation
    values = {"phi": np.full(4, 0.6), "p": np.full(4, 0.5), "entry_coef": np.zeros((4, 1))}
    assert [x.code for x in observation.findings(values)] == codes


def test_counts_by_period_that_ignore_added_terms_are_flagged():
    data = cr.Captures.from_histories(["110", "011", "101", "010"])
    with cr.jolly_seber(data, method="count_prior", M=20) as model:
        pm.Potential("late", 1.0 * model["entry_period"].sum())
    (found,) = added_terms(Fit(model, model.crmodels, {}, xr.Dataset()))
    assert found.serious and "N_alive" in found.message
