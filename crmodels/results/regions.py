"""The area that a spatial study sampled, and the animals in part of its mask."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.captures import Mask
from crmodels.captures.regions import as_region
from crmodels.errors import ModelError, warn
from crmodels.inference.recovery import as_seed
from crmodels.results import sampled
from crmodels.results.expected import cell_means, expected_by_stratum
from crmodels.results.labels import areas_of, labelled
from crmodels.results.space import centres, geography_of, unseen
from crmodels.specification import Fit
from crmodels.storage.rebuilding import after_model, finished_fit

_AREA_MISMATCH = 0.1


def effective_sampling_area(
    idata: Any, model: pm.Model | None = None, *, thin: int = 1
) -> xr.DataArray:
    """The integral over the mask of the chance that an animal centred there is seen.

    Where density is even, n divided by this area estimates it. The integral is not weighted by
    density, and is averaged over the population's classes and individual covariates. Where some
    records have no identity, "seen" is leaving any record, and n is not the number of such animals.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    thin : int
        Use every `thin`th draw.

    Returns
    -------
    DataArray, shape (chain, draw), or (chain, draw, stratum) with sessions
        In the area unit of density, which its `units` attribute gives.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> area = cr.results.effective_sampling_area(fit, model, thin=20)
    >>> area.shape, area.units
    ((2, 50), 'ha')
    """
    fit = finished_fit(idata, model, thin)
    share = geography_of(fit.specification).share_sampled(fit.values, fit.size)
    area, name = share * areas_of(fit).by_stratum, "effective_sampling_area"
    result = labelled(fit, {name: area if fit.data.is_stratified else area[:, 0]})
    return result[name].assign_attrs(result.attrs, units=areas_of(fit).unit)


def region_abundance(
    idata: Any,
    model: pm.Model | Any = None,
    region: Any = None,
    *,
    thin: int = 1,
    random_seed: Any = None,
) -> xr.Dataset:
    """Realised and expected N in part of the mask.

    The region is the mask's cells whose centres it holds. Nothing is extrapolated beyond the mask.
    Where some records have no identity, realised N counts the sampled centres, and a fit with
    ``keep_animals=False`` has only expected N.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    region : polygon, array of bool, or function, optional
        A polygon in any form that `Mask.from_polygon` takes; a flag for each cell; a function of
        the cells' x and y that returns those flags; or a dict of these by session. By default, the
        whole mask.
    thin : int
        Use every `thin`th draw.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Dataset
        Draws (chain, draw) of `N`, the activity centres in the region; `N_expected`, the integral
        of the density model over it; and `density` and `density_expected`. With sessions these are
        over all of them, and each has a twin such as `N_stratum`. `summary` takes it.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> west = cr.results.region_abundance(fit, model, lambda x, y: x < 0, thin=20)
    >>> list(west), round(west.area)
    (['N', 'density', 'N_expected', 'density_expected'], 27300)
    """
    model, region = after_model(model, region)
    fit, rng = finished_fit(idata, model, thin), np.random.default_rng(as_seed(random_seed))
    inside, counts = _cells(fit, region), {}
    if sampled.lacks_centres(fit):
        warn(f"This region has only its expected N. {sampled.LEFT_OUT}")
    elif sampled.needs_draws(fit):
        counts[""] = sampled.in_region(fit, inside)
    else:
        counts[""] = _realised(fit, inside, rng)
    expected = expected_by_stratum(fit, rng)
    for s, own in enumerate(inside):
        expected[:, s] = sum(x @ own[cells] for cells, x in cell_means(fit, s, expected[:, s]))

    area = areas_of(fit).by_stratum * [own.mean() for own in inside]
    result: dict[str, np.ndarray] = {}
    for suffix, N in (counts | {"_expected": expected}).items():
        result |= {f"N{suffix}": N.sum(axis=1), f"density{suffix}": N.sum(axis=1) / area.sum()}
        if fit.data.is_stratified:
            result[f"N{suffix}_stratum"] = N
            result[f"density{suffix}_stratum"] = N / np.where(area > 0, area, np.nan)
    return labelled(fit, result, area=float(area.sum()), area_of="region")


def _realised(fit: Fit, inside: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The centres in each session's flagged cells, drawn given the parameters; shape (size, S)."""
    groups = geography_of(fit.specification).stratum_of_group
    G, owner = len(groups), np.r_[groups, np.arange(len(inside))]
    shares = np.array(
        [
            [own[inside[s]].sum() / own.sum() for own, s in zip(surfaces, owner, strict=True)]
            for surfaces in centres(fit)
        ]
    ).clip(max=1)
    realised = rng.binomial(unseen(fit), shares[:, G:])
    seen = rng.binomial(fit.specification.observation.group_counts, shares[:, :G])
    np.add.at(realised.T, groups, seen.T)
    return realised


def _cells(fit: Fit, region: Any) -> list[np.ndarray]:
    """For each session, which cells of its mask are in the region."""
    masks, labels = (
        geography_of(fit.specification).masks,
        [str(label) for label in fit.data.strata.index],
    )
    regions = [region] * len(masks)
    if isinstance(region, Mapping) and "type" not in region:
        by_label = {str(label): own for label, own in region.items()}
        if set(by_label) != set(labels):
            raise ModelError(f"region must have an entry for each session: {', '.join(labels)}.")
        regions = [by_label[label] for label in labels]
    inside = [_inside(mask, own) for mask, own in zip(masks, regions, strict=True)]
    if not any(own.any() for own in inside):
        raise ModelError(
            "No cell of the mask lies in the region. Give it in the detectors' coordinates."
        )
    return inside


def _inside(mask: Mask, region: Any) -> np.ndarray:
    if region is None:
        return np.ones(len(mask), dtype=bool)
    if callable(region) or _is_flags(region):
        flags = np.asarray(region(*mask.points.T) if callable(region) else region)
        if flags.dtype != bool or flags.shape != (len(mask),):
            raise ModelError(
                f"region must give True or False for each of the mask's {len(mask):,} cells, not "
                f"{flags.dtype} values of shape {flags.shape}."
            )
        return flags
    flags = mask.within(region)
    cover = flags.sum() * mask.cell_area / mask.replicates / as_region(region, mask.crs).area
    if flags.any() and abs(cover - 1) > _AREA_MISMATCH:
        warn(
            f"The mask's cells in the region have {cover:.0%} of its area, and N counts only them. "
            "Unless the rest is not habitat, fit with a mask that covers the region in finer cells."
        )
    return flags


def _is_flags(region: Any) -> bool:
    """Whether it is a row of values, and no polygon's vertices or parts."""
    if isinstance(region, list | tuple):
        return all(isinstance(x, int | float | np.bool_ | np.number) for x in region)
    return getattr(region, "ndim", 0) == 1 and np.asarray(region).dtype.kind in "biuf"
