"""The one entry to the compiled chain."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.allocation import reallocate
from crmodels.kernels.classes.likelihood import described
from crmodels.kernels.classes.pairs import visit_pair
from crmodels.kernels.classes.richness import discourage, richness
from crmodels.kernels.classes.sticks import draw_concentration, redraw_tail, to_sticks
from crmodels.kernels.compiled import cached_on_disk


@cached_on_disk
def _run(
    arrays: tuple,
    sweeps: int,
    cold_visits: int,
    hot_visits: int,
    gain: float,
    rng: np.random.Generator,
) -> float:
    study, room = st.Study(*arrays[0]), st.Room(*arrays[1])
    cold, hot = st.Rung(*arrays[2]), st.Rung(*arrays[3])
    for _ in range(sweeps):
        log_exchange = 0.0
        for is_hot in range(2):
            rung = hot if is_hot else cold
            redraw_tail(study, room, rung, rng)
            if not is_hot:
                reallocate(study, room, rung.mixture, rng)
            for _ in range(hot_visits if is_hot else cold_visits):
                visit_pair(study, room, rung, gain, rng)
            # The log of the cold target over the hot. The tilt is not tempered, and so cancels.
            rich = richness(study, room)
            excess = (1.0 - hot.power) * described(study, room)[0]
            excess += st.interpolate(hot.penalty, rich)
            log_exchange += excess if is_hot else -excess
        if log_exchange > -rng.standard_exponential():
            st.copy(cold.mixture, room.trial)
            st.copy(hot.mixture, cold.mixture)
            st.copy(room.trial, hot.mixture)
        if gain:
            discourage(hot.penalty, rich, 0.3 * gain)
    to_sticks(cold.mixture, room.sticks)
    return draw_concentration(room.sticks, room.sticks.size, rng)


@cache
def compiled_loop() -> Callable:
    """`(arrays, sweeps, cold_visits, hot_visits, gain, rng)`, which changes the arrays in place.

    `arrays` are those of a `Study`, a `Room` and the cold and hot `Rung`, as plain tuples. Nothing
    adapts if `gain` is zero. It returns a draw of alpha given the cold mixture.
    """
    return numba.njit(cache=True, error_model="numpy")(_run)
