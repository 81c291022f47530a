"""The log likelihood of each seen animal, for `az.loo` and `az.compare`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.kernels.data import as_data
from crmodels.priors import Theta
from crmodels.simulation.replicates import parameter_draws, posterior_of
from crmodels.specification import Specification, specification_of
from crmodels.storage.rebuilding import model_of


def log_likelihood(idata: Any, model: pm.Model | None = None) -> compat.Result:
    """Add the log probability of each seen animal's stratum and history, given that it was seen.

    Its random effect or activity centre is integrated out, so the values mean the same under
    every `method`. Its recorded covariates are taken as given, so models that use different
    covariates can be compared. Compare only fits to the same data. Data on the seen cannot choose
    between models that differ only in the unseen (Link 2003): equal scores do not mean equal N.

    Parameters
    ----------
    idata : InferenceData or DataTree
        It is not changed.
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.

    Returns
    -------
    InferenceData or DataTree
        The fit, with `captures` over (chain, draw, animal) in its `log_likelihood` group.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.checking.log_likelihood(cr.sample(model, random_seed=1, progressbar=False), model)
    >>> fit.log_likelihood["captures"].shape
    (4, 1000, 56)
    """
    specification = specification_of(model_of(idata, model))
    if not specification.observation.is_integrable:
        raise ModelError(
            f"Under {specification.observation} the animals are not independent, so none has a "
            "likelihood of its own. Compare such models by crmodels.goodness_of_fit."
        )
    posterior, data = posterior_of(idata, specification), specification.data
    values = parameter_draws(specification, posterior)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    # A group can span strata, whose shares and chances of being seen differ.
    first, kind = distinct(np.column_stack([specification.observation.group, data.stratum_index]))
    function = specification.function(
        lambda theta: [_of_animals(specification, theta, first)], interpreted=True
    )
    (by_kind,) = function.over(values, shape[0] * shape[1])
    pointwise = by_kind[:, kind] + specification.observation.log_constant
    labels = [str(x) for x in data.ids]
    if data.is_stratified:
        strata = data.strata.index[data.stratum_index]
        labels = [f"{stratum}:{own}" for stratum, own in zip(strata, labels, strict=True)]
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "animal": labels}
    captures = xr.DataArray(pointwise.reshape(*shape, data.n), coords, tuple(coords))
    groups = compat.groups(idata)
    groups["log_likelihood"] = groups.get("log_likelihood", xr.Dataset()).assign(captures=captures)
    return compat.make_result(groups, idata.attrs)


def _of_animals(specification: Specification, theta: Theta, animals: np.ndarray) -> TensorVariable:
    """log of P(stratum | seen) f(history | stratum, covariates) / p*(stratum, covariates)."""
    observation, population = specification.observation, specification.population
    log_history, log_detect, _ = observation.integrate(theta)
    result = log_history[as_data(observation.group[animals])]
    if observation.counts_unseen:
        result = result - observation.log_seen(theta, animals)
    if population.is_stratified:
        shares = pt.log(theta["pi"]) + log_detect - population.overall(theta, log_detect)
        result = result + shares[as_data(specification.data.stratum_index[animals])]
    return result
