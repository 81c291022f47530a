"""Decomposable graphs on the lists, each as the parents of every list in a perfect ordering."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from crmodels.contingency.tables import bits, name_of

MOST_LISTS = 6  # 18,154 graphs; seven lists have 617,675


@cache
def decomposable(lists: int) -> np.ndarray:
    """The parents of each list, as a pattern, shape (graphs, J). The complete graph is last.

    A graph is decomposable if its vertices can be taken away one by one, each at a time when its
    remaining neighbours are all joined. Those are its parents.
    """
    pairs = list(combinations(range(lists), 2))
    edges = bits(np.arange(2 ** len(pairs)), len(pairs))
    joined = np.tile(1 << np.arange(lists), (len(edges), 1))  # each list to itself too
    for (i, j), has in zip(pairs, edges.T, strict=True):
        joined[:, i] |= has << j
        joined[:, j] |= has << i
    parents, left = np.zeros_like(joined), np.full(len(edges), 2**lists - 1)
    for j in list(range(lists)) * lists:
        near = joined[:, j] & left
        is_clique = ((near[:, None] & ~joined) * bits(near, lists) == 0).all(axis=1)
        goes = is_clique & (left >> j & 1 == 1)
        parents[goes, j], left[goes] = near[goes] ^ 1 << j, left[goes] ^ 1 << j
    found = parents[left == 0]
    found.flags.writeable = False
    return found


def edges_of(parents: np.ndarray, names: Sequence[str]) -> str:
    """One graph's edges, as in "A:B B:C"; no text if it has none."""
    has = bits(parents, len(names))
    pairs = np.argwhere(np.triu(has | has.T))
    return " ".join(name_of(1 << i | 1 << j, names) for i, j in pairs.tolist())


def cliques_of(parents: np.ndarray) -> list[int]:
    """One graph's terms as a log-linear model."""
    return [own | 1 << j for j, own in enumerate(parents.tolist())]


def slots(parents: Any, lists: int) -> tuple[Any, Any]:
    """Where one graph keeps its conditional probabilities among 2^J - 1 slots, and their prior.

    It takes an array or a tensor. A Dirichlet weight of 2^-J a cell makes the chance of being on a
    list, given the lists that are its k parents, Beta(a, a) with a = 2^-(k + 1).

    Returns
    -------
    slot : (2^J, J) whole numbers
        For each pattern and list, that of the list given the pattern's values of its parents.
    shape : (2^J - 1,)
        Each slot's a. Those beyond the last list's are not used.
    """
    has = parents[None, :] // 2 ** np.arange(lists)[:, None] % 2
    place = (1 + has).cumprod(axis=0)
    sizes = place[-1]
    starts = sizes.cumsum() - sizes
    slot = starts + ((has * place // 2)[None] * bits(np.arange(2**lists), lists)[..., None]).sum(1)
    owner = (starts[None, :] <= np.arange(2**lists - 1)[:, None]).sum(axis=1) - 1
    return slot, 0.5 / sizes[owner].astype("float64")
