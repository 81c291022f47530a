"""A user's observation model goes wherever the built-in ones do."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import crmodels as cr
from crmodels import compat
from crmodels.storage.calls import StoredCall
from tests.checking.examples import as_fit, fit
from tests.exact import assert_matches, assert_mean, jeffreys, posterior
from tests.extending.visits import Visits
from tests.reporting.test_report import Page

FREQUENCIES, T, M = np.array([14, 9, 5, 2, 1]), 60, 150
DATA = cr.Captures.from_frequencies(FREQUENCIES, occasions=T)


def counts(visits, occasions=T):
    return stats.nbinom(3, 3 / (3 + np.asarray(visits)[..., None] * occasions))


@cache
def exact():
    visits = np.geomspace(1e-3, 0.2, 1500)
    log_f = counts(visits).logpmf(np.arange(6))
    log_rest = stats.norm(-3, 1).logpdf(np.log(visits)) + log_f[:, 1:] @ FREQUENCIES
    return posterior(DATA.n, M, jeffreys, log_rest, np.exp(log_f[:, 0]), visits=visits)


@cache
def marginal():
    return fit(cr.from_observation(Visits(DATA, shape=3.0), M=M), draws=1000, check=True)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "marginal"},
        {"method": "conditional"},
        {"method": "count_prior"},
        pytest.param({"method": "semi_complete"}, marks=pytest.mark.slow),
        pytest.param({"method": "semi_complete", "explicit_N": True}, marks=pytest.mark.slow),
        pytest.param({"method": "augmented"}, marks=pytest.mark.slow),
        pytest.param({"method": "ordered"}, marks=pytest.mark.slow),
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_every_formulation_gives_the_exact_posterior(options):
    found, size = fit(cr.from_observation(Visits(DATA, 3.0), M=M, **options), draws=1500), None
    if options["method"] == "conditional":
        found = cr.pprb(found, random_seed=1, progressbar=False)
        size = cr.summary(found).to_frame()["ess"].min()
    assert_matches(found.posterior["N"], exact(), size=size)
    assert_mean(found.posterior["visits"], exact().means["visits"], size=size)


def test_loo():
    found = cr.checking.log_likelihood(marginal())
    own = counts(found.posterior["visits"])
    expected = own.logpmf(DATA.capture_counts) - own.logsf(0)
    np.testing.assert_allclose(found.log_likelihood["captures"], expected)
    loo = compat.arviz().loo(found)
    assert (loo.p if compat.USES_DATATREE else loo.p_loo) == pytest.approx(1, abs=0.5)


def test_its_own_statistic_sees_what_it_is_for():
    assert cr.goodness_of_fit(marginal(), draws=200, random_seed=1).p_values.min() > 0.05
    paired = cr.from_observation(Visits(cr.Captures.from_frequencies([0, 30, 0, 9], T), 3.0))
    result = cr.goodness_of_fit(fit(paired), draws=200, random_seed=1)
    assert result.p_values["parity"] < 0.01
    assert "may come in pairs" in result.findings[0].message


def test_its_own_finding():
    model = cr.from_observation(Visits(DATA))
    for visits, expected in (0.03, False), (0.6, True):
        draws = as_fit(model, visits=[visits] * 8, N=[40] * 8)
        assert ("crowded" in cr.diagnose(draws, model).codes) == expected


def test_a_saved_fit_is_rebuilt_and_reported(tmp_path):
    saved = cr.load_fit(cr.save_fit(marginal(), tmp_path / "fit.nc"))
    rebuilt = cr.rebuild_model(saved).crmodels
    assert (type(rebuilt.observation), rebuilt.observation.shape) == (Visits, 3.0)
    assert (rebuilt.data, rebuilt.population.M) == (DATA, M)
    page = Page(cr.save_report(saved, tmp_path / "fit.html"))
    for text in "The rate of visits.", "Test of parity.", "Greenwood and Yule", "No problems found":
        assert text in page.text


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"class": "Absent", "settings": {}}, "'Absent'. Define or import that class"),
        ({"class": "Closed", "settings": {}}, "Define or import"),
        ({"class": "Visits", "settings": {"shape": "~ print(1)"}}, "is refused"),
        ({"class": "Visits", "settings": {"form": 2}}, "cannot be made from the stored"),
        ({"class": "Visits"}, "damaged"),
    ],
)
def test_a_stored_class_is_only_looked_up(stored, message):
    with pytest.raises(cr.ModelError, match=message):
        StoredCall("from_observation", {}, DATA, observation=stored).build()


def test_planned_power():
    power = cr.power_to_detect(marginal(), occasions=[10, 200])
    visits = marginal().posterior["visits"].to_numpy()
    for j, occasions in enumerate([10, 200]):
        np.testing.assert_allclose(power[..., j], counts(visits, occasions).sf(0)[..., 0])


def test_power_is_not_planned_by_a_model_that_ignores_the_occasions():
    class Totals(Visits):
        def __init__(self, data):
            super().__init__(data)
            self.T = T

    model = cr.from_observation(Totals(DATA))
    with pytest.raises(cr.ModelError, match="does not depend on the number of occasions"):
        cr.power_to_detect(as_fit(model, visits=[0.02, 0.03]), model, occasions=5)


def test_a_simulation_study_of_a_plan():
    planned = cr.checking.plan(Visits, occasions=T, shape=3.0, N_prior="uniform", M=2000)
    truth, options = {"N": 400, "visits": 0.04}, {"random_seed": 1, "progressbar": False}
    study = cr.simulation_study(planned, truth, replicates=2, check=False, **options).replicates
    assert list(study["quantity"]) == ["N", "visits"] * 2
    assert (abs(study["mean"] - study["truth"]) < 4 * study["sd"]).all()
    assert (study["sd"] < 0.1 * study["truth"]).all()


def test_an_argument_that_may_belong_to_the_data_is_not_carried_to_other_data():
    class Weighted(Visits):
        def __init__(self, data, weights):
            super().__init__(data)

    model = cr.from_observation(Weighted(DATA, np.ones(DATA.n)))
    with pytest.raises(cr.ModelError, match="takes 'weights'.*for_data"):
        cr.simulation_study(model, {"N": 50, "visits": 0.03}, replicates=1)


def test_a_class_that_has_changed_is_not_rebuilt():
    observation = Visits(DATA)
    observation.shape = 1.0
    with pytest.raises(cr.ModelError, match="not the model that was fitted"):
        StoredCall.of_model(cr.from_observation(observation)).build()
