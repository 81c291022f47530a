"""A visit to a pair of classes: several Metropolis moves of those two alone.

Large classes are chosen more often. The choice is an auxiliary variable, so its probability joins
the target for as long as the visit lasts.
"""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes import pair_density as density
from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import describe, log_tilt, seen_in
from crmodels.kernels.classes.proposals import KINDS, SWAP, propose
from crmodels.kernels.classes.richness import richness
from crmodels.kernels.compiled import inline_leaf, leaf

_MOVES, _ACCEPTANCE = 10, 0.27
# These moves neither start nor end at a smaller share of the weight, and so can do without logs.
_LEAST_SHARE = 1e-30
_LONGEST_CHANGE = 30.0
# Shared among the classes and added to their sizes, so that empty ones are chosen too.
_SPARE_SIZE = 3.0
# Steps are tuned for each *band*: the whole parts of the pair's two sizes, up to this many.
_SIZES = 12
BANDS = _SIZES**2


@leaf
def _choose(
    sizes: np.ndarray, classes: int, total: float, skipped: int, rng: np.random.Generator
) -> int:
    left, chosen, spare = rng.random() * total, 0, _SPARE_SIZE / classes
    for k in range(classes):
        if k != skipped:
            chosen = k
            left -= spare + sizes[0, k]
            if left < 0.0:
                break
    return chosen


@inline_leaf
def _is_allowed(pair: np.ndarray, others_total: float) -> bool:
    least = _LEAST_SHARE * (others_total + pair[0, 0] + pair[1, 0])
    is_allowed = True
    for i in range(2):
        is_allowed &= pair[i, 0] > least
        for j in range(1, pair.shape[1]):
            is_allowed &= (pair[i, j] > 0.0) & (pair[i, j] < 1.0)
    return is_allowed


@inline_leaf
def _draw_change(step: float, rng: np.random.Generator) -> float:
    """Student's t on two degrees of freedom, of density step^2 / (step^2 + change^2)^1.5 / 2."""
    u = 2.0 * rng.random() - 1.0
    return step * u / math.sqrt(1.0 - u * u)


@inline_leaf
def _log_hastings(change: float, step: float, step_back: float) -> float:
    spread = (step * step + change * change) / (step_back * step_back + change * change)
    return vm.log(step_back * step_back / (step * step) * spread * math.sqrt(spread))


@leaf
def visit_pair(
    study: st.Study, room: st.Room, rung: st.Rung, gain: float, rng: np.random.Generator
) -> None:
    """Move the mixture, which the room describes before and after. Steps adapt at rate `gain`."""
    mixture, steps, pair, proposed = rung.mixture, rung.steps, room.pair, room.proposed
    classes, lists = mixture.shape[0], mixture.shape[1] - 1
    spare, total = _SPARE_SIZE / classes, richness(study, room) + _SPARE_SIZE
    first = _choose(room.sizes, classes, total, classes, rng)
    second = _choose(room.sizes, classes, total - spare - room.sizes[0, first], first, rng)
    pair[0, 0], pair[1, 0] = room.weights[first], room.weights[second]
    for j in range(1, lists + 1):
        pair[0, j], pair[1, j] = mixture[first, j], mixture[second, j]
    others_seen, others_total = density.set_aside(room, first, second)

    current, band, has_moved = -np.inf, 0, False
    # The first pass evaluates the pair as it stands, so that the density is compiled only once.
    for move in range(1 + _MOVES if _is_allowed(pair, others_total) else 0):
        st.copy(pair, proposed)
        kind, change, log_ratio, is_accepted, new_band = 0, 0.0, 0.0, False, band
        if move:
            choice = int(rng.random() * (KINDS * lists))
            kind, column = choice % KINDS, 1 + choice // KINDS
            if kind != SWAP:
                change = _draw_change(steps[band, kind], rng)
            log_ratio = propose(kind, change, column, pair, proposed)
        if abs(change) < _LONGEST_CHANGE and _is_allowed(proposed, others_total):
            one, two = proposed[0, 0], proposed[1, 0]
            seen_one, seen_two = one * seen_in(proposed, 0), two * seen_in(proposed, 1)
            seen = others_seen + seen_one + seen_two
            size_one, size_two, rich = density.sizes(study, room.others, seen_one, seen_two, seen)
            total = rich + _SPARE_SIZE
            chance = (spare + size_one) * (spare + size_two) / (total * (total - spare - size_one))
            target = (
                rung.power * density.log_likelihood(study, room, proposed, seen)
                + density.log_prior(room.others, mixture, proposed, first, second)
                + log_tilt(study, seen, others_total + one + two)
                - st.interpolate(rung.penalty, rich)
                + vm.log(chance)
            )
            new_band = _SIZES * _whole(size_one) + _whole(size_two)
            if change and new_band != band:
                log_ratio += _log_hastings(change, steps[band, kind], steps[new_band, kind])
            is_accepted = target - current + log_ratio > -rng.standard_exponential()
            if is_accepted:
                st.copy(proposed, pair)
                current, has_moved = target, move > 0
        if gain and change:
            step = steps[band, kind] * (1.0 + gain * (is_accepted - _ACCEPTANCE))
            steps[band, kind] = min(max(step, 1e-5), 3.0)
        if is_accepted:
            band = new_band

    for i in range(2):
        k = second if i else first
        room.weights[k] = pair[i, 0]
        if has_moved:
            mixture[k, 0] = vm.log(pair[i, 0])
            for j in range(1, lists + 1):
                mixture[k, j] = pair[i, j]
            describe(study, room, mixture, k)


@inline_leaf
def _whole(size: float) -> int:
    return int(size) if 0.0 < size < _SIZES else (_SIZES - 1) * (size > 0.0)
