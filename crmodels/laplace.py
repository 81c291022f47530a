"""A model's log density as a function of one vector, and its normal approximation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from scipy.optimize import minimize


def ravel(point: Mapping[str, np.ndarray], variables: Sequence[TensorVariable]) -> np.ndarray:
    """The values of `variables` as one vector."""
    return np.concatenate([np.ravel(point[variable.name]) for variable in variables])


def of_vector(
    graphs: Sequence[Any],
    variables: Sequence[TensorVariable],
    point: Mapping[str, np.ndarray],
    x: TensorVariable,
) -> list[TensorVariable]:
    """`graphs` with `variables`, shaped as in `point`, read from the vector `x`."""
    parts, start = {}, 0
    for variable in variables:
        shape = np.shape(point[variable.name])
        stop = start + int(np.prod(shape))
        part = x[start:stop].reshape(shape) if shape else x[start]
        parts[variable], start = variable.type.filter_variable(pt.cast(part, variable.dtype)), stop
    return graph_replace(list(graphs), parts, strict=False)


def laplace(
    log_density: Callable[[np.ndarray], Sequence[Any]], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a square root of the covariance there, from a log density and its gradient.

    Where the density is flat or bends the wrong way, the standard deviation is held to three.
    """

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(x.size)
        return -float(value), -np.array(gradient)

    with np.errstate(all="ignore"):
        mode = minimize(loss, start, jac=True, method="BFGS", options={"maxiter": 300}).x
    if not loss(mode)[0] <= loss(start)[0]:
        mode = start
    steps = 1e-3 * np.eye(start.size)
    hessian = np.array([(loss(mode + step)[1] - loss(mode - step)[1]) / 2e-3 for step in steps])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return mode, (axes / np.sqrt(np.maximum(np.abs(curvature), 1 / 9))) @ axes.T
