"""The sweeps of each model against exact posteriors."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from tests.exact import assert_matches, assert_mean, assert_same
from tests.likelihood import grid_study
from tests.unidentified.exact import (
    KNOWN,
    MARKING,
    THINNING,
    UNKNOWN,
    UNMARKED,
    Exact,
    Study,
    likelihood,
    lognormal_grid,
)

M = 25
N = np.arange(M + 1)
SIGMA, LAMBDA0, WEIGHTS = lognormal_grid((0.8, 0.25), (0.5, 0.4), nodes=16)
STUDIES = {
    "thinning": THINNING,
    "unmarked": UNMARKED,
    "known": KNOWN,
    "unknown": UNKNOWN,
    "marking": MARKING,
    "marking at proximity detectors": replace(MARKING, trap_type="proximity"),
    "marking at counters": replace(MARKING, trap_type="count"),
    "every mark read": replace(KNOWN, unidentified=None),
    "no mark read": replace(KNOWN, y=[], fixes={}),
}
slow, long = pytest.mark.slow, pytest.mark.long


def builder_for(data):
    if data.unmarked is None:
        return cr.scr
    return cr.mark_resight if data.n or data.marked is not None else cr.unmarked


def build(study, priors=None, **options):
    data, mask = study.survey() if isinstance(study, Study) else study
    own = {"sigma": pm.LogNormal.dist(np.log(0.8), 0.25)}
    own["lambda0"] = pm.LogNormal.dist(np.log(0.5), 0.4)
    if data.marking is not None:
        own["lambda0_marking"] = 0.3
    priors = {name: x for name, x in (own | (priors or {})).items() if x is not None}
    options = {"centres": "continuous", "N_prior": "uniform", "M": M} | options
    return builder_for(data)(data, mask=mask, priors=priors, **options)


def sample(model, draws=5000, **options):
    options = {"tune": 300, "chains": 2, "cores": 1, "check": False} | options
    return cr.sample(model, draws, random_seed=1, progressbar=False, **options).posterior


def assert_exact(posterior, joint, **parameters):
    exact = Exact(joint)
    assert_matches(posterior["N"], exact, least_ess=1000)
    for name, values in (parameters or {"sigma": SIGMA, "lambda0": LAMBDA0}).items():
        assert_mean(posterior[name], exact.mean_of(values), least_ess=1000)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (x != "known") + [long] * (" " in x)) for x in STUDIES]
)
def test_each_model(name):
    joint = WEIGHTS * likelihood(STUDIES[name], M, SIGMA, LAMBDA0)
    assert_exact(sample(build(STUDIES[name])), joint)


@slow
@pytest.mark.parametrize("study", [KNOWN, UNMARKED])
def test_augmented(study):
    joint = WEIGHTS * likelihood(study, M, SIGMA, LAMBDA0)
    assert_exact(sample(build(study, method="augmented")), joint)


@slow
@long
def test_priors_on_N():
    joint = WEIGHTS * likelihood(KNOWN, M, SIGMA, LAMBDA0)
    assert_exact(sample(build(KNOWN, N_prior="jeffreys")), joint / N.clip(1))
    prior = cr.abundance.Poisson(pm.Gamma.dist(4, 0.4))
    assert_exact(sample(build(KNOWN, N_prior=prior)), joint * stats.nbinom.pmf(N, 4, 0.4 / 1.4))


@slow
@long
def test_the_rate_of_marking_and_the_share_identified():
    sigma, at_marking, weights = lognormal_grid((0.8, 0.25), (0.3, 0.5), nodes=16)
    priors = {"lambda0": 0.5, "lambda0_marking": pm.LogNormal.dist(np.log(0.3), 0.5)}
    posterior = sample(build(MARKING, priors))
    joint = weights * likelihood(MARKING, M, sigma, 0.5, at_marking)
    assert_exact(posterior, joint, sigma=sigma, lambda0_marking=at_marking)
    assert_mean(posterior["p_identify"], (4 + 1) / (4 + 2 + 2))


@slow
@long
def test_centres_at_the_middle_of_cells():
    joint = WEIGHTS * likelihood(THINNING, M, SIGMA, LAMBDA0, nodes=1)
    assert_exact(sample(build(THINNING, centres="cells")), joint)


@slow
@long
def test_density_that_varies():
    sigma, ratio, weights = lognormal_grid((0.8, 0.25), (1.0, 0.6), nodes=16)
    priors = {"lambda0": 0.5, "density_coef": pm.Normal.dist(0, 0.6)}
    posterior = sample(build(KNOWN, priors, density="~ x")).squeeze("density_term")
    joint = weights * likelihood(KNOWN, M, sigma, 0.5, slope=np.log(ratio))
    assert_exact(posterior, joint, sigma=sigma, density_coef=np.log(ratio))


@slow
@long
def test_sigma_by_sex():
    study = replace(KNOWN, classes=[0, 1])
    (at, weight), (ratio, weights) = np.polynomial.legendre.leggauss(10), lognormal_grid((1, 0.4))
    male, ratio = (x.ravel() for x in np.meshgrid((at + 1) / 2, ratio))
    coefficients = pm.Normal.dist([np.log(0.7), 0], [1e-3, 0.4])
    priors = {"lambda0": 0.5, "sigma": None, "sigma_coef": coefficients}
    posterior = sample(build(study, priors, sigma="~ sex"))
    joint = likelihood(study, M, [0.7, 0.7 * ratio], 0.5, shares=[1 - male, male])
    last = posterior.isel(sigma_term=1, sex_level=1)
    joint *= (weights * weight).reshape(-1, 1)
    assert_exact(last, joint, sigma_coef=np.log(ratio), sex_probs=male)


def two_sessions(first, second):
    """The second has a smaller mask."""
    studies = {"a": first, "b": replace(second, cells=second.cells[:-3])}
    surveys = {label: study.survey() for label, study in studies.items()}
    data = cr.Captures.from_spatial(
        [*first.y, *second.y],
        np.array(first.xy),
        ids=[*range(len(first.y)), *range(len(second.y))],
        stratum=["a"] * len(first.y) + ["b"] * len(second.y),
        occasions=1,
        usage=np.array(first.effort)[:, None],
        detector_type="count",
        units="km",
    )
    parts = {
        name: {label: getattr(study, name) for label, study in studies.items()}
        for name in ("unmarked", "unidentified", "marked")
        if getattr(first, name) is not None
    }
    if first.fixes:
        parts["telemetry"] = surveys["a"][0].telemetry.assign(stratum="a")
    return studies.values(), (data.replace(**parts), [mask for _, mask in surveys.values()])


@slow
@pytest.mark.parametrize(
    ("first", "second", "method"),
    [
        (KNOWN, Study([[0, 2, 0]], [0, 0, 0], 0, 2), "count_prior"),
        (UNKNOWN, Study([[0, 2, 0]], [2, 2, 0], [0, 1, 0]), "augmented"),
        (THINNING, Study([[0, 2, 0]], unidentified=[1, 3, 0]), "count_prior"),
    ],
)
@pytest.mark.long
def test_sessions(first, second, method):
    studies, survey = two_sessions(first, second)
    a, b = (likelihood(study, M, SIGMA, LAMBDA0) for study in studies)
    total = N[:, None] + N
    shares = stats.binom.pmf(N[:, None], total, 10 / 17) * (total <= M)
    joint = WEIGHTS[..., None] * a[:, :, None] * b[:, None] * shares
    posterior = sample(build(survey, method=method))
    by_total = np.column_stack([joint[:, total == k].sum(axis=1) for k in N])
    assert_exact(posterior, by_total)
    assert_matches(posterior["N_stratum"].sel(stratum="b"), Exact(joint.sum(axis=1)))


@slow
def test_added_terms_on_N_and_on_a_parameter():
    with build(UNMARKED) as model:
        pm.Poisson("census", model["N"] * model["lambda0"], observed=6)
    joint = WEIGHTS * likelihood(UNMARKED, M, SIGMA, LAMBDA0)
    assert_exact(sample(model), joint * stats.poisson.pmf(6, N * LAMBDA0[:, None]))


@slow
@long
def test_added_terms_on_centres():
    """Fixes that a user adds are the builder's own telemetry."""
    with build(replace(KNOWN, fixes={})) as model:
        for animal, fixes in KNOWN.fixes.items():
            pm.Normal(f"fixes_{animal}", model["s"][animal], model["sigma"], observed=fixes)
    assert_exact(sample(model), WEIGHTS * likelihood(KNOWN, M, SIGMA, LAMBDA0))


@slow
@pytest.mark.long
def test_a_bare_pm_sample():
    with build(UNKNOWN) as model, warnings.catch_warnings(action="ignore"):
        options = {"compile_kwargs": {"mode": "NUMBA"}, "progressbar": False}
        fit = pm.sample(2000, tune=300, chains=2, cores=1, random_seed=1, **options)
    assert_exact(fit.posterior, WEIGHTS * likelihood(UNKNOWN, M, SIGMA, LAMBDA0))
    with pytest.warns(cr.CRWarning, match=f"reaches the bound M={M}"):
        assert "density" in cr.recover_abundance(fit, model).posterior


@slow
@long
def test_the_steps_for_independent_animals_are_right_here_too():
    with build(KNOWN, {"sigma": 0.8, "lambda0": 0.5, "p_identify": 0.7}) as model:
        effects = [model[name] for name in ("cell", "cell_x", "cell_y")]
        steps = [cr.steps.AddSubtract([model["N"], model["z"]]), cr.steps.EffectsGibbs(effects)]
    found = sample(model, 10_000, step=steps)
    assert_matches(found["N"], Exact(likelihood(KNOWN, M, 0.8, 0.5)), least_ess=200)


@slow
def test_with_every_record_identified_it_is_scr():
    data, mask = grid_study(4, 30, seed=2, g0=0.4, sigma=0.6, spacing=0.5)
    records = pd.DataFrame(dict(zip("atkn", data.records, strict=True)))
    y = records.pivot_table("n", "a", "k", "sum", 0).reindex(columns=range(16), fill_value=0)
    data = cr.Captures.from_spatial(
        y.to_numpy(),
        data.detectors[0].xy,
        occasions=data.occasions,
        detector_type="count",
        units=data.units,
    )
    plain = cr.scr(data, mask, detection="hazard_halfnormal", M=150)
    thinned = cr.scr(data, mask, unidentified=np.zeros(16), priors={"p_identify": 1}, M=150)
    assert_same(sample(thinned), sample(plain), "N", "sigma", "lambda0", "p_detect", least_ess=1000)
