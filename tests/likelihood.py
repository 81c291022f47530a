"""Evaluate a built model at given parameter values, and make small studies to do it on."""

import itertools
import warnings

import numpy as np
import pytensor.tensor as pt
from scipy import stats

import crmodels as cr
from crmodels.kernels.graphs import Function

DETECTORS = np.array([[0.0, 0.0], [40.0, 10.0], [15.0, 45.0]])
MASK = cr.Mask.rectangle((-60, 100), (-60, 100), spacing=20)


def quietly(builder, *arguments, **options):
    """Build a model for data too small to have recaptures or to avoid other warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CRWarning)
        return builder(*arguments, **options)


def at(model, build, values):
    theta = {name: pt.as_tensor(np.asarray(x, dtype=float)) for name, x in values.items()}
    return Function([], build(theta), interpreted=True)()


def probabilities(model, **values):
    """Each animal's log probability, and p* and 1 - p* for each stratum."""
    observation = model.crmodels.observation
    log_history, log_detect, log_miss = at(model, observation.integrate, values)
    each = log_history[observation.group] + observation.log_constant
    return each, np.exp(log_detect), np.exp(log_miss)


def log_marginal(model, **values):
    return float(at(model, lambda theta: [model.crmodels.log_marginal(theta)], values)[0])


def logp_and_gradient(model):
    """The model's own log density, as a function of its unconstrained variables in order."""
    logp = model.logp()
    function = Function(model.value_vars, [logp, *pt.grad(logp, model.value_vars)], True)

    def evaluate(*point):
        value, *gradient = function(*point)
        return float(value), np.concatenate([np.ravel(x) for x in gradient])

    return evaluate


def all_histories(*shape, most=1):
    """Every array of a shape with entries from 0 to `most`, but the one of zeros."""
    cells = itertools.product(range(most + 1), repeat=int(np.prod(shape)))
    return np.array(list(cells))[1:].reshape(-1, *shape)


def assert_frequencies(counts, probabilities):
    """A chi-square test at the level of four standard errors, with rare cells pooled."""
    counts, expected = np.asarray(counts), np.sum(counts) * np.asarray(probabilities)
    assert np.isclose(np.sum(probabilities), 1)
    rare = expected < 8
    counts = np.r_[counts[~rare], counts[rare].sum()]
    expected = np.r_[expected[~rare], expected[rare].sum() + 1e-9]
    statistic = ((counts - expected) ** 2 / expected).sum()
    assert stats.chi2.sf(statistic, len(counts) - 1) > 6e-5, (statistic, len(counts))


def grid_study(side, N, seed, g0=0.25, sigma=0.5, occasions=5, buffer=2.0, spacing=0.4):
    """Simulated proximity data on side x side detectors one apart, and a mask."""
    rng, far = np.random.default_rng(seed), side - 1 + buffer
    detectors = np.array(list(itertools.product(range(side), repeat=2)), dtype=float)
    centres = rng.uniform(-buffer, far, (N, 2))
    d2 = ((centres[:, None] - detectors) ** 2).sum(axis=2)
    y = rng.binomial(occasions, g0 * np.exp(-d2 / (2 * sigma**2)))
    data = cr.Captures.from_spatial(y[y.any(axis=1)], detectors, occasions=occasions)
    return data, cr.Mask.rectangle((-buffer, far), (-buffer, far), spacing=spacing)
