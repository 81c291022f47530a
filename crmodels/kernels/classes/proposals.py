"""Proposals for a pair of classes."""

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes.state import index_below, open_uniform
from crmodels.kernels.compiled import inline_leaf

KINDS = 12
SWAP, RENEW, SLIDE, DILUTE, TRANSFER, GROW, TRADE, LEAN, NUDGE, WEIGH, BOTH, PIVOT = range(KINDS)


@inline_leaf
def _absorb(old: np.ndarray, new: np.ndarray) -> None:
    scale = 1.0 / new[1, 0]
    for j in range(1, old.shape[1]):
        new[1, j] = (
            old[1, 0] * old[1, j] + (old[0, 0] * old[0, j] - new[0, 0] * new[0, j])
        ) * scale


@inline_leaf
def propose(
    kind: int, change: float, old: np.ndarray, new: np.ndarray, rng: np.random.Generator
) -> float:
    lists = old.shape[1] - 1
    factor = vm.exp(change)
    total = old[0, 0] + old[1, 0]
    if kind == SWAP:
        for j in range(lists + 1):
            new[0, j], new[1, j] = old[1, j], old[0, j]
        return 0.0
    if kind == RENEW:
        for j in range(1, lists + 1):
            new[0, j] = open_uniform(rng)
        _absorb(old, new)
        return 0.0
    if kind == DILUTE:
        new[0, 0] *= factor
        for j in range(1, lists + 1):
            new[0, j] /= factor
        return -lists * change
    if kind == WEIGH:
        new[0, 0] *= factor
        return 0.0
    if kind == GROW:
        new[0, 0] *= factor
        _absorb(old, new)
        return 0.0
    if kind in (SLIDE, TRADE, BOTH):
        shrink = total / (old[0, 0] * factor + old[1, 0])
        new[0, 0] *= factor * shrink
        new[1, 0] *= shrink
        log_shrink = vm.log(shrink)
        if kind == TRADE:
            _absorb(old, new)
            return -lists * log_shrink
        if kind == BOTH:
            for j in range(1, lists + 1):
                new[0, j] /= factor * shrink
                new[1, j] /= shrink
            return -lists * (change + 2 * log_shrink)
        spread = 1.0 / (shrink * vm.sqrt(factor) * total)
        for j in range(1, lists + 1):
            mean = (old[0, 0] * old[0, j] + old[1, 0] * old[1, j]) / total
            gap = (old[0, j] - old[1, j]) * spread
            new[0, j], new[1, j] = mean + new[1, 0] * gap, mean - new[0, 0] * gap
        return -lists * (0.5 * change + log_shrink)
    chosen = 1 + index_below(lists, rng)
    if kind == LEAN:
        new[0, 0] *= factor
        new[0, chosen] /= factor
        _absorb(old, new)
        return -change
    if kind == PIVOT:
        for j in range(1, lists + 1):
            mean = (old[0, 0] * old[0, j] + old[1, 0] * old[1, j]) / total
            gap = (old[0, j] - old[1, j]) * (factor if j == chosen else 1.0 / factor) / total
            new[0, j], new[1, j] = mean + new[1, 0] * gap, mean - new[0, 0] * gap
        return (2 - lists) * change
    p = old[0, chosen]
    shrink = 1.0 / (1.0 - p + p * factor)
    new[0, chosen] = p * factor * shrink
    if kind == TRANSFER:
        new[1, chosen] += (p - new[0, chosen]) * old[0, 0] / old[1, 0]
    return change + 2.0 * vm.log(shrink)
