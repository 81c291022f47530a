"""Sample a model that has only continuous variables, by the faster sampler that suits it."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from pymc.model.core import Model
from threadpoolctl import threadpool_limits

from crmodels import compat
from crmodels.exploration.proposal import MOST_UNKNOWNS
from crmodels.exploration.shear import Shear
from crmodels.exploration.survey import is_compact, survey
from crmodels.exploration.target import FEW, Target
from crmodels.inference.independent import sample_independent
from crmodels.specification import Specification


def sample_continuous(
    model: Model,
    specification: Specification,
    initvals: Mapping[Any, Any],
    *,
    only_nuts: bool,
    target_accept: float,
    progressbar: bool,
    **run: Any,
) -> Any:
    """`run` holds draws, tune, chains, cores and seed."""
    starts = specification.priors.starts | {
        getattr(key, "name", key): x for key, x in initvals.items()
    }
    # The joint mode of parameters and effects says little about where their mass is.
    whiten = not initvals and not (specification.latent and specification.latent.effects)
    target = Target(model, starts, whiten, specification.observation.spread(specification.theta))
    attrs: dict[str, Any] = {}
    chains, sites, began = None, [], time.perf_counter()
    with threadpool_limits(1):
        if target.is_whitened:
            thorough = not specification.observation.is_unimodal
            sites = survey(target, thorough, np.random.default_rng([run["seed"], 3]))
            is_awkward = thorough or not is_compact(sites)
            if not is_awkward:
                attrs["reached_survey"] = 1
            if target.size <= (MOST_UNKNOWNS if is_awkward else FEW) and not only_nuts:
                shear = Shear(target, specification)
                chains = sample_independent(target, shear, sites, is_awkward, progressbar, **run)
                attrs["reached_survey"] = int(chains is not None)
        elapsed = time.perf_counter() - began
        if chains is not None:
            evaluated, dims = chains.evaluated, ("chain", "draw")
            # No trajectory is followed, so none diverges. ArviZ and users' code look for the flag.
            none = np.zeros_like(chains.accepted)
            stats = xr.Dataset({"accepted": (dims, chains.accepted), "diverging": (dims, none)})
            attrs |= {
                "sampler": "independence",
                "proposal_efficiency": chains.efficiency,
                "heaviest_weight": chains.heaviest,
                "proposals_per_draw": chains.thinning,
            }
        else:
            from crmodels.inference import nuts

            compiled, began = nuts.prepare(target, sites), time.perf_counter()
            evaluated, stats = nuts.sample_nuts(
                compiled, progressbar, target_accept=target_accept, **run
            )
            elapsed += time.perf_counter() - began
            attrs |= {"sampler": "nutpie", "nutpie_version": nuts.nutpie.__version__}
    posterior = labelled(model, target.split(evaluated), run["chains"], run["draws"])
    posterior.attrs = {**attrs, "sampling_time": elapsed, "tuning_steps": run["tune"]}
    stats = stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    return compat.make_result({"posterior": posterior, "sample_stats": stats})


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
