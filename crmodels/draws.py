"""Draws of parameters as plain arrays, and graphs evaluated at them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.kernels.graphs import Function

Values = Mapping[str, np.ndarray]
"""Parameters by name, each of shape (draws, ...)."""
Graphs = Callable[[dict[str, TensorVariable]], Sequence[Any]]


class ThetaFunction:
    """Graphs of the parameters, as a function of their values. It can be pickled."""

    def __init__(self, ranks: Mapping[str, int], build: Graphs, interpreted: bool):
        theta = {key: pt.tensor(shape=(None,) * rank) for key, rank in ranks.items()}
        outputs = [pt.as_tensor(output) for output in build(theta)]
        needed = set(ancestors(outputs))
        self.names = [key for key, variable in theta.items() if variable in needed]
        self._function = Function([theta[key] for key in self.names], outputs, interpreted)

    def __call__(self, values: Mapping[str, Any]) -> Sequence[np.ndarray]:
        """The outputs at one draw."""
        return self._function(*(values[name] for name in self.names))

    def over(self, values: Values, size: int = 1) -> list[np.ndarray]:
        """The outputs at many draws, stacked. `size` counts the draws if there is no parameter."""
        results = [self(draw) for draw in each_draw(values, size)]
        return [np.array(column) for column in zip(*results, strict=True)]


def function_of(values: Values, build: Graphs) -> ThetaFunction:
    """Graphs of the parameters in `values`, to be evaluated at a few hundred draws."""
    return ThetaFunction({key: x.ndim - 1 for key, x in values.items()}, build, interpreted=True)


def over_draws(values: Values, build: Graphs) -> Callable[[Values], list[np.ndarray]]:
    """Graphs of the parameters in `values`, as a function of many draws at once.

    It needs no compiling. The graphs must be of plain operations, without a kernel.
    """
    theta = {key: pt.tensor(shape=(None,) * (x.ndim - 1)) for key, x in values.items()}
    stacked = {x: pt.tensor(shape=(None,) * (x.ndim + 1)) for x in theta.values()}
    outputs = [pt.as_tensor(output) for output in build(theta)]
    function = Function(list(stacked.values()), vectorize_graph(outputs, stacked), True)

    def evaluate(draws: Values) -> list[np.ndarray]:
        size = len(next(iter(draws.values())))
        pairs = zip(function(*(draws[key] for key in theta)), outputs, strict=True)
        return [np.broadcast_to(x, (size, *x.shape[x.ndim - own.ndim :])) for x, own in pairs]

    return evaluate


def at_draws(values: Values, build: Graphs) -> list[np.ndarray]:
    """`over_draws` at these draws."""
    return over_draws(values, build)(values)


def medians(values: Values) -> dict[str, np.ndarray]:
    return {name: np.median(draws, axis=0) for name, draws in values.items()}


def each_draw(values: Values, size: int = 1) -> Iterator[dict[str, np.ndarray]]:
    """Values (draws, ...) a draw at a time."""
    for i in range(len(next(iter(values.values()))) if values else size):
        yield {name: array[i] for name, array in values.items()}


def spread_over(values: Values, most: int) -> dict[str, np.ndarray]:
    """At most `most` of the draws, evenly spaced."""
    size = len(next(iter(values.values()))) if values else 0
    index = np.linspace(0, size - 1, min(most, size)).astype(int)
    return {name: array[index] for name, array in values.items()}


def flat(draws: xr.DataArray) -> np.ndarray:
    """Draws as (chains x draws, ...)."""
    array = draws.transpose("chain", "draw", ...).to_numpy()
    return array.reshape(-1, *array.shape[2:])
