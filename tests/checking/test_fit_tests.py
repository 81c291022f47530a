import numpy as np
import pytest
from scipy import stats

import crmodels as cr
from crmodels.checking import plan
from tests.checking.examples import GRID, MASK, as_fit, data, fit, fitted, posterior
from tests.shared import study


def check(model, idata, draws=200):
    return cr.goodness_of_fit(idata, model, draws=draws, random_seed=1)


@pytest.mark.parametrize(
    ("name", "extra"), [("m0", []), ("mh", []), ("scr", ["detectors", "distances"])]
)
def test_the_true_model_passes_every_check(name, extra):
    result = check(*fitted(name), draws=100)
    assert list(result.p_values.index) == ["frequencies", "occasions", "first_captures", *extra]
    assert result.p_values.min() > 0.01
    assert result.draws["observed"].dims == ("statistic", "sample")
    assert result.draws.sizes["sample"] == 100


def test_m0_fails_on_animals_that_differ():
    result = check(*fitted("m0", "mh"))
    assert result.p_values["frequencies"] < 0.01
    assert "differ in catchability" in repr(result)


def test_m0_fails_on_occasions_that_differ():
    values = {"N": 200, "p_coef": [-2, 0.6]}
    model = cr.m0(cr.simulate(plan(cr.closed, occasions=5, p="~ Time"), values, random_seed=1).data)
    assert check(model, fit(model)).p_values["occasions"] < 0.01


def test_poisson_strata_fail_where_the_dcm_does_not():
    assert check(*fitted("poisson", "dcm")).p_values["strata"] < 0.01
    assert 0.1 < check(*fitted("dcm")).p_values["strata"] < 0.9


def test_the_strata_statistic_is_the_papers():
    model, idata = fitted("poisson", "dcm")
    n, pi = data("dcm").n_by_stratum, posterior(idata)["pi"][0, 0].to_numpy()
    observed = check(model, idata, draws=2).draws["observed"].sel(statistic="strata")[0]
    assert float(observed) == pytest.approx(stats.chisquare(n, n.sum() * pi).statistic)


def test_strata_with_fewer_occasions_expect_fewer_animals():
    planned = plan(cr.stratified, occasions=[1, 6], strata=["brief", "long"])
    seen = cr.simulate(planned, {"N_stratum": [500, 500], "p": 0.2}, random_seed=1).data
    model = cr.closed(seen, priors={"pi": [0.5, 0.5]})
    draws = as_fit(model, N=np.full(100, 1000), p=np.full(100, 0.2))
    assert check(model, draws).p_values["strata"] > 0.01


@pytest.mark.parametrize(
    ("options", "values", "statistic"),
    [
        ({"density": "~ x"}, {"density_coef": [0, 0.012], "g0": 0.3, "sigma": 60}, "detectors"),
        (
            {"sigma": "~ h2"},
            {"g0": 0.5, "sigma": 30, "sigma_gap": 1.4, "class_probs": [0.95, 0.05]},
            "distances",
        ),
    ],
)
def test_spatial_checks_find_their_own_faults(options, values, statistic):
    planned = plan(cr.scr, occasions=6, detectors=GRID, mask=MASK, **options)
    model = cr.scr(cr.simulate(planned, {"N": 500, **values}, random_seed=1).data, MASK)
    assert check(model, fit(model), draws=60).p_values[statistic] < 0.02


def test_losses_on_capture_are_not_taken_for_a_poor_fit():
    values = {"N": 400, "p": 0.4, "loss": 0.5}
    model = cr.m0(cr.simulate(plan(cr.m0, occasions=6), values, random_seed=1).data)
    assert check(model, fit(model)).p_values.min() > 0.01


def test_other_draws_are_refused():
    model, idata = fitted("m0")
    with pytest.raises(cr.ModelError, match="other data"):
        check(fitted("m0", "mh")[0], idata)
    with pytest.raises(cr.ModelError, match="recover_abundance"):
        check(model, as_fit(model, p=[0.3, 0.4]))


def test_m0_fails_on_the_cottontails_and_mh_covers_their_true_N():
    models = cr.m0(study("cottontail")), cr.mh(study("cottontail"))
    m0, mh = fits = [fit(model, draws=2000) for model in models]
    p = [check(*pair, draws=500).p_values["frequencies"] for pair in zip(models, fits, strict=True)]
    assert p[0] < 0.05 < p[1]
    assert posterior(m0)["N"].quantile(0.975) < 135
    assert posterior(mh)["N"].quantile(0.025) < 135 < posterior(mh)["N"].quantile(0.975)
