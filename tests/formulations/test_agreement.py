"""Every formulation has the same posterior: the exact one, or else the marginal model's."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from tests.exact import (
    assert_matches,
    assert_same,
    ess,
    exact_m0,
    exact_scr,
    halfnormal,
    reference,
    reference_model,
    uniform,
)
from tests.likelihood import grid_study

METHODS = {
    "SCD2": {"method": "semi_complete"},
    "SCD1": {"method": "semi_complete", "explicit_N": True},
    "augmented": {"method": "augmented"},
    "ordered": {"method": "ordered"},
    "count_prior": {"method": "count_prior"},
}
STUDY, MASK = grid_study(4, 25, seed=4, g0=0.3, sigma=0.6, spacing=0.5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@cache
def exact_grid():
    g0, sigma = (
        x.ravel() for x in np.meshgrid(np.linspace(0.02, 0.98, 49), np.linspace(0.3, 1.5, 49))
    )
    return exact_scr(STUDY, MASK, 70, uniform, halfnormal, 0.0, g0=g0, sigma=sigma)


def case(name, **options):
    if name != "grid":
        return reference_model(name, **options), reference(name)
    priors = {"sigma": pm.Uniform.dist(0, 1.5)}
    return cr.scr(STUDY, MASK, N_prior="uniform", M=70, priors=priors, **options), exact_grid()


def draw(model, draws, **options):
    options = {"tune": 400, "chains": 2, "cores": 1, "progressbar": False, "check": False} | options
    return cr.sample(model, draws, random_seed=1, **options).posterior


QUICK = {("voles", "SCD2"), ("voles", "ordered"), ("grid", "count_prior")}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pair if pair in QUICK else slow(*pair)
        for pair in itertools.product(["voles", "grid", "hares", "gibbons"], METHODS)
    ],
)
def test_the_exact_posterior(name, method):
    model, exact = case(name, **METHODS[method])
    posterior = draw(model, {"voles": 700, "grid": 700}.get(name, 1200))
    assert_matches(posterior["N"], exact)
    if "z" in posterior:
        assert (posterior["z"].sum("animal") == posterior["N"]).all()
        assert posterior["z"][..., : posterior.attrs["n"]].all()
    if name == "grid":
        assert posterior["s"].dims == ("chain", "draw", "animal", "axis")


@pytest.mark.long
@pytest.mark.parametrize("method", list(METHODS)[1:])
@pytest.mark.parametrize("name", ["voles", slow("simulated_m0"), slow("grid")])
def test_a_bare_pm_sample(name, method):
    """These are the papers' own samplers, with no collapsed move to hide a fault in them."""
    model, exact = case(name, **METHODS[method])
    options = {"chains": 2, "cores": 1, "random_seed": 1, "compile_kwargs": {"mode": "NUMBA"}}
    draws = 1000 if name == "voles" else 15_000 if name == "simulated_m0" else 5000
    fit = pm.sample(draws, tune=500, model=model, progressbar=False, **options)
    assert_matches(fit.posterior["N"], exact, least_ess=200)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("method", ["augmented", "ordered", "count_prior", "pseudo"])
def test_continuous_effects_without_the_collapsed_move(method):
    priors = {"mu": pm.Normal.dist(-1, 0.5), "sigma": pm.Gamma.dist(16, 16)}
    options = {"data": cr.datasets.load("simulated_m0"), "priors": priors, "M": 80}
    pilot = cr.sample(cr.mh(**options), 10_000, random_seed=1, check=False)
    own = {"method": "ordered", "pseudo_prior": pilot} if method == "pseudo" else {"method": method}
    assert_same(
        draw(cr.mh(**options, **own), 4000, collapse=False), pilot.posterior, "N", "mu", "sigma"
    )


@pytest.mark.slow
def test_a_pseudo_prior_leaves_the_posterior_as_it_was():
    pilot = cr.sample(case("grid")[0], 300, random_seed=1, check=False)
    model, exact = case("grid", method="ordered", pseudo_prior=pilot)
    assert_matches(draw(model, 2500, collapse=False)["N"], exact, least_ess=200)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"nodes": 100}, {"points": 5000}])
def test_the_semi_complete_builder(options):
    data, priors = cr.datasets.load("simulated_m0"), {"sigma": 0.5}
    model = cr.semi_complete(data, priors=priors, M=100, **options)
    assert [x.name for x in model.free_RVs] == ["mu", "epsilon"]
    draws = 2000 if "nodes" in options else 500
    assert_same(draw(model, draws), draw(cr.mh(data, priors=priors, M=100), 5000), "N", "mu")


@pytest.mark.slow
def test_too_few_monte_carlo_cells_are_found_out():
    model = cr.semi_complete(STUDY, MASK, points=20)
    assert (
        "quadrature"
        in cr.diagnose(
            cr.sample(model, 50, tune=50, chains=1, check=False, random_seed=1), model
        ).codes
    )


@pytest.mark.slow
def test_a_binomial_prior_understates_the_variance_of_a_poisson_one():
    """The point of the count prior: Binomial(M, rate/M) is a poor Poisson when M is tight."""
    data, rate, M = cr.datasets.load("simulated_m0"), 40, 64
    poisson = exact_m0([14, 5], 3, 400, stats.poisson(rate).logpmf)
    assert poisson.pmf[M < poisson.N].sum() < 1e-4
    count = cr.m0(data, method="count_prior", N_prior=cr.abundance.Poisson(rate), M=M)
    binomial = cr.m0(data, method="augmented", priors={"psi": rate / M}, M=M)
    squares = [
        (draw(x, 3000, collapse=False)["N"].to_numpy() - poisson.mean) ** 2
        for x in (count, binomial)
    ]
    errors = [4 * x.std() / np.sqrt(ess(x)) for x in squares]
    assert abs(squares[0].mean() - poisson.sd**2) < errors[0]
    assert squares[1].mean() + errors[1] < 0.6 * poisson.sd**2


def test_mass_near_M_is_warned_of():
    with pytest.warns(cr.CRWarning, match="M=30.*Raise M"):
        cr.sample(
            reference_model("simulated_m0", method="augmented", M=30),
            400,
            tune=300,
            chains=2,
            cores=1,
            random_seed=1,
        )


def rich_study():
    """Simulated: three strata (one unseen), a response to capture, mass, and sex half recorded."""
    rng = np.random.default_rng(5)
    stratum, mass, male = (
        np.repeat(list("abd"), [14, 25, 10]),
        rng.normal(30, 4, 49),
        rng.random(49) < 0.5,
    )
    y = (rng.random((49, 5)) < (0.25 + 0.15 * male + 0.01 * (mass - 30))[:, None]).astype(int)
    sex = pd.Series(np.where(male, "m", "f")).mask(rng.random(49) < 0.3)
    animals, seen = pd.DataFrame({"mass": mass, "sex": sex}), y.any(axis=1)
    strata = pd.DataFrame({"x": [0.0, 1.0, -2.0, 0.2]}, index=list("abcd"))
    animals = animals[seen].reset_index(drop=True)
    return cr.Captures.from_histories(
        y[seen], individuals=animals, stratum=stratum[seen], strata=strata
    )


def rich_model(kind, **options):
    options = {"M": 200} | options
    if kind == "dcm":
        return cr.stratified(rich_study(), "~ x", family="dcm", p="~ B", **options)
    if kind == "covariates":
        return cr.closed(rich_study(), "~ mass + sex", covariates={"mass": "normal"}, **options)
    if kind in ("beta", "mixture"):
        return cr.closed(rich_study(), "~ b", heterogeneity=kind, **options)
    y = np.zeros((STUDY.n, 16), dtype=int)
    np.add.at(y, (STUDY.records.animal, STUDY.records.detector), STUDY.records.count)
    data = cr.Captures.from_spatial(y, STUDY.detectors[0].xy, 5, stratum=np.arange(STUDY.n) % 2)
    ragged = cr.Mask(MASK.points[np.abs(MASK.points[:, 0] + 1) > 0.3], cell_area=0.25)
    return cr.scr(data, [MASK, ragged], sigma="~ h2", density="~ x", **options)


@cache
def marginal(kind, **options):
    return draw(rich_model(kind, **options), 4000, chains=4)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "method", "collapse"),
    [
        ("dcm", "count_prior", True),
        ("dcm", "count_prior", False),
        ("dcm", "ordered", True),
        ("dcm", "SCD1", True),
        ("dcm", "SCD2", True),
        ("covariates", "augmented", False),
        ("covariates", "SCD1", True),
        ("beta", "count_prior", True),
        ("beta", "SCD2", True),
        ("mixture", "ordered", True),
        ("sessions", "count_prior", True),
        ("sessions", "SCD2", True),
    ],
)
def test_richer_models(kind, method, collapse):
    posterior = draw(
        rich_model(kind, **METHODS[method]), 800 if collapse else 3000, collapse=collapse
    )
    assert_same(posterior, marginal(kind), "N", "N_stratum", "pi", least_ess=100)


@pytest.mark.slow
@pytest.mark.long
def test_the_dcm_with_its_noise_summed_out():
    assert_same(
        marginal("dcm", M=None),
        marginal("dcm"),
        "N",
        "N_stratum",
        "pi",
        "dispersion",
        "abundance_coef",
    )


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("psi", ["tied", "free"])
def test_stratified_augmentation(psi):
    """A tied psi makes the total binomial, which tells on the intercept but hardly on N."""
    posterior = draw(rich_model("dcm", method="augmented", psi=psi), 2000, collapse=False)
    expected = marginal("dcm", N_prior="uniform") if psi == "free" else marginal("dcm")
    assert_same(posterior, expected, "N", "N_stratum", "p_coef", least_ess=100)
    assert (posterior["g"][..., : rich_study().n] == rich_study().stratum_index).all()
