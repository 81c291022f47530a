"""A proposal that is nearly the posterior itself: draws of a t, screened by a surrogate.

A draw y of the mixture q is passed on with a chance a(y), which follows the surrogate's density
over q. Those that pass have the density q(y) a(y), up to a constant, whether the surrogate is good
or bad. The costly likelihood is then evaluated only at points that will mostly be accepted.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from crmodels.exploration.mixture import Mixture
from crmodels.exploration.proposal import Batch
from crmodels.exploration.surrogate import Surrogate, monomials
from crmodels.exploration.survey import Site, shares
from crmodels.exploration.target import FEW, Target

MOST_SCREENED = 30
"""Above this many unknowns, a posterior is seldom close enough to a polynomial's."""
_DEGREES = 8.0
_SAFEGUARD = 0.08  # the share of q that is wide, or at the other sites
_FLOOR = 0.25  # of its chance without screening, that any point keeps
_MOST_TRIES = 12.0  # draws of q for each that passes
_TRIAL = 3000  # draws that fit q to the surrogate
_ENOUGH, _HOPELESS, _MOST_ROUNDS = 0.88, 0.1, 4


class Screened:
    """The proposal for one fit of the surrogate. `bulk` is a first guess at the main part of q."""

    def __init__(
        self, sites: Sequence[Site], surrogate: Surrogate, bulk: Mixture, rng: np.random.Generator
    ):
        self._main, self._surrogate = sites[0], surrogate
        self._mixture = _guarded(bulk, sites)
        y = self._mixture.draw(_TRIAL, rng)
        weights = softmax(_capped(self._log_ratio(y)))
        centred = y - (mean := weights @ y)
        spread = (weights * centred.T) @ centred + 1e-9 * np.eye(len(mean))
        self.bulk = _student(mean, 0.95 * np.linalg.cholesky(spread))
        self._mixture = _guarded(self.bulk, sites)
        log_ratio = np.sort(self._log_ratio(self._mixture.draw(_TRIAL, rng)))
        log_mean = logsumexp(_capped(log_ratio)) - np.log(_TRIAL)
        highest = log_ratio[np.searchsorted(np.cumsum(softmax(_capped(log_ratio))), 0.99)]
        self._tries = float(np.exp(np.clip(highest - log_mean, 0, np.log(_MOST_TRIES))))
        self._log_bound = log_mean + np.log(self._tries)
        if not np.isfinite([self._log_bound, *self.bulk.roots.ravel()]).all():
            raise ValueError("The surrogate has no finite values.")

    def _log_ratio(self, y: np.ndarray) -> np.ndarray:
        """The surrogate over q. Past the surrogate's range, it is that at the edge."""
        z = standardised(self._main, y)
        z /= np.maximum(np.linalg.norm(z, axis=1) / self._surrogate.radius, 1)[:, None]
        edge = self._main.mean + z @ self._main.root.T
        return self._surrogate(z) - self._mixture.log_density(edge)

    def propose(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws, and their log density up to a constant."""
        points: list[np.ndarray] = []
        log_chances = []
        while (missing := count - sum(len(x) for x in points)) > 0:
            y = self._mixture.draw(int(1.05 * missing * self._tries) + 20, rng)
            log_chance = (self._log_ratio(y) - self._log_bound).clip(
                np.log(_FLOOR / self._tries), 0
            )
            passed = rng.exponential(size=len(y)) > -log_chance
            points.append(y[passed])
            log_chances.append(log_chance[passed])
        y = np.concatenate(points)[:count]
        return y, self._mixture.log_density(y) + np.concatenate(log_chances)[:count]


def fit_screened(
    target: Target,
    sites: Sequence[Site],
    effort: float,
    rng: np.random.Generator,
    advance: Callable[[int], None] | None,
) -> tuple[Screened, Batch] | None:
    """A proposal, and a batch that shows how good it was before its last fit; or None."""
    main, has_slopes = sites[0], target.size > FEW
    numbers = 1 + target.size * has_slopes
    count = int(effort * max(2.5 * monomials(target.size).count / numbers, 120))
    bulk = _student(main.mean, main.root)
    y, log_proposal, found = bulk.draw(count, rng), None, np.empty((0, target.size + numbers))
    with np.errstate(all="ignore"):
        for round_ in range(_MOST_ROUNDS):
            evaluate = target.with_gradients if has_slopes else target.evaluate
            values = evaluate(y, advance)[:, :numbers]
            found = np.vstack([found, np.c_[y, values][np.isfinite(values).all(axis=1)]])
            if len(found) < count / 2:
                return None
            points, heights, slopes = np.split(found, [target.size, target.size + 1], axis=1)
            try:
                z = standardised(main, points)
                surrogate = Surrogate(z, heights[:, 0], slopes @ main.root if has_slopes else None)
                proposal = Screened(sites, surrogate, bulk, rng)
            except (np.linalg.LinAlgError, ValueError, IndexError):
                return None
            if log_proposal is not None:
                log_target = np.where(np.isfinite(values[:, 0]), values[:, 0], -np.inf)
                batch = Batch(y, log_target, log_target - log_proposal)
                if batch.efficiency > _ENOUGH - 0.1 * (round_ - 1) or round_ == _MOST_ROUNDS - 1:
                    break
                if batch.overlap < _HOPELESS:
                    return None
            bulk = proposal.bulk
            y, log_proposal = proposal.propose(count, rng)
    return proposal, batch


def standardised(site: Site, y: np.ndarray) -> np.ndarray:
    return (y - site.mean) @ np.linalg.inv(site.root).T


def _student(mean: np.ndarray, root: np.ndarray) -> Mixture:
    return Mixture(np.ones(1), mean[None], root[None], np.array([max(_DEGREES, 1.5 * len(mean))]))


def _guarded(bulk: Mixture, sites: Sequence[Site]) -> Mixture:
    """With a wide, heavy-tailed copy, and the survey's sites, which get more than their shares."""
    means, roots = np.array([x.mean for x in sites]), np.array([x.root for x in sites])
    others = Mixture(softmax(0.3 * np.log(shares(sites))), means, roots, np.full(len(sites), 4.0))
    wide = Mixture(np.ones(1), bulk.means, 1.5 * bulk.roots, np.array([3.0]))
    return bulk.join(others.join(wide, 0.5), _SAFEGUARD)


def _capped(log_weights: np.ndarray) -> np.ndarray:
    """So that the few points where a polynomial runs wild cannot outweigh the rest."""
    return np.minimum(log_weights, np.sort(log_weights)[-len(log_weights) // 100])
