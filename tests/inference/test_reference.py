"""The six reference studies: exact posteriors, and the samplers against them."""

import numpy as np
import pytest

import crmodels as cr
from crmodels import compat
from tests.exact import assert_matches, assert_mean, reference, reference_model

# The mean of N with half a unit of its last digit, the median, the 95% interval, and other means.
# The hares' mask has 25 m cells, which move the mean of N by 0.01.
TABLE = {
    "voles": (56.424, 5e-4, [56, 56, 58], {"p": 0.6301}),
    "simulated_m0": (40.89, 5e-3, [37, 23, 80], {"p": 0.2218}),
    "hares": (100.4, 0.05, [93, 74, 172], {}),
    "salamanders": (312.5, 0.05, [280, 181, 636], {"p_detect": 0.330}),
    "gibbons": (356.8, 0.05, [327, 119, 767], {"sigma": 960}),
    "hares_scr": (14.00, 0.01, [14, 12, 18], {"b0": -3.137, "b1": -4.86e-5}),
}


@pytest.mark.parametrize("name", TABLE)
def test_the_exact_posterior(name):
    exact, (mean, rounding, quantiles, means) = reference(name), TABLE[name]
    assert exact.mean == pytest.approx(mean, abs=rounding)
    assert list(exact.quantile([0.5, 0.025, 0.975])) == quantiles
    assert {key: exact.means[key] for key in means} == pytest.approx(means, rel=1.5e-3)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        *((name, "independence") for name in TABLE),
        *((name, "nutpie") for name in ("voles", "simulated_m0", "hares")),
        *(
            pytest.param(x, "nutpie", marks=pytest.mark.slow)
            for x in ("salamanders", "gibbons", "hares_scr")
        ),
    ],
)
def test_draws_match_it(name, sampler):
    draws = 5000 if name not in ("gibbons", "hares_scr") else 2000 if sampler != "nutpie" else 700
    options = {"nuts_sampler": "nutpie", "tune": 400} if sampler == "nutpie" else {}
    fit = cr.sample(reference_model(name), draws, random_seed=1, check=False, **options)
    assert fit.posterior.attrs["sampler"] == sampler
    assert_matches(fit.posterior["N"], reference(name))
    for key, expected in reference(name).means.items():
        assert_mean(fit.posterior[key], expected)
    if name == "gibbons":
        np.testing.assert_allclose(fit.posterior["density"], fit.posterior["N"] / 54_600)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", ["hares", "salamanders", "gibbons"])
def test_the_far_tail_of_a_long_run(name):
    """The independence sampler must follow the ridge to the bound, where its proposal is thin."""
    exact = reference(name)
    N = cr.sample(reference_model(name), 100_000, random_seed=2, check=False).posterior["N"]
    assert_matches(N, exact, least_ess=100_000)
    for q in 0.995, 0.9995:
        assert_mean(exact.quantile(q) < N, exact.pmf[exact.quantile(q) < exact.N].sum())


@pytest.mark.parametrize("name", TABLE)
def test_default_priors_and_settings_converge(name):
    builder = {"voles": cr.m0, "simulated_m0": cr.m0, "hares": cr.mh, "salamanders": cr.mh}
    data = cr.datasets.load(name)
    model = builder[name](data) if name in builder else cr.scr(data)
    fit = cr.sample(model, random_seed=1, progressbar=False)
    r_hat = compat.arviz().rhat(compat.group(fit, "posterior"))
    assert all(x.max() < 1.01 for x in r_hat.data_vars.values())
    assert not fit.sample_stats["diverging"].any()
