"""Covariates that change between occasions, against the forward algorithm on a dense grid."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import crmodels as cr
from tests.covariates.studies import changing, correlation, with_measurements
from tests.likelihood import all_histories, assert_frequencies, log_marginal, probabilities

OCCASIONS = np.array([0, 1, 3, 4, 5])  # the third was not sampled
Z = np.linspace(-7, 7, 281)
PHI = stats.norm.pdf(Z) * 0.05
VALUES = {"p_coef": [-5.0, 0.14, 0.4], "mass_coef": [29.0, 0.5], "mass_sd": 5.0}
RHO = {"fluctuating": {"mass_repeatability": 0.8}, "drifting": {"mass_persistence": 0.8}}


def chance(change, y, mass, occasions=OCCASIONS):
    """The density of a history and its recorded values, which are NaN elsewhere."""
    forward, points, last = PHI, Z, None
    for t in occasions:
        z = Z if np.isnan(mass[t]) else np.array([(mass[t] - 29 - 0.5 * t) / 5])
        p = expit(-5 + 0.14 * (29 + 0.5 * t + 5 * z) + 0.4 * y[:t].any())
        emission = (p if y[t] else 1 - p) * (0.05 if np.isnan(mass[t]) else 1 / 5)
        if change == "fluctuating":  # `forward` is over the animal's level
            forward = forward * (stats.norm.pdf(z, 0.8**0.5 * Z[:, None], 0.2**0.5) @ emission)
        else:
            kept = 0 if last is None else 0.8 ** (t - last)
            step = stats.norm.pdf(z, kept * points[:, None], np.sqrt(1 - kept**2))
            forward, points, last = forward @ step * emission, z, t
    return forward.sum()


def study(change):
    """Every history three times, with a few losses and a few captures that were not weighed."""
    rng, y = np.random.default_rng(1), np.zeros((93, 6), dtype=int)
    y[:, OCCASIONS] = np.tile(all_histories(5), (3, 1))
    z = rng.normal(size=y.shape) @ np.linalg.cholesky(correlation(change, 0.8, np.arange(6))).T
    mass = np.where((y > 0) & (rng.random(y.shape) > 0.05), 30 + 0.5 * np.arange(6) + 5 * z, np.nan)
    options = {"sampled": np.isin(np.arange(6), OCCASIONS), "lost": np.arange(93) % 10 == 1}
    return with_measurements(y, options, mass=mass), y, mass


@pytest.mark.slow
@pytest.mark.parametrize("change", RHO)
def test_every_history_and_the_simulator(change):
    (data, y, mass), values = study(change), VALUES | RHO[change]
    ends = [OCCASIONS[last > OCCASIONS] for last in data.last_occasion]
    expected = np.log([chance(change, *animal) for animal in zip(y, mass, ends, strict=True)])
    unknown = np.full(6, np.nan)
    missed = chance(change, np.zeros(6), unknown)
    for points, error in (None, 1e-3), (2**15, 2e-4):
        model = cr.closed(
            data, "~ mass + b", covariates={"mass": f"{change} normal ~ Time"}, points=points
        )
        each, detect, miss = probabilities(model, **values)
        np.testing.assert_allclose([miss[0], 1 - detect[0]], missed, atol=error)
        # The seen have a thirty-second of the points, and their errors mostly cancel.
        assert np.abs(each - expected).max() < 32 * error
        assert abs(np.mean(each - expected)) < error

    simulated = cr.simulate(model, values | {"N": 20_000, "loss": 0}, random_seed=1)
    new = simulated.data
    counts = np.bincount(new.histories()[:, OCCASIONS] @ [16, 8, 4, 2, 1])
    counts[0] = 20_000 - new.n
    assert_frequencies(counts, [missed, *(chance(change, own, unknown) for own in y[:31])])
    true = simulated.animals[simulated.animals["seen"]]
    true = true.reindex(columns=[f"mass[{t}]" for t in range(1, 7)]).to_numpy()
    assert (true[new.records.animal, new.records.occasion] == new.measurements["mass"]).all()


def test_a_drifting_factor_is_a_hidden_markov_chain():
    rng, y = np.random.default_rng(1), np.tile(all_histories(4), (2, 1))
    state, sex = rng.integers(3, size=y.shape), np.arange(30) % 2
    data = with_measurements(y, {"individuals": {"sex": sex}}, state=np.array(list("abc"))[state])
    model = cr.closed(data, "~ state", covariates={"state": "drifting categorical ~ sex"})
    values = {"p_coef": [-1, 0.5, 1.5], "state_coef": [0.2, 1, -0.5, 0.3], "sex_probs": [0.4, 0.6]}
    values["state_persistence"], p = 0.6, expit([-1, -0.5, 0.5])

    def forward(y, state, sex):
        shares = np.exp([0, 0.2 + sex, -0.5 + 0.3 * sex])
        shares = now = shares / shares.sum()
        for caught, own in zip(y, state, strict=True):
            now = now * (p * (np.arange(3) == own) if caught else 1 - p)
            now = 0.6 * now + 0.4 * now.sum() * shares
        return [0.4, 0.6][sex] * now.sum()

    each, _, miss = probabilities(model, **values)
    np.testing.assert_allclose(np.exp(each), list(map(forward, y, state, sex)), rtol=1e-10)
    assert miss[0] == pytest.approx(sum(forward([0] * 4, [0] * 4, s) for s in (0, 1)), rel=1e-10)
    new = cr.simulate(model, values | {"N": 20_000}, random_seed=1).data
    assert_frequencies([20_000 - new.n, new.n], [miss[0], 1 - miss[0]])
    assert set(new.measurements["state"]) == set("abc")


def test_a_lognormal_covariate_is_its_logarithm_with_a_jacobian():
    data = changing(N=60)
    logs = data.replace(measurements=np.log(data.measurements))
    values = {"p_coef": [-8, 2], "mass_mean": 3.4, "mass_sd": 0.2, "mass_persistence": 0.7}
    model = cr.closed(data, "~ log(mass)", covariates={"mass": "drifting lognormal"})
    plain = cr.closed(logs, "~ mass", covariates={"mass": "drifting normal"})
    found, expected = probabilities(model, **values), probabilities(plain, **values)
    jacobian = np.bincount(data.records.animal, logs.measurements["mass"])
    np.testing.assert_allclose(found[0], expected[0] - jacobian, rtol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-9)


def test_there_is_no_mode_where_the_points_do_not_reach():
    """A population far below the recorded values, and a step in p, once gave N = 1e291."""
    model = cr.closed(changing(), "~ mass", covariates={"mass": "fluctuating normal"})
    true = {"p_coef": [-5.8, 0.16], "mass_mean": 30, "mass_sd": 5, "mass_repeatability": 0.8}
    far = {"p_coef": [-998, 30.7], "mass_mean": -9.5, "mass_sd": 1.87, "mass_repeatability": 7e-6}
    assert log_marginal(model, **far) < log_marginal(model, **true) - 1000
