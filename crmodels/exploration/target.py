"""A continuous model as machine code, in coordinates y where its posterior is nearly normal.

The model's unconstrained variables are centre + scale @ y, from a normal approximation. With a
random effect of variance sigma², the likelihood has a ridge along which the other parameters move
in proportion to sigma², so they are also shifted by a multiple of it. The map's Jacobian is in the
density, so the posterior is exactly the model's however good or bad the map is.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.model.core import Model
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels import callbacks
from crmodels.kernels.data import data_value, pack_data
from crmodels.kernels.graphs import Function, machine_code, remembered, structure
from crmodels.laplace import laplace, of_vector, ravel

MOST_WHITENED = 100
"""Above this many unknowns, a dense scale costs more than it saves."""
FEW = 4
"""Up to this many unknowns, differences replace the gradient, which then need not be compiled."""


class Target:
    """The log density and the recorded variables of `model`.

    Parameters
    ----------
    starts : dict
        Starting values by name.
    whiten : bool
        Whether to find the mode. If not, y is the distance from the start.
    spread : tensor, optional
        The standard deviation of a random effect that has been integrated out.
    """

    def __init__(self, model: Model, starts: Mapping[str, Any], whiten: bool, spread: Any = None):
        point = make_initial_point_fn(model=model, overrides=dict(starts))(0)
        start, self._x = ravel(point, model.value_vars), pt.dvector()
        self.size, self.variables = start.size, [*model.free_RVs, *model.deterministics]
        self.is_whitened = whiten and self.size <= MOST_WHITENED
        recorded = model.replace_rvs_by_values(
            [*self.variables, pt.as_tensor(1.0 if spread is None else spread)]
        )
        *self._graphs, spread = of_vector(
            [model.logp(), *recorded], model.value_vars, point, self._x
        )
        at = Function([self._x], self._graphs[1:], interpreted=True)
        self.shapes = [value.shape for value in at(start)]
        self.length = 1 + sum(int(np.prod(shape)) for shape in self.shapes)
        self._key, self._data = structure([self._x], self._graphs)
        self._arrays = [data_value(variable) for variable in self._data]
        self._functions: dict[bool, Any] = {}
        none = np.zeros(self.size)
        self._place(start, np.eye(self.size) if self.is_whitened else none + 1, none, none)
        if not np.isfinite(self.evaluate(none[None])[0, 0]):
            raise ModelError(
                "The model gives these data no probability at its starting values. Check that the "
                "priors and fixed values allow what was seen, or pass other initvals."
            )
        if self.is_whitened:
            mode, root = laplace(
                self._by_differences if self.size <= FEW else self.with_gradient, none
            )
            sigma = Function([self._x], [spread], interpreted=True)
            self._place(start + mode, root, *_ridge(sigma, start + mode, root @ root))

    def _place(self, *coordinates: np.ndarray) -> None:
        self._packed = pack_data([*coordinates, *self._arrays])
        self._contexts: dict[bool, np.ndarray] = {}

    def _code(self, gradient: bool) -> Any:
        if gradient not in self._functions:
            key = ("target", gradient, self.is_whitened, self._key)
            self._functions[gradient] = remembered(key, lambda: self._compile(gradient))
        return self._functions[gradient]

    def _compile(self, gradient: bool) -> Any:
        y, slots = pt.dvector(), [variable.type() for variable in self._data]
        coordinates = [pt.dvector(), pt.tensor(shape=(None,) * (1 + self.is_whitened))]
        coordinates += [pt.dvector(), pt.dvector()]
        x, log_jacobian = _to_model(y, *coordinates)
        replaced = {self._x: x, **dict(zip(self._data, slots, strict=True))}
        logp, *rest = graph_replace(self._graphs, replaced, strict=False)
        logp = logp + log_jacobian
        if gradient:
            # Rewriting first gives the gradient of the stable form of each term.
            logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
            rest = [pt.grad(logp, y)]
        joined = pt.concatenate([pt.cast(value, "float64").ravel() for value in [logp, *rest]])
        return machine_code([y], [joined], [*coordinates, *slots])

    def context(self, gradient: bool) -> np.ndarray:
        """What `kernels.callbacks` needs to evaluate this target."""
        if gradient not in self._contexts:
            functions = self._code(gradient), self._code(False)
            self._contexts[gradient] = callbacks.context(
                *functions, np.zeros(self.size), self._packed
            )
        return self._contexts[gradient]

    def evaluate(self, points: np.ndarray, threads: int = 1, advance: Any = None) -> np.ndarray:
        """For each of (points, size), the log density and then the recorded variables."""
        return callbacks.evaluate(self.context(False), points, self.length, threads, advance)

    def with_gradient(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        (result,) = self._code(True)(np.array(y), self._packed)
        return result[0], result[1:]

    def _by_differences(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        steps = 1e-4 * np.eye(self.size)
        values = self.evaluate(np.vstack([y, y + steps, y - steps]))[:, 0]
        return values[0], (values[1 : 1 + self.size] - values[1 + self.size :]) / 2e-4

    def split(self, evaluated: np.ndarray) -> dict[str, np.ndarray]:
        """The model's variables from (chain, draw, `length`) values."""
        starts = np.cumsum([1, *(int(np.prod(shape)) for shape in self.shapes[:-1])])
        parts = zip(
            self.variables, self.shapes, np.split(evaluated, starts, axis=2)[1:], strict=True
        )
        return {v.name: x.reshape(*x.shape[:2], *shape).astype(v.dtype) for v, shape, x in parts}


def _ridge(sigma: Function, mode: np.ndarray, covariance: np.ndarray) -> tuple[Any, Any]:
    """`pick` and `bend` of `_to_model`: zero unless sigma depends on exactly one variable."""
    pick = 2e4 * np.log([sigma(x)[0] / sigma(mode)[0] for x in mode + 1e-4 * np.eye(mode.size)])
    if np.count_nonzero(pick) != 1:
        return np.zeros(mode.size), np.zeros(mode.size)
    return pick, np.where(pick == 0, covariance @ pick / (pick @ covariance @ pick), 0)


def _to_model(
    y: TensorVariable, centre: Any, scale: Any, pick: Any, bend: Any
) -> tuple[TensorVariable, TensorVariable]:
    """The model's unconstrained variables, and the log Jacobian up to a constant.

    `pick` reads the change in log sigma² from them. Above the mode that change is slowed, so that
    sigma² and not its log is linear in y, and `bend` is the others' change for a unit of it.
    """
    if scale.ndim == 1:
        return centre + scale * y, pt.zeros(())
    offset = (scale * y).sum(axis=1)
    linear = (pick * offset).sum()
    argument = pt.maximum(linear * (2 * np.log(2)), -500)
    ratio = pt.softplus(argument) / np.log(2)  # sigma² over its value at the mode
    own = pick / pt.maximum((pick * pick).sum(), 1e-100)
    x = centre + offset + own * (pt.log(ratio) - linear) + bend * (ratio - 1 - linear)
    return x, -pt.softplus(-argument) - pt.log(ratio)
