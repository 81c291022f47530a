"""What an average inherits from its fits. Their draws are made up, so their worth is known."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import crmodels as cr
from crmodels import compat
from crmodels.checking import model_average
from crmodels.diagnosis import Finding, Findings
from crmodels.inference.recovery import describe
from tests.checking.examples import posterior
from tests.exact import ess

MODEL = cr.m0(cr.Captures.from_counts([1, 2, 1, 3], 4, stratum=list("aabb")))
ATTRS = describe(MODEL.crmodels, 1)
FAILED = Finding("divergences", True, "Some draws diverged.", "Sample again.")


def made_up(mean, rho=0.0, findings=(), seed=1, chains=4, apart=0.0):
    noise = np.random.default_rng([seed, mean]).normal(size=(chains, 1500))
    x = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 500:]
    N = np.round(mean + 10 * x + apart * np.arange(chains)[:, None]).astype(int)
    variables = {
        "N": (("chain", "draw"), N),
        "N_stratum": (("chain", "draw", "stratum"), np.stack([N // 2, N - N // 2], axis=-1)),
    }
    coords = {"chain": np.arange(chains), "draw": np.arange(1000), "stratum": ["a", "b"]}
    attrs = ATTRS | ({} if findings is None else {"findings": Findings(findings).to_json()})
    return compat.make_result({"posterior": xr.Dataset(variables, coords, attrs)}, attrs)


def mix(good, other, weight=0.5, seed=1):
    weights = {"good": 1 - weight, "other": weight}
    return model_average({"good": good, "other": other}, weights, random_seed=seed)


def row(average):
    return cr.summary(average).to_frame().loc["N"]


def test_healthy_fits_give_a_healthy_average():
    average = mix(made_up(100), made_up(105, chains=2))
    assert cr.summary(average).findings == []
    assert 1500 < row(average)["ess"] <= 2000
    assert row(average)["r_hat"] < 1.01
    assert (posterior(average)["N_stratum"].sum("stratum") == posterior(average)["N"]).all()


@pytest.mark.parametrize("weight", [0.5, 0.005])
def test_a_serious_finding_is_carried_by_name(weight):
    with pytest.warns(cr.CRWarning, match="In 'other' .*Some draws diverged.*average of good"):
        average = mix(made_up(100), made_up(101, findings=[FAILED]), weight)
    assert cr.summary(average).findings.serious.codes == ["divergences"]


def test_a_fit_that_is_given_no_weight_cannot_spoil_the_average():
    average = mix(made_up(100), made_up(101, 0.99, [FAILED], apart=20), weight=0)
    assert [(x.code, x.serious) for x in cr.summary(average).findings] == [("divergences", False)]
    assert row(average)["ess"] > 3000


def test_an_unchecked_fit_whose_chains_disagree():
    with pytest.warns(cr.CRWarning, match="In 'other'"):
        average = mix(made_up(100), made_up(101, findings=None, apart=15))
    assert set(cr.summary(average).findings.codes) == {"not_checked", "r_hat", "low_ess"}
    assert row(average)["r_hat"] > 1.5
    assert ess(posterior(average)["N"]) < 100


def test_the_reported_error_is_the_spread_over_runs():
    runs = [posterior(mix(made_up(100, seed=i), made_up(101, 0.98, seed=i))) for i in range(40)]
    real = np.sqrt(np.mean([(x["N"].mean() - 100.5) ** 2 for x in runs]))
    claimed = [json.loads(x.attrs["average_mcse"])["N"] for x in runs]
    assert np.median(claimed) == pytest.approx(real, rel=0.35)


def test_a_light_fit_that_owns_the_upper_tail_sets_the_ess():
    sticky = made_up(400, 0.99)
    average = mix(made_up(100), sticky, weight=0.04)
    assert row(average)["upper"] > 350
    assert row(average)["ess"] == pytest.approx(ess(posterior(sticky)["N"]), rel=0.1)
    assert cr.summary(average).findings.codes == ["light_model_in_tail"]


def test_a_resampled_fit_counts_for_what_it_reports():
    groups = compat.groups(made_up(101))
    known = {"pprb_ess": json.dumps({"N": 50.0}), "pprb_pool_r_hat": 1.008}
    resampled = compat.make_result({"posterior": groups["posterior"].assign_attrs(known)})
    found = row(mix(made_up(100), resampled, weight=1))
    assert (found["ess"], found["r_hat"]) == pytest.approx((50, 1.008))


def test_it_is_summarised_drawn_saved_and_reported(tmp_path):
    note = Finding("heavy_tail", False, "N has a long tail.", "Report the median.")
    fits = {"<b>": made_up(100), "Mh": made_up(110, findings=[note])}
    average = model_average(fits, {"<b>": 3, "Mh": 1}, random_seed=1)
    loaded = cr.load_fit(cr.save_fit(average, tmp_path / "average.nc"))
    assert repr(cr.summary(loaded)) == repr(cr.summary(average))
    assert compat.group(loaded, "constant_data")["weight"].sel(model="Mh") == 0.25
    assert cr.plots.abundance(loaded).get_xlabel().startswith("Abundance N")
    page = cr.save_report(loaded, tmp_path / "average.html").read_text("utf-8")
    assert "(weight 0.25): N has a long tail." in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    for call in cr.diagnose, cr.goodness_of_fit:
        with pytest.raises(cr.ModelError, match="belongs to no one model"):
            call(average, MODEL)
