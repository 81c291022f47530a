"""The likelihood given n, prod_x (f(x) / p*)^count_x, and the tilt."""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes.state import Room, Study, interpolate
from crmodels.kernels.compiled import inline_leaf, leaf
from crmodels.kernels.simd import LANES, full, lane_sum, load, store

# A smaller weight counts as zero in a sum, which keeps slow subnormal numbers out of products.
LOG_NEGLIGIBLE = -300.0


@inline_leaf
def seen_in(mixture: np.ndarray, k: int) -> float:
    """1 - prod_j (1 - p[k, j]), without its cancellation."""
    seen = 0.0
    for j in range(1, mixture.shape[1]):
        seen += mixture[k, j] * (1.0 - seen)
    return seen


@inline_leaf
def log_tilt(study: Study, seen: float, total: float) -> float:
    """The tilt at p* = seen / total."""
    if study.tilt.size == 0:
        return 0.0
    settings = study.settings[0]
    # Rounding hides a smaller share unseen.
    logit = vm.log(max(seen, vm.TINY) / max(total - seen, 1e-17 * total))
    return interpolate(study.tilt, (logit - settings.lowest) / settings.step)


@leaf
def describe(study: Study, room: Room, mixture: np.ndarray, k: int) -> None:
    """Bring class k's weight, chance of being seen and cells up to date."""
    room.weights[k] = math.exp(mixture[k, 0]) if mixture[k, 0] > LOG_NEGLIGIBLE else 0.0
    room.seen[k] = seen_in(mixture, k)
    for x in range(0, study.absent.shape[1], LANES):
        cells = full(1.0)
        for j in range(study.absent.shape[0]):
            p = mixture[k, 1 + j]
            cells = cells * (p + load(study.absent, j, x) * (1.0 - 2.0 * p))
        store(room.cells, k, x, cells)


@leaf
def described(study: Study, room: Room) -> tuple[float, float]:
    """The log likelihood and the tilt of the mixture that the room describes."""
    seen = total = 0.0
    for k in range(room.weights.size):
        seen += room.weights[k] * room.seen[k]
        total += room.weights[k]
    terms = full(0.0)
    for x in range(0, study.absent.shape[1], LANES):
        f = full(vm.TINY)
        for k in range(room.weights.size):
            f = f + room.weights[k] * load(room.cells, k, x)
        terms = terms + load(study.counts, 0, x) * vm.log(f)
    return lane_sum(terms) - study.settings[0].n * math.log(seen), log_tilt(study, seen, total)


@leaf
def evaluate(study: Study, room: Room, mixture: np.ndarray) -> tuple[float, float]:
    """Describe a mixture, and return its log likelihood and tilt."""
    for k in range(mixture.shape[0]):
        describe(study, room, mixture, k)
    return described(study, room)
