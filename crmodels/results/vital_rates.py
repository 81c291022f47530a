"""Survival, capture and recruitment on their own scales."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels.diagnosis.identification import row_labels
from crmodels.errors import ModelError
from crmodels.observation import Rates
from crmodels.results.labels import labelled
from crmodels.specification import Fit
from crmodels.storage.rebuilding import finished_fit


def rates(idata: Any, model: pm.Model | None = None, *, thin: int = 1) -> xr.Dataset:
    """Draws of an open population's parameters as probabilities and rates: MARK's real parameters.

    Each has a value for every combination of the variables in its formula, with measured
    covariates of the animals at their mean. Survival, recruitment and growth are per unit of
    `times`. An interval goes by the period that starts it, numbered from 1.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of `cjs` or `jolly_seber`.
    model : pymc.Model, optional
        By default it is built again from the fit.
    thin : int
        Use every `thin`th draw.

    Returns
    -------
    Dataset
        `phi`, `p`, and whichever the model has of `transition`, `entry`, `recruitment`, `growth`
        and the chances of emigration. One that varies has a dim such as `phi_row`, with labels
        such as "period=2, sex=f" and the coords `phi_period` and `phi_sex`. `summary` takes it.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.cjs(cr.datasets.load("simulated_skinks"), p="~ sex")
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> cr.results.rates(fit, model)["p_row"].values.tolist()
    ['sex=f', 'sex=m']
    """
    fit = finished_fit(idata, model, thin)
    result = labelled(fit, {})
    shape = result.sizes["chain"], result.sizes["draw"]
    for name, (table, draws) in rates_of(fit).items():
        if not len(table.columns):
            result[name] = ("chain", "draw"), draws.reshape(shape)
            continue
        dim = f"{name}_row"
        result[name] = ("chain", "draw", dim), draws.reshape(*shape, -1)
        coords = {f"{name}_{x}": (dim, np.array(table[x].tolist())) for x in table}
        result = result.assign_coords({**coords, dim: row_labels(table)})
    return result


def rates_of(fit: Fit, by_period: bool = False) -> dict[str, Rates]:
    observation = fit.specification.observation
    if not (found := observation.rates(fit.values, by_period)):
        raise ModelError(
            f"{observation} has no survival. Fit crmodels.cjs or crmodels.jolly_seber."
        )
    return found
