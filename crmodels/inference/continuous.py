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
from crmodels.specification import specification_of, specifications_of
from crmodels.specification.parts import inward, outward, part, renamed
from crmodels.storage.model_data import with_dims


def sample_continuous(model: Model, initvals: Mapping[str, Any], **settings: Any) -> Any:
    """The search for mass follows one builder's p*: the first, if there are several."""
    specifications = specifications_of(model)
    starts = {name: x for own in specifications for name, x in own.starts().items()} | dict(
        initvals
    )
    if not (name := min(specifications, key=lambda x: bool(x.part)).part):
        return _sample(model, starts, bool(initvals), **settings)
    starts = {inward(name)(key): x for key, x in starts.items()}
    groups = compat.groups(_sample(part(model, name), starts, bool(initvals), **settings))
    return compat.make_result(groups | {"posterior": renamed(groups["posterior"], outward(name))})


def _sample(
    model: Model,
    starts: Mapping[str, Any],
    has_initvals: bool,
    *,
    only_nuts: bool,
    target_accept: float,
    progressbar: bool,
    **run: Any,
) -> Any:
    """`run` holds draws, tune, chains, cores and seed."""
    specification, specifications = specification_of(model), specifications_of(model)
    # The joint mode of parameters and effects says little about where their mass is.
    whiten = not has_initvals and not any(x.latent and x.latent.effects for x in specifications)
    target = Target(model, starts, whiten, specification.observation.spread(specification.theta))
    attrs: dict[str, Any] = {}
    chains, sites, began = None, [], time.perf_counter()
    with threadpool_limits(1):
        if target.is_whitened:
            thorough = not all(x.observation.is_unimodal for x in specifications)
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
    if len(specifications) > 1:
        attrs.pop("reached_survey", None)  # so `diagnose` searches along each one's p*
    posterior = labelled(model, target.split(evaluated), run["chains"], run["draws"])
    posterior.attrs = {**attrs, "sampling_time": elapsed, "tuning_steps": run["tune"]}
    stats = stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
    return compat.make_result({"posterior": posterior, "sample_stats": stats})


def labelled(model: Model, values: Mapping[str, np.ndarray], chains: int, draws: int) -> xr.Dataset:
    """Arrays (chain, draw, ...) with the model's dims and coords."""
    dataset = with_dims(model, values, ("chain", "draw"))
    return dataset.assign_coords(chain=np.arange(chains), draw=np.arange(draws))
