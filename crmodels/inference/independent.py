"""Independence Metropolis-Hastings for models with few parameters.

A mixture of t distributions is fitted to the posterior by importance sampling during tuning, and
then fixed. Its draws need no gradient, are evaluated in parallel, and are accepted by the exact
Metropolis-Hastings ratio. The importance weights say whether the mixture covers the posterior; if
it does not, the caller uses NUTS instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from rich.progress import Progress
from scipy.special import gammaln, logsumexp, softmax

from crmodels.exploration.target import Target

DEGREES = 5
LEAST_EFFICIENCY = 0.4
"""The effective share of its proposals below which the sampler gives way."""
HEAVIEST = 15.0
"""The largest weight allowed, over the mean: about the most draws for which a chain is held."""


@dataclass
class Mixture:
    """Multivariate t distributions. The last is wide, has heavier tails and is never refitted."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @property
    def degrees(self) -> np.ndarray:
        return np.r_[np.full(len(self.weights) - 1, DEGREES), 3]

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.weights), size, p=self.weights)
        normal = rng.standard_normal((size, self.means.shape[1]))
        stretch = np.sqrt(self.degrees[which] / rng.chisquare(self.degrees[which]))
        return self.means[which] + np.einsum("nij,nj,n->ni", self.roots[which], normal, stretch)

    def terms(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's log weighted density and squared distance, as (components, points)."""
        size, nu = y.shape[1], self.degrees[:, None]
        standard = np.linalg.inv(self.roots) @ (y.T - self.means[:, :, None])
        squared = np.square(standard).sum(axis=1)
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu)
        constant += (np.log(self.weights) - np.linalg.slogdet(self.roots)[1])[:, None]
        return constant - (nu + size) / 2 * np.log1p(squared / nu), squared

    def log_density(self, y: np.ndarray) -> np.ndarray:
        return logsumexp(self.terms(y)[0], axis=0)


def _fit(y: np.ndarray, weights: np.ndarray, components: int) -> Mixture:
    """Weighted EM, from slices across the direction in which the points are most skewed."""
    size, mean = y.shape[1], weights @ y
    centred = y - mean
    covariance = (weights * centred.T) @ centred + 1e-6 * np.eye(size)
    skew = (weights * np.square(centred).sum(axis=1)) @ centred
    order = np.argsort(centred @ skew)
    part = np.minimum(np.cumsum(weights[order])[np.argsort(order)] * components, components - 1)
    share, pull = (part.astype(int) == np.arange(components)[:, None]) * weights, 1.0
    prior = 5 * np.square(weights).sum()  # five points' worth of the overall covariance
    for _ in range(12):
        total, pulled = share.sum(axis=1) + 1e-9, share * pull + 1e-300
        means = pulled @ y / pulled.sum(axis=1, keepdims=True)
        offsets = y - means[:, None]
        scatter = np.swapaxes(offsets * pulled[..., None], 1, 2) @ offsets
        roots = np.linalg.cholesky((scatter + prior * covariance) / (total + prior)[:, None, None])
        mixture = Mixture(
            np.r_[0.9 * total / total.sum(), 0.1],
            np.vstack([means, mean]),
            np.r_[roots, 1.5 * np.linalg.cholesky(covariance)[None]],
        )
        terms, squared = mixture.terms(y)
        share, pull = (
            softmax(terms[:-1], axis=0) * weights,
            (DEGREES + size) / (DEGREES + squared[:-1]),
        )
    return mixture


class Chains(NamedTuple):
    evaluated: np.ndarray  # (chain, draw, Target.length)
    accepted: np.ndarray  # (chain, draw)
    efficiency: float
    heaviest: float


def sample_independent(
    target: Target, progressbar: bool, draws: int, tune: int, chains: int, cores: int, seed: int
) -> Chains | None:
    """Run the chains, or return None if the proposal does not cover the posterior."""
    tuning, *streams = np.random.default_rng([seed, 2]).spawn(1 + chains)
    batch, rounds = max(tune, 500) * (1 + target.size) // 4, 2 if target.size == 1 else 3
    burn = 50  # proposals that lead to each chain's first state
    with Progress(transient=True, disable=not progressbar) as bar:
        task = bar.add_task("Sampling", total=batch * rounds + chains * (burn + draws))
        evaluate = partial(target.evaluate, threads=cores, advance=partial(bar.advance, task))
        if (mixture := _tune(evaluate, target.size, batch, rounds, tuning)) is None:
            return None
        y = np.concatenate([mixture.draw(burn + draws, rng) for rng in streams])
        evaluated = evaluate(y)
    log_weights = _finite(evaluated[:, 0]) - mixture.log_density(y)
    weights = softmax(log_weights) * len(y)
    efficiency, heaviest = 1 / np.square(weights).mean(), weights.max()
    if not (efficiency >= LEAST_EFFICIENCY and heaviest <= max(HEAVIEST, draws / 200)):
        return None
    states = np.empty((chains, burn + draws), dtype=np.int64)
    for chain, (own, rng) in enumerate(zip(np.split(log_weights, chains), streams, strict=True)):
        states[chain] = _metropolis(own.tolist(), rng.exponential(size=len(own)).tolist())
    kept = states[:, burn:] + (burn + draws) * np.arange(chains)[:, None]
    return Chains(evaluated[kept], np.diff(states)[:, burn - 1 :] > 0, efficiency, heaviest)


def _metropolis(log_weights: list[float], exponentials: list[float]) -> list[int]:
    states, state = [], 0
    for proposal, (log_weight, slack) in enumerate(zip(log_weights, exponentials, strict=True)):
        if log_weight + slack > log_weights[state]:
            state = proposal
        states.append(state)
    return states


def _tune(
    evaluate: Callable, size: int, batch: int, rounds: int, rng: np.random.Generator
) -> Mixture | None:
    """Refit to all points so far, each weighted against the average of all the proposals used."""
    first = Mixture(
        np.array([0.6, 0.4]),
        np.zeros((2, size)),
        np.array([1.1, 2.5])[:, None, None] * np.eye(size),
    )
    mixtures, y, log_target = [first], np.empty((0, size)), np.empty(0)
    for done in range(rounds):
        new = mixtures[-1].draw(batch, rng)
        y, log_target = np.r_[y, new], np.r_[log_target, _finite(evaluate(new)[:, 0])]
        weights = softmax(log_target - logsumexp([x.log_density(y) for x in mixtures], axis=0))
        if not 1 / np.square(weights).sum() > 10 * size:
            return None
        mixtures.append(_fit(y, weights, 2 + min(done, size)))
    return mixtures[-1]


def _finite(log_density: np.ndarray) -> np.ndarray:
    """A point at which the model cannot be evaluated is rejected, as NUTS rejects it."""
    return np.where(np.isfinite(log_density), log_density, -np.inf)
