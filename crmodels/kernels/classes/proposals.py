"""Proposals for a pair of classes, each a row of its weight w and then its p on each list.

The data fix the size of each list, sum_k w_k p_kj, far more tightly than the lists' overlaps. So a
proposal that keeps the pair's part of those *margins* can take long steps.
"""

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import inline_leaf

KINDS = 8
(
    SWAP,  # the two labels
    WEIGH,  # scale the first's weight
    DILUTE,  # that, with its p scaled the other way, which keeps its margins
    LEAN,  # that on one list alone, while the second makes up the other margins
    TRADE,  # shift weight between the two, while the second makes up the margins
    SLIDE,  # that, with both p moved so as to keep the overlap of every two lists as well
    NUDGE,  # shift one logit of the first
    TRANSFER,  # that, while the second makes up the margin
) = range(KINDS)


@inline_leaf
def _keep_margins(old: np.ndarray, new: np.ndarray) -> None:
    """Set the second class's p."""
    scale = 1.0 / new[1, 0]
    for j in range(1, old.shape[1]):
        lost = old[0, 0] * old[0, j] - new[0, 0] * new[0, j]
        new[1, j] = (old[1, 0] * old[1, j] + lost) * scale


@inline_leaf
def propose(kind: int, change: float, column: int, old: np.ndarray, new: np.ndarray) -> float:
    """Alter `new`, a copy of `old`, and return the log Jacobian in the log weights and p.

    The opposite `change` undoes it. `column` is that of the list, for the kinds that need one.
    """
    lists, factor = old.shape[1] - 1, vm.exp(change)
    if kind == SWAP:
        for j in range(lists + 1):
            new[0, j], new[1, j] = old[1, j], old[0, j]
        return 0.0
    if kind >= NUDGE:
        p = old[0, column]
        shrink = 1.0 / (1.0 - p + p * factor)
        new[0, column] = p * factor * shrink
        if kind == TRANSFER:
            new[1, column] += (p - new[0, column]) * old[0, 0] / old[1, 0]
        return change + 2.0 * vm.log(shrink)
    new[0, 0] *= factor
    if kind == WEIGH:
        return 0.0
    if kind == DILUTE:
        for j in range(1, lists + 1):
            new[0, j] /= factor
        return -lists * change
    if kind == LEAN:
        new[0, column] /= factor
        _keep_margins(old, new)
        return -change
    total = old[0, 0] + old[1, 0]
    shrink = total / (new[0, 0] + new[1, 0])
    new[0, 0] *= shrink
    new[1, 0] *= shrink
    if kind == TRADE:
        _keep_margins(old, new)
        return -lists * vm.log(shrink)
    # The pair's covariance of two lists is w_1 w_2 times the product of its gaps in p on them.
    # Towards a weight of zero this merges the classes, and away from it splits one.
    spread = 1.0 / (shrink * vm.sqrt(factor) * total)
    for j in range(1, lists + 1):
        mean = (old[0, 0] * old[0, j] + old[1, 0] * old[1, j]) / total
        gap = (old[0, j] - old[1, j]) * spread
        new[0, j], new[1, j] = mean + new[1, 0] * gap, mean - new[0, 0] * gap
    return -lists * (0.5 * change + vm.log(shrink))
