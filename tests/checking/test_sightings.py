"""Tests of fit and comparisons, where some records have no identity."""

import numpy as np
import pandas as pd
import pytest

import crmodels as cr
from crmodels.errors import ModelError
from tests.sightings import (
    CAMERAS,
    SCHEMES,
    built,
    fitted,
    planned,
    sampled,
    sessions,
    study,
    truth,
)

pytestmark = pytest.mark.slow


def p_values(scheme, data):
    return cr.goodness_of_fit(*sampled(built(scheme, data)), draws=200, random_seed=1).p_values


def table(counts):
    found = np.zeros((len(CAMERAS), 4), dtype=int)
    np.add.at(found, (counts["detector"], counts["occasion"]), counts["count"])
    return found


@pytest.mark.long
@pytest.mark.parametrize("scheme", [*SCHEMES, "sessions"])
def test_data_from_the_model_pass(scheme):
    fit, model = sessions() if scheme == "sessions" else fitted(scheme)
    result = cr.goodness_of_fit(fit, model, draws=200, random_seed=1)
    assert not result.findings.serious and "neighbours" in result.p_values
    draws = result.draws.to_dataarray()
    assert np.isfinite(draws).all() and (draws >= 0).all()
    assert ("marks_seen" in result.p_values) == (scheme in ("known", "marking", "sessions"))
    assert ("unmarked_occasions" in result.p_values) == (scheme not in ("thinning", "unknown"))


@pytest.mark.parametrize("scheme", ["unmarked", "known"])
def test_animals_in_groups_fail(scheme):
    data = study(scheme).data
    assert (
        p_values(scheme, data.replace(unmarked=3 * table(data.unmarked)))["overdispersion"] < 0.01
    )


@pytest.mark.parametrize("scheme", ["unmarked", "known"])
def test_a_few_hot_cameras_fail(scheme):
    counts = table((data := study(scheme).data).unmarked)
    counts[[8, 15, 28]] += np.random.default_rng(0).poisson(8, (3, 4))
    assert p_values(scheme, data.replace(unmarked=counts))["peaks"] < 0.01


def test_cameras_that_identify_nothing_fail():
    data = cr.simulate(planned("thinning"), truth("thinning") | {"N": 120}, random_seed=1).data
    records = pd.DataFrame(data.records._asdict())
    blurred = records[records["detector"] % 2 == 0]
    kept = data.select(detectors=data.detectors[0].ids[1::2]).records
    detector = 2 * kept.detector + 1
    data = data.with_records(
        kept.animal,
        kept.occasion,
        detector,
        kept.count,
        stratum_index=[0] * (kept.animal.max() + 1),
    ).replace(unidentified=table(data.unidentified) + table(blurred))
    assert p_values("thinning", data)["identified_share"] < 0.01


def test_marks_near_the_cameras_fail():
    data = cr.simulate(planned("known", telemetry=None, marked=50), truth("known"), random_seed=1)
    assert p_values("known", data.data.replace(marked=data.data.n))["marks_seen"] < 0.01


def test_the_counts_are_those_of_the_data():
    fit, model = fitted("marking")
    data = model.crmodels.data
    result = cr.checking.posterior_predictive(fit, model, draws=20, random_seed=1)
    observed, unmarked = result.observed_data, table(data.unmarked)
    totals = [data.records.count.sum(), data.unidentified["count"].sum(), unmarked.sum()]
    assert observed["records"].to_series().to_dict() == dict(
        zip(["identified", "unidentified", "unmarked"], totals, strict=True)
    )
    np.testing.assert_array_equal(observed["unmarked_detectors"], unmarked.sum(axis=1))
    np.testing.assert_array_equal(observed["unmarked_occasions"], unmarked.sum(axis=0))
    assert observed["marks_seen"].values.tolist() == [data.n, data.marking.n - data.n]
    assert observed["frequencies"].sum() == data.n
    residuals = unmarked.sum(axis=1) + table(data.unidentified).sum(axis=1) + 0.0
    residuals += np.bincount(data.records.detector, data.records.count, len(CAMERAS))
    residuals -= residuals.mean()
    i, j = np.nonzero(np.linalg.norm(CAMERAS[:, None] - CAMERAS, axis=2) == 50)
    moran = (residuals[i] * residuals[j]).mean() / residuals.var()
    assert float(observed["neighbours"][0]) == pytest.approx(moran)
    assert result.posterior_predictive["unmarked_detectors"].shape == (2, 10, len(CAMERAS))


def test_the_tests_need_no_draws_of_the_animals():
    both = [cr.goodness_of_fit(*fitted("known", x), draws=20, random_seed=1) for x in (True, False)]
    assert both[0].p_values.equals(both[1].p_values)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_priors_give_studies(scheme):
    model = built(scheme, study(scheme).data)
    result = cr.checking.prior_predictive(model, draws=30, random_seed=1)
    assert result.prior["N"].min() >= 25 * (scheme == "known")
    assert np.isfinite(result.prior_predictive["neighbours"]).all()
    assert result.prior_predictive["records"].std() > 0


def test_the_priors_give_studies_in_sessions():
    result = cr.checking.prior_predictive(sessions()[1], draws=10, random_seed=1)
    assert (result.prior["N_stratum"] >= [20, 12]).all()


@pytest.mark.parametrize("scheme", ["thinning", "unmarked", "known"])
def test_what_needs_independent_animals_is_refused(scheme):
    fit, model = fitted(scheme)
    for call in cr.checking.log_likelihood, cr.pprb, lambda *x: cr.assimilate(*x, model):
        with pytest.raises(ModelError, match="animals are not independent"):
            call(fit, model)
    with pytest.raises(ModelError, match="no likelihood of their own.*Give weights"):
        cr.checking.model_average({"a": fit, "b": fit})


def test_fits_are_averaged_by_given_weights_and_reweighted():
    fit, model = fitted("known")
    average = cr.checking.model_average({"a": fit, "b": fit}, {"a": 1, "b": 3}, random_seed=1)
    assert cr.summary(average).facts["Data"] == cr.summary(fit).facts["Data"]
    median = float(fit.posterior["N"].median())
    options = {"random_seed": 1, "progressbar": False, "check": False}
    new = cr.reweight(fit, lambda x: np.where(x["N"] >= median, 0, -np.inf), **options)
    assert new.posterior["N"].min() >= median
    assert cr.results.region_abundance(new, model)["N"].equals(new.posterior["N"])


@pytest.mark.parametrize("scheme", ["unmarked", "marking"])
def test_power_is_the_chance_of_leaving_any_record(scheme):
    fit, model = fitted(scheme)
    power = cr.power_to_detect(fit, model, occasions=[4, 9]).isel(chain=0, draw=0)
    draw, points = fit.posterior.isel(chain=0, draw=0), model.crmodels.observation.masks[0].points
    squares = ((points[:, None] - CAMERAS) ** 2).sum(axis=2)
    rate = float(draw["lambda0"]) * np.exp(-squares / (2 * float(draw["sigma"]) ** 2)).sum(axis=1)
    np.testing.assert_allclose(power, -np.expm1(-np.outer([4, 9], rate)).mean(axis=1), rtol=1e-4)
