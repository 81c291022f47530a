"""`sample(ess=...)`, and the estimates of ESS and R-hat behind it."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import crmodels as cr
from crmodels import compat
from crmodels.cli import main
from crmodels.diagnosis import mixing
from crmodels.inference import precision
from tests.exact import assert_matches, reference, reference_model

QUIET = {"random_seed": 1, "progressbar": False}


def least_ess(fit, names):
    az, draws = compat.arviz(), compat.group(fit, "posterior")[names]
    with compat.arviz_without_numba():
        found = az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95))
    return min(float(x.min()) for own in found for x in own.data_vars.values())


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 99), st.integers(2, 4), st.integers(50, 400), st.floats(-0.5, 0.9), st.booleans()
)
def test_the_estimates_are_arvizs(seed, chains, draws, memory, is_count):
    x = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(chains, draws)))
    x = np.round(3 * x) if is_count else x
    az, dataset = compat.arviz(), xr.Dataset({"x": (("chain", "draw"), x)})
    with compat.arviz_without_numba():
        tail = az.ess(dataset, method="tail", prob=(0.05, 0.95))
        theirs = [float(own["x"]) for own in (az.ess(dataset), tail, az.rhat(dataset))]
    x = x[..., None]
    ours = mixing.bulk_ess(x), mixing.tail_ess(x, (0.05, 0.95)), mixing.r_hat(x)
    np.testing.assert_allclose(np.ravel(ours), theirs, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"nuts_sampler": "nutpie", "tune": 300}], ids=str)
def test_it_draws_until_the_ess_is_reached(options, monkeypatch):
    monkeypatch.setattr(precision, "_FIRST", 0.3)
    fit = cr.sample(reference_model("hares"), ess=1500, check=False, **QUIET, **options)
    assert 1500 <= fit.posterior.attrs["ess_reached"] <= least_ess(fit, ["N", "mu", "sigma"]) + 1e-6
    assert fit.posterior.sizes["draw"] < 4000
    assert_matches(fit.posterior["N"], reference("hares"))


def test_a_longer_run_goes_on_from_the_shorter_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(precision, "_FIRST", 0.5)
    model = reference_model("simulated_m0")
    short = cr.sample(model, 250, check=False, **QUIET).posterior["p"]
    one, two = (cr.sample(model, ess=2000, cores=k, check=False, **QUIET).posterior for k in (1, 2))
    np.testing.assert_array_equal(one["p"][:, :250], short)
    np.testing.assert_array_equal(one["N"], two["N"])


def test_draws_is_the_least_and_the_cap_is_told():
    model = reference_model("voles")
    assert cr.sample(model, 1000, ess=50, check=False, **QUIET).posterior.sizes["draw"] == 1000
    assert cr.sample(model, ess=50, check=False, **QUIET).posterior.sizes["draw"] == 100
    with pytest.warns(cr.CRWarning, match="cap of 300 draws a chain.*5,000.*max_draws"):
        fit = cr.sample(model, ess=5000, max_draws=300, **QUIET)
    assert "stopped at its cap" in str(cr.summary(fit))


@pytest.mark.parametrize(
    "options",
    [
        {"ess": 0},
        {"ess": 1e3},
        {"ess": 10**400},
        {"max_draws": 9},
        {"ess": 9, "draws": 50, "max_draws": 9},
    ],
)
def test_bad_values_are_refused(options):
    with pytest.raises(cr.ModelError, match="ess|max_draws"):
        cr.sample(reference_model("voles"), **options)


def test_each_builder_of_a_joint_model_counts():
    with pm.Model() as model:
        for name in "voles", "simulated_m0":
            cr.m0(cr.datasets.load(name), name=name, M=200)
    fit = cr.sample(model, ess=1200, check=False, **QUIET)
    names = ["voles::N", "voles::p", "simulated_m0::N", "simulated_m0::p"]
    assert 1200 <= fit.posterior.attrs["ess_reached"] <= least_ess(fit, names) + 1e-6


def test_the_flag(tmp_path):
    with pytest.raises(SystemExit):
        flags = "fit voles --model m0 --ess 5000 --seed 1 --quiet --no-test-fit --out"
        main([*flags.split(), str(tmp_path / "a.nc")])
    assert least_ess(cr.load_fit(tmp_path / "a.nc"), ["N", "p"]) >= 5000
