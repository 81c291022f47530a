"""Fit a proposal to a posterior by adaptive importance sampling.

Each round draws from a mixture, refits it to all the points so far, and adds components where it
was thinnest. A point is weighted against the average of all the proposals used, so one that was
found by luck does not swamp the rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from crmodels.exploration.mixture import Mixture
from crmodels.exploration.survey import Site, shares

MOST_UNKNOWNS = 40
"""Above this many, a mixture cannot be fitted closely enough to be of use."""
GOOD = 0.6
"""The efficiency at which adapting may stop at once."""
_MOST_COMPONENTS = 60
_MOST_ROUNDS = 14


class Batch(NamedTuple):
    """Points from one proposal, and their importance weights, which have a mean of one."""

    y: np.ndarray
    log_target: np.ndarray
    log_weights: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return softmax(self.log_weights) * len(self.y)

    @property
    def efficiency(self) -> float:
        """The share of the points that they are worth as independent draws."""
        return float(np.nan_to_num(1 / np.square(self.weights).mean()))

    @property
    def overlap(self) -> float:
        """The mass that proposal and posterior have in common: steadier than `efficiency`."""
        return float(np.nan_to_num(np.minimum(self.weights, 1).mean()))


class Proposal:
    """A mixture that learns a posterior, starting from the `sites` of its survey.

    Attributes
    ----------
    mixture : Mixture
        The fitted components, and as a safeguard the sites and one wide component.
    """

    def __init__(self, sites: Sequence[Site], rng: np.random.Generator):
        self._rng, self.size, share = rng, sites[0].mean.size, shares(sites)
        means, roots = np.array([x.mean for x in sites]), np.array([x.root for x in sites])
        # A site's share is rough, so the light ones get far more than theirs.
        weights = softmax(0.3 * np.log(share))
        self._sites = Mixture(weights, means, roots, np.full(len(sites), 4.0))
        degrees = np.full(len(sites), max(5.0, 1.5 * self.size))
        self._fitted = Mixture(softmax(0.6 * np.log(share)), means, roots, degrees)
        wide = Mixture(weights, means, (1 + 3 / self.size**0.5) * roots, self._sites.degrees)
        self.mixture = self._fitted.join(wide, 0.4)
        # The batches that it remembers, their proposals, and each proposal at each batch.
        self._batches: list[Batch] = []
        self._used: list[tuple[int, Mixture]] = []
        self._covers: list[list[np.ndarray]] = []
        self._memory = _MOST_ROUNDS if self.size <= 8 else 4
        self.y, self._log_target, self._log_cover = means[:0], np.empty(0), np.empty(0)

    def adapt(
        self, log_density: Callable, count: int, least_rounds: int, most_rounds: int = _MOST_ROUNDS
    ) -> Batch:
        """Draw and refit, in rounds of `count` points or more, while that is worth it.

        Returns the last batch, which says how good the mixture was before its last refit.
        """
        overlaps: list[float] = []
        while True:
            y = self.mixture.draw(count, self._rng)
            self.learn(batch := self.weigh(y, log_density(y)))
            overlaps.append(batch.overlap)
            extra = len(overlaps) - least_rounds
            has_stalled = len(overlaps) > 7 and max(overlaps[-3:]) < 1.04 * max(overlaps[:-3])
            is_good = extra >= 0 and batch.efficiency > GOOD - 0.04 * extra
            if is_good or has_stalled or len(overlaps) == most_rounds:
                return batch
            count = int(count * (1.25 if extra >= 0 and count < 15_000 else 1))

    def weigh(self, y: np.ndarray, log_target: np.ndarray) -> Batch:
        """Points that were drawn from `mixture`, with their weights."""
        return Batch(y, log_target, log_target - self.mixture.log_density(y))

    @property
    def weights(self) -> np.ndarray:
        """The posterior probability of each of `y`, all the points that it has learnt from."""
        return softmax(self._log_target - self._log_cover)

    def resampled(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most about `count` of those points, and their weights."""
        kept, weights = _resample(self.weights, count, self._rng)
        return self.y[kept], weights

    def learn(self, batch: Batch) -> None:
        """Refit, with a batch from the present mixture."""
        possible = np.isfinite(batch.log_target)
        if possible.sum() <= 10 * self.size:
            return
        new, log_count = Batch(*(x[possible] for x in batch)), np.log(len(batch.y))
        if len(self._batches) == self._memory:
            self._batches, self._used = self._batches[1:], self._used[1:]
            self._covers = [covers[1:] for covers in self._covers[1:]]
        for old, covers in zip(self._batches, self._covers, strict=True):
            covers.append(log_count + self.mixture.log_density(old.y))
        earlier = [np.log(count) + mixture.log_density(new.y) for count, mixture in self._used]
        self._covers.append([*earlier, log_count + new.log_target - new.log_weights])
        self._batches.append(new)
        self._used.append((len(batch.y), self.mixture))
        self.y, self._log_target, _ = map(np.concatenate, zip(*self._batches, strict=True))
        table = np.hstack(self._covers)
        self._log_cover = np.logaddexp.reduce(table)
        self._refit(self._log_target - table[-1], 2 if batch.efficiency > 0.5 else 8)

    def _refit(self, log_ratio: np.ndarray, more: int) -> None:
        """`log_ratio` is the target over the present mixture, at every point. Add `more` parts."""
        rng, size = self._rng, self.size
        # A slightly flattened posterior gives the proposal the heavier tails in every direction.
        flattened = self._log_target * (1 - 0.3 / size**0.5) - self._log_cover
        weights = _tempered(flattened, 15 * size)
        fitted = self._fitted[self._fitted.weights > 2e-4]
        room = min(_MOST_COMPONENTS - len(fitted), more)
        if room > 0:
            # These are the points that add most to the variance of the weights.
            need = self._log_target - self._log_cover + log_ratio
            fitted = fitted.join(_beside(fitted, self.y, need, room, rng), 0.1)
        kept, weights = _resample(weights, (200 + 12 * len(fitted)) * (2 + size), rng)
        self._fitted = fitted.refit(y := self.y[kept], weights, 8)
        centred = y - (mean := weights @ y)
        root = np.linalg.cholesky((weights * centred.T) @ centred + 1e-9 * np.eye(size))
        wide = Mixture(np.ones(1), mean[None], 1.5 * root[None], np.array([3.0]))
        self.mixture = self._fitted.join(self._sites.join(wide, 0.6), 0.1)


def _tempered(log_weights: np.ndarray, worth: float) -> np.ndarray:
    """Weights, evened out as far as it takes for them to be `worth` that many points."""
    for power in 0.8 ** np.arange(40):
        weights = softmax(power * log_weights)
        if 1 / np.square(weights).sum() >= min(worth, len(weights) / 4):
            break
    return weights


def _resample(
    weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most about `count` of the points and new weights: heavy points stay, light ones may."""
    chance = np.minimum(count * weights, 1)
    kept = np.flatnonzero(rng.random(len(weights)) < chance)
    weights = weights[kept] / chance[kept]
    return kept, weights / weights.sum()


def _beside(
    fitted: Mixture, y: np.ndarray, log_need: np.ndarray, count: int, rng: np.random.Generator
) -> Mixture:
    """New components at points picked by their need, each shaped like its nearest neighbour."""
    points = y[np.argsort(-(log_need + rng.gumbel(size=len(y))))[:count]]
    nearest = fitted[fitted.terms(points)[0].argmax(axis=0)]
    return Mixture(np.full(count, 1 / count), points, nearest.roots, nearest.degrees)
