"""The entry to the sweeps of a joint likelihood.

They use the chain of `kernels.sweep`, with two of its graphs changed: LIKELIHOOD gives the links of
every setting, and SIZE is followed by the level.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np

from crmodels.kernels.compiled import cached_on_disk, leaf
from crmodels.kernels.joint import births, moves
from crmodels.kernels.joint import rates as rt
from crmodels.kernels.joint.plan import Plan
from crmodels.kernels.joint.rates import Work
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import parameters
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws


class Learned(NamedTuple):
    """As `Tuned`, whose `jump` is here the usual N. `shift` is the slope of the ladder."""

    numbers: np.ndarray
    directions: np.ndarray
    widths: np.ndarray
    shift: np.ndarray


@leaf
def _weigh(chain: Chain, laws: Laws, plan: Plan, work: Work) -> None:
    """Follow a change of the parameters."""
    settings = chain.settings[0]
    if settings.laws_move:
        law.update(chain, laws)
    st.evaluate(chain.graphs, np.int64(st.LIKELIHOOD), chain.x[: settings.shared], work.links)
    rt.set_curves(plan, work)
    rt.weigh_all(plan, work, chain.rows, chain.listed[: int(chain.x[settings.shared])])


@leaf
def _log_animals(chain: Chain, laws: Laws, plan: Plan, work: Work) -> float:
    """The terms that need every real animal. It also clears the totals of rounding errors."""
    real = chain.listed[: int(chain.x[chain.settings[0].shared])]
    return parameters.log_effects(chain, laws) + rt.add_up(plan, work, real)


@leaf
def _log_rest(chain: Chain, work: Work) -> float:
    rest = parameters.log_rest(chain)
    work.status[0].level = chain.by_size[1]
    return rest


@leaf
def _move_parameters(
    chain: Chain, laws: Laws, plan: Plan, work: Work, learned: Learned, rng: np.random.Generator
) -> None:
    """Slice sampling as in `kernels.sweep.parameters`. The last point tried is the one kept."""
    status, size, start = work.status[0], learned.widths.size, work.kept
    animals = _log_animals(chain, laws, plan, work)
    now = _log_rest(chain, work) + animals - status.level * status.exposure
    apart = chain.settings[0].apart
    # Those apart cost no animal's rates, and N follows the level, so they move twice.
    for turn in range(size + apart if now > -np.inf else 0):
        d = turn % size
        floor, tries = now + math.log(1 - rng.random()), 0
        low = -learned.widths[d] * rng.random()
        high = low + learned.widths[d]
        st.copy(chain.x, start, size)
        while True:
            tries += 1
            t = parameters.try_along(chain, start, learned.directions[d], low, high, tries, rng)
            now = _log_rest(chain, work)
            if d >= apart and now > -np.inf:
                _weigh(chain, laws, plan, work)
                animals = _log_animals(chain, laws, plan, work)
            now += animals - status.level * status.exposure
            if t == 0 or floor < now < np.inf:
                break
            low, high = (t, high) if t < 0 else (low, t)
        parameters.count_tries(chain, learned, d, tries)


@leaf
def _list_animals(chain: Chain, plan: Plan, work: Work) -> None:
    real, unreal = 0, int(chain.x[chain.settings[0].shared])
    for s in range(work.sizes.size):
        work.sizes[s] = 0
    for i in range(chain.z.size):
        if chain.z[i]:
            chain.listed[real], real = i, real + 1
            work.sizes[plan.cases[int(chain.rows[i, 0])].stratum] += 1
        else:
            chain.listed[unreal], unreal = i, unreal + 1


@cached_on_disk
def _run(
    arrays: tuple, sweeps: int, only_effects: bool, probes: np.ndarray, rng: np.random.Generator
) -> float:
    chain, laws, places = Chain(*arrays[0]), Laws(*arrays[1]), st.Places(*arrays[2])
    learned, plan, work = Learned(*arrays[3]), Plan(*arrays[4]), Work(*arrays[5])
    settings, status, numbers = chain.settings[0], work.status[0], learned.numbers[0]
    _list_animals(chain, plan, work)
    if settings.laws_vary and not settings.laws_move:
        law.update(chain, laws)
    for probe in probes:
        st.copy(probe, chain.x, probe.size - 1)
        _weigh(chain, laws, plan, work)
        total = _log_rest(chain, work) + _log_animals(chain, laws, plan, work)
        probe[-1] = total - status.level * status.exposure
    if not sweeps:
        return 0.0
    _weigh(chain, laws, plan, work)
    for _ in range(sweeps):
        if only_effects:
            _log_animals(chain, laws, plan, work)
            _log_rest(chain, work)
        else:
            _move_parameters(chain, laws, plan, work, learned, rng)
            proposals = settings.proposals or int(100 + 1.5 * numbers.jump)
            births.move(chain, laws, plan, work, learned.shift, proposals, rng)
        moves.move(chain, laws, places, plan, work, rng)
        if settings.is_tuning:
            numbers.jump += (chain.x[settings.shared] - numbers.jump) / (numbers.age / 4 + 1)
            numbers.age += 1
    for i in range(0 if settings.others_use_effects else chain.z.size):
        if not chain.z[i]:
            law.draw_unseen(laws, settings.stratum, settings.groups, chain.rows, i, rng)
    return _log_rest(chain, work) - status.level * status.exposure


@cache
def compiled_loop() -> Callable:
    """As that of `kernels.sweep.loop`, with `Learned` for `Tuned`, and then a `Plan` and `Work`."""
    return numba.njit(cache=True, error_model="numpy")(_run)
