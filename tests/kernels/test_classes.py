"""The latent-class chain, against importance sampling from the prior and against LCMCR."""

import copy
import pickle
from functools import cache

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from crmodels.kernels.classes import proposals, variates
from crmodels.kernels.classes.chain import ClassChain
from crmodels.kernels.compiled import cached_on_disk
from tests.exact import ess
from tests.shared import shared_path

TINY = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]]), np.array([4, 2, 1, 1, 2])
TWO_LISTS = np.array([[1, 0], [0, 1], [1, 1]]), np.array([5, 2, 1])
# Uneven, with a cliff, and short enough that the posterior reaches beyond its upper end.
TILT = -1.0, 0.5, np.array([-1e9, 1.0, 2.0, 0.5, -1.0, 0.0, -0.5])


def draws(table, classes, tilt, size, tune, sweeps=None, chains=4):
    """logits, sticks, alpha and p*, each with leading axes (chains, size)."""
    rows = []
    for rng in np.random.default_rng(0).spawn(chains):
        chain = ClassChain(*table, classes, tilt, rng)
        for i in range(tune + size):
            chain.advance(rng, i < tune, sweeps)
            if i >= tune:
                rows.append((chain.logits, chain.sticks, chain.concentration, chain.p_detect))
    return [np.reshape(x, (chains, size, *np.shape(x[0]))) for x in zip(*rows, strict=True)]


def summaries(p, sticks, alpha, p_detect):
    return {
        "p*": p_detect,
        "p* squared": p_detect**2,
        "log alpha": np.log(alpha),
        "alpha above 1": 1.0 * (alpha > 1),
        "first weight": -np.expm1(-sticks[..., 0]),
        "last weight": np.exp(-sticks.sum(axis=-1)),
        "first p": p[..., 0, 0],
        "spread of the second p": (p[..., 1, 1] - 0.5) ** 2,
    }


@cache
def from_prior(lists, classes, size=400_000):
    rng = np.random.default_rng(1)
    alpha = rng.gamma(0.25, 1 / 0.25, size)
    sticks = rng.exponential(size=(size, classes - 1)) / alpha[:, None]
    remaining = np.exp(-np.cumsum(np.pad(sticks, [(0, 0), (1, 0)]), axis=1))
    weights = -np.diff(remaining, append=0.0)
    return rng.random((size, classes, lists)), sticks, alpha, weights


def exact(table, classes, tilt):
    """Each summary's posterior mean and its standard error, by importance sampling."""
    patterns, counts = table
    p, sticks, alpha, weights = from_prior(patterns.shape[1], classes)

    def f(pattern):
        cells = weights
        for j, is_on in enumerate(pattern):
            cells = cells * (p[..., j] if is_on else 1 - p[..., j])
        return cells.sum(axis=1)

    p_detect = 1 - f(0 * patterns[0])
    log_ratio = sum(c * np.log(f(x) / p_detect) for x, c in zip(patterns, counts, strict=True))
    if tilt is not None:
        lowest, step, values = tilt
        grid = lowest + step * np.arange(len(values))
        log_ratio += np.interp(special.logit(p_detect), grid, values)
    share = special.softmax(log_ratio)
    return {
        name: (share @ x, np.linalg.norm(share * (x - share @ x)))
        for name, x in summaries(p, sticks, alpha, p_detect).items()
    }


def assert_mean(name, x, mean, error, least_ess=400):
    size = ess(x)
    assert size > least_ess, name
    assert abs(x.mean() - mean) < 4 * np.sqrt(x.var() / size + error**2), name


def assert_exact(table, classes, tilt, logits, *rest):
    expected = exact(table, classes, tilt)
    for name, x in summaries(special.expit(logits), *rest).items():
        assert_mean(name, x, *expected[name])


@pytest.mark.parametrize(
    ("table", "classes", "tilt", "tune"),
    [(TINY, 4, None, 100), (TINY, 4, TILT, 100), (TWO_LISTS, 2, TILT, 0), (TWO_LISTS, 10, None, 0)],
    ids=["plain", "tilted", "two classes, untuned", "ten classes, untuned"],
)
def test_the_posterior_is_that_of_importance_sampling(table, classes, tilt, tune):
    assert_exact(table, classes, tilt, *draws(table, classes, tilt, 1000, tune, sweeps=2))


@numba.njit(cache=True)
@cached_on_disk
def propose(kind, change, old, new):
    return proposals.propose(kind, change, 2, old, new)


@pytest.mark.parametrize("kind", range(proposals.KINDS))
def test_a_proposal_can_be_undone_and_knows_its_jacobian(kind):
    def moved(x, change):
        old = x.reshape(2, 5).copy()
        old[:, 0] = np.exp(old[:, 0])
        new = old.copy()
        log_jacobian = propose(kind, change, old, new)
        new[:, 0] = np.log(new[:, 0])
        return new.ravel(), log_jacobian

    x = np.random.default_rng(0).uniform(0.2, 0.8, 10)
    there, log_jacobian = moved(x, 0.3)
    np.testing.assert_allclose(moved(there, -0.3)[0], x)
    slopes = [(moved(x + h, 0.3)[0] - moved(x - h, 0.3)[0]) / 2e-6 for h in 1e-6 * np.eye(10)]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian, abs=1e-7)


@numba.njit(cache=True)
@cached_on_disk
def fill_with_counts(out, trials, p, rng):
    for i in range(out.shape[1]):
        out[0, i] = variates.binomial(trials, p, rng)
        out[1, i] = variates.poisson(trials * p, rng)


@pytest.mark.parametrize(("trials", "p"), [(9, 0.3), (40, 0.5), (5000, 0.001), (10**6, 0.9)])
def test_counts_have_their_laws(trials, p):
    out = np.zeros((2, 50_000))
    fill_with_counts(out, trials, p, np.random.default_rng(0))
    for x, law in zip(out, [stats.binom(trials, p), stats.poisson(trials * p)], strict=True):
        for quantile in law.ppf([0.02, 0.5, 0.98]):
            q = law.cdf(quantile)
            assert abs(np.mean(x <= quantile) - q) < 4 * np.sqrt(q * (1 - q) / x.size)


@pytest.mark.parametrize("allowed", [(-9.0, -8.0), (7.0, 8.0)])
def test_a_chain_starts_and_stays_where_the_tilt_allows(allowed):
    grid = np.arange(-12, 12, 0.25)
    tilt = -12.0, 0.25, np.where((grid >= allowed[0]) & (grid <= allowed[1]), 0.0, -np.inf)
    logit = special.logit(draws(TINY, 5, tilt, 30, 0)[-1])
    assert allowed[0] - 1e-6 < logit.min() < logit.max() < allowed[1] + 1e-6


def test_one_class_among_fifty_on_thirty_lists_is_found_and_stays_finite():
    """Alpha is then tiny, and all weights but the first underflow."""
    on = np.random.default_rng(0).random((200, 30)) < 0.05
    table = np.unique(on[on.any(axis=1)], axis=0, return_counts=True)
    logits, sticks, alpha, p_detect = draws(table, 50, None, 200, 100, chains=1)
    assert np.isfinite(logits).all() and np.isfinite(sticks).all()
    assert sticks.min() > 0 and alpha.min() > 0 and sticks.sum(axis=-1).max() > 1000
    assert abs(p_detect.mean() - table[1].sum() / 200) < 4 * p_detect.std() < 0.2


def test_nothing_adapts_after_tuning():
    rng = np.random.default_rng(0)
    chain = ClassChain(*TINY, 5, None, rng)

    def learned():
        return pickle.dumps([chain._cold[1:], chain._hot[1:], chain._effort])

    untuned = learned()
    chain.advance(rng, True)
    tuned = learned()
    chain.advance(rng, False)
    assert untuned != tuned == learned()


def test_a_copy_continues_alike_and_shares_nothing():
    chain = ClassChain(*TINY, 5, TILT, np.random.default_rng(0))
    chain.advance(np.random.default_rng(1), True)
    ends = []
    for each in copy.deepcopy(chain), pickle.loads(pickle.dumps(chain)), chain:
        each.advance(np.random.default_rng(2), True)
        ends.append([*each.logits.ravel(), *each.sticks, each.concentration, each.p_detect])
    assert ends[0] == ends[1] == ends[2]


def outside_table(name):
    table = pd.read_csv(shared_path("lists", f"{name}.csv"))
    return table.drop(columns="count").to_numpy(), table["count"].to_numpy()


def draws_of_N(table):
    n = table[1].sum()
    p_detect = draws(table, 10, None, 1000, 300)[-1]
    return n + np.random.default_rng(1).negative_binomial(n, p_detect)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hepatitis", "kosovo", "new_orleans5"])
def test_N_is_that_of_lcmcr(name):
    """The reference's bound of 21 n leaves out nothing that these tables support."""
    row = pd.read_csv(shared_path("lists", "reference_latent_class.csv"), index_col=0).loc[name]
    N = draws_of_N(outside_table(name))
    assert_mean("mean", N, row["mean"], N.std() / np.sqrt(row["ESS"]))
    for percent in 2.5, 25, 50, 75, 97.5:
        q, quantile = percent / 100, row[f"q{percent}"]
        below = (quantile > N) + 0.5 * (quantile == N)
        assert_mean(percent, below, q, np.sqrt(q * (1 - q) / row["ESS"]))
