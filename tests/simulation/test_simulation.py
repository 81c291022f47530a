import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from crmodels import compat
from crmodels.abundance import BetaBinomial, Binomial, NegativeBinomial, Poisson
from crmodels.checking import plan, posterior_predictive, prior_predictive
from crmodels.simulation.truth import Truth
from tests.checking.examples import GRID, MASK, STRATA, data, fitted

VOLES = cr.datasets.load("voles")
SPATIAL = {"g0": 0.3, "sigma": 60}


def truths(model, values=None, size=600):
    truth, rng = Truth(model, values, True), np.random.default_rng(1)
    drawn = [truth.draw(rng).truth for _ in range(size)]
    return {name: np.array([x[name] for x in drawn]) for name in drawn[0]}


def is_from(draws, distribution):
    """A test of fit that is exact for counts too, by spreading each over its step of the CDF."""
    below = distribution.cdf(draws - (draws.dtype.kind == "i"))
    spread = np.random.default_rng(2).uniform(below, distribution.cdf(draws))
    return stats.kstest(spread, "uniform").pvalue > 0.001


def test_a_study_has_the_given_truth_and_follows_its_seed():
    model, values = cr.m0(VOLES), {"N": 5000, "p": 0.2}
    study = cr.simulate(model, values, random_seed=1)
    assert study.truth == values
    assert (len(study.animals), study.animals["seen"].sum()) == (5000, study.data.n)
    counts = np.r_[5000 - study.data.n, np.bincount(study.data.capture_counts.clip(max=4))[1:]]
    expected = 5000 * np.r_[stats.binom.pmf(range(4), 5, 0.2), stats.binom.sf(3, 5, 0.2)]
    assert stats.chisquare(counts, expected).pvalue > 0.001
    assert study.data == cr.simulate(model, values, random_seed=1).data
    assert study.data != cr.simulate(model, values, random_seed=2).data


def test_coefficients_are_given_by_term_in_any_order():
    planned = plan(cr.closed, occasions=4, p="~ b")
    values = {"N": 4000, "p_coef": {"b": 30, "Intercept": 0}}
    caught = cr.simulate(planned, values, random_seed=1).data.histories()
    assert (np.diff(caught, axis=1) >= 0).all()
    assert caught[:, 0].sum() == pytest.approx(2000, abs=4 * 32)


def test_a_plan_takes_example_covariates():
    examples = {"sex": ["f", "m"], "mass": [18.0, 22.0]}
    planned = plan(cr.closed, occasions=4, p="~ sex", individuals=examples)
    values = {"N": 500, "p_coef": [-30, 60], "sex_probs": {"m": 0.25, "f": 0.75}}
    study = cr.simulate(planned, values, random_seed=1)
    assert (study.animals["seen"] == (study.animals["sex"] == "m")).all()
    assert study.data.n == pytest.approx(125, abs=4 * 9.7)


def test_density_sets_N_and_centres_lie_in_the_mask():
    planned = plan(cr.scr, occasions=3, detectors=GRID, mask=lambda x: cr.Mask.around(x, 200, 50))
    study = cr.simulate(planned, {"density": 2, **SPATIAL}, random_seed=1)
    hectares = cr.Mask.around(study.data, 200, 50).area / 1e4
    assert study.truth["N"] == round(2 * hectares)
    assert study.animals[["s_x", "s_y"]].stack().between(-200, 500).all()


def test_a_plan_cannot_be_fitted_or_lend_its_made_up_data_to_a_prior():
    planned = plan(cr.scr, occasions=3, detectors=GRID, mask=MASK)
    with pytest.raises(cr.ModelError, match="needs the model"):
        cr.sample(planned)
    with pytest.raises(cr.ModelError, match="default prior of 'sigma'"):
        cr.simulate(planned, {"N": 50, "g0": 0.3}, from_prior=True)
    with pytest.raises(cr.ModelError, match="needs a mask"):
        plan(cr.scr, occasions=3, detectors=GRID)


@pytest.mark.parametrize(
    ("name", "values"),
    [("m0", {"p": 0.3}), ("mh", {"mu": 0, "sigma": 1}), ("scr", SPATIAL)],
)
def test_an_empty_population_gives_an_empty_study(name, values):
    assert cr.simulate(fitted(name)[0], {"N": 0, **values}).data.n == 0


def test_stratum_sizes_can_be_given_outright():
    model = cr.stratified(data("dcm"), "~ x", family="dcm")
    study = cr.simulate(model, {"N_stratum": np.arange(30), "p": 1.0}, random_seed=1)
    assert study.data.n_by_stratum.tolist() == list(range(30))


@pytest.mark.parametrize("options", [{}, {"method": "count_prior", "M": 3000}])
def test_dcm_strata_are_negative_binomial_under_either_formulation(options):
    model = cr.stratified(data("dcm"), "~ x", family="dcm", **options)
    values = {"abundance_coef": np.log([10, 2]), "dispersion": 3, "p": 0.3}
    sizes = truths(model, values, 100)["N_stratum"]
    for x, mean in (0, 10), (1, 20):
        assert is_from(sizes[:, STRATA["x"] == x].ravel(), stats.nbinom(3, 3 / (3 + mean)))


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({"N_prior": "jeffreys"}, lambda N: (N > 0) / np.maximum(N, 1)),
        ({"N_prior": Poisson(75)}, stats.poisson(75).pmf),
        ({"N_prior": Poisson(pm.Gamma.dist(4, 0.05))}, stats.nbinom(4, 0.05 / 1.05).pmf),
        ({"N_prior": NegativeBinomial(80, 4)}, stats.nbinom(4, 4 / 84).pmf),
        ({"N_prior": BetaBinomial(2, 3)}, stats.betabinom(80, 2, 3).pmf),
        ({"N_prior": Binomial(0.4)}, stats.binom(80, 0.4).pmf),
        ({"N_prior": "uniform", "method": "augmented"}, np.ones_like),
    ],
)
def test_N_is_drawn_from_its_prior_cut_at_M(options, weight):
    N = np.arange(81)
    exact = stats.rv_discrete(values=(N, weight(N) / weight(N).sum()))
    assert is_from(truths(cr.m0(VOLES, M=80, **options))["N"], exact)


def test_a_prior_is_cut_to_its_parameters_range_as_in_the_fit():
    model = cr.m0(VOLES, priors={"p": pm.Normal.dist(0.2, 0.5)})
    assert is_from(truths(model, {"N": 10})["p"], stats.truncnorm(-0.4, 1.6, 0.2, 0.5))


def test_a_parameter_can_be_given_on_either_scale_but_not_both():
    model = cr.mh(VOLES, priors={"sigma2": pm.InverseGamma.dist(3, 3)})
    values = {"N": 50, "mu": 0}
    by_variance = cr.simulate(model, values | {"sigma2": 4}, random_seed=1)
    assert by_variance.data == cr.simulate(model, values | {"sigma": 2}, random_seed=1).data
    with pytest.raises(cr.ModelError, match="Give one"):
        cr.simulate(model, values | {"sigma": 2, "sigma2": 4})


def test_replicates_of_a_removal_study_are_removal_studies():
    removed = cr.Captures.from_histories(["100"] * 5 + ["010"] * 3 + ["001"], lost=[True] * 9)
    model = cr.m0(removed)
    study = cr.simulate(model, {"N": 4000, "p": 0.5}, random_seed=1).data
    assert study.lost.all()
    assert study.recaptures == 0
    assert study.histories().sum(axis=0) == pytest.approx([2000, 1000, 500], abs=4 * 32)
    assert not cr.simulate(model, {"N": 100, "p": 0.5, "loss": 0}).data.lost.any()


def test_loss_can_differ_among_occasions():
    values = {"N": 2000, "p": 1.0, "loss": [0, 0.25, 0]}
    study = cr.simulate(plan(cr.m0, occasions=3), values, random_seed=1).data
    assert set(study.last_occasion[study.lost]) == {2}
    assert study.lost.sum() == pytest.approx(500, abs=4 * 19.4)


@pytest.mark.parametrize(
    ("options", "values", "message"),
    [
        ({}, None, "improper. Give 'N'"),
        ({}, {"N": 10}, "lacks 'p'"),
        ({"M": 100}, {"p": 0.3}, "lacks 'N'"),
        ({}, {"N": 10, "p": 1.5}, "at most 1"),
        ({}, {"N": 10, "p": [0.1, 0.2]}, "one number"),
        ({}, {"N": 10.5, "p": 0.5}, "whole"),
        ({}, {"N": 10**8, "p": 0.5}, "at most 5,000,000"),
        ({}, {"N": 10, "pp": 0.5}, "Did you mean 'p'"),
        ({}, {"density": 10, "p": 0.5}, "no area"),
        ({}, {"N": 10, "N_stratum": [10], "p": 0.5}, "Give one"),
        ({}, {"N": 10, "p": 0.5, "loss": 0.1}, "occasion of each capture"),
        ({}, [10, 0.5], "must be a dict"),
        ({"priors": {"p": 0.4}}, {"N": 10, "p": 0.5}, "fixes it at 0.4"),
        ({"priors": {"p": pm.Flat.dist()}, "M": 100}, None, "'p' is improper"),
        ({"method": "conditional"}, {"p": 0.5}, "no model of N"),
    ],
)
def test_wrong_values_are_refused(options, values, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.simulate(cr.m0(VOLES, **options), values)


def test_a_prior_changed_by_a_potential_is_not_drawn_from():
    with cr.m0(VOLES, M=100) as model:
        pm.Potential("belief", -100 * model["p"])
    with pytest.raises(cr.ModelError, match="'belief'"):
        cr.simulate(model)


def test_rebuilding_keeps_the_mask_that_was_chosen_from_the_data():
    model = cr.scr(data("scr"))
    wider = cr.simulate(model, {"N": 100, "g0": 0.3, "sigma": 120}, random_seed=1).data
    assert model.crmodels.rebuild(wider).crmodels.observation.masks == (
        model.crmodels.observation.masks
    )
    assert model.crmodels.rebuild(wider, M=500).crmodels.population.M == 500


def test_prior_predictive_counts_belong_to_their_draws():
    model = cr.stratified(data("dcm"), "~ x", family="dcm", priors={"p": 1 - 1e-12})
    result = compat.groups(prior_predictive(model, {"N": 200}, draws=10, random_seed=1))
    assert result["prior"]["abundance_coef"].dims == ("chain", "draw", "abundance_term")
    assert result["prior_predictive"]["strata"].equals(result["prior"]["N_stratum"])
    assert result["observed_data"]["n"] == data("dcm").n


def test_posterior_predictive_counts_surround_the_data_and_can_be_saved(tmp_path):
    model, idata = fitted("scr")
    result = posterior_predictive(idata, model, draws=60, random_seed=1)
    again, seen = (compat.group(result, x) for x in ("posterior_predictive", "observed_data"))
    assert again["n"].min() < seen["n"] < again["n"].max()
    assert seen["detectors"].sum() == data("scr").records.count.sum()
    assert seen["distances"].sum() == data("scr").recaptures
    moves = again["distances"].sum("distance_from")
    assert moves.quantile(0.1) < data("scr").recaptures < moves.quantile(0.9)
    assert (again["first_captures"].sum("occasion") == again["n"]).all()
    assert "posterior_predictive" not in compat.groups(idata)
    result.to_netcdf(tmp_path / "fit.nc")
    saved = compat.arviz().from_netcdf(tmp_path / "fit.nc")
    assert compat.group(saved, "observed_data").equals(seen)
