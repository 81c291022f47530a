"""Every generated open fit has the exact limits of N or survival, or carries a serious finding."""

import warnings

import numpy as np
import pytest

import crmodels as cr
from tests.exact import ess
from tests.generated.open_studies import Survival, generate
from tests.generated.quadrature import LEVELS, Posterior, is_right


def survival_is_right(phi, exact):
    draws, middles = exact.total.key(phi), np.cumsum(exact.weights) - exact.weights / 2
    for level, value in zip(LEVELS, np.quantile(draws, LEVELS), strict=True):
        size = ess(draws <= value)
        error = 4 * np.sqrt(level * (1 - level) / size)
        if size < 400 or abs(np.interp(value, exact.key, middles) - level) > error:
            return False
    return True


def run(seed):
    """Whether the fit is right, whether its data are ample, and its serious findings."""
    choices, build, *posterior = generate(seed)
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        fit = cr.sample(model := build(), cores=1, random_seed=seed, progressbar=False)
    exact, serious = Posterior(*posterior, finer=1.6), cr.summary(fit).findings.serious.codes
    returns = model.crmodels.data.m_array().iloc[:, 1:-1].to_numpy().sum()
    is_healthy = choices.prior == "default" and returns >= 20
    if isinstance(exact.total, Survival):
        return survival_is_right(fit.posterior["phi"].to_numpy(), exact), is_healthy, serious
    is_healthy &= exact.quantile(0.975) < (build.keywords["M"] or np.inf) / 2
    return is_right(fit.posterior["N"].to_numpy(), exact), is_healthy, serious


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_few_studies(seed):
    is_correct, _, serious = run(seed)
    assert is_correct or serious


@pytest.mark.slow
@pytest.mark.long
def test_ninety_studies():
    outcomes = {seed: run(seed) for seed in range(90)}
    healthy = [serious for _, is_healthy, serious in outcomes.values() if is_healthy]
    assert not [seed for seed, (right, _, serious) in outcomes.items() if not right and not serious]
    assert len(healthy) >= 15 and sum(map(bool, healthy)) <= len(healthy) / 10
    assert sum(right for right, *_ in outcomes.values()) >= 0.95 * len(outcomes)
