import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import crmodels as cr
from crmodels import compat
from crmodels.abundance import Poisson
from crmodels.diagnosis import Findings
from crmodels.recursive.precision import pareto_k
from crmodels.recursive.resampling import RESAMPLERS
from tests.exact import assert_mean, ess, reference, reference_model
from tests.recursive.fits import QUIET, UNCHECKED, posterior, reported, stage_one
from tests.recursive.long_tails import errors


def result(**groups):
    return compat.make_result(
        {
            group: xr.Dataset(
                {name: (("chain", "draw"), x) for name, x in arrays.items()},
                {"chain": np.arange(4), "draw": np.arange(next(iter(arrays.values())).shape[1])},
            )
            for group, arrays in groups.items()
        }
    )


def normal_chains(seed, rho=0.0, draws=1000):
    noise = np.random.default_rng([seed, 9]).normal(size=(4, draws + 200))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 200:]


def error_ratio(fits, name, truth):
    """The typical reported error of a mean, over its real error."""
    means, errors = np.array(
        [(posterior(fit)[name].mean(), reported(fit, "mcse", name)) for fit in fits]
    ).T
    ratio = np.sqrt(np.mean(errors**2) / np.mean((means - truth) ** 2))
    print(f"reported / real error of {name}: {ratio:.2f}")
    return ratio


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "draws", "seeds", "options"),
    [
        ("simulated_m0", 250, 30, {"draws": 2000}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("simulated_m0", 500, 100, {}),
                ("simulated_m0", 500, 100, {"psi": "draw"}),
                ("simulated_m0", 500, 100, {"resampler": "importance"}),
                ("voles", 250, 100, {"draws": 2000}),
                ("salamanders", 2000, 40, {}),
            ]
        ),
    ],
)
def test_the_reported_error_of_N_is_its_spread_over_seeds(name, draws, seeds, options):
    model = reference_model(name, method="conditional")

    def fit(seed):
        run = {**UNCHECKED, "random_seed": seed}
        return cr.pprb(cr.sample(model, draws, tune=300, **run), model, **options, **run)

    assert 1 / 1.5 < error_ratio(map(fit, range(seeds)), "N", reference(name).mean) < 1.5


def test_the_error_allows_for_a_sticky_pool_where_arviz_does_not():
    def fit(seed):
        x = normal_chains(seed, rho=0.9)
        run = {**UNCHECKED, "random_seed": seed}
        return cr.reweight(result(posterior={"x": x}), -((x - 1) ** 2) / 2, **run)

    fits = [fit(seed) for seed in range(50)]
    assert 1 / 1.5 < error_ratio(fits, "x", 0.5) < 1.5
    assert ess(posterior(fits[0])["x"]) > 3 * reported(fits[0], "ess", "x")


@pytest.mark.parametrize(
    ("recaptures", "M", "rho"),
    [
        (2, 20_000, 0.0),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(2, 20_000, 0.6), (10, None, 0.0), (1, None, 0.0), (3, 100_000, 0.0)]
        ),
    ],
)
def test_the_reported_error_holds_for_a_long_tail(recaptures, M, rho):
    real, claimed = errors(recaptures, M, 200, rho)
    # Two errors should miss 5% of the time, which 200 runs measure to within 1.5%.
    assert np.mean(np.abs(real) > 2 * claimed) < 0.095
    assert np.median(claimed) == pytest.approx(np.sqrt(np.mean(real**2)), rel=0.25)


@pytest.mark.parametrize("size", [{"draws": 10**12}, {"chains": 10**9}, {"draws": 5 * 10**6}])
def test_a_result_past_the_limit_is_refused_before_any_work(size):
    def never(draws):
        raise AssertionError("The weights were computed.")

    with pytest.raises(cr.ModelError, match="limit here is 10,000,000. Lower draws"):
        cr.reweight(result(posterior={"x": normal_chains(1)}), never, **size, **QUIET)
    with pytest.raises(cr.ModelError, match="Lower draws"):
        cr.pprb(*stage_one("simulated_m0"), log_weight=never, **size, **QUIET)


def test_more_resampling_adds_no_information():
    idata, model = stage_one("simulated_m0")
    model = reference_model("simulated_m0", method="conditional", N_prior="jeffreys", M=None)
    fit = cr.pprb(idata, model, draws=25_000, **UNCHECKED)
    assert 0.9 < reported(fit, "ess", "p") / ess(posterior(idata)["p"]) <= 1


def test_a_prior_far_from_the_pool_warns_and_diagnose_repeats_it():
    model = reference_model("simulated_m0", method="conditional", N_prior=Poisson(3000), M=None)
    with pytest.warns(cr.CRWarning, match="does not cover.*method='marginal'"):
        fit = cr.pprb(stage_one("simulated_m0")[0], model, **QUIET)
    assert "pool_coverage" in cr.diagnose(fit, model).serious.codes
    assert reported(fit, "ess", "N") < 100


def test_the_summary_uses_the_error_that_allows_for_the_pool():
    fit = cr.pprb(*stage_one("simulated_m0"), **UNCHECKED)
    row = cr.summary(fit).to_frame().loc["N"]
    assert row["ess"] == pytest.approx(reported(fit, "ess", "N"), abs=1)
    assert row["mcse"] == pytest.approx(reported(fit, "mcse", "N"))


def test_heavy_weights_warn():
    x = normal_chains(1, draws=5000)
    with pytest.warns(cr.CRWarning, match="does not cover"):
        fit = cr.reweight(result(posterior={"x": x}), 0.49 * x**2, **QUIET)
    assert posterior(fit).attrs["pprb_pareto_k"] > 0.7


def test_faults_of_the_pool_are_not_hidden():
    x = normal_chains(1) + np.array([0, 0, 0, 2])[:, None]
    idata = result(posterior={"x": x}, sample_stats={"diverging": x > 3})
    with pytest.warns(cr.CRWarning):
        fit = cr.reweight(idata, 0 * x, **QUIET)
    codes = Findings.from_json(posterior(fit).attrs["findings"]).serious.codes
    assert sorted(codes) == ["divergences", "low_ess", "r_hat"]


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_of_pareto_weights(k):
    assert pareto_k(-k * np.log((np.arange(20_000) + 0.5) / 20_000)) == pytest.approx(k, abs=0.03)


def test_level_weights_have_no_tail():
    assert pareto_k(1e-13 * np.random.default_rng(1).standard_cauchy(1000)) == -1


def test_two_weights_give_the_known_acceptance_and_keep_other_groups_in_step():
    x = normal_chains(1)
    x -= np.median(x)
    idata = result(posterior={"x": x}, log_likelihood={"y": 2 * x})
    fit = cr.reweight(idata, lambda draws: np.log(3) * (draws["x"] > 0), chunk_size=777, **QUIET)
    attrs, stats = posterior(fit).attrs, compat.group(fit, "sample_stats")
    assert_mean(posterior(fit)["x"] > 0, 3 / 4)
    assert_mean(stats["accepted"], 1 / 4 + 3 / 4 * (1 + 1 / 3) / 2)
    assert attrs["pprb_acceptance"] == stats["accepted"].mean()
    assert attrs["pprb_distinct"] == np.unique(posterior(fit)["x"]).size
    assert (compat.group(fit, "log_likelihood")["y"] == 2 * posterior(fit)["x"]).all()
    with pytest.raises(cr.ModelError, match="already been resampled"):
        cr.reweight(fit, 0 * x, **QUIET)


@pytest.mark.parametrize(
    ("log_weight", "message"),
    [
        (lambda draws: 0.0, "one number for each draw"),
        (lambda draws: draws["x"] > 0, "np.where"),
        (np.zeros((1000, 4)), "one number for each draw"),
        (np.full((4, 1000), np.nan), "nan at draw 0 of chain 0"),
        (np.full((4, 1000), np.inf), "inf at draw 0 of chain 0"),
        (np.full((4, 1000), -np.inf), "weight of zero"),
    ],
)
def test_unusable_weights(log_weight, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.reweight(result(posterior={"x": normal_chains(1)}), log_weight, **QUIET)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    logs=st.lists(st.integers(-6, 6) | st.just(-np.inf), min_size=19, max_size=19),
    shift=st.integers(-(10**5), 10**5),
    scale=st.sampled_from([2.0**-70, 2.0**30]),
    chunk_size=st.integers(1, 25),
    resampler=st.sampled_from(list(RESAMPLERS)),
)
def test_constants_units_and_chunks_change_nothing(logs, shift, scale, chunk_size, resampler):
    logs, x = np.reshape([0.0, *logs], (4, 5)), normal_chains(1, draws=5)
    run = {"resampler": resampler, "draws": 50, **UNCHECKED}
    plain = cr.reweight(result(posterior={"x": x, "w": logs}), logs, **run)
    other = result(posterior={"x": scale * x, "w": logs})
    other = cr.reweight(other, lambda draws: draws["w"] + shift, chunk_size=chunk_size, **run)
    assert (posterior(other)["x"] == scale * posterior(plain)["x"]).all()
    assert np.isfinite(posterior(plain)["w"]).all()
    assert reported(other, "ess", "x") == pytest.approx(reported(plain, "ess", "x"))
    assert reported(other, "mcse", "x") / scale == pytest.approx(reported(plain, "mcse", "x"))


def test_the_checks_use_the_prior_on_N_that_pprb_was_given():
    rng, first = np.random.default_rng(0), np.repeat(np.arange(5), [40, 28, 20, 13, 9])[:, None]
    y = (np.arange(5) == first) | ((np.arange(5) > first) & (rng.random((110, 5)) < 0.5))
    vague = {"p_coef": pm.Normal.dist(0, 10)}
    model = cr.closed(cr.Captures.from_histories(y), "~ b", method="conditional", priors=vague)
    pool = cr.sample(model, cores=1, random_seed=1, progressbar=False, check=False)
    fit = cr.pprb(pool, model, N_prior="uniform", random_seed=1, progressbar=False, check=False)
    assert "missed_mass" in cr.diagnose(fit, model).serious.codes
