"""Exact posteriors for lists, removals and batch marks, in plain NumPy and SciPy."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import crmodels as cr
from tests.exact import Exact, jeffreys, posterior
from tests.shared import shared_path

HEPATITIS = cr.datasets.load("hepatitis")


def outside(*parts):
    return pd.read_csv(shared_path(*parts))


def table(name):
    return cr.read_captures(shared_path("lists", f"{name}.csv"))


def cells(lists):
    """Every pattern, the one of no list first."""
    return np.array(list(itertools.product([0, 1], repeat=lists)))


def from_counts(counts, names="ABCDEF"):
    """`counts` are those of `cells`, less the first."""
    on = cells(len(counts).bit_length())[1:]
    frame = pd.DataFrame(on, columns=list(names)[: on.shape[1]]).assign(count=counts)
    return cr.Captures.from_lists(frame, lists=frame.columns[:-1].tolist())


def counts_of(data):
    on = data.histories()
    return np.array([(on == row).all(axis=1).sum() for row in cells(data.occasions)[1:]])


def design(data, terms):
    on = pd.DataFrame(cells(data.occasions), columns=data.lists)
    return np.column_stack([on[term.split(":")].prod(axis=1) for term in terms])


def loglinear(data, terms, mean, sd, M, log_prior_N=jeffreys):
    """Under normal priors, by quasi-Monte Carlo about the mode."""
    X, y = design(data, terms), counts_of(data)

    def parts(beta):
        log_p = special.log_softmax(beta @ X.T, axis=-1)
        return log_p[..., 1:] @ y + stats.norm.logpdf(beta, mean, sd).sum(-1), np.exp(log_p[..., 0])

    def given_n(beta):
        rest, miss = parts(beta)
        return data.n * np.log1p(-miss) - rest

    mode = optimize.minimize(given_n, np.full(len(terms), -1.0)).x
    shares = special.softmax(X[1:] @ mode)
    spread = (X[1:].T * shares) @ X[1:] - np.outer(shares @ X[1:], shares @ X[1:])
    root = np.linalg.cholesky(np.linalg.inv(data.n * spread + np.eye(len(terms)) / np.square(sd)))
    z = 1.2 * stats.t(6).ppf(stats.qmc.Sobol(len(terms), seed=0).random(2**13))
    rest, miss = parts(beta := mode + z @ root.T)
    rest = rest - stats.t(6).logpdf(z / 1.2).sum(axis=1)
    return posterior(data.n, M, log_prior_N, rest, miss, last=beta[:, -1])


def chordal(lists):
    """Each graph without a chordless cycle of four or more, by its edges."""
    pairs = list(itertools.combinations(range(lists), 2))
    for has in itertools.product([0, 1], repeat=len(pairs)):
        edges = set(itertools.compress(pairs, has))
        subsets = (x for k in range(4, lists + 1) for x in itertools.combinations(range(lists), k))
        # On five vertices or fewer, a subgraph in which all have two neighbours is one cycle.
        if not any(
            all(sum(v in e for e in edges if set(e) <= set(own)) == 2 for v in own)
            for own in subsets
        ):
            yield edges


def graphs(data, M, log_prior_N=jeffreys, complete=False):
    """The posterior of N, and each graph's probability, by a sum over every N.

    A decomposable graph's cliques over its separators are, by inclusion and exclusion, all its
    complete subsets with the powers below.
    """
    J, N, y = data.occasions, np.arange(data.n, M + 1), counts_of(data)
    subsets = [x for k in range(1, J + 1) for x in itertools.combinations(range(J), k)]

    def log_margin(own):
        totals = pd.Series(np.r_[0, y]).groupby([cells(J)[:, j] for j in own]).sum().to_numpy()
        a = 0.5 ** len(own)
        seen = special.gammaln(a + totals[1:]).sum() - len(totals) * special.gammaln(a)
        return seen + special.gammaln(a + totals[0] + N - data.n) - special.gammaln(1 + N)

    margins, rows = {own: log_margin(own) for own in subsets}, {}
    for edges in chordal(J):
        if complete or len(edges) < J * (J - 1) // 2:
            whole = [x for x in subsets if set(itertools.combinations(x, 2)) <= edges]
            name = " ".join(f"{data.lists[i]}:{data.lists[j]}" for i, j in sorted(edges))
            rows[name] = sum(
                margins[x] * sum((-1) ** (len(w) - len(x)) for w in whole if set(x) <= set(w))
                for x in whole
            )
    shared = log_prior_N(N) + special.gammaln(N + 1) - special.gammaln(N - data.n + 1)
    joint = special.softmax(np.array(list(rows.values())) + shared)
    return Exact(N, joint.sum(axis=0)), pd.Series(joint.sum(axis=1), list(rows))


def removal(catches, M, effort=None):
    """With p uniform at the mean effort."""
    p, catches = (np.arange(3000)[:, None] + 0.5) / 3000, np.asarray(catches)
    log_q = np.log1p(-p) * (np.ones(len(catches)) if effort is None else effort / np.mean(effort))
    log_first = np.log(-np.expm1(log_q)) + log_q.cumsum(axis=1) - log_q
    return posterior(catches.sum(), M, jeffreys, log_first @ catches, np.exp(log_q.sum(1)), p=p)


def schnabel(caught, recaptured, M, removed=0, log_prior_N=jeffreys):
    """The recaptures are hypergeometric, given the catch, the marks and the animals then alive."""
    caught, recaptured, removed = np.broadcast_arrays(caught, recaptured, removed)
    N, marks, gone = np.arange((caught - recaptured).sum(), M + 1), 0, 0
    log_posterior = log_prior_N(N)
    for C, R, out in zip(caught, recaptured, removed, strict=True):
        log_posterior = log_posterior + stats.hypergeom.logpmf(R, N - gone, marks, C)
        marks, gone = marks + C - R - out, gone + out
    return Exact(N, special.softmax(log_posterior))


def sample(model, draws=1000, **options):
    options = {"chains": 2, "cores": 1, "random_seed": 1, "check": False} | options
    return cr.sample(model, draws, progressbar=False, **options)


def integrals(model, **values):
    """The observation model's log probabilities at these values."""
    specification = model.crmodels
    function = specification.function(specification.observation.integrate, interpreted=True)
    return function({name: np.asarray(x, dtype=float) for name, x in values.items()})
