"""The checks of a model of covariates, and of the Monte Carlo integral over them."""

import ast
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import crmodels as cr
from crmodels.diagnosis.integration import quadrature
from tests.covariates.studies import chain, changing, correlated, formula, sites


def about(slopes, level, **others):
    """Draws about the truth, as wide as a posterior, for covariates whose mean is 30."""
    rng = np.random.default_rng(1)
    slopes = np.array(slopes) + rng.normal(0, 0.02, (60, len(slopes)))
    values = {k: x * rng.normal(1, 0.01, (60, *np.shape(x))) for k, x in others.items()}
    return values | {"p_coef": np.c_[rng.normal(level, 0.15, 60) - 30 * slopes.sum(axis=1), slopes]}


def plain(count):
    return {f"x{j + 1}_{k}": x for j in range(count) for k, x in [("mean", 30.0), ("sd", 5.0)]}


def misfit(model, values):
    return list(model.crmodels.observation.findings(values))


def advised(finding):
    return ast.literal_eval(finding.remedy.removeprefix("Fit again with covariates=")[:-1])


def test_correlation_is_found_and_the_advice_clears_it():
    data, slopes = correlated(2, 400, slope=1.3, level=-2), [0.137, 0.137]
    model = cr.closed(data, formula(2), covariates=chain(2, False))
    (found,) = misfit(model, about(slopes, -2, **plain(2)))
    assert (found.code, found.serious) == ("covariate_model", True) and "N by roughly +" in str(
        found
    )
    assert advised(found) == {"x1": "normal", "x2": "normal ~ x1"}
    model = cr.closed(data, formula(2), covariates=advised(found))
    values = about(slopes, -2, x1_mean=30.0, x1_sd=5.0, x2_coef=np.array([6, 0.8]), x2_sd=3.0)
    assert not misfit(model, values)


def test_strata_that_differ_are_found():
    model = cr.closed(sites(), "~ mass", covariates={"mass": "normal"})
    (found,) = misfit(model, about([0.16], -1.2, mass_mean=30.0, mass_sd=7.0))
    assert advised(found) == {"mass": "normal ~ stratum"} and "in stratum a" in found.message


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 8))]
)
def test_the_correlation_that_selection_makes_is_no_finding(seed):
    data = correlated(2, 3000, rho=0, slope=2.5, level=-3, seed=seed)
    assert data.individuals.corr().iloc[0, 1] < -0.2
    model = cr.closed(data, formula(2), covariates=chain(2, False))
    assert not misfit(model, about([0.5 / np.sqrt(2)] * 2, -3, **plain(2)))


def test_a_correlation_that_cannot_move_N_is_no_finding():
    model = cr.closed(correlated(2, slope=0, level=0), formula(2), covariates=chain(2, False))
    assert not misfit(model, about([0, 0], 0, **plain(2)))


@pytest.mark.slow
def test_a_changing_covariate_of_the_right_kind_is_no_finding():
    model = cr.closed(changing(), "~ mass", covariates={"mass": "fluctuating normal"})
    assert not misfit(model, about([0.16], -1, mass_mean=30.0, mass_sd=5.0, mass_repeatability=0.8))


@pytest.mark.parametrize(
    ("points", "is_flagged"), [(8, True), pytest.param(None, False, marks=pytest.mark.slow)]
)
def test_too_few_points_are_flagged(points, is_flagged):
    model = cr.closed(correlated(4, rho=0), formula(4), covariates=chain(4, False), points=points)
    fit = SimpleNamespace(specification=model.crmodels, values=about([0.1] * 4, -1.2, **plain(4)))
    assert [(x.code, x.serious) for x in quadrature(fit)] == [("quadrature", True)] * is_flagged


@pytest.mark.long
@pytest.mark.slow
def test_a_slope_that_the_default_prior_holds_back_within_distant_strata_is_flagged():
    """Simulated: two species of 20 and 80 g. This fit finds about 104 of the 160 animals."""
    rng, species = np.random.default_rng(11), np.arange(160) % 2
    size = rng.normal(size=160)
    y = rng.random((160, 5)) < special.expit(-1.8 + 1.2 * size)[:, None]
    seen, mass = y.any(axis=1), 20 * 4.0**species * np.exp(0.1 * size)
    data = cr.Captures.from_histories(
        y[seen], individuals={"mass": mass[seen]}, stratum=species[seen]
    )
    model = cr.closed(data, p="~ log(mass) + stratum", covariates={"mass": "lognormal ~ stratum"})
    fit = cr.sample(model, 500, cores=1, random_seed=1, progressbar=False, check=False)
    assert "prior_driven" in cr.diagnose(fit, model).serious.codes
