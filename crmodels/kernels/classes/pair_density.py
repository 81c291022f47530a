"""The target as a function of two classes, with the sums over all others made once.

With alpha integrated out, the prior density of the log weights is proportional to

    prod_{k < K} (w_k / R_k) * (RATE + log R_1 - log w_K)^-(SHAPE + K - 1),

where R_k is the weight remaining from class k on.
"""

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.richness import FEW
from crmodels.kernels.compiled import inline_leaf
from crmodels.kernels.simd import LANES, full, lane_sum, load, store

# The rows of `Room.others`: each class's weight that is seen; R_k without the pair; whether R_k
# holds the first of the pair, and the second; whether it is a term of the prior that they change.
ROWS = 5
_SEEN, _REMAINING, _FIRST, _SECOND, _MATTERS = range(ROWS)


@inline_leaf
def set_aside(room: st.Room, first: int, second: int) -> tuple[float, float]:
    """Zero the pair's weights and sum the others. Return their weight: that seen, and all."""
    classes = room.weights.size
    room.weights[first] = room.weights[second] = 0.0
    seen = total = 0.0
    for k in range(classes - 1, -1, -1):
        room.others[_SEEN, k] = room.weights[k] * room.seen[k]
        seen += room.others[_SEEN, k]
        total += room.weights[k]
        room.others[_REMAINING, k] = total
        room.others[_FIRST, k] = k <= first
        room.others[_SECOND, k] = k <= second
        room.others[_MATTERS, k] = k <= max(first, second) and k < classes - 1
    for x in range(0, room.cells.shape[1], LANES):
        f = full(vm.TINY)
        for k in range(classes):
            f = f + room.weights[k] * load(room.cells, k, x)
        store(room.other_cells, 0, x, f)
    return seen, total


@inline_leaf
def log_likelihood(study: st.Study, room: st.Room, pair: np.ndarray, seen: float) -> float:
    """`seen` is the weight seen in all classes."""
    terms = full(0.0)
    for x in range(0, study.counts.shape[1], LANES):
        one, two = full(pair[0, 0]), full(pair[1, 0])
        for j in range(1, pair.shape[1]):
            absent = load(study.absent, j - 1, x)
            one = one * (pair[0, j] + absent * (1.0 - 2.0 * pair[0, j]))
            two = two * (pair[1, j] + absent * (1.0 - 2.0 * pair[1, j]))
        f = load(room.other_cells, 0, x) + one + two
        terms = terms + load(study.counts, 0, x) * vm.log(f)
    return lane_sum(terms) - study.settings[0].n * vm.log(seen)


@inline_leaf
def log_prior(
    others: np.ndarray, mixture: np.ndarray, pair: np.ndarray, first: int, second: int
) -> float:
    """Less the terms that the pair cannot change."""
    last, one, two = mixture.shape[0] - 1, pair[0, 0], pair[1, 0]
    terms = full(0.0)
    for k in range(0, max(first, second) + 1, LANES):
        held = one * load(others, _FIRST, k) + two * load(others, _SECOND, k)
        remaining = load(others, _REMAINING, k) + vm.TINY + held
        terms = terms + load(others, _MATTERS, k) * vm.log(remaining)
    if last in (first, second):
        product, weight = (two, one) if first == last else (one, two)
        log_last = vm.log(weight)
    else:
        product, log_last = one * two, mixture[last, 0]
    rate = st.RATE + vm.log(others[_REMAINING, 0] + one + two) - log_last
    return vm.log(product) - lane_sum(terms) - (st.SHAPE + last) * vm.log(rate)


@inline_leaf
def sizes(
    study: st.Study, others: np.ndarray, seen_one: float, seen_two: float, seen: float
) -> tuple[float, float, float]:
    """The size of each of the pair, and the richness, given the weight seen in each and in all."""
    scale, product = study.settings[0].n / (FEW * seen), full(1.0)
    for k in range(0, others.shape[1], LANES):
        product = product * (1.0 + scale * load(others, _SEEN, k))
    one, two = vm.log(1.0 + scale * seen_one), vm.log(1.0 + scale * seen_two)
    return one, two, lane_sum(vm.log(product)) + one + two
