"""A continuous model as machine code, in coordinates y where its posterior is nearly normal.

The model's unconstrained variables are centre + scale @ y, from a normal approximation. With a
random effect of variance sigma², the likelihood has a ridge along which the other parameters move
in proportion to sigma², so they are also shifted by a multiple of it. The map's Jacobian is in the
density, so the posterior is exactly the model's however good or bad the map is.
"""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.model.core import Model
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.exploration.collapsed import log_posterior
from crmodels.kernels import callbacks
from crmodels.kernels.data import data_value, pack_data
from crmodels.kernels.graphs import Function, machine_code, remembered, structure, with_data_once
from crmodels.laplace import axes_of, curvature, laplace, of_vector, ravel, stencil

MOST_WHITENED = 100
"""Above this many unknowns, a dense scale costs more than it saves."""
FEW = 4
"""Up to this many unknowns, differences replace the gradient, which then need not be compiled."""
_WORTH_THREADS = 3e-3  # seconds


class Density(NamedTuple):
    """A log density in the unconstrained values of a model's `free` variables."""

    log: TensorVariable
    free: Sequence[TensorVariable]
    recorded: Sequence[TensorVariable]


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
    density : Density, optional
        In place of the whole model's.
    cores : int
        For batches of points that take long enough to repay the threads.
    """

    def __init__(
        self,
        model: Model,
        starts: Mapping[str, Any],
        whiten: bool,
        spread: Any = None,
        density: Density | None = None,
        cores: int = 1,
    ):
        self._cores, self._seconds = cores, 0.0
        log_density, self._free, self.variables = density or Density(
            log_posterior(model), model.free_RVs, [*model.free_RVs, *model.deterministics]
        )
        self._model, self._values = model, [model.rvs_to_values[x] for x in self._free]
        point = make_initial_point_fn(model=model, overrides=dict(starts))(0)
        start, self._x = ravel(point, self._values), pt.dvector()
        self.size = start.size
        self.is_whitened = whiten and self.size <= MOST_WHITENED
        recorded = model.replace_rvs_by_values(
            [*self.variables, pt.as_tensor(1.0 if spread is None else spread)]
        )
        *self._graphs, spread = of_vector(
            with_data_once([log_density, *recorded]), self._values, point, self._x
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
        began = time.perf_counter()
        self.evaluate(none[None])
        self._seconds = time.perf_counter() - began
        if self.is_whitened:
            mode, root = laplace(self.with_slope, none)
            sigma = Function([self._x], [spread], interpreted=True)
            self._place(start + mode, root, *_ridge(sigma, start + mode, root @ root))

    def _place(self, *coordinates: np.ndarray) -> None:
        self._coordinates, self._packed = coordinates, pack_data([*coordinates, *self._arrays])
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
        # PyTensor would infer the length in an order that differs between runs, and miss its cache.
        sized = [pt.specify_shape(own, (self.size,) * own.ndim) for own in (y, *coordinates)]
        x, log_jacobian = _to_model(*sized)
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

    def evaluate(self, points: np.ndarray, advance: Any = None) -> np.ndarray:
        """For each of (points, size), the log density and then the recorded variables."""
        return self._at(points, False, self.length, advance)

    def _at(self, points: np.ndarray, gradient: bool, length: int, advance: Any) -> np.ndarray:
        threads = self._cores if len(points) * self._seconds > _WORTH_THREADS else 1
        return callbacks.evaluate(
            self.context(gradient), points, length, threads, advance, 1 - gradient
        )

    def with_gradient(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        (result,) = self._code(True)(np.array(y), self._packed)
        return result[0], result[1:]

    def with_gradients(self, points: np.ndarray, advance: Any = None) -> np.ndarray:
        """For each of (points, size), the log density and then its gradient."""
        return self._at(points, True, 1 + self.size, advance)

    def curvature(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of `crmodels.laplace`, with the gradients taken together."""
        if self.size <= FEW:
            return curvature(self.with_slope, y)
        found = self.with_gradients(y + stencil(self.size))
        return axes_of(np.where(np.isfinite(found).all(axis=1, keepdims=True), found[:, 1:], 0))

    def with_slope(self, y: np.ndarray, rough: bool = False) -> tuple[float, np.ndarray]:
        """`with_gradient`, or differences (one-sided if `rough`) where compiling costs more."""
        if self.size > FEW:
            return self.with_gradient(y)
        steps = 1e-4 * np.eye(self.size)
        if rough:
            values = self.evaluate(np.vstack([y, y + steps]))[:, 0]
            return values[0], (values[1:] - values[0]) / 1e-4
        values = self.evaluate(np.vstack([y, y + steps, y - steps]))[:, 0]
        return values[0], (values[1 : 1 + self.size] - values[1 + self.size :]) / 2e-4

    def log_density(self, points: np.ndarray, advance: Any = None) -> np.ndarray:
        """At each of (points, size); minus infinity where it cannot be evaluated."""
        values = self._at(points, False, 1, advance)[:, 0]
        return np.where(np.isfinite(values), values, -np.inf)

    def p_detect(self, points: np.ndarray) -> np.ndarray | None:
        """p* at each of (points, size), or None if it is fixed."""
        recorded = self.split(self.evaluate(points)[None]).get("p_detect")
        return None if recorded is None else recorded[0]

    def from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` points of a whitened target, from its priors where those can be drawn."""
        proper = [x for x in self._free if x.owner.op.name not in ("flat", "half_flat")]
        try:
            with warnings.catch_warnings(action="ignore"):
                draw = make_initial_point_fn(
                    model=self._model, overrides=dict.fromkeys(proper, "prior")
                )
                x = np.array(
                    [ravel(draw(s), self._values) for s in rng.integers(2**31, size=count)]
                )
        except (NotImplementedError, TypeError, ValueError):
            return np.empty((0, self.size))
        # A vague prior's draws lie where nothing can be computed.
        centre, scale = self._coordinates[:2]
        reach = 4 + 8 * np.linalg.norm(scale, axis=1)
        return self.from_model(centre + np.nan_to_num(x - centre).clip(-reach, reach))

    def from_model(self, x: np.ndarray) -> np.ndarray:
        """The points of a whitened target at the model's unconstrained (points, size) values."""
        centre, scale, pick, bend = self._coordinates
        log_ratio = ((x - centre) @ pick).clip(-300, 300)[:, None]
        argument = np.log(2) * np.exp(log_ratio)
        linear = (argument + np.log(-np.expm1(-argument))) / (2 * np.log(2))
        own = pick / max(pick @ pick, 1e-100)
        offset = x - centre - own * (log_ratio - linear) - bend * (np.expm1(log_ratio) - linear)
        return np.linalg.solve(scale, offset.T).T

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
