"""Far from a covariate's origin, the default prior leaves large simulated studies to their data."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import crmodels as cr
from crmodels.kernels.graphs import Function
from crmodels.laplace import of_vector, ravel


def at_mode(model, name):
    """A variable at the posterior mode of the unconstrained parameters."""
    point, x = model.initial_point(0), pt.dvector()
    graphs = [model.logp(), *model.replace_rvs_by_values([model[name]])]
    logp, wanted = of_vector(graphs, model.value_vars, point, x)
    function = Function([x], [-logp, -pt.grad(logp, x), wanted], interpreted=True)
    found = minimize(lambda x: function(x)[:2], ravel(point, model.value_vars), jac=True)
    return function(found.x)[2]


def test_an_interaction_with_calendar_year_is_that_of_a_poisson_regression():
    rng = np.random.default_rng(5)
    thin, year = np.repeat([0, 1], 20), np.tile(np.arange(2011, 2021), 4)
    stratum = np.repeat(np.arange(40), rng.poisson(np.exp(3.3 + 0.15 * thin * (year - 2015))))
    y, strata = rng.binomial(5, 0.3, len(stratum)), pd.DataFrame({"thin": thin, "year": year})
    data = cr.Captures.from_counts(y[y > 0], 5, stratum=stratum[y > 0], strata=strata)
    X = np.column_stack([np.ones(40), thin, year - 2015, thin * (year - 2015)])
    own = minimize(lambda b: np.exp(X @ b).sum() - data.n_by_stratum @ X @ b, [3, 0, 0, 0]).x
    error = np.sqrt(np.linalg.inv(X.T * np.exp(X @ own) @ X)[3, 3])
    found = at_mode(cr.stratified(data, "~ thin*year"), "abundance_coef")
    assert found[3] == pytest.approx(own[3], abs=0.1 * error)


def test_a_quadratic_density_in_utm_gives_the_maximum_likelihood_total():
    rng, origin = np.random.default_rng(5), np.array([450_000, 4_885_000])
    xy = 100.0 * np.array([(i, j) for i in range(-1, 2) for j in range(-5, 6)])
    centres = np.column_stack([rng.uniform(-300, 300, 500), rng.normal(0, 250, 500)])
    y = rng.binomial(6, 0.2 * np.exp(-((centres[:, None] - xy) ** 2).sum(axis=2) / 5000))
    y = y[y.any(axis=1)]
    mask = cr.Mask.rectangle(
        origin[0] + np.array([-300, 300]), origin[1] + np.array([-800, 800]), 50
    )
    cells = mask.points - origin
    d2, north = ((cells[:, None] - xy) ** 2).sum(axis=2), cells[:, 1] / 500

    def minus_log_likelihood(t):
        p = expit(t[0]) * np.exp(-d2 / (2 * np.exp(2 * t[1]))) + 1e-300
        rate, log_miss = np.exp(np.polyval(t[2:], north)), np.log1p(-p)
        histories = np.exp(y @ np.log(p).T + (6 - y) @ log_miss.T)
        return -rate @ np.expm1(6 * log_miss.sum(axis=1)) - np.log(histories @ rate).sum()

    own = minimize(minus_log_likelihood, [-1.4, 3.9, -2, 0, 1], method="L-BFGS-B").x
    data = cr.Captures.from_spatial(y, xy + origin, occasions=6)
    found = at_mode(cr.scr(data, mask, density="~ y + I(y**2)"), "N_expected")
    # The total's standard error is about 5%.
    assert found == pytest.approx(np.exp(np.polyval(own[2:], north)).sum(), rel=0.005)
