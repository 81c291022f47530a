"""The builders for unmarked animals, and for studies in which only some are marked."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from crmodels.abundance import NPrior
from crmodels.builders.assemble import check_captures
from crmodels.builders.joint import build_joint
from crmodels.builders.registry import registered
from crmodels.builders.spatial_options import SpatialArguments
from crmodels.captures import Captures, Mask
from crmodels.choices import (
    Centres,
    CovariateFamily,
    DensityUnit,
    DetectionName,
    Family,
    Method,
    NPriorName,
    Units,
)
from crmodels.errors import ModelError
from crmodels.observation.unidentified.roster import Scheme

Masks = Mask | Sequence[Mask] | Mapping[Any, Mask]


@registered()
def mark_resight(
    data: Captures,
    mask: Masks | None = None,
    *,
    unmarked: Any = None,
    marked: Any = None,
    unidentified: Any = None,
    telemetry: Any = None,
    marking: Captures | None = None,
    detection: DetectionName = "hazard_halfnormal",
    g0: str | None = None,
    lambda0: str | None = None,
    sigma: str | None = None,
    z: str | None = None,
    covariates: Mapping[str, CovariateFamily] | None = None,
    density: str | None = None,
    family: Family | None = None,
    density_unit: DensityUnit = "ha",
    centres: Centres = "continuous",
    method: Method = "count_prior",
    N_prior: NPriorName | NPrior | None = None,
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> pm.Model:
    """Build a spatial mark-resight model (Sollmann et al. 2013; Whittington et al. 2018).

    Without `marking`, the marked animals are taken to be a random sample of all those in the mask.
    Marks must last, and a marked animal must never be counted as unmarked. The five arguments that
    are data may also be parts of `data` already; see `Captures.replace`. The rest are as in `scr`.

    Parameters
    ----------
    data : Captures
        The records in which a marked animal was identified, at detectors of type "count".
    mask : Mask, or one for each session
    unmarked : counts by detector, or detector x occasion
        Records of animals without a mark.
    marked : int, or one for each session, optional
        The marked animals present, seen or not. If it is unknown, each animal is marked with
        probability `p_marked`, and the fit has `N_marked`.
    unidentified : counts as `unmarked`, or their total, optional
        Records of marked animals whose mark could not be read. They give the fit `p_identify`.
    telemetry : DataFrame, optional
        The `individual`, `x` and `y` of each fix. Fixes are taken to be independent and normal
        about the activity centre, with SD sigma.
    marking : Captures, optional
        The captures at which animals were marked, before any sighting. Their traps share sigma,
        and have an intercept of their own, `lambda0_marking`.
    method : {"count_prior", "augmented"}
    M : int, optional
        By default, several times a rough N. A fit that comes near it says so.

    Examples
    --------
    >>> import crmodels as cr
    >>> cameras = [(0, 0), (100, 0), (200, 0)]
    >>> data = cr.Captures.from_spatial([[2, 1, 0]], cameras, occasions=5, detector_type="count")
    >>> mask = cr.Mask.rectangle((-300, 500), (-300, 300), spacing=50)
    >>> model = cr.mark_resight(data, mask, unmarked=[3, 0, 4], marked=5)
    >>> model.free_RVs
    [lambda0, sigma, cell, cell_x, cell_y, N, z]
    """
    check_captures(data)
    parts = {"unmarked": unmarked, "marked": marked, "unidentified": unidentified}
    parts |= {"telemetry": telemetry, "marking": marking}
    if data.is_spatial and any(x is not None for x in parts.values()):
        data = data.replace(**parts)
    if data.is_spatial and data.unmarked is None:
        raise ModelError(
            "mark_resight needs the counts of unmarked animals, as unmarked=. If every animal can "
            "be identified but some records could not, use crmodels.scr(data, unidentified=)."
        )
    if not data.n and {"marked", "telemetry", "marking"}.isdisjoint(data.extras):
        raise ModelError(
            "No marked animal was identified, and their number is not given. Give marked=, or fit "
            "all the records as counts by crmodels.unmarked."
        )
    scheme: Scheme = "unknown" if data.marked is None else "known"
    formulas = {"g0": g0, "lambda0": lambda0, "sigma": sigma, "z": z}
    space = SpatialArguments(
        detection, formulas, covariates, density, family, density_unit, centres
    )
    scheme = scheme if data.marking is None else "marking"
    return build_joint(data, mask, scheme, space, method, N_prior, M, priors, name)


@registered()
def unmarked(
    counts: Any,
    detectors: Any = None,
    mask: Masks | None = None,
    *,
    occasions: Any = None,
    usage: Any = None,
    units: Units | None = None,
    detection: DetectionName = "hazard_halfnormal",
    g0: str | None = None,
    lambda0: str | None = None,
    sigma: str | None = None,
    z: str | None = None,
    density: str | None = None,
    family: Family | None = None,
    density_unit: DensityUnit = "ha",
    centres: Centres = "continuous",
    method: Method = "count_prior",
    N_prior: NPriorName | NPrior | None = None,
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> pm.Model:
    """Build the model of counts of unmarked animals (Chandler and Royle 2013).

    Only the likeness of neighbouring counts tells many animals from few, so N leans hard on the
    prior for sigma. Give one from telemetry or other studies; without it the fit is flagged. The
    remaining arguments are as in `mark_resight`.

    Parameters
    ----------
    counts : counts by detector, or detector x occasion; a dict of them by session; or Captures
        Captures, from `Captures.from_unmarked` or `read_captures`, need only the mask after them.
    detectors : (x, y) rows, DataFrame or Detectors; or one for each session
    mask : Mask, or one for each session
    occasions, usage, units
        As in `Captures`.

    Examples
    --------
    >>> import crmodels as cr, pymc as pm
    >>> mask = cr.Mask.rectangle((-300, 500), (-300, 300), spacing=50)
    >>> priors = {"sigma": pm.LogNormal.dist(4.4, 0.1)}
    >>> cameras = [(0, 0), (100, 0), (200, 0)]
    >>> model = cr.unmarked([3, 0, 4], cameras, mask, occasions=5, priors=priors)
    >>> model.crmodels.method
    'count_prior'
    """
    design = {"occasions": occasions, "usage": usage, "units": units}
    design = {key: x for key, x in design.items() if x is not None}
    if not isinstance(counts, Captures):
        if detectors is None or isinstance(detectors, Mask):
            raise ModelError("unmarked needs the detectors: unmarked(counts, detectors, mask).")
        counts = Captures.from_unmarked(counts, detectors, **design)
    elif design or (detectors is not None and mask is not None):
        raise ModelError(
            f"Captures hold their own {next(iter(design), 'detectors')}. Call unmarked(data, mask)."
        )
    elif mask is None:
        mask = detectors
    if counts.n or not {"marked", "telemetry", "marking"}.isdisjoint(counts.extras):
        raise ModelError(
            "These data have identified or marked animals, which unmarked would ignore. Use "
            "crmodels.mark_resight if only some animals are marked, and else crmodels.scr."
        )
    formulas = {"g0": g0, "lambda0": lambda0, "sigma": sigma, "z": z}
    space = SpatialArguments(detection, formulas, None, density, family, density_unit, centres)
    return build_joint(counts, mask, "unmarked", space, method, N_prior, M, priors, name)
