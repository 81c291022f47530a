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
from crmodels.exploration.survey import Site, is_compact, survey
from crmodels.exploration.target import FEW, Target
from crmodels.inference.independent import Independent
from crmodels.inference.meter import Meter
from crmodels.specification import specification_of, specifications_of
from crmodels.specification.parts import inward, outward, part, renamed
from crmodels.storage.model_data import with_dims


class Continuous:
    """The sampler of a model. The search for mass follows one builder's p*: the first of several.

    Attributes
    ----------
    is_continued : bool
        Whether `sample` with more draws goes on from the last call, and does not start afresh.
    """

    def __init__(
        self,
        model: Model,
        initvals: Mapping[str, Any],
        *,
        only_nuts: bool,
        target_accept: float,
        progressbar: bool,
        **run: Any,
    ):
        """`run` holds tune, chains, cores and seed."""
        specifications = specifications_of(model)
        starts = {name: x for own in specifications for name, x in own.starts().items()}
        starts |= initvals
        self._part = min(specifications, key=lambda x: bool(x.part)).part
        if self._part:
            model = part(model, self._part)
            starts = {inward(self._part)(key): x for key, x in starts.items()}
        self._model, self._run, self._target_accept = model, run, target_accept
        self._meter, self._progressbar = Meter(progressbar), progressbar
        specification, specifications = specification_of(model), specifications_of(model)
        # The joint mode of parameters and effects says little about where their mass is.
        whiten = not initvals and not any(x.latent and x.latent.effects for x in specifications)
        spread = specification.observation.spread(specification.theta)
        self._target = target = Target(model, starts, whiten, spread, cores=run["cores"])
        self._sites: list[Site] = []
        self._independent, self._is_awkward, began = None, True, time.perf_counter()
        if target.is_whitened:
            thorough = not all(x.observation.is_unimodal for x in specifications)
            with threadpool_limits(1), self._meter:
                rng = np.random.default_rng([run["seed"], 3])
                self._sites = survey(target, thorough, rng)
            self._is_awkward = thorough or not is_compact(self._sites)
            if not only_nuts:
                self._independent = Independent(
                    target,
                    specification,
                    self._sites,
                    self._is_awkward,
                    self._meter,
                    tune=run["tune"],
                    chains=run["chains"],
                    seed=run["seed"],
                )
        self._elapsed, self.is_continued = time.perf_counter() - began, False

    def sample(self, draws: int) -> Any:
        """A result with a posterior and its statistics."""
        with threadpool_limits(1):
            found = self._sample_independent(draws)
            self.is_continued = found is not None
            evaluated, stats, attrs = found or self._sample_nuts(draws)
        if len(specifications_of(self._model)) > 1:
            attrs.pop("reached_survey", None)  # so `diagnose` searches along each one's p*
        posterior = labelled(self._model, self._target.split(evaluated), self._run["chains"], draws)
        posterior.attrs = {
            **attrs,
            "sampling_time": self._elapsed,
            "tuning_steps": self._run["tune"],
        }
        stats = stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
        posterior = renamed(posterior, outward(self._part)) if self._part else posterior
        return compat.make_result({"posterior": posterior, "sample_stats": stats})

    def _sample_independent(self, draws: int) -> tuple[np.ndarray, xr.Dataset, dict] | None:
        if self._independent is None:
            return None
        began = time.perf_counter()
        with self._meter:
            chains = self._independent.sample(draws)
        self._elapsed += time.perf_counter() - began
        if chains is None:
            return None
        # No trajectory is followed, so none diverges. ArviZ and users' code look for the flag.
        flags = {"accepted": chains.accepted, "diverging": np.zeros_like(chains.accepted)}
        attrs = {
            "sampler": "independence",
            "reached_survey": 1,
            "proposal_efficiency": chains.efficiency,
            "heaviest_weight": chains.heaviest,
            "proposals_per_draw": chains.thinning,
        }
        stats = xr.Dataset({name: (("chain", "draw"), x) for name, x in flags.items()})
        return chains.evaluated, stats, attrs

    def _sample_nuts(self, draws: int) -> tuple[np.ndarray, xr.Dataset, dict]:
        from crmodels.inference import nuts

        compiled, began = nuts.prepare(self._target, self._sites), time.perf_counter()
        settings = {"draws": draws, "target_accept": self._target_accept, **self._run}
        evaluated, stats = nuts.sample_nuts(compiled, self._progressbar, **settings)
        self._elapsed += time.perf_counter() - began
        attrs: dict[str, Any] = {"sampler": "nutpie", "nutpie_version": nuts.nutpie.__version__}
        was_tried = self._independent is not None and self._target.size <= MOST_UNKNOWNS
        if self._is_awkward and was_tried:
            attrs["reached_survey"] = 0
        elif not self._is_awkward:
            attrs["reached_survey"] = int(not (was_tried and self._target.size <= FEW))
        return evaluated, stats, attrs


def labelled(model: Model, values: Mapping[str, np.ndarray], chains: int, draws: int) -> xr.Dataset:
    """Arrays (chain, draw, ...) with the model's dims and coords."""
    dataset = with_dims(model, values, ("chain", "draw"))
    return dataset.assign_coords(chain=np.arange(chains), draw=np.arange(draws))
