"""Whole fits: the dipper beside JAGS, real studies beside their maxima, and what follows a fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit

import crmodels as cr
from crmodels import compat
from tests.exact import ess
from tests.open.field import open_study
from tests.open.plain import chances
from tests.shared import shared_path

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::crmodels.errors.CRWarning")]
RUN = {"cores": 1, "random_seed": 1, "progressbar": False}


def assert_like_jags(model, draws):
    """Means and SDs agree within four standard errors of the two runs together."""
    table = pd.read_csv(shared_path("open", "jags_dipper.csv")).query("model == @model")
    assert set(table["parameter"]) == set(draws)
    scores = []
    for row in table.itertuples():
        own = np.asarray(draws[row.parameter], dtype=float)
        squares = (own - own.mean()) ** 2
        for x, expected in (own, row.mean), (squares, row.sd**2):
            assert ess(x) > 1000
            scores.append((x.mean() - expected) / (x.std() * np.sqrt(1 / ess(x) + 1 / row.ess)))
    print(f"{model}: largest z of {len(scores)} is {np.abs(scores).max():.2f}")
    assert np.abs(scores).max() < 4


def test_dipper_survival_by_year():
    priors = dict.fromkeys(["phi_coef", "p_coef"], pm.Logistic.dist(0, 1))
    model = cr.cjs(open_study("dipper"), "~ 0 + time", "~ 0 + time", priors=priors)
    posterior = cr.sample(model, 4000, **RUN).posterior
    phi, p = (expit(posterior[name].to_numpy()) for name in priors)
    draws = {f"phi{j + 1}": phi[..., j] for j in range(6)}
    draws |= {f"p{j + 2}": p[..., j] for j in range(6)}
    assert_like_jags("cjs_time", draws | {"phi6*p7": phi[..., 5] * p[..., 5]})


AS_IN_JAGS = {
    "N_prior": "uniform",
    "M": 400,
    "priors": {"entry_probs": pm.Dirichlet.dist(np.ones(7))},
}


def jolly_seber_draws(posterior):
    draws = {f"N{j}": posterior["N_alive"].sel(period=j) for j in range(1, 8)}
    return draws | {"superN": posterior["N"], "phi": posterior["phi"], "p": posterior["p"]}


def test_dipper_abundance():
    model = cr.jolly_seber(open_study("dipper"), **AS_IN_JAGS)
    assert_like_jags("js_dirichlet", jolly_seber_draws(cr.sample(model, 2000, **RUN).posterior))


@pytest.mark.long
def test_dipper_abundance_under_uniform_chances_of_entry():
    """Those make the shares of all M animals, entered or not, a broken stick."""
    model = cr.jolly_seber(open_study("dipper"), method="augmented", **AS_IN_JAGS)
    with model:
        shares = model["psi"] * model["entry_probs"]
        left = 1 - pm.math.cumsum(shares)[:-1]
        pm.Potential("stick", 6 * pm.math.log(model["psi"]) - pm.math.log(left).sum())
    posterior = cr.sample(model, 2000, **RUN | {"chains": 2}).posterior
    assert_like_jags("js_uniform_entry", jolly_seber_draws(posterior))


def test_the_default_prior_on_entry_leaves_N_where_it_is_as_M_grows():
    data = open_study("capsids").select(occasions=range(1, 6))
    medians = [
        cr.sample(cr.jolly_seber(data, N_prior="uniform", M=M), **RUN).posterior["N"].median()
        for M in (3000, 100_000)
    ]
    low, high = map(float, medians)
    assert low == pytest.approx(high, rel=0.01) and low < 2000


@pytest.mark.parametrize("builder", [cr.cjs, cr.jolly_seber])
def test_saved_fits_and_loo(builder, tmp_path):
    data = open_study("microtus", 30)
    model = builder(data, "~ sex", "~ 1")
    fit = cr.sample(model, **RUN)
    cr.save_fit(fit, tmp_path / "fit.nc")
    loaded = cr.load_fit(tmp_path / "fit.nc")
    assert compat.group(loaded, "posterior").equals(compat.group(fit, "posterior"))
    assert cr.rebuild_model(loaded).crmodels.data == data

    pointwise = cr.checking.log_likelihood(loaded)
    loo = compat.arviz().loo(pointwise, pointwise=True)
    assert loo.pareto_k.max() < 0.7
    if builder is cr.cjs:
        first = {x: fit.posterior[x].to_numpy()[0, 0] for x in ("phi_coef", "p")}
        total = pointwise.log_likelihood["captures"].to_numpy()[0, 0].sum()
        assert total == pytest.approx(np.log(chances(model, first)[0]).sum())


@pytest.mark.long
def test_the_default_prior_on_entry_lets_most_animals_be_there_from_the_start():
    """Simulated: 30 periods of a long-lived animal."""
    rng = np.random.default_rng(1)
    entry = np.r_[np.zeros(109, dtype=int), rng.integers(1, 30, 41)][:, None]
    alive = (entry <= np.arange(30)) & (np.arange(30) < entry + rng.geometric(0.03, (150, 1)))
    y = alive & (rng.random(alive.shape) < 0.08)
    model = cr.jolly_seber(cr.Captures.from_histories(y[y.any(axis=1)]))
    first = cr.sample(model, 500, **RUN).posterior["N_alive"].sel(period=1)
    assert first.quantile(0.025) < 109 < first.quantile(0.975)
