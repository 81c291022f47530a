"""Transients, trap dependence and several modes are flagged where the model does not allow them."""

import warnings

import numpy as np
import pytest

import crmodels as cr
from crmodels import compat
from crmodels.diagnosis.assumptions import CRITICAL_Z, scores

pytestmark = pytest.mark.slow


def marked_animals(seed, size=1200, transients=0.0, p=(0.4, 0.4), classes=(0.0, 0.0)):
    """`p` is after a miss and after a capture; `classes` are added to it, each in half."""
    rng = np.random.default_rng(seed)
    first, own = rng.integers(6, size=size), rng.choice(classes, size)
    y, alive = (first[:, None] == np.arange(7)) * 1, rng.random(size) >= transients
    for j in range(1, 7):
        alive &= (j <= first) | (rng.random(size) < 0.8)
        y[:, j] |= alive & (j > first) & (rng.random(size) < np.array(p)[y[:, j - 1]] + own)
    return cr.Captures.from_histories(y)


def fitted(model, **options):
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        return cr.sample(model, chains=2, cores=1, random_seed=1, progressbar=False, **options)


@pytest.mark.parametrize(
    ("fault", "code", "remedy"),
    [
        ({"transients": 0.4}, "transience", {"phi": "~ transient"}),
        ({"p": (0.3, 0.6)}, "trap_dependence", {"p": "~ B"}),
        ({"p": (0.6, 0.3)}, "trap_dependence", {"p": "~ B"}),
        ({"classes": (-0.25, 0.4)}, "transience", {"heterogeneity": "mixture"}),
    ],
    ids=str,
)
def test_a_misfit_is_flagged_until_the_model_allows_for_it(fault, code, remedy):
    data = marked_animals(0, **fault)
    assert np.abs(scores(data)).max() > CRITICAL_Z
    for options, is_flagged in ({}, True), (remedy, False):
        fit = fitted(model := cr.cjs(data, **options))
        assert (code in cr.summary(fit).findings.serious.codes) == is_flagged
        tests = cr.goodness_of_fit(fit, model, draws=100, random_seed=1)
        assert (tests.p_values[code] < 0.05) == is_flagged
    assert not {"transience", "trap_dependence"} & set(cr.summary(fit).findings.codes)
    assert "3.SR, transience" in repr(tests)


def test_transients_are_flagged_in_a_jolly_seber():
    fit = fitted(cr.jolly_seber(marked_animals(0, transients=0.4), entry="~ 1"))
    (finding,) = (x for x in cr.summary(fit).findings if x.code == "transience")
    assert finding.serious and "N and recruitment" in finding.message


def alternating():
    """Seen only in every other period, an animal that always moves is like one that never does."""
    rng = np.random.default_rng(0)
    state = np.cumsum(rng.random((600, 7)) < np.r_[0.5, [0.88] * 6], axis=1) % 2 + 1
    caught = (rng.random((600, 7)) < np.r_[1, [0.7] * 6]) & (np.arange(7) % 2 == 0)
    alive = np.cumprod(rng.random((600, 7)) < np.r_[1, [0.9] * 6], axis=1)
    sampled = np.arange(7) % 2 == 0
    data = cr.Captures.from_histories(state * caught * alive, states=["a", "b"], sampled=sampled)
    return cr.cjs(data, transition="~ 1")


def test_two_modes_are_found_and_a_fit_that_has_one_is_flagged():
    fit = fitted(model := alternating())
    moves = compat.group(fit, "posterior")["transition_probs"].sel(from_state="a", to_state="b")
    # The likelihood is symmetric about a half, so the default prior decides the modes' shares.
    odds = np.log(moves / (1 - moves))
    at = float(np.abs(odds).mean())
    exact = 1 / (1 + np.exp(2 * at * np.log(2) / 4))
    assert abs(float((moves > 0.5).mean()) - exact) < 4 * 0.5 / np.sqrt(1000)
    (note,) = (x for x in cr.summary(fit).findings if x.code == "several_modes")
    assert not note.serious

    start = {"transition_coef_standardised": [2.0]}
    stuck = fitted(model, initvals=start, nuts_sampler="nutpie")
    assert "r_hat" not in cr.summary(stuck).findings.serious.codes
    assert "several_modes" in cr.summary(stuck).findings.serious.codes


def test_a_formula_for_survival_over_a_unit_that_none_live_through_is_flagged():
    weekly = marked_animals(0, size=200)
    for unit, codes in (1, []), (1 / 52, ["time_unit"]):
        model = cr.cjs(weekly.replace(times=unit * np.arange(7)), phi="~ Time")
        assert cr.diagnose(fitted(model), model).serious.codes == codes


@pytest.mark.long
def test_a_covariate_that_differs_by_stratum_is_flagged_in_a_jolly_seber():
    rng, site = np.random.default_rng(1), np.arange(600) % 2
    mass, entry = rng.normal(26 + 8 * site, 3).round(), rng.integers(-1, 4, (600, 1)).clip(0)
    alive = (entry <= np.arange(4)) & (np.arange(4) < entry + rng.geometric(0.2, (600, 1)))
    y = alive & (rng.logistic(size=alive.shape) < -0.5 + 0.25 * (mass[:, None] - 30))
    seen = y.any(axis=1)
    data = cr.Captures.from_histories(y[seen], individuals={"mass": mass[seen]}, stratum=site[seen])
    model = cr.jolly_seber(data, p="~ mass", entry="~ 1", covariates={"mass": "normal"})
    (finding,) = (
        x for x in cr.diagnose(fitted(model, draws=300), model) if x.code == "covariate_model"
    )
    assert finding.serious and "Fit each stratum" in finding.remedy
