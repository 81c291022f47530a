"""The mask for a user who gives none, from a quick pilot estimate of the detection function.

Recapture distances understate sigma on a small array, and say nothing of a function's tail.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from crmodels.captures import Captures, Mask, rough_sigma
from crmodels.kernels.graphs import Function
from crmodels.kernels.spatial.plan import EXPONENTIAL
from crmodels.laplace import laplace, of_vector, ravel
from crmodels.observation.detection import Detection
from crmodels.observation.spatial import Spatial, SpatialOptions
from crmodels.priors import Priors

_LADDER = 2.0 ** (np.arange(-12, 21) / 4)  # in rough sigmas; steps keep rounding out of the choice
_EDGE = 0.002  # the chance of being seen at the edge, over that at a detector
_MOST_STEPS = 30  # cells across the buffer


def default_masks(
    data: Captures, detection: Detection, kind: str, given: Mapping[str, Any] | None
) -> list[Mask]:
    """A mask for each stratum that is wide enough for a large sigma and fine enough for a small."""
    unit = rough_sigma(data)
    buffer, spacing = 8.0, 2.0**-0.25
    if data.recaptures > 0 and "sigma" in detection.standard:
        pilot = Spatial(
            data, _around(data, buffer * unit, spacing * unit), SpatialOptions(detection, kind)
        )
        vector, sd = _estimate(pilot, given if isinstance(given, Mapping) else {})
        links = pilot.design[0] @ vector[: pilot.design.shape[2]]
        effort = max(array.usage.sum(axis=1).max() for array in data.detectors or ())
        # About three detectors are in reach of an animal outside the array.
        hazard = pilot.hazard_at(vector, links + np.array([0, 2 * sd, 0]), _LADDER * unit)
        seen = -np.expm1(-3 * effort * hazard)
        buffer = _LADDER[min(np.flatnonzero(seen > _EDGE * seen.max())[-1] + 1, len(_LADDER) - 1)]
        fine = np.exp(links[1] - sd) / unit * (1.0 if detection.shape == EXPONENTIAL else 0.7)
        spacing = _LADDER[max(np.searchsorted(_LADDER, max(fine, buffer / _MOST_STEPS)) - 1, 0)]
    return _around(data, buffer * unit, spacing * unit)


def _around(data: Captures, buffer: float, spacing: float) -> list[Mask]:
    made: dict[int, Mask] = {}
    for label, array in zip(data.strata.index, data.detectors or (), strict=True):
        if id(array) not in made:
            own = label if data.is_stratified else None
            made[id(array)] = Mask.around(data, buffer, spacing, stratum=own)
    return [made[id(array)] for array in data.detectors or ()]


def _estimate(pilot: Spatial, given: Mapping[str, Any]) -> tuple[np.ndarray, float]:
    """The kernel's parameters at the mode given each stratum's n, and the SD of log sigma."""
    priors = Priors({name: x for name, x in given.items() if not name.endswith("_coef")})
    with pm.Model(model=None) as model:
        theta = pilot.parameters(priors)
        log_history, log_detect, _ = pilot.integrate(theta)
        seen = (pilot.data.n_by_stratum * log_detect).sum()
        pm.Potential("captures", (pilot.group_counts * log_history).sum() - seen)
    if not model.free_RVs:
        return pilot.vector_at({name: x.data for name, x in theta.items()}), 0.0
    point = pm.initial_point.make_initial_point_fn(model=model, overrides=priors.starts)(0)
    graphs = model.replace_rvs_by_values([pilot.vector(theta), pt.log(theta["sigma"])])
    logp, vector, log_sigma = of_vector(
        [model.logp(), *graphs], model.value_vars, point, x := pt.dvector()
    )
    mode, root = laplace(
        Function([x], [logp, pt.grad(logp, x)], True), ravel(point, model.value_vars)
    )
    slope = pt.grad(log_sigma, x, disconnected_inputs="ignore")
    vector, slope = Function([x], [vector, slope], True)(mode)
    return vector, min(float(np.linalg.norm(root @ slope)), 0.5)
