"""The chain as Python sees it."""

import math

import numpy as np

from crmodels.kernels.classes import pair_density, start
from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.effort import Effort
from crmodels.kernels.classes.loop import compiled_loop
from crmodels.kernels.classes.pairs import BANDS
from crmodels.kernels.classes.proposals import KINDS
from crmodels.kernels.classes.richness import most_richness
from crmodels.kernels.simd import LANES
from crmodels.kernels.vector_math import TINY

# Visits to pairs in a sweep, of the cold mixture and of the hot, which has further to travel.
_VISITS = 3, 10


class ClassChain:
    """A Markov chain on the classes' p, their weights and alpha, with N summed out.

    Its target is prior(p, V, alpha) * prod_x (f(x) / p*)^count_x * exp(tilt(logit p*)), where f is
    the mixture's probability of a pattern, p is uniform, V_k ~ Beta(1, alpha) and
    alpha ~ Gamma(0.25, rate 0.25). With no tilt, that is the posterior under a prior of 1/N.

    Parameters
    ----------
    patterns
        (patterns, lists) of 0 and 1: those observed, each once.
    counts
        How many people have each.
    classes
        At least 2.
    tilt
        None, or `(lowest, step, values)` on an even grid of logit p*. It is interpolated linearly,
        and constant beyond its ends.
    rng
        Draws the start, which is dispersed so that chains can disagree.
    """

    def __init__(
        self,
        patterns: np.ndarray,
        counts: np.ndarray,
        classes: int,
        tilt: start.Tilt | None,
        rng: np.random.Generator,
    ):
        size, lists = np.shape(patterns)
        # The compiled code checks no index.
        if classes < 2 or size == 0 or np.shape(counts) != (size,) or not np.min(counts) > 0:
            raise ValueError("A chain needs two classes or more, and a positive count a pattern.")
        if tilt is not None:
            # Interpolation would turn minus infinity into NaN.
            tilt = tilt[0], tilt[1], np.maximum(np.asarray(tilt[2], dtype=float), -1e100)
        self._study = _study(patterns, counts, tilt)
        self._room = _room(classes, lists, size)
        # The more parameters, the closer two powers must be for their mixtures to be exchanged.
        hot_power = 1 - 0.4 * math.sqrt(min(5 / lists, 1))
        self._cold, self._hot = (
            st.Rung(
                mixture=start.dispersed(classes, lists, tilt, rng),
                power=power,
                penalty=np.zeros(2 + int(most_richness(np.sum(counts), classes))),
                steps=np.full((BANDS, KINDS), 0.3),
            )
            for power in (1.0, hot_power)
        )
        self._effort = Effort(size, lists)
        self._draws_tuned = 0
        self._concentration = rng.gamma(st.SHAPE + classes - 1) / (st.RATE + self.sticks.sum())

    def advance(self, rng: np.random.Generator, tuning: bool, sweeps: int | None = None) -> None:
        """Do the work for one draw. Steps and the default of `sweeps` adapt only while tuning."""
        self._draws_tuned += bool(tuning)
        gain = 0.2 / math.sqrt(self._draws_tuned) if tuning else 0.0
        arrays = tuple(map(tuple, (self._study, self._room, self._cold, self._hot)))
        count = self._effort.sweeps if sweeps is None else int(sweeps)
        self._concentration = compiled_loop()(arrays, count, *_VISITS, gain, rng)
        if tuning and sweeps is None:
            self._effort.learn(self.p_detect)

    @property
    def logits(self) -> np.ndarray:
        """logit p, (classes, lists)."""
        p = self._cold.mixture[:, 1:]
        return np.log(p) - np.log1p(-p)

    @property
    def sticks(self) -> np.ndarray:
        """-log(1 - V_k) for all classes but the last, each positive and finite."""
        log_weights = self._cold.mixture[:, 0]
        log_later = np.logaddexp.accumulate(log_weights[:0:-1])[::-1]
        return np.maximum(np.logaddexp(0.0, log_weights[:-1] - log_later), TINY)

    @property
    def concentration(self) -> float:
        """alpha."""
        return float(self._concentration)

    @property
    def p_detect(self) -> float:
        """p*, the probability of being on any list."""
        return start.p_detect(self._cold.mixture)


def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


def _study(patterns: np.ndarray, counts: np.ndarray, tilt: start.Tilt | None) -> st.Study:
    padding = _padded(len(counts)) - len(counts)
    lowest, step, values = (0.0, 1.0, np.zeros(0)) if tilt is None else tilt
    present = np.pad(np.asarray(patterns, dtype=float), [(0, padding), (0, 0)])
    return st.Study(
        settings=np.array([(np.sum(counts), lowest, step)], dtype=st.SETTINGS),
        absent=np.ascontiguousarray(1 - present.T),
        counts=np.pad(np.asarray(counts, dtype=float), (0, padding))[None],
        tilt=values,
    )


def _room(classes: int, lists: int, patterns: int) -> st.Room:
    return st.Room(
        weights=np.zeros(classes),
        seen=np.zeros(classes),
        cells=np.zeros((classes, _padded(patterns))),
        sizes=np.zeros((1, _padded(classes))),
        other_cells=np.zeros((1, _padded(patterns))),
        others=np.zeros((pair_density.ROWS, _padded(classes))),
        pair=np.zeros((2, 1 + lists)),
        proposed=np.zeros((2, 1 + lists)),
        trial=np.zeros((classes, 1 + lists)),
        sticks=np.zeros(classes - 1),
    )
