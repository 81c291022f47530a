"""How many sweeps a draw gets: few at first, and more if tuning shows that p* moves slowly."""

import math

import numpy as np

# Sweeps of a small table. The most keeps a default run of a hard one to about half a minute.
_FEWEST, _MOST = 5, 40
_WINDOW = 200
# The autocorrelation time aimed at, in draws.
_WANTED = 3.0


class Effort:
    def __init__(self, patterns: int, lists: int):
        # A large table's sweeps cost more, but it needs no fewer: the root splits the difference.
        cost = math.sqrt(max(1.0, patterns * (lists + 8) / 1500))
        self.sweeps = math.ceil(_FEWEST / cost)
        self._most = math.ceil(_MOST / cost)
        self._recent = np.zeros(_WINDOW)
        self._count = 0

    def learn(self, p_detect: float) -> None:
        """Take note of a tuning draw. The first window is left for the chain to settle."""
        self._recent[self._count % _WINDOW] = math.log(p_detect)
        self._count += 1
        if self._count % _WINDOW == 0 and self._count > _WINDOW:
            slowness = _autocorrelation_time(self._recent) / _WANTED
            # So short a window is noisy, and sweeps are never taken back.
            if slowness > 2:
                self.sweeps = min(math.ceil(self.sweeps * slowness), self._most)


def _autocorrelation_time(x: np.ndarray) -> float:
    """By Geyer's initial positive sequence, for an even number of draws."""
    x = x - x.mean()
    covariances = np.correlate(x, x, "full")[x.size - 1 :]
    if covariances[0] == 0:
        return 1.0
    pairs = covariances[::2] + covariances[1::2]
    return float(2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() / covariances[0] - 1)
