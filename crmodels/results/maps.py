"""Where the animals are: activity centres and density, cell by cell."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.errors import warn
from crmodels.results import sampled
from crmodels.results.expected import cell_means, expected_by_stratum
from crmodels.results.labels import areas_of, stratum_index
from crmodels.results.space import centres, geography_of, unseen
from crmodels.specification import Fit
from crmodels.storage.rebuilding import finished_fit


def activity_centres(
    idata: Any, model: pm.Model | None = None, *, stratum: Any = None, thin: int = 1
) -> xr.Dataset:
    """The posterior of each seen animal's activity centre.

    Where some records have no identity, it is that of the draws, for each animal that was
    identified, collared or caught at marking.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    stratum : label
        The session, if there are several.
    thin : int
        Use every `thin`th draw.

    Returns
    -------
    Dataset
        `probability` (animal, cell), which sums to one over cells; and the `centre`, its posterior
        mean, and `centre_sd`, both (animal, axis), in the unit of the coordinates. The cells are in
        the mask's order, with coordinates `x` and `y`.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> cr.results.activity_centres(fit, model, thin=20)["probability"].shape
    (77, 4200)
    """
    fit = finished_fit(idata, model, thin)
    masks, s = geography_of(fit.specification).masks, stratum_index(fit.data, stratum)
    ids, probability, mean, sd = (
        sampled.of_named(fit, s, len(masks[s])) if sampled.needs_draws(fit) else _of_seen(fit, s)
    )
    units = {"units": fit.data.units}
    variables = {
        "probability": (("animal", "cell"), probability),
        "centre": (("animal", "axis"), mean, units),
        "centre_sd": (("animal", "axis"), sd, units),
    }
    return xr.Dataset(variables, {"animal": ids, "axis": ["x", "y"], **_cell_coords(fit, s)})


def _of_seen(fit: Fit, stratum: int) -> tuple[np.ndarray, ...]:
    """The ids of the seen animals, their chance of each cell, and their mean and SD."""
    animals = np.flatnonzero(fit.data.stratum_index == stratum)
    points = geography_of(fit.specification).masks[stratum].points
    groups, own = np.unique(fit.specification.observation.group[animals], return_inverse=True)
    total = np.zeros((len(groups), len(points)))
    for surfaces in centres(fit):
        for row, group in zip(total, groups, strict=True):
            row += surfaces[group]
    probability = (total / total.sum(axis=1, keepdims=True))[own]
    # About a near origin, because squares of UTM coordinates lose the variance to rounding.
    offsets = points - points[0]
    mean = probability @ offsets
    sd = np.sqrt((probability @ offsets**2 - mean**2).clip(min=0))
    return fit.data.ids[animals], probability, mean + points[0], sd


def density_surface(
    idata: Any, model: pm.Model | None = None, *, stratum: Any = None, thin: int = 1
) -> xr.Dataset:
    """The density of activity centres in each cell of the mask.

    The realised surface is no model of habitat: it is peaked near the detectors and flat far from
    them because that is where the data are. Use `expected`, with a density formula, for that.

    Where some records have no identity, `seen` means identified, and the realised surface counts
    the sampled centres, so it is grainy with few draws. A fit with ``keep_animals=False`` has only
    the expected surface.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        The spatial model that was sampled. By default it is built again from the fit.
    stratum : label
        The session, if there are several.
    thin : int
        Use every `thin`th draw.

    Returns
    -------
    Dataset
        Over `cell`, in the mask's order and with coordinates `x` and `y`, in the unit of density:
        `expected`, `expected_median` and `expected_sd`, the posterior mean, median and SD of the
        density model; and the posterior mean density of the centres of the `seen` and `unseen`
        animals, and of both (`realised`).
        ``surface.set_index(cell=["y", "x"]).unstack()`` makes a grid of a lattice.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.scr(cr.datasets.load("gibbons"), cr.datasets.mask("gibbons"), priors={"g0": 1})
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> surface = cr.results.density_surface(fit, model, thin=20)
    >>> round(float(surface["seen"].sum()) * surface.cell_area)
    77
    """
    fit = finished_fit(idata, model, thin)
    geography_of(fit.specification)
    surface = surface_of(fit, stratum_index(fit.data, stratum))
    if "realised" not in surface:
        warn(f"This surface has only expected density. {sampled.LEFT_OUT}")
    return surface


def surface_of(fit: Fit, s: int) -> xr.Dataset:
    """`density_surface` for the stratum in place `s`, with whatever the draws allow."""
    mean, median, sd = np.zeros((3, len(geography_of(fit.specification).masks[s])))
    # Seeded, so that a fit has one map: only a beta-binomial prior on N draws anything here.
    total = expected_by_stratum(fit, np.random.default_rng(0))[:, s]
    for cells, own in cell_means(fit, s, total):
        mean[cells], median[cells], sd[cells] = own.mean(0), np.median(own, 0), own.std(0)
    animals = {"expected": mean, "expected_median": median, "expected_sd": sd}
    if not sampled.lacks_centres(fit):
        summed = sampled.by_cell if sampled.needs_draws(fit) else _by_cell
        seen, hidden = summed(fit, s, len(mean))
        animals["realised"] = (seen + hidden) / fit.size
        animals |= {"seen": seen / fit.size, "unseen": hidden / fit.size}
    cell_area, units = (
        float(areas_of(fit).by_stratum[s] / len(mean)),
        {"units": f"per {areas_of(fit).unit}"},
    )
    variables = {name: ("cell", count / cell_area, units) for name, count in animals.items()}
    attrs = {"cell_area": cell_area, "area_unit": areas_of(fit).unit}
    return xr.Dataset(variables, _cell_coords(fit, s), attrs)


def _by_cell(fit: Fit, stratum: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Summed over draws, the centres expected in each cell: of seen animals, and of the others."""
    owners = geography_of(fit.specification).stratum_of_group
    groups, counts = np.flatnonzero(owners == stratum), fit.specification.observation.group_counts
    seen, hidden = np.zeros((2, cells))
    for surfaces, missed in zip(centres(fit), unseen(fit)[:, stratum], strict=True):
        hidden += missed * surfaces[len(owners) + stratum]
        for group in groups:
            seen += counts[group] * surfaces[group]
    return seen, hidden


def _cell_coords(fit: Fit, stratum: int) -> dict[str, Any]:
    x, y = np.array(geography_of(fit.specification).masks[stratum].points.T)
    return {
        "x": ("cell", x, {"units": fit.data.units}),
        "y": ("cell", y, {"units": fit.data.units}),
    }
