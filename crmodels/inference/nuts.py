"""NUTS by nutpie, on a `Target`'s machine code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel

from crmodels import compat
from crmodels.exploration.survey import Site, shares
from crmodels.exploration.target import Target
from crmodels.kernels.callbacks import callbacks


@dataclass(frozen=True)
class _Compiled(CompiledModel):
    """What `nutpie.sample` takes. It uses nutpie's low-level classes, hence the pinned version."""

    size: int
    length: int
    sites: Sequence[Site]
    context: np.ndarray

    @property
    def n_dim(self) -> int:
        return self.size

    @property
    def coords(self) -> dict:
        return {}

    def _start(self, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        offset = rng.uniform(-1, 1, self.size)
        if not self.sites:
            return offset
        site = self.sites[rng.choice(len(self.sites), p=shares(self.sites))]
        return site.mean + 2 * site.root @ offset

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


def prepare(target: Target, sites: Sequence[Site] = ()) -> _Compiled:
    """Compile what is still needed. Chains start about the `sites`, if there are any."""
    callbacks()
    return _Compiled({}, target.size, target.length, sites, target.context(gradient=True))


def sample_nuts(compiled: _Compiled, progressbar: bool, **settings: Any) -> tuple[Any, xr.Dataset]:
    """The (chain, draw, length) values and the statistics. `settings` are nutpie's."""
    trace = nutpie.sample(compiled, save_warmup=False, progress_bar=progressbar, **settings)
    recorded, stats = (
        compat.group(trace, "posterior")["recorded"],
        compat.group(trace, "sample_stats"),
    )
    if recorded.sizes["draw"] < settings["draws"] or recorded[..., 0].isnull().any():
        raise KeyboardInterrupt  # nutpie returns what it has when it is interrupted
    scalars = [name for name in stats.data_vars if stats[name].ndim == 2]
    return recorded.to_numpy(), stats[scalars].drop_attrs()
