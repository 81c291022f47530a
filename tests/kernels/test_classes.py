"""The latent-class chain, against importance sampling from the prior and against LCMCR."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

from crmodels.kernels.classes.chain import ClassChain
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
