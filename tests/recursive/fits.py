"""Fits that the tests of recursive Bayes share, and comparisons by the error that they report."""

import json
from functools import cache

import numpy as np

import crmodels as cr
from crmodels import compat
from tests.exact import assert_matches, ess, reference_model

QUIET = {"random_seed": 1, "progressbar": False}
UNCHECKED = {**QUIET, "check": False}


@cache
def stage_one(name, draws=2000):
    """The draws and the model of a reference study."""
    model = reference_model(name, method="conditional")
    return cr.sample(model, draws, tune=500, **UNCHECKED), model


def posterior(fit):
    return compat.group(fit, "posterior")


def reported(fit, what, name):
    return json.loads(posterior(fit).attrs[f"pprb_{what}"])[name]


def assert_exact(fit, exact, least_ess=400):
    """N and every other mean that `exact` has are right, within the errors that `fit` reports."""
    assert_matches(posterior(fit)["N"], exact, least_ess, reported(fit, "ess", "N"))
    for name, mean in exact.means.items():
        assert abs(posterior(fit)[name].mean() - mean) <= 4 * reported(fit, "mcse", name), name


def assert_agrees(fit, direct, names, least_ess=400):
    """A resampled fit has the means of a single-stage fit, element by element."""
    assert reported(fit, "ess", "N") >= least_ess
    for name in names:
        ours, theirs = posterior(fit)[name], posterior(direct)[name]
        assert ours.dims == theirs.dims
        labels = ours[ours.dims[2]].values if ours.ndim > 2 else [None]
        for label in labels:
            at = {} if label is None else {ours.dims[2]: label}
            a, b = ours.sel(at).values, theirs.sel(at).values
            own = reported(fit, "mcse", name if label is None else f"{name}[{label}]")
            error = np.hypot(own, b.std() / np.sqrt(ess(b)))
            assert abs(a.mean() - b.mean()) <= 4 * error, (name, label, a.mean(), b.mean(), error)


def histories(N, p, seed):
    """The seen animals of a population with the capture probabilities `p` on its occasions."""
    caught = np.random.default_rng(seed).random((N, np.shape(p)[-1])) < p
    return caught[caught.any(axis=1)].astype(int)


def first_occasions(matrix, occasions):
    early = matrix[:, :occasions]
    return cr.Captures.from_histories(early[early.any(axis=1)])
