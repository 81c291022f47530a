"""Which columns of a design are independent, and orthonormal columns with the same span."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

MOST_CANCELLATION = 5e11
"""Where numbers this many times larger than their sum cancel, four of its digits are left."""
_BLOCK = 2**20  # numbers factorised at once


class Span(NamedTuple):
    """``design[:, kept] @ to_columns`` has orthogonal columns with a mean square of one."""

    kept: np.ndarray
    to_columns: np.ndarray
    from_columns: np.ndarray
    cancellation: float


def triangle(design: np.ndarray) -> np.ndarray:
    """R of a QR decomposition: few rows, with the same linear relations among the columns."""
    width = design.shape[1]
    R, step = design[:0], max(_BLOCK // max(width, 1), 4 * width)
    for start in range(0, len(design), step):
        R = np.asarray(np.linalg.qr(np.vstack([R, design[start : start + step]]), mode="r"))
    return R


def span_of(design: np.ndarray) -> Span:
    """Gram-Schmidt in the columns' order, passing over any that rounding could make of the rest."""
    R = triangle(design) / np.sqrt(len(design))
    size, width = np.linalg.norm(R, axis=0), design.shape[1]
    Q, U, inverse = np.zeros((width, len(R))), np.zeros((width, width)), np.zeros((width, width))
    kept: list[int] = []
    worst = 1.0
    for j in np.flatnonzero(size > 0):
        k, rest = len(kept), R[:, j] / size[j]
        shares = np.zeros(k)
        for _ in range(2):  # the second pass removes what rounding left of the first
            along = Q[:k] @ rest
            rest, shares = rest - along @ Q[:k], shares + along
        length, combination = np.linalg.norm(rest), np.r_[-inverse[:k, :k] @ shares, 1.0]
        if np.abs(combination).sum() < MOST_CANCELLATION * length:
            Q[k], U[:k, k], U[k, k] = rest / length, shares, length
            inverse[: k + 1, k] = combination / length
            worst = max(worst, np.abs(inverse[:, k]).sum())
            kept.append(int(j))
    U = U[: len(kept), : len(kept)] * size[kept]
    to_columns = linalg.solve_triangular(U, np.eye(len(U))) if kept else U
    return Span(np.array(kept, int), to_columns, U, worst)


def orthonormal(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Combinations of the columns that are orthonormal, less any below `tolerance` of the most."""
    _, singular, directions = linalg.svd(triangle(values), full_matrices=False)
    kept = singular > tolerance * singular[0]
    return directions[kept].T / singular[kept]
