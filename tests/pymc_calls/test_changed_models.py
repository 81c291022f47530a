"""Copies, joint models, and failures after sampling."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from pytensor.graph.traversal import ancestors

import crmodels as cr
from crmodels import compat
from crmodels.inference import completion, recovery
from tests.exact import assert_matches, jeffreys, posterior
from tests.pymc_calls.cases import GRID, HISTORIES, PLOTS, Case, sample

FREQUENCIES = {"a": ([14, 5], 3), "b": ([20, 9, 3], 4)}
STUDIES = {
    name: cr.Captures.from_frequencies(f, occasions=T) for name, (f, T) in FREQUENCIES.items()
}


def exact(name):
    """Each study's N, with one uniform p for both, and Jeffreys' prior up to 400."""
    p, log_rest = (np.arange(1000) + 0.5) / 1000, 0
    for other, (f, T) in FREQUENCIES.items():
        n, caught = sum(f), np.arange(1, len(f) + 1) @ f
        log_rest = log_rest + caught * np.log(p) + (n * T - caught) * np.log1p(-p)
        if other != name:
            N = np.arange(n, 401)[:, None]
            ways = np.log(N - np.arange(n)).sum(axis=1, keepdims=True) - np.log(N)
            log_rest = log_rest + np.logaddexp.reduce(ways + (N - n) * T * np.log1p(-p))
    f, T = FREQUENCIES[name]
    return posterior(sum(f), 400, jeffreys, log_rest, (1 - p) ** T)


@cache
def joint(method="marginal"):
    with pm.Model() as model:
        p = pm.Beta("p", 1, 1)
        for name, data in STUDIES.items():
            cr.m0(data, name=name, priors={"p": p}, M=400, method=method)
    return sample(model, 1500, check=True), model


@pytest.mark.parametrize(
    "method", ["marginal", pytest.param("count_prior", marks=pytest.mark.slow)]
)
def test_a_joint_posterior_is_exact(method):
    for name in STUDIES:
        assert_matches(joint(method)[0].posterior[f"{name}::N"], exact(name))


def test_a_named_builder_can_join_one_without_a_name():
    with cr.m0(STUDIES["a"], M=400) as model:
        cr.m0(STUDIES["b"], name="b", priors={"p": model["p"]}, M=400)
    fit = sample(model, 1500, check=True)
    assert_matches(fit.posterior["N"], exact("a"))
    assert_matches(fit.posterior["b::N"], exact("b"))
    assert list(cr.summary(fit).to_frame().index) == [
        "N",
        "p_detect",
        "p",
        "b::N",
        "b::p_detect",
        "b::p",
    ]


def test_a_joint_fit_is_saved_checked_and_taken_apart(tmp_path):
    fit, model = joint()
    fit = cr.load_fit(cr.save_fit(fit, tmp_path / "both.nc"))
    assert cr.diagnose(fit, model).serious == [] and "== b ==" in str(cr.summary(fit))
    assert cr.summary(cr.part(fit, "b")).n == 32
    pointwise = cr.checking.log_likelihood(cr.part(fit, "a"), model).log_likelihood["captures"]
    assert pointwise.shape[2] == 19
    assert "b" in cr.recover_abundance(cr.part(fit, "b"), model).posterior.attrs["part"]
    assert cr.save_report(cr.part(fit, "b"), tmp_path / "b.html", model).exists()
    for call in cr.goodness_of_fit, cr.checking.log_likelihood:
        with pytest.raises(cr.ModelError, match=r"crmodels.part\(idata, 'a'\)"):
            call(fit, model)
    with pytest.raises(cr.ModelError, match="no part 'c'.*'a', 'b'"):
        cr.part(fit, "c")
    bare = cr.load_fit(cr.save_fit(fit, tmp_path / "bare.nc", with_data=False))
    assert set(compat.groups(bare)) == {"posterior", "sample_stats"}


@pytest.mark.slow
def test_a_name_alone_changes_only_the_names():
    plain, named = (sample(cr.stratified(PLOTS, "~ x", **own)) for own in ({}, {"name": "plots"}))
    assert named.posterior["plots::N_stratum"].dims[2] == "plots::stratum"
    own = cr.part(named, "plots")
    assert (own.posterior["N_stratum"] == plain.posterior["N_stratum"]).all()
    assert cr.rebuild_model(own).crmodels.data == PLOTS


def test_a_shared_sigma_does_not_stop_the_default_mask():
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", -0.5, 0.5)
        cr.scr(GRID, name="a", priors={"sigma": sigma})
    assert sigma in ancestors([model["a::sigma"]]) and not model.potentials


def test_names_and_outside_variables_are_checked():
    with pm.Model():
        p = pm.Beta("p", 1, 1)
        with pytest.raises(cr.ModelError, match="give it a name="):
            cr.m0(HISTORIES, priors={"p": lambda name: p})
        cr.m0(HISTORIES, name="a")
        with pytest.raises(cr.ModelError, match="already"):
            cr.m0(HISTORIES, name="a")
        with pytest.raises(cr.ModelError, match="name must be"):
            cr.m0(HISTORIES, name="a::b")


@pytest.mark.parametrize("change", [{"N": 60}, {"p_detect": 0.5}, {"z": np.ones(90, dtype=int)}])
def test_only_parameters_can_be_fixed(change):
    model = pm.do(Case("m0", "count_prior").build(), change)
    with pytest.raises(cr.ModelError, match="only with parameters changed: p\\."):
        cr.sample(model)


@pytest.mark.parametrize(
    ("build", "change", "message"),
    [
        (lambda: cr.m0(HISTORIES), {"p": 1.5}, "fixes p at 1.5, but it must be above 0"),
        (lambda: cr.m0(HISTORIES), {"p": 0.0}, "fixes p at 0, but it must be above 0"),
        (lambda: cr.m0(HISTORIES), {"p": 1.0}, "allows no miss"),
        (lambda: cr.m0(HISTORIES), {"p": pm.Beta.dist(2, 2)}, "in priors"),
        (lambda: cr.m0(PLOTS), {"pi": np.array([0.3, 0.3, 0.3])}, "sum to one"),
        (
            lambda: cr.mh(HISTORIES, priors={"sigma2": pm.HalfNormal.dist()}),
            {"sigma": -0.5},
            "above 0",
        ),
        (
            lambda: cr.stratified(PLOTS),
            {"N_expected_stratum": np.full(3, 9.0)},
            "only with parameters",
        ),
    ],
)
def test_a_change_that_the_builder_would_refuse(build, change, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.sample(pm.do(build(), change))


def test_observations_that_cannot_be_fitted():
    with pytest.raises(cr.ModelError, match="with pm.do"):
        cr.sample(pm.observe(cr.closed(HISTORIES, "~ b"), {"p_coef": np.zeros(2)}))
    once = np.eye(5, dtype=int)[np.arange(HISTORIES.n) % 5]
    with pytest.raises(cr.ModelError, match="improper"):
        cr.sample(pm.observe(cr.m0(HISTORIES, N_prior="uniform"), {"captures": once}))


def test_a_shared_parameter_can_be_fixed():
    with pm.Model() as with_data:
        p = pm.Data("p", 0.3)
        for name, data in STUDIES.items():
            cr.m0(data, name=name, priors={"p": p}, M=400)
    expected = posterior(32, 400, jeffreys, np.zeros(1), np.array([0.7**4]))
    for model in with_data.copy().copy(), pm.do(joint()[1], {"p": 0.3}):
        assert_matches(sample(model, 1000).posterior["b::N"], expected)


def test_a_simulation_study_fits_with_the_data_as_they_were_set():
    model = cr.m0(HISTORIES, priors={"p": lambda name: pm.Data(name, 0.15)})
    pm.set_data({"p": 0.4}, model=model)
    study = cr.simulation_study(model, {"N": 300}, replicates=3, random_seed=1, progressbar=False)
    assert abs(study.summary("N")["relative_bias"].item()) < 0.05


def test_data_made_outside_the_builder_are_taken_in():
    with pm.Model():
        a = pm.Data("a", 30.0)
    model = cr.m0(HISTORIES, priors={"p": pm.Beta.dist(a, 70)})
    pm.set_data({"a": 700.0}, model=model)
    fit = sample(model)
    assert fit.posterior["p"].mean() > 0.75 and fit.constant_data["a"] == 700
    assert cr.summary(fit).priors["p"] == "Beta(700, 70)"


@pytest.mark.parametrize(
    ("module", "name", "kept"),
    [
        (completion, "add_abundance", "p"),
        (recovery, "diagnose_one", "N"),
        (pm, "compute_log_likelihood", "N"),
    ],
)
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_a_failure_after_sampling_keeps_the_draws(module, name, kept, error, monkeypatch):
    def fail(*args, **kwargs):
        raise error("no room")

    monkeypatch.setattr(module, name, fail)
    asked = {"log_likelihood": module is pm}
    with pytest.warns(cr.CRWarning, match=f"{error.__name__}: no room"):
        fit = sample(cr.m0(HISTORIES), check=True, idata_kwargs=asked)
    assert fit.posterior[kept].shape == (2, 400)


def test_a_model_without_unknowns_has_a_log_likelihood():
    model = cr.m0(HISTORIES, priors={"p": 0.3})
    fit = sample(model, idata_kwargs={"log_likelihood": True})
    expected = cr.checking.log_likelihood(fit, model).log_likelihood["captures"]
    np.testing.assert_allclose(fit.log_likelihood["captures"], expected)
