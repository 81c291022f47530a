"""Every generated study of lists, removals or batch marks is fitted rightly, or is flagged."""

import warnings

import numpy as np
import pytest
from scipy.special import softmax

import crmodels as cr
from tests.counted import exact
from tests.generated.quadrature import is_right


def people(rng):
    """A simulated table, from a dozen people to some hundreds, in which every list has someone."""
    on = exact.cells(rng.choice([3, 3, 4]))
    eta = on @ rng.normal(rng.choice([-2.5, -1, 0]), 0.6, on.shape[1])
    counts = rng.multinomial(rng.choice([40, 400]), softmax(eta + rng.normal() * on[:, :2].prod(1)))
    return exact.from_counts(counts[1:] + (on[1:].sum(axis=1) == 1))


def loglinear(rng):
    data = people(rng)
    model = cr.lists(data, rng.choice(["1", "A:B", "A:B + B:C"]), M=(M := 12 * data.n))
    own = model.crmodels.observation.model
    return model, exact.loglinear(data, model.coords["list_term"], own.mean, own.sd, M)


def graphs(rng):
    data = people(rng)
    return cr.lists(data, "graphs", M=200 * data.n), exact.graphs(data, 200 * data.n)[0]


def removals(rng):
    effort = rng.choice([1e-3, 3600]) * rng.choice([1, 1, 2], rng.integers(2, 6))
    left = np.cumprod((1 - rng.choice([0.05, 0.3, 0.8])) ** (effort / effort.mean()))
    catches = rng.multinomial(rng.choice([20, 300]), -np.diff(np.r_[1, left, 0]))[:-1]
    catches[0] += 1
    model = cr.closed(cr.Captures.from_removals(catches, effort), M=3000)
    return model, exact.removal(catches, 3000, effort)


def batches(rng):
    alive, marks, rows = int(rng.choice([60, 2000])), 0, []
    for share in rng.choice([0.01, 0.05, 0.2], rng.choice([2, 2, 5])):
        C = 1 + rng.binomial(alive - 1, share)
        rows.append(
            [C, R := rng.hypergeometric(marks, alive - marks, C), out := rng.binomial(C, 0.1)]
        )
        alive, marks = alive - out, marks + C - R - out
    C, R, out = np.transpose(rows)
    model = cr.closed(cr.Captures.from_batches(C, R, removed=out), M=50_000)
    return model, exact.schnabel(C, R, 50_000, out)


FAMILIES = loglinear, graphs, removals, batches


def outcome(seed):
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        model, known = FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
        fit = cr.sample(model, cores=1, random_seed=seed, progressbar=False)
    known.cdf = lambda N: known.pmf[known.N <= N].sum()
    return is_right(fit.posterior["N"].to_numpy(), known), cr.summary(fit).findings.serious.codes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_a_few_studies(seed):
    assert any(outcome(seed))


@pytest.mark.slow
@pytest.mark.long
def test_eighty_studies():
    outcomes = {seed: outcome(seed) for seed in range(80)}
    print("wrong:", {seed: codes for seed, (right, codes) in outcomes.items() if not right})
    assert all(map(any, outcomes.values()))
    # Flagging is the last resort.
    assert sum(right for right, _ in outcomes.values()) >= 76
