import numpy as np
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels import compat
from crmodels.inference.continuous import labelled
from tests.exact import reference
from tests.recursive.fits import UNCHECKED, histories, posterior, reported, stage_one

OCCASIONS = np.array([1, 3, 40])


def power_at(model, occasions=OCCASIONS, **values):
    """The power at one value of the parameters."""
    arrays = {name: np.array([[x]], dtype=float) for name, x in values.items()}
    draws = compat.make_result({"posterior": labelled(model, arrays, 1, 1)})
    return cr.power_to_detect(draws, model, occasions=occasions).values[0, 0]


def test_the_salamanders_power_is_the_exact_mean_of_p_detect():
    idata, model = stage_one("salamanders", 6000)
    fit = cr.pprb(idata, model, draws=1000, **UNCHECKED)
    power, exact = cr.power_to_detect(fit, model), reference("salamanders").means["p_detect"]
    assert exact == pytest.approx(0.330, abs=0.001)
    assert abs(power.mean() - exact) <= 4 * reported(fit, "mcse", "p_detect")
    np.testing.assert_allclose(power, posterior(fit)["p_detect"])
    np.testing.assert_allclose(cr.power_to_detect(fit, model, occasions=4), power)
    with pytest.raises(cr.ModelError, match="only stage one"):
        cr.power_to_detect(idata, model)


@pytest.mark.parametrize("sigma", [0.5, 3.0])
def test_planned_occasions_under_heterogeneity(sigma):
    def seen(J):
        return stats.norm(-2, sigma).expect(lambda x: 1 - special.expit(-x) ** J)

    found = power_at(cr.mh(cr.datasets.load("hares")), mu=-2, sigma=sigma)
    np.testing.assert_allclose(found, [seen(J) for J in OCCASIONS], rtol=1e-4)


def test_planned_occasions_with_strata_a_covariate_and_a_response():
    caught = histories(60, [0.3] * 4, seed=1)
    row = np.arange(len(caught))
    data = cr.Captures.from_histories(caught, stratum=row % 2, individuals={"male": row % 3 == 0})
    model, pi, males = cr.closed(data, "~ b + stratum + male"), [0.3, 0.7], [0.6, 0.4]
    assert model.coords["p_term"] == ("Intercept", "b", "stratum[T.1]", "male")
    p = special.expit(-3 + np.array([[0], [0.5]]) + np.array([0, 1]))
    expected = [pi @ (1 - (1 - p) ** J) @ males for J in OCCASIONS]
    found = power_at(model, p_coef=[-3, 2, 0.5, 1], pi=pi, male_probs=males)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("kind", ["proximity", "multi", "count"])
def test_planned_occasions_at_detectors_keep_their_mean_effort(kind):
    traps, y = np.array([(0.0, 0), (40, 0), (0, 40)]), np.zeros((2, 4, 3), dtype=int)
    y[0, 0, 0] = y[0, 1, 1] = y[1, 3, 2] = 1
    usage = np.array([[1, 1, 0, 1], [1, 1, 0, 0], [0, 2, 0, 2]])
    data = cr.Captures.from_spatial(y, traps, usage=usage, detector_type=kind, units="m")
    mask = cr.Mask.rectangle((-60, 100), (-60, 100), spacing=10)
    model = cr.scr(data, mask, counts="binomial" if kind == "count" else None)
    g = 0.2 * np.exp(-((mask.points[:, None] - traps) ** 2).sum(axis=2) / (2 * 25**2))
    expected = [1 - ((1 - g) ** (J * usage.sum(axis=1) / 3)).prod(axis=1).mean() for J in OCCASIONS]
    np.testing.assert_allclose(power_at(model, g0=0.2, sigma=25), expected, rtol=1e-6)
    assert power_at(model, None, g0=0.2, sigma=25) == pytest.approx(expected[1])


def test_planned_occasions_of_a_study_with_totals_only():
    model = cr.scr(cr.datasets.load("hares_scr"), cr.datasets.mask("hares_scr"))
    done, planned = (power_at(model, x, g0=0.05, sigma=90) for x in (None, [4, 5, 6]))
    assert planned[0] < planned[1] == pytest.approx(done) and done < planned[2]


def test_plans_that_cannot_be_made():
    data = cr.Captures.from_histories(histories(60, [0.3] * 4, seed=1))
    with pytest.raises(cr.ModelError, match="changes with the occasion"):
        power_at(cr.closed(data, "~ Time"), p_coef=[0, 0])
    for occasions in 0, 2.5, [], "five":
        with pytest.raises(cr.ModelError, match="occasions must be"):
            power_at(cr.m0(data), occasions, p=0.3)
