"""NUTS by nutpie, on code compiled once for all studies that share a model's structure.

nutpie samples a vector y, where the model's unconstrained variables are centre + scale @ y. The two
come from a normal approximation, which removes the correlations that a diagonal mass matrix cannot;
as the map is linear, the posterior is exactly the model's.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pytensor.tensor as pt
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel
from pymc.initial_point import make_initial_point_fn
from pymc.model.core import Model
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import graph_replace

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.kernels.callbacks import callbacks, context
from crmodels.kernels.data import data_value, pack_data
from crmodels.kernels.graphs import Function, machine_code, remembered, structure
from crmodels.laplace import laplace, of_vector, ravel

MOST_WHITENED = 100
"""Above this many unknowns, a dense scale costs more than it saves."""


class Target:
    """A continuous model's log density and recorded variables, as machine code in y."""

    def __init__(self, model: Model, starts: Mapping[str, Any], whiten: bool):
        point = make_initial_point_fn(model=model, overrides=dict(starts))(0)
        start, x = ravel(point, model.value_vars), pt.dvector()
        self.size, self.variables = start.size, [*model.free_RVs, *model.deterministics]
        whiten = whiten and self.size <= MOST_WHITENED
        graphs = [model.logp(), *model.replace_rvs_by_values(self.variables)]
        graphs = of_vector(graphs, model.value_vars, point, x)
        self.shapes = [value.shape for value in Function([x], graphs[1:], interpreted=True)(start)]
        key, data = structure([x], graphs)
        self._arrays = [data_value(variable) for variable in data]
        self._log_density, self._expand = remembered(
            ("target", whiten, key), lambda: _compile(x, graphs, data, whiten)
        )
        self._place(start, np.eye(self.size) if whiten else np.ones(self.size))
        if not np.isfinite(self.log_density(np.zeros(self.size))[0]):
            raise ModelError(
                "The model gives these data no probability at its starting values. Check that the "
                "priors and fixed values allow what was seen, or pass other initvals."
            )
        if whiten:
            mode, root = laplace(self.log_density, np.zeros(self.size))
            # Each chain starts within one unit of zero: make that two standard deviations.
            self._place(start + mode, 2 * root)

    def _place(self, centre: np.ndarray, scale: np.ndarray) -> None:
        self._packed = pack_data([centre, scale, *self._arrays])

    def log_density(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        (result,) = self._log_density(np.array(y), self._packed)
        return result[0], result[1:]

    def for_nutpie(self) -> "_Compiled":
        length = sum(int(np.prod(shape)) for shape in self.shapes)
        words = context(self._log_density, self._expand, np.zeros(self.size), self._packed)
        return _Compiled({}, self.size, length, words)

    def split(self, recorded: np.ndarray) -> dict[str, np.ndarray]:
        """The model's variables from (chain, draw, all their elements)."""
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        parts = zip(self.variables, self.shapes, np.split(recorded, ends[:-1], axis=2), strict=True)
        return {v.name: x.reshape(*x.shape[:2], *shape).astype(v.dtype) for v, shape, x in parts}


def _compile(x: Any, graphs: list, data: list, whiten: bool) -> tuple[Any, Any]:
    y, centre, scale = pt.dvector(), pt.dvector(), pt.dmatrix() if whiten else pt.dvector()
    slots = [variable.type() for variable in data]
    logp, *recorded = graph_replace(graphs, dict(zip(data, slots, strict=True)), strict=False)
    # Rewriting first gives the gradient of the stable form of each term.
    logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
    slope = pt.grad(logp, x, disconnected_inputs="ignore")
    slope = (scale * slope[:, None]).sum(axis=0) if whiten else scale * slope
    joined = [
        pt.concatenate([logp[None], slope]),
        pt.concatenate([pt.cast(value, "float64").ravel() for value in recorded]),
    ]
    joined = graph_replace(joined, {x: centre + ((scale * y).sum(axis=1) if whiten else scale * y)})
    log_density, expand = (machine_code([y], [graph], [centre, scale, *slots]) for graph in joined)
    return log_density, expand


@dataclass(frozen=True)
class _Compiled(CompiledModel):
    """What `nutpie.sample` takes. It uses nutpie's low-level classes, hence the pinned version."""

    size: int
    length: int
    context: np.ndarray

    @property
    def n_dim(self) -> int:
        return self.size

    @property
    def coords(self) -> dict:
        return {}

    def _start(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-1, 1, self.size)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        (log_density, expand), address = callbacks(), self.context.ctypes.data
        sizes = {"element": self.length}
        variables = _lib.PyVariable.new_variables(
            ["recorded"], ["float64"], [(self.length,)], sizes, {"recorded": ("element",)}
        )
        model = _lib.PyMcModel(
            _lib.LogpFunc(log_density.address, address, self),
            _lib.ExpandFunc(self.size, self.length, expand.address, address, self),
            *(variables, self.size, sizes, {}, self._start, None),
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def sample_nuts(model: Model, target: Target, *, progressbar: bool, **settings: Any) -> Any:
    """Sample a continuous model. `settings` are nutpie's: draws, tune, chains, cores, seed, ..."""
    compiled, _ = target.for_nutpie(), callbacks()
    began = time.perf_counter()
    trace = nutpie.sample(compiled, save_warmup=False, progress_bar=progressbar, **settings)
    elapsed = time.perf_counter() - began
    recorded, stats = (
        compat.group(trace, "posterior")["recorded"],
        compat.group(trace, "sample_stats"),
    )
    if recorded.sizes["draw"] < settings["draws"] or recorded[..., 0].isnull().any():
        raise KeyboardInterrupt  # nutpie returns what it has when it is interrupted
    posterior = labelled(model, target.split(recorded.to_numpy()), *recorded.shape[:2])
    posterior.attrs = {
        "inference_library": "nutpie",
        "inference_library_version": nutpie.__version__,
        "sampling_time": elapsed,
        "tuning_steps": settings["tune"],
    }
    stats = stats[[name for name in stats.data_vars if stats[name].ndim == 2]]
    return compat.make_result({"posterior": posterior, "sample_stats": stats.drop_attrs()})


def labelled(model: Model, values: Mapping[str, np.ndarray], chains: int, draws: int) -> xr.Dataset:
    """Arrays (chain, draw, ...) with the model's dims and coords."""
    variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(draws)}
    for name, array in values.items():
        named = model.named_vars_to_dims.get(name, (None,) * (array.ndim - 2))
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        for dim, length in zip(dims, array.shape[2:], strict=True):
            labels = model.coords.get(dim)
            coords[dim] = np.arange(length) if labels is None else np.array(labels)
        variables[name] = (("chain", "draw", *dims), array)
    return xr.Dataset(variables, coords)
