"""Patterns, and the people who have each."""

from collections.abc import Sequence

import numpy as np

from crmodels.captures import Captures


def bits(patterns: np.ndarray, lists: int) -> np.ndarray:
    """0 or 1 for each list, along a new last axis."""
    return (np.asarray(patterns)[..., None] >> np.arange(lists)) & 1


def patterns_of(data: Captures) -> np.ndarray:
    """Each person's pattern, shape (n,)."""
    animal, occasion = data.records[:2]
    return np.bincount(animal, 2.0**occasion, minlength=data.n).astype(np.int64)


def table_of(data: Captures) -> np.ndarray:
    """The people by stratum and pattern, with none for pattern 0, shape (S, 2^J)."""
    cells = 2**data.occasions
    index = data.stratum_index * cells + patterns_of(data)
    return np.bincount(index, minlength=len(data.sampled) * cells).reshape(-1, cells)


def name_of(lists: int, names: Sequence[str], quoted: bool = False) -> str:
    """A set of lists, as in "A:C"; if `quoted`, as a formula would have it."""
    own = (name for j, name in enumerate(names) if lists >> j & 1)
    return ":".join(f"`{x}`" if quoted and not x.isidentifier() else x for x in own)
