"""The builder for spatial capture-recapture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from crmodels.abundance import NPrior
from crmodels.arguments import one_of, whole
from crmodels.builders.assemble import (
    EXACT_RULE,
    MAX_POINTS,
    Request,
    check_captures,
    refuse_unread,
)
from crmodels.builders.default_mask import default_masks
from crmodels.builders.joint import build_joint
from crmodels.builders.registry import registered
from crmodels.builders.spatial_options import SpatialArguments, checked_masks, kind_of
from crmodels.captures import Captures, Mask, rough_sigma
from crmodels.choices import (
    Centres,
    Counts,
    CovariateFamily,
    DensityUnit,
    DetectionName,
    Engine,
    Family,
    Method,
    NPriorName,
)
from crmodels.errors import ModelError
from crmodels.formulations import SUPER_POPULATION, WITH_EFFECTS
from crmodels.observation.spatial.model import Spatial


class _Usual(str):
    """A word that the caller did not give. Unidentified records have another default."""


_HALFNORMAL: Any = _Usual("halfnormal")
_MARGINAL: Any = _Usual("marginal")


@registered()
def scr(
    data: Captures,
    mask: Mask | Sequence[Mask] | Mapping[Any, Mask] | None = None,
    *,
    unidentified: Any = None,
    detection: DetectionName | Callable = _HALFNORMAL,
    g0: str | None = None,
    lambda0: str | None = None,
    sigma: str | None = None,
    z: str | None = None,
    counts: Counts | None = None,
    covariates: Mapping[str, CovariateFamily] | None = None,
    density: str | None = None,
    family: Family | None = None,
    density_unit: DensityUnit = "ha",
    centres: Centres = "cells",
    method: Method = _MARGINAL,
    N_prior: NPriorName | NPrior | None = None,
    M: int | None = None,
    priors: Mapping[str, Any] | None = None,
    explicit_N: bool = False,
    pseudo_prior: Any = None,
    name: str | None = None,
    engine: Engine = "kernel",
    points: int | None = None,
) -> pm.Model:
    """Build a spatial capture-recapture model.

    N counts the activity centres in the mask, so it grows with the mask; `density` does not, once
    the mask reaches far enough. The remaining arguments are as in `closed`.

    Parameters
    ----------
    data : Captures
        With detectors. Strata are sessions, and no animal links two of them.
    mask : Mask, or one for each session, optional
        By default its buffer and spacing come from a pilot estimate of the detection function; the
        masks used are ``model.crmodels.observation.masks``.
    unidentified : counts by detector, or detector x occasion, optional
        Records whose animal could not be identified; they may also be a part of `data` already.
        Each record is then identified with probability `p_identify` (Jimenez et al. 2021), the
        detectors must be of type "count", and the defaults are "hazard_halfnormal" and
        "count_prior", with an `M` of several times a rough N.
    detection : str or function
        "halfnormal", "exponential", "hazard_rate", the same three after ``hazard_``, or
        "logit_quadratic" (logit g = b0 + b1 d², Hooten et al., equation 20). Or a PyTensor
        function such as ``lambda distance, g0, sigma: ...``, which returns a hazard if it takes
        `lambda0` and else a probability; any parameter with another name needs a prior.
    g0, lambda0, sigma, z : str, optional
        Formulas over the terms that `closed` has, `bk` (caught before at this detector), `session`,
        `Session` (0, 1, ...), detector covariates and `h2` (a two-class mixture).
    counts : {"poisson", "binomial"}, optional
        For count detectors; Poisson by default. Binomial counts take usage as their trials.
    density : str, optional
        A formula for log density over mask covariates, `x`, `y` and session covariates.
    family : {"poisson", "dcm"}, optional
        The distribution of each session's N, as in `stratified`.
    density_unit : {"ha", "km2"}
    centres : {"cells", "continuous"}
        Under a method that samples activity centres, whether each is at the middle of a cell of the
        mask or anywhere within one. Use "continuous" with terms of your own on `s`.
    N_prior : optional
        Jeffreys' by default. With `density` or `family`, it replaces the intercept.
    engine : {"kernel", "dense"}
        The compiled kernel, or the plain PyTensor graph that it is tested against.
    points : int, optional
        With "semi_complete", estimate p* from this many random cells of the mask, up to a million.

    Returns
    -------
    pymc.Model
        Its parameters are `g0` or `lambda0`, `sigma` (in the unit of the coordinates) and
        `z_shape`, or `X_coef` over `X_term` for a parameter X with a formula.

    Examples
    --------
    >>> import crmodels as cr
    >>> gibbons, mask = cr.datasets.load("gibbons"), cr.datasets.mask("gibbons")
    >>> cr.scr(gibbons, mask, priors={"g0": 1.0}).free_RVs
    [sigma]
    """
    check_captures(data)
    if not data.is_spatial:
        raise ModelError(
            "scr needs data with detectors, from Captures.from_spatial or "
            "read_captures(..., detectors=). Without them, use crmodels.closed."
        )
    one_of(engine, "engine", ("kernel", "dense"))
    if unidentified is not None:
        data = data.replace(unidentified=unidentified)
    if is_thinned := data.unidentified is not None:
        detection = "hazard_halfnormal" if detection is _HALFNORMAL else detection
        method = "count_prior" if method is _MARGINAL else method
    formulas = {"g0": g0, "lambda0": lambda0, "sigma": sigma, "z": z}
    space = SpatialArguments(
        detection, formulas, covariates, density, family, density_unit, centres
    )
    if {"unmarked", "marked", "telemetry", "marking"} & set(data.extras):
        refuse_unread(data, {"unidentified"}, "scr")
    if is_thinned:
        unused = {
            "counts": counts == "binomial",
            "explicit_N": explicit_N,
            "engine": engine == "dense",
        }
        unused |= {"pseudo_prior": pseudo_prior is not None, "points": points is not None}
        if given := [key for key, is_given in unused.items() if is_given]:
            raise ModelError(f"{given[0]} does not apply with unidentified records. Leave it out.")
        if not data.n:
            raise ModelError("No record was identified. Fit the counts by crmodels.unmarked.")
        kind_of(data, counts)
        return build_joint(data, mask, "thinning", space, method, N_prior, M, priors, name)
    request = Request(data, str(method), N_prior, M, priors, explicit_N, pseudo_prior, name)
    if centres == "continuous" and method not in WITH_EFFECTS:
        raise ModelError(
            f"method={method!r} sums activity centres over the mask, so it has none to be "
            f"continuous. Leave out centres, or use one of {', '.join(map(repr, WITH_EFFECTS))}."
        )
    if centres == "continuous" and pseudo_prior is not None:
        raise ModelError("A pseudo_prior is over cells. Leave it out, or use centres='cells'.")
    if points is not None:
        if method != "semi_complete":
            raise ModelError("In scr, points applies only to method='semi_complete'.")
        points = whole(points, "points", 2, MAX_POINTS, EXACT_RULE)
    kind = kind_of(data, counts)
    if mask is None:
        mask = default_masks(data, space.function, kind, priors, space.formulas, covariates)
    masks = checked_masks(data, mask, space.is_continuous, rough_sigma(data))
    population, areas, options = space.on_masks(request, masks, kind)
    options = replace(options, dense=engine == "dense", uses_p_star=method not in SUPER_POPULATION)
    observation, unseen = Spatial(data, masks, options), None
    if points is not None:
        rng = np.random.default_rng(0)
        cells = [rng.permutation(len(own))[:points] for own in masks]
        subsets = [
            Mask(m.points[c], cell_area=m.area / len(c)) for m, c in zip(masks, cells, strict=True)
        ]
        designs = options.cell_designs
        designs = designs and [design[c] for design, c in zip(designs, cells, strict=True)]
        families = observation.variables.families
        unseen = Spatial(data, subsets, replace(options, cell_designs=designs, covariates=families))
    return request.assemble(observation, population, unseen, areas)
