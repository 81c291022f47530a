"""The mask for a user who gives none, from a quick pilot estimate of the detection function.

Recapture distances understate sigma on a small array, and say nothing of a function's tail.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from crmodels.captures import Captures, Mask, rough_sigma
from crmodels.errors import CRWarning
from crmodels.kernels.graphs import Function
from crmodels.kernels.spatial.plan import EXPONENTIAL
from crmodels.laplace import laplace, of_vector, ravel
from crmodels.observation.spatial.detection import Detection, split_mixture
from crmodels.observation.spatial.mask_checks import DENSITY_TOLERANCE, DETECTION_TOLERANCE
from crmodels.observation.spatial.model import Spatial, SpatialOptions
from crmodels.priors import Priors
from crmodels.variables import fixed_value

_LADDER = 2.0 ** (np.arange(-16, 25) / 4)  # in rough sigmas; steps keep rounding out of the choice
_EDGE = 0.002  # the chance of being seen at the edge, over that at a detector
_MOST_STEPS, _MOST_DENSE_STEPS = 45, 30  # cells across the buffer; fewer for a user's function
_MOST_SD = 0.5  # of a link value, beyond which the pilot's doubt is not followed


def default_masks(
    data: Captures,
    detection: Detection,
    kind: str,
    given: Mapping[str, Any] | None,
    formulas: Mapping[str, str] | None = None,
    covariates: Mapping[str, str] | None = None,
) -> list[Mask]:
    """A mask for each stratum that is wide enough for a large sigma and fine enough for a small.

    The pilot has the model's formula for sigma, so that each class of animal is allowed for.
    """
    unit = rough_sigma(data)
    buffer, spacing = 8.0, 2.0**-0.25
    if data.recaptures > 0 and "sigma" in detection.standard:
        masks = _around(data, buffer * unit, spacing * unit)
        pilot = _pilot(data, masks, SpatialOptions(detection, kind, formulas or {}, covariates))
        vector, spread = _estimate(pilot, given if isinstance(given, Mapping) else {})
        settings = _extremes(pilot, vector)
        links = settings @ vector[: settings.shape[2]]
        sd = np.minimum(np.linalg.norm(settings @ spread[: settings.shape[2]], axis=-1), _MOST_SD)
        buffer = _buffer(pilot, vector, links[1] + sd[1] * [0, 2, 0], unit)
        fine = _spacing(detection, links[0] + sd[0] * [0, -1, 1], sd[0, 0]) / unit
        steps = _MOST_STEPS if detection.function is None else _MOST_DENSE_STEPS
        spacing = _LADDER[max(int(np.sum(max(fine, buffer / steps) > _LADDER)) - 1, 0)]
    return _around(data, buffer * unit, spacing * unit)


def _pilot(data: Captures, masks: list[Mask], options: SpatialOptions) -> Spatial:
    simple = replace(options, formulas={}, covariates=None)
    if "sigma" not in options.formulas:
        return Spatial(data, masks, simple)
    text = options.formulas["sigma"]
    used = split_mixture(text, "sigma")[0].variables
    given = options.covariates if isinstance(options.covariates, Mapping) else {}
    families = {name: family for name, family in given.items() if name in used}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CRWarning)  # the model itself is about to say the same
        return Spatial(data, masks, replace(simple, formulas={"sigma": text}, covariates=families))


def _extremes(pilot: Spatial, vector: np.ndarray) -> np.ndarray:
    """The designs, (2, 3, coefficients), of the settings with the least and the greatest sigma."""
    order = np.argsort(pilot.design[:, 1] @ vector[: pilot.design.shape[2]])
    # The grid of a measured covariate runs far past any real animal.
    skipped = len(order) // 4 if pilot.variables.has_grid else 0
    return pilot.design[order[[skipped, -1 - skipped]]]


def _buffer(pilot: Spatial, vector: np.ndarray, links: np.ndarray, unit: float) -> float:
    """In `unit`s: where few animals are seen, and doubling it adds little effective area."""
    data = pilot.data
    effort = max(array.usage.sum(axis=1).max() for array in data.detectors or ())
    # About three detectors are in reach of an animal outside the array.
    seen = -np.expm1(-3 * effort * pilot.hazard_at(vector, links, _LADDER * unit))
    area = np.cumsum(seen * _LADDER**2)  # of rings, whose widths grow with their radii
    share, least = DENSITY_TOLERANCE
    allowed = max(share / np.sqrt(data.n), least) / 2
    matters = (seen[:-4] > _EDGE * seen.max()) | (area[4:] > (1 + allowed) * area[:-4])
    return _LADDER[min(np.flatnonzero(matters)[-1] + 1, len(matters) - 1)]


def _spacing(detection: Detection, links: np.ndarray, intercept_sd: float) -> float:
    """The widest cells that follow the curve: its peak if that is sharp, and else its shoulder."""
    _, sigma, z = np.exp(links)
    if detection.shape == EXPONENTIAL or detection.function is not None:
        # Cells of width h miss the exponential's cusp by up to 0.15 (h / sigma)³ in its intercept.
        share, least = DETECTION_TOLERANCE
        peak = np.cbrt(max(share * intercept_sd, least) / 0.3)
        return sigma * min(peak, 1.0 if detection.function is None else 0.7)
    return sigma * min(0.7, 4 / z)


def _around(data: Captures, buffer: float, spacing: float) -> list[Mask]:
    made: dict[int, Mask] = {}
    for label, array in zip(data.strata.index, data.detectors or (), strict=True):
        if id(array) not in made:
            own = label if data.is_stratified else None
            made[id(array)] = Mask.around(data, buffer, spacing, stratum=own)
    return [made[id(array)] for array in data.detectors or ()]


def _estimate(pilot: Spatial, given: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's parameters at the mode given each stratum's n, and a root of their variance."""
    given = {name: x for name, x in given.items() if not name.endswith("_coef")}
    priors = Priors(given, pm.Model.get_context(error_if_none=False))
    with pm.Model(model=None) as model:
        theta = pilot.parameters(priors)
        log_history, log_detect, _ = pilot.integrate(theta)
        seen = (pilot.data.n_by_stratum * log_detect).sum()
        pm.Potential("captures", (pilot.group_counts * log_history).sum() - seen)
    if priors.shared:  # the pilot cannot fit the rest of a larger model
        return _estimate(pilot, {k: x for k, x in given.items() if k not in priors.shared})
    if not model.free_RVs:
        fixed = pilot.vector_at({name: fixed_value(x) for name, x in theta.items()})
        return fixed, np.zeros((len(fixed), 1))
    point = pm.initial_point.make_initial_point_fn(model=model, overrides=priors.starts)(0)
    logp, vector = of_vector(
        [model.logp(), *model.replace_rvs_by_values([pilot.vector(theta)])],
        model.value_vars,
        point,
        x := pt.dvector(),
    )
    mode, root = laplace(
        Function([x], [logp, pt.grad(logp, x)], True), ravel(point, model.value_vars)
    )
    at = Function([x], [vector], True)
    centre, step = np.array(at(mode)[0]), 1e-3
    return centre, np.transpose([(at(mode + step * row)[0] - centre) / step for row in root])
