"""What the three models with unidentified records share: their refusals, defaults and wiring."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from crmodels.arguments import one_of
from crmodels.builders.assemble import MAX_SLOTS, Request
from crmodels.builders.default_mask import default_masks
from crmodels.builders.spatial_options import SpatialArguments, checked_masks, kind_of
from crmodels.captures import Captures, Mask, rough_sigma
from crmodels.errors import DataError, ModelError
from crmodels.formulations import METHODS
from crmodels.kernels.spatial.plan import GAUSSIAN
from crmodels.observation.spatial.detection import split_mixture
from crmodels.observation.spatial.model import Spatial
from crmodels.observation.spatial.rows import log_constants
from crmodels.observation.unidentified import Unidentified
from crmodels.observation.unidentified.roster import Roster, Scheme
from crmodels.observation.variables import BEHAVIOUR
from crmodels.variables import prior_draws

MAX_RATES = 50_000_000
_REACH = 8  # in rough sigmas: a count this far from every cell cannot be of the mask's animals


def build_joint(
    data: Captures,
    mask: Any,
    scheme: Scheme,
    space: SpatialArguments,
    method: str,
    N_prior: Any,
    M: int | None,
    priors: Mapping[str, Any] | None,
    name: str | None,
) -> pm.Model:
    _check_suited(data, scheme, space, method)
    roster = Roster(data, scheme)
    request = Request(data, method, N_prior, M, priors, name=name, known=roster.sizes)
    scale = _rough_sigma(data, roster, priors)
    if mask is None and scheme == "thinning":
        detection = {k: x for k, x in (priors or {}).items() if k != "p_identify"}
        mask = default_masks(
            data, space.function, "poisson", detection, space.formulas, space.covariates
        )
    if mask is None:
        raise ModelError(
            "This model needs a mask, since N and what it assumes depend on it. Make one that "
            "reaches four sigmas beyond the detectors, as with Mask.around(data, buffer, spacing)."
        )
    masks = checked_masks(data, mask, space.is_continuous, scale)
    _check_within_reach(data, roster, masks, scale)

    population, areas, options = space.on_masks(request, masks, "poisson")
    single = Spatial(data, masks, replace(options, uses_p_star=False, scale=scale))
    _check_covariates(single)
    observation = Unidentified(single, scheme)
    guess = observation.guess_N()
    if M is None:
        times = {"known": 3, "unmarked": 8}.get(scheme, 5)
        request.M = population.M = min(int(float(f"{times * guess + 50:.2g}")), MAX_SLOTS)
    population.scale = max(population.n, round(guess / 2), 1)
    assert request.M is not None
    if request.M * (columns := observation.sightings.layout.longest) > MAX_RATES:
        raise ModelError(
            f"This model is too large: M={request.M:,} animals, each with {columns:,} rates of "
            f"detection, and the limit is {MAX_RATES:,} in all. Lower M, or pool occasions."
        )
    return request.assemble(observation, population, None, areas)


def _check_suited(data: Captures, scheme: Scheme, space: SpatialArguments, method: str) -> None:
    if not data.is_spatial:
        raise ModelError(
            "This model needs data with detectors, from Captures.from_spatial or "
            "read_captures(..., detectors=)."
        )
    one_of(method, "method", METHODS)
    if method not in ("count_prior", "augmented"):
        reason = "takes the first N animals for the real ones, and here any may have left a record"
        if method != "ordered":
            reason = (
                "sums out each unseen animal alone, and here their records add to shared counts"
            )
        raise ModelError(
            f"With unidentified records the animals are not independent: method={method!r} "
            f"{reason}. Use 'count_prior' or 'augmented'."
        )
    if data.detector_type != "count":
        raise ModelError(
            f"Records without an identity are Poisson counts, and these detectors are "
            f"{data.detector_type}, which record an animal once an occasion at most. Keep every "
            "record, and make the data with detector_type='count'."
        )
    if space.function.function is not None:
        raise ModelError(
            "With unidentified records, detection must be one of the named functions, such as "
            "'hazard_halfnormal', 'hazard_exponential' or 'hazard_hazard_rate'."
        )
    for parameter, text in space.formulas.items():
        if terms := sorted(split_mixture(text, parameter)[0].variables & BEHAVIOUR.keys()):
            raise ModelError(
                f"The term {terms[0]} needs to know which animal left every record, and here some "
                "name none. Leave it out."
            )
    if data.telemetry is not None and space.function.shape != GAUSSIAN:
        raise ModelError(
            f"Fixes are normal about the centre, and the sigma of {space.function.name} is not "
            "their SD. Use detection='hazard_halfnormal', or leave the telemetry out."
        )
    if data.lost.any():
        raise ModelError(
            f"Animal {data.ids[data.lost.argmax()]} was lost, and this model has every animal "
            "present throughout. Fit the occasions up to the first loss, with data.select."
        )
    tables = [x for x in (data.unidentified, data.unmarked) if x is not None]
    if not data.n and not any(len(table) for table in tables):
        raise ModelError("These data have no records, so they cannot estimate N.")
    if scheme == "unmarked" and any((table["detector"] < 0).any() for table in tables):
        raise ModelError("Counts alone say nothing of N without their detectors. Give each one's.")
    if data.marking is not None:
        log_constants(data.marking, kind_of(data.marking, None))


def _check_covariates(single: Spatial) -> None:
    for name, family in single.variables.families.items():
        if not family.startswith("categorical"):
            raise ModelError(
                f"With unidentified records, a covariate of the animals must be categorical, and "
                f"{name!r} is {family}. Cut it into classes, or set covariates={{{name!r}: "
                "'categorical'}."
            )


def _rough_sigma(data: Captures, roster: Roster, priors: Any) -> float:
    """From the fixes; or from recaptures; or failing those, from what the user has said of it."""
    count, _, squares = roster.spread(roster.fixes)
    if (repeats := np.maximum(count - 1, 0).sum()) >= 5 and squares.any():
        return float(np.sqrt(squares.sum() / (2 * repeats)))
    best = max([data, data.marking or data], key=lambda study: study.recaptures)
    prior = priors.get("sigma") if isinstance(priors, Mapping) else None
    if best.recaptures < 3 or not any(np.ptp(x.xy, axis=0).any() for x in best.detectors or ()):
        if isinstance(prior, TensorVariable) and prior.ndim == 0:
            draws = prior_draws(prior)
            is_narrow = draws is not None and draws.min() > 0 and np.log(draws).std() < 0.7
            prior = float(np.median(draws)) if draws is not None and is_narrow else None
        if isinstance(prior, int | float) and 0 < prior < np.inf:
            return float(prior)
    try:
        return rough_sigma(best)
    except DataError:
        raise ModelError(
            "Detectors at one place give no scale of movement. Fix sigma in priors, or give it an "
            "informative prior."
        ) from None


def _check_within_reach(data: Captures, roster: Roster, masks: list[Mask], scale: float) -> None:
    tables = [x for x in (data.unidentified, data.unmarked) if x is not None]
    counts, mean, _ = roster.spread(roster.places)
    for s, (array, mask) in enumerate(zip(data.detectors or (), masks, strict=True)):
        at = np.unique([k for x in tables for k in x["detector"][x["stratum"] == s] if k >= 0])
        at, animals = at.astype(int), np.flatnonzero((roster.stratum == s) & (counts > 0))
        gaps = KDTree(mask.points).query(np.vstack([array.xy[at], mean[animals]]))[0]
        # The mean of many fixes is close to the centre, so the mask must hold it.
        fixes = roster.spread(roster.fixes)[0][animals]
        reach = (
            scale
            * np.r_[np.full(len(at), _REACH), np.where(fixes, 6 / np.sqrt(fixes.clip(1)), _REACH)]
        )
        if (far := np.flatnonzero(gaps > reach + mask.spacing)).size:
            names = [f"the count at detector {k}" for k in array.ids[at]]
            names += [f"the locations of animal {roster.ids[i]}" for i in animals]
            raise ModelError(
                f"No mask cell can explain {names[far[0]]}: the nearest cell is "
                f"{gaps[far[0]]:,.4g} {data.units} away, and animals move about {scale:.3g} "
                f"{data.units}. Give a mask that holds every animal's activity centre, in the same "
                "coordinates."
            )
