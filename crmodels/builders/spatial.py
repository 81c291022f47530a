"""The builder for spatial capture-recapture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.spatial import KDTree

from crmodels.abundance import NPrior
from crmodels.abundance.population import Population
from crmodels.abundance.regression import LogLinear, Regression
from crmodels.arguments import one_of, whole
from crmodels.builders.assemble import EXACT_RULE, MAX_POINTS, Request
from crmodels.builders.default_mask import default_masks
from crmodels.builders.registry import registered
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
from crmodels.errors import ModelError, warn
from crmodels.formulas import as_columns, check_complete, stratum_columns
from crmodels.formulations import SUPER_POPULATION, WITH_EFFECTS
from crmodels.kernels.spatial.engines import refuse_above
from crmodels.observation.spatial.detection import as_detection
from crmodels.observation.spatial.model import Spatial, SpatialOptions
from crmodels.specification import Areas

MAX_PAIRS = 500_000_000
MAX_CELLS = 2_000_000
_SQUARE_METRES = {"m": 1.0, "km": 1e6, "ha": 1e4, "km2": 1e6}


@registered()
def scr(
    data: Captures,
    mask: Mask | Sequence[Mask] | Mapping[Any, Mask] | None = None,
    *,
    detection: DetectionName | Callable = "halfnormal",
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
    method: Method = "marginal",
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
    request = Request(data, method, N_prior, M, priors, explicit_N, pseudo_prior, name)
    if not data.is_spatial:
        raise ModelError(
            "scr needs data with detectors, from Captures.from_spatial or "
            "read_captures(..., detectors=). Without them, use crmodels.closed."
        )
    one_of(engine, "engine", ("kernel", "dense"))
    one_of(centres, "centres", ("cells", "continuous"))
    if centres == "continuous" and method not in WITH_EFFECTS:
        raise ModelError(
            f"method={method!r} sums activity centres over the mask, so it has none to be "
            f"continuous. Leave out centres, or use one of {', '.join(map(repr, WITH_EFFECTS))}."
        )
    if centres == "continuous" and pseudo_prior is not None:
        raise ModelError("A pseudo_prior is over cells. Leave it out, or use centres='cells'.")
    unit = {"km²": "km2", "km^2": "km2", "hectare": "ha"}.get(density_unit, density_unit)
    one_of(unit, "density_unit", ("ha", "km2"))
    function = as_detection(detection)
    given = {"g0": g0, "lambda0": lambda0, "sigma": sigma, "z": z}
    formulas = {key: text for key, text in given.items() if text is not None}
    if unknown := sorted(set(formulas) - set(function.standard)):
        raise ModelError(
            f"The detection function {function.name} has no {unknown[0]}. It takes formulas for: "
            f"{', '.join(function.standard)}."
        )
    if points is not None:
        if method != "semi_complete":
            raise ModelError("In scr, points applies only to method='semi_complete'.")
        points = whole(points, "points", 2, MAX_POINTS, EXACT_RULE)
    kind = _kind(data, counts)
    if mask is None:
        mask = default_masks(data, function, kind, priors, formulas, covariates)
    masks = _masks(data, mask)
    if centres == "continuous" and any(len(own) == 1 and own.buffer_edge[0] for own in masks):
        raise ModelError(
            "A mask of one cell keeps its area but not its shape, which continuous centres need. "
            "Give it a smaller spacing."
        )
    per_unit = _SQUARE_METRES[data.units] / _SQUARE_METRES[unit]
    areas = Areas(np.array([own.area for own in masks]) * per_unit, unit)
    population: Population
    if density is None and family is None:
        population, slopes, designs = request.population(areas.by_stratum), None, None
    else:
        population, designs = _density_model(request, masks, areas, density, family)
        slopes = population.coefficients
    options = SpatialOptions(
        function,
        kind,
        formulas,
        covariates,
        designs,
        slopes,
        dense=engine == "dense",
        is_continuous=centres == "continuous",
        uses_p_star=method not in SUPER_POPULATION,
    )
    observation, unseen = Spatial(data, masks, options), None
    if points is not None:
        rng = np.random.default_rng(0)
        cells = [rng.permutation(len(own))[:points] for own in masks]
        subsets = [
            Mask(m.points[c], cell_area=m.area / len(c)) for m, c in zip(masks, cells, strict=True)
        ]
        designs = designs and [design[c] for design, c in zip(designs, cells, strict=True)]
        families = observation.variables.families
        unseen = Spatial(data, subsets, replace(options, cell_designs=designs, covariates=families))
    return request.assemble(observation, population, unseen, areas)


def _kind(data: Captures, counts: str | None) -> str:
    if data.detector_type == "count":
        one_of(counts or "poisson", "counts", ("poisson", "binomial"))
        return counts or "poisson"
    if counts is not None:
        raise ModelError(f"counts applies to count detectors, and these are {data.detector_type}.")
    if data.detector_type == "single":
        warn(
            "Single-catch traps are fitted with the multi-catch likelihood. Density is little "
            "affected, but g0 is biased low when many traps are occupied."
        )
    return "proximity" if data.detector_type == "proximity" else "multi"


def _masks(data: Captures, mask: Any) -> list[Mask]:
    """One checked mask for each stratum."""
    labels, arrays = list(data.strata.index), data.detectors or ()
    if isinstance(mask, Mapping):
        masks = [mask.get(label, mask.get(str(label))) for label in labels]
    else:
        masks = list(mask) if isinstance(mask, list | tuple) else [mask] * len(labels)
    if len(masks) != len(labels) or not all(isinstance(own, Mask) for own in masks):
        raise ModelError(
            f"mask must be a Mask, or a list or dict with one for each of the {len(labels)} "
            "sessions. Make one with Mask.around(data)."
        )
    refuse_above(sum(map(len, masks)), MAX_CELLS, "the number of mask cells in all sessions")
    pairs = sum(len(array) * len(own) for array, own in zip(arrays, masks, strict=True))
    refuse_above(pairs, MAX_PAIRS, "detectors x mask cells")
    records, reach = data.records, 4 * rough_sigma(data)
    for s, (array, own) in enumerate(zip(arrays, masks, strict=True)):
        caught = np.flatnonzero(data.stratum_index[records.animal] == s)
        gaps = KDTree(own.points).query(array.xy)[0][records.detector[caught]]
        if (far := np.flatnonzero(gaps > max(reach, 2 * own.spacing))).size:
            i = caught[far[0]]
            raise ModelError(
                f"No mask cell can explain the capture of animal {data.ids[records.animal[i]]} at "
                f"detector {array.ids[records.detector[i]]}: the nearest cell is "
                f"{gaps[far[0]]:,.4g} {data.units} away, and animals move about {reach / 4:.3g} "
                f"{data.units}. Give a mask that surrounds the detectors, in the same coordinates."
            )
    return masks


def _density_model(
    request: Request, masks: list[Mask], areas: Areas, density: str | None, family: str | None
) -> tuple[Regression, list[np.ndarray] | None]:
    """The regression, and each stratum's design over its cells if density varies among them."""
    data, formula = request.data, LogLinear("~ 1" if density is None else density, "density")
    frame = stratum_columns(data.strata)
    cells = as_columns(
        pd.concat(
            [own.covariates.assign(x=own.points[:, 0], y=own.points[:, 1]) for own in masks],
            ignore_index=True,
        )
    )
    formula.check_names([*frame.columns, *cells.columns])
    check_complete(frame, formula.variables, data.strata.index, "session")
    by_cell = formula.variables & set(cells.columns)
    if by_cell & set(frame.columns):
        raise ModelError(
            f"Both the mask and the sessions have {min(by_cell & set(frame))!r}. Rename one."
        )
    if by_cell & set(formula.groups).union(*(offset.variables for offset in formula.offsets)):
        raise ModelError("In density, offsets and random intercepts may use only session columns.")
    sizes = np.array([len(own) if by_cell else 1 for own in masks])
    stratum = np.repeat(np.arange(len(masks)), sizes)
    frame = frame.iloc[stratum].reset_index(drop=True)
    if by_cell:
        check_complete(cells, by_cell, np.concatenate([np.arange(1, c + 1) for c in sizes]), "cell")
        frame = frame.join(cells[sorted(by_cell)])
    log_area = np.log(areas.by_stratum / sizes)[stratum]
    population = request.regression(formula, frame, sizes, log_area, family or "poisson")
    design = population.coefficients.working_design(population.design)
    return population, np.split(design, np.cumsum(sizes)[:-1]) if by_cell else None
