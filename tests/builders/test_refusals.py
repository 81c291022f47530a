"""Models that cannot be fitted are refused before any sampling, with the remedy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import crmodels as cr
from tests.likelihood import all_histories, grid_study

HARES, MICE = cr.datasets.load("hares"), cr.datasets.load("simulated_mice")
NO_RECAPTURES = cr.Captures.from_frequencies([20], 4)
ONE_RECAPTURE, HALF_FLAT = cr.Captures.from_frequencies([20, 1], 4), pm.HalfFlat.dist()
ANIMALS = pd.DataFrame({"mass": np.linspace(1, 20, 15), "same": 1.0, "sex": ["f", "m", "m"] * 5})
FULL = cr.Captures.from_histories(
    all_histories(4),
    individuals=ANIMALS,
    occasion_table={"rain": [1, 2, np.nan, 0], "day": [1, 2, 3, 4]},
)
GRID, MASK = grid_study(4, 30, seed=2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.m0(np.ones((3, 3))), "must be Captures"),
        (lambda: cr.m0(HARES, M=67), "M=67 is below the 68 animals seen"),
        (lambda: cr.m0(HARES, M=100.5), "M must be a whole number"),
        (lambda: cr.m0(HARES, method="gibbs"), "Use one of: 'marginal'"),
        (lambda: cr.m0(HARES, N_prior="flat"), "Use 'jeffreys'"),
        (lambda: cr.m0(HARES, p=0.3), "priors="),
        (lambda: cr.m0(HARES, nodes=20), "only to heterogeneity='logit_normal'"),
        (lambda: cr.mh(HARES, method="augmented"), r"needs M.*try M=\d+0\."),
        (lambda: cr.mh(HARES, method="ordered"), "needs M"),
        (lambda: cr.mh(HARES, method="count_prior"), "needs M"),
        (lambda: cr.mh(HARES, N_prior=cr.abundance.BetaBinomial(1, 1)), "needs M"),
        (lambda: cr.mh(HARES, method="augmented", M=300, N_prior="poisson"), "count_prior"),
        (lambda: cr.mh(HARES, method="augmented", M=10**7), "at most 1,000,000"),
        (lambda: cr.mh(HARES, explicit_N=True), "only to method='semi_complete'"),
        (lambda: cr.m0(NO_RECAPTURES, N_prior="uniform"), "improper"),
        (lambda: cr.mh(HARES, N_prior="uniform", priors={"mu": pm.Flat.dist()}), "improper"),
        (lambda: cr.mh(HARES, N_prior="uniform", priors={"mu": pm.Logistic.dist()}), "improper"),
        (lambda: cr.mh(NO_RECAPTURES, priors={"mu": pm.Flat.dist()}), "improper"),
        (lambda: cr.closed(HARES, heterogeneity="beta", N_prior="uniform"), "improper"),
        (lambda: cr.closed(HARES, heterogeneity="beta", link="probit"), "needs link='logit'"),
        (lambda: cr.closed(HARES, "~ time"), "only totals"),
        (lambda: cr.closed(FULL, "~ mas"), r"names 'mas'.*Did you mean 'mass'\?"),
        (lambda: cr.closed(FULL, "y ~ time"), "names 'y'|one-sided"),
        (lambda: cr.closed(FULL, "~ time +"), "cannot be read"),
        (lambda: cr.closed(FULL, "~ time + day"), "rank-deficient.*'day'"),
        (lambda: cr.closed(FULL, "~ time * b"), "cannot identify N"),
        (lambda: cr.closed(FULL, "~ time:C(b)"), "cannot identify N"),
        (lambda: cr.closed(FULL, "~ rain"), "'rain' is missing for occasion 3"),
        (lambda: cr.closed(FULL, "~ same"), "fewer than two distinct values"),
        (lambda: cr.closed(FULL, "~ log(mass)", covariates={"mass": "normal"}), "lognormal"),
        (lambda: cr.closed(FULL, "~ sex", covariates={"sex": "normal"}), "not numeric"),
        (lambda: cr.closed(FULL, "~ time", covariates={"mass": "normal"}), "formulas use: none"),
        (lambda: cr.stratified(HARES), "no strata"),
        (lambda: cr.stratified(MICE, "~ thinning"), "names 'thinning'"),
        (lambda: cr.stratified(MICE, "~ (1|site)"), "names 'site'"),
        (lambda: cr.stratified(MICE, "~ (thin|block)"), "only random term"),
        (lambda: cr.stratified(MICE, "~ C(block) + C(unit)"), "rank-deficient"),
        (lambda: cr.stratified(MICE, area="thin"), "positive area"),
        (lambda: cr.stratified(MICE, family="nb"), "'poisson', 'dcm'"),
        (lambda: cr.stratified(MICE, psi="free"), "only to method='augmented'"),
        (lambda: cr.stratified(MICE, "~ thin - offset(year) + block"), "after a plus sign"),
        (lambda: cr.stratified(MICE, "~ offset(year):thin"), "after a plus sign"),
        (lambda: cr.stratified(MICE, "~ offset(stratum)"), "one number for each row"),
        (lambda: cr.stratified(MICE, "~ 0 + year"), "no default prior"),
        (lambda: cr.stratified(MICE, priors={"abundance_coef": pm.Flat.dist()}), "improper"),
        (lambda: cr.stratified(MICE, family="dcm", priors={"dispersion": HALF_FLAT}), "improper"),
        (lambda: cr.m0(NO_RECAPTURES, N_prior=cr.abundance.Poisson(HALF_FLAT)), "improper"),
        (
            lambda: cr.m0(ONE_RECAPTURE, N_prior="uniform", priors={"p_coef": pm.Flat.dist()}),
            "improper",
        ),
        (lambda: cr.scr(GRID, MASK, priors={"g0_coef": pm.Flat.dist()}), "improper"),
        (lambda: cr.m0(HARES, priors={"p": 1.0}), "allows no miss"),
        (
            lambda: cr.m0(
                HARES,
                method="augmented",
                M=99,
                N_prior=cr.abundance.BetaBinomial(2, 3),
                priors={"psi": 0.5},
            ),
            "both set the prior on psi",
        ),
        (
            lambda: cr.scr(GRID, MASK, detection=lambda d, pi: pi / (1 + d), priors={"pi": 0.1}),
            "Rename",
        ),
        (
            lambda: cr.scr(
                GRID, MASK, detection=lambda d, rate: rate / (1 + d), priors={"rate": 0.1}
            ),
            "Rename",
        ),
        (lambda: cr.scr(HARES), "needs data with detectors"),
        (lambda: cr.scr(GRID, MASK.points), "must be a Mask"),
        (lambda: cr.scr(GRID, MASK, detection="normal"), "Use one of halfnormal"),
        (lambda: cr.scr(GRID, MASK, lambda0="~ 1"), "has no lambda0"),
        (lambda: cr.scr(GRID, MASK, g0=1.0), "priors="),
        (lambda: cr.scr(GRID, MASK, sigma="~ h2:b"), "h2 must stand alone"),
        (lambda: cr.scr(GRID, MASK, counts="poisson"), "count detectors"),
        (lambda: cr.scr(GRID, MASK, family="dcm"), "these data have one"),
        (lambda: cr.scr(GRID, MASK, density="~ forest"), "names 'forest'"),
        (lambda: cr.scr(GRID, MASK, priors={"sigma": pm.HalfFlat.dist()}), "improper"),
        (lambda: cr.scr(GRID, MASK, detection=lambda d, k: d * k), "'k' has no default prior"),
        (
            lambda: cr.scr(GRID, cr.Mask(MASK.points + 50, cell_area=0.16)),
            "No mask cell can explain the capture of animal .* at detector",
        ),
        (
            lambda: cr.scr(GRID, cr.Mask.rectangle((-2, 5), (-2, 5), 0.008), engine="dense"),
            r"too large.*spacing at least 1\.\d+ times",
        ),
    ],
)
def test_refusal(build, message):
    with pytest.raises(cr.ModelError, match=message):
        build()


def test_no_recaptures_are_warned_of():
    with pytest.warns(cr.CRWarning, match="barely identified"):
        cr.m0(NO_RECAPTURES)


def test_a_measurement_without_a_model_is_warned_of():
    with pytest.warns(cr.CRWarning, match="'mass' is distributed among the animals never seen"):
        model = cr.closed(FULL, "~ mass + sex")
    assert {"mass_mean", "mass_sd", "sex_probs"} <= set(model.named_vars)


def test_single_catch_traps_are_warned_of():
    y = np.array([[[1, 0], [0, 1]], [[0, 1], [0, 0]]])
    data = cr.Captures.from_spatial(y, [(0, 0), (1, 0)], detector_type="single")
    with pytest.warns(cr.CRWarning, match="g0 is biased"):
        cr.scr(data, MASK)


@pytest.mark.parametrize("builder", [cr.m0, cr.mh])
def test_a_flat_prior_without_a_bound_is_allowed_where_it_is_proper(builder):
    assert builder(HARES, N_prior="uniform").crmodels.population.M is None


def test_an_added_N_is_not_taken_for_the_estimate():
    with cr.m0(HARES) as model:
        pm.Poisson("N", 200)
    with pytest.raises(cr.ModelError, match="set by N_prior"):
        cr.sample(model)


def test_a_level_that_no_animal_has_is_no_class():
    sex = pd.Categorical(ANIMALS["sex"], categories=["f", "m", "unknown"])
    model = cr.closed(FULL.replace(individuals=pd.DataFrame({"sex": sex})), "~ sex")
    assert model.coords["sex_level"] == ("f", "m")


def test_the_hazard_rate_has_its_own_z():
    model = cr.scr(
        GRID,
        MASK,
        detection="hazard_rate",
        method="augmented",
        M=60,
        priors={"z": pm.Gamma.dist(9, 3)},
    )
    assert (model["z"].ndim, model["z_shape"].ndim) == (1, 0)


def test_strata_inform_their_shares_even_when_M_is_n():
    data = cr.Captures.from_counts([1, 2, 2, 1], 3, stratum=list("aaab"))
    model = cr.m0(data, method="ordered", M=4)
    logp = model.compile_logp(vars=[model["g"]], mode="FAST_COMPILE")
    assert logp(model.initial_point()) == pytest.approx(3 * np.log(4 / 6) + np.log(2 / 6))
