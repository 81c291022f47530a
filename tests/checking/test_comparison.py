import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import crmodels as cr
from crmodels import compat
from crmodels.checking import log_likelihood, model_average
from tests.checking.examples import MASK, as_fit, data, fit, fitted, posterior

HISTORIES = [h for h in itertools.product((0, 1), repeat=3) if any(h)]
CAUGHT = np.sum(HISTORIES, axis=1)


def pointwise(model, **values):
    draws = as_fit(model, **{name: [x] for name, x in values.items()})
    return compat.group(log_likelihood(draws, model), "log_likelihood")["captures"].values[0, 0]


def given_seen(p):
    return p**CAUGHT * (1 - p) ** (3 - CAUGHT) / (1 - (1 - p) ** 3)


def test_m0_on_totals_is_the_zero_truncated_binomial():
    model = cr.m0(cr.Captures.from_counts([1, 2, 4], 5))
    expected = stats.binom.logpmf([1, 2, 4], 5, 0.3) - stats.binom.logsf(0, 5, 0.3)
    assert pointwise(model, p=0.3) == pytest.approx(expected)


@pytest.mark.parametrize(
    "method", ["marginal", "semi_complete", "augmented", "ordered", "count_prior", "conditional"]
)
def test_mh_integrates_the_effect_out_under_every_method(method):
    model = cr.mh(cr.Captures.from_histories(HISTORIES), method=method, M=30)
    z, weight = np.polynomial.hermite_e.hermegauss(80)
    p = expit(-1 + 1.3 * z)[:, None]
    joint = weight @ (p**CAUGHT * (1 - p) ** (3 - CAUGHT))
    found = pointwise(model, mu=-1.0, sigma=1.3, psi=0.5)
    assert np.exp(found) == pytest.approx(joint / joint.sum(), rel=1e-5)


def test_all_spatial_histories_sum_to_one():
    y = np.reshape(list(itertools.product((0, 1), repeat=4))[1:], (-1, 2, 2))
    model = cr.scr(cr.Captures.from_spatial(y, [(0, 0), (100, 0)]), MASK)
    assert np.exp(pointwise(model, g0=0.4, sigma=70.0)).sum() == pytest.approx(1)


def test_strata_count_given_the_dcms_noise_or_else_given_the_other_animals():
    seen = cr.Captures.from_histories(HISTORIES * 2, stratum=["a"] * 7 + ["b"] * 7)
    values = {"p": 0.3, "abundance_coef": [2.0], "dispersion": 2.0, "pi": [0.25, 0.75]}
    values |= {"pi_expected": [0.5, 0.5], "stratum_noise": [0.5, 1.5], "rate": 14.8}
    values |= {"N_expected": 14.8, "N_expected_stratum": [7.4, 7.4]}
    # Of the other 13 animals, 6 share an animal's stratum, and the dispersion adds 2 to each.
    for M, shares in (None, [8 / 17] * 2), (100, [0.25, 0.75]):
        found = pointwise(cr.stratified(seen, family="dcm", M=M), **values)
        assert np.exp(found) == pytest.approx(np.outer(shares, given_seen(0.3)).ravel())


def test_equal_histories_in_unequal_strata_have_their_own_chance_of_being_seen():
    options = {"stratum": ["a", "b", "b"], "lost": [True, True, False]}
    sampled = [[True, True, False], [True, True, True]]
    seen = cr.Captures.from_histories(["100", "100", "111"], sampled=sampled, **options)
    found = np.exp(pointwise(cr.closed(seen), p=0.5, pi=[0.25, 0.75]))
    joint = np.array([0.25 * 0.5, 0.75 * 0.5, 0.75 * 0.125])
    assert found == pytest.approx(joint / (0.25 * 0.75 + 0.75 * 0.875))


def test_recorded_covariates_are_taken_as_given_and_missing_ones_summed_over():
    mass, male = np.array([17.3, 20.1, 25.0, 21.7, 18.2, 19.0, 23.4]), np.arange(7) % 2
    sex = [None, *np.array(["f", "m"])[male[1:]]]
    seen = cr.Captures.from_histories(HISTORIES, individuals={"mass": mass, "sex": sex})
    model = cr.closed(seen, "~ mass + sex", covariates={"mass": "lognormal"})
    values = {"mass_mean": 3.0, "mass_sd": 0.15, "sex_probs": [0.3, 0.7]}
    found = np.exp(pointwise(model, p_coef=[-5.0, 0.2, 0.8], **values))
    assert found[1:] == pytest.approx(given_seen(expit(-5 + 0.2 * mass + 0.8 * male))[1:], rel=1e-4)
    p, share = expit(-5 + 0.2 * mass[0] + np.array([0, 0.8])), values["sex_probs"]
    once, ever = p * (1 - p) ** 2, 1 - (1 - p) ** 3
    assert found[0] == pytest.approx((once @ share) / (ever @ share), rel=1e-4)
    # With no effect, the covariates must cost nothing beside a model that leaves them out.
    flat = pointwise(model, p_coef=[0.0, 0.0, 0.0], **values)
    assert flat == pytest.approx(pointwise(cr.m0(seen), p=0.5))


@pytest.fixture(scope="module")
def fits():
    return {name: log_likelihood(*fitted(name, "mh")[::-1]) for name in ("m0", "mh")}


def test_arviz_and_the_average_prefer_the_true_model(fits):
    table = compat.arviz().compare(fits)
    assert table.index[0] == "mh"
    for weights in None, table["weight"]:
        average = model_average(fits, weights, random_seed=1)
        assert compat.group(average, "constant_data")["weight"].sel(model="mh") > 0.9


def test_models_that_tie_share_the_weight(fits):
    model = cr.mh(data("mh"), N_prior="uniform")
    tied = {"jeffreys": fits["mh"], "uniform": log_likelihood(fit(model), model)}
    weight = compat.group(model_average(tied, random_seed=1), "constant_data")["weight"]
    assert weight.values == pytest.approx([0.5, 0.5], abs=0.1)


def test_the_average_is_the_mixture_of_the_posteriors(fits):
    mixed = posterior(model_average(fits, {"mh": 1, "m0": 3}, random_seed=1))["N"]
    m0, mh = (posterior(x)["N"] for x in fits.values())
    for cut in m0.median(), mh.median():
        expected = 0.75 * (m0 <= cut).mean() + 0.25 * (mh <= cut).mean()
        assert float((mixed <= cut).mean()) == pytest.approx(float(expected), abs=0.025)


def test_unlike_fits_are_not_averaged(fits):
    wider = cr.scr(data("scr"), cr.Mask.rectangle((-400, 700), (-400, 700), 50))
    for given, weights, message in [
        ({"a": fits["m0"], "b": fitted("m0")[1]}, None, "different data"),
        ({"a": fitted("scr")[1], "b": fit(wider)}, None, "different areas"),
        ({"a": fits["m0"], "b": fitted("mh")[1]}, None, "no pointwise"),
        (fits, {"m0": 1}, "for each of"),
        (fits, {"m0": -1, "mh": 2}, "not negative"),
        ({"m0": fits["m0"]}, None, "at least two"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            model_average(given, weights)
