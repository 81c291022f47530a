"""The differences between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1.

A *result* is what `pm.sample` returns on the installed line: `InferenceData` or `DataTree`.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from crmodels.errors import ModelError

USES_DATATREE = int(version("arviz").split(".")[0]) >= 1
IS_PYMC_6 = int(version("pymc").split(".")[0]) >= 6


class Result(Protocol):
    """For type checkers, what the two kinds share. Other groups are attributes too."""

    @property
    def posterior(self) -> xr.Dataset: ...

    @property
    def attrs(self) -> dict[str, Any]: ...

    def __getitem__(self, group: str) -> xr.Dataset: ...

    def __getattr__(self, name: str) -> Any: ...


def arviz() -> Any:
    """ArviZ, without its notice of the next major release."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


@contextmanager
def arviz_without_numba() -> Iterator[None]:
    """ArviZ 0 compiles a variance in every process, which takes longer than a small fit does."""
    switch = SimpleNamespace(numba_flag=False) if USES_DATATREE else arviz().Numba
    was_on, switch.numba_flag = switch.numba_flag, False
    try:
        yield
    finally:
        switch.numba_flag = was_on


def groups(result: Any) -> dict[str, xr.Dataset]:
    """The groups of a result of either kind."""
    if isinstance(result, xr.DataTree):
        return {name: node.to_dataset() for name, node in result.children.items()}
    if not hasattr(result, "posterior") and not hasattr(result, "prior"):
        raise ModelError(
            f"Expected the result of sampling (InferenceData or DataTree), not a "
            f"{type(result).__name__}. The fit comes first and the model second."
        )
    return {name: result[name] for name in result.groups()}


def group(result: Any, name: str) -> xr.Dataset:
    """One group, which must be there."""
    found = groups(result)
    if name not in found:
        raise ModelError(f"This result has no {name} group. It has: {', '.join(found) or 'none'}.")
    return found[name]


def make_result(datasets: Mapping[str, xr.Dataset], attrs: Mapping[str, Any] | None = None) -> Any:
    """A result of the installed line."""
    if USES_DATATREE:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **datasets})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*group is not defined in the InferenceData scheme")
        return arviz().InferenceData(attrs=dict(attrs or {}), **datasets)


def pareto_k(log_weights: Any) -> float:
    """The shape of the upper tail of importance weights, from a vector of their logs."""
    if not USES_DATATREE:
        return float(arviz().psislw(log_weights.copy())[1])
    from arviz_stats.base import array_stats

    # Its option log_weights does not take the weights off the log scale.
    weights = np.exp(log_weights - log_weights.max())
    return float(array_stats.pareto_khat(weights[None], r_eff=1, tail="right"))


def default_mode(mode: Any) -> AbstractContextManager:
    """PyMC 5 records draws by C++ code whatever `mode` samples, from a cache that is unchecked."""
    import pytensor

    is_needed = not IS_PYMC_6 and mode == "NUMBA"
    return pytensor.config.change_flags(mode=mode) if is_needed else nullcontext()


def nuts_keywords(sampler: str, settings: Mapping[str, Any], cores: int, warmup: bool) -> dict:
    """The keywords by which `pm.sample` hands `settings` to a NUTS sampler."""
    settings = dict(settings)
    if IS_PYMC_6 or sampler == "pymc":
        return {"nuts": settings}
    # Of `nuts`, PyMC 5 gives another sampler the target alone; and nutpie gets few of its keywords.
    target = {"target_accept": settings.pop("target_accept")}
    if sampler == "nutpie":
        if "max_treedepth" in settings:
            settings["maxdepth"] = settings.pop("max_treedepth")
        settings = {"cores": cores, "save_warmup": warmup} | settings
    return {"nuts": target, "nuts_sampler_kwargs": settings}


class SeededPerChain:
    """For step methods: PyMC 5 seeds a chain by `set_rng`, and PyMC 6 by `setup_chain`."""

    def start_chain(self, rng: Any) -> None:
        raise NotImplementedError

    def set_rng(self, rng: Any) -> None:
        self.start_chain(rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        self.start_chain(rng)


def keep_observed_once(model: Any) -> None:
    """Mend a model that PyMC 5's `sample_posterior_predictive` has broken, or would.

    It adds the variables in a fit's `observed_data` to the model's own list again, after which the
    model has no logp.
    """
    if IS_PYMC_6:
        return
    distinct = list(dict.fromkeys(observed := model.observed_RVs))
    if len(distinct) < len(observed):
        list.__init__(observed, distinct)
    observed.__class__ = _unextended()


@cache
def _unextended() -> type:
    from pymc.util import treelist

    class Unextended(treelist):
        def __iadd__(self, more: list) -> list:
            return list(dict.fromkeys([*self, *more]))

    return Unextended
