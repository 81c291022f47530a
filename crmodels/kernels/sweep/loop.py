"""The one entry to the compiled sweeps."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from crmodels.kernels.compiled import cached_on_disk
from crmodels.kernels.sweep import counts, effects, parameters
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st


@cached_on_disk
def _run(
    arrays: tuple, sweeps: int, only_effects: bool, probes: np.ndarray, rng: np.random.Generator
) -> float:
    chain, laws = st.Chain(*arrays[0]), st.Laws(*arrays[1])
    places, tuned = st.Places(*arrays[2]), st.Tuned(*arrays[3])
    settings, size = chain.settings[0], tuned.widths.size
    count = parameters.list_real(chain)
    if probes.shape[0]:
        for probe in probes:
            st.copy(probe, chain.x, size)
            probe[size] = parameters.log_rest(chain) + parameters.log_animals(chain, laws, count)
        return 0.0
    has_effects = chain.rows.shape[1] > 1
    if settings.laws_vary and not settings.laws_move:
        law.update(chain, laws)
    parameters.log_animals(chain, laws, count)
    parameters.keep_results(chain, count)
    for _ in range(sweeps):
        if size and not only_effects:
            parameters.move(chain, laws, tuned, rng)
        if settings.count != st.FIXED and not only_effects:
            counts.move(chain, laws, tuned, rng)
        for kind in range(2 if has_effects else 0):
            effects.move(chain, laws, places, tuned, kind == 1, rng)
        tuned.numbers[0].age += settings.is_tuning
    total = parameters.log_rest(chain)
    for i in range(chain.z.size):
        if chain.z[i]:
            total += chain.log_likelihood[i]
        elif not settings.others_use_effects:
            law.draw_unseen(laws, settings.stratum, settings.groups, chain.rows, i, rng)
    return total


@cache
def compiled_loop() -> Callable:
    """`(arrays, sweeps, only_effects, probes, rng)`, which changes the arrays in place.

    `arrays` are those of a `Chain`, its `Laws`, `Places` and `Tuned`, as plain tuples. It returns
    a number that is finite if the state that it leaves has any probability. Given `probes`, which
    are (count, moved + 1), it makes no sweep, and ends each with the log density at those values.
    """
    return numba.njit(cache=True, error_model="numpy")(_run)
