"""Metropolis moves of two classes, with the sums over all others made once for several moves.

With alpha integrated out, the prior density of the log weights is proportional to

    prod_{k < K} (w_k / R_k) * (RATE + log R_1 - log w_K)^-(SHAPE + K - 1),

where R_k is the weight remaining from class k on.
"""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import describe, log_tilt, seen_in
from crmodels.kernels.classes.proposals import propose
from crmodels.kernels.compiled import inline_leaf, leaf
from crmodels.kernels.simd import LANES, full, lane_sum, load, store

# These moves neither start nor end at a smaller share of the weight, and so can do without logs.
LEAST_SHARE = 1e-30
MOVES = 8
ACCEPTANCE = 0.35
# The rows of `Room.remaining`: R_k without the pair, whether it holds each of the pair, and
# whether it is a term of the prior that the pair can change.
_OTHERS, _FIRST, _SECOND, _MATTERS = range(4)


@inline_leaf
def _sum_others(room: st.Room, first: int, second: int) -> tuple[float, float]:
    """Fill in `others` and `remaining`, and return the others' weight: that seen, and all."""
    classes = room.weights.size
    room.weights[first] = room.weights[second] = 0.0
    seen = total = 0.0
    for k in range(classes - 1, -1, -1):
        seen += room.weights[k] * room.seen[k]
        total += room.weights[k]
        room.remaining[_OTHERS, k] = total + vm.TINY
        room.remaining[_FIRST, k] = k <= first
        room.remaining[_SECOND, k] = k <= second
        room.remaining[_MATTERS, k] = k <= max(first, second) and k < classes - 1
    for x in range(0, room.cells.shape[1], LANES):
        f = full(vm.TINY)
        for k in range(classes):
            f = f + room.weights[k] * load(room.cells, k, x)
        store(room.others, 0, x, f)
    return seen, total


@inline_leaf
def _is_allowed(pair: np.ndarray, others_total: float) -> bool:
    least = LEAST_SHARE * (others_total + pair[0, 0] + pair[1, 0])
    is_allowed = True
    for i in range(2):
        is_allowed &= pair[i, 0] > least
        for j in range(1, pair.shape[1]):
            is_allowed &= (pair[i, j] > 0.0) & (pair[i, j] < 1.0)
    return is_allowed


@inline_leaf
def _log_likelihood(study: st.Study, others: np.ndarray, pair: np.ndarray, seen: float) -> float:
    terms = full(0.0)
    for x in range(0, others.shape[1], LANES):
        one, two = full(pair[0, 0]), full(pair[1, 0])
        for j in range(1, pair.shape[1]):
            absent = load(study.absent, j - 1, x)
            one = one * (pair[0, j] + absent * (1.0 - 2.0 * pair[0, j]))
            two = two * (pair[1, j] + absent * (1.0 - 2.0 * pair[1, j]))
        terms = terms + load(study.counts, 0, x) * vm.log(load(others, 0, x) + one + two)
    return lane_sum(terms) - study.settings[0].n * math.log(seen)


@inline_leaf
def _log_prior(
    remaining: np.ndarray, mixture: np.ndarray, pair: np.ndarray, first: int, second: int
) -> float:
    """Less the terms that the pair cannot change."""
    last, one, two = mixture.shape[0] - 1, pair[0, 0], pair[1, 0]
    terms = full(0.0)
    for k in range(0, max(first, second) + 1, LANES):
        held = one * load(remaining, _FIRST, k) + two * load(remaining, _SECOND, k)
        terms = terms + load(remaining, _MATTERS, k) * vm.log(load(remaining, _OTHERS, k) + held)
    if first == last:
        product, log_last = two, math.log(one)
    elif second == last:
        product, log_last = one, math.log(two)
    else:
        product, log_last = one * two, mixture[last, 0]
    rate = st.RATE + math.log(remaining[_OTHERS, 0] + one + two) - log_last
    return math.log(product) - lane_sum(terms) - (st.SHAPE + last) * math.log(rate)


@leaf
def move_pair(
    study: st.Study,
    ladder: st.Ladder,
    room: st.Room,
    rung: int,
    gain: float,
    rng: np.random.Generator,
) -> None:
    """Move two classes of the mixture that the room describes. Steps adapt if `gain` is not 0."""
    mixture, power = ladder.mixtures[rung], ladder.powers[rung]
    pair, proposed = room.pair, room.proposed
    first = second = ladder.places[st.index_below(ladder.places.size, rng)]
    while second == first:
        second = ladder.places[st.index_below(ladder.places.size, rng)]
    pair[0, 0], pair[1, 0] = room.weights[first], room.weights[second]
    for j in range(1, pair.shape[1]):
        pair[0, j], pair[1, j] = mixture[first, j], mixture[second, j]
    others_seen, others_total = _sum_others(room, first, second)
    current, kind, has_moved = -np.inf, 0, False
    # The first pass evaluates the pair as it stands, so that the density is compiled only once.
    for move in range(1 + MOVES if _is_allowed(pair, others_total) else 0):
        st.copy(pair, proposed)
        log_jacobian, is_accepted = 0.0, False
        if move:
            kind = ladder.kinds[st.index_below(ladder.kinds.size, rng)]
            change = ladder.steps[rung, first, kind] * _heavy_tailed(rng)
            log_jacobian = propose(kind, change, pair, proposed, rng)
        if _is_allowed(proposed, others_total):
            one, two = proposed[0, 0], proposed[1, 0]
            seen = others_seen + one * seen_in(proposed, 0) + two * seen_in(proposed, 1)
            density = (
                power * _log_likelihood(study, room.others, proposed, seen)
                + _log_prior(room.remaining, mixture, proposed, first, second)
                + log_tilt(study, seen, others_total + one + two)
            )
            is_accepted = density - current + log_jacobian > -rng.standard_exponential()
            if is_accepted:
                st.copy(proposed, pair)
                current, has_moved = density, move > 0
        if move and gain:
            step = ladder.steps[rung, first, kind] * (1.0 + gain * (is_accepted - ACCEPTANCE))
            ladder.steps[rung, first, kind] = min(max(step, 1e-5), 3.0)
    for i in range(2):
        k = second if i else first
        room.weights[k] = pair[i, 0]
        if has_moved:
            mixture[k, 0] = math.log(pair[i, 0])
            for j in range(1, pair.shape[1]):
                mixture[k, j] = pair[i, j]
            describe(study, room, mixture, k)


@inline_leaf
def _heavy_tailed(rng: np.random.Generator) -> float:
    """A symmetric draw within 10 of zero. Classes of all sizes pass through the same place."""
    u = 2.0 * rng.random() - 1.0
    return u / math.sqrt(1.01 - u * u)
