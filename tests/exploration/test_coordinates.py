"""The proposal's density and the changes of variable, on which the sampler's exactness rests."""

import numpy as np
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.exploration.mixture import Mixture
from crmodels.exploration.shear import Shear
from crmodels.exploration.target import Target
from tests.likelihood import assert_frequencies

ROOTS = np.array([[[1.0, 0.5], [-0.2, 2.0]], [[0.3, 0.0], [1.0, 0.1]]])
MIXTURE = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 1.0], [3.0, -2.0]]), ROOTS, np.r_[5.0, 3.0])
PARTS = list(zip(MIXTURE.weights, MIXTURE.means, ROOTS, MIXTURE.degrees, strict=True))


def target_of(model):
    parts = model.crmodels
    return Target(model, parts.priors.starts, True, parts.observation.spread(parts.theta))


def test_the_mixtures_density_is_scipys_up_to_a_constant():
    y = np.random.default_rng(1).normal(0, 4, (50, 2))
    terms = [np.log(w) + stats.multivariate_t(m, r @ r.T, nu).logpdf(y) for w, m, r, nu in PARTS]
    difference = MIXTURE.log_density(y) - special.logsumexp(terms, axis=0)
    np.testing.assert_allclose(difference, np.log(np.pi))


@pytest.mark.parametrize("direction", [(1.0, 0.0), (0.6, -0.8)])
def test_its_draws_have_that_density(direction):
    edges = np.r_[-np.inf, np.linspace(-8, 10, 25), np.inf]
    y = MIXTURE.draw(50_000, np.random.default_rng(1)) @ direction
    cdf = sum(
        w * stats.t(nu, m @ direction, np.linalg.norm(direction @ r)).cdf(edges)
        for w, m, r, nu in PARTS
    )
    assert_frequencies(np.histogram(y, edges)[0], np.diff(cdf))


def test_from_model_undoes_the_bent_coordinates():
    target = target_of(cr.mh(cr.datasets.load("hares")))
    y = np.random.default_rng(1).normal(0, 3, (20, 2))
    values = target.split(target.evaluate(y)[None])
    x = np.column_stack([values["mu"][0], np.log(values["sigma"][0])])
    np.testing.assert_allclose(target.from_model(x), y, atol=1e-7)


def test_the_shear_is_undone_by_its_own_offset_and_moves_only_the_level():
    model = cr.closed(cr.datasets.load("hares"), heterogeneity="mixture")
    shear = Shear(target := target_of(model), model.crmodels)
    y = np.random.default_rng(1).normal(0, 2, (20, 3))
    t = y + shear.offset(y)
    np.testing.assert_allclose(t - shear.offset(t), y, atol=1e-9)
    before, after = (target.split(target.evaluate(x)[None]) for x in (y, t))
    assert (after["mu"] > before["mu"]).all()
    np.testing.assert_allclose(after["class_gap"], before["class_gap"], rtol=0.01)
