"""The one entry to the compiled chain."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import described
from crmodels.kernels.classes.pairs import move_pair
from crmodels.kernels.classes.sticks import draw_concentration, redraw_tail, to_sticks
from crmodels.kernels.compiled import cached_on_disk, leaf


@leaf
def _exchange(ladder: st.Ladder, room: st.Room, parity: int, rng: np.random.Generator) -> None:
    """Offer every other rung its neighbour's mixture. The tilt is not tempered, and so cancels."""
    powers, fits = ladder.powers, ladder.log_likelihoods
    for i in range(parity, powers.size - 1, 2):
        if (powers[i] - powers[i + 1]) * (fits[i + 1] - fits[i]) > -rng.standard_exponential():
            st.copy(ladder.mixtures[i], room.trial)
            st.copy(ladder.mixtures[i + 1], ladder.mixtures[i])
            st.copy(room.trial, ladder.mixtures[i + 1])


@cached_on_disk
def _run(
    arrays: tuple, done: int, sweeps: int, visits: int, gain: float, rng: np.random.Generator
) -> float:
    study, ladder, room = st.Study(*arrays[0]), st.Ladder(*arrays[1]), st.Room(*arrays[2])
    for sweep in range(done, done + sweeps):
        for rung in range(ladder.powers.size):
            kept = ladder.places[st.index_below(ladder.places.size, rng)]
            redraw_tail(study, room, ladder.mixtures[rung], ladder.powers[rung], kept, rng)
            for _ in range(visits):
                move_pair(study, ladder, room, rung, gain, rng)
            ladder.log_likelihoods[rung] = described(study, room)[0]
        _exchange(ladder, room, sweep % 2, rng)
    to_sticks(ladder.mixtures[0], room.sticks)
    return draw_concentration(room.sticks, room.sticks.size, rng)


@cache
def compiled_loop() -> Callable:
    return numba.njit(cache=True, error_model="numpy")(_run)
