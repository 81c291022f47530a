"""The chain as Python sees it."""

import numpy as np

from crmodels.kernels.classes import start
from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.loop import compiled_loop
from crmodels.kernels.classes.proposals import KINDS
from crmodels.kernels.simd import LANES


def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


class ClassChain:
    """A Markov chain on the classes' p, their weights and alpha, with N summed out."""

    def __init__(
        self,
        patterns: np.ndarray,
        counts: np.ndarray,
        classes: int,
        tilt: start.Tilt | None,
        rng: np.random.Generator,
    ):
        size, lists = np.shape(patterns)
        n, width = float(np.sum(counts)), _padded(size)
        if tilt is not None:
            tilt = tilt[0], tilt[1], np.maximum(np.asarray(tilt[2], dtype=float), -1e100)
        lowest, step, values = tilt or (0.0, 1.0, np.zeros(0))
        self._study = st.Study(
            settings=np.array([(n, lowest, step)], dtype=st.SETTINGS),
            absent=np.ones((lists, width)),
            counts=np.zeros((1, width)),
            tilt=values,
        )
        self._study.absent[:, :size] -= np.transpose(patterns)
        self._study.counts[0, :size] = counts
        powers = self.POWERS(n)
        self._ladder = st.Ladder(
            powers=powers,
            mixtures=np.array([start.dispersed(classes, lists, tilt, rng) for _ in powers]),
            log_likelihoods=np.zeros(len(powers)),
            steps=np.full((len(powers), classes, KINDS), 0.3),
            places=np.repeat(np.arange(classes), self.PLACES(classes)),
            kinds=np.repeat(np.arange(KINDS), self.MIX),
        )
        self._room = st.Room(
            weights=np.zeros(classes),
            seen=np.zeros(classes),
            cells=np.zeros((classes, width)),
            others=np.zeros((1, width)),
            remaining=np.zeros((4, _padded(classes))),
            pair=np.zeros((2, 1 + lists)),
            proposed=np.zeros((2, 1 + lists)),
            trial=np.zeros((classes, 1 + lists)),
            sticks=np.zeros(classes - 1),
        )
        self._room.remaining[0] = 1.0
        self._sweeps_done = self._draws_tuned = 0
        self._concentration = float(
            rng.gamma(st.SHAPE + classes - 1) / (st.RATE + self.sticks.sum())
        )

    POWERS = staticmethod(lambda n: 0.55 ** np.arange(6))
    PLACES = staticmethod(lambda classes: np.ceil(200 / (np.arange(classes) + 2.0)).astype(int))
    MIX = (1,) * KINDS
    VISITS = 12
    SWEEPS = 10

    def advance(self, rng: np.random.Generator, tuning: bool, sweeps: int | None = None) -> None:
        """Do the work for one draw."""
        sweeps = self.SWEEPS if sweeps is None else int(sweeps)
        self._draws_tuned += bool(tuning)
        gain = 0.2 / self._draws_tuned**0.5 if tuning else 0.0
        arrays = tuple(self._study), tuple(self._ladder), tuple(self._room)
        self._concentration = compiled_loop()(
            arrays, self._sweeps_done, sweeps, self.VISITS, gain, rng
        )
        self._sweeps_done += sweeps

    @property
    def logits(self) -> np.ndarray:
        """logit p, (classes, lists)."""
        p = self._ladder.mixtures[0, :, 1:]
        return np.log(p) - np.log1p(-p)

    @property
    def sticks(self) -> np.ndarray:
        """-log(1 - V_k) for all classes but the last, each positive and finite."""
        log_weights = self._ladder.mixtures[0, :, 0]
        log_later = np.logaddexp.accumulate(log_weights[:0:-1])[::-1]
        return np.maximum(np.logaddexp(0.0, log_weights[:-1] - log_later), 1e-300)

    @property
    def concentration(self) -> float:
        """alpha."""
        return self._concentration

    @property
    def p_detect(self) -> float:
        """p*, the probability of being on any list."""
        return start.p_detect(self._ladder.mixtures[0])
