"""Every generated fit has the exact median and 95% limits of N, or carries a serious finding."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

import crmodels as cr
from tests.generated.quadrature import LEVELS, Posterior, Summed, is_right
from tests.generated.studies import FAMILIES, binomial, generate, log_seen


@dataclass
class Outcome:
    seed: int
    is_right: bool
    is_healthy: bool
    serious: list
    drawn: list
    exact: list


def run(seed):
    choices, build, *posterior = generate(seed)
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        model = build()
        fit = cr.sample(model, cores=1, random_seed=seed, progressbar=False)
    N, exact = fit.posterior["N"].to_numpy(), Posterior(*posterior, finer=1.6)
    limits, coarse = [exact.quantile(x) for x in LEVELS], Posterior(*posterior, finer=1.15)
    for level, value in zip(LEVELS, limits, strict=True):
        # The grid's own error is under a standard error of the draws.
        assert abs(exact.cdf(value) - coarse.cdf(value)) < np.sqrt(level * (1 - level) / 4000), seed
    # Health is judged without the fit: default priors, and data that determine N well inside M.
    is_healthy = (
        choices.prior == "default"
        and model.crmodels.data.recaptures >= 15
        and limits[2] < min(3 * limits[0], (build.keywords.get("M") or np.inf) / 2)
    )
    serious = cr.summary(fit, "N").findings.serious.codes
    drawn = list(np.quantile(N, LEVELS))
    return Outcome(seed, is_right(N, exact), is_healthy, serious, drawn, limits)


def test_the_quadrature_gives_the_reference_posterior():
    def terms(eta):
        return binomial(eta, 1 + 24, 2 + 57), log_seen(eta, 3)

    exact = Posterior(terms, [(-120, 8)], Summed(19, 1, 100))
    assert [exact.quantile(x) for x in LEVELS] == [23, 37, 80]


def test_a_short_upper_tail_is_not_taken_for_right():
    exact = Posterior(
        lambda eta: (binomial(eta, 25, 59), log_seen(eta, 3)), [(-30, 8)], Summed(19, 1, 100)
    )
    cumulative = [exact.cdf(N) for N in range(101)]
    N = np.searchsorted(cumulative, np.random.default_rng(1).random((4, 1000)))
    assert is_right(N, exact) and not is_right(np.minimum(N, exact.quantile(0.95)), exact)


def test_a_long_upper_tail_is_right_whatever_the_seed():
    """M0 with a vague prior and few recaptures: N's limits are 12 and 1,208."""
    _, build, *posterior = generate(43)
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        model, exact = build(), Posterior(*posterior, finer=1.6)
    for seed in range(20):
        fit = cr.sample(model, cores=1, random_seed=seed, progressbar=False, check=False)
        assert is_right(fit.posterior["N"].to_numpy(), exact), seed


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4])
def test_a_few_studies(seed):
    outcome = run(seed)
    assert outcome.is_right or outcome.serious, outcome


@pytest.mark.slow
@pytest.mark.long
def test_three_hundred_studies():
    outcomes = [run(seed) for seed in range(35 * len(FAMILIES))]
    healthy = [x for x in outcomes if x.is_healthy]
    print("right, flagged:", Counter((x.is_right, bool(x.serious)) for x in outcomes))
    print(len(healthy), "healthy:", Counter(code for x in healthy for code in x.serious))
    assert not [x for x in outcomes if not x.is_right and not x.serious]
    assert len(healthy) >= 50 and sum(bool(x.serious) for x in healthy) <= len(healthy) / 20
    # Flagging is the last resort.
    assert sum(x.is_right for x in outcomes) >= 0.95 * len(outcomes)
