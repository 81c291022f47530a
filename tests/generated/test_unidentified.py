"""Generated studies with unidentified records are right, or carry a serious finding."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from tests.generated.quadrature import is_right
from tests.unidentified.exact import KNOWN, MARKING, THINNING, UNKNOWN, UNMARKED, Exact, likelihood
from tests.unidentified.test_posteriors import builder_for

pytestmark = pytest.mark.slow
KINDS = THINNING, UNMARKED, KNOWN, UNKNOWN, MARKING


def generate(seed):
    """Any counts, in metres of UTM or in kilometres, under narrow or wide priors."""
    rng, study = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    changes = {"effort": tuple(rng.choice([1.0, 3.0, 30.0]) * rng.uniform(0.5, 1, 3))}
    for name, mean in ("unmarked", 2), ("unidentified", 0.7):
        if isinstance(counts := getattr(study, name), list):
            changes[name] = (rng.poisson(mean, 3).clip(max=4) + np.array([0, 1, 0])).tolist()
        elif counts is not None:
            changes[name] = int(rng.poisson(2))
    if study.y:
        changes["y"] = (rng.poisson(0.7, (2, 3)) + np.eye(2, 3, dtype=int)).tolist()
    study = replace(study, **changes)
    origin, unit = [(0.0, 1.0), (4.5e3, 0.2)][rng.integers(2)]
    spreads = rng.choice([0.15, 0.6]), rng.choice([0.3, 1.2])
    options = {
        "method": ["count_prior", "augmented"][rng.integers(2)],
        "M": int(rng.choice([20, 45])),
    }
    options["N_prior"] = "uniform" if options["method"] == "augmented" else "jeffreys"
    return study, study.survey(origin, unit), unit, spreads, options


def run(seed):
    study, (data, mask), unit, (wide, tall), options = generate(seed)
    once = 1 / np.mean(study.effort)
    priors = {"sigma": pm.LogNormal.dist(np.log(unit), wide)}
    priors["lambda0"] = pm.LogNormal.dist(np.log(once), tall)
    if study.marking is not None:
        priors["lambda0_marking"] = 0.3
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        model = builder_for(data)(data, mask=mask, centres="continuous", priors=priors, **options)
        fit = cr.sample(model, cores=1, tune=300, random_seed=seed, progressbar=False)
    a, b = (x.ravel() for x in np.meshgrid(*[np.linspace(-4, 4, 25)] * 2))
    joint = likelihood(study, options["M"], np.exp(wide * a), once * np.exp(tall * b), nodes=3)
    joint *= np.exp(-(a**2 + b**2) / 2)[:, None]
    if options["N_prior"] == "jeffreys":
        joint /= np.arange(options["M"] + 1).clip(1)
    return is_right(fit.posterior["N"].to_numpy(), Exact(joint)), cr.summary(
        fit
    ).findings.serious.codes


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_a_few_studies(seed):
    assert any(run(seed))


@pytest.mark.long
def test_fifty_studies():
    outcomes = [run(seed) for seed in range(50)]
    print("right, flagged:", Counter((is_right, bool(codes)) for is_right, codes in outcomes))
    assert all(map(any, outcomes)) and sum(is_right for is_right, _ in outcomes) >= 47
