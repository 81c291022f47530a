"""Independence Metropolis-Hastings, for posteriors that are nearly normal or have several modes.

A proposal is fitted to the posterior during tuning, and then fixed. Its draws need no gradient, are
evaluated in parallel, and are accepted by the exact Metropolis-Hastings ratio. The importance
weights say whether the proposal covers the posterior. If it does not, the run is dropped and
another proposal is fitted; if that keeps happening, the caller uses NUTS instead.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crmodels.exploration.proposal import MOST_UNKNOWNS, Batch, Proposal
from crmodels.exploration.screened import MOST_SCREENED, fit_screened
from crmodels.exploration.shear import Shear
from crmodels.exploration.survey import Site
from crmodels.exploration.target import FEW, Target
from crmodels.inference.meter import Meter
from crmodels.specification import Specification

LEAST_EFFICIENCY = 0.4
"""The effective proposals for each draw that is kept, below which a run is not used."""
HEAVIEST = 15.0
"""About the most draws for which one point may hold a chain."""
_HEAVIEST_OF_FEW = 4.0  # for a screened proposal, where a mixture could follow a long tail better
_MOST_THINNING = (10, 25, 60)  # proposals for each draw that is kept, at each attempt of a mixture
_LEAST_SCREENED = 0.3  # the efficiency that a screened proposal must show in tuning
_HOPELESS = 0.05  # an overlap of proposal and posterior
_BURN = 50  # the most draws that lead to each chain's first state
_MOST_KEPT = 200  # numbers a draw, up to which every proposal's variables are kept

Propose = Callable[[int, np.random.Generator], tuple[np.ndarray, np.ndarray]]


class Chains(NamedTuple):
    evaluated: np.ndarray  # (chain, draw, Target.length)
    accepted: np.ndarray  # (chain, draw)
    efficiency: float
    heaviest: float
    thinning: int


class _Run:
    """Chains under one proposal, which can be made longer. Arrays are (chain, proposal, ...)."""

    def __init__(
        self,
        sampler: "Independent",
        propose: Propose,
        thinning: int,
        burn: int,
        shear: Shear | None = None,
        heaviest: float = HEAVIEST,
    ):
        self._sampler, self._propose, self._shear = sampler, propose, shear
        self.thinning, self._burn, self._heaviest = thinning, burn, heaviest
        chains, target = len(sampler.streams), sampler.target
        self._keeps_all = thinning == 1 or thinning * target.length <= _MOST_KEPT
        self._t = self._y = np.empty((chains, 0, target.size))
        self._values = np.empty((chains, 0, target.length if self._keeps_all else 1))
        self._log_proposal = self._slack = np.empty((chains, 0))

    @property
    def batch(self) -> Batch:
        log_target = np.nan_to_num(
            self._values[..., 0], nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )
        t = self._t.reshape(log_target.size, -1)
        return Batch(t, log_target.ravel(), (log_target - self._log_proposal).ravel())

    def chains(self, draws: int) -> Chains | None:
        """Run on to so many draws. None if the proposal turns out not to cover the posterior."""
        self._extend(self.thinning * (self._burn + draws) - self._slack.shape[1])
        batch, thinning = self.batch, self.thinning
        efficiency, heaviest = batch.efficiency, float(batch.weights.max())
        is_even = heaviest <= thinning * max(self._heaviest, draws / 200)
        if not (efficiency * thinning >= LEAST_EFFICIENCY and is_even):
            return None
        log_weights = batch.log_weights.reshape(self._slack.shape)
        states = np.array(list(map(_metropolis, log_weights.tolist(), self._slack.tolist())))
        states = (states + states.shape[1] * np.arange(len(states))[:, None])[:, ::thinning]
        kept, accepted = states[:, self._burn :], np.diff(states)[:, self._burn - 1 :] > 0
        if self._keeps_all:
            values = self._values.reshape(len(batch.y), -1)[kept]
        else:
            points, which = np.unique(kept, return_inverse=True)
            y = self._y.reshape(len(batch.y), -1)[points]
            values = self._sampler.target.evaluate(y)[which.reshape(kept.shape)]
        return Chains(values, accepted, efficiency, heaviest, thinning)

    def _extend(self, count: int) -> None:
        sampler, streams = self._sampler, self._sampler.streams
        sampler.meter.start("Sampling", len(streams) * count)
        t, log_proposal = map(
            np.array, zip(*(self._propose(count, x) for x in streams), strict=True)
        )
        y = flat = t.reshape(-1, t.shape[2])
        if self._shear is not None:
            y = flat - self._shear.offset(flat)
        evaluate = sampler.target.evaluate if self._keeps_all else sampler.target.log_density
        values = evaluate(y, sampler.meter.advance).reshape(*t.shape[:2], -1)
        slack = np.array([rng.exponential(size=count) for rng in streams])
        self._t, self._y, self._values, self._log_proposal, self._slack = (
            np.concatenate(pair, axis=1) if pair[0].shape[1] else pair[1]
            for pair in (
                (self._t, t),
                (self._y, y.reshape(t.shape)),
                (self._values, values),
                (self._log_proposal, log_proposal),
                (self._slack, slack),
            )
        )


class Independent:
    """The sampler of one target. `is_awkward` says that its mass is not all about one mode."""

    def __init__(
        self,
        target: Target,
        specification: Specification,
        sites: Sequence[Site],
        is_awkward: bool,
        meter: Meter,
        *,
        tune: int,
        chains: int,
        seed: int,
    ):
        self.target, self.meter = target, meter
        self._tuning, *self.streams = np.random.default_rng([seed, 2]).spawn(1 + chains)
        self._runs = self._attempts(specification, sites, is_awkward, max(tune, 500))
        self._run: _Run | None = None

    def sample(self, draws: int) -> Chains | None:
        """The chains, which a later call with more draws continues; None if no proposal serves."""
        while (run := self._run or next(self._runs, None)) is not None:
            if (chains := run.chains(draws)) is not None:
                self._run = run
                return chains
            self._run = None
        return None

    def _attempts(
        self, specification: Specification, sites: Sequence[Site], is_awkward: bool, tune: int
    ) -> Iterator[_Run]:
        target, meter = self.target, self.meter
        if not is_awkward and target.size <= MOST_SCREENED:
            meter.start("Tuning")
            found = fit_screened(target, sites, tune / 1000, self._tuning, meter.advance)
            # With few unknowns, a mixture can do better than a screened proposal that is poor.
            if found and found[1].efficiency >= _LEAST_SCREENED * (1 + (target.size <= FEW)):
                proposal, last = found
                burn = min(int(5 * last.weights.max()) + 5, _BURN)
                thinning = int(np.ceil(0.6 / last.efficiency))
                heaviest = _HEAVIEST_OF_FEW if target.size <= FEW else HEAVIEST
                yield _Run(self, proposal.propose, thinning, burn, heaviest=heaviest)
        if target.size <= (MOST_UNKNOWNS if is_awkward else FEW):
            yield from self._mixtures(Shear(target, specification), sites, is_awkward, tune)

    def _mixtures(
        self, shear: Shear, sites: Sequence[Site], thorough: bool, tune: int
    ) -> Iterator[_Run]:
        """Mixtures of t distributions, each of which has learnt from the last one's run."""
        target, size = self.target, self.target.size
        proposal, batch = Proposal(shear.sites(sites), self._tuning), tune * (1 + size) // 4

        def log_density(t: np.ndarray) -> np.ndarray:
            y = t - shear.offset(t)
            return target.log_density(y, self.meter.advance)

        def propose(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            t = proposal.mixture.draw(count, rng)
            return t, proposal.mixture.log_density(t)

        self.meter.start("Tuning")
        last = proposal.adapt(log_density, batch, 5 if thorough else 2 if size == 1 else 3)
        thinning = 0
        for most in _MOST_THINNING:
            if last.overlap < _HOPELESS:
                break
            wanted = max(0.6 / last.efficiency, last.weights.max() / 10, 2 * thinning)
            thinning = min(int(np.ceil(wanted)), most)
            yield (run := _Run(self, propose, thinning, _BURN, shear))
            self.meter.start("Tuning")
            proposal.learn(run.batch)
            last = proposal.adapt(log_density, 2 * batch, 1, 4)


def _metropolis(log_weights: list[float], exponentials: list[float]) -> list[int]:
    """Which proposal a chain is at after each of them."""
    states, state = [], 0
    for proposal, (log_weight, slack) in enumerate(zip(log_weights, exponentials, strict=True)):
        if log_weight + slack > log_weights[state]:
            state = proposal
        states.append(state)
    return states
