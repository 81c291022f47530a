"""A model's log density as a function of one vector, and its normal approximation."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from scipy.optimize import minimize

WithGradient = Callable[[np.ndarray], Sequence[Any]]
_STEP = 1e-3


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


def climb(
    log_density: WithGradient,
    start: np.ndarray,
    tolerance: float = 1e-5,
    most_steps: int = 300,
    is_known: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray:
    """A local maximum, and never a point below `start`. It gives up where `is_known` is true."""

    def stop(x: np.ndarray) -> None:
        if is_known is not None and is_known(x):
            raise StopIteration

    loss, options = partial(_loss, log_density), {"maxiter": most_steps, "gtol": tolerance}
    with np.errstate(all="ignore"):
        top = minimize(loss, start, jac=True, method="BFGS", callback=stop, options=options).x
    return top if loss(top)[0] <= loss(start)[0] else start


def curvature(log_density: WithGradient, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of minus the Hessian, by differences of the gradient."""
    return axes_of(np.array([-_loss(log_density, x)[1] for x in point + stencil(point.size)]))


def stencil(size: int) -> np.ndarray:
    """The offsets at which `axes_of` needs the gradient."""
    return _STEP * np.vstack([np.eye(size), -np.eye(size)])


def axes_of(gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`curvature`, from the gradients at a point's `stencil`."""
    above, below = np.split(gradients, 2)
    hessian = (below - above) / (2 * _STEP)
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return values, axes


def laplace(log_density: WithGradient, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a square root of the covariance there, from a log density and its gradient.

    Where the density is flat or bends the wrong way, the standard deviation is held to three.
    """
    mode = climb(log_density, start)
    values, axes = curvature(log_density, mode)
    return mode, (axes / np.sqrt(np.maximum(np.abs(values), 1 / 9))) @ axes.T


def _loss(log_density: WithGradient, x: np.ndarray) -> tuple[float, np.ndarray]:
    value, gradient = log_density(x)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return np.inf, np.zeros(x.size)
    return -float(value), -np.array(gradient)
