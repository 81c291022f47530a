"""How many classes a mixture uses, and the penalty that makes the hot one use more.

Modes of the posterior are different ways to explain a table with few classes. Tempering alone does
not join them, since it takes classes away. A mixture with classes to spare holds both ways at once.

A class's *size* is log(1 + m / FEW), where m is how many of the n people it is expected to hold.
*Richness* is the sum of the sizes, and so grows when a class is born or split.
"""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.classes.state import Room, Study
from crmodels.kernels.compiled import leaf
from crmodels.kernels.simd import LANES, full, lane_sum, load, store

FEW = 5.0
# With a deeper penalty, the hot mixture is too seldom one that the cold would take.
DEPTH = 10.0


def most_richness(n: float, classes: int) -> float:
    return classes * math.log1p(n / (FEW * classes))


@leaf
def richness(study: Study, room: Room) -> float:
    """Fill in the sizes of the mixture that the room describes, and return their sum."""
    seen = 0.0
    for k in range(room.weights.size):
        room.sizes[0, k] = room.weights[k] * room.seen[k]
        seen += room.sizes[0, k]
    scale, total = study.settings[0].n / (FEW * seen), full(0.0)
    for k in range(0, room.sizes.shape[1], LANES):
        sizes = vm.log(1.0 + scale * load(room.sizes, 0, k))
        store(room.sizes, 0, k, sizes)
        total = total + sizes
    return lane_sum(total)


@leaf
def discourage(penalty: np.ndarray, visited: float, height: float) -> None:
    """Raise the penalty around a richness, so that in time all are visited alike.

    It is kept falling, from 0 to no less than -DEPTH, so that it never favours fewer classes.
    """
    for i in range(max(int(visited) - 2, 0), min(int(visited) + 4, penalty.size)):
        penalty[i] += height * math.exp(-0.8 * (i - visited) * (i - visited))
    for i in range(penalty.size - 2, -1, -1):
        penalty[i] = max(penalty[i], penalty[i + 1])
    top = penalty[0]
    for i in range(penalty.size):
        penalty[i] = max(penalty[i] - top, -DEPTH)
