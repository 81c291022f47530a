"""Where the animals are: activity centres and density, cell by cell."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.results.expected import cell_means, expected_by_stratum
from crmodels.results.labels import areas_of, stratum_index
from crmodels.results.space import centres, geography_of, unseen
from crmodels.specification import Fit
from crmodels.storage.rebuilding import finished_fit


def activity_centres(
    idata: Any, model: pm.Model | None = None, *, stratum: Any = None, thin: int = 1
) -> xr.Dataset:
    """The posterior of each seen animal's activity centre.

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
    observation, geography = fit.specification.observation, geography_of(fit.specification)
    s = stratum_index(fit.data, stratum)
    animals, points = np.flatnonzero(fit.data.stratum_index == s), geography.masks[s].points
    groups, own = np.unique(observation.group[animals], return_inverse=True)
    total = np.zeros((len(groups), len(points)))
    for surfaces in centres(fit):
        for row, group in zip(total, groups, strict=True):
            row += surfaces[group]
    probability = (total / total.sum(axis=1, keepdims=True))[own]
    # About a near origin, because squares of UTM coordinates lose the variance to rounding.
    offsets = points - points[0]
    mean = probability @ offsets
    sd, units = np.sqrt((probability @ offsets**2 - mean**2).clip(min=0)), {"units": fit.data.units}
    variables = {
        "probability": (("animal", "cell"), probability),
        "centre": (("animal", "axis"), mean + points[0], units),
        "centre_sd": (("animal", "axis"), sd, units),
    }
    coords = {"animal": fit.data.ids[animals], "axis": ["x", "y"], **_cell_coords(fit, s)}
    return xr.Dataset(variables, coords)


def density_surface(
    idata: Any, model: pm.Model | None = None, *, stratum: Any = None, thin: int = 1
) -> xr.Dataset:
    """The density of activity centres in each cell of the mask.

    The realised surface is no model of habitat: it is peaked near the detectors and flat far from
    them because that is where the data are. Use `expected`, with a density formula, for that.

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
    observation, geography = fit.specification.observation, geography_of(fit.specification)
    s = stratum_index(fit.data, stratum)
    groups = np.flatnonzero(geography.stratum_of_group == s)
    seen, hidden, mean, median, sd = np.zeros((5, len(geography.masks[s])))
    for surfaces, missed in zip(centres(fit), unseen(fit)[:, s], strict=True):
        hidden += missed * surfaces[len(geography.stratum_of_group) + s]
        for group in groups:
            seen += observation.group_counts[group] * surfaces[group]
    # Seeded, so that a fit has one map: only a beta-binomial prior on N draws anything here.
    total = expected_by_stratum(fit, np.random.default_rng(0))[:, s]
    for cells, own in cell_means(fit, s, total):
        mean[cells], median[cells], sd[cells] = own.mean(0), np.median(own, 0), own.std(0)
    animals = {
        "expected": mean,
        "expected_median": median,
        "expected_sd": sd,
        "realised": (seen + hidden) / fit.size,
        "seen": seen / fit.size,
        "unseen": hidden / fit.size,
    }
    cell_area, units = (
        float(areas_of(fit).by_stratum[s] / len(seen)),
        {"units": f"per {areas_of(fit).unit}"},
    )
    variables = {name: ("cell", count / cell_area, units) for name, count in animals.items()}
    attrs = {"cell_area": cell_area, "area_unit": areas_of(fit).unit}
    return xr.Dataset(variables, _cell_coords(fit, s), attrs)


def _cell_coords(fit: Fit, stratum: int) -> dict[str, Any]:
    x, y = np.array(geography_of(fit.specification).masks[stratum].points.T)
    return {
        "x": ("cell", x, {"units": fit.data.units}),
        "y": ("cell", y, {"units": fit.data.units}),
    }
