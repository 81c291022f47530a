"""The compiled sweep against exact posteriors, with no collapsed move to hide a fault in it."""

import numba
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.steps import AddSubtract, Sweep
from tests.exact import (
    assert_matches,
    assert_mean,
    assert_same,
    exact_m0,
    posterior,
    reference,
    reference_model,
    uniform,
)
from tests.likelihood import grid_study

DATA = cr.datasets.load("simulated_m0")
QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
METHODS = {
    "augmented": {"method": "augmented"},
    "ordered": {"method": "ordered"},
    "count_prior": {"method": "count_prior"},
    "SCD1": {"method": "semi_complete", "explicit_N": True},
    "SCD2": {"method": "semi_complete"},
}


def draw(model, draws, **options):
    return cr.sample(model, draws, **{"tune": 300, "collapse": False} | QUIET | options)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def exact_beta(concentration):
    """simulated_m0 with p beta distributed about a uniform mean: the effects' law then moves."""
    mean = (np.arange(1000) + 0.5) / 1000
    f = stats.betabinom.pmf(np.arange(3)[:, None], 3, *concentration * np.array([mean, 1 - mean]))
    return posterior(19, 100, uniform, [14, 5] @ np.log(f[1:]), f[0], p=mean)


@pytest.mark.parametrize("method", ["augmented", *map(slow, list(METHODS)[1:])])
def test_effects_whose_prior_has_parameters(method):
    options = {"N_prior": "uniform", "M": 100, "priors": {"concentration": 3.0}}
    fit = draw(cr.closed(DATA, heterogeneity="beta", **options, **METHODS[method]), 1500)
    assert_matches(fit.posterior["N"], exact_beta(3.0))
    assert_mean(fit.posterior["p"], exact_beta(3.0).means["p"], least_ess=400)
    assert "sweeps" in fit.sample_stats and not fit.sample_stats["diverging"].any()


@pytest.mark.parametrize(
    "settings", [{}, {"proposal": "any"}, {"proposal": "batch"}, slow({"proposals": 3})]
)
def test_each_proposal_of_the_add_subtract_update(settings):
    fit = draw(reference_model("simulated_m0", method="count_prior"), 2500, add_subtract=settings)
    assert_matches(fit.posterior["N"], reference("simulated_m0"))
    assert (fit.posterior["z"].sum("animal") == fit.posterior["N"]).all()
    assert (fit.sample_stats["add_subtract_batch"].max() > 1) == ("batch" in settings.values())
    # Any of the animals not seen is as likely to be real as any other.
    assert_mean(fit.posterior["z"][..., 19] - fit.posterior["z"][..., -1], 0)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["hares", "gibbons"])
def test_king_et_als_tables(name, method):
    fit = draw(reference_model(name, **METHODS[method]), 4000, sweeps=30, keep_animals=False)
    assert_matches(fit.posterior["N"], reference(name))


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("method", ["augmented", "ordered", "count_prior"])
def test_a_term_on_every_real_animals_effect(method):
    """It tilts each real animal's effect, so it is a normal of another mean, and weighs N."""
    options = {"N_prior": "uniform", "M": 100, "priors": {"mu": -1.0, "sigma": 1.0}}
    with cr.mh(DATA, method=method, **options) as model:
        pm.Potential("tilt", -0.5 * (model["z"] * model["epsilon"]).sum())
    u = np.linspace(-9, 9, 2001)
    weights = stats.norm.pdf(u) * np.exp(-0.5 * u) * (u[1] - u[0])
    fit = draw(model, 2000)
    assert_matches(
        fit.posterior["N"], posterior(19, 100, uniform, 0, weights @ special.expit(1 - u) ** 3)
    )
    unreal = fit.posterior["epsilon"].where(fit.posterior["z"] == 0).mean("animal")
    assert_mean(unreal.fillna(0), 0)


@pytest.mark.slow
def test_a_variable_of_the_users_is_left_to_nuts():
    with reference_model("simulated_m0", method="count_prior") as model:
        rate = pm.Gamma("per_animal", 40, 20)
        pm.Poisson("tracks", rate * model["N"], observed=60)
    exact = exact_m0([14, 5], 3, 100, lambda N: stats.nbinom.logpmf(60, 40, 20 / (20 + N)))
    fit = draw(model, 2500)
    assert_matches(fit.posterior["N"], exact)
    assert {"tree_depth", "sweeps"} <= set(fit.sample_stats)


@pytest.mark.slow
def test_a_setting_of_nuts_gives_it_the_parameters():
    fit = draw(reference_model("voles", method="augmented"), 1000, target_accept=0.95)
    assert_matches(fit.posterior["N"], reference("voles"))
    assert fit.sample_stats["acceptance_rate"].mean() > 0.9


@pytest.mark.slow
def test_it_runs_under_a_bare_pm_sample():
    model = reference_model("simulated_m0", method="ordered")
    options = {name: x for name, x in QUIET.items() if name != "check"}
    fit = pm.sample(2000, step=Sweep(model=model), model=model, **options)
    assert_matches(fit.posterior["N"], reference("simulated_m0"))


@pytest.mark.slow
def test_a_covariate_far_from_zero_under_a_prior_of_the_users():
    """Its coefficients are then correlated beyond 0.999999, which the directions must follow."""
    y = np.random.default_rng(1).random((80, 5)) < np.linspace(0.15, 0.45, 5)
    data = cr.Captures.from_histories(y[y.any(axis=1)], occasion_table={"year": range(2001, 2006)})
    options = {"p": "~ year", "M": 300, "priors": {"p_coef": pm.Normal.dist(0, [5000, 2])}}
    fit = draw(cr.closed(data, method="count_prior", **options), 1500)
    assert_same(
        fit.posterior, cr.sample(cr.closed(data, **options), 5000, **QUIET).posterior, "N", "p_coef"
    )


@pytest.mark.parametrize(
    ("build", "collapse"),
    [
        (
            lambda i: cr.m0(
                cr.datasets.load(["simulated_m0", "hares"][i]),
                method="count_prior",
                N_prior="uniform",
                M=100 + 50 * i,
            ),
            False,
        ),
        *(
            slow(
                lambda i, own=own: cr.mh(
                    cr.datasets.load(["hares", "salamanders"][i]), M=500 + i, **own
                ),
                True,
            )
            for own in METHODS.values()
        ),
        slow(
            lambda i: cr.scr(
                *grid_study(4 + i, 30 + 20 * i, seed=i),
                method="count_prior",
                N_prior="poisson",
                M=150 + i,
            ),
            True,
        ),
        slow(
            lambda i: cr.scr(
                *grid_study(4 + i, 30 + 20 * i, seed=i),
                density="~ x",
                method="augmented",
                centres="continuous",
                M=150 + i,
            ),
            False,
        ),
        slow(
            lambda i: cr.stratified(
                cr.Captures.from_counts(
                    np.arange(20 + i) % 3 + 1, 4, stratum=np.arange(20 + i) % (3 + i)
                ),
                family="dcm",
                method="ordered",
                M=90 + i,
            ),
            True,
        ),
    ],
)
def test_a_second_study_of_another_size_compiles_nothing(build, collapse):
    draw(build(0), 10, tune=10, collapse=collapse)
    with numba.core.event.install_recorder("numba:compiler_lock") as events:
        fit = draw(build(1), 10, tune=10, collapse=collapse)
    assert not events.buffer and fit.posterior["N"].min() >= fit.posterior.attrs["n"]


def test_the_animals_can_be_left_out_of_the_draws():
    model = reference_model("simulated_m0", method="count_prior")
    whole, light = (draw(model, 20, tune=20, keep_animals=x).posterior for x in (True, False))
    assert set(whole) - set(light) == {"z"} and "animal" not in light.dims
    assert light["N"].equals(whole["N"]) and light["p"].equals(whole["p"])


@pytest.mark.parametrize(
    ("built", "options", "message"),
    [
        ({"method": "count_prior"}, {"sweeps": 0}, "at least 1"),
        ({}, {"sweeps": 5}, "leave sweeps out"),
        ({"method": "count_prior"}, {"add_subtract": {"propsal": "any"}}, "Did you mean"),
        ({"method": "count_prior"}, {"initvals": {"z": np.zeros(100)}}, "Correct initvals"),
        ({"method": "count_prior"}, {"initvals": {"N": 5}}, "Correct initvals"),
    ],
)
def test_bad_arguments(built, options, message):
    with pytest.raises(cr.ModelError, match=message):
        draw(reference_model("simulated_m0", **built), 10, tune=10, **options)


@pytest.mark.slow
def test_a_term_that_nothing_satisfies_is_an_error():
    with reference_model("simulated_m0", method="count_prior") as model:
        pm.Potential("never", pm.math.switch(model["N"] > 500, 0, -np.inf))
    with pytest.raises(cr.ModelError, match="no probability"):
        draw(model, 10, tune=10)


@pytest.mark.slow
def test_the_papers_hundred_nodes_make_no_false_alarm():
    model = reference_model("hares", method="semi_complete", M=None, nodes=100)
    assert not cr.diagnose(draw(model, 2000, collapse=True), model).serious


@pytest.mark.parametrize("name", [slow("Sweep"), slow("AddSubtract")])
def test_a_step_that_is_used_again_follows_set_data(name):
    with reference_model("simulated_m0", method="count_prior") as model:
        pm.Normal("index", 2 * model["N"], 8, observed=pm.Data("k", 90.0))
        step = Sweep() if name == "Sweep" else AddSubtract([model["N"], model["z"]])
        draw(model, 10, tune=10, step=step)
        pm.set_data({"k": 160.0})
    exact = exact_m0([14, 5], 3, 100, lambda N: stats.norm.logpdf(160, 2 * N, 8))
    assert_matches(draw(model, 5000, step=step).posterior["N"], exact, least_ess=200)


def test_recording_the_tuning_draws_changes_no_other():
    model = cr.m0(cr.datasets.load("voles"), method="count_prior", M=116)
    options = {"tune": 20, "chains": 2, "cores": 1, "check": False, "progressbar": False}
    usual, whole = (
        cr.sample(model, 10, random_seed=1, discard_tuned_samples=x, **options)
        for x in (True, False)
    )
    for group in "posterior", "sample_stats":
        for name, values in usual[group].data_vars.items():
            np.testing.assert_array_equal(values, whole[group][name])
    assert whole["warmup_posterior"]["N"].min() >= 56
